"""The ways in which a template's shape follows from its variables."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from fshape.arrays import Indices, Points
from fshape.model.flow import Flow, State


class Built(NamedTuple):
    points: Points
    cost: float
    pullback: Callable[[Points], Points]  # from a gradient in the points to that of it and the cost in the variables


class TemplateModel(Protocol):
    def build(self, momenta: Points) -> Built: ...


@dataclass(frozen=True)
class FixedTemplate:
    """The source of a registration."""

    start: Points

    def build(self, momenta: Points) -> Built:
        return Built(self.start, 0.0, lambda _: np.zeros_like(momenta))


@dataclass(frozen=True)
class Hypertemplate:
    """The end of a geodesic from the start, whose energy is the cost."""

    start: Points
    flow: Flow
    controls: Indices
    weight: float

    def build(self, momenta: Points) -> Built:
        shot = self.flow.shoot(State(self.start, self.start[self.controls], momenta))
        return Built(shot.end.points, self.weight * shot.energy, lambda d: shot.pullback(d, self.weight).momenta)


@dataclass(frozen=True)
class FreeTemplate:
    """The start plus a smooth displacement, at no cost.

    Descent on the displacement's coefficients is the paper's descent along the smoothed gradient. Each stage starts
    from where the last one ended.
    """

    start: Points
    flow: Flow
    controls: Indices

    def build(self, momenta: Points) -> Built:
        backend, field = self.flow.backend, (self.flow.kernel, self.start, self.start[self.controls], momenta)
        return Built(self.start + backend.velocity(*field), 0.0, lambda d: backend.velocity_pullback(*field, d)[2])
