"""The compiled search for closest points: a tree of boxes around the cells, which lie along a Z-order curve."""

from typing import Any, TypeAlias

import numpy as np

from fshape._util.arrays import Array, Cells, Indices, Points, Values
from fshape._util.compiling import compiled, inner, uniform

LEAF = 6  # cells
BITS = 10  # for each axis
DEEPEST = 3 * BITS + 34

Vector: TypeAlias = tuple[float, float, float]


class BoxTree:
    def __init__(self, points: Points, cells: Cells) -> None:
        self._points, self._cells = uniform(points), uniform(cells)
        self._keys = np.sort(_keys(self._points, self._cells))
        self._nodes = _split(self._keys)
        self._boxes = _boxes(self._points, self._cells, self._keys, self._nodes)

    def closest(self, queries: Points) -> tuple[Cells, Array, Values]:
        return _search(self._points, self._cells, self._keys, self._nodes, self._boxes, uniform(queries))


@compiled
def _keys(points: Points, cells: Cells) -> Indices:
    """Each cell's place on the curve, then its number."""
    low, extent = np.empty(3), 1e-300
    for axis in range(3):
        least = most = points[0, axis]
        for row in range(len(points)):
            least, most = min(least, points[row, axis]), max(most, points[row, axis])
        low[axis], extent = least, max(extent, most - least)
    keys, scale = np.arange(len(cells)), (2**BITS - 1) / extent
    for cell in range(len(cells)):
        for axis in range(3):
            middle = (points[cells[cell, 0], axis] + points[cells[cell, 1], axis] + points[cells[cell, -1], axis]) / 3
            bits = int((middle - low[axis]) * scale) & (2**BITS - 1)
            for shift, mask in ((16, 0x030000FF), (8, 0x0300F00F), (4, 0x030C30C3), (2, 0x09249249)):
                bits = (bits | bits << shift) & mask  # leaves two gaps after each bit
            keys[cell] |= bits << (32 + axis)
    return keys


@compiled
def _split(keys: Indices) -> Cells:
    """For each node: its range of keys, and the first of its two children, or 0. It is cut at the first bit to vary."""
    nodes, count, node = np.zeros((2 * len(keys), 3), np.int64), 1, 0
    nodes[0, 1] = len(keys)
    while node < count:
        start, stop = nodes[node, 0], nodes[node, 1]
        if stop - start > LEAF:
            low, high, differing = start, stop - 1, keys[start] ^ keys[stop - 1]
            while high - low > 1:
                middle = (low + high) // 2
                change = keys[start] ^ keys[middle]
                low, high = (low, middle) if change > change ^ differing else (middle, high)
            nodes[node, 2] = count
            nodes[count, 0], nodes[count, 1], nodes[count + 1, 0], nodes[count + 1, 1] = start, high, high, stop
            count += 2
        node += 1
    return nodes[:count].copy()


@compiled
def _boxes(points: Points, cells: Cells, keys: Indices, nodes: Cells) -> Array:
    boxes = np.empty((len(nodes), 6))
    for node in range(len(nodes) - 1, -1, -1):
        child = nodes[node, 2]
        for axis in range(3):
            low, high = np.inf, -np.inf
            if child:
                low = min(boxes[child, axis], boxes[child + 1, axis])
                high = max(boxes[child, 3 + axis], boxes[child + 1, 3 + axis])
            else:
                for at in range(nodes[node, 0], nodes[node, 1]):
                    for corner in range(cells.shape[1]):
                        value = points[cells[keys[at] & 0xFFFFFFFF, corner], axis]
                        low, high = min(low, value), max(high, value)
            boxes[node, axis], boxes[node, 3 + axis] = low, high
    return boxes


@compiled
def _search(
    points: Points, cells: Cells, keys: Indices, nodes: Cells, boxes: Array, queries: Points
) -> tuple[Cells, Array, Values]:
    count, corners = len(queries), cells.shape[1]
    found, weights, distances = np.zeros((count, corners), np.int64), np.zeros((count, corners)), np.empty(count)
    waiting, gaps = np.empty(DEEPEST, np.int64), np.empty(DEEPEST)
    for row in range(count):
        query, best, size = (queries[row, 0], queries[row, 1], queries[row, 2]), np.inf, 1
        waiting[0], gaps[0] = 0, 0.0
        while size:
            size -= 1
            if not gaps[size] < best:
                continue
            node = waiting[size]
            child = nodes[node, 2]
            if child:
                first, second = _to_box(boxes, child, query), _to_box(boxes, child + 1, query)
                waiting[size], waiting[size + 1] = child + (first <= second), child + (first > second)
                gaps[size], gaps[size + 1] = max(first, second), min(first, second)
                size += 2
                continue
            for at in range(nodes[node, 0], nodes[node, 1]):
                cell = keys[at] & 0xFFFFFFFF
                a, b = _offset(points, cells[cell, 0], query), _offset(points, cells[cell, 1], query)
                if corners == 2:
                    squared, along = _on_segment(a, b)
                    shares = (1 - along, along, 0.0)
                else:
                    squared, shares = _on_triangle(a, b, _offset(points, cells[cell, 2], query), best)
                if squared < best:
                    best = squared
                    for corner in range(corners):
                        found[row, corner], weights[row, corner] = cells[cell, corner], shares[corner]
        distances[row] = np.sqrt(best)
    return found, weights, distances


@inner
def _to_box(boxes: Array, node: int, query: Vector) -> float:
    squared = 0.0
    for axis in range(3):
        squared += max(0.0, max(boxes[node, axis] - query[axis], query[axis] - boxes[node, 3 + axis])) ** 2
    return squared


@inner
def _offset(points: Points, row: int, query: Vector) -> Vector:
    return points[row, 0] - query[0], points[row, 1] - query[1], points[row, 2] - query[2]


@inner
def _plus(a: Vector, factor: float, b: Vector) -> Vector:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inner
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inner
def _on_segment(a: Vector, b: Vector) -> tuple[float, float]:
    """The squared distance from the origin, and how far along that is reached."""
    edge = _plus(b, -1.0, a)
    along = min(max(-_dot(a, edge) / max(_dot(edge, edge), 1e-300), 0.0), 1.0)
    foot = _plus(a, along, edge)
    return _dot(foot, foot), along


@inner
def _on_triangle(a: Vector, b: Vector, c: Vector, best: float) -> tuple[float, Any]:
    """The same with weights on the corners, unless its box already lies beyond `best`."""
    least = 0.0
    for axis in range(3):
        least += max(0.0, max(min(a[axis], b[axis], c[axis]), -max(a[axis], b[axis], c[axis]))) ** 2
    if least >= best:
        return np.inf, (0.0, 0.0, 0.0)
    u, v = _plus(b, -1.0, a), _plus(c, -1.0, a)
    uu, uv, vv, au, av = _dot(u, u), _dot(u, v), _dot(v, v), _dot(a, u), _dot(a, v)
    determinant = uu * vv - uv**2
    if determinant > 1e-12 * uu * vv:
        s, t = (uv * av - vv * au) / determinant, (uv * au - uu * av) / determinant
        if min(s, t, 1 - s - t) >= 0:
            foot = _plus(_plus(a, s, u), t, v)
            return _dot(foot, foot), (1 - s - t, s, t)
    (first, s), (second, t), (third, r) = _on_segment(a, b), _on_segment(b, c), _on_segment(c, a)
    if first <= min(second, third):
        return first, (1 - s, s, 0.0)
    return (second, (0.0, 1 - t, t)) if second <= third else (third, (r, 0.0, 1 - r))
