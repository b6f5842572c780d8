"""Least squares at every vertex, for scans that may be missing there and may come several to a person.

Scans of one person share a random offset, which makes them correlated by ρ. Their values then split into two
independent strata: the person's mean, with variance ρ + (1 - ρ)/k for k scans, and the deviations from it, with
variance 1 - ρ. Scaled by those, ordinary least squares on the strata is generalised least squares on the scans.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fshape._util.arrays import Array, Indices, Values

NEGLIGIBLE = 1e-9  # of a vector's length: what is left after a projection is rounding error
CORRELATION_STEP = 0.01  # vertices that agree this closely share their computation


@dataclass(frozen=True)
class Strata:
    persons: Indices  # of each scan
    observed: Array  # (scans, vertices)
    correlation: Values  # (vertices,)
    between: bool = True  # whether the persons' means are used
    within: bool = False  # whether the deviations from them are

    @cached_property
    def _sum_by_person(self) -> sparse.csr_matrix:
        return summing(self.persons)

    @cached_property
    def counts(self) -> Array:
        """(persons, vertices): how many scans each person has there."""
        return self._sum_by_person @ self.observed.astype(float)

    @property
    def row_persons(self) -> Indices:
        """The person behind each of the `rows`."""
        return np.concatenate([np.arange(len(self.counts))] * self.between + [self.persons] * self.within)

    @property
    def dimension(self) -> Array:
        """How many independent values the rows hold at each vertex."""
        present = np.count_nonzero(self.counts, axis=0)
        return self.between * present + self.within * (self.observed.sum(axis=0) - present)

    def rows(self, values: Array) -> Array:
        """Values by scan, (scans, 1 or vertices), as rows of equal variance. What is missing gives zeros."""
        known, scans = np.where(self.observed, values, 0.0), np.maximum(self.counts, 1)
        means, parts = self._sum_by_person @ known / scans, []
        if self.between:
            parts.append(means / np.sqrt(self.correlation + (1 - self.correlation) / scans))
        if self.within:
            deviations = np.where(self.observed, known - means[self.persons], 0.0)
            parts.append(deviations / np.sqrt(np.maximum(1 - self.correlation, CORRELATION_STEP)))
        return np.concatenate(parts)

    def distinct(self) -> tuple["Strata", Indices]:
        """One vertex for each kind that there is, and every vertex's kind."""
        steps = np.round(self.correlation / CORRELATION_STEP).astype(np.uint8)
        keys = np.ascontiguousarray(np.vstack([np.packbits(self.observed, axis=0), steps]).T)
        _, firsts, kinds = np.unique(keys.view(f"V{keys.shape[1]}").ravel(), return_index=True, return_inverse=True)
        return Strata(
            self.persons, self.observed[:, firsts], self.correlation[firsts], self.between, self.within
        ), kinds


class Adjustment:
    """What is left of the values at each vertex once the nuisance regressors have explained what they can."""

    def __init__(self, values: Array, nuisance: Array, strata: Strata) -> None:
        self.strata, self.kinds = strata.distinct()
        self.basis: list[Array] = []  # orthonormal for each kind of vertex; zero where a regressor adds nothing
        for regressor in nuisance.T:
            vector = self.strata.rows(regressor[:, None])
            for earlier in 2 * self.basis:  # twice, since one pass loses orthogonality
                vector -= earlier * _inner(earlier, vector)
            length = np.sqrt(_inner(vector, vector))
            self.basis.append(vector / np.where(length > NEGLIGIBLE * np.linalg.norm(regressor), length, np.inf))
        self.residuals = strata.rows(values)
        for vector in self.basis:
            spread_out = vector[:, self.kinds]
            self.residuals -= spread_out * _inner(spread_out, self.residuals)
        squares = _inner(self.residuals, self.residuals)
        self.squares = np.where(squares > NEGLIGIBLE**2 * np.nansum(values**2, axis=0), squares, 0.0)
        self.freedom = strata.dimension - np.sum([vector.any(axis=0) for vector in self.basis], axis=0)[self.kinds]


class Variance(NamedTuple):
    """Of one scan about the model, at each vertex."""

    total: Values
    freedom: Values  # Satterthwaite's, which for independent subjects is exact
    correlation: Values  # ρ; 1 where the data cannot tell


def scan_variance(values: Array, nuisance: Array, persons: Indices) -> Variance:
    """From the mean squares between and within persons."""
    observed, ones = ~np.isnan(values), np.ones(values.shape[1])
    means, deviations = Strata(persons, observed, ones), Strata(persons, observed, 0 * ones, False, True)
    between, within = (Adjustment(values, nuisance, strata) for strata in (means, deviations))
    of_means, of_scans = (item.squares / np.maximum(item.freedom, 1) for item in (between, within))
    share = ((means.counts > 0) / np.maximum(means.counts, 1)).sum(axis=0) / np.maximum(means.dimension, 1)
    averaged_out = (1 - share) * of_scans
    total, of_persons = of_means + averaged_out, np.maximum(of_means - share * of_scans, 0)
    is_known = (between.freedom > 0) & (of_scans > 0)
    correlation = np.divide(of_persons, of_persons + of_scans, out=ones.copy(), where=is_known)
    part = np.divide(averaged_out, total, out=0 * ones, where=total > 0)
    freedom = 1 / ((1 - part) ** 2 / np.maximum(between.freedom, 1) + part**2 / np.maximum(within.freedom, 1))
    rounded = np.round(correlation / CORRELATION_STEP) * CORRELATION_STEP
    return Variance(total, np.where(between.freedom > 0, freedom, 0.0), rounded)


def summing(groups: Indices) -> sparse.csr_matrix:
    """The matrix that adds up the rows of each group."""
    return sparse.csr_matrix((np.ones(len(groups)), (groups, np.arange(len(groups)))))


def _inner(first: Array, second: Array) -> Values:
    return np.einsum("rv,rv->v", first, second)
