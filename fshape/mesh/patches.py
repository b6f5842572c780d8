"""A shape as flat patches: first one a cell, then pooled, so that cost follows a kernel's width and not the mesh."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fshape._util.arrays import Array, Cells, Points, Values, label_rows, norm, sum_by, unit
from fshape.mesh.geometry import Mesh, cell_means, cell_vectors
from fshape.mesh.sampling import grid_cells, spatial_order
from fshape.mesh.topology import components

_AXIS_PREFERENCE = np.array([1.0, 1.013, 1.029])  # settles directions that lie exactly between two axes
_UNOBSERVED = 1e12  # a level of its own


class Patches(NamedTuple):
    centres: Points
    vectors: Points  # the normal or tangent, as long as the patch is large
    signal: Array  # (n, channels), NaN where it was not observed
    neighbours: Cells

    @classmethod
    def from_mesh(cls, mesh: Mesh, neighbours: Cells) -> "Patches":
        points, cells, signal = mesh
        return cls(cell_means(points, cells), cell_vectors(points, cells), cell_means(signal, cells), neighbours)

    @property
    def masses(self) -> Values:
        return norm(self.vectors)

    @property
    def directions(self) -> Points:
        return unit(self.vectors)

    def in_spatial_order(self) -> "Patches":
        """Backends skip whole runs of Diracs that are out of reach, which pays when runs are compact."""
        order = spatial_order(self.centres)
        return Patches(self.centres[order], self.vectors[order], self.signal[order], np.argsort(order)[self.neighbours])

    def pooled(self, size: float, signal_sizes: Sequence[float] | float = np.inf, oriented: bool = False) -> "Patches":
        """Pools patches that are alike in place, direction and signal, and are connected there.

        Unless `oriented`, directions have no sign, and the connection keeps the two faces of a thin structure apart.
        """
        count, (first, second) = len(self.centres), self.neighbours.T
        boxes = grid_cells(self.centres, size) @ np.array([1, 2**21, 2**42])
        connected = components(self.neighbours[boxes[first] == boxes[second]], count)
        axes = (np.abs(self.vectors) * _AXIS_PREFERENCE).argmax(axis=1)
        backwards = self.vectors[np.arange(count), axes] < 0
        levels = grid_cells(np.nan_to_num(self.signal / signal_sizes, nan=_UNOBSERVED), 1.0)
        pools, leaders = label_rows(np.column_stack([(connected * 3 + axes) * 2 + (backwards & oriented), levels]))

        def total(values: Array) -> Array:
            return sum_by(pools, values, len(leaders))

        weights = self.masses[:, None] + 1e-100
        centres, signal = (total(weights * values) / total(weights) for values in (self.centres, self.signal))
        vectors = total(self.vectors if oriented else np.where(backwards[:, None], -self.vectors, self.vectors))
        first, second = pools[first], pools[second]
        links = np.unique((np.minimum(first, second) * len(leaders) + np.maximum(first, second))[first != second])
        return Patches(centres, vectors, signal, np.column_stack(np.divmod(links, len(leaders)))).in_spatial_order()
