"""The exact closest point on a mesh, and the mesh's values there."""

from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from fshape._util.arrays import Array, Cells, Indices, Points, Values, dot, norm, outer
from fshape._util.compiling import has_numba
from fshape.mesh.geometry import cell_means

MOST_CANDIDATES = 2**18  # pairs of a point and a cell that are held at once


class Closest(NamedTuple):
    corners: Cells  # the vertices of the closest cell
    weights: Array  # barycentric coordinates in it
    distances: Values

    def interpolate(self, values: Array) -> Array:
        """NaN where the nearest corner has NaN; other NaN corners are left out."""
        found = values[self.corners]
        known = ~np.isnan(found)
        if known.all():
            return np.einsum("nc,nc...->n...", self.weights, found)
        total, share = (np.einsum("nc,nc...->n...", self.weights, part) for part in (np.where(known, found, 0), known))
        return total / np.where(np.isnan(values[self.nearest_vertex()]), np.nan, share)

    def matrix(self, vertices: int, weights: Array | None = None) -> sparse.csr_matrix:
        """The interpolation as a matrix, or other weights on the same corners."""
        entries = (self.weights if weights is None else weights).ravel()
        starts = np.arange(len(self.corners) + 1) * self.corners.shape[1]
        return sparse.csr_matrix((entries, self.corners.ravel(), starts), shape=(len(self.corners), vertices))

    def nearest_vertex(self) -> Indices:
        return self.corners[np.arange(len(self.corners)), self.weights.argmax(axis=1)]


class Locator:
    def __init__(self, points: Points, cells: Cells) -> None:
        self._tree: Any = (import_module("fshape.mesh.box_tree").BoxTree if has_numba() else CentreTrees)(points, cells)

    def closest(self, queries: Points) -> Closest:
        return Closest(*self._tree.closest(queries))


class CentreTrees:
    """The search on NumPy, among the cells whose centres are nearest."""

    def __init__(self, points: Points, cells: Cells) -> None:
        self._points, self._cells = points, cells
        centres = cell_means(points, cells)
        self._radii = norm(points[cells.T] - centres).max(axis=0)
        # Cells of like size share a tree, so that a few huge ones do not widen every search.
        ratio = np.maximum(self._radii / max(float(np.median(self._radii)), 1e-150), 1)
        sizes = np.floor(np.log2(ratio)).astype(int)
        members = [np.flatnonzero(sizes == size) for size in np.unique(sizes)]
        self._trees = [(group, cKDTree(centres[group], balanced_tree=False)) for group in members]

    def closest(self, queries: Points) -> Closest:
        count, corners = len(queries), self._cells.shape[1]
        best = Closest(np.zeros((count, corners), np.int64), np.zeros((count, corners)), np.full(count, np.inf))
        for group, tree in self._trees:
            pending, seen, wanted = np.arange(count), 0, 7
            while len(pending) and seen < len(group):
                ranks = np.arange(seen, min(wanted, len(group))) + 1
                batches = np.array_split(pending, len(pending) * len(ranks) // MOST_CANDIDATES + 1)
                pending = np.concatenate([self._search(queries, rows, group, tree, ranks, best) for rows in batches])
                seen, wanted = wanted, 3 * wanted
        return best

    def _search(
        self, queries: Points, rows: Indices, group: Indices, tree: cKDTree, ranks: Indices, best: Closest
    ) -> Indices:
        """Tries the cells whose centres are nearest, and returns the rows for which a farther one might still win."""
        to_centre, found = tree.query(queries[rows], ranks)
        cells = group[found]
        at_least = to_centre - self._radii[cells]
        for rank in range(len(ranks)):
            worth = at_least[:, rank] < best.distances[rows]
            if worth.any():
                self._try(queries, rows[worth], self._cells[cells[worth, rank]], best)
        return rows[to_centre[:, -1] - self._radii[group].max() < best.distances[rows]]

    def _try(self, queries: Points, rows: Indices, cells: Cells, best: Closest) -> None:
        offsets = self._points[cells.T] - queries[rows]
        weights, squared = _on_segment(*offsets) if len(offsets) == 2 else _on_triangle(offsets)
        distances = np.sqrt(squared)
        better = distances < best.distances[rows]
        for kept, new in zip(best, (cells, weights, distances), strict=True):
            kept[rows[better]] = new[better]


def _on_segment(a: Points, b: Points) -> tuple[Array, Values]:
    """Weights and squared distance of the point closest to the origin."""
    edge = b - a
    along = np.clip(-dot(a, edge) / np.maximum(dot(edge, edge), 1e-300), 0, 1)
    foot = a + along[:, None] * edge
    return np.column_stack([1 - along, along]), dot(foot, foot)


def _on_triangle(corners: Array) -> tuple[Array, Values]:
    a, u, v = corners[0], corners[1] - corners[0], corners[2] - corners[0]
    uu, uv, vv, au, av = dot(u, u), dot(u, v), dot(v, v), dot(a, u), dot(a, v)
    determinant = uu * vv - uv**2
    has_area = determinant > 1e-12 * uu * vv
    determinant[~has_area] = 1
    s, t = (uv * av - vv * au) / determinant, (uv * au - uu * av) / determinant
    weights = np.column_stack([1 - s - t, s, t])
    foot = a + s[:, None] * u + t[:, None] * v
    squared = np.where(has_area & (s >= 0) & (t >= 0) & (s + t <= 1), dot(foot, foot), np.inf)
    for start, end in ((0, 1), (1, 2), (2, 0)):
        on_edge, to_edge = _on_segment(corners[start], corners[end])
        better = np.flatnonzero(to_edge < squared)
        squared[better], weights[better] = to_edge[better], 0
        weights[better, start], weights[better, end] = on_edge[better].T
    return weights, squared


def between_points(points: Points, queries: Points) -> Closest:
    """For values on points that have no cells: the three nearest, weighted by their inverse distance."""
    distances, nearest = cKDTree(points).query(queries, np.arange(min(3, len(points))) + 1)
    weights = 1 / (distances + 1e-3)
    return Closest(nearest, weights / weights.sum(axis=1)[:, None], distances[:, 0])


def slope_operator(points: Points, spacing: float) -> sparse.csr_matrix:
    """From values on points about that far apart to their gradients: all x parts, then all y, then all z."""
    near = cKDTree(points).query(points, np.arange(min(9, len(points))) + 1)[1]
    offsets = points[near] - points[:, None]
    weights = np.linalg.solve(outer(offsets).sum(axis=1) + 0.1 * spacing**2 * np.eye(3), offsets.swapaxes(1, 2))
    weights[:, :, 0] -= weights.sum(axis=2)  # the nearest point is the point itself
    stencil = Closest(near, weights[:, 0], np.zeros(0))
    return sparse.csr_matrix(sparse.vstack([stencil.matrix(len(points), weights[:, axis]) for axis in range(3)]))
