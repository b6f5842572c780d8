"""Two-sided p values by permutation, corrected over all vertices and all contrasts together.

The regressor is freed of the nuisance regressors, rearranged, and the whole model is fitted again (the method of Smith
in Winkler et al. 2014). The data stay in place, and so do their gaps and their correlation within persons.

The regressor is split into each person's mean b, which changes places among persons, and a rest w, which keeps or
changes its sign for all of a person's scans together. Without repeated scans w is zero: a plain permutation. Where a
slope is taken within persons, their mean stays in w, since a person's own slope also moves the mean of their scans.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fshape._util.arrays import Array, Indices, Values
from fshape.progress import Observer, Progress
from fshape.stats.data.domain import Domain
from fshape.stats.data.strata import NEGLIGIBLE, Adjustment, Strata, scan_variance, summing
from fshape.stats.linear.tfce import enhance

FEWEST_TO_FLIP = 6  # persons; the signs of fewer cannot give p < 0.05
LEAST_FREEDOM = 2
UNEXPLAINED = 1e-12  # the least share of variance that counts as left, which keeps t finite
BATCH = 200_000  # values at a time, which stay in the processor's cache
TIE = 1 - 1e-9  # a rearrangement that repeats the observed one must count, whatever the rounding


class Rearrangements(NamedTuple):
    ranks: Array  # (count, persons); any subset of the persons is permuted by sorting theirs
    signs: Array  # (count, persons)

    @classmethod
    def none(cls, persons: int) -> "Rearrangements":
        return cls(np.arange(persons)[None], np.ones((1, persons)))

    @classmethod
    def random(cls, count: int, persons: int, rng: np.random.Generator) -> "Rearrangements":
        draws = rng.random((count, 2, persons))  # one call, so the sequence does not depend on the batches
        return cls(draws[:, 0], np.where(draws[:, 1] < 0.5, -1.0, 1.0))


class Regression:
    """`effect` and `t` are NaN at the vertices that are not `is_tested`: not eligible, or with nothing to estimate."""

    def __init__(self, values: Array, regressor: Values, nuisance: Array, persons: Indices, eligible: Array) -> None:
        is_varying = _is_varying(regressor, persons)
        self.between, self.within = _useful_strata(regressor, nuisance, persons, is_varying)
        is_slope = len(np.unique(regressor)) > 2
        self._permuted = np.flatnonzero(~(is_varying & self.within & is_slope))
        has_repeats = persons.max() + 1 < len(persons)
        correlation = scan_variance(values, nuisance, persons).correlation if has_repeats else np.ones(len(eligible))
        strata = Strata(persons, ~np.isnan(values), correlation, self.between, self.within)
        adjusted = Adjustment(values, nuisance, strata)
        self._kinds, self.freedom = adjusted.kinds, adjusted.freedom - 1

        typical = np.median(correlation[eligible] if eligible.any() else correlation, keepdims=True)
        complete = replace(strata, observed=np.ones((len(persons), 1), bool), correlation=typical)
        regressor = regressor - nuisance @ _coefficients(complete, regressor, nuisance)
        means = (np.bincount(persons, regressor) / np.bincount(persons))[self._permuted]
        self._means = np.zeros(len(is_varying))
        # What sets the permuted persons apart from the others would be the same in every permutation, so it goes to w.
        self._means[self._permuted] = means - (means.mean() if 0 < len(means) < len(is_varying) else 0)
        self._least_squares = NEGLIGIBLE * regressor @ regressor

        # The rearranged regressor's rows are b · parts[0] + sign · parts[1], so its sums are matrix products.
        parts = [adjusted.strata.rows(np.ones((len(persons), 1)))]
        if has_repeats:
            parts.append(adjusted.strata.rows((regressor - self._means[persons])[:, None]))
        by_person, length = summing(strata.row_persons), np.sqrt(adjusted.squares)
        unit_residuals = adjusted.residuals / np.where(length > 0, length, np.inf)
        self._with_residuals = np.vstack([by_person @ (part[:, self._kinds] * unit_residuals) for part in parts])
        self._with_basis = [np.vstack([by_person @ (part * vector) for part in parts]) for vector in adjusted.basis]
        self._with_itself = np.vstack([by_person @ (first * second) for first in parts for second in parts])
        self._part_count = len(parts)

        unchanged = Rearrangements.none(len(self._means))
        correlations, inverse_lengths = self._correlations(unchanged)
        inverse_length = inverse_lengths[0, self._kinds]
        self.is_tested = eligible & (self.freedom >= LEAST_FREEDOM) & (length > 0) & (inverse_length > 0)
        self._scale = np.where(self.is_tested, np.sqrt(np.maximum(self.freedom, 0)), 0.0)
        self.effect = np.where(self.is_tested, correlations[0] * length * inverse_length, np.nan)
        self.t = np.where(self.is_tested, self.t_maps(unchanged)[0], np.nan)

    def t_maps(self, rearrangements: Rearrangements) -> Array:
        """(rearrangements, vertices), with zeros where nothing is tested."""
        t = self._correlations(rearrangements)[0]
        left = np.square(t)
        np.subtract(1, left, out=left)
        t /= np.sqrt(np.maximum(left, UNEXPLAINED, out=left), out=left)
        t *= self._scale
        return t

    def _correlations(self, rearrangements: Rearrangements) -> tuple[Array, Array]:
        """Partial correlations by vertex, and one over the adjusted regressor's length by kind of vertex."""
        means = np.zeros(rearrangements.ranks.shape)
        means[:, self._permuted] = self._means[self._permuted][np.argsort(rearrangements.ranks[:, self._permuted])]
        factors = [means, rearrangements.signs][: self._part_count]
        linear = np.hstack(factors)
        squares = np.hstack([first * second for first in factors for second in factors]) @ self._with_itself
        for loadings in self._with_basis:
            squares -= np.square(linear @ loadings)
        inverse = 1 / np.sqrt(np.where(squares > self._least_squares, squares, np.inf))
        correlations = linear @ self._with_residuals
        correlations *= inverse if inverse.shape[1] == 1 else inverse[:, self._kinds]
        return correlations, inverse


def _useful_strata(regressor: Values, nuisance: Array, persons: Indices, is_varying: Array) -> tuple[bool, bool]:
    """Whether to compare between persons, and whether within them."""
    means = Strata(persons, np.ones((len(persons), 1), bool), np.ones(1))
    deviations = replace(means, between=False, within=True)
    between, within = (Adjustment(regressor[:, None], nuisance, item).squares[0] > 0 for item in (means, deviations))
    if not (between and within):
        return bool(not within), bool(within)
    return True, bool(is_varying.sum() >= FEWEST_TO_FLIP or is_varying.mean() > 0.5)


def _is_varying(regressor: Values, persons: Indices) -> Array:
    """For each person, whether their scans differ in it."""
    first_scans = np.unique(persons, return_index=True)[1]
    return np.bincount(persons, regressor != regressor[first_scans][persons]) > 0


def _coefficients(strata: Strata, regressor: Values, nuisance: Array) -> Values:
    columns = np.hstack([strata.rows(column[:, None]) for column in nuisance.T])
    columns[:, np.linalg.norm(columns, axis=0) < NEGLIGIBLE * np.linalg.norm(nuisance, axis=0)] = 0
    return np.linalg.lstsq(columns, strata.rows(regressor[:, None])[:, 0], rcond=NEGLIGIBLE)[0]


class PValues(NamedTuple):
    """Each is (contrasts, vertices), and NaN where nothing was tested."""

    p: Array
    p_fwer: Array
    q_fdr: Array
    p_tfce: Array | None
    smallest: float  # the share of rearrangements that only repeat the observed one


def permutation_p_values(
    regressions: Sequence[Regression], persons: int, domain: Domain | None, count: int, seed: int, progress: Observer
) -> PValues:
    """With a `domain`, clusters are enhanced on it."""
    is_tested = np.array([item.is_tested for item in regressions])
    signed = np.nan_to_num([item.t for item in regressions])
    observed, rng = np.abs(signed), np.random.default_rng(seed)
    reached, largest, largest_enhanced = np.zeros(observed.shape), np.zeros(count), np.zeros(count)
    size = max(8, BATCH // observed.shape[1])
    for start in range(0, count, size):
        progress(Progress(start / count, "Permuting"))
        batch = slice(start, min(start + size, count))
        rearrangements = Rearrangements.random(batch.stop - start, persons, rng)
        for index, regression in enumerate(regressions):
            maps = regression.t_maps(rearrangements)
            if domain is not None:
                peaks = enhance(maps, domain.edges, domain.areas).max(axis=1)
                largest_enhanced[batch] = np.maximum(largest_enhanced[batch], peaks)
            np.abs(maps, out=maps)
            reached[index] += np.count_nonzero(maps >= TIE * observed[index], axis=0)
            largest[batch] = np.maximum(largest[batch], maps.max(axis=1))

    def where_tested(values: Array) -> Array:
        return np.where(is_tested, values, np.nan)

    p, q_fdr, p_tfce = where_tested((1 + reached) / (1 + count)), np.full(observed.shape, np.nan), None
    q_fdr[is_tested] = false_discovery_rates(p[is_tested])
    if domain is not None:
        p_tfce = where_tested(_share_reaching(largest_enhanced, enhance(signed, domain.edges, domain.areas)))
    repeats = np.isclose(largest, observed.max(), rtol=1 - TIE, atol=0).sum()
    return PValues(p, where_tested(_share_reaching(largest, observed)), q_fdr, p_tfce, (1 + repeats) / (1 + count))


def false_discovery_rates(p: Values) -> Values:
    """Benjamini and Hochberg's adjusted p values."""
    from scipy.stats import false_discovery_control

    return false_discovery_control(p)


def _share_reaching(null: Values, observed: Array) -> Array:
    """The observed arrangement counts as one of them, which makes the test valid for any number."""
    return (1 + len(null) - np.searchsorted(np.sort(null), TIE * observed)) / (1 + len(null))
