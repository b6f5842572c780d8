"""A template's signal: the mean of what was measured on the subjects, which no kernel has blurred.

A plain mean would jump wherever one subject's data ends. So its slopes are the mean of the subjects' slopes, and its
level is held to the plain mean only loosely. Where all subjects have data everywhere, that is the plain mean.
"""

from collections.abc import Iterable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from fshape._util.arrays import Array, Values
from fshape.fit.readout.resample import Resampler
from fshape.mesh.geometry import edge_for
from fshape.mesh.topology import edges

BLENDING = 0.15  # of the shape's size: the distance over which a jump is evened out
FAINT = 1e-4  # in subjects; it carries the signal on into places that nobody covers


def mean_signal(maps: Iterable[Array], count: int, has_gaps: bool, resampler: Resampler, size: float) -> Array:
    """Of that many (vertices, channels), which are added as they come."""
    if not has_gaps:
        return sum(maps, np.zeros(1)) / count
    cleaned = resampler.cleaned
    cells, own = cleaned.mesh.cells, cleaned.original
    pairs = edges(cells).ends
    entries = np.tile([1.0, -1.0], len(pairs)), pairs.ravel(), 2 * np.arange(len(pairs) + 1)
    slope = sparse.csr_matrix(entries, shape=(len(pairs), len(own)))
    totals = [np.zeros(1)] * 4
    for values in maps:
        parts = (*_known(values[own]), *_known(slope @ values[own]))
        totals = [total + part for total, part in zip(totals, parts, strict=True)]
    hold = (edge_for(resampler.points[own], cells, len(own)) / (BLENDING * size)) ** 2
    channels = [_seamless(slope, hold, *parts) for parts in zip(*(total.T for total in totals), strict=True)]
    return np.column_stack(channels)[cleaned.stand_in]


def _seamless(
    slope: sparse.csr_matrix, hold: float, levels: Values, seen: Values, slopes: Values, sloped: Values
) -> Values:
    """Minimises Σ |∇f - ∇map|² + hold |f - map|², each term where that map has data, from sums over the maps."""
    if not seen.any():
        return np.full(len(seen), np.nan)
    means = levels[seen > 0] / seen[seen > 0]
    matrix = slope.T @ sparse.diags(sloped + FAINT) @ slope + hold * sparse.diags(seen + FAINT**2)
    solved = spsolve(sparse.csc_matrix(matrix), slope.T @ slopes + hold * (levels + FAINT**2 * means.mean()))
    return np.clip(solved, means.min(), means.max())


def _known(values: Array) -> tuple[Array, Array]:
    """The values with 0 for NaN, and which are known."""
    return np.nan_to_num(values), ~np.isnan(values)
