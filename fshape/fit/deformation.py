"""A fitted deformation in the user's units, which carries any points from the template to a subject."""

import warnings
from dataclasses import dataclass
from functools import cache

import numpy as np

from fshape.arrays import Points
from fshape.errors import FshapeWarning
from fshape.kernels.choice import choose_backend
from fshape.kernels.interface import Backend, DeformationKernel
from fshape.model.flow import Flow, State
from fshape.prepare.placement import Placement


@dataclass(frozen=True, eq=False)
class Deformation:
    """A geodesic in the template's coordinates, followed by the placement into the subject's."""

    widths: tuple[float, ...]
    steps: int
    controls: Points
    momenta: Points
    placement: Placement

    def flow(self, points: Points, time: float = 1.0, backend: Backend | None = None) -> Points:
        """The geodesic alone."""
        centre, size = self.controls.mean(axis=0), max(self.widths)
        kernel = DeformationKernel(tuple(width / size for width in self.widths))
        start = State((points - centre) / size, (self.controls - centre) / size, self.momenta / size)
        steps = self.steps * max(1, int(np.ceil(abs(time))))
        end = Flow(backend or _any_backend(), kernel, steps).shoot(start, time).end
        return points + size * (end.points - start.points)

    def warp(self, points: Points, time: float = 1.0) -> Points:
        return self.placement.partly(time, self.controls.mean(axis=0))(self.flow(points, time))


@cache
def _any_backend() -> Backend:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FshapeWarning)  # one pass is quick enough on NumPy
        return choose_backend("auto")
