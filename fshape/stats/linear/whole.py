"""One test of many numbers together, such as all coordinates of a shape.

The statistic is Σ effect² / Σ se², summed over the numbers: Goodall's F with the sandwich variance in place of the
pooled one. It does not depend on the axes of the coordinates. Its resamples are those of `WildBootstrap`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fshape._util.arrays import Array
from fshape.progress import ignore
from fshape.stats.data.design import Model
from fshape.stats.data.sample import Sample
from fshape.stats.linear.contrast import Inference
from fshape.stats.linear.correction import p_values
from fshape.stats.linear.regression import SINGLE_PRECISION, Term, WildBootstrap
from fshape.stats.linear.resamples import Exchanges, Resamples
from fshape.stats.linear.terms import Design


class WholeTest(NamedTuple):
    """`effect` is the length of the difference or the slope; with several groups, of each from the mean of all."""

    direction: str
    effect: float
    F: float
    p: float


def whole_test(sample: Sample, model: Model, inference: Inference) -> WholeTest | None:
    """None where nothing can be tested."""
    design = Design(sample, model)
    first, *others = design.families()[0]
    test = _SummedBootstrap(sample.values, design.joint_terms() if others else [first.term])
    if not test.is_tested.any():
        return None
    p = p_values([test], None, inference.permutations, inference.seed, ignore).p[0].p_fwer[0]
    return WholeTest(
        "any difference" if others else first.direction, test.effect, float(test.statistic[0] ** 2), float(p)
    )


class _SummedBootstrap:
    """Both sums are quadratic forms in the persons' signs, so a resample costs the same for any number of points."""

    def __init__(self, values: Array, terms: Sequence[Term]) -> None:
        fits = [WildBootstrap(values, term) for term in terms]
        self._squares, self._variances, self._constant = map(
            sum, zip(*(fit.summed_forms() for fit in fits), strict=True)
        )
        squares, variance = (sum(np.nansum(getattr(fit, name) ** 2) for fit in fits) for name in ("effect", "se"))
        self.is_tested, self.effect = np.array([variance > 0]), float(np.sqrt(squares / len(fits)))
        self.statistic = np.sqrt([squares / (variance or np.nan)])
        self.exchanges = Exchanges.of_any([fit.exchanges for fit in fits])
        self.least_p = self.floor = np.array([min(fit.least_p.min() for fit in fits)])

    def t_maps(self, resamples: Resamples) -> Array:
        squares, variances = (
            np.sum((resamples.signs @ form) * resamples.signs, axis=1) for form in (self._squares, self._variances)
        )
        return np.sqrt(np.abs(squares) / np.maximum(self._constant + variances, SINGLE_PRECISION * self._constant))[
            :, None
        ]
