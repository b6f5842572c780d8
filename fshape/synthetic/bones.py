"""Synthetic bones: closed and curved, with a cap of cartilage and a known true correspondence. All in millimetres.

Each is one common anatomy, whose parts slide over its body and are then bent and resized by a smooth map of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from fshape._util.arrays import Points, Values, norm, unit
from fshape.mesh.closest import Locator
from fshape.shape import Fshape
from fshape.synthetic.fields import smooth_field

RADII = np.array([20.0, 15.0, 34.0])
# Each bump is a place on the unit ball, a width and a height.
KNOBS = (((0.55, 0.35, -0.75), 0.42, 7.0), ((-0.6, 0.3, -0.75), 0.36, 5.0), ((0.6, -0.5, 0.6), 0.35, 9.0))
CARTILAGE = (((0.5, 0.4, -0.77), 0.4, 1.2), ((-0.55, 0.35, -0.76), 0.35, 0.9), ((0, -0.7, -0.7), 0.4, 1.6))
LESION, LESION_WIDTH = (0.35, 0.55, -0.76), 0.25
LANDMARKS = {"medial condyle": KNOBS[0][0], "lateral condyle": KNOBS[1][0], "head": KNOBS[2][0], "apex": (0, 0, 1)}


@dataclass(frozen=True)
class Bone:
    """`shape` carries the cartilage's `thickness`, and in `anatomy` each vertex's true place on the common bone."""

    shape: Fshape
    loss: Values  # the thickness that the planted lesion took from each vertex
    is_thinned: bool


def synthetic_bones(
    count: int, vertices: int = 3000, seed: int = 0, thinning: float = 0.4, turned: bool = False
) -> dict[str, Bone]:
    """Generates a cohort of bones, of which every second has a lesion in its cartilage.

    count, vertices: how many bones, and how many vertices each has.
    seed: the same seed gives the same anatomies, whatever the other arguments.
    thinning: the share of thickness that is lost at the lesion's centre.
    turned: each lies any way round, somewhere else.

    Returns a `Bone` for each id.
    """
    generators = np.random.default_rng(seed).spawn(count)
    return {f"bone{i + 1:03}": _bone(rng, vertices, thinning * (i % 2), turned) for i, rng in enumerate(generators)}


def landmarks_of(bone: Bone) -> dict[str, Values]:
    """Where the tips of the common bone's knobs, and its apex, truly lie on this one."""
    shape, tips = bone.shape, unit(np.array(list(LANDMARKS.values())))
    weights = Locator(shape.arrays["anatomy"], shape.cells).closest(_surface(tips, tips)).matrix(len(shape.points))
    return dict(zip(LANDMARKS, weights @ shape.points, strict=True))


def _bone(rng: np.random.Generator, vertices: int, thinning: float, turned: bool) -> Bone:
    steps = np.arange(vertices)
    height, angle = 1 - (2 * steps + 1) / vertices, np.pi * (3 - np.sqrt(5)) * steps
    ball = np.column_stack([np.sqrt(1 - height**2) * np.cos(angle), np.sqrt(1 - height**2) * np.sin(angle), height])
    ball = Rotation.from_quat(rng.normal(size=4)).apply(ball)  # so that no two bones share a mesh
    slide, bend = (np.column_stack([smooth_field(rng, length, 3)(ball) for _ in range(3)]) for length in (1.3, 1.8))
    size, gain, mottle = np.exp(rng.normal(0, 0.08)), np.exp(rng.normal(0, 0.12)), smooth_field(rng, 0.4, 3)(ball)
    pose, shift = Rotation.from_quat(rng.normal(size=4)), rng.normal(0, 100, 3)

    points = size * (_surface(unit(ball + 0.08 * slide), ball) + 1.2 * bend)
    cap = 1 / (1 + np.exp((ball[:, 2] + 0.3 + 0.15 * ball[:, 1]) / 0.05))
    healthy = gain * cap * (1.0 + _bumps(ball, CARTILAGE)) * (1 + 0.05 * mottle)
    loss = thinning * _bumps(ball, [(LESION, LESION_WIDTH, 1.0)]) * healthy
    shape = Fshape(
        pose.apply(points) + shift if turned else points,
        ConvexHull(ball).simplices,
        healthy - loss + cap * rng.normal(0, 0.04, vertices),
        arrays={"anatomy": _surface(ball, ball)},
        signal_name="thickness",
        signal_unit="mm",
    )
    return Bone(shape, loss, thinning > 0)


def _surface(on_body: Points, anatomy: Points) -> Points:
    x, y, z = (on_body * (RADII + _bumps(anatomy, KNOBS)[:, None])).T
    return np.column_stack([x * (1 - 0.006 * z), y + 0.008 * z**2, z])


def _bumps(ball: Points, bumps: Sequence[tuple[Sequence[float], float, float]]) -> Values:
    return np.sum([height * np.exp(-((norm(ball - where) / width) ** 2)) for where, width, height in bumps], axis=0)
