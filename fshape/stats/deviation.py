"""How single subjects deviate from a reference group: the analysis, its tables and its maps."""

import math
import weakref
from collections.abc import Collection, Mapping, Sequence
from contextlib import ExitStack
from copy import copy
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from fshape._util.arrays import Values
from fshape._util.ids import check_ids
from fshape._util.on_demand import OnDemand
from fshape.concerns import Concern, messages
from fshape.errors import InputError
from fshape.figures.picture import LEVELS, Chart
from fshape.fit.api import estimate_atlas
from fshape.io.folder import OutputFolder
from fshape.io.held import ShapesInFiles
from fshape.oct.sectors import Compass
from fshape.prepare.scales import plainly_other_units
from fshape.progress import Observer, ignore
from fshape.results.findings import Findings, Map, fingerprint
from fshape.results.load import MOST_HELD
from fshape.results.pictures import labelled
from fshape.results.runs import Atlas, write_fits
from fshape.results.subject import mirror_notes
from fshape.settings import Settings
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
from fshape.stats.data.orientation import with_compass
from fshape.stats.data.sample import Data, Sample, check_atlas, magnitudes, sample_of, usual_measure
from fshape.stats.reference import FOLDS, POWERS, Deviation, Reference, WholeMap, reference_of

MOST_PROFILES = 3
RESEARCH_ONLY = "For research, not for diagnosis."


@dataclass(frozen=True, eq=False)
class Deviations(Analysis):
    """`subjects` has each new subject's maps, by id. `fits` is an atlas of them, with the stored template.

    `whole_map` has each one's p values for the map as a whole. None can be below 1 / (reference persons + 1).
    Beyond a million vertices in all, a subject's maps are computed on each use, so a change to them is lost.
    """

    subjects: Mapping[str, Deviation] = field(repr=False)
    whole_map: dict[str, WholeMap] = field(repr=False)
    fits: Atlas | None = field(repr=False)
    _reference: Reference = field(repr=False)
    _rows: Rows = field(repr=False)
    warnings: list[str] = field(repr=False)
    _compass: Compass | None = field(repr=False)

    def findings(self) -> Findings:
        reference, sample = self._reference, self._reference.sample
        level, files, maps = f"{100 * (1 - reference.alpha):g}%", list[str](), list[Map]()
        for name in self.subjects if sample.template else ():
            file, of, opens = (
                f"deviations/{name}.vtp",
                f"{labelled(name, self.fits.subjects[name] if self.fits else None)}: {sample.quantity.name}",
                len(maps) < 3 * MOST_PROFILES,
            )
            maps += [
                Map(file, "z", f"{of} as z, subject minus expected", "signed"),
                Map(
                    file, "level", f"{of} against the one-sided normal limits", "labels", palette="levels", opens=opens
                ),
                Map(file, "deviation", f"{of} minus expected, in {sample.units}", "signed", sample.quantity.unit),
            ]
            files += [file, f"subjects/{name}.vtp"] if self.fits else [file]
        columns, persons, scale = self._shares(), reference.model.persons.max() + 1, POWERS[reference.norm.power]
        headline = self._headline()
        summary = [
            RESEARCH_ONLY,
            headline,
            f"Reference: {reference.describe()}. Adjusted for {reference.model.adjusted_for}.",
            left_out_sentence(sample.left_out, " of the reference"),
            *(self.fits.notes or mirror_notes(self.fits.subjects) if self.fits else ()),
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
            + "A whole map was scored by the stronger of two signs: the mean cubed negative z, and the mean z of the "
            "lowest 1% of the area after the map's own level was taken out. Its p was the rank of that score among "
            f"those of the reference persons, each held out in {min(FOLDS, persons)}-fold cross-validation. "
            + RESEARCH_ONLY,
            sample.left_out,
            self.warnings,
            fingerprint(sample.template),
            OnDemand(files, self._mesh),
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
            self._write_each,
        )

    def _mesh(self, file: str) -> Fshape:
        """A subject's maps on the template, or on its own shape."""
        folder, name = file.removesuffix(".vtp").split("/", 1)
        deviation, template = self.subjects[name], self._reference.sample.template
        arrays = vars(deviation) | {"flagged_z": np.where(np.abs(deviation.flag) > 0, deviation.z, np.nan)}
        if self.fits is None or folder == "deviations":
            assert template is not None
            return on_template(template, arrays)
        marked = copy(self.fits.subjects[name].deformed)
        marked.arrays = {f"subject_{key}" if key in arrays else key: own for key, own in marked.arrays.items()} | arrays
        return marked

    def _write_each(self, folder: OutputFolder) -> dict[str, Any]:
        from fshape.stats.sheets import Sheets  # Matplotlib is slow to load

        if self.fits is None:
            return {}
        Sheets(self._reference, self._compass, self.fits).write(folder, self.subjects, self.whole_map, self._rows)
        return {"fits": write_fits(self.fits, folder)}

    def _headline(self) -> str:
        reference, name = self._reference, self._reference.sample.quantity.name
        alpha, persons = reference.alpha, reference.model.persons.max() + 1
        too_few = (
            f"There are too few normal persons to judge a map as a whole at p ≤ {alpha:g}: the reference has "
            f"{persons}, and that takes {math.ceil(1 / alpha - 1 - 1e-9)}."
        ) * (reference.least_p > alpha + 1e-9)
        judged = {subject: p.p_below for subject, p in self.whole_map.items() if not np.isnan(p.p_below)}
        unjudged = ", ".join(subject for subject in self.subjects if subject not in judged)
        parts = [f"{unjudged} could not be judged." * bool(unjudged), too_few * bool(judged)]
        if len(self.subjects) > 1 and judged and not too_few:
            low = [subject for subject, p in judged.items() if p <= alpha + 1e-9]
            parts.insert(
                0,
                f"In {len(low)} of {len(judged)} subjects, the map of {name} as a whole is lower than normal "
                f"(p ≤ {alpha:g}){': ' * bool(low)}{', '.join(low)}.",
            )
        elif len(self.subjects) == 1 and judged:
            ((subject, p),) = judged.items()
            level = self.subjects[subject].level
            share = known_mean(np.where(level > 0, level > 1, np.nan), reference.areas)
            floor = ", the least that so few reference persons allow" * bool(p <= reference.least_p + 1e-9)
            whole = f" (whole map: p = {p:.2g}{floor})" * (not too_few)
            parts.insert(0, f"In {subject}, {name} is below the 5% limit over {share:.0%} of the map{whole}.")
        return " ".join(filter(None, parts))

    def _profiles(self) -> list[Chart]:
        charts, quantity = [], self._reference.sample.quantity
        for name, item in islice(self.subjects.items(), MOST_PROFILES):
            lines = {name: item.expected + item.deviation, "5% limit": item.limit_5, "expected": item.expected}
            lines["1% limit"] = item.limit_1  # in this order, the lines' colours follow the map's
            charts += profile_charts(self._compass, f"{name}: {quantity.name}", capitalised(quantity.label), lines)
        return charts

    def _shares(self) -> dict[str, Sequence[object]]:
        sample, areas = self._reference.sample, self._reference.areas
        judged, *parts = np.transpose(
            [
                np.array([np.isfinite(own.flag), own.flag == -1, own.flag == 1, own.level > 1, own.level > 2]) @ areas
                for own in self.subjects.values()
            ]
        )
        below, above, below_5, below_1 = ((part / np.where(judged > 0, judged, np.nan)).tolist() for part in parts)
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
        return {**columns, "measure": [sample.what] * len(judged), "units": [sample.units] * len(judged)}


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
    backend: str = "auto",
    threads: int | None = None,
    organs: Mapping[str, object] | None = None,
) -> Deviations:
    """Registers new `subjects`, by id, to the atlas, which stays as it is, and maps how each deviates.

    At each vertex, the reference group gives an expected value m for the new subject's covariates, and the error s of
    that prediction. z is the normal score of (y − m) / s, after a transform where the values are skewed.

    group, reference: the column and the level that make the reference group among the atlas's subjects. By default
        it is those called "normal", "control" or "healthy", if any are, and else everyone. "all" is everyone.
    covariates: by id, of the new subjects, and of the atlas's if theirs are to be corrected.
    measure: as for `linear_model`. Without a signal, "normal_displacement" is the default.
    adjust, person, categorical, channel, units, missing, temporal, superior, progress: as in `linear_model`.
    alpha: the share of a normal subject that may fall outside the interval.
    scheduler, organs: as in `estimate_atlas`.
    backend, threads: as in `Settings`. All other settings are the atlas's.

    Returns `Deviations`, with each new subject's maps and fit.
    """
    check_atlas(atlas)
    if not isinstance(subjects, Mapping) or not subjects:
        raise InputError("The new subjects must be shapes by id, such as {'eye1': shape}.")
    if not isinstance(subjects, ShapesInFiles):
        subjects = {str(name): shape for name, shape in subjects.items()}
    check_ids(list(subjects))
    measure = measure or usual_measure(atlas)
    known, strangers = updated({name: {} for name in (*atlas.subjects, *subjects)}, covariates)
    corrections = {name: known[name] for name in atlas.subjects}
    sample = sample_of(atlas, measure, channel, corrections, None, units, missing)
    sample, compass = with_compass(sample, temporal, superior)
    standard = reference_of(sample, group, reference, adjust, person, categorical, alpha)
    rows = in_spelling_of(sample.rows, {name: known[name] for name in subjects})
    standard.regressors(rows)  # refuses before the long work
    is_stored = scheduler is not None and len(subjects) * len(atlas.template.points) > MOST_HELD
    with ExitStack() as cleanup:
        fits = estimate_atlas(
            subjects,
            Settings(backend=backend, threads=threads),
            template=atlas,
            covariates=rows,
            organs=organs,
            progress=progress,
            scheduler=scheduler,
            output=cleanup.enter_context(TemporaryDirectory(prefix="fshape")) if is_stored else None,
        )
        weakref.finalize(fits, cleanup.pop_all().close)  # the fits are read from there for as long as they live
    new = sample_of(fits, measure, channel, missing=sample.codes.anywhere)
    new = replace(new, warnings=new.warnings + stranger_warnings(strangers))
    deviations = _compare(standard, new, fits, compass, _members(atlas, standard, fits))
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
    measure = measure or usual_measure(data)
    sample = sample_of(data, measure, channel, covariates, mesh, units, missing)
    sample, compass = with_compass(sample, temporal, superior)
    others = sample_of(new, measure, channel, new_covariates, missing=sample.codes.anywhere)
    if others.values.shape[1] != sample.values.shape[1]:
        raise InputError(f"The new subjects have {others.values.shape[1]} vertices, not {sample.values.shape[1]}.")
    if others.template is not None and fingerprint(others.template) != fingerprint(sample.template):
        raise InputError("The new subjects were fitted to another template. Register them with fshape.stats.project.")
    check_ids(list(others.rows))
    others = replace(others, rows=in_spelling_of(sample.rows, others.rows), warnings=others.all_warnings)
    standard = reference_of(sample, group, reference, adjust, person, categorical, alpha)
    fits = new if isinstance(new, Atlas) else None
    members = _members(data, standard, fits) if fits and isinstance(data, Atlas) else []
    return _compare(standard, others, fits, compass, members)


def _compare(
    standard: Reference, new: Sample, fits: Atlas | None, compass: Compass | None, members: Collection[str] = ()
) -> Deviations:
    """`members` are new subjects that are known to be in the reference group."""
    rows = dict(zip(new.rows, zip(new.values, standard.regressors(new.rows), strict=True), strict=True))
    maps: Mapping[str, Deviation] = OnDemand(rows, partial(_deviation, standard, rows))
    maps = dict(maps) if new.values.size <= MOST_HELD else maps
    doubts = [item for fit in (fits.subjects.values() if fits else ()) for item in fit.doubts]
    if fits is None:
        usual = "the reference", float(np.median(magnitudes(standard.sample.values)))
        doubts = plainly_other_units(dict(zip(new.rows, magnitudes(new.values).tolist(), strict=True)), usual)
    unjudged = {item.scan for item in doubts if item.kind in ("signal size", "size")}
    whole = {
        name: WholeMap(np.nan, np.nan) if name in unjudged else standard.whole_map(*row) for name, row in rows.items()
    }
    noted = (
        standard.sample.all_warnings + new.warnings + standard.concerns(new.rows) + messages(doubts * (fits is None))
    )
    noted += [f"{name} has no data where the reference has." for name, item in maps.items() if np.isnan(item.z).all()]
    noted += messages(
        Concern("member", name) for name, row in rows.items() if name in members or standard.twin_of(row[0])
    )
    return Deviations(maps, whole, fits, standard, new.rows, issued(noted), compass)


def _deviation(standard: Reference, rows: Mapping[str, tuple[Values, Values]], name: str) -> Deviation:
    return standard.norm.compare(*rows[name])


def _members(atlas: Atlas, standard: Reference, fits: Atlas) -> list[str]:
    """The new subjects that came from the same file as one of the reference group, or hold the same data."""
    keys = ("sha256", "digest")
    known = {item.get(key) for item in atlas.inputs if item["id"] in standard.sample.rows for key in keys} - {None}
    return [item["id"] for item in fits.inputs if any(item.get(key) in known for key in keys)]
