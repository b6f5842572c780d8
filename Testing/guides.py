"""Shapes with a guide, and how well a guided match agrees with what it never saw."""

import numpy as np

from fshape import Fshape, read
from fshape.mesh.geometry import vertex_areas
from fshape.synthetic import Eye, vessels
from fshape.synthetic.fields import smooth_field
from Testing.shapes import changed

PARCELLATIONS = ("aparc", "destrieux")


def hemispheres(data, *names):
    return [read(data / "cortex" / f"{name}.vtp", "thickness") for name in names]


def parcel_dice(source: Fshape, landed):
    """For each parcellation, the mean over labels of Dice by area, where both sides have a label."""
    found = {}
    for name in (name for name in PARCELLATIONS if name in landed and name in source.arrays):
        own, theirs = source.arrays[name], landed[name]
        areas = vertex_areas(source.points, source.cells) * (own > 0) * (theirs > 0)
        labels = np.unique(own[areas > 0])
        sizes = np.array(
            [[areas @ (own == k), areas @ (theirs == k), areas @ (own == k * (theirs == k))] for k in labels]
        )
        found[name] = float(np.mean(2 * sizes[:, 2] / sizes[:, :2].sum(axis=1)))
    return found


def with_guide(shapes, guide, seed=0, noise=0.05):
    """Each gets the array "guide" from its true anatomy, with a gain, an offset and noise of its own."""
    rng, found = np.random.default_rng(seed), {}
    for name, shape in shapes.items():
        values = guide(shape.arrays["anatomy"])
        values = values + noise * values.std() * rng.normal(size=len(values))
        found[name] = changed(shape, arrays=shape.arrays | {"guide": rng.uniform(1, 99) * values + rng.normal(0, 50)})
    return found


def guided_eyes(eyes, guide=vessels, noise=0.05):
    shapes = with_guide({name: eye.shape for name, eye in eyes.items()}, guide, noise=noise)
    return {name: Eye(shapes[name], eye.loss, eye.is_thinned) for name, eye in eyes.items()}


def texture(anatomy):
    """A smooth pattern with features about 1 mm across."""
    return smooth_field(np.random.default_rng(5), 0.6)(anatomy)
