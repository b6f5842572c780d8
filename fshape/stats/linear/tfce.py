"""Threshold-free cluster enhancement (Smith and Nichols 2009), weighted by area:

    TFCE(v) = ∫ area(h) h² dh  from 0 to |t(v)|,

where area(h) is that of the connected region around v in which t is beyond h, with the sign of t(v). The exponents are
the usual ones for surfaces. Heights are taken in the same steps for every map.
"""

import numpy as np

from fshape._util.arrays import Array, Cells, Values
from fshape.mesh.topology import components

STEP = 0.1
_EVEN_STEPS = 100
HEIGHTS = np.concatenate([STEP * np.arange(_EVEN_STEPS), STEP * _EVEN_STEPS * 1.05 ** np.arange(156)])


def enhance(maps: Array, edges: Cells, areas: Values) -> Array:
    """The enhanced |t| of (count, vertices) maps.

    All maps form one graph, which is flooded from the top. At each height only the edges that are new there are
    looked at, on the regions found so far; so each edge is handled once.
    """
    count, size = maps.shape
    levels = _levels(np.abs(maps))
    order, vertex_ends = _from_the_top(levels.ravel())
    place = np.empty(count * size, np.int32)  # of each vertex in `order`
    place[order] = np.arange(count * size, dtype=np.int32)
    first, second = (np.take(place.reshape(count, size), ends, axis=1).ravel() for ends in edges.T)
    signed = levels * np.sign(maps).astype(np.int16)
    one_end, other_end = (np.take(signed, ends, axis=1).ravel() for ends in edges.T)
    edge_levels = np.maximum(np.minimum(one_end, other_end), -np.maximum(one_end, other_end)).clip(0)
    edge_order, edge_ends = _from_the_top(edge_levels.astype(np.uint8))
    first, second = first[edge_order], second[edge_order]

    ordered_areas, region = areas[order % size], np.empty(count * size, np.int64)
    region_areas: Array = np.empty(0)
    scores = np.zeros(count * size)
    for level in range(int(levels.max()), 0, -1):
        old, end = vertex_ends[level + 1], vertex_ends[level]
        if end > old:
            region[old:end] = len(region_areas) + np.arange(end - old)
            region_areas = np.concatenate([region_areas, ordered_areas[old:end]])
            new = slice(edge_ends[level + 1], edge_ends[level])
            merged = components(np.column_stack([region[first[new]], region[second[new]]]), len(region_areas))
            region_areas, region[:end] = np.bincount(merged, region_areas), merged[region[:end]]
        scores[:end] += (region_areas * (HEIGHTS[level] ** 3 - HEIGHTS[level - 1] ** 3) / 3)[region[:end]]
    return scores[place].reshape(count, size)


def _levels(heights: Array) -> Array:
    """The index of the highest of HEIGHTS that each value reaches."""
    levels = np.minimum(heights / STEP, _EVEN_STEPS).astype(np.uint8)
    is_high = levels == _EVEN_STEPS
    levels[is_high] = np.searchsorted(HEIGHTS, heights[is_high], side="right") - 1
    return levels


def _from_the_top(levels: Array) -> tuple[Array, Array]:
    """Indices by falling level, and for each level how many reach it."""
    counts = np.bincount(levels, minlength=len(HEIGHTS) + 1)
    return np.argsort(~levels, kind="stable"), np.cumsum(counts[::-1])[::-1]
