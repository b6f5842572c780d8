"""Areas, normals and moments."""

from typing import NamedTuple

import numpy as np

from fshape.arrays import Array, Cells, Points, Values, norm, sum_by


class Mesh(NamedTuple):
    """A shape inside a fit: cleaned, in the fit's units, and with zeros if it has no signal."""

    points: Points
    cells: Cells
    signal: Values


def cell_vectors(points: Points, cells: Cells) -> Points:
    """Each triangle's normal or each segment's tangent, as long as the cell is large."""
    first = points[cells[:, 1]] - points[cells[:, 0]]
    if cells.shape[1] == 2:
        return first
    return np.cross(first, points[cells[:, 2]] - points[cells[:, 0]]) / 2


def cell_vectors_pullback(points: Points, cells: Cells, d_vectors: Points) -> Points:
    if cells.shape[1] == 2:
        pushes = [-d_vectors, d_vectors]
    else:
        pushes = [np.cross(d_vectors, points[cells[:, k - 1]] - points[cells[:, k - 2]]) / 2 for k in range(3)]
    return sum_by(cells.T.ravel(), np.concatenate(pushes), len(points))


def cell_areas(points: Points, cells: Cells) -> Values:
    return norm(cell_vectors(points, cells))


def cell_means(values: Array, cells: Cells) -> Array:
    return values[cells.T].mean(axis=0)


def spread_to_vertices(cells: Cells, values: Array, count: int) -> Array:
    """Shares each cell's value equally among its corners: the transpose of `cell_means`."""
    corners = cells.shape[1]
    return sum_by(cells.T.ravel(), np.concatenate([values / corners] * corners), count)


def vertex_areas(points: Points, cells: Cells) -> Values:
    """The lumped mass matrix."""
    return spread_to_vertices(cells, cell_areas(points, cells), len(points))


def moments(points: Points, cells: Cells) -> tuple[Values, Array]:
    """The exact centroid and covariance of the surface or curve, whatever its meshing."""
    areas, centres, corners = cell_areas(points, cells), cell_means(points, cells), cells.shape[1]
    weights = areas / areas.sum()
    centroid = weights @ centres
    between, at_vertices = centres - centroid, points - centroid
    lumped = spread_to_vertices(cells, weights, len(points))
    scatter = corners * (between.T * weights) @ between + (at_vertices.T * lumped) @ at_vertices
    return centroid, scatter / (corners + 1)


def radius(points: Points, cells: Cells) -> float:
    """The root mean square distance from the centroid."""
    return float(np.sqrt(np.trace(moments(points, cells)[1])))


def typical_edge(points: Points, cells: Cells) -> float:
    """The edge of equal, regular cells that are as many and cover as much."""
    area = float(cell_areas(points, cells).mean())
    return area if cells.shape[1] == 2 else float(np.sqrt(area * 4 / np.sqrt(3)))
