"""The synthetic shapes of the experiments, and how far two shapes lie apart."""

from dataclasses import dataclass

import numpy as np

from fshape import Fshape
from fshape._util.arrays import norm, unit
from fshape.mesh.closest import Locator
from fshape.mesh.geometry import moments, vertex_areas
from fshape.mesh.topology import without_unused
from Testing.shapes import sphere


def square(width, side, signal=None, opening=0.0):
    """Centred in the plane z = 0, with `side` vertices along each edge and a constant signal."""
    column, row = np.divmod(np.arange(side * side), side)
    points = width * (np.column_stack([column, row, 0 * row]) / (side - 1) - [0.5, 0.5, 0])
    corner = np.flatnonzero((column < side - 1) & (row < side - 1))[:, None]
    corner = corner[np.abs(points[corner[:, 0]] + points[corner[:, 0] + side + 1]).max(axis=1) >= opening]
    used, cells = without_unused(np.vstack([corner + np.array([0, side, 1]), corner + np.array([1, side, side + 1])]))
    return Fshape(points[used], cells, None if signal is None else np.full(len(used), float(signal)))


def ellipsoid(count, like):
    """With the centre and the second moments of another shape, and a signal of zero."""
    (directions, cells), (centre, covariance) = sphere(count), moments(like.points, like.cells)
    variances, axes = np.linalg.eigh(covariance)
    return Fshape(centre + directions @ (axes * np.sqrt(3 * variances)) @ axes.T, cells, np.zeros(count))


def statue(count, seed):
    """A closed figure with two ears, two arms and two feet. All have a bright head, and each a spot of its own."""
    rng, (directions, cells) = np.random.default_rng(seed), sphere(count)

    def around(direction, width):
        return np.exp((directions @ unit(np.array(direction) + rng.normal(0, 0.08, 3)) - 1) * 2 / width**2)

    limbs = [(side * x, y, 0.1) for x, y in [(0.45, 1.0), (1.0, 0.0), (0.5, -1.0)] for side in (-1, 1)]
    radius = 1 + sum(rng.uniform(0.35, 0.7) * around(limb, 0.3) for limb in limbs) + 0.3 * around((0, 0.4, 1), 0.3)
    head = (1 + np.tanh((directions[:, 1] - rng.normal(0.45, 0.05)) / 0.1)) / 2
    signal = head + 0.6 * around((0, -0.3, 1), 0.4) + 0.5 * around((rng.uniform(-2, 2), rng.uniform(-1, 0), 1), 0.25)
    return Fshape(directions * radius[:, None] * [0.8, 1.1, 0.7] * np.exp(rng.normal(0, 0.07, 3)), cells, signal)


def radius(shape):
    """The root mean square distance from the centre."""
    return float(np.sqrt(np.trace(moments(shape.points, shape.cells)[1])))


@dataclass(frozen=True)
class Gap:
    distance: float  # the mean one, as a share of the radius
    signal: float  # the root mean square difference between closest points


def gap(first, second):
    """By area, and both ways."""
    ways = []
    for one, other in [(first, second), (second, first)]:
        there, areas = Locator(other.points, other.cells).closest(one.points), vertex_areas(one.points, one.cells)
        squares = 0 * areas if one.signal is None else (one.signal - there.interpolate(other.signal)) ** 2
        ways.append(np.average([there.distances / radius(second), squares], axis=1, weights=areas))
    distance, square = np.mean(ways, axis=0)
    return Gap(distance, np.sqrt(square))


def rms(vectors):
    return float(np.sqrt(np.mean(norm(vectors.reshape(len(vectors), -1)) ** 2)))
