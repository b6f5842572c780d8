"""Recognises raw marching cubes of a label map, and finds the smooth surface that the same labels could have come from.

Each vertex of such a mesh lies halfway between a voxel inside and a voxel outside. The true surface crosses that line
somewhere, so the vertex may slide along it and nowhere else. Thin parts then cannot shrink away.
"""

from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from fshape._util.arrays import Array, Points, Values, dot, label_rows, unit
from fshape.mesh.geometry import Mesh, cell_vectors
from fshape.mesh.sampling import grid_cells
from fshape.mesh.topology import adjacency, boundary, edges, wound_alike
from fshape.prepare.remesh import vertex_normals

MOST_DIRECTIONS = 100  # of the cells; marching cubes on labels makes a few dozen
FEWEST_VERTICES = 100
HOLD = 0.005  # how firmly a vertex keeps to the middle of its line, against bending
REACH = 0.5  # in voxels


class Stairs(NamedTuple):
    smoothed: Points
    voxel: float  # its longest side


def find_stairs(mesh: Mesh) -> Stairs | None:
    """None if the mesh is no staircase."""
    points, cells, _ = mesh
    if cells.shape[1] == 2 or len(points) < FEWEST_VERTICES or (lattice := _lattice(mesh)) is None:
        return None
    axes, steps = lattice
    halves = np.round((points - points[0]) @ axes.T / steps).astype(np.int64)
    # A vertex is between voxels along one axis, and level with them along the other two.
    parities = ((halves + shift) % 2 for shift in product((0, 1), repeat=3))
    odd = next((item for item in parities if np.mean(item.sum(axis=1) == 1) > 0.99), None)
    if odd is None:
        return None
    graph = adjacency(edges(cells).ends, len(points))
    is_inner = np.bincount(boundary(cells).ravel(), minlength=len(points)) == 0
    bend = sparse.diags(is_inner / np.diff(graph.indptr)) @ graph - sparse.diags(is_inner.astype(float))
    normals = vertex_normals(halves / 2, wound_alike(cells))
    # It is the change of curvature that is penalised. Curvature itself would round every tip off.
    bend = bend @ bend
    across: Any = sum(sparse.diags(normals[:, k]) @ bend @ sparse.diags(odd[:, k].astype(float)) for k in range(3))
    stiffness, push = sparse.csr_matrix(across.T @ across), -across.T @ dot(normals, bend @ (halves / 2))
    slides, hold = np.zeros(len(points)), np.full(len(points), HOLD)
    for _ in range(4):
        slides = cg(stiffness + sparse.diags(hold), push, slides, rtol=1e-4)[0]
        hold *= np.maximum(1, np.abs(slides) / REACH) ** 3
    return Stairs(points + (np.clip(slides, -REACH, REACH)[:, None] * odd * 2 * steps) @ axes, 2 * float(steps.max()))


def _lattice(mesh: Mesh) -> tuple[Array, Values] | None:
    """Three axes as rows, and half a voxel along each, if all vertices lie on such a lattice."""
    normals = unit(cell_vectors(mesh.points, mesh.cells[:: 1 + len(mesh.cells) // 2000]))
    normals *= np.sign(normals @ [0.61803, 0.41421, 0.66819])[:, None]
    labels, firsts = label_rows(grid_cells(normals, 0.01))
    commonest = np.argsort(-np.bincount(labels), kind="stable")[:MOST_DIRECTIONS]
    if np.isin(labels, commonest).mean() < 0.97:
        return None
    sides = mesh.points[mesh.cells[:, 1]] - mesh.points[mesh.cells[:, 0]]
    for first, second in combinations(normals[firsts[commonest[:12]]], 2):
        if abs(first @ second) > 1e-3:
            continue
        axes = np.array([first, second, np.cross(first, second)])
        rises = np.abs(sides @ axes.T)
        steps = rises.max(axis=0) / 2  # no side spans more than one voxel
        if steps.min() > 0 and np.abs(rises / steps - np.round(rises / steps)).max() < 0.02:
            spans = np.ptp(mesh.points @ axes.T, axis=0)
            return axes, spans / np.maximum(np.round(spans / steps), 1)
    return None
