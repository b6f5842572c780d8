"""The geodesic equations of a metamorphosis, section 6.3: a change of signal is priced on the shape as it deforms.

With the signal's momentum q and the signal metric G, whose areas D(c) follow the controls,

    H = ½ p·K(c) p + ½ q·G(c)⁻¹ q                    (70)
    ṗ = -∂(½ p·K p)/∂c + ½ h² ∂D/∂c                  (74)
    q̇ = 0,    ḟ = h = G⁻¹ q                          (75), (69)

A state is the flow's, then the controls' shift, the residual and q.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from fshape._util.arrays import Array, Indices, Points, dot, norm, outer, unit
from fshape.mesh.closest import Closest
from fshape.mesh.geometry import Mesh, cell_vectors, spread_to_vertices
from fshape.model.geodesic import Flow, Shot
from fshape.model.midpoint import State, integrate
from fshape.model.signal_metric import SignalMetric
from fshape.model.tangents import TangentFrames, span, span_change, span_pullback, tangents_of

NEIGHBOURS = 8


@dataclass(frozen=True)
class AreaRatios:
    """D(c) / D(c₀) of equation (70): each vertex's area over what it was, as a function of the controls' shift."""

    frames: TangentFrames
    lumping: sparse.csr_matrix  # from the frames' areas to the vertices' ratios

    @classmethod
    def from_mesh(cls, mesh: Mesh, controls: Indices) -> "AreaRatios":
        """The paper's D(x) when every vertex is a control; otherwise from a linear fit to the shifts around each."""
        points, cells, _ = mesh
        vectors = cell_vectors(points, cells)
        if len(controls) == len(points):
            corners = Closest(np.argsort(controls)[cells], np.ones(cells.shape), np.zeros(len(cells)))
            frames, shares = (
                TangentFrames.from_mesh(vectors, corners, points[controls]),
                corners._replace(corners=cells),
            )
            weights = sparse.csr_matrix(shares.matrix(len(points)).T)
        else:
            spread = spread_to_vertices(cells, outer(unit(vectors)).reshape(-1, 9), len(points))[controls]
            directions = np.linalg.eigh(spread.reshape(-1, 3, 3))[1][:, :, -1]
            frames = _fitted_frames(points[controls], tangents_of(directions, cells.shape[1] == 2))
            weights = _near(points[controls], points, 3).matrix(len(controls))
        at_rest = weights @ norm(span(frames.tangents))
        return cls(frames, sparse.csr_matrix(sparse.diags(1 / np.maximum(at_rest, 1e-150)) @ weights))

    def ratios(self, tangents: list[Array]) -> Array:
        """Σ lumping |t₁ × t₂|, the diagonal of D(c) / D(c₀) in equation (70)."""
        return np.maximum((self.lumping @ norm(span(tangents)).T).T, 1e-9)

    @cached_property
    def _spreading(self) -> sparse.csr_matrix:
        """The transpose of `lumping`."""
        return sparse.csr_matrix(self.lumping.T)

    def _on_frames(self, d_ratios: Array) -> Array:
        """lumpingᵀ d_ratios."""
        return (self._spreading @ d_ratios.T).T[..., None]

    def pullback(self, tangents: list[Array], d_ratios: Array) -> Array:
        """Σ d_ratios ∂ratio/∂c, which with d_ratios = ½ D h² is the source term of equation (74)."""
        return self.frames.pullback(span_pullback(tangents, self._on_frames(d_ratios) * unit(span(tangents))))

    def pullback_change(self, tangents: list[Array], d_ratios: Array, shift: Array) -> tuple[Array, Array]:
        """The derivatives of `ratios` and of `pullback` along `shift`, which the adjoint of equation (74) needs."""
        changes, vectors, weights = self.frames.change(shift), span(tangents), self._on_frames(d_ratios)
        directions, moved = unit(vectors), span_change(tangents, changes)
        growth = dot(directions, moved)
        turn = (moved - growth[..., None] * directions) / np.maximum(norm(vectors), 1e-150)[..., None]
        parts = span_pullback(tangents, weights * turn)
        if len(tangents) == 2:
            parts = [a + b for a, b in zip(parts, span_pullback(changes, weights * directions), strict=True)]
        return (self.lumping @ growth.T).T, self.frames.pullback(parts)


@dataclass(frozen=True)
class Metamorphosis:
    """The system (71) for the Hamiltonian (70)."""

    flow: Flow
    metric: SignalMetric
    areas: AreaRatios

    def rate(self, state: State) -> State:
        """The flow's rate with the source term ½ h² ∂D/∂c of equation (74), then ċ, ḟ = h and q̇ = 0."""
        tangents, _, signal_velocity = self._signal_velocity(state)
        at_points, velocity, force = self.flow.rate(state[:3])
        source = self.areas.pullback(tangents, self.metric.areas * dot(signal_velocity, signal_velocity) / 2)
        return at_points, velocity, force + source, velocity, signal_velocity, np.zeros(signal_velocity.shape)

    def rate_pullback(self, state: State, d_rate: State) -> State:
        """(∂rate/∂state)ᵀ d_rate: the adjoint of the equations (74) and (75)."""
        d_at_points, d_velocity, d_force, d_shifting, d_signal_velocity, _ = d_rate
        tangents, ratios, signal_velocity = self._signal_velocity(state)
        areas = self.metric.areas
        growth, d_shift = self.areas.pullback_change(
            tangents, areas * dot(signal_velocity, signal_velocity) / 2, d_force
        )
        d_momentum = self.metric.raised(d_signal_velocity + (areas * growth)[..., None] * signal_velocity, ratios)
        d_shift -= self.areas.pullback(tangents, areas * dot(d_momentum, signal_velocity))
        geometric = self.flow.rate_pullback(state[:3], (d_at_points, d_velocity + d_shifting, d_force))
        return *geometric, d_shift, np.zeros(signal_velocity.shape), d_momentum

    def shoot(self, points: Array, controls: Array, momenta: Array, signal_velocity: Array) -> Shot:
        """x̃ = φ₁(x) and ζ = ∫ h dt, from q = G h₀, so that H at the start is the cost (72) of the whole path."""
        still, level = np.zeros(controls.shape), np.zeros(signal_velocity.shape)
        path = integrate(
            self, (points, controls, momenta, still, level, self.metric.lowered(signal_velocity)), self.flow.steps
        )

        def pullback(d_points: Array, d_residual: Array) -> State:
            gradient = path.pullback((d_points, still, still, still, d_residual, level))
            return *gradient[:3], self.metric.lowered(gradient[5])

        return Shot(path.states[-1][0], path.states[-1][4], path, pullback)

    def _signal_velocity(self, state: State) -> tuple[list[Array], Array, Array]:
        """The tangents, the ratios of area, and h = G(c)⁻¹ q of equation (69)."""
        tangents = self.areas.frames.moved(state[3])
        ratios = self.areas.ratios(tangents)
        return tangents, ratios, self.metric.raised(state[5], ratios)


def _near(controls: Points, queries: Points, count: int) -> Closest:
    """The nearest controls, with weights exp(-2 d² / d²_farthest). The paper needs none."""
    distances, nearest = cKDTree(controls).query(queries, np.arange(min(count, len(controls))) + 1)
    return Closest(nearest, np.exp(-2 * (distances / (distances[:, -1:] + 1e-12)) ** 2), distances[:, 0])


def _fitted_frames(controls: Points, tangents: list[Points]) -> TangentFrames:
    """Frames whose ∇u minimises Σ w |u′ - u - ∇u (c′ - c)|² over nearby controls c′. The paper needs none."""
    near = _near(controls, controls, NEIGHBOURS)
    offsets = controls[near.corners] - controls[:, None]
    scatter = np.einsum("nk,nkij->nij", near.weights, outer(offsets))
    ridge = (1e-3 * np.trace(scatter, axis1=1, axis2=2) + 1e-12)[:, None, None] * np.eye(3)
    slopes = near.weights[..., None] * offsets @ np.linalg.inv(scatter + ridge)
    slopes[:, 0] = -slopes.sum(axis=1)  # the nearest control is the control itself
    return TangentFrames(tangents, [near.matrix(len(controls), dot(slopes, tangent[:, None])) for tangent in tangents])
