"""Even triangles on the same surface, with the same topology: split, collapse, flip and relax, in rounds."""

import itertools

import numpy as np
from scipy import sparse

from fshape._util.arrays import Array, Cells, Indices, Points, dot, norm, sum_by, tie_breaker, unit
from fshape.mesh.closest import Locator
from fshape.mesh.geometry import Mesh, cell_areas, cell_means, cell_vectors, edge_for, spread_to_vertices
from fshape.mesh.refine import refined
from fshape.mesh.topology import Edges, adjacency, boundary, edges, facing_corners, without_unused, wound_alike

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
        for turn in itertools.count():
            before, is_dense = len(points), edge_for(points, cells, len(points)) < aim / 2
            points, cells = _collapsed(points, cells if is_dense and turn % 3 else _flipped(points, cells), 0.75 * aim)
            if len(points) > 0.99 * before:
                break
        for _ in range(2):
            cells = _flipped(points, cells)
            points = _relaxed(points, cells)
        on_rim = np.unique(boundary(cells))
        placed = surface.closest(points).interpolate(original)
        if outline is not None:
            placed[on_rim] = outline.closest(points[on_rim]).interpolate(original)
        points = placed
    return points, cells


def smoothing_steps(points: Points, cells: Cells) -> Points:
    """From each vertex to the mean of its neighbours. Boundaries look along themselves; corners and ends stay."""
    found = edges(cells)
    if cells.shape[1] == 2:
        return _to_neighbours(points, found.ends) * (np.bincount(cells.ravel()) == 2)[:, None]
    on_rim, straightness = _rim(points, found)
    along = _to_neighbours(points, found.ends[found.uses == 1]) * (straightness > CORNER)[:, None]
    return np.where(on_rim[:, None], along, _to_neighbours(points, found.ends))


def vertex_normals(points: Points, triangles: Cells) -> Points:
    return unit(spread_to_vertices(triangles, cell_vectors(points, triangles), len(points)))


def _to_neighbours(points: Points, pairs: Cells) -> Points:
    graph = adjacency(pairs, len(points))
    degrees = np.diff(graph.indptr)[:, None]
    return (graph @ points - degrees * points) / np.maximum(degrees, 1)


def _rim(points: Points, found: Edges) -> tuple[Array, Array]:
    """Which vertices lie on a boundary or a junction of sheets, and the cosine of the boundary's turn there."""
    rim, count = found.ends[found.uses == 1], len(points)
    on_rim = np.bincount(found.ends[found.uses != 2].ravel(), minlength=count) > 0
    tangents = unit(points[rim[:, 1]] - points[rim[:, 0]])
    bend = sum_by(rim.T.ravel(), np.concatenate([tangents, -tangents]), count)
    is_simple = np.bincount(rim.ravel(), minlength=count) == 2
    return on_rim, np.where(is_simple, 1 - dot(bend, bend) / 2, np.where(on_rim, -1, 2))


def _apart(held: Cells, near: sparse.csr_matrix) -> Array:
    """Picks candidates at random, so that no vertex that one holds is in the row of `near` of another."""
    count, vertices = near.shape
    ranks, chosen, waiting = np.random.default_rng(count).permutation(count), np.zeros(count, bool), np.arange(count)
    while len(waiting):
        lowest, rows = np.full(vertices, count), near[waiting]
        np.minimum.at(lowest, held[waiting].ravel(), np.repeat(ranks[waiting], held.shape[1]))
        winners = waiting[np.minimum.reduceat(lowest[rows.indices], rows.indptr[:-1]) == ranks[waiting]]
        chosen[winners] = True
        waiting = waiting[rows @ np.bincount(held[winners].ravel(), minlength=vertices) == 0]
    return chosen


def _collapsed(points: Points, cells: Cells, shortest: float) -> tuple[Points, Cells]:
    found = edges(cells)
    lengths = norm(points[found.ends[:, 0]] - points[found.ends[:, 1]])
    graph, (on_rim, straightness) = adjacency(found.ends, len(points)), _rim(points, found)
    short = (lengths < shortest) & (found.uses <= 2)
    ends, uses = found.ends[short], found.uses[short]
    # The end that says more about the outline is kept.
    swap = straightness[ends[:, 1]] < straightness[ends[:, 0]] - 1e-3
    kept, lost = np.where(swap[:, None], ends[:, ::-1], ends).T
    rings, degrees = graph[kept] + graph[lost], np.diff(graph.indptr)
    shared = degrees[kept] + degrees[lost] - np.diff(rings.indptr)
    keeps_topology = (shared == uses) & (~on_rim[lost] | (uses == 1)) & (degrees[kept] + degrees[lost] > 2 * uses + 2)
    kept, lost, rings = kept[keeps_topology], lost[keeps_topology], rings[keeps_topology]
    chosen = _apart(np.column_stack([kept, lost]), rings)
    kept, lost = kept[chosen], lost[chosen]

    def collapse(kept: Indices, lost: Indices) -> tuple[Points, Cells, Array]:
        moved, renumbered = points.copy(), np.arange(len(points))
        stays = on_rim[kept] & (~on_rim[lost] | (straightness[kept] < CORNER))
        moved[kept] = np.where(stays[:, None], points[kept], (points[kept] + points[lost]) / 2)
        renumbered[lost] = kept
        new = renumbered[cells]
        return moved, new, (new != np.roll(new, 1, axis=1)).all(axis=1)

    moved, new, alive = collapse(kept, lost)
    turned = alive & (dot(cell_vectors(points, cells), cell_vectors(moved, new)) < 0)
    harmless = ~np.isin(kept, new[turned & (cell_areas(points, cells) > 1e-3 * shortest**2)])
    moved, new, alive = collapse(kept[harmless], lost[harmless])
    used, new = without_unused(new[alive])
    return moved[used], new


def _flipped(points: Points, cells: Cells) -> Cells:
    """Flips edges whose opposite angles add up to more than a half turn."""
    found = edges(cells)
    first, second = facing_corners(found.of_cell)
    a, b, c = (cells[first // 3, (first + k) % 3] for k in range(3))
    d = cells.ravel()[second]

    at_b, at_c = points.take(b, axis=0), points.take(c, axis=0)
    cosines = sum(dot(unit(at_b - apex), unit(at_c - apex)) for apex in points.take([a, d], axis=0))
    blunt = cosines < -0.03 * tie_breaker(len(a))
    first, second, a, b, c, d = (part[blunt] for part in (first, second, a, b, c, d))
    one, other = np.column_stack([a, b, d]), np.column_stack([a, d, c])
    keys, diagonals = found.ends @ [len(points), 1], np.minimum(a, d) * len(points) + np.maximum(a, d)
    is_new = (keys.take(np.searchsorted(keys, diagonals), mode="clip") != diagonals) & (a != d)
    stays_flat = dot(unit(cell_vectors(points, one)), unit(cell_vectors(points, other))) > 0.3
    wanted = np.flatnonzero(is_new & stays_flat)
    corners = np.column_stack([a, b, c, d])[wanted]
    near = np.ones(corners.size), corners.ravel(), 4 * np.arange(len(wanted) + 1)
    chosen = wanted[_apart(corners, sparse.csr_matrix(near, shape=(len(wanted), len(points))))]
    cells = cells.copy()
    cells[first[chosen] // 3], cells[second[chosen] // 3] = one[chosen], other[chosen]
    return cells


def _relaxed(points: Points, cells: Cells) -> Points:
    """Slides each vertex toward the centre of the area around it, which evens out the sizes."""
    areas, count = cell_areas(points, cells), len(points)
    around = spread_to_vertices(cells, areas[:, None] * cell_means(points, cells), count)
    inner = around / np.maximum(spread_to_vertices(cells, areas, count), 1e-150)[:, None] - points
    normals = vertex_normals(points, cells)
    on_rim = _rim(points, edges(cells))[0]
    inner -= dot(inner, normals)[:, None] * normals
    return points + np.where(on_rim[:, None], smoothing_steps(points, cells) / 2, inner)
