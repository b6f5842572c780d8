"""Smooth random functions."""

from collections.abc import Callable

import numpy as np

from fshape._util.arrays import Array, Values


def smooth_field(rng: np.random.Generator, length: float, dimension: int = 2) -> Callable[[Array], Values]:
    """A random function of the plane, or of space, with unit variance, correlated over that length."""
    waves, phases = rng.normal(0, np.sqrt(2) / length, (dimension, 24)), rng.uniform(0, 2 * np.pi, 24)

    def field(places: Array) -> Values:
        kind = np.result_type(places, np.float32)  # cosines of a whole volume are far quicker in single precision
        return np.cos(places @ waves.astype(kind) + phases.astype(kind)).sum(axis=1) / np.sqrt(12)

    return field
