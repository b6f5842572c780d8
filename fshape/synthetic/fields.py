"""Smooth random functions."""

from collections.abc import Callable

import numpy as np

from fshape._util.arrays import Array, Values


def smooth_field(rng: np.random.Generator, length: float, dimension: int = 2) -> Callable[[Array], Values]:
    """A random function of the plane, or of space, with unit variance, correlated over that length."""
    waves, phases = rng.normal(0, np.sqrt(2) / length, (dimension, 24)), rng.uniform(0, 2 * np.pi, 24)
    return lambda places: np.cos(places @ waves + phases).sum(axis=1) / np.sqrt(12)
