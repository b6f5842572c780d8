"""The passes over a mesh's cells that pool them into Diracs, and back. In float64; vectors are tuples."""

from typing import Any

import numpy as np
from numba import njit

from fshape.arrays import Array

compiled = njit(fastmath=True, nogil=True, cache=True, error_model="numpy")
inlined = njit(fastmath=True, inline="always", error_model="numpy")


@inlined
def _edge(points: Array, start: int, end: int) -> Any:
    return points[end, 0] - points[start, 0], points[end, 1] - points[start, 1], points[end, 2] - points[start, 2]


@inlined
def _half_cross(a: Any, b: Any) -> Any:
    return (a[1] * b[2] - a[2] * b[1]) / 2, (a[2] * b[0] - a[0] * b[2]) / 2, (a[0] * b[1] - a[1] * b[0]) / 2


@inlined
def _cell(cells: Array, cell: int, points: Array, signal: Array) -> Any:
    """Its normal or tangent, scaled to its size; that size; and its centre with its mean signal."""
    a, b, c = cells[cell, 0], cells[cell, 1], cells[cell, -1]
    is_triangle = cells.shape[1] == 3
    vector = _half_cross(_edge(points, a, b), _edge(points, a, c)) if is_triangle else _edge(points, a, b)
    share, third = (1 / 3, 1 / 3) if is_triangle else (0.5, 0.0)
    features = (
        share * (points[a, 0] + points[b, 0]) + third * points[c, 0],
        share * (points[a, 1] + points[b, 1]) + third * points[c, 1],
        share * (points[a, 2] + points[b, 2]) + third * points[c, 2],
        share * (signal[a] + signal[b]) + third * signal[c],
    )
    return vector, np.sqrt(vector[0] ** 2 + vector[1] ** 2 + vector[2] ** 2), features


@compiled
def pool_cells(cells: Array, pools: Array, size: int, points: Array, signal: Array) -> tuple[Array, ...]:
    """Centres, directions, signal and masses."""
    sums = np.zeros((size, 8))
    for cell in range(len(cells)):
        vector, area, features = _cell(cells, cell, points, signal)
        pool = pools[cell]
        for axis in range(3):
            sums[pool, axis] += area * features[axis]
            sums[pool, 4 + axis] += vector[axis]
        sums[pool, 3] += area * features[3]
        sums[pool, 7] += area
    centres, directions, means, masses = np.empty((size, 3)), np.empty((size, 3)), np.empty(size), np.empty(size)
    for pool in range(size):
        weight = max(sums[pool, 7], 1e-150)
        masses[pool] = np.sqrt(sums[pool, 4] ** 2 + sums[pool, 5] ** 2 + sums[pool, 6] ** 2)
        means[pool] = sums[pool, 3] / weight
        for axis in range(3):
            centres[pool, axis] = sums[pool, axis] / weight
            directions[pool, axis] = sums[pool, 4 + axis] / max(masses[pool], 1e-150)
    return centres, directions, means, masses


@compiled
def pool_cells_pullback(
    cells: Array, pools: Array, points: Array, signal: Array, means: Array, d_means: Array, d_summed: Array
) -> tuple[Array, Array]:
    """`means` has each pool's centre and signal; `d_summed` is the gradient in its summed vector."""
    weights = np.full(len(means), 1e-150)
    for cell in range(len(cells)):
        weights[pools[cell]] += _cell(cells, cell, points, signal)[1]
    d_points, d_signal = np.zeros_like(points), np.zeros_like(signal)
    corners = cells.shape[1]
    for cell in range(len(cells)):
        vector, area, features = _cell(cells, cell, points, signal)
        pool = pools[cell]
        d_area = 0.0
        for column in range(4):
            d_area += d_means[pool, column] * (features[column] - means[pool, column])
        stretch = d_area / weights[pool] / area if area > 1e-150 else 0.0
        d_vector = (
            d_summed[pool, 0] + stretch * vector[0],
            d_summed[pool, 1] + stretch * vector[1],
            d_summed[pool, 2] + stretch * vector[2],
        )
        share = area / (weights[pool] * corners)
        for corner in range(corners):
            vertex = cells[cell, corner]
            if corners == 3:
                push = _half_cross(d_vector, _edge(points, cells[cell, corner - 2], cells[cell, corner - 1]))
            else:
                sign = 2.0 * corner - 1
                push = sign * d_vector[0], sign * d_vector[1], sign * d_vector[2]
            for axis in range(3):
                d_points[vertex, axis] += push[axis] + share * d_means[pool, axis]
            d_signal[vertex] += share * d_means[pool, 3]
    return d_points, d_signal
