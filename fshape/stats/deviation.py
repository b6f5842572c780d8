"""How single subjects deviate from a reference group. For research, not for diagnosis.

Prediction intervals at each vertex: where one new subject of the reference group would fall.

    (y - x·β) / (s √(1 + x·(XᵀX)⁻¹x))

follows Student's t, which allows for a mean and a spread that come from few subjects. With several scans a person, β is
by generalised least squares, s² is the sum of both variance components, and the degrees of freedom are Satterthwaite's.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from fshape._util.arrays import Array, Indices, Values
from fshape._util.ids import check_ids
from fshape.errors import InputError
from fshape.fit.api import fit_to_atlas
from fshape.mesh.geometry import vertex_areas
from fshape.progress import Observer, ignore
from fshape.results.findings import Findings, Map, fingerprint
from fshape.results.runs import Atlas
from fshape.shape import Fshape
from fshape.stats.analysis import Analysis, check_alpha, issued, left_out_sentence, on_template, subject_table
from fshape.stats.data.covariates import (
    Covariates,
    Rows,
    check_columns,
    column_names,
    in_spelling_of,
    incomplete,
    spelt,
    stranger_warnings,
    updated,
)
from fshape.stats.data.design import HEALTHY, Model, Variable, design_matrix, head_count, model_of
from fshape.stats.data.sample import Data, Sample, check_atlas, sample_of
from fshape.stats.data.strata import Strata, scan_variance

LEAST_FREEDOM = 2 - 1e-9
EVERYONE = "all"
RESEARCH_ONLY = "For research, not for diagnosis."


@dataclass(frozen=True, eq=False)
class Deviation:
    """One subject against the reference group. Each array has a value a vertex, and NaN where none can be given.

    `deviation` is observed minus `expected`. `lower` and `upper` bound the prediction interval, and `flag` is -1 below
    it, 1 above it and 0 within. `p` is two-sided and uncorrected; `z` is the normal score with the same p.
    """

    z: Values = field(repr=False)
    deviation: Values = field(repr=False)
    flag: Values = field(repr=False)
    p: Values = field(repr=False)
    expected: Values = field(repr=False)
    lower: Values = field(repr=False)
    upper: Values = field(repr=False)


class Norm:
    def __init__(self, values: Array, design: Array, persons: Indices, alpha: float) -> None:
        """`design` starts with a column of ones."""
        self._centre, self._scale = design.mean(axis=0), design.std(axis=0)
        self._centre[0], self._scale[0] = 0, 1
        design = (design - self._centre) / self._scale
        variance = scan_variance(values, design, persons)
        strata = Strata(persons, ~np.isnan(values), variance.correlation, True, persons.max() + 1 < len(persons))
        distinct, self._kinds = strata.distinct()
        rows = np.stack([distinct.rows(column[:, None]).T for column in design.T], axis=2)  # (kinds, rows, regressors)
        self._products = rows.transpose(0, 2, 1) @ rows
        self._inverse = np.linalg.pinv(self._products, 1e-12, hermitian=True)
        whitened = strata.rows(values).T
        moments = np.column_stack(
            [np.einsum("vr,vr->v", rows[self._kinds, :, k], whitened) for k in range(len(design.T))]
        )
        self._coefficients = np.einsum("vij,vj->vi", self._inverse[self._kinds], moments)
        self.is_known = (variance.freedom >= LEAST_FREEDOM) & (variance.total > 0)
        self._variance = np.where(self.is_known, variance.total, np.nan)
        self._freedom = np.maximum(variance.freedom, 1)
        self._quantile = special.stdtrit(self._freedom, 1 - alpha / 2)

    def compare(self, observed: Values, regressors: Values) -> Deviation:
        regressors = (regressors - self._centre) / self._scale
        solved = self._inverse @ regressors
        # Gaps may leave a vertex with nobody of this subject's sex or site to go by.
        is_estimable = np.isclose(np.einsum("kij,kj->ki", self._products, solved), regressors, atol=1e-6).all(axis=1)
        spread = np.sqrt(self._variance * (1 + np.where(is_estimable, solved @ regressors, np.nan))[self._kinds])
        expected = np.where(np.isnan(spread), np.nan, self._coefficients @ regressors)
        deviation, reach = observed - expected, self._quantile * spread
        tail = special.stdtr(self._freedom, -np.abs(deviation / spread))
        z = -np.sign(deviation) * special.ndtri(np.maximum(tail, 1e-300))
        flag = np.sign(deviation) * (np.abs(deviation) > reach) + 0.0
        return Deviation(z, deviation, flag, 2 * tail, expected, expected - reach, expected + reach)


@dataclass(frozen=True)
class Reference:
    sample: Sample
    model: Model
    group: Variable | None  # with the one level that is the reference
    alpha: float
    norm: Norm

    def describe(self) -> str:
        who = head_count(self.model.persons)
        return f"{who} whose {self.group.name} is '{self.group.levels[0]}'" if self.group else f"all {who}"

    def regressors(self, rows: Rows) -> Array:
        """Of new subjects."""
        for name, reason in incomplete(rows, [item.name for item in self.model.adjusted]).items():
            raise InputError(f"{name} has {reason}. Give it in the subjects' table, or with --covariates.")
        return design_matrix(rows, self.model.adjusted)

    def concerns(self, rows: Rows) -> list[str]:
        """Why the intervals may not hold for some of these new subjects."""
        found, person = [], self.model.person
        for item in self.model.adjusted:
            known, new = (item.regressors(these)[:, 0] for these in (self.sample.rows, rows))
            found += [
                f"{name}: its {item.name} of {value:g} lies outside the reference group's, "
                f"{known.min():g} to {known.max():g}."
                for name, value in zip(rows, new, strict=True)
                if not known.min() <= value <= known.max()
            ]
        members = {row[person].casefold() for row in self.sample.rows.values()} if person else set()
        return found + [
            f"{name} is of a person in the reference group, and so looks more normal than it is."
            for name, row in rows.items()
            if person and row.get(person, "").casefold() in members
        ]


def reference_of(
    sample: Sample,
    group: str | None,
    level: object,
    adjust: str | Sequence[str],
    person: str | None,
    categorical: str | Sequence[str],
    alpha: float,
) -> Reference:
    check_alpha(alpha)
    group = group and spelt(group, column_names(sample.rows))
    chosen = _group(sample.rows, group, None if level is None else str(level))
    if chosen is not None:
        sample = sample.complete_in([chosen.name])
        sample = sample.without(chosen.outsiders(sample.rows))
    sample, model = model_of(sample, None, adjust, person, None, categorical)
    norm = Norm(sample.values, model.nuisance(sample.rows), model.persons, alpha)
    if not np.any(norm.is_known):
        raise InputError(
            f"The reference group gives no interval at any vertex: {sample.what} does not vary in it, or too few "
            "subjects have data. Add subjects, or choose another measure."
        )
    return Reference(sample, model, chosen, float(alpha), norm)


def _group(rows: Rows, column: str | None, level: str | None) -> Variable | None:
    """What is left unsaid is found: the column that has the level, or a level such as "normal"."""
    check_columns(rows, [] if column is None else [column])
    columns = column_names(rows) if column is None else [column]
    cells = {(name, row[name]) for row in rows.values() for name in columns if row.get(name)}
    if level is None:
        found = sorted(Variable(name, (text,)) for name, text in cells if text.casefold() in HEALTHY)
    else:
        found = [item for name in columns if len((item := Variable(name, (level,))).outsiders(rows)) < len(rows)]
    if len(found) == 1:
        return found[0]
    if found:
        options = " or ".join(f"'{item.levels[0]}' of '{item.name}'" for item in found)
        raise InputError(f"The reference group could be {options}. Choose with --group and --reference.")
    if column is None and level in (None, EVERYONE):
        return None
    if column is None:
        raise InputError(f"No subject of the atlas is in a group '{level}'. Check the spelling of --reference.")
    known = ", ".join(sorted(text for _, text in cells)[:20])
    raise InputError(f"'{column}' has no group '{level or 'normal'}'. Choose one with --reference from: {known}.")


@dataclass(frozen=True, eq=False)
class Deviations(Analysis):
    """`subjects` has each new subject's maps, by id. `fits` is an atlas of them, with the stored template."""

    subjects: dict[str, Deviation] = field(repr=False)
    fits: Atlas | None = field(repr=False)
    _reference: Reference = field(repr=False)
    _rows: Rows = field(repr=False)
    warnings: list[str] = field(repr=False)

    def findings(self) -> Findings:
        reference, sample = self._reference, self._reference.sample
        level, meshes, maps = f"{100 * (1 - reference.alpha):g}%", {}, []
        for name, deviation in self.subjects.items() if sample.template else ():
            arrays: dict[str, Array] = dict(vars(deviation))
            arrays["flagged_z"] = np.where(np.abs(deviation.flag) > 0, deviation.z, np.nan)
            assert sample.template is not None
            meshes[f"deviations/{name}.vtp"] = on_template(sample.template, arrays)
            maps.append(Map(f"deviations/{name}.vtp", "z", f"{name}: z, subject minus expected", "signed"))
            maps.append(Map(f"deviations/{name}.vtp", "flagged_z", f"{name}: z outside the {level} interval", "signed"))
            if self.fits is not None:
                laid = self.fits.subjects[name].deformed
                carried = {f"subject_{key}" if key in arrays else key: values for key, values in laid.arrays.items()}
                meshes[f"subjects/{name}.vtp"] = Fshape(laid.points, laid.cells, laid.signal, arrays=carried | arrays)
        columns = self._shares()
        summary = [
            RESEARCH_ONLY,
            f"Reference: {reference.describe()}. Adjusted for {reference.model.adjusted_for}.",
            left_out_sentence(sample.left_out),
            f"Deviations are subject minus expected, in {sample.units}. Each vertex is judged by itself, so on average "
            f"{100 * reference.alpha:g}% of a normal subject lies outside the {level} interval, often in patches.",
        ]
        return Findings(
            "project",
            f"Deviation maps of {sample.what}",
            summary,
            f"{'New subjects were registered to the unchanged template. ' if self.fits else ''}At each vertex, "
            f"{sample.what} was compared with a {level} prediction interval (Student's t) from a linear model of "
            f"{reference.describe()}, adjusted for {reference.model.adjusted_for}, without correction for the "
            f"number of vertices. {RESEARCH_ONLY}",
            sample.left_out,
            self.warnings,
            fingerprint(sample.template),
            meshes,
            maps,
            [subject_table("subjects.csv", "Shares of each subject outside the interval", self._rows, columns)],
            reference.model.record()
            | {"reference": list(sample.rows), "alpha": reference.alpha, "units": sample.units},
        )

    def _shares(self) -> dict[str, Sequence[object]]:
        sample, flags = self._reference.sample, np.array([item.flag for item in self.subjects.values()])
        areas = (
            vertex_areas(sample.template.points, sample.template.cells) if sample.template else np.ones(len(flags.T))
        )
        judged = np.isfinite(flags) @ areas
        below, above = ((flags == sign) @ areas / np.where(judged > 0, judged, np.nan) for sign in (-1, 1))
        columns = {
            "share_below": below.tolist(),
            "share_above": above.tolist(),
            "share_judged": (judged / areas.sum()).tolist(),
        }
        for fit in self.fits.subjects.values() if self.fits else ():
            for measure, value in fit.quality.items():
                columns.setdefault(measure, []).append(value)
        return {**columns, "measure": [sample.what] * len(flags)}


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
    alpha: float = 0.05,
    progress: Observer = ignore,
) -> Deviations:
    """Registers new `subjects`, by id, to the atlas, which stays as it is, and maps how each deviates.

    group, reference: the column and the level that make the reference group among the atlas's subjects. By default
        it is those called "normal", "control" or "healthy", if any are, and else everyone. "all" is everyone.
    covariates: by id, of the new subjects, and of the atlas's if theirs are to be corrected.
    measure: as for `linear_model`. Without a signal, "normal_displacement" is the default.
    adjust, person, categorical, channel, units, progress: as in `linear_model`.
    alpha: the share of a normal subject that may fall outside the interval.

    Returns `Deviations`, with each new subject's maps and fit.
    """
    check_atlas(atlas)
    if not isinstance(subjects, Mapping) or not subjects:
        raise InputError("The new subjects must be shapes by id, such as {'eye1': shape}.")
    subjects = {str(name): shape for name, shape in subjects.items()}
    check_ids(list(subjects))
    measure = measure or ("normal_displacement" if atlas.template.signal is None else "measured")
    known, strangers = updated({name: {} for name in (*atlas.subjects, *subjects)}, covariates)
    corrections = {name: known[name] for name in atlas.subjects}
    sample = sample_of(atlas, measure, channel, corrections, None, units)
    standard = reference_of(sample, group, reference, adjust, person, categorical, alpha)
    rows = in_spelling_of(sample.rows, {name: known[name] for name in subjects})
    standard.regressors(rows)  # refuses before the long work
    fits = replace(fit_to_atlas(atlas, subjects, progress=progress), covariates=rows)
    new = sample_of(fits, measure, channel)
    noted = stranger_warnings(strangers) + _seen_before(atlas, standard, subjects)
    deviations = _compare(standard, replace(new, warnings=noted), fits)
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
    mesh: Fshape | None = None,
    alpha: float = 0.05,
) -> Deviations:
    """Like `project`, for `new` subjects already in correspondence with `data`: plain arrays, or its `fits`.

    data, mesh: the reference's values, as in `linear_model`.
    new_covariates: those of the new subjects.
    group, reference, adjust, person, categorical, covariates, measure, channel, units, alpha: as in `project`.

    Returns `Deviations`, with each new subject's maps.
    """
    sample = sample_of(data, measure, channel, covariates, mesh, units)
    others = sample_of(new, measure, channel, new_covariates)
    if others.values.shape[1] != sample.values.shape[1]:
        raise InputError(f"The new subjects have {others.values.shape[1]} vertices, not {sample.values.shape[1]}.")
    if others.template is not None and fingerprint(others.template) != fingerprint(sample.template):
        raise InputError("The new subjects were fitted to another template. Register them with fshape.stats.project.")
    check_ids(list(others.rows))
    others = replace(others, rows=in_spelling_of(sample.rows, others.rows))
    standard = reference_of(sample, group, reference, adjust, person, categorical, alpha)
    return _compare(standard, others, new if isinstance(new, Atlas) else None)


def _compare(standard: Reference, new: Sample, fits: Atlas | None) -> Deviations:
    pairs = zip(new.values, standard.regressors(new.rows), strict=True)
    maps = {name: standard.norm.compare(*pair) for name, pair in zip(new.rows, pairs, strict=True)}
    noted = standard.sample.warnings + new.warnings + standard.concerns(new.rows)
    noted += [f"{name} has no data where the reference has." for name, item in maps.items() if np.isnan(item.z).all()]
    return Deviations(maps, fits, standard, new.rows, issued(noted))


def _seen_before(atlas: Atlas, standard: Reference, subjects: Mapping[str, Fshape]) -> list[str]:
    members = {item["sha256"] for item in atlas.inputs if item["id"] in standard.sample.rows and "sha256" in item}
    return [
        f"{name} is itself in the reference group, and so looks more normal than it is."
        for name, shape in subjects.items()
        if shape.origin and shape.origin.sha256 in members
    ]
