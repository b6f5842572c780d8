"""Metamorphosis: a change of signal is priced on the shape as it deforms. With the signal's momentum q,

    H = ½ p·K(c) p + ½ q·G(c)⁻¹ q,

where G is the signal metric with its areas D(c). So q is constant, the signal's speed is h = G⁻¹ q, and the momenta get
the source term ½ h² ∂D/∂c. A state is the flow's, then the controls' shift, the residual and q.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from fshape.arrays import Array, Indices, Points, dot, norm, outer, unit
from fshape.mesh.closest import Closest
from fshape.mesh.geometry import Mesh, cell_vectors, spread_to_vertices
from fshape.model.flow import Flow, Shot
from fshape.model.frames import Frames, span, span_change, span_pullback, tangents_of
from fshape.model.midpoint import State, integrate
from fshape.model.signal_metric import SignalMetric

NEIGHBOURS = 8


@dataclass(frozen=True)
class AreaRatios:
    """Each vertex's area over what it was, as a function of the controls' shift."""

    frames: Frames
    lumping: sparse.csr_matrix  # from the frames' areas to the vertices' ratios

    @classmethod
    def of(cls, mesh: Mesh, controls: Indices) -> "AreaRatios":
        """Exact when every vertex is a control; otherwise from a linear fit to the shifts around each control."""
        points, cells, _ = mesh
        vectors = cell_vectors(points, cells)
        if len(controls) == len(points):
            corners = Closest(np.argsort(controls)[cells], np.ones(cells.shape), np.zeros(len(cells)))
            frames, shares = Frames.on_mesh(vectors, corners, points[controls]), corners._replace(corners=cells)
            weights = sparse.csr_matrix(shares.matrix(len(points)).T)
        else:
            spread = spread_to_vertices(cells, outer(unit(vectors)).reshape(-1, 9), len(points))[controls]
            directions = np.linalg.eigh(spread.reshape(-1, 3, 3))[1][:, :, -1]
            frames = _fitted_frames(points[controls], tangents_of(directions, cells.shape[1] == 2))
            weights = _near(points[controls], points, 3).matrix(len(controls))
        at_rest = weights @ norm(span(frames.tangents))
        return cls(frames, sparse.csr_matrix(sparse.diags(1 / np.maximum(at_rest, 1e-150)) @ weights))

    def ratios(self, tangents: list[Array]) -> Array:
        return np.maximum((self.lumping @ norm(span(tangents)).T).T, 1e-9)

    @cached_property
    def _spreading(self) -> sparse.csr_matrix:
        return sparse.csr_matrix(self.lumping.T)

    def _on_frames(self, d_ratios: Array) -> Array:
        return (self._spreading @ d_ratios.T).T[..., None]

    def pullback(self, tangents: list[Array], d_ratios: Array) -> Array:
        return self.frames.pullback(span_pullback(tangents, self._on_frames(d_ratios) * unit(span(tangents))))

    def pullback_change(self, tangents: list[Array], d_ratios: Array, shift: Array) -> tuple[Array, Array]:
        """How the ratios, and the pullback of `d_ratios`, change as the controls move along `shift`."""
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
    flow: Flow
    metric: SignalMetric
    areas: AreaRatios

    def rate(self, state: State) -> State:
        tangents, _, speed = self._signal_speed(state)
        at_points, velocity, force = self.flow.rate(state[:3])
        source = self.areas.pullback(tangents, self.metric.areas * dot(speed, speed) / 2)
        return at_points, velocity, force + source, velocity, speed, np.zeros(speed.shape)

    def rate_pullback(self, state: State, d_rate: State) -> State:
        d_at_points, d_velocity, d_force, d_shifting, d_speed, _ = d_rate
        tangents, ratios, speed = self._signal_speed(state)
        areas = self.metric.areas
        growth, d_shift = self.areas.pullback_change(tangents, areas * dot(speed, speed) / 2, d_force)
        d_momentum = self.metric.raised(d_speed + (areas * growth)[..., None] * speed, ratios)
        d_shift -= self.areas.pullback(tangents, areas * dot(d_momentum, speed))
        geometric = self.flow.rate_pullback(state[:3], (d_at_points, d_velocity + d_shifting, d_force))
        return *geometric, d_shift, np.zeros(speed.shape), d_momentum

    def shoot(self, points: Array, controls: Array, momenta: Array, speed: Array) -> Shot:
        """`speed` is the signal's at the start, so that H there is the tangential model's cost."""
        still, level = np.zeros(controls.shape), np.zeros(speed.shape)
        path = integrate(self, (points, controls, momenta, still, level, self.metric.lowered(speed)), self.flow.steps)

        def pullback(d_points: Array, d_residual: Array) -> State:
            gradient = path.pullback((d_points, still, still, still, d_residual, level))
            return *gradient[:3], self.metric.lowered(gradient[5])

        return Shot(path.states[-1][0], path.states[-1][4], path, pullback)

    def _signal_speed(self, state: State) -> tuple[list[Array], Array, Array]:
        tangents = self.areas.frames.moved(state[3])
        ratios = self.areas.ratios(tangents)
        return tangents, ratios, self.metric.raised(state[5], ratios)


def _near(controls: Points, queries: Points, count: int) -> Closest:
    """The nearest controls, with weights that fall off toward the farthest of them."""
    distances, nearest = cKDTree(controls).query(queries, np.arange(min(count, len(controls))) + 1)
    return Closest(nearest, np.exp(-2 * (distances / (distances[:, -1:] + 1e-12)) ** 2), distances[:, 0])


def _fitted_frames(controls: Points, tangents: list[Points]) -> Frames:
    near = _near(controls, controls, NEIGHBOURS)
    offsets = controls[near.corners] - controls[:, None]
    scatter = np.einsum("nk,nkij->nij", near.weights, outer(offsets))
    ridge = (1e-3 * np.trace(scatter, axis1=1, axis2=2) + 1e-12)[:, None, None] * np.eye(3)
    slopes = near.weights[..., None] * offsets @ np.linalg.inv(scatter + ridge)
    slopes[:, 0] = -slopes.sum(axis=1)  # the nearest control is the control itself
    return Frames(tangents, [near.matrix(len(controls), dot(slopes, tangent[:, None])) for tangent in tangents])
