"""Compiled twins of the functions on which a large mesh spends its time. Each gives what its NumPy original gives.

Numba checks no index, so cells must name points that exist.
"""

from functools import partial

import numpy as np

from fshape._util.arrays import Array, Cells, Indices, Points, Values
from fshape._util.compiling import compiled, inner


@compiled
def cell_vectors(points: Points, cells: Cells) -> Points:
    vectors = np.empty((len(cells), 3))
    for cell in range(len(cells)):
        vectors[cell, 0], vectors[cell, 1], vectors[cell, 2] = _cell_vector(points, cells, cell)
    return vectors


@compiled
def cell_areas(points: Points, cells: Cells) -> Values:
    areas = np.empty(len(cells))
    for cell in range(len(cells)):
        x, y, z = _cell_vector(points, cells, cell)
        areas[cell] = np.sqrt(x * x + y * y + z * z)
    return areas


@partial(inner, inline="always")
def _cell_vector(points: Points, cells: Cells, cell: int) -> tuple[float, float, float]:
    a, b, c = cells[cell, 0], cells[cell, 1], cells[cell, -1]
    ux, uy, uz = points[b, 0] - points[a, 0], points[b, 1] - points[a, 1], points[b, 2] - points[a, 2]
    vx, vy, vz = points[c, 0] - points[a, 0], points[c, 1] - points[a, 1], points[c, 2] - points[a, 2]
    if cells.shape[1] == 2:
        return ux, uy, uz
    return (uy * vz - uz * vy) / 2, (uz * vx - ux * vz) / 2, (ux * vy - uy * vx) / 2


@compiled
def moments(points: Points, cells: Cells) -> tuple[Values, Array]:
    areas, corners = cell_areas(points, cells), cells.shape[1]
    lumped, total = np.zeros(len(points)), 0.0
    for area in areas:
        total += area * corners
    for cell in range(len(cells)):
        for corner in range(corners):
            lumped[cells[cell, corner]] += areas[cell] / total
    centroid, scatter = np.zeros(3), np.zeros((3, 3))
    for row in range(len(points)):
        for axis in range(3):
            centroid[axis] += lumped[row] * points[row, axis]
    for row in range(len(points)):
        x, y, z = points[row, 0] - centroid[0], points[row, 1] - centroid[1], points[row, 2] - centroid[2]
        _add_outer(scatter, lumped[row], (x, y, z))
    for cell in range(len(cells)):
        x = y = z = 0.0
        for corner in range(corners):
            row = cells[cell, corner]
            x, y, z = (
                x + points[row, 0] - centroid[0],
                y + points[row, 1] - centroid[1],
                z + points[row, 2] - centroid[2],
            )
        _add_outer(scatter, areas[cell] / total, (x, y, z))
    return centroid, scatter / (corners + 1)


@inner
def _add_outer(total: Array, weight: float, vector: tuple[float, float, float]) -> None:
    for row in range(3):
        for column in range(3):
            total[row, column] += weight * (vector[row] * vector[column])


@compiled
def longest_sides(points: Points, cells: Cells) -> Values:
    sides = np.empty(len(cells))
    for cell in range(len(cells)):
        longest = 0.0
        for corner in range(cells.shape[1]):
            a, b = points[cells[cell, corner]], points[cells[cell, corner - 1]]
            longest = max(longest, (a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (a[2] - b[2]) ** 2)
        sides[cell] = np.sqrt(longest)
    return sides


@compiled
def corner_means(values: Array, cells: Cells) -> Array:
    means = np.empty((len(cells), values.shape[1]))
    for cell in range(len(cells)):
        a, b, c = cells[cell, 0], cells[cell, 1], cells[cell, -1]
        for column in range(values.shape[1]):
            total = values[a, column] + values[b, column]
            means[cell, column] = total / 2 if cells.shape[1] == 2 else (total + values[c, column]) / 3
    return means


@compiled
def corner_sums(cells: Cells, values: Array, count: int) -> Array:
    sums = np.zeros((count, values.shape[1]))
    for column in range(values.shape[1]):
        for corner in range(cells.shape[1]):
            for cell in range(len(cells)):
                sums[cells[cell, corner], column] += values[cell, column]
    return sums


@compiled
def edges(cells: Cells) -> tuple[Cells, Cells, Indices]:
    """Sorts the sides by their lower end by counting, and the few at each vertex by insertion."""
    sides = 3 if cells.shape[1] == 3 else 1
    bounds = np.zeros(_largest(cells) + 3, np.int64)
    for cell in range(len(cells)):
        for side in range(sides):
            bounds[min(cells[cell, side - 2], cells[cell, side - 1]) + 2] += 1
    for vertex in range(1, len(bounds)):
        bounds[vertex] += bounds[vertex - 1]
    keys = np.empty(bounds[-1], np.int64)  # the higher end, then the side's number
    for cell in range(len(cells)):
        for side in range(sides):
            a, b = cells[cell, side - 2], cells[cell, side - 1]
            keys[bounds[min(a, b) + 1]] = max(a, b) << 32 | (sides * cell + side)
            bounds[min(a, b) + 1] += 1
    count = 0
    for low in range(len(bounds) - 2):
        _sort(keys, bounds[low], bounds[low + 1])
        for at in range(bounds[low], bounds[low + 1]):
            count += at == bounds[low] or keys[at] >> 32 != keys[at - 1] >> 32
    ends, of_side, uses = np.empty((count, 2), np.int64), np.empty(len(keys), np.int64), np.zeros(count, np.int64)
    edge = -1
    for low in range(len(bounds) - 2):
        for at in range(bounds[low], bounds[low + 1]):
            edge += at == bounds[low] or keys[at] >> 32 != keys[at - 1] >> 32
            ends[edge, 0], ends[edge, 1], of_side[keys[at] & 0xFFFFFFFF] = low, keys[at] >> 32, edge
            uses[edge] += 1
    return ends, of_side.reshape(len(cells), sides), uses


@inner
def _sort(keys: Indices, start: int, stop: int) -> None:
    """Shell's sort, which is plain insertion for a few keys and still quick at the hub of a fan."""
    gap = 1
    while 9 * gap < stop - start:
        gap = 3 * gap + 1
    while gap:
        for at in range(start + gap, stop):
            key, place = keys[at], at
            while place >= start + gap and keys[place - gap] > key:
                keys[place] = keys[place - gap]
                place -= gap
            keys[place] = key
        gap //= 3


@inner
def _largest(cells: Cells) -> int:
    """Numba's own `max` takes a second to compile."""
    largest = 0
    for value in cells.flat:
        largest = max(largest, int(value))
    return largest


@compiled
def facing_corners(facets: Cells) -> tuple[Indices, Indices]:
    flat = facets.ravel()
    first, second = np.full(_largest(facets) + 1, -1), np.full(_largest(facets) + 1, -1)
    for corner in range(len(flat)):
        facet = flat[corner]
        if first[facet] < 0:
            first[facet] = corner
        else:
            second[facet] = corner if second[facet] == -1 else -2
    count = 0
    for facet in range(len(first)):
        if second[facet] >= 0:
            first[count], second[count] = first[facet], second[facet]
            count += 1
    return first[:count], second[:count]


@compiled
def components(groups: Cells, count: int) -> Indices:
    """Each points to a lower member of its part, so one ascending pass numbers them."""
    labels = np.arange(count)
    for row in range(len(groups)):
        for column in range(1, groups.shape[1]):
            a, b = groups[row, 0], groups[row, column]
            while labels[a] != a:
                labels[a] = labels[labels[a]]
                a = labels[a]
            while labels[b] != b:
                labels[b] = labels[labels[b]]
                b = labels[b]
            labels[max(a, b)] = min(a, b)
    parts = 0
    for member in range(count):
        is_root = labels[member] == member
        labels[member] = parts if is_root else labels[labels[member]]
        parts += is_root
    return labels


@compiled
def spread_from(points: Points, first: int, factors: Values, spacing: float, most: int) -> Indices:
    gaps, picks = np.full(len(points), np.inf), np.empty(len(points), np.int64)
    count, pick, widest = 0, first, np.inf
    while count != most and widest > spacing**2:
        picks[count], count, widest = pick, count + 1, 0.0
        x, y, z = points[pick, 0], points[pick, 1], points[pick, 2]
        for row in range(len(points)):
            gap = ((points[row, 0] - x) ** 2 + (points[row, 1] - y) ** 2 + (points[row, 2] - z) ** 2) * factors[
                row
            ] ** 2
            gaps[row] = min(gaps[row], gap)
            if gaps[row] > widest:
                pick, widest = row, gaps[row]
    return picks[:count].copy()
