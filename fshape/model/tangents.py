"""Small patches that stretch and turn with a displacement u, each spanned by two tangents (on a curve, by one).

A tangent t moves to dφ t = t + ∇u t. That is how the paper's (34) transports a varifold's direction and mass.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from fshape._util.arrays import Array, Points, cross, norm, times, unit
from fshape.mesh.closest import Closest
from fshape.mesh.geometry import hat_gradients


@dataclass(frozen=True)
class TangentFrames:
    """The tangents are linear in the displacement of some points."""

    tangents: list[Points]
    derivatives: list[sparse.csr_matrix]

    @classmethod
    def from_mesh(cls, vectors: Points, where: Closest, points: Points) -> "TangentFrames":
        """Patches with these normals (or tangents). In (34), ∇u t = Σ (∇hat · t) u over the corners of their cell."""
        hats = hat_gradients(points[where.corners])
        tangents = tangents_of(vectors, is_curve=where.corners.shape[1] == 2)
        return cls(tangents, [where.matrix(len(points), np.einsum("nci,ni->nc", hats, t)) for t in tangents])

    @cached_property
    def _transposes(self) -> list[sparse.csr_matrix]:
        """Those of the maps u ↦ ∇u t."""
        return [sparse.csr_matrix(derivative.T) for derivative in self.derivatives]

    def change(self, shift: Array) -> list[Array]:
        """∇u t for each tangent t, the change that equation (34) gives it."""
        return [times(derivative, shift) for derivative in self.derivatives]

    def moved(self, shift: Array) -> list[Array]:
        """dφ t = t + ∇u t, as in equation (34)."""
        return [tangent + change for tangent, change in zip(self.tangents, self.change(shift), strict=True)]

    def pullback(self, d_tangents: list[Array]) -> Array:
        """The transpose of u ↦ ∇u t, for the gradient of Algorithm 2."""
        first, *others = map(times, self._transposes, d_tangents)
        return sum(others, first)


def span(tangents: list[Array]) -> Array:
    """r V = t₁ × t₂ of equation (64), or t on a curve: the normal (or tangent), as long as the patch is large."""
    return cross(*tangents) if len(tangents) == 2 else tangents[0]


def span_pullback(tangents: list[Array], d_span: Array) -> list[Array]:
    """(t₂ × d, d × t₁), the gradient of d · (t₁ × t₂): the adjoint of equation (64)."""
    return [cross(tangents[1], d_span), cross(d_span, tangents[0])] if len(tangents) == 2 else [d_span]


def span_change(tangents: list[Array], changes: list[Array]) -> Array:
    """δt₁ × t₂ + t₁ × δt₂, the differential of equation (64)."""
    return cross(changes[0], tangents[1]) + cross(tangents[0], changes[1]) if len(tangents) == 2 else changes[0]


def tangents_of(vectors: Points, is_curve: bool) -> list[Points]:
    """Orthogonal t₁ and t₂ of equal length with t₁ × t₂ = r V: an inverse of equation (64)."""
    if is_curve:
        return [vectors]
    first = unit(cross(vectors, np.eye(3)[np.abs(vectors).argmin(axis=1)])) * np.sqrt(norm(vectors))[:, None]
    return [first, cross(unit(vectors), first)]
