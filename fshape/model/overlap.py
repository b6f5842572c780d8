"""Compares two shapes only where both were scanned.

Both varifolds are multiplied by one window, which is fixed in space and falls to zero just inside either outer
boundary. A shape slides through the window freely, so no boundary attracts anything. Weights that were fixed to the
cells instead would give each shape a new, softer edge, and those edges would be matched.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fshape.arrays import Array, Points, dot
from fshape.kernels.interface import Diracs
from fshape.mesh.rims import Inside

MARGIN = 0.3  # in geometry widths, from a boundary to where the window opens
RAMP = 1.0


@dataclass(frozen=True)
class Window:
    """Near each Dirac, the way up each boundary's ramp is offset + slope·x."""

    offsets: Array  # (subjects, boundaries, Diracs)
    slopes: Array

    @classmethod
    def of(cls, centres: Array, insides: Sequence[Sequence[Inside]], width: float) -> "Window":
        depths, inward = (np.array([[inside[part] for inside in own] for own in insides]) for part in (0, 1))
        offsets = depths - MARGIN * width - dot(inward, centres[:, None])
        return cls(offsets / (RAMP * width), inward / (RAMP * width))

    def weights(self, centres: Array) -> tuple[Array, Points]:
        """The window at each Dirac, and its gradient."""
        way = np.clip(self.offsets + dot(self.slopes, centres[:, None]), 0, 1)
        steps, rises = way**2 * (3 - 2 * way), 6 * way * (1 - way)
        return steps.prod(axis=1), np.einsum("bkn,bkni->bni", rises * steps[:, ::-1], self.slopes)

    def applied(self, diracs: Diracs) -> tuple[Diracs, Callable[[Diracs], Diracs]]:
        weights, slopes = self.weights(diracs.centres)

        def pullback(gradient: Diracs) -> Diracs:
            d_centres = gradient.centres + (gradient.masses * diracs.masses)[..., None] * slopes
            return gradient._replace(centres=d_centres, masses=gradient.masses * weights)

        return diracs._replace(masses=diracs.masses * weights), pullback
