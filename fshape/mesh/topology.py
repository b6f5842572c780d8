"""Edges, neighbours, boundaries, pieces and winding."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fshape._util.arrays import Cells, Indices
from fshape.mesh.geometry import twinned


class Edges(NamedTuple):
    ends: Cells  # (e, 2), the lower vertex first
    of_cell: Cells  # (m, 3): the edge opposite each corner; (m, 1) for segments
    uses: Indices  # how many cells have each edge


class Topology(NamedTuple):
    pieces: int
    boundaries: int  # loops of a surface, ends of a curve
    euler: int


def edges(cells: Cells) -> Edges:
    return Edges(*_edges(cells))


@twinned
def _edges(cells: Cells) -> tuple[Cells, Cells, Indices]:
    starts, ends = _sides(cells)
    count = int(cells.max()) + 1
    keys, of_cell, uses = np.unique(
        (np.minimum(starts, ends) * count + np.maximum(starts, ends)).ravel(), return_inverse=True, return_counts=True
    )
    return np.column_stack(np.divmod(keys, count)), of_cell.reshape(starts.shape), uses


@twinned
def facing_corners(facets: Cells) -> tuple[Indices, Indices]:
    """Pairs of flat indices into `facets` that hold the same facet, for facets that exactly two cells share."""
    flat = facets.ravel()
    order = np.argsort(flat, kind="stable")
    uses = np.bincount(flat)
    first = (np.cumsum(uses) - uses)[uses == 2]
    return order[first], order[first + 1]


def neighbours(cells: Cells, found: Edges | None = None) -> Cells:
    """Pairs of triangles that meet along an edge, or of segments that meet at a vertex."""
    facets = cells if cells.shape[1] == 2 else (found or edges(cells)).of_cell
    return np.column_stack(facing_corners(facets)) // cells.shape[1]


@twinned
def components(groups: Cells, count: int) -> Indices:
    """Labels of the connected parts of a graph, in which the members of each row are joined."""
    starts, ends = np.repeat(groups[:, 0], groups.shape[1] - 1), groups[:, 1:].ravel()
    graph = sparse.coo_matrix((np.ones(len(ends), bool), (starts, ends)), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(np.int64)


def adjacency(pairs: Cells, count: int) -> sparse.csr_matrix:
    both = np.concatenate([pairs, pairs[:, ::-1]])
    return sparse.csr_matrix((np.ones(len(both)), (both[:, 0], both[:, 1])), shape=(count, count))


def pieces(cells: Cells) -> Indices:
    """For each cell, the label of the connected piece that it belongs to."""
    return without_unused(components(cells, int(cells.max()) + 1)[cells[:, 0]])[1]


def boundary(triangles: Cells) -> Cells:
    """The edges that only one triangle has."""
    found = edges(triangles)
    return found.ends[found.uses == 1]


def topology(cells: Cells, found: Edges | None = None) -> Topology:
    degrees, count = np.bincount(cells.ravel()), int(pieces(cells).max()) + 1
    vertices = int(np.count_nonzero(degrees))
    if cells.shape[1] == 2:
        return Topology(count, int((degrees == 1).sum()), vertices - len(cells))
    found = found or edges(cells)
    rim = found.ends[found.uses == 1]
    return Topology(count, int(pieces(rim).max()) + 1 if len(rim) else 0, vertices - len(found.ends) + len(cells))


def wound_alike(cells: Cells) -> Cells:
    """The same cells, each wound as most of its piece is."""
    own, flipped = _sides_of_pieces(cells)
    counts = np.bincount(own, minlength=2 * len(cells)) + np.linspace(0, 0.5, 2 * len(cells))
    return np.where((counts[flipped] > counts[own])[:, None], cells[:, ::-1], cells)


def is_orientable(cells: Cells) -> bool:
    own, flipped = _sides_of_pieces(cells)
    return bool((own != flipped).all())


def _sides_of_pieces(cells: Cells) -> tuple[Indices, Indices]:
    """For each cell as it is, and flipped: the side of a piece that it then faces."""
    count, corners = cells.shape
    first, second = facing_corners(cells if corners == 2 else edges(cells).of_cell)
    starts = np.arange(2 * count) % 2 if corners == 2 else _sides(cells)[0].ravel()
    clash = starts[first] == starts[second]
    kept = np.column_stack([first // corners, second // corners + count * clash])
    labels = components(np.concatenate([kept, (kept + count) % (2 * count)]), 2 * count)
    return labels[:count], labels[count:]


def without_unused(cells: Cells) -> tuple[Indices, Cells]:
    """The vertices in use, and the cells renumbered to them."""
    used = np.bincount(cells.ravel()) > 0
    return np.flatnonzero(used), (np.cumsum(used) - 1)[cells]


def _sides(cells: Cells) -> tuple[Cells, Cells]:
    if cells.shape[1] == 2:
        return cells[:, :1], cells[:, 1:]
    return cells[:, [1, 2, 0]], cells[:, [2, 0, 1]]
