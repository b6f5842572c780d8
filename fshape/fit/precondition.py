"""Changes of variables under which the energy curves about equally in all directions, whatever the mesh.

Each is a linear map from the optimiser's variables to a change of the model's, with its transpose for gradients.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fshape.arrays import Array, Cells, Points
from fshape.kernels.interface import DeformationKernel
from fshape.kernels.numpy_backend import gaussians
from fshape.mesh.geometry import vertex_areas
from fshape.mesh.sampling import farthest_points
from fshape.model.signal_metric import stiffness
from fshape.parallel import parallel_map

MOST_MODES = 1000
MOST_ENTRIES = 2e7
FLOOR = 1.0
WHITEN = 0.0
GAIN = 1.0
MEAN_SHARE = 0.1


class Scaling(Protocol):
    def apply(self, free: Array) -> Array: ...

    def transpose(self, gradient: Array) -> Array: ...


@dataclass(frozen=True)
class Spectrum:
    """The leading eigenvalues and eigenvectors of the kernel's matrix on the controls, by Nyström's method."""

    values: Array
    vectors: Array
    crowding: float  # controls for each one that the kernel can tell apart

    @classmethod
    def of(cls, kernel: DeformationKernel, controls: Points) -> "Spectrum":
        distinct = farthest_points(controls, 0.4 * min(kernel.widths))
        landmarks = distinct[: min(MOST_MODES, int(MOST_ENTRIES / len(controls)))]
        columns = gaussians(kernel, controls, controls[landmarks], 0)[0]
        values, vectors = np.linalg.eigh(columns[landmarks])
        if len(landmarks) == len(controls):
            return cls(np.maximum(values, 0), vectors[np.argsort(landmarks)], 1.0)
        sound = values > 1e-8 * values[-1]
        factor = columns @ (vectors[:, sound] / np.sqrt(values[sound]))
        values, vectors = np.linalg.eigh(factor.T @ factor)
        return cls(values, factor @ (vectors / np.sqrt(values)), len(controls) / len(distinct))


class MomentumScaling:
    """(K + I)^-½, scaled to the stiffness of the data term."""

    def __init__(self, spectrum: Spectrum, data_stiffness: float, count: int = 1) -> None:
        def gain(values: Array) -> Array:
            raised = values + FLOOR * spectrum.crowding
            curvature = 1 + data_stiffness * raised / len(spectrum.vectors)
            return GAIN * (count * raised * curvature**WHITEN * np.max(curvature) ** (1 - WHITEN)) ** -0.5

        gains = gain(np.append(spectrum.values, 0))
        self._vectors, self._rest, self._extra = spectrum.vectors, gains[-1], gains[:-1] - gains[-1]

    def apply(self, free: Array) -> Array:
        columns = np.moveaxis(free, -2, 0)
        flat = columns.reshape(len(columns), -1)
        scaled = self._rest * flat + self._vectors @ (self._extra[:, None] * (self._vectors.T @ flat))
        return np.moveaxis(scaled.reshape(columns.shape), 0, -2)

    transpose = apply


class SignalScaling:
    """(D + ℓ² L)⁻¹ D^½. Smoothing the steps over ℓ keeps out the oscillations by which a signal could cancel mass."""

    def __init__(self, points: Points, cells: Cells, length: float, curvature: float) -> None:
        areas = vertex_areas(points, cells)
        areas = np.maximum(areas, 1e-6 * areas.mean())
        matrix = sparse.csc_matrix(sparse.diags(areas) + length**2 * stiffness(points, cells))
        self._solver = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        self._root = np.sqrt(areas * areas.sum() / curvature)

    def apply(self, free: Array) -> Array:
        return self._solve(self._root * free)

    def transpose(self, gradient: Array) -> Array:
        return self._root * self._solve(gradient)

    def _solve(self, signals: Array) -> Array:
        rows = np.atleast_2d(signals)
        batches = [rows[start : start + 8].T for start in range(0, len(rows), 8)]
        return np.hstack(parallel_map(self._solver.solve, batches)).T.reshape(signals.shape)


@dataclass(frozen=True)
class Shrunk:
    inner: Scaling
    factor: float

    def apply(self, free: Array) -> Array:
        return self.factor * self.inner.apply(free)

    def transpose(self, gradient: Array) -> Array:
        return self.factor * self.inner.transpose(gradient)


@dataclass(frozen=True)
class AboutTheMean:
    """Slows what all subjects would do alike, so that the template takes that up and stays at the cohort's centre."""

    inner: Scaling

    def apply(self, free: Array) -> Array:
        return self.inner.apply(free - (1 - MEAN_SHARE) * free.mean(axis=0))

    def transpose(self, gradient: Array) -> Array:
        scaled = self.inner.transpose(gradient)
        return scaled - (1 - MEAN_SHARE) * scaled.mean(axis=0)
