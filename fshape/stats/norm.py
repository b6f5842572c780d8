"""Prediction intervals at each vertex: where one new subject of the reference group would fall.

    (y - x·β) / (s √(1 + x·(XᵀX)⁻¹x))

follows Student's t, which allows for a mean and a spread that come from few subjects. With several scans a person, β is
by generalised least squares, s² is the sum of both variance components, and the degrees of freedom are Satterthwaite's.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import special

from fshape.arrays import Array, Indices, Values
from fshape.stats.strata import Strata, scan_variance

LEAST_FREEDOM = 2 - 1e-9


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
