"""Lays two scans of one organ on each other by the parts that have not changed.

The shape alone decides every motion that it can. The signal decides the rest, such as a flat retina's shift in its own
plane. A loss or an outgrowth would drag the pose, and the shift then shows as change in healthy tissue. So each part
counts by how well it and its surroundings agree, for the signal after one gain and offset for the whole scan.
"""

import numpy as np
from scipy import linalg, sparse
from scipy.spatial.transform import Rotation

from fshape._util.arrays import Array, Cells, Points, Values, cross, dot, label_rows, norm, sum_by, unit
from fshape.mesh.closest import Locator, slope_operator
from fshape.mesh.geometry import Mesh, edge_for, is_sheet, vertex_areas
from fshape.mesh.sampling import grid_cells, smoothing_operator
from fshape.mesh.similarity import Similarity
from fshape.mesh.topology import wound_alike
from fshape.prepare.remesh import vertex_normals

PROBE_SPACING, SURROUNDINGS = 0.03, 0.1  # these four in units of the shape's size
LEAST_GAP, FARTHEST = 1e-4, 0.1
LEAST_CONTRAST = 0.01  # in the signal's deviations
QUIET = 0.3  # the share of a scan that is taken to be unchanged, and to show the noise
CHANGED = 1.5  # in that noise; there a part counts half
FEWEST_PROBES, ROUNDS, LEAST_STEP = 100, 30, 1e-4
# The share of a motion's square that must run across the surface for the shape to decide it. Bones have at least 0.07.
# A sheet decides only what leaves its plane, since its relief, such as an optic cup, changes with disease.
ACROSS_A_SOLID, ACROSS_A_SHEET = 0.015, 0.5


def open_motions(places: Points, normals: Points, areas: Values) -> Array:
    """The 6 by 6 projection onto the small rigid motions (turn, shift) that a surface leaves undecided."""
    across, *whole = (_jacobian(places, np.broadcast_to(way, places.shape)) for way in (normals, *np.eye(3)))
    size = sum((part.T * areas) @ part for part in whole)
    shares, motions = linalg.eigh((across.T * areas) @ across, size)
    motions = motions[:, shares < (ACROSS_A_SHEET if is_sheet(areas[:, None] * normals) else ACROSS_A_SOLID)]
    return np.asarray(motions @ motions.T @ size)


def _jacobian(places: Points, directions: Points) -> Array:
    """How far a small turn and shift carry each place along its direction."""
    return np.hstack([cross(places, directions), directions])


def settled_on_unchanged(first: Mesh, later: Mesh, edge: Cells) -> Similarity:
    """The small rigid motion from the first surface to the later one, which ends at `edge`. Both have size 1."""
    boxes, rows = label_rows(grid_cells(first.points, PROBE_SPACING))
    probes, levels = first.points[rows], first.signal[rows]
    areas = sum_by(boxes, vertex_areas(first.points, first.cells), len(rows))
    # Directions come from the neighbours in the first scan, so they share no noise with the differences.
    normals = unit(vertex_normals(first.points, wound_alike(first.cells))[rows])
    slopes = slope_operator(probes, edge_for(first.points, first.cells, len(rows))) @ levels
    undecided, jacobians = open_motions(probes, normals, areas), [_jacobian(probes, normals)]
    if undecided.any():
        jacobians += [_jacobian(probes, slope) @ undecided for slope in slopes.reshape(3, *levels.shape).T]
    near, surface, found = smoothing_operator(probes, SURROUNDINGS), Locator(later.points, later.cells), Similarity()
    shares = np.tile(areas, (len(jacobians), 1))
    for _ in range(ROUNDS):
        there = surface.closest(found(probes))
        is_shared = (dot(there.weights, np.isin(there.corners, edge)) < 0.5) & (there.distances < FARTHEST)
        gaps = dot(found.inverse()(there.interpolate(later.points)) - probes, normals)
        differences = [gaps, *(levels - there.interpolate(later.signal)).T]
        curvature, pull = np.eye(6) / FARTHEST**2, np.zeros(6)
        for part, (jacobian, values) in enumerate(zip(jacobians, differences, strict=False)):
            known = is_shared & ~np.isnan(values + jacobian[:, 0])
            if known.sum() < FEWEST_PROBES:
                continue
            jacobian, values = jacobian[known], values[known]
            if part:
                trend = np.column_stack([np.ones(len(values)), levels[known, part - 1]])
                jacobian, values = (_beyond(trend, item, shares[part, known]) for item in (jacobian, values))
            trust = _precision(values, near[known][:, known], LEAST_CONTRAST if part else LEAST_GAP)
            shares[part, known] = weights = trust * areas[known] / areas.mean()
            curvature += (jacobian.T * weights) @ jacobian
            pull += (jacobian.T * weights) @ values
        step: Array = np.linalg.solve(curvature, pull)
        found = found.after(Similarity(Rotation.from_rotvec(step[:3]).as_matrix(), step[3:]))
        if norm(step) < LEAST_STEP:
            break
    return found if norm(found(probes) - probes).mean() < FARTHEST else Similarity()


def _beyond(trend: Array, values: Array, weights: Values) -> Array:
    """What a weighted fit of the trend leaves."""
    return values - trend @ np.linalg.lstsq((trend.T * weights) @ trend, (trend.T * weights) @ values, rcond=None)[0]


def _precision(values: Values, near: sparse.csr_matrix, least: float) -> Values:
    """1 / noise² where the differences around a place are noise, and far less where they are more."""
    squares = near @ values**2 / (near @ np.ones(len(values))) + least**2
    noise = np.quantile(squares, QUIET)
    return 1 / (noise * (1 + (squares / (CHANGED**2 * noise)) ** 3))
