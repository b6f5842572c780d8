"""Collapses and flips edges one after another. Each pass changes a vertex at most once, so its lists stay true."""

import numpy as np

from fshape._util.arrays import Array, Cells, Indices, Points, Values
from fshape._util.compiling import compiled, inner

Vector = tuple[float, float, float]
LEAST_BLUNTNESS = 0.03
FLAT = 0.3  # the cosine between two triangles that a flip may leave


@compiled
def collapse(
    points: Points, cells: Cells, moves: Cells, uses: Indices, shares: Values, least_area: float
) -> tuple[Points, Cells, Array]:
    """Joins each move's second vertex to its first, which goes that share of the way, unless that would do harm.

    Harm is a change of topology, or turning over a cell larger than `least_area`. Also gives which cells are left.
    """
    points, cells, (bounds, around) = points.copy(), cells.copy(), _cells_around(cells, len(points))
    is_done, is_alive = np.zeros(len(points), np.bool_), np.ones(len(cells), np.bool_)
    seen = np.full(len(points), -1)  # 2 · move beside the kept end, 2 · move + 1 beside the lost one
    for move in range(len(moves)):
        kept, lost, share = moves[move, 0], moves[move, 1], shares[move]
        if is_done[kept] or is_done[lost]:
            continue
        here, way = _at(points, kept), _minus(_at(points, lost), _at(points, kept))
        goal = here[0] + share * way[0], here[1] + share * way[1], here[2] + share * way[2]
        degrees, shared, is_harmless = 0, 0, True
        for side, end in enumerate((kept, lost)):
            for at in range(bounds[end], bounds[end + 1]):
                cell, corner = divmod(around[at], 3)
                if not is_alive[cell]:
                    continue
                b, c = cells[cell, corner - 2], cells[cell, corner - 1]
                for other in (b, c):
                    shared += side == 1 and seen[other] == 2 * move
                    degrees += seen[other] != 2 * move + side
                    seen[other] = 2 * move + side
                if kept + lost - end not in (b, c):
                    old = _normal(_at(points, end), _at(points, b), _at(points, c))
                    new = _normal(goal, _at(points, b), _at(points, c))
                    is_harmless &= _dot(old, new) >= 0 or _dot(old, old) <= 4 * least_area**2
        if is_harmless and shared == uses[move] and degrees > 2 * shared + 2:
            points[kept, 0], points[kept, 1], points[kept, 2] = goal
            is_done[kept] = is_done[lost] = True
            for at in range(bounds[lost], bounds[lost + 1]):
                cell, corner = divmod(around[at], 3)
                is_alive[cell] &= kept not in (cells[cell, corner - 2], cells[cell, corner - 1])
                cells[cell, corner] = kept
    return points, cells, is_alive


@compiled
def flip(points: Points, cells: Cells, first: Indices, second: Indices) -> Cells:
    """Flips the edges between these facing corners where their angles add up to more than a half turn."""
    cells, (bounds, around) = cells.copy(), _cells_around(cells, len(points))
    is_stale, is_flipped = np.zeros(len(points), np.bool_), np.zeros(len(cells), np.bool_)
    for edge in range(len(first)):
        (one, corner), (other, opposite) = divmod(first[edge], 3), divmod(second[edge], 3)
        a, b, c, d = cells[one, corner], cells[one, corner - 2], cells[one, corner - 1], cells[other, opposite]
        if is_flipped[one] or is_flipped[other] or is_stale[a] or a == d:
            continue
        at_a, at_b, at_c, at_d = _at(points, a), _at(points, b), _at(points, c), _at(points, d)
        cosines = _cosine(_minus(at_b, at_a), _minus(at_c, at_a)) + _cosine(_minus(at_b, at_d), _minus(at_c, at_d))
        if cosines >= -LEAST_BLUNTNESS or _cosine(_normal(at_a, at_b, at_d), _normal(at_a, at_d, at_c)) <= FLAT:
            continue
        is_new = True
        for at in range(bounds[a], bounds[a + 1]):
            cell = around[at] // 3
            is_new &= d not in (cells[cell, 0], cells[cell, 1], cells[cell, 2])
        if is_new:
            cells[one, 0], cells[one, 1], cells[one, 2] = a, b, d
            cells[other, 0], cells[other, 1], cells[other, 2] = a, d, c
            is_flipped[one] = is_flipped[other] = is_stale[a] = is_stale[d] = True
    return cells


@inner
def _cells_around(cells: Cells, count: int) -> tuple[Indices, Indices]:
    """The corners at vertex v, as 3 · cell + corner, are around[bounds[v] : bounds[v + 1]]."""
    flat, bounds = cells.ravel(), np.zeros(count + 2, np.int64)
    for corner in range(len(flat)):
        bounds[flat[corner] + 2] += 1
    for vertex in range(1, len(bounds)):
        bounds[vertex] += bounds[vertex - 1]
    around = np.empty(len(flat), np.int64)
    for corner in range(len(flat)):
        around[bounds[flat[corner] + 1]] = corner
        bounds[flat[corner] + 1] += 1
    return bounds, around


@inner
def _at(points: Array, row: int) -> Vector:
    return points[row, 0], points[row, 1], points[row, 2]


@inner
def _minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inner
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inner
def _cosine(a: Vector, b: Vector) -> float:
    return _dot(a, b) / np.sqrt(max(_dot(a, a) * _dot(b, b), 1e-300))


@inner
def _normal(a: Vector, b: Vector, c: Vector) -> Vector:
    """Twice as long as the triangle is large."""
    u, v = _minus(b, a), _minus(c, a)
    return u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]
