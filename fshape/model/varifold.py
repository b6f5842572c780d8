"""The functional varifold, and the distance between two: sections 3.2 and 6.1.

A shape is a sum of Diracs, one a patch, with a centre x, a direction V, a signal f and a mass r:

    μ = Σ r δ(x, V, f)                                                    (63)
    ⟨μ, ν⟩ = Σ Σ r r′ k_e(x, x′) k_t(V, V′) k_f(f, f′)                    (65), (66)
    g = ‖μ - ν‖² = ⟨μ, μ⟩ - 2 ⟨μ, ν⟩ + ⟨ν, ν⟩

The double sum itself is `Backend.varifold`. In the paper a patch is one cell.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fshape._util.arrays import Array, Points, Values, dot, norm, times
from fshape.kernels.interface import Backend, Diracs, VarifoldKernel
from fshape.mesh.closest import Locator
from fshape.mesh.geometry import Mesh
from fshape.mesh.patches import Patches
from fshape.model.tangents import TangentFrames, span, span_pullback


def as_diracs(shapes: Sequence[Patches]) -> Diracs:
    """μ = Σ r δ(x, V, f) of equation (63) for each shape, padded to one length with Diracs of no mass."""
    length = max(len(patches.centres) for patches in shapes)

    def padded(patches: Patches) -> tuple[Array, ...]:
        rows = np.minimum(np.arange(length), len(patches.centres) - 1)
        masses = np.where(rows == np.arange(length), patches.masses[rows], 0)
        return patches.centres[rows], patches.directions[rows], patches.signal[rows], masses

    return Diracs(*(np.stack(part) for part in zip(*map(padded, shapes), strict=True)))


@dataclass(frozen=True)
class TargetVarifolds:
    """Fixed varifolds ν, to which distances are measured."""

    kernel: VarifoldKernel
    diracs: Diracs
    squared_norms: Values

    @classmethod
    def from_diracs(cls, backend: Backend, kernel: VarifoldKernel, diracs: Diracs) -> "TargetVarifolds":
        """Takes ⟨ν, ν⟩ by equation (66), once for a whole stage."""
        return cls(kernel, diracs, dot(diracs.masses, backend.varifold(kernel, diracs, diracs).masses))

    def distances(self, backend: Backend, diracs: Diracs) -> tuple[Values, Diracs]:
        """Each subject's g = ⟨μ, μ⟩ - 2 ⟨μ, ν⟩ + ⟨ν, ν⟩ of equation (78), and the gradient of half of it in μ."""
        own, cross = backend.varifold(self.kernel, diracs, diracs), backend.varifold(self.kernel, diracs, self.diracs)
        values = dot(diracs.masses, own.masses - 2 * cross.masses) + self.squared_norms
        return values, Diracs(*(a - b for a, b in zip(own, cross, strict=True)))


@dataclass(frozen=True)
class TemplateVarifold:
    """The template's μ(x, f) as it deforms. Each patch is fixed to the cell beneath it of a coarser mesh."""

    patches: Patches
    nodes: Points
    interpolation: sparse.csr_matrix
    spreading: sparse.csr_matrix  # its transpose
    frames: TangentFrames
    dimension: int

    @classmethod
    def from_mesh(cls, coarse: Mesh, patches: Patches) -> "TemplateVarifold":
        """Ties each patch to the nodes: its centre is Σ w x over the corners of its cell, where (64) has w = ⅓."""
        where = Locator(coarse.points, coarse.cells).closest(patches.centres)
        frames = TangentFrames.from_mesh(patches.vectors, where, coarse.points)
        interpolation = where.matrix(len(coarse.points))
        return cls(
            patches, coarse.points, interpolation, sparse.csr_matrix(interpolation.T), frames, coarse.cells.shape[1] - 1
        )

    def centres(self, nodes: Array) -> Array:
        return self.patches.centres + times(self.interpolation, nodes - self.nodes)

    def diracs(self, nodes: Array, signal: Array) -> tuple[Diracs, Callable[[Diracs], Array]]:
        """μ(φ(x), f) for nodes moved to φ(x), equation (62), and the map that carries a gradient back to the nodes.

        With the patch's moved tangents t₁ and t₂, r = |t₁ × t₂| and V = t₁ × t₂ / r, as in equation (64).
        """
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

        return Diracs(self.centres(nodes), directions, signal, masses), pullback
