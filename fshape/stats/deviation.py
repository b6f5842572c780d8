"""How single subjects deviate from a reference group. For research, not for diagnosis.

Prediction intervals at each vertex: where one new subject of the reference group would fall.

    (y - x·β) / (s √(1 + x·(XᵀX)⁻¹x))

follows Student's t, which allows for a mean and a spread that come from few subjects. With several scans a person, β is
by generalised least squares, s² is the sum of both variance components, and the degrees of freedom are Satterthwaite's.
Skewed positive values are modelled by their root or logarithm. A whole map is judged by its rank among the maps of the
reference group's own persons, each taken against the others.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from fshape._util.arrays import Array, Indices, Values
from fshape._util.ids import check_ids
from fshape.errors import InputError
from fshape.fit.api import fit_to_atlas
from fshape.io.held import ShapesInFiles, summaries_of
from fshape.mesh.geometry import vertex_areas
from fshape.oct.sectors import Compass
from fshape.progress import Observer, ignore
from fshape.report.document import LEVELS, Chart
from fshape.results.findings import Findings, Map, fingerprint
from fshape.results.runs import Atlas
from fshape.shape import Fshape
from fshape.stats.analysis import (
    Analysis,
    capitalised,
    check_alpha,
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
    check_columns,
    column_names,
    in_spelling_of,
    incomplete,
    spelt,
    stranger_warnings,
    updated,
)
from fshape.stats.data.design import HEALTHY, Model, Variable, design_matrix, model_of
from fshape.stats.data.missing import Missing
from fshape.stats.data.persons import head_count, same_name
from fshape.stats.data.sample import Data, Sample, check_atlas, sample_of
from fshape.stats.data.strata import Strata, scan_variance

LEAST_FREEDOM = 2 - 1e-9
POWERS = {1.0: "", 0.5: "square root", 0.0: "logarithm"}  # Box and Cox's
LEAST_GAIN = 0.1  # in a vertex's log likelihood, on average, for the values to be transformed
FEWEST_TO_TRANSFORM = 8  # persons; fewer would choose by chance, and flag too much
SKEWED = 0.5  # from this skewness on, one side is flagged about twice as often as the other
FOLDS, MOST_PROFILES = 10, 3
EVERYONE = "all"
RESEARCH_ONLY = "For research, not for diagnosis."


@dataclass(frozen=True, eq=False)
class Deviation:
    """One subject against the reference group. Each array has a value a vertex, and NaN where none can be given.

    `deviation` is observed minus `expected`. `lower` and `upper` bound the prediction interval, and `flag` is -1 below
    it, 1 above it and 0 within. `p` is two-sided and uncorrected; `z` is the normal score with the same p.

    As on OCT printouts, `limit_5` and `limit_1` are the values that 5% and 1% of normal subjects fall below. `level` is
    1 above both, 2 between them, 3 below both, and 0 for no value.
    """

    z: Values = field(repr=False)
    deviation: Values = field(repr=False)
    flag: Values = field(repr=False)
    p: Values = field(repr=False)
    expected: Values = field(repr=False)
    lower: Values = field(repr=False)
    upper: Values = field(repr=False)
    limit_5: Values = field(repr=False)
    limit_1: Values = field(repr=False)
    level: Indices = field(repr=False)


class WholeMap(NamedTuple):
    """The chance that a normal subject's map as a whole is as low as this one, and that it is as high."""

    p_below: float
    p_above: float


class Norm:
    def __init__(self, values: Array, design: Array, persons: Indices, alpha: float, power: float) -> None:
        """`design` starts with a column of ones. The `power` applies at the vertices where all values are positive."""
        self.power, self._is_bent = power, ~(values <= 0).any(axis=0) & (power != 1)
        values = self._transformed(values)
        self._centre, self._scale = design.mean(axis=0), np.where(np.ptp(design, axis=0) > 0, design.std(axis=0), 1.0)
        self._centre[0] = 0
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
        distinct_freedom, where = np.unique(self._freedom, return_inverse=True)
        self._quantiles = special.stdtrit(distinct_freedom, [[alpha / 2], [1 - alpha / 2], [0.05], [0.01]])[:, where]
        self.scores = (values - design @ self._coefficients.T) / np.sqrt(self._variance)  # of its own subjects

    def compare(self, observed: Values, regressors: Values) -> Deviation:
        regressors = (regressors - self._centre) / self._scale
        solved = self._inverse @ regressors
        # Gaps may leave a vertex with nobody of this subject's sex or site to go by.
        is_estimable = np.isclose(np.einsum("kij,kj->ki", self._products, solved), regressors, atol=1e-6).all(axis=1)
        spread = np.sqrt(self._variance * (1 + np.where(is_estimable, solved @ regressors, np.nan))[self._kinds])
        expected = np.where(np.isnan(spread), np.nan, self._coefficients @ regressors)
        t = (self._transformed(observed) - expected) / spread
        tail = special.stdtr(self._freedom, -np.abs(t))
        z = -np.sign(t) * special.ndtri(np.maximum(tail, 1e-300))
        flag = np.sign(t) * (np.abs(t) > self._quantiles[1]) + 0.0
        level = (~np.isnan(t) + (t < self._quantiles[2:]).sum(axis=0)).astype(np.int32)
        expected, lower, upper, limit_5, limit_1 = self._restored(
            np.vstack([expected, expected + self._quantiles * spread])
        )
        return Deviation(z, observed - expected, flag, 2 * tail, expected, lower, upper, limit_5, limit_1, level)

    def _transformed(self, values: Array) -> Array:
        return np.where(self._is_bent, special.boxcox(np.maximum(values, 1e-300), self.power), values)

    def _restored(self, values: Array) -> Array:
        lowest = -1 / self.power if self.power else -np.inf
        return np.where(self._is_bent, special.inv_boxcox(np.maximum(values, lowest), self.power), values)


def _best_power(values: Array, design: Array, persons: Indices) -> float:
    """The likeliest for the map as a whole, since one vertex of a few subjects cannot tell."""
    values = values[:, ~(values <= 0).any(axis=0) & (np.isfinite(values).sum(axis=0) > design.shape[1] + 2)]
    values = values[:, :: values.shape[1] // 1000 + 1]
    values = values / np.exp(known_mean(np.log(values).T, np.ones(len(values))))  # which makes each Jacobian 1
    if not values.size or persons.max() + 1 < FEWEST_TO_TRANSFORM:
        return 1.0
    variances = np.array([scan_variance(special.boxcox(values, power), design, persons).total for power in POWERS])
    if not (is_varying := (variances > 0).all(axis=0)).any():
        return 1.0
    gains = len(values) / 2 * np.log(variances[0, is_varying] / variances[:, is_varying]).mean(axis=1)
    return list(POWERS)[gains.argmax()] if gains.max() > LEAST_GAIN else 1.0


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

    def whole_map(self, z: Values) -> WholeMap:
        """Each person of the reference counts once, however many scans they have."""
        own, persons, extent = self._held_out, self.model.persons, self._extents(z)
        if np.isnan(extent).any():
            return WholeMap(np.nan, np.nan)
        weights = np.isfinite(own[:, 0]) / np.bincount(persons)[persons]
        return WholeMap(*((1 + weights @ (own >= extent)) / (1 + weights.sum())).tolist())

    @cached_property
    def areas(self) -> Values:
        template = self.sample.template
        return vertex_areas(template.points, template.cells) if template else np.ones(self.sample.values.shape[1])

    @cached_property
    def _held_out(self) -> Array:
        """The extents of each reference scan, against a norm that lacks its person."""
        values, persons, design = self.sample.values, self.model.persons, self.model.nuisance(self.sample.rows)
        extents = np.zeros((len(values), 2))
        for fold in np.unique(persons % FOLDS):
            is_out = persons % FOLDS == fold
            others = np.unique(persons[~is_out], return_inverse=True)[1]
            norm = Norm(values[~is_out], design[~is_out], others, self.alpha, self.norm.power)
            extents[is_out] = [self._extents(norm.compare(values[k], design[k]).z) for k in np.flatnonzero(is_out)]
        return extents

    def _extents(self, z: Values) -> Values:
        """How low and how high a map is. Cubes let a small deep defect count as well as a broad shallow one."""
        return known_mean(np.maximum([-z, z], 0) ** 3, self.areas)

    def regressors(self, rows: Rows) -> Array:
        """Of new subjects."""
        known = {f"/{name}": row for name, row in self.sample.rows.items()}  # no id has a slash
        blanked = self.sample.codes.blank_cells(known | rows, [item.name for item in self.model.adjusted])
        rows = {name: blanked[name] for name in rows}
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
        members = {same_name(row[person]) for row in self.sample.rows.values()} if person else set()
        return found + [
            f"{name} is of a person in the reference group, and so looks more normal than it is."
            for name, row in rows.items()
            if person and same_name(row.get(person, "")) in members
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
    design = model.nuisance(sample.rows)
    norm = Norm(sample.values, design, model.persons, alpha, _best_power(sample.values, design, model.persons))
    if not np.any(norm.is_known):
        raise InputError(
            f"The reference group gives no interval at any vertex: {sample.what} does not vary in it, or too few "
            "subjects have data. Add subjects, or choose another measure."
        )
    cubes = np.nan_to_num(known_mean(norm.scores**3, np.ones(norm.scores.shape[1])))
    if abs(cubes.mean()) > max(SKEWED, 2 * cubes.std() / np.sqrt(model.persons.max() + 1)):
        often, seldom = ("high", "low") if cubes.mean() > 0 else ("low", "high")
        text = (
            f"The reference values are skewed, so normal subjects are flagged too often as {often}, and too seldom as "
            f"{seldom}. Go by the p of the whole map."
        )
        sample = replace(sample, warnings=[*sample.warnings, text])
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
            left_out_sentence(sample.left_out),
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
            lines = {name: item.expected + item.deviation, "1% limit": item.limit_1, "expected": item.expected}
            lines["5% limit"] = item.limit_5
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
        columns = {
            "p_map_below": [p.p_below for p in self.whole_map.values()],
            "p_map_above": [p.p_above for p in self.whole_map.values()],
            "share_below_5_percent": below_5,
            "share_below_1_percent": below_1,
            "share_below": below,
            "share_above": above,
            "share_judged": (judged / areas.sum()).tolist(),
        }
        for fit in self.fits.subjects.values() if self.fits else ():
            for measure, value in fit.quality.items():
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
