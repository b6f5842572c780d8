"""The units in which a fit works: the shapes' own size, and their signal's mean and spread.

They make a result independent of the user's units, as the paper's section 9.3.1 does.
"""

from dataclasses import dataclass

import numpy as np

from fshape._util.arrays import Array, Values
from fshape.mesh.geometry import Mesh, edge_for, moments, vertex_areas

SNAP = 2.0**22


def snapped(values: Array) -> Array:
    """Rounded to about float32's precision, so that the same data in other units gives the very same numbers."""
    return np.round(values * SNAP) / SNAP


@dataclass(frozen=True)
class Dimensions:
    """A few figures about one mesh, in the user's units."""

    centroid: Values
    size: float
    edge: float
    vertices: int
    observed: Values  # for each channel, the share of the area that has a value, and that part's mean and variance
    signal_mean: Values
    signal_variance: Values

    @classmethod
    def from_mesh(cls, mesh: Mesh) -> "Dimensions":
        points, cells, signal = mesh
        centroid, covariance = moments(points, cells)
        areas, size = vertex_areas(points, cells), float(np.sqrt(np.trace(covariance)))
        if cells.shape[1] == 3:
            size = min(size, float(np.sqrt(areas.sum() / 5)))  # a long, thin surface has detail far below its radius
        weights = np.where(np.isnan(signal), 0, areas[:, None] / areas.sum())
        observed = weights.sum(axis=0)
        weights /= np.maximum(observed, 1e-300)
        mean = np.nansum(weights * signal, axis=0)
        variance = np.nansum(weights * (signal - mean) ** 2, axis=0)
        return cls(centroid, size, edge_for(points, cells, len(points)), len(points), observed, mean, variance)


@dataclass(frozen=True)
class Units:
    length: float
    signal_mean: tuple[float, ...]  # for each channel
    signal_spread: tuple[float, ...]

    @classmethod
    def from_dimensions(cls, shapes: list[Dimensions]) -> "Units":
        """Each shape counts equally, and within it each part by its area."""
        weights, means = np.array([s.observed for s in shapes]), np.array([s.signal_mean for s in shapes])
        mean = np.average(means, 0, weights)
        spread = np.sqrt(np.average([s.signal_variance for s in shapes] + (means - mean) ** 2, 0, weights))
        spread = np.where(spread > 1e-9 * np.abs(mean), spread, np.where(mean == 0, 1, np.abs(mean)))
        length = float(np.exp(np.mean([np.log(shape.size) for shape in shapes])))
        return cls(length, tuple(mean.tolist()), tuple(spread.tolist()))

    @property
    def of_shape(self) -> "Units":
        """As they would be without a signal."""
        return Units(self.length, (0.0,), (1.0,))

    def standardised(self, signal: Array) -> Array:
        return snapped((signal - self.signal_mean) / self.signal_spread)
