"""The ways in which a template's shape follows from its start and its momenta."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from fshape.arrays import Points
from fshape.model.flow import Flow


class Built(NamedTuple):
    points: Points
    cost: float
    pullback: Callable[[Points], Points]  # from a gradient in the points to that of it and the cost in the momenta


class TemplateModel(Protocol):
    def build(self, start: Points, momenta: Points) -> Built: ...


class FixedTemplate:
    """The source of a registration."""

    def build(self, start: Points, momenta: Points) -> Built:
        return Built(start, 0.0, lambda _: np.zeros_like(momenta))


@dataclass(frozen=True)
class Hypertemplate:
    """The end of a geodesic from the start, whose energy is the cost."""

    flow: Flow
    controls: Points
    weight: float

    def build(self, start: Points, momenta: Points) -> Built:
        sources, nothing = (self.controls[None], momenta[None]), np.zeros(0)
        shot, (energy, _, velocity) = self.flow.shoot(start[None], *sources, nothing), self.flow.energy(*sources)

        def pullback(d_points: Points) -> Points:
            return shot.pullback(d_points[None], nothing)[2][0] + self.weight * velocity[0]

        return Built(shot.points[0], self.weight * float(energy[0]), pullback)


@dataclass(frozen=True)
class FreeTemplate:
    """The start plus a smooth displacement. Each stage starts from where the last one ended.

    Descent on the displacement's coefficients is the paper's descent along the smoothed gradient. A faster optimiser
    needs `damping`, a cost on the stage's own displacement, or it shears the mesh along the shape, where that is free.
    """

    flow: Flow
    controls: Points
    damping: float

    def build(self, start: Points, momenta: Points) -> Built:
        backend, sources = self.flow.backend, (self.controls[None], momenta[None])
        field, (energy, _, velocity) = (self.flow.kernel, start[None], *sources), self.flow.energy(*sources)

        def pullback(d_points: Points) -> Points:
            return backend.velocity_pullback(*field, d_points[None])[2][0] + self.damping * velocity[0]

        return Built(start + backend.velocity(*field)[0], self.damping * float(energy[0]), pullback)
