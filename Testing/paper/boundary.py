"""The free template's boundary, with and without the smoothed gradient: python -m Testing.paper.boundary"""

import warnings
from dataclasses import replace

import numpy as np

from fshape import Fshape, FshapeWarning, Settings, estimate_atlas
from fshape.mesh.geometry import cell_vectors
from Testing.paper.pictures import IMAGES, draw
from Testing.paper.shapes import gap, square

DEFAULTS = Settings(method="free", align="none", threads=1)
# With so light a data term the subjects' deformations stay at rest, and the template alone moves, as in the paper.
PLAIN = replace(
    DEFAULTS, preset="paper", data_weight=1e-4, geometry_width=0.3, deformation_width=1, time_steps=1, stages=1
)
UNSMOOTHED, SMOOTHED = replace(PLAIN, template_width=0.002), replace(PLAIN, template_width=0.4)


def sheets(side=21):
    """A flat square with an opening, and a rough, bent and narrower one."""
    start = square(2, side, opening=0.6)
    x, y, _ = start.points.T
    height = 0.45 * x**2 - 0.2 + np.random.default_rng(0).normal(0, 0.005, len(x))
    return start, Fshape(np.column_stack([0.8 * x, 0.85 * y + 0.1 * x**2, height]), start.cells)


def free_template(start, target, settings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FshapeWarning)
        return estimate_atlas([target, target], settings, template=start).template


def overturned(start, template):
    """How many triangles face the other way. The target has none."""
    before, after = (cell_vectors(shape.points, shape.cells)[:, 2] for shape in (start, template))
    return int(np.count_nonzero(before * after < 0))


def main():
    start, target = sheets()
    choices = {"plain gradient": UNSMOOTHED, "smoothed gradient": SMOOTHED, "defaults, free method": DEFAULTS}
    found = {name: free_template(start, target, settings) for name, settings in choices.items()}
    for name, shape in ({"start": start} | found).items():
        away = gap(shape, target).distance
        print(f"{name}: {overturned(start, shape)} of {len(shape.cells)} overturned, {away:.2%} away")
    draw(IMAGES / "paper_boundary.png", [{"start": start, "target": target}, found], tilt=30)


if __name__ == "__main__":
    main()
