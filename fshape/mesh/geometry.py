"""Areas, normals and moments."""

import math
from typing import NamedTuple

import numpy as np

from fshape._util.arrays import Array, Cells, Points, Values, cross, dot, norm, sum_by, unit
from fshape._util.compiling import twin_in

twinned = twin_in("fshape.mesh.loops")


class Mesh(NamedTuple):
    """A shape inside a fit: cleaned, in the fit's units, and with zeros if it has no signal."""

    points: Points
    cells: Cells
    signal: Array  # (n, channels)


@twinned
def cell_vectors(points: Points, cells: Cells) -> Points:
    """Each triangle's normal or each segment's tangent, as long as the cell is large."""
    first, *others = points.take(cells.T, axis=0)
    return others[0] - first if len(others) == 1 else cross(others[0] - first, others[1] - first) / 2


@twinned
def cell_areas(points: Points, cells: Cells) -> Values:
    return norm(cell_vectors(points, cells))


@twinned
def longest_sides(points: Points, cells: Cells) -> Values:
    corners = points.take(cells.T, axis=0)
    return np.array([norm(corners[k] - corners[k - 1]) for k in range(len(corners))], float).max(axis=0)


def cell_means(values: Array, cells: Cells) -> Array:
    return _corner_means(_as_columns(values), cells).reshape(len(cells), *values.shape[1:])


def spread_to_vertices(cells: Cells, values: Array, count: int) -> Array:
    """Shares each cell's value equally among its corners: the transpose of `cell_means`."""
    return _corner_sums(cells, _as_columns(values), count).reshape(count, *values.shape[1:]) / cells.shape[1]


def vertex_areas(points: Points, cells: Cells) -> Values:
    """The lumped mass matrix."""
    return spread_to_vertices(cells, cell_areas(points, cells), len(points))


def hat_gradients(corners: Array) -> Array:
    """For cells given as (m, corners, 3): the gradient of each corner's linear basis function. Slivers are damped."""
    if corners.shape[1] == 2:
        along = corners[:, 1] - corners[:, 0]
        return np.stack([-along, along], axis=1) / np.maximum(dot(along, along), 1e-300)[:, None, None]
    sides = corners[:, [2, 0, 1]] - corners[:, [1, 2, 0]]
    normals = cross(sides[:, 0], sides[:, 1])
    twice_area = np.maximum(norm(normals), 1e-3 * dot(sides, sides).max(axis=1) + 1e-300)
    return cross(unit(normals)[:, None], sides) / twice_area[:, None, None]


@twinned
def moments(points: Points, cells: Cells) -> tuple[Values, Array]:
    """The exact centroid and covariance of the surface or curve, whatever its meshing."""
    areas, centres, corners = cell_areas(points, cells), cell_means(points, cells), cells.shape[1]
    weights = areas / areas.sum()
    centroid = weights @ centres
    between, at_vertices = centres - centroid, points - centroid
    lumped = spread_to_vertices(cells, weights, len(points))
    scatter = corners * (between.T * weights) @ between + (at_vertices.T * lumped) @ at_vertices
    return centroid, scatter / (corners + 1)


def is_sheet(normals: Points) -> bool:
    """Whether a surface with these cell vectors mostly faces along one axis, unlike the skin of a solid."""
    spread = unit(normals).T @ normals
    return bool(np.linalg.eigvalsh(spread)[-1] > 0.8 * np.trace(spread))


def edge_for(points: Points, cells: Cells, vertices: int) -> float:
    """The edge of an even mesh of this shape with that many vertices."""
    share = float(cell_areas(points, cells).sum()) / vertices
    return share if cells.shape[1] == 2 else float(np.sqrt(2 * share / np.sqrt(3)))


def _as_columns(values: Array) -> Array:
    return np.asarray(values, float).reshape(len(values), math.prod(values.shape[1:]))


@twinned
def _corner_means(values: Array, cells: Cells) -> Array:
    return values.take(cells.T, axis=0).mean(axis=0)


@twinned
def _corner_sums(cells: Cells, values: Array, count: int) -> Array:
    return sum_by(cells.T.ravel(), np.concatenate([values] * cells.shape[1]), count)
