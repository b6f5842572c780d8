"""Small shapes and numerical helpers for the tests."""

import numpy as np
from scipy.spatial import ConvexHull, Delaunay

from fshape import Fshape


def sphere(count=400):
    """Evenly spread points on the unit sphere, and triangles that face outward."""
    height, angle = 1 - (2 * np.arange(count) + 1) / count, np.pi * (3 - np.sqrt(5)) * np.arange(count)
    points = np.column_stack([np.sqrt(1 - height**2) * [np.cos(angle), np.sin(angle)][k] for k in (0, 1)] + [height])
    cells = ConvexHull(points).simplices
    return points, np.where((np.linalg.det(points[cells]) < 0)[:, None], cells[:, ::-1], cells)


def blob(seed, count=400, signal=True, bumps=0.05):
    """A closed shape with no symmetry, whose signal is a spot that lies a little differently on each."""
    rng, (points, cells) = np.random.default_rng(seed), sphere(count)
    x, y, z = points.T
    radius = 1 + 0.25 * x * y + 0.2 * np.maximum(z + x, 0) ** 2 + bumps * np.sin(points @ rng.normal(0, 1.5, 3) + seed)
    spot = np.exp(-2 * np.sum((points - [0, 1, 0] - rng.normal(0, 0.1, 3)) ** 2, axis=1))
    return Fshape(points * radius[:, None] * [1.4, 1, 0.7], cells, 2 + spot if signal else None)


def sheet(side=12, height=lambda x, y: 0 * x, signal=None):
    """A surface over the square from -1 to 1."""
    plane = np.stack(np.meshgrid(*[np.linspace(-1, 1, side)] * 2), axis=-1).reshape(-1, 2)
    points = np.column_stack([plane, height(*plane.T)])
    return Fshape(points, Delaunay(plane).simplices, None if signal is None else signal(*plane.T))


def loop(count=60, axes=(1, 1), signal=None):
    angle = np.linspace(0, 2 * np.pi, count, endpoint=False)
    cells = np.column_stack([np.arange(count), np.roll(np.arange(count), -1)])
    return Fshape(np.column_stack([np.cos(angle), np.sin(angle)]) * axes, cells, signal and signal(angle))


def changed(shape, **parts):
    """A copy with other points, cells, signal or keywords."""
    names = ("points", "cells", "signal", "arrays", "partial", "side")
    return Fshape(**({name: getattr(shape, name) for name in names} | parts))


def assert_gradient(function, variables, gradient, step=1e-6, tolerance=1e-6):
    """Compares each array of `gradient` with a central difference of `function` along a random direction."""
    rng = np.random.default_rng(0)
    for name, values in gradient.items():
        way = rng.normal(size=values.shape)
        ahead, behind = (function(variables | {name: variables[name] + sign * step * way}) for sign in (1, -1))
        error = abs((ahead - behind) / (2 * step) - np.sum(values * way))
        assert error <= tolerance * np.linalg.norm(values) + 1e-8, name
