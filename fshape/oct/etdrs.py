"""The grid of the Early Treatment Diabetic Retinopathy Study: circles of 1, 3 and 6 mm around the fovea."""

import numpy as np
from scipy.spatial import cKDTree

from fshape._util.arrays import Array, Indices, Points, norm
from fshape.errors import InputError
from fshape.mesh.geometry import vertex_areas
from fshape.shape import Fshape

RADII = (0.5, 1.5, 3.0)  # mm
QUADRANTS = ("temporal", "superior", "nasal", "inferior")
NAMES = ["central", *(f"{ring} {side}" for ring in ("inner", "outer") for side in QUADRANTS)]
PIT, RIM = 0.25, 1.0  # mm: the radius of the fovea's floor, and that at which its rim lies
# A share of the rim's thickness. A whole retina is a quarter thinner in its fovea, and the inner layers end there.
LEAST_DEPTH = 0.1


def fields(plane: Array) -> Indices:
    """Each point's index into `NAMES`, or -1, from its place toward temporal and superior of the fovea."""
    ring = np.searchsorted(RADII, norm(plane))
    quadrant = np.round(np.arctan2(plane[:, 1], plane[:, 0]) / (np.pi / 2)).astype(int) % 4
    return np.select([ring == 0, ring < len(RADII)], [0, 4 * ring - 3 + quadrant], -1)


def fovea(template: Fshape, axes: Array) -> Points:
    """The place whose thickness is the least share of that of a ring around it, and below it in every direction."""
    remedy = "Give it with --centre, as the report's picture or Slicer's Data Probe (in LPS) shows it."
    if template.signal is None or template.kind != "surface":
        raise InputError(f"Without a map of thickness, the fovea cannot be found. {remedy}")
    values = template.signal.reshape(len(template.points), -1)[:, 0]
    areas = vertex_areas(template.points, template.cells)
    is_known = np.isfinite(values) & (areas > 0)
    points, values, areas = template.points[is_known], values[is_known], areas[is_known]
    tree = cKDTree(plane := points @ axes.T)
    levels = np.array([np.average(values[near], weights=areas[near]) for near in tree.query_ball_point(plane, PIT)])
    ring = RIM * np.exp(2j * np.pi * np.arange(12) / 12)
    gaps, rows = tree.query(plane[:, None] + np.column_stack([ring.real, ring.imag]))
    rims = levels[rows].mean(axis=1)
    is_pit = (gaps < PIT).all(axis=1) & (levels[rows].min(axis=1) > levels) & (rims > 0)
    depths = np.divide(rims - levels, rims, out=np.zeros(len(rims)), where=is_pit)
    if depths[best := int(depths.argmax())] <= LEAST_DEPTH:
        raise InputError(f"The template's thickness has no pit that could be the fovea. {remedy}")
    near = tree.query_ball_point(plane[best], 2 * PIT)
    weights = areas[near] * np.maximum(0, (3 * levels[best] + rims[best]) / 4 - levels[near])
    return np.asarray(np.average(points[near], axis=0, weights=weights))
