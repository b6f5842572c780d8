"""Judges findings on synthetic eyes against what was planted."""

import numpy as np

from fshape.mesh.geometry import vertex_areas
from fshape.synthetic import defect
from Testing.accuracy import CORE

HEALTHY = 0.02  # of the deepest loss


def groups_of(eyes):
    return {name: {"group": "glaucoma" if eye.is_thinned else "normal"} for name, eye in eyes.items()}


def found_and_flagged(p, template, anatomy, kind):
    """The significant shares, by area, of the planted thinning's core and of healthy tissue, where both were tested."""
    areas, depth = vertex_areas(template.points, template.cells) * ~np.isnan(p), defect(anatomy, kind)
    return [np.average(p[part] <= 0.05, weights=areas[part]) for part in (depth >= CORE, depth <= HEALTHY)]
