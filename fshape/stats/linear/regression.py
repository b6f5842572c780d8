"""One term of the model at every vertex: its effect, its standard error, and its t where it has no effect.

Both tests estimate by least squares on the rows of `Strata`, which is generalised least squares with a random
intercept. They differ in what they trust: `Permutation` that all persons vary alike, `WildBootstrap` only that persons
are independent. In both, the data keep their gaps and their correlation from vertex to vertex, and a batch of
resamples is a few matrix products.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
from scipy import sparse, special

from fshape._util.arrays import Array, Indices, Values
from fshape.stats.data.strata import NEGLIGIBLE, Adjustment, Strata, scan_variance, summing
from fshape.stats.linear.resamples import Exchanges, Resamples

LEAST_FREEDOM = 1.5  # below this, an effect rests on one person
FEW_PERSONS = 20  # below this, resamples alone reach a level of 0.01 up to a quarter too often
UNEXPLAINED = 1e-12  # the least share of variance that counts as left, which keeps t finite
SINGLE_PRECISION = 1e-6  # the same, where the sums are of 32 bits
OWN_SHARE = 1 / 3  # of the moderated variance; it cancels the leading term in the skewness of t
SPARSE = 0.8  # of the most degrees of freedom that a vertex has
MOST_POWERS = 400  # of the series in `_without_leverage`; enough for leverages up to 0.95
BLOCK = 2_000_000  # numbers in the basis of the vertices that are fitted at a time


class Term(NamedTuple):
    """The coefficient of the last column of `design`, which has a row a scan."""

    design: Array
    persons: Indices  # of each scan; they are independent
    blocks: Indices  # the persons, or their organs: scans of one share an offset
    between: bool  # whether the blocks' means are used
    within: bool  # whether the deviations from them are
    eligible: Array  # the vertices that enough subjects have
    dropped: int = 1  # how many last columns have no effect under the null hypothesis

    def strata(self, values: Array) -> Strata:
        correlation = np.full(values.shape[1], float(self.between))  # with one kind of row, it does not matter
        if self.between and self.blocks.max() + 1 < len(self.blocks):
            correlation = scan_variance(values, self.design[:, : -self.dropped], self.blocks).correlation
        return Strata(self.blocks, ~np.isnan(values), correlation, self.between, self.within)

    def row_persons(self, strata: Strata) -> Indices:
        return self.persons[np.unique(self.blocks, return_index=True)[1]][strata.row_persons]


class WildBootstrap:
    """A sandwich t by person, against the null model's residuals with a random sign for each person.

    Let Q be an orthonormal basis of the design, w its last vector, e the residuals, and H = QQᵀ. The standard error is
    Bell and McCaffrey's (CR2), with their degrees of freedom; for one scan a person it is HC2, and for two groups
    Welch's:

        t = w·y / √Σ (w̃ₚ·eₚ)²,  with  w̃ₚ = (I − Hₚₚ)^(−½) wₚ  on the rows of each person p.

    A resample is y* = sₚ rₚ, where r are the null model's residuals, freed of leverage likewise (Guillaume and Nichols
    2015). With z = Qᵀy*, bₚ = w̃ₚ·rₚ and Cₚ = Qₚᵀw̃ₚ, its numerator is the last of z, and its variance

        Σ (sₚbₚ − Cₚ·z)² = Σ bₚ² + z·(CᵀC z − 2 Σ sₚbₚCₚ),

    in which z and the bracket are both linear in the signs s.

    A small group's sandwich variance is noisy, which costs power, and moves with its mean where values are skewed,
    which gives false findings. The p values therefore come from a moderated t, the `statistic`. A third of its variance
    is the vertex's sandwich; the rest is its pooled variance, times the mean ratio of the two over the map. Each
    resample is moderated in the same way, so the test holds also where that ratio differs from place to place.
    Where gaps leave fewer degrees of freedom, t is shrunk to what it would be with all, or the wild values at the
    scans' edges would set the threshold for the whole map.

    `effect`, `se` and `t` are NaN where a vertex is not `is_tested`. `influence` is (persons, vertices): each person's
    part in the effect's error, scaled so that the squares add up to 1. `least_p` is the chance that the signs
    of all who count at a vertex come out as they are. No p value is given below its vertex's `floor`: that chance
    and, with few persons, the p of `t` by Student's distribution.
    """

    def __init__(self, values: Array, term: Term) -> None:
        size = max(16, BLOCK // term.design.size)
        blocks = [_sandwich(values[:, start : start + size], term) for start in range(0, values.shape[1], size)]
        fit = _Sandwich(*(np.concatenate(parts, axis=-1) for parts in zip(*blocks, strict=True)))
        self.freedom = fit.freedom
        self.is_tested = term.eligible & (fit.freedom >= LEAST_FREEDOM) & (fit.se > 0)
        self.effect, self.se = (np.where(self.is_tested, item, np.nan) for item in (fit.effect, fit.se))
        self.t, self.influence = self.effect / self.se, fit.influence
        self._projections, self._brackets, self._scales = fit.projections, fit.brackets, fit.scales
        self._projections *= self.is_tested
        counts = np.abs(self._projections[-1]) > SINGLE_PRECISION * np.abs(self._projections[-1]).max(axis=0)
        self.exchanges = Exchanges(np.zeros(len(counts), np.int64), np.asarray(self._projections.any(axis=(0, 2))))
        self.least_p = np.minimum(2.0 ** (1 - counts.sum(axis=0)), 1)
        by_student = 2 * special.stdtr(np.maximum(self.freedom, 1), -np.abs(self.t))
        self.floor = np.maximum(self.least_p, by_student * (counts.sum(axis=0) < FEW_PERSONS))
        self._squares, self._pooled_freedom = fit.null_squares, fit.pooled_freedom
        variance = self._moderated(np.nan_to_num(self.se)[None] ** 2, np.where(self.is_tested, fit.pooled, 1.0)[None])
        freedom = 1 / (OWN_SHARE**2 / np.maximum(fit.freedom, 1) + (1 - OWN_SHARE**2) / fit.pooled_freedom)
        self._most_freedom = float(freedom[self.is_tested].max(initial=1))
        self._sparse = np.flatnonzero(self.is_tested & (freedom < SPARSE * self._most_freedom))
        self._sparse_freedom = freedom[self._sparse].astype(np.float32)
        self.statistic = self._levelled(self.effect / np.sqrt(variance))[0]

    def t_maps(self, resamples: Resamples) -> Array:
        """(resamples, vertices), with zeros where nothing is tested."""
        signs = resamples.signs.astype(np.float32)
        sandwich = np.ones((len(signs), len(self.t)), np.float32)  # all is scaled so that Σ b² is 1
        left = sandwich * self._squares
        for projection, bracket in zip(self._projections, self._brackets, strict=True):
            z, change = signs @ projection, signs @ bracket
            sandwich += np.multiply(change, z, out=change)
            left -= np.square(z, out=change)
        np.maximum(sandwich, SINGLE_PRECISION, out=sandwich)
        np.maximum(left, SINGLE_PRECISION * self._squares, out=left)
        left /= self._pooled_freedom
        z /= np.sqrt(self._moderated(sandwich, left))
        return self._levelled(z)

    def summed_forms(self) -> tuple[Array, Array, float]:
        """A, B and c, so that a resample with signs s has Σ effect² = s·A s and Σ se² = c + s·B s over the vertices."""
        weights = self._scales**2 * self.is_tested
        squares = (self._projections[-1] * weights) @ self._projections[-1].T
        return (
            squares,
            np.einsum("ipv,iqv->pq", self._projections * weights, self._brackets, optimize=True),
            weights.sum(),
        )

    def _levelled(self, t: Array) -> Array:
        """In place. By Wallace's approximation, t has the tail of a normal z with z² = (ν − ½) log(1 + t² / ν)."""
        own, few, most = t[:, self._sparse], self._sparse_freedom, self._most_freedom
        t[:, self._sparse] = np.copysign(
            np.sqrt(most * np.expm1((few - 0.5) / (most - 0.5) * np.log1p(own**2 / few))), own
        )
        return t

    def _moderated(self, sandwich: Array, pooled: Array) -> Array:
        ratios = (sandwich / pooled) @ (self.is_tested / max(int(self.is_tested.sum()), 1)).astype(sandwich.dtype)
        return OWN_SHARE * sandwich + (1 - OWN_SHARE) * ratios[:, None] * pooled


class _Sandwich(NamedTuple):
    """The last axis of each runs over vertices."""

    effect: Values
    se: Values
    freedom: Values
    pooled: Values  # the effect's variance if all rows varied alike
    scales: Values  # from a resample's z to its effect
    influence: Array
    null_squares: Values
    pooled_freedom: Values
    projections: Array  # (columns, persons, vertices): z is the signs times this
    brackets: Array


def _sandwich(values: Array, term: Term) -> _Sandwich:
    strata = term.strata(values)
    fit, persons = Adjustment(values, term.design, strata), term.row_persons(strata)
    kinds, by_person, basis = fit.kinds, summing(persons), np.array(fit.basis)  # (columns, rows, kinds of vertex)

    weights = _without_leverage(basis[-1], basis, persons, by_person)
    loadings = np.array([by_person @ (vector * weights) for vector in basis])
    products, squares = np.einsum("ipk,jpk->ijk", loadings, loadings), by_person @ weights**2
    shared = np.square(loadings).sum(axis=0)
    trace = (squares - shared).sum(axis=0)  # 1, unless part of the effect rests on one person alone
    trace_of_square = (squares * (squares - 2 * shared)).sum(axis=0) + np.square(products).sum(axis=(0, 1))
    freedom = np.where(trace > 0.99, trace**2 / np.maximum(trace_of_square, NEGLIGIBLE), 0.0)
    length = (basis[-1] * fit.strata.rows(term.design[:, -1:])).sum(axis=0)
    length = np.where(freedom > 0, length, np.inf)[kinds]

    basis, weights, loadings, products = (item[..., kinds] for item in (basis, weights, loadings, products))
    dropped = basis[-term.dropped :]
    coordinates = np.einsum("irv,rv->iv", dropped, strata.rows(values))
    scores = by_person @ (weights * fit.residuals)
    error = np.sqrt(np.square(scores).sum(axis=0)) * (fit.squares > 0)
    error *= error > NEGLIGIBLE * np.sqrt(fit.squares)

    null = fit.residuals + np.einsum("irv,iv->rv", dropped, coordinates)
    null = _without_leverage(null, basis[: -term.dropped], persons, by_person)
    null /= _or_infinite(scales := np.linalg.norm(by_person @ (weights * null), axis=0))
    projections = np.array([by_person @ (vector * null) for vector in basis])
    brackets = np.einsum("ijv,jpv->ipv", products, projections) - 2 * (by_person @ (weights * null)) * loadings
    left = np.maximum(fit.freedom, 1)
    single: tuple[Array, ...] = (
        scores / _or_infinite(error),
        np.square(null).sum(axis=0).clip(UNEXPLAINED),
        left,
        projections,
        brackets,
    )
    double = coordinates[-1] / length, error / length, freedom[kinds], fit.squares / left / length**2
    return _Sandwich(*double, scales / length, *(cast(Array, item.astype(np.float32)) for item in single))


def _without_leverage(vectors: Array, basis: Array, persons: Indices, by_person: sparse.csr_matrix) -> Array:
    """(I − Hₚₚ)^(−½) times each person's rows of (rows, vertices). The binomial series does all persons at once."""
    if by_person.shape[0] == len(persons):
        left = 1 - np.square(basis).sum(axis=0)
        return vectors / np.sqrt(np.where(left > NEGLIGIBLE, left, np.inf))
    total, power, small = vectors.copy(), vectors, SINGLE_PRECISION * np.abs(vectors).max(axis=0)
    for order in range(1, MOST_POWERS):
        parts = np.array([by_person @ (vector * power) for vector in basis]).reshape(
            -1, *by_person.shape[:1], len(small)
        )
        power = np.einsum("irv,irv->rv", basis, parts[:, persons]) * (1 - 0.5 / order)
        total += power
        if (np.abs(power) <= small).all():
            break
    return total


def _or_infinite(lengths: Values) -> Values:
    return np.where(lengths > 0, lengths, np.inf)


class JointBootstrap:
    """Whether any of several groups differ. `statistic` is the root of F, the mean t² of each group against all.

    For groups of equal size that vary alike, that is close to the F of an analysis of variance.
    """

    def __init__(self, values: Array, terms: Sequence[Term]) -> None:
        self._parts = [WildBootstrap(values, term) for term in terms]
        self.statistic = np.sqrt(np.mean([part.statistic**2 for part in self._parts], axis=0))
        self.is_tested = ~np.isnan(self.statistic)
        self.exchanges = Exchanges.of_any([part.exchanges for part in self._parts])
        self.least_p = self.floor = np.min([part.least_p for part in self._parts], axis=0)

    def t_maps(self, resamples: Resamples) -> Array:
        return np.sqrt(sum(part.t_maps(resamples) ** 2 for part in self._parts) / len(self._parts)) * self.is_tested


class Permutation:
    """Student's t, against the regressor freed of the others and rearranged (Smith's method in Winkler et al. 2014).

    The regressor is split into each person's mean b, which changes places among persons, and a rest w, which keeps or
    changes its sign for all of a person's scans together. Without repeated scans w is zero: a plain permutation.

    `effect`, `se` and `t` are NaN where a vertex is not `is_tested`.
    """

    def __init__(self, values: Array, term: Term) -> None:
        regressor, nuisance, persons, eligible = term.design[:, -1], term.design[:, :-1], term.persons, term.eligible
        strata = term.strata(values)
        adjusted = Adjustment(values, nuisance, strata)
        self._kinds, self.freedom = adjusted.kinds, adjusted.freedom - 1

        typical = np.median(strata.correlation[eligible] if eligible.any() else strata.correlation, keepdims=True)
        complete = replace(strata, observed=np.ones((len(persons), 1), bool), correlation=typical)
        regressor = regressor - nuisance @ _coefficients(complete, regressor, nuisance)
        self._means = np.bincount(persons, regressor) / np.bincount(persons)
        self._least_squares = NEGLIGIBLE * regressor @ regressor

        # The rearranged regressor's rows are b · parts[0] + sign · parts[1], so its sums are matrix products.
        parts = [adjusted.strata.rows(np.ones((len(persons), 1)))]
        if len(self._means) < len(persons):
            parts.append(adjusted.strata.rows((regressor - self._means[persons])[:, None]))
        by_person, length = summing(term.row_persons(strata)), np.sqrt(adjusted.squares)
        unit_residuals = adjusted.residuals / _or_infinite(length)
        self._with_residuals = np.vstack([by_person @ (part[:, self._kinds] * unit_residuals) for part in parts])
        self._with_basis = [np.vstack([by_person @ (part * vector) for part in parts]) for vector in adjusted.basis]
        self._with_itself = np.vstack([by_person @ (first * second) for first in parts for second in parts])
        self._part_count = len(parts)

        scale, rests = np.abs(regressor).max(), np.bincount(persons, np.abs(regressor - self._means[persons]))
        order = np.argsort(self._means)
        classes = np.cumsum(np.diff(self._means[order], prepend=self._means.min()) > NEGLIGIBLE * scale)
        self.exchanges = Exchanges(classes[np.argsort(order)], rests > NEGLIGIBLE * scale)
        self.least_p = self.floor = np.full(values.shape[1], 1 / self.exchanges.total)

        unchanged = Resamples.none(len(self._means))
        correlations, inverse_lengths = self._correlations(unchanged)
        inverse_length = inverse_lengths[0, self._kinds]
        self.is_tested = eligible & (self.freedom >= LEAST_FREEDOM) & (length > 0) & (inverse_length > 0)
        self._scale = np.where(self.is_tested, np.sqrt(np.maximum(self.freedom, 0)), 0.0)
        reach = np.where(self.is_tested, length * inverse_length, np.nan)
        self.effect = correlations[0] * reach
        self.se = reach * np.sqrt(np.maximum(1 - correlations[0] ** 2, UNEXPLAINED) / np.maximum(self.freedom, 1))
        self.t = self.statistic = self.effect / self.se

    def t_maps(self, resamples: Resamples) -> Array:
        """(resamples, vertices), with zeros where nothing is tested."""
        t = self._correlations(resamples)[0]
        left = np.square(t)
        np.subtract(1, left, out=left)
        t /= np.sqrt(np.maximum(left, UNEXPLAINED, out=left), out=left)
        t *= self._scale
        return t

    def _correlations(self, resamples: Resamples) -> tuple[Array, Array]:
        """Partial correlations by vertex, and one over the adjusted regressor's length by kind of vertex."""
        factors = [self._means[np.argsort(resamples.ranks)], resamples.signs][: self._part_count]
        linear = np.hstack(factors)
        squares = np.hstack([first * second for first in factors for second in factors]) @ self._with_itself
        for loadings in self._with_basis:
            squares -= np.square(linear @ loadings)
        inverse = 1 / np.sqrt(np.where(squares > self._least_squares, squares, np.inf))
        correlations = linear @ self._with_residuals
        correlations *= inverse if inverse.shape[1] == 1 else inverse[:, self._kinds]
        return correlations, inverse


def _coefficients(strata: Strata, regressor: Values, nuisance: Array) -> Values:
    columns = np.hstack([strata.rows(column[:, None]) for column in nuisance.T])
    columns[:, np.linalg.norm(columns, axis=0) < NEGLIGIBLE * np.linalg.norm(nuisance, axis=0)] = 0
    return np.linalg.lstsq(columns, strata.rows(regressor[:, None])[:, 0], rcond=NEGLIGIBLE)[0]
