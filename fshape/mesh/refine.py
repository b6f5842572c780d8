"""Splits long edges without changing the shape. The old vertices keep their numbers."""

import numpy as np

from fshape._util.arrays import Array, Cells, norm, tie_breaker
from fshape.mesh.geometry import Mesh, longest_sides
from fshape.mesh.topology import edges


def refined(mesh: Mesh, longest: float) -> Mesh:
    if longest_sides(mesh.points, mesh.cells).max() <= longest:
        return mesh
    vertices, cells = np.column_stack([mesh.points, mesh.signal]), mesh.cells
    while longest_sides(vertices[:, :3], cells).max() > longest:
        ends, of_cell, _ = edges(cells)
        lengths = norm(vertices[ends[:, 0], :3] - vertices[ends[:, 1], :3])
        is_long = lengths > longest
        middles = np.where(is_long, len(vertices) + np.cumsum(is_long) - 1, -1)
        vertices = np.concatenate([vertices, vertices[ends[is_long].T].mean(axis=0)])
        if cells.shape[1] == 2:
            cells = _split_segments(cells, middles[of_cell[:, 0]])
        else:
            cells = _split_triangles(cells, middles[of_cell], (lengths * tie_breaker(len(ends)) * is_long)[of_cell])
    return Mesh(np.ascontiguousarray(vertices[:, :3]), cells, vertices[:, 3:].copy())


def _split_segments(cells: Cells, middles: Array) -> Cells:
    split = middles >= 0
    halves = [np.column_stack([cells[split, 0], middles[split]]), np.column_stack([middles[split], cells[split, 1]])]
    return np.concatenate([cells[~split], *halves])


def _split_triangles(cells: Cells, middles: Cells, lengths: Array) -> Cells:
    """Bisects each triangle across its longest marked edge, then each half across the marked edge that it keeps."""
    rows, turn = np.arange(len(cells))[:, None], (lengths.argmax(axis=1)[:, None] + np.arange(3)) % 3
    split = (middles >= 0).any(axis=1)
    (a, b, c), (middle, on_ca, on_ab) = cells[rows, turn][split].T, middles[rows, turn][split].T
    parts = [cells[~split]]
    for start, end, between in ((a, b, on_ab), (c, a, on_ca)):
        again = between >= 0
        parts.append(np.column_stack([middle, start, end])[~again])
        parts.append(np.column_stack([middle, start, between])[again])
        parts.append(np.column_stack([middle, between, end])[again])
    return np.concatenate(parts)
