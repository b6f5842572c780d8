"""Two-sided p values by permutation, corrected over all vertices and all contrasts together."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fshape.arrays import Array, Values
from fshape.progress import Observer, Progress
from fshape.stats.domain import Domain
from fshape.stats.regression import Rearrangements, Regression
from fshape.stats.tfce import enhance

BATCH = 200_000  # values at a time, which stay in the processor's cache
TIE = 1 - 1e-9  # a rearrangement that repeats the observed one must count, whatever the rounding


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
