"""The squared distance ‖μ - ν‖² = ⟨μ, μ⟩ - 2 ⟨μ, ν⟩ + ⟨ν, ν⟩ between functional varifolds.

A varifold is a sum of Diracs, one a patch, each with a centre, a direction, a signal and a mass.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fshape.arrays import Array, Points, Values, dot, norm, times
from fshape.kernels.interface import Backend, Diracs, VarifoldKernel
from fshape.mesh.closest import Locator
from fshape.mesh.geometry import Mesh
from fshape.mesh.patches import Patches
from fshape.model.frames import Frames, span, span_pullback


def as_diracs(shapes: Sequence[Patches]) -> Diracs:
    length = max(len(patches.centres) for patches in shapes)

    def padded(patches: Patches) -> tuple[Array, ...]:
        rows = np.minimum(np.arange(length), len(patches.centres) - 1)
        masses = np.where(rows == np.arange(length), patches.masses[rows], 0)
        return patches.centres[rows], patches.directions[rows], patches.signal[rows], masses

    return Diracs(*(np.stack(part) for part in zip(*map(padded, shapes), strict=True)))


@dataclass(frozen=True)
class Targets:
    """Fixed varifolds ν, to which distances are measured."""

    kernel: VarifoldKernel
    diracs: Diracs
    squared_norms: Values

    @classmethod
    def of(cls, backend: Backend, kernel: VarifoldKernel, diracs: Diracs) -> "Targets":
        return cls(kernel, diracs, dot(diracs.masses, backend.varifold(kernel, diracs, diracs).masses))

    def distances(self, backend: Backend, diracs: Diracs) -> tuple[Values, Diracs]:
        """Each subject's ‖μ - ν‖², and the gradient of half of it in μ."""
        own, cross = backend.varifold(self.kernel, diracs, diracs), backend.varifold(self.kernel, diracs, self.diracs)
        values = dot(diracs.masses, own.masses - 2 * cross.masses) + self.squared_norms
        return values, Diracs(*(a - b for a, b in zip(own, cross, strict=True)))


@dataclass(frozen=True)
class Riders:
    """A shape's patches, each fixed to the cell beneath it of a mesh that may be much coarser."""

    patches: Patches
    nodes: Points
    interpolation: sparse.csr_matrix
    spreading: sparse.csr_matrix  # its transpose
    frames: Frames

    @classmethod
    def on(cls, carrier: Mesh, patches: Patches) -> "Riders":
        where = Locator(carrier.points, carrier.cells).closest(patches.centres)
        frames = Frames.on_mesh(patches.vectors, where, carrier.points)
        interpolation = where.matrix(len(carrier.points))
        return cls(patches, carrier.points, interpolation, sparse.csr_matrix(interpolation.T), frames)

    def diracs(self, nodes: Array, signal: Array) -> tuple[Diracs, Callable[[Diracs], Array]]:
        """The Diracs with the mesh's nodes moved there, and the map that carries a gradient back to the nodes."""
        shift = nodes - self.nodes
        tangents = self.frames.moved(shift)
        vectors = span(tangents)
        masses = norm(vectors)
        inverse = 1 / np.maximum(masses, 1e-150)[..., None]
        directions = vectors * inverse

        def pullback(gradient: Diracs) -> Array:
            turning = gradient.directions * inverse
            d_vectors = turning + (gradient.masses - dot(turning, directions))[..., None] * directions
            return times(self.spreading, gradient.centres) + self.frames.pullback(span_pullback(tangents, d_vectors))

        return Diracs(self.patches.centres + times(self.interpolation, shift), directions, signal, masses), pullback
