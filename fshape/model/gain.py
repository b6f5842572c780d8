"""Broad differences of signal that say nothing about where the anatomy lies, and so must not steer a match.

None of this is in the paper. The residual ζ of its equation (79) gets a cheap further part,

    Σ g_k b_k(x) (f - floor)  +  g₀,

a gain g_k in each of a few broad regions b_k, and an offset.
"""

import numpy as np
from scipy.spatial.distance import cdist

from fshape._util.arrays import Array, Points, unit
from fshape.mesh.geometry import Mesh, vertex_areas
from fshape.mesh.sampling import farthest_points

REGION_WIDTH = 1.1  # in units of the shape's size
LIKELY_GAIN = 0.45


def regions_at(points: Points, width: float = REGION_WIDTH) -> Array:
    """(points, regions): bumps b_k ∝ exp(-|x - x_k|² / width²) that cover the shape, with Σ b_k² = 1."""
    centres = points[farthest_points(points, 0.85 * width)]
    return unit(np.exp(-cdist(points, centres, "sqeuclidean") / width**2))


def gain_count(regions: Array) -> int:
    """One gain a region and the offset; none without regions."""
    return regions.shape[1] and regions.shape[1] + 1


def gain_basis(regions: Array, lift: Array) -> Array:
    """(points, gains, channels): b_k · lift for each region, where lift = f - floor, and then 1 for the offset."""
    offset = np.ones((len(lift), 1, lift.shape[1]))
    return np.concatenate([regions[:, :, None] * lift[:, None], offset], axis=1)[:, : gain_count(regions)]


def gain_cost(gains: Array) -> tuple[float, Array]:
    """½ Σ g² (1 + (g / likely)⁴), and its gradient: ½ |g|² for likely gains, and far more beyond them.

    A steep gain could otherwise stand in for a shift: tilting a bump moves its peak.
    """
    excess = (gains / LIKELY_GAIN) ** 4
    excess[:, -1:] = 0  # an offset shifts nothing
    return float(np.sum(gains**2 * (1 + excess))) / 2, gains * (1 + 3 * excess)


def signal_floor(mesh: Mesh) -> Array:
    """For each channel, the value that a hundredth of the area lies below: what stands for zero under a gain."""
    areas, floors = vertex_areas(mesh.points, mesh.cells), []
    for values in mesh.signal.T:
        order = np.argsort(values, kind="stable")[: max(1, np.count_nonzero(~np.isnan(values)))]
        below = np.cumsum(areas[order])
        floors.append(np.interp(0.01 * below[-1], below, values[order]))
    return np.array(floors)
