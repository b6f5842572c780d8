"""A fitted deformation in the user's units, which carries any points from the template to a subject."""

import warnings
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.spatial import cKDTree

from fshape._util.arrays import Array, Indices, Points
from fshape.errors import FshapeWarning
from fshape.kernels.choice import choose_backend
from fshape.kernels.interface import Backend, DeformationKernel
from fshape.mesh.similarity import Similarity
from fshape.model.geodesic import Flow, control_path


@dataclass(frozen=True, eq=False)
class Deformation:
    """A geodesic in the template's coordinates, followed by the placement into the subject's.

    `alignment` is the part of the placement that is no shape: all of the pose, and the size only where the user
    removed that. So the shape of a subject is alignment⁻¹(deformed).

    A metamorphosis does not follow from controls and momenta alone, so it brings their `path` (2, half steps, n, 3)
    and its `residuals` at the whole steps between the start and the end.
    """

    kernel: DeformationKernel
    steps: int
    controls: Points
    momenta: Points
    placement: Similarity
    alignment: Similarity
    path: Array | None = None
    residuals: Array | None = None

    @property
    def resizing(self) -> Similarity:
        """What follows the geodesic to give the subject's shape: its size, and the undoing of a last rigid motion."""
        return self.alignment.inverse().after(self.placement)

    @property
    def parts(self) -> list["Deformation"]:
        """One for each structure."""
        return [self]

    def flow(self, points: Points, time: float = 1.0, backend: Backend | None = None) -> Points:
        """The geodesic alone."""
        centre, size = self.controls.mean(axis=0), max(self.kernel.widths)
        flow = Flow(backend or _any_backend(), self.kernel.scaled(1 / size), self.steps)
        if self.path is None:
            start = (self.controls[None] - centre) / size
            shot = flow.shoot(start[:, :1], start, self.momenta[None] / size, start)
            controls, momenta = (part[0] for part in control_path(shot.path))
        else:
            controls, momenta = (self.path[0] - centre) / size, self.path[1] / size
        before = (points - centre) / size
        return points + size * (flow.carry(before, controls, momenta, time) - before)

    def warp(self, points: Points, time: float = 1.0) -> Points:
        return self.placement.partly(time, self.controls.mean(axis=0))(self.flow(points, time))

    def residual_at(self, time: float, last: Array) -> Array:
        if self.residuals is None:
            return time * last
        known, step = [np.zeros_like(last), *self.residuals, last], min(int(time * self.steps), self.steps - 1)
        return known[step] + (time * self.steps - step) * (known[step + 1] - known[step])


@dataclass(frozen=True, eq=False)
class JointDeformation:
    """One continuous map for several structures: on each, its own deformation, and between them a blend of those.

    `points` and `labels` are the template's vertices and their structures. `alignment` is that of the whole.
    """

    parts: list[Deformation]
    alignment: Similarity
    points: Points
    labels: Indices

    @property
    def placement(self) -> Similarity:
        return self.alignment

    @property
    def controls(self) -> Points:
        return np.concatenate([part.controls for part in self.parts])

    @property
    def kernel(self) -> DeformationKernel:
        widths, weights = (
            sum((getattr(part.kernel, name) for part in self.parts), ()) for name in ("widths", "weights")
        )
        return DeformationKernel(widths, weights)

    def flow(self, points: Points) -> Points:
        return self.alignment.inverse()(self.warp(points))

    def warp(self, points: Points, time: float = 1.0) -> Points:
        distances = np.array([tree.query(points)[0] for tree in self._trees]) + 1e-12 * np.ptp(self.points)
        weights = (distances.min(axis=0) / distances) ** 6
        warped = np.zeros(points.shape)
        for part, shares in zip(self.parts, weights / weights.sum(axis=0), strict=True):
            if (is_near := shares > 1e-9).any():
                warped[is_near] += shares[is_near, None] * part.warp(points[is_near], time)
        return warped

    @cached_property
    def _trees(self) -> list[cKDTree]:
        return [cKDTree(self.points[self.labels == index]) for index in range(len(self.parts))]

    def residual_at(self, time: float, last: Array) -> Array:
        residual = time * np.nan_to_num(last)
        for index, part in enumerate(self.parts):
            residual[self.labels == index] = part.residual_at(time, np.nan_to_num(last[self.labels == index]))
        return residual


@cache
def _any_backend() -> Backend:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FshapeWarning)  # one pass is quick enough on NumPy
        return choose_backend("auto")
