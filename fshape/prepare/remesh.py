"""Even triangles on the same surface, with the same topology: split, collapse, flip and relax, in rounds."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from fshape._util.arrays import Array, Cells, Points, dot, sum_by, tie_breaker, unit
from fshape._util.compiling import uniform
from fshape.mesh.closest import Locator
from fshape.mesh.geometry import Mesh, cell_areas, cell_means, cell_vectors, edge_for, spread_to_vertices
from fshape.mesh.refine import refined
from fshape.mesh.topology import Edges, adjacency, boundary, edges, facing_corners, without_unused, wound_alike
from fshape.prepare.remesh_loops import collapse, flip

CORNER = np.cos(np.radians(55))  # a boundary that turns by more has a corner there, which stays


def remeshed(points: Points, triangles: Cells, edge: float, rounds: int) -> tuple[Points, Cells]:
    surface, rim = Locator(points, triangles), boundary(triangles)
    outline = Locator(points, rim) if len(rim) else None
    original, cells = points, wound_alike(triangles)
    aim = edge
    for finished in range(rounds):
        if finished:  # the bounds on an edge leave the density to chance, so they follow what came out
            aim *= float(np.clip(edge / edge_for(points, cells, len(points)), 0.9, 1.1))
        points, cells, _ = refined(Mesh(points, cells, np.zeros((len(points), 0))), 1.42 * aim)
        before = np.inf
        while len(points) <= 0.99 * before:
            before = len(points)
            points, cells = _collapsed(points, _flipped(points, cells), 0.75 * aim)
        for _ in range(2):
            cells = _flipped(points, cells)
            points = _relaxed(points, cells)
        on_rim = np.unique(boundary(cells))
        placed = surface.closest(points).interpolate(original)
        if outline is not None:
            placed[on_rim] = outline.closest(points[on_rim]).interpolate(original)
        points = placed
    return points, cells


def smoothed(points: Points, cells: Cells, factors: Iterable[float]) -> Points:
    """Moves each vertex by each factor in turn toward the mean of its neighbours.

    Boundaries look along themselves. Corners and ends stay.
    """
    found, count = edges(cells), len(points)
    to_neighbours = _to_neighbours(found.ends, count)
    if cells.shape[1] == 2:
        step = sparse.diags(1.0 * (np.bincount(cells.ravel()) == 2)) @ to_neighbours
    else:
        on_rim, straightness = _rim(points, found)
        along = sparse.diags(1.0 * on_rim * (straightness > CORNER)) @ _to_neighbours(
            found.ends[found.uses == 1], count
        )
        step = sparse.diags(1.0 - on_rim) @ to_neighbours + along
    for factor in factors:
        points = points + factor * (step @ points)
    return points


def vertex_normals(points: Points, triangles: Cells) -> Points:
    return unit(spread_to_vertices(triangles, cell_vectors(points, triangles), len(points)))


def _to_neighbours(pairs: Cells, count: int) -> sparse.csr_matrix:
    graph = adjacency(pairs, count)
    degrees = np.diff(graph.indptr)
    return sparse.diags(1 / np.maximum(degrees, 1)) @ graph - sparse.diags(1.0 * (degrees > 0))


def _rim(points: Points, found: Edges) -> tuple[Array, Array]:
    """Which vertices lie on a boundary or a junction of sheets, and the cosine of the boundary's turn there."""
    rim, count = found.ends[found.uses == 1], len(points)
    on_rim = np.bincount(found.ends[found.uses != 2].ravel(), minlength=count) > 0
    tangents = unit(points[rim[:, 1]] - points[rim[:, 0]])
    bend = sum_by(rim.T.ravel(), np.concatenate([tangents, -tangents]), count)
    is_simple = np.bincount(rim.ravel(), minlength=count) == 2
    return on_rim, np.where(is_simple, 1 - dot(bend, bend) / 2, np.where(on_rim, -1, 2))


def _collapsed(points: Points, cells: Cells, shortest: float) -> tuple[Points, Cells]:
    found = edges(cells)
    lengths, (on_rim, straightness) = cell_areas(points, found.ends), _rim(points, found)
    short = np.flatnonzero((lengths < shortest) & (found.uses <= 2))
    short = short[np.argsort((lengths * tie_breaker(len(lengths)))[short], kind="stable")]
    ends, uses = found.ends[short], found.uses[short]
    # The end that says more about the outline is kept.
    swap = straightness[ends[:, 1]] < straightness[ends[:, 0]] - 1e-3
    moves = np.where(swap[:, None], ends[:, ::-1], ends)
    allowed = ~on_rim[moves[:, 1]] | (uses == 1)
    kept, lost = moves[allowed].T
    stays = on_rim[kept] & (~on_rim[lost] | (straightness[kept] < CORNER))
    given = points, cells, moves[allowed], uses[allowed], np.where(stays, 0.0, 0.5), 1e-3 * shortest**2
    points, cells, is_left = collapse(*map(uniform, given))
    used, cells = without_unused(cells.compress(is_left, axis=0))
    return points[used], cells


def _flipped(points: Points, cells: Cells) -> Cells:
    return flip(*map(uniform, (points, cells, *facing_corners(edges(cells).of_cell))))


def _relaxed(points: Points, cells: Cells) -> Points:
    """Slides each vertex toward the centre of the area around it, which evens out the sizes."""
    areas, count = cell_areas(points, cells), len(points)
    around = spread_to_vertices(cells, areas[:, None] * cell_means(points, cells), count)
    inner = around / np.maximum(spread_to_vertices(cells, areas, count), 1e-150)[:, None] - points
    normals = vertex_normals(points, cells)
    found = edges(cells)
    on_rim, straightness = _rim(points, found)
    inner -= dot(inner, normals)[:, None] * normals
    start, end = found.ends[found.uses == 1].T
    sides = points[end] - points[start]
    along = sum_by(np.concatenate([start, end]), np.concatenate([sides, -sides]), count) / 4  # halfway to their mean
    return points + np.where(on_rim[:, None], along * (straightness > CORNER)[:, None], inner)
