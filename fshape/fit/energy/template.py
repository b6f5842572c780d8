"""The template update: how the template's shape x follows from its start x₀ and its momenta p₀, and what that costs.

The paper calls the start the hypertemplate. The optimiser moves p₀ together with every subject's variables.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from fshape._util.arrays import Points
from fshape.model.geodesic import Flow


class Built(NamedTuple):
    points: Points
    cost: float
    pullback: Callable[[Points], Points]  # from a gradient in the points to that of it and the cost in the momenta


class TemplateModel(Protocol):
    def build(self, start: Points, momenta: Points) -> Built:
        """x(x₀, p₀), the template's term of J, and the way back for a gradient."""


class FixedTemplate:
    """The source of a registration."""

    def build(self, start: Points, momenta: Points) -> Built:
        """x = x₀, at no cost: equation (78) without its first line."""
        return Built(start, 0.0, lambda _: np.zeros_like(momenta))


@dataclass(frozen=True)
class GeodesicTemplate:
    """The hypertemplate method of section 7.1: the template is the end of a geodesic from the hypertemplate."""

    flow: Flow
    controls: Points
    weight: float

    def build(self, start: Points, momenta: Points) -> Built:
        """x = φ₁(x₀), at the cost ½ γ_V₀ p₀·K p₀: equations (78) and (79), Algorithms 1 and 2."""
        sources, nothing = (self.controls[None], momenta[None]), np.zeros(0)
        shot, (energy, _, velocity) = self.flow.shoot(start[None], *sources, nothing), self.flow.energy(*sources)

        def pullback(d_points: Points) -> Points:
            return shot.pullback(d_points[None], nothing)[2][0] + self.weight * velocity[0]

        return Built(shot.points[0], self.weight * float(energy[0]), pullback)


@dataclass(frozen=True)
class FreeTemplate:
    """The free method of section 7.2: the start plus a smooth displacement. Each stage starts where the last ended.

    Descent on the displacement's coefficients is the paper's descent along the smoothed gradient. A faster optimiser
    needs `damping`, a cost on the stage's own displacement, or it shears the mesh along the shape, where that is free.
    """

    flow: Flow
    controls: Points
    damping: float

    def build(self, start: Points, momenta: Points) -> Built:
        """x = x₀ + K p₀, at the cost ½ damping p₀·K p₀: equation (80), Algorithms 3 and 4."""
        backend, sources = self.flow.backend, (self.controls[None], momenta[None])
        field, (energy, _, velocity) = (self.flow.kernel, start[None], *sources), self.flow.energy(*sources)

        def pullback(d_points: Points) -> Points:
            return backend.velocity_pullback(*field, d_points[None])[2][0] + self.damping * velocity[0]

        return Built(start + backend.velocity(*field)[0], self.damping * float(energy[0]), pullback)
