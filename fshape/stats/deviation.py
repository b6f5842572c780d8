"""How single subjects deviate from a reference group: the analysis, its tables and its maps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from fshape._util.arrays import Array
from fshape._util.ids import check_ids
from fshape.errors import InputError
from fshape.fit.api import fit_to_atlas
from fshape.io.held import ShapesInFiles, summaries_of
from fshape.oct.sectors import Compass
from fshape.progress import Observer, ignore
from fshape.report.document import LEVELS, Chart
from fshape.results.findings import Findings, Map, fingerprint
from fshape.results.runs import Atlas
from fshape.shape import Fshape
from fshape.stats.analysis import (
    Analysis,
    capitalised,
    issued,
    known_mean,
    left_out_sentence,
    on_template,
    profile_charts,
    subject_table,
)
from fshape.stats.data.covariates import (
    Covariates,
    Rows,
    in_spelling_of,
    stranger_warnings,
    updated,
)
from fshape.stats.data.missing import Missing
from fshape.stats.data.sample import Data, Sample, check_atlas, sample_of
from fshape.stats.reference import FOLDS, POWERS, Deviation, Reference, WholeMap, reference_of

MOST_PROFILES = 3
RESEARCH_ONLY = "For research, not for diagnosis."


@dataclass(frozen=True, eq=False)
class Deviations(Analysis):
    """`subjects` has each new subject's maps, by id. `fits` is an atlas of them, with the stored template."""

    subjects: dict[str, Deviation] = field(repr=False)
    fits: Atlas | None = field(repr=False)
    _reference: Reference = field(repr=False)
    _rows: Rows = field(repr=False)
    warnings: list[str] = field(repr=False)
    _compass: Compass | None = field(repr=False)

    @cached_property
    def whole_map(self) -> dict[str, WholeMap]:
        """Each new subject's p values for the map as a whole. None can be below 1 / (reference persons + 1)."""
        return {name: self._reference.whole_map(item.z) for name, item in self.subjects.items()}

    def findings(self) -> Findings:
        reference, sample = self._reference, self._reference.sample
        level, meshes, maps = f"{100 * (1 - reference.alpha):g}%", {}, list[Map]()
        for name, deviation in self.subjects.items() if sample.template else ():
            arrays: dict[str, Array] = dict(vars(deviation))
            arrays["flagged_z"] = np.where(np.abs(deviation.flag) > 0, deviation.z, np.nan)
            assert sample.template is not None
            meshes[f"deviations/{name}.vtp"] = on_template(sample.template, arrays)
            file, of, opens = f"deviations/{name}.vtp", f"{name}: {sample.quantity.name}", len(maps) < 3 * MOST_PROFILES
            maps += [
                Map(file, "z", f"{of} as z, subject minus expected", "signed"),
                Map(
                    file, "level", f"{of} against the one-sided normal limits", "labels", palette="levels", opens=opens
                ),
                Map(file, "deviation", f"{of} minus expected, in {sample.units}", "signed", sample.quantity.unit),
            ]
            if self.fits is not None:
                laid = self.fits.subjects[name].deformed
                carried = {f"subject_{key}" if key in arrays else key: values for key, values in laid.arrays.items()}
                meshes[f"subjects/{name}.vtp"] = Fshape(laid.points, laid.cells, laid.signal, arrays=carried | arrays)
        columns, persons, scale = self._shares(), reference.model.persons.max() + 1, POWERS[reference.norm.power]
        headline = self._headline()
        summary = [
            RESEARCH_ONLY,
            headline,
            f"Reference: {reference.describe()}. Adjusted for {reference.model.adjusted_for}.",
            left_out_sentence(sample.left_out, " of the reference"),
            *(self.fits.notes if self.fits else ()),
            f"Deviations are subject minus expected, in {sample.units}. Each vertex is judged by itself, so on average "
            f"{100 * reference.alpha:g}% of a normal subject lies outside the {level} interval, often in patches.",
            f"The p of a whole map allows for that. With {persons} reference persons, it cannot be below "
            f"{1 / (persons + 1):.2g}.",
        ]
        return Findings(
            "project",
            f"Deviation maps of {sample.what}",
            summary,
            f"{'New subjects were registered to the unchanged template. ' if self.fits else ''}At each vertex, "
            f"{sample.what} was compared with a {level} prediction interval (Student's t) from a linear model of "
            f"{reference.describe()}, adjusted for {reference.model.adjusted_for}, without correction for the "
            "number of vertices, and with its one-sided 5% and 1% limits. "
            + f"Where all reference values were positive, their {scale} was modelled (Box and Cox). "
            * bool(scale)
            + "The whole map's p was the rank of its mean cubed negative z among those of the reference persons, each "
            f"held out in {min(FOLDS, persons)}-fold cross-validation. {RESEARCH_ONLY}",
            sample.left_out,
            self.warnings,
            fingerprint(sample.template),
            meshes,
            maps,
            [
                subject_table(
                    "subjects.csv", "Each subject's whole map, and its shares outside the limits", self._rows, columns
                )
            ],
            reference.model.record()
            | {"reference": list(sample.rows), "alpha": reference.alpha, "units": sample.units, "regions": LEVELS},
            self._profiles(),
            headline,
            self._compass.directions if self._compass else {},
        )

    def _headline(self) -> str:
        name, alpha = self._reference.sample.quantity.name, self._reference.alpha
        least = 1 / (self._reference.model.persons.max() + 2)
        low = [subject for subject, p in self.whole_map.items() if p.p_below <= max(alpha, least) + 1e-9]
        if len(self.subjects) > 1:
            return (
                f"In {len(low)} of {len(self.subjects)} subjects, the map of {name} as a whole is lower than normal "
                f"(p ≤ {max(alpha, least):.2g}){': ' * bool(low)}{', '.join(low)}."
            )
        ((subject, (p, _)),) = self.whole_map.items()
        if np.isnan(p):
            return f"{subject} could not be judged."
        level = self.subjects[subject].level
        share = known_mean(np.where(level > 0, level > 1, np.nan), self._reference.areas)
        floor = ", the least that so few reference persons allow" * bool(p <= least + 1e-9)
        return (
            f"In {subject}, {name} is below the 5% limit over {share:.0%} of the map (whole map: p = {p:.2g}{floor})."
        )

    def _profiles(self) -> list[Chart]:
        charts, quantity = [], self._reference.sample.quantity
        for name, item in list(self.subjects.items())[:MOST_PROFILES]:
            lines = {name: item.expected + item.deviation, "5% limit": item.limit_5, "expected": item.expected}
            lines["1% limit"] = item.limit_1  # in this order, the lines' colours follow the map's
            charts += profile_charts(self._compass, f"{name}: {quantity.name}", capitalised(quantity.label), lines)
        return charts

    def _shares(self) -> dict[str, Sequence[object]]:
        sample, areas = self._reference.sample, self._reference.areas
        flags, levels = (
            np.array([getattr(item, name) for item in self.subjects.values()]) for name in ("flag", "level")
        )
        judged = np.isfinite(flags) @ areas
        below, above, below_5, below_1 = (
            (where @ areas / np.where(judged > 0, judged, np.nan)).tolist()
            for where in (flags == -1, flags == 1, levels > 1, levels > 2)
        )
        columns: dict[str, list[Any]] = {
            "p_map_below": [p.p_below for p in self.whole_map.values()],
            "p_map_above": [p.p_above for p in self.whole_map.values()],
            "share_below_5_percent": below_5,
            "share_below_1_percent": below_1,
            "share_below": below,
            "share_above": above,
            "share_judged": (judged / areas.sum()).tolist(),
        }
        for fit in self.fits.subjects.values() if self.fits else ():
            for measure, value in {"verdict": fit.verdict, **fit.quality}.items():
                columns.setdefault(measure, []).append(value)
        return {**columns, "measure": [sample.what] * len(flags), "units": [sample.units] * len(flags)}


def project(
    atlas: Atlas,
    subjects: Mapping[str, Fshape],
    *,
    group: str | None = None,
    reference: object = None,
    adjust: str | Sequence[str] = (),
    person: str | None = None,
    categorical: str | Sequence[str] = (),
    covariates: Covariates | None = None,
    measure: str | None = None,
    channel: int | None = None,
    units: str | None = None,
    missing: Missing = (),
    temporal: str | None = None,
    superior: str | None = None,
    alpha: float = 0.05,
    progress: Observer = ignore,
    scheduler: Any = None,
) -> Deviations:
    """Registers new `subjects`, by id, to the atlas, which stays as it is, and maps how each deviates.

    group, reference: the column and the level that make the reference group among the atlas's subjects. By default
        it is those called "normal", "control" or "healthy", if any are, and else everyone. "all" is everyone.
    covariates: by id, of the new subjects, and of the atlas's if theirs are to be corrected.
    measure: as for `linear_model`. Without a signal, "normal_displacement" is the default.
    adjust, person, categorical, channel, units, missing, temporal, superior, progress: as in `linear_model`.
    alpha: the share of a normal subject that may fall outside the interval.
    scheduler: as in `estimate_atlas`.

    Returns `Deviations`, with each new subject's maps and fit.
    """
    check_atlas(atlas)
    if not isinstance(subjects, Mapping) or not subjects:
        raise InputError("The new subjects must be shapes by id, such as {'eye1': shape}.")
    if not isinstance(subjects, ShapesInFiles):
        subjects = {str(name): shape for name, shape in subjects.items()}
    check_ids(list(subjects))
    measure = measure or ("normal_displacement" if atlas.template.signal is None else "measured")
    known, strangers = updated({name: {} for name in (*atlas.subjects, *subjects)}, covariates)
    corrections = {name: known[name] for name in atlas.subjects}
    sample = sample_of(atlas, measure, channel, corrections, None, units, missing)
    compass = Compass.from_directions(sample.template, temporal, superior)
    standard = reference_of(sample, group, reference, adjust, person, categorical, alpha)
    rows = in_spelling_of(sample.rows, {name: known[name] for name in subjects})
    standard.regressors(rows)  # refuses before the long work
    fits = replace(fit_to_atlas(atlas, subjects, progress=progress, scheduler=scheduler), covariates=rows)
    new = sample_of(fits, measure, channel, missing=sample.codes.anywhere)
    noted = stranger_warnings(strangers) + _seen_before(atlas, standard, subjects)
    deviations = _compare(standard, replace(new, warnings=new.warnings + noted), fits, compass)
    return replace(deviations, warnings=fits.warnings + deviations.warnings)


def deviation_maps(
    data: Data,
    new: Data,
    *,
    group: str | None = None,
    reference: object = None,
    adjust: str | Sequence[str] = (),
    person: str | None = None,
    categorical: str | Sequence[str] = (),
    covariates: Covariates | None = None,
    new_covariates: Covariates | None = None,
    measure: str | None = None,
    channel: int | None = None,
    units: str | None = None,
    missing: Missing = (),
    mesh: Fshape | None = None,
    temporal: str | None = None,
    superior: str | None = None,
    alpha: float = 0.05,
) -> Deviations:
    """Like `project`, for `new` subjects already in correspondence with `data`: plain arrays, or its `fits`.

    data, mesh: the reference's values, as in `linear_model`.
    new_covariates: those of the new subjects.
    group, reference, adjust, person, categorical, covariates, measure, channel, units, alpha: as in `project`.
    missing, temporal, superior: likewise.

    Returns `Deviations`, with each new subject's maps.
    """
    sample = sample_of(data, measure, channel, covariates, mesh, units, missing)
    compass = Compass.from_directions(sample.template, temporal, superior)
    others = sample_of(new, measure, channel, new_covariates, missing=sample.codes.anywhere)
    if others.values.shape[1] != sample.values.shape[1]:
        raise InputError(f"The new subjects have {others.values.shape[1]} vertices, not {sample.values.shape[1]}.")
    if others.template is not None and fingerprint(others.template) != fingerprint(sample.template):
        raise InputError("The new subjects were fitted to another template. Register them with fshape.stats.project.")
    check_ids(list(others.rows))
    others = replace(others, rows=in_spelling_of(sample.rows, others.rows), warnings=others.all_warnings)
    standard = reference_of(sample, group, reference, adjust, person, categorical, alpha)
    return _compare(standard, others, new if isinstance(new, Atlas) else None, compass)


def _compare(standard: Reference, new: Sample, fits: Atlas | None, compass: Compass | None) -> Deviations:
    pairs = zip(new.values, standard.regressors(new.rows), strict=True)
    maps = {name: standard.norm.compare(*pair) for name, pair in zip(new.rows, pairs, strict=True)}
    noted = standard.sample.all_warnings + new.warnings + standard.concerns(new.rows)
    noted += [f"{name} has no data where the reference has." for name, item in maps.items() if np.isnan(item.z).all()]
    return Deviations(maps, fits, standard, new.rows, issued(noted), compass)


def _seen_before(atlas: Atlas, standard: Reference, subjects: Mapping[str, Fshape]) -> list[str]:
    members = {item["sha256"] for item in atlas.inputs if item["id"] in standard.sample.rows and "sha256" in item}
    return [
        f"{name} is itself in the reference group, and so looks more normal than it is."
        for name, shape in summaries_of(subjects).items()
        if shape.origin and shape.origin.sha256 in members
    ]
