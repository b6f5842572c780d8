"""What a later visit adds to its organ's momenta, to follow its own surface across itself and never along it.

With u the added displacement of the nodes, n the surface's normal and g the gap by which the visit lies farther out
than the organ's first scan, the added momenta q minimise

    ½ mean( ρ(g - u·n) + τ |u - (u·n) n|² ) + ½ λ q·K q.

ρ is Huber's function, so an outgrowth that is finer than the kernel does not drag its surroundings.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg

from fshape._util.arrays import Array, Indices, Points, Values, dot, norm
from fshape.fit.coarse_mesh import CoarseMesh
from fshape.fit.readout.resample import FARTHEST
from fshape.kernels.numpy_backend import gaussians
from fshape.mesh.sampling import farthest_points
from fshape.mesh.scanned import Scanned
from fshape.model.geodesic import Shot
from fshape.optimize import lbfgs
from fshape.optimize.descent import Descent, minimise

SLIDE, STIFFNESS = 0.5, 1e-4  # τ and λ
LARGE_GAP = 0.02  # of the shape's size; from here on ρ grows linearly
SAME_PLACE = 0.002  # likewise; a probe that has moved less keeps its closest point
ITERATIONS, TOLERANCE = 60, 3e-3
MOST_CARRIERS = 2000


@dataclass(frozen=True)
class Follower:
    """What all organs share."""

    probes: Indices  # among the nodes
    carriers: Indices  # among the controls
    kernel: Array  # K on the carriers
    scaling: Array  # H^-½, for the Hessian H that the function has on the undeformed template

    @classmethod
    def from_template(cls, coarse: CoarseMesh, nodes: Points) -> "Follower":
        """Where every vertex is a control, only as many take part as the kernel can tell apart."""
        width = min(coarse.kernel.widths)
        carriers = farthest_points(coarse.nodes[coarse.controls], width / 2, MOST_CARRIERS)
        probes, places = farthest_points(coarse.nodes, width / 4, 3 * MOST_CARRIERS), nodes[coarse.controls[carriers]]
        fields, kernel = (gaussians(coarse.kernel, at, places)[0] for at in (nodes[probes], places))
        curvatures, modes = linalg.eigh(fields.T @ fields / len(probes) + STIFFNESS * kernel)
        return cls(np.sort(probes), carriers, kernel, modes / np.sqrt(np.maximum(curvatures, 1e-12 * curvatures[-1])))

    def push(self, shoot: Callable[[Points], Shot], controls: int, first: Scanned, later: Scanned) -> Points:
        """`shoot` adds momenta to the organ's. Both scans lie in the frame in which that shot ends."""
        start = shoot(np.zeros((controls, 3))).points[0]
        there, was_seen = first.closest(start[self.probes])
        was_seen, ahead = (was_seen & (there.distances < FARTHEST))[:, None], later.closest(start[self.probes])[0]
        usual = was_seen * (there.interpolate(first.mesh.points) - start[self.probes])
        # Beyond the first scan's edge, the later one is followed by itself.
        axes = np.broadcast_to(np.eye(3)[:, None], (3, *usual.shape))
        projections = np.dstack([np.where(was_seen, first.across(there, a), later.across(ahead, a)) for a in axes])

        def across(vectors: Points) -> Points:
            return dot(projections, vectors[:, None])

        searched, landed, is_seen = np.full(usual.shape, np.inf), np.zeros(usual.shape), np.zeros(len(usual), bool)

        def momenta(free: Values) -> Points:
            push = np.zeros((controls, 3))
            push[self.carriers] = self.scaling @ free.reshape(-1, 3)
            return push

        def objective(free: Values) -> tuple[float, Values]:
            shot = shoot(push := momenta(free))
            ends, moves, own = shot.points[0, self.probes], (shot.points[0] - start)[self.probes], push[self.carriers]
            if len(moved := np.flatnonzero(norm(ends - searched) > SAME_PLACE)):
                found, is_seen[moved] = later.closest(ends[moved])
                searched[moved], landed[moved] = ends[moved], found.interpolate(later.mesh.points)
            gaps = across(landed - ends - usual) * is_seen[:, None]
            slides, shares, held = moves - across(moves), 1 / np.maximum(1, norm(gaps) / LARGE_GAP), self.kernel @ own
            value = np.mean(dot(gaps, gaps) * shares * (2 - shares) + SLIDE * dot(slides, slides))
            d_points = np.zeros(shot.points.shape)
            d_points[0, self.probes] = (SLIDE * slides - shares[:, None] * gaps) / len(ends)
            d_own = shot.pullback(d_points, np.zeros(shot.residual.shape))[2][0, self.carriers] + STIFFNESS * held
            return (value + STIFFNESS * np.sum(own * held)) / 2, (self.scaling.T @ d_own).ravel()

        descent = Descent.at(objective, np.zeros(3 * len(self.carriers)))
        minimise(partial(lbfgs.iterate, objective), descent, ITERATIONS, TOLERANCE, lambda: None)
        return momenta(descent.position)
