"""A reference group, and the norm that it sets.

Prediction intervals at each vertex: where one new subject of the reference group would fall.

    (y - x·β) / (s √(1 + x·(XᵀX)⁻¹x))

follows Student's t, which allows for a mean and a spread that come from few subjects. With several scans a person, β is
by generalised least squares, s² is the sum of both variance components, and the degrees of freedom are Satterthwaite's.
Skewed positive values are modelled by their root or logarithm. A whole map is judged by its rank among the maps of the
reference group's own persons, each taken against the others.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from fshape._util.arrays import Array, Indices, Values
from fshape._util.text import plain_text
from fshape.errors import InputError
from fshape.mesh.geometry import vertex_areas
from fshape.stats.analysis import (
    check_alpha,
    known_mean,
)
from fshape.stats.data.covariates import (
    Rows,
    check_columns,
    column_names,
    incomplete,
    spelt,
)
from fshape.stats.data.design import HEALTHY, Model, Variable, design_matrix, model_of
from fshape.stats.data.persons import head_count, same_name
from fshape.stats.data.sample import Sample
from fshape.stats.data.strata import Strata, scan_variance

LEAST_FREEDOM = 2 - 1e-9
POWERS = {1.0: "", 0.5: "square root", 0.0: "logarithm"}  # Box and Cox's
LEAST_GAIN = 0.1  # in a vertex's log likelihood, on average, for the values to be transformed
FEWEST_TO_TRANSFORM = 8  # persons; fewer would choose by chance, and flag too much
SKEWED = 0.5  # from this skewness on, one side is flagged about twice as often as the other
FOLDS = 10
FOCAL = 0.01  # of the map's area
TWIN = 0.4  # of the distance from a reference map to the nearest of another person
MOST_COMPARED = 2000  # vertices
EVERYONE = "all"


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
        strata = Strata(persons, ~np.isnan(values), variance.correlation, True, int(persons.max()) + 1 < len(persons))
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


class _WholeNorm:
    """Two signs of a whole map, as in perimetry: its own z, and that of its pattern, from which its level is taken out.

    Normal subjects differ so much in their level that a focal defect hardly shows in the first.
    """

    def __init__(self, values: Array, design: Array, persons: Indices, power: float, areas: Values) -> None:
        self._mean, self._areas = known_mean(values.T, np.ones(len(values))), areas
        self._is_amount = not (values < 0).any()  # whose level is a factor, not an offset
        patterns = np.array(list(map(self._pattern, values)))
        self._norms = [Norm(item, design, persons, 0.05, power) for item in (values, patterns)]

    def extents(self, observed: Values, regressors: Values) -> Array:
        """By diffuse and focal, then by low and high: the cubic mean of z, and the pattern's worst z."""
        pairs = zip(self._norms, (observed, self._pattern(observed)), strict=True)
        total, pattern = (norm.compare(values, regressors).z for norm, values in pairs)
        diffuse = np.cbrt(known_mean(np.maximum([-total, total], 0) ** 3, self._areas))
        return np.array([diffuse, [self._worst(pattern), self._worst(-pattern)]])

    def _pattern(self, values: Values) -> Values:
        is_known = np.isfinite(values + self._mean)
        if self._is_amount:
            is_known &= self._mean > np.nanmean(self._mean) / 4  # a ratio to almost nothing is noise
        if not is_known.any():
            return values
        if self._is_amount:
            return values / (np.median(values[is_known] / self._mean[is_known]).clip(0) or 1.0)
        return values - np.median((values - self._mean)[is_known])

    def _worst(self, z: Values) -> float:
        order = np.argsort(z, kind="stable")[: np.count_nonzero(~np.isnan(z))]
        areas = self._areas[order]
        shares = np.clip(FOCAL * areas.sum() - (np.cumsum(areas) - areas), 0, areas)
        return float(-z[order] @ shares / shares.sum()) if shares.any() else np.nan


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

    def whole_map(self, observed: Values, regressors: Values) -> WholeMap:
        """The rank of its stronger sign, diffuse or focal. Each person counts once, however many scans they have."""
        persons, extents = self.model.persons, self._whole.extents(observed, regressors)
        if np.isnan(extents).any():
            return WholeMap(np.nan, np.nan)
        is_known = np.isfinite(self._held_out).all(axis=(1, 2))
        weights, extents = (
            (1 / np.bincount(persons)[persons])[is_known],
            np.vstack([self._held_out[is_known], [extents]]),
        )
        # The new map takes part in the scaling like any other, which keeps its rank uniform.
        offsets = extents - np.median(extents, axis=0)
        signs = (offsets / np.maximum(np.abs(offsets).mean(axis=0), 1e-300)).max(axis=1)
        return WholeMap(*((1 + weights @ (signs[:-1] >= signs[-1])) / (1 + weights.sum())).tolist())

    @property
    def least_p(self) -> float:
        """That a whole map can have."""
        return float(1 / (self.model.persons.max() + 2))

    @cached_property
    def areas(self) -> Values:
        template = self.sample.template
        return vertex_areas(template.points, template.cells) if template else np.ones(self.sample.values.shape[1])

    @cached_property
    def _whole(self) -> "_WholeNorm":
        return self._whole_norm(self.model.persons >= 0)

    def _whole_norm(self, rows: Array) -> "_WholeNorm":
        design, persons = (
            self.model.nuisance(self.sample.rows),
            np.unique(self.model.persons[rows], return_inverse=True)[1],
        )
        return _WholeNorm(self.sample.values[rows], design[rows], persons, self.norm.power, self.areas)

    @cached_property
    def _held_out(self) -> Array:
        """The extents of each reference scan, against a norm that lacks its person."""
        values, folds, design = self.sample.values, self.model.persons % FOLDS, self.model.nuisance(self.sample.rows)
        extents = np.zeros((len(values), 2, 2))
        for fold in np.unique(folds):
            norm = self._whole_norm(folds != fold)
            extents[folds == fold] = [norm.extents(values[k], design[k]) for k in np.flatnonzero(folds == fold)]
        return extents

    def twin_of(self, observed: Values) -> str:
        """The reference scan whose pattern this map all but repeats, far closer than any two of them do; or nothing."""
        step = len(observed) // MOST_COMPARED + 1
        values = self.sample.values[:, ::step]

        def gaps_to(one: Values) -> Values:
            return np.asarray(np.ma.masked_invalid(values - one).std(axis=1).filled(np.inf))

        nearest = int((gaps := gaps_to(observed[::step])).argmin())
        least = gaps_to(values[nearest])[self.model.persons != self.model.persons[nearest]].min()
        return list(self.sample.rows)[nearest] if gaps[nearest] < TWIN * least < np.inf else ""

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
    chosen = _group(sample.rows, group, None if level is None else plain_text(str(level)))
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
