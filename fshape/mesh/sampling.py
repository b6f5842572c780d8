"""Evenly spread subsets of points, and an order that keeps neighbours together."""

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from fshape._util.arrays import Array, Indices, Points, Values, norm, tie_breaker
from fshape.mesh.geometry import twinned

_GRID_OFFSET = 0.381966  # keeps planes of symmetry, such as z = 0, off the walls of the grid


def farthest_points(points: Points, spacing: float, most: int | None = None) -> Indices:
    """Picks points until none is farther than `spacing` from a pick. Every prefix of the picks is even too."""
    factors = tie_breaker(len(points))
    first = int((norm(points - points.mean(axis=0)) * factors).argmax())
    return _spread_from(points, first, factors, float(spacing), most or len(points))


@twinned
def _spread_from(points: Points, first: int, factors: Values, spacing: float, most: int) -> Indices:
    tree, picks, gaps = cKDTree(points), [first], norm(points - points[first]) * factors
    while len(picks) != most and gaps[pick := int(gaps.argmax())] > spacing:
        picks.append(pick)
        near = np.array(tree.query_ball_point(points[pick], gaps[pick]))
        gaps[near] = np.minimum(gaps[near], norm(points[near] - points[pick]) * factors[near])
    return np.array(picks)


def smoothing_operator(points: Points, width: float) -> sparse.csr_matrix:
    """From values on the points to their Gaussian means around each."""
    tree = cKDTree(points)
    pairs = tree.sparse_distance_matrix(tree, 2 * width, output_type="ndarray")
    kernel = sparse.csr_matrix((np.exp(-((pairs["v"] / width) ** 2)), (pairs["i"], pairs["j"])))
    return sparse.csr_matrix(sparse.diags(1 / (kernel @ np.ones(len(points)))) @ kernel)


def grid_cells(values: Array, size: float) -> Array:
    """Integer coordinates of the box of that size in which each value lies."""
    places = values / size
    places += _GRID_OFFSET
    return np.floor(places, out=places).astype(np.int64)


def spatial_order(points: Points, leaf: int = 16) -> Indices:
    """An order in which each run of `leaf` points is compact, by halving along the longest side."""
    order, size = np.arange(len(points)), leaf
    while 2 * size < len(points):
        size *= 2
    while size >= leaf:
        starts, block = np.arange(0, len(points), 2 * size), np.arange(len(points)) // (2 * size)
        ordered = points[order]
        low = np.minimum.reduceat(ordered, starts)
        sides = np.maximum.reduceat(ordered, starts) - low
        axis = sides.argmax(axis=1)[block]
        within = (ordered[np.arange(len(points)), axis] - low[block, axis]) / (2 * sides[block, axis] + 1e-300)
        order, size = order[np.argsort(block + within, kind="stable")], size // 2
    return order
