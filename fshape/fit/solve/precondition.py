"""Changes of variables under which the energy curves about equally in all directions, whatever the mesh.

Each is a linear map from the optimiser's variables to a change of the model's, with its transpose for gradients.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.linalg.blas import dtrmm, dtrmv
from scipy.linalg.lapack import spotrf, strtri

from fshape._util.arrays import Array, Points, Values, label_rows, norm, outer, sum_by, unit
from fshape._util.parallel import parallel_map
from fshape.fit.parameters import Stage
from fshape.fit.spectrum import Spectrum
from fshape.kernels.interface import DeformationKernel, row_blocks
from fshape.kernels.numpy_backend import gaussians
from fshape.mesh.geometry import Mesh, cell_means, cell_vectors, hat_gradients
from fshape.mesh.sampling import grid_cells
from fshape.mesh.topology import edges
from fshape.model.signal_metric import SignalMetric

STEERING = 0.35  # the share of a signal's resistance that the residual and the gains do not take up
RIDGE = 1e-3


class Scaling(Protocol):
    def apply(self, free: Array) -> Array: ...

    def transpose(self, gradient: Array) -> Array: ...


def resistance(mesh: Mesh, stage: Stage, sliding: float, has_outer_edge: bool) -> Array:
    """For each cell, a 3 by 3 matrix: roughly how the data term curves as that cell is displaced.

    A shape resists strongly across itself, less along the slope of its signal and out of its boundary, and hardly at
    all otherwise. Descent that ignores this spends its iterations on the first and never slides into place.
    `sliding` is the last as a share of the first.
    """
    points, cells, signal = mesh
    kernel, vectors, hats = stage.kernel, cell_vectors(points, cells), hat_gradients(points[cells])
    is_curve, areas = cells.shape[1] == 2, norm(vectors)
    across = np.eye(3) - outer(unit(vectors)) if is_curve else outer(unit(vectors))
    slopes = np.einsum("mks,mki->msi", signal[cells] / kernel.signal_widths, hats)
    matrices = 2 * ((across + sliding * np.eye(3)) / kernel.geometry_width**2 + STEERING * outer(slopes).sum(axis=1))
    if has_outer_edge:
        found = edges(cells)
        on_rim = np.bincount(cells.ravel())[cells[:, ::-1]] == 1 if is_curve else found.uses[found.of_cell] == 1
        rim = on_rim * norm(hats) * (cells.shape[1] - 1) / (np.sqrt(np.pi) * kernel.geometry_width)
        matrices += np.einsum("mk,mkij->mij", rim, outer(unit(hats)))
    return stage.data_weight * (areas / areas.sum())[:, None, None] * matrices


class MomentumScaling:
    """H^-½ for the Gauss-Newton Hessian H of a subject's term, on the kernel's leading modes."""

    def __init__(self, kernel: DeformationKernel, spectrum: Spectrum, controls: Points, mesh: Mesh, matrices: Array):
        centres, self._modes = cell_means(mesh.points, mesh.cells), spectrum.vectors
        boxes, firsts = label_rows(grid_cells(centres, 0.4 * min(kernel.widths)))
        places = sum_by(boxes, centres, len(firsts)) / np.bincount(boxes)[:, None]
        matrices = sum_by(boxes, matrices.reshape(-1, 9), len(firsts)).reshape(-1, 3, 3)
        blocks = row_blocks(len(places), 1 + 2**18 // len(controls))
        fields = np.vstack(
            parallel_map(lambda rows: gaussians(kernel, places[rows], controls)[0] @ self._modes, blocks)
        )
        fields, matrices = fields.astype(np.float32), matrices.astype(np.float32)
        count, axes = len(spectrum.values), [(a, b) for a in range(3) for b in range(a + 1)]
        parts = parallel_map(lambda pair: (fields.T * matrices[:, pair[0], pair[1]]) @ fields, axes)
        hessian: Array = np.zeros((count, 3, count, 3), np.float32)
        for (a, b), part in zip(axes, parts, strict=True):
            hessian[:, a, :, b] = hessian[:, b, :, a] = part
        hessian = hessian.reshape(3 * count, -1)
        diagonal = np.diag(hessian) + np.repeat(spectrum.values + RIDGE, 3)
        self._factor = _inverse_root(hessian, diagonal)
        self._rest = float(diagonal[:3].sum()) ** -0.5  # the modes left out are softer than the last one kept

    def apply(self, free: Array) -> Array:
        return self._through(free, True)

    def transpose(self, gradient: Array) -> Array:
        return self._through(gradient, False)

    def _through(self, vectors: Array, is_transposed: bool) -> Array:
        modes = self._modes.T @ vectors
        rows = modes.reshape(-1, len(self._factor))
        if len(rows) == 1:
            scaled = dtrmv(self._factor, rows[0], lower=True, trans=is_transposed).reshape(modes.shape)
        else:
            scaled = dtrmm(1.0, self._factor, rows.T, lower=True, trans_a=is_transposed).T.reshape(modes.shape)
        return self._rest * vectors + self._modes @ (scaled - self._rest * modes)


def _inverse_root(matrix: Array, diagonal: Array) -> Array:
    """L⁻¹, where L Lᵀ is the matrix with that diagonal, raised until rounding in float32 leaves it positive."""
    for raised in np.geomspace(1e-5, 1e4, 10):
        np.fill_diagonal(matrix, (1 + raised) * diagonal)
        root, failure = spotrf(matrix.T, lower=True)
        if not failure:
            break
    return strtri(root, lower=True, overwrite_c=True)[0].astype(float)


class SignalScaling:
    """(D + ℓ² L)⁻¹ D^½. Smoothing the steps over ℓ keeps out the oscillations by which a signal could cancel mass."""

    def __init__(self, mesh: Mesh, length: float, curvatures: Values) -> None:
        metric = SignalMetric.from_mesh(mesh.points, mesh.cells, length, 1.0)
        self._solver, self._root = metric.factorised(), np.sqrt(metric.areas[:, None] / curvatures)

    def apply(self, free: Array) -> Array:
        return self._solve(self._root * free)

    def transpose(self, gradient: Array) -> Array:
        return self._root * self._solve(gradient)

    def _solve(self, signals: Array) -> Array:
        columns = np.moveaxis(signals, -2, 0)
        return np.moveaxis(self._solver.solve(columns.reshape(len(columns), -1)).reshape(columns.shape), 0, -2)


class GainScaling:
    """H^-½ for each channel's small Hessian."""

    def __init__(self, hessians: Array) -> None:
        self._factors = np.linalg.inv(np.linalg.cholesky(hessians))

    def apply(self, free: Array) -> Array:
        return np.einsum("cji,njc->nic", self._factors, free)

    def transpose(self, gradient: Array) -> Array:
        return np.einsum("cij,njc->nic", self._factors, gradient)


@dataclass(frozen=True)
class Uniform:
    """A plain factor, on top of another scaling or alone."""

    factor: float
    inner: Scaling | None = None

    def apply(self, free: Array) -> Array:
        return self.factor * (self.inner.apply(free) if self.inner else free)

    def transpose(self, gradient: Array) -> Array:
        return self.factor * (self.inner.transpose(gradient) if self.inner else gradient)


@dataclass(frozen=True)
class AboutTheMean:
    """Slows what all subjects would do alike, so that the template takes that up and stays at the cohort's centre."""

    inner: Scaling
    pace: float  # of what they do alike

    def apply(self, free: Array) -> Array:
        return self.inner.apply(free - (1 - self.pace) * free.mean(axis=0))

    def transpose(self, gradient: Array) -> Array:
        scaled = self.inner.transpose(gradient)
        return scaled - (1 - self.pace) * scaled.mean(axis=0)
