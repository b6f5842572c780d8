"""Closest points on a mesh that ends where its scan did."""

import numpy as np
from scipy.spatial import cKDTree

from fshape._util.arrays import Array, Cells, Points, dot, norm, unit
from fshape.mesh.closest import Closest, Locator
from fshape.mesh.geometry import Mesh, cell_vectors
from fshape.mesh.rims import scan_edge

OVERHANG = 0.002  # of the shape's size: how far beyond a scan's edge a point still counts as on it
WIDE_GAP = 0.05  # likewise: from this gap on, the closest point alone does not tell an overhang


class Scanned:
    """A mesh of that size, with the edge where its scan ended."""

    def __init__(self, mesh: Mesh, edge: Cells, size: float) -> None:
        self.mesh, self._edge, self._size, self._locator = mesh, edge, size, Locator(mesh.points, mesh.cells)

    @classmethod
    def from_mesh(cls, mesh: Mesh, is_partial: bool, size: float) -> "Scanned":
        return cls(mesh, scan_edge(mesh.points, mesh.cells, is_partial), size)

    def closest(self, queries: Points) -> tuple[Closest, Array]:
        """The closest points, and which queries do not hang over the edge."""
        found = self._locator.closest(queries)
        if len(self._edge) == 0:
            return found, np.ones(len(queries), bool)
        on_edge = dot(found.weights, np.isin(found.corners, self._edge)) > 1 - 1e-9
        gaps = queries - found.interpolate(self.mesh.points)
        overlaps = ~on_edge | (norm(gaps - self.across(found, gaps)) < OVERHANG * self._size)
        # A point far beyond the edge may lie straight over a cell near it that happens to be tilted.
        far = np.flatnonzero(overlaps & (found.distances > WIDE_GAP * self._size))
        if len(far):
            to_edge = cKDTree(self.mesh.points[self._edge.ravel()]).query(queries[far] - gaps[far])[0]
            overlaps[far] = to_edge > found.distances[far] / 2
        return found, overlaps

    def across(self, places: Closest, vectors: Points) -> Points:
        return across_cells(self.mesh.points, places.corners, vectors)


def across_cells(points: Points, cells: Cells, vectors: Points) -> Points:
    """The part of each vector that leaves its triangle or segment."""
    directions = unit(cell_vectors(points, cells))
    along = dot(vectors, directions)[:, None] * directions
    return along if cells.shape[1] == 3 else vectors - along
