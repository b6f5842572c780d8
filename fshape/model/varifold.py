"""The squared distance ‖μ - ν‖² = ⟨μ, μ⟩ - 2 ⟨μ, ν⟩ + ⟨ν, ν⟩ between functional varifolds.

A mesh is a sum of Diracs, each with a centre, an unoriented direction, a signal and a mass. The paper has one Dirac a
cell. Pooling cells that the kernel cannot tell apart makes the cost follow the kernel's width instead of the mesh.
"""

from dataclasses import dataclass

import numpy as np

from fshape.arrays import Cells, Indices, Points, Values, label_rows
from fshape.kernels.interface import Backend, Diracs, Pooling, VarifoldKernel
from fshape.mesh.geometry import Mesh, cell_means, cell_vectors
from fshape.mesh.sampling import grid_cells, spatial_order
from fshape.mesh.topology import components

POOL_SIZE = 0.5  # in widths of the kernel
_AXIS_PREFERENCE = np.array([1.0, 1.013, 1.029])  # settles directions that lie exactly between two axes


@dataclass(frozen=True)
class Target:
    """A fixed varifold ν, to which distances are measured."""

    kernel: VarifoldKernel
    diracs: Diracs
    squared_norm: float

    @classmethod
    def of(cls, backend: Backend, kernel: VarifoldKernel, mesh: Mesh, pooling: Pooling) -> "Target":
        diracs = backend.diracs(pooling, mesh.points, mesh.signal)
        return cls(kernel, diracs, float(np.sum(diracs.masses * backend.varifold(kernel, diracs, diracs).masses)))

    def distance(
        self, backend: Backend, pooling: Pooling, points: Points, signal: Values
    ) -> tuple[float, Points, Values]:
        """‖μ - ν‖² for the mesh μ, and its gradients in the points and the signal."""
        diracs = backend.diracs(pooling, points, signal)
        own, cross = backend.varifold(self.kernel, diracs, diracs), backend.varifold(self.kernel, diracs, self.diracs)
        value = float(np.sum(diracs.masses * (own.masses - 2 * cross.masses))) + self.squared_norm
        gradient = Diracs(*(2 * (a - b) for a, b in zip(own, cross, strict=True)))
        return value, *backend.diracs_pullback(pooling, points, signal, diracs, gradient)


def one_dirac_a_cell(mesh: Mesh) -> Pooling:
    count = len(mesh.cells)
    return _in_spatial_order(mesh.cells, np.arange(count), cell_means(mesh.points, mesh.cells))


def pooled(mesh: Mesh, neighbours: Cells, kernel: VarifoldKernel) -> Pooling:
    """Pools cells that are alike in place, direction and signal, and are connected there.

    Directions have no sign, so it is the connection that keeps the two faces of a thin structure apart.
    """
    centres, vectors = cell_means(mesh.points, mesh.cells), cell_vectors(mesh.points, mesh.cells)
    boxes = grid_cells(centres, POOL_SIZE * kernel.geometry_width)
    patches = components(neighbours[(boxes[neighbours[:, 0]] == boxes[neighbours[:, 1]]).all(axis=1)], len(centres))
    axes = (np.abs(vectors) * _AXIS_PREFERENCE).argmax(axis=1)
    levels = grid_cells(cell_means(mesh.signal, mesh.cells), POOL_SIZE * kernel.signal_width)
    pools, firsts = label_rows(np.column_stack([patches * 3 + axes, levels]))
    backwards = vectors[np.arange(len(axes)), axes] < 0
    return _in_spatial_order(np.where(backwards[:, None], mesh.cells[:, ::-1], mesh.cells), pools, centres[firsts])


def _in_spatial_order(cells: Cells, pools: Indices, places: Points) -> Pooling:
    """Backends skip whole runs of Diracs that are out of reach, which pays when runs are compact."""
    ranks = np.argsort(spatial_order(places))
    return Pooling(np.ascontiguousarray(cells), ranks[pools], len(places))
