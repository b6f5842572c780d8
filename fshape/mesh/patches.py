"""A shape as flat patches: first one a cell, then pooled, so that cost follows a kernel's width and not the mesh."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fshape._util.arrays import Array, Cells, Indices, Points, Values, dot, label_rows, norm, sum_by, tie_breaker, unit
from fshape.mesh.geometry import Mesh, cell_means, cell_vectors
from fshape.mesh.sampling import grid_cells, spatial_order
from fshape.mesh.topology import components, edges, without_unused

_AXIS_PREFERENCE = (1.0, 1.013, 1.029)  # settles directions that lie exactly between two axes
ROUNDS = 2
HARMLESS = 0.1  # the scatter, in sizes squared, that a scrap may add; a square has 1/6
TURNING = 16.0  # what a right angle counts for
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

    def main_axes(self) -> tuple[Indices, Array]:
        """The axis to which each direction is nearest, and whether it points down that axis."""
        x, y, z = (factor * part for factor, part in zip(_AXIS_PREFERENCE, self.vectors.T, strict=True))
        is_y = np.abs(y) > np.abs(x)
        longer = np.where(is_y, y, x)
        is_z = np.abs(z) > np.abs(longer)
        return np.where(is_z, 2, is_y), np.where(is_z, z, longer) < 0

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
        connected = components(self.neighbours.compress(boxes[first] == boxes[second], axis=0), count)
        axes, backwards = self.main_axes()
        levels = grid_cells(np.nan_to_num(self.signal / signal_sizes, nan=_UNOBSERVED), 1.0)
        pools = label_rows(np.column_stack([(connected * 3 + axes) * 2 + (backwards & oriented), levels]))[0]
        found = self._joined(pools, backwards & (not oriented))
        for _ in range(ROUNDS):
            found = found._without_scraps(size, signal_sizes, oriented)
        return found.in_spatial_order()

    def _without_scraps(self, size: float, signal_sizes: Sequence[float] | float, oriented: bool) -> "Patches":
        """A grid cuts off many scraps. Each joins a larger neighbour, if that adds little to the scatter within it."""
        masses, directions, (first, second) = self.masses + 1e-100, self.directions, self.neighbours.T
        is_smaller = masses[first] < masses[second] * tie_breaker(len(first))
        small, large = np.where(is_smaller, first, second), np.where(is_smaller, second, first)
        places = np.column_stack([self.centres / size, np.nan_to_num(self.signal / signal_sizes, nan=_UNOBSERVED)])
        gaps, cosines = places[small] - places[large], dot(directions[small], directions[large])
        unlikeness = dot(gaps, gaps) + TURNING * (1 - (cosines if oriented else np.abs(cosines)))
        costs = unlikeness / (1 / masses[small] + 1 / masses[large]) * tie_breaker(len(first))
        cheap = np.flatnonzero(costs < HARMLESS * np.average(masses, weights=masses))
        cheap = cheap[np.argsort(costs[cheap], kind="stable")]
        moves = cheap[np.unique(small[cheap], return_index=True)[1]]
        moves = moves[~np.isin(large[moves], small[moves])]
        pools, is_backwards = np.arange(len(masses)), np.zeros(len(masses), bool)
        pools[small[moves]], is_backwards[small[moves]] = large[moves], cosines[moves] < 0
        return self._joined(without_unused(pools)[1], is_backwards & (not oriented))

    def _joined(self, pools: Indices, is_backwards: Array) -> "Patches":
        count, weights = int(pools.max()) + 1, self.masses[:, None] + 1e-100
        masses = sum_by(pools, weights, count)
        centres, signal = (sum_by(pools, weights * values, count) / masses for values in (self.centres, self.signal))
        vectors = sum_by(pools, np.where(is_backwards, -1.0, 1.0)[:, None] * self.vectors, count)
        pairs = pools[self.neighbours]
        pairs = pairs.compress(pairs[:, 0] != pairs[:, 1], axis=0)
        return Patches(centres, vectors, signal, edges(pairs).ends if len(pairs) else pairs)
