"""Coarser triangles in the same place, with no regard for topology."""

import numpy as np
from scipy.spatial import cKDTree

from fshape._util.arrays import label_rows, sum_by
from fshape.mesh.geometry import Mesh, cell_areas, longest_sides
from fshape.mesh.sampling import farthest_points, grid_cells
from fshape.mesh.topology import without_unused

COLLAPSED = 0.05  # of a usual cell's height


def welded(mesh: Mesh, size: float) -> Mesh:
    """Joins the vertices that lie nearest to each of some evenly spread ones, at their mean."""
    points, cells, _ = mesh
    seeds = points[label_rows(grid_cells(points, size / 3))[1]]
    labels = cKDTree(seeds[farthest_points(seeds, 0.8 * size)]).query(points)[1]
    centres = sum_by(labels, points, labels.max() + 1) / np.bincount(labels)[:, None]
    cells = np.sort(labels[cells], axis=1)
    cells = cells[(cells[:, :2] != cells[:, 1:]).all(axis=1)]
    used, cells = without_unused(cells[label_rows(cells)[1]])
    return Mesh(centres[used], cells, np.zeros(0))


def without_collapsed(mesh: Mesh) -> Mesh:
    """A slope across a triangle of almost no height is all rounding error, and would stall a fit."""
    heights = cell_areas(mesh.points, mesh.cells) / np.maximum(longest_sides(mesh.points, mesh.cells), 1e-300)
    used, cells = without_unused(mesh.cells[heights > COLLAPSED * np.percentile(heights, 75)])
    return Mesh(mesh.points[used], cells, np.zeros(0))
