"""Compares two shapes only where both were scanned.

Both varifolds are multiplied by one window, which is fixed in space and falls to zero just inside either outer
boundary. A shape slides through the window freely, so no boundary attracts anything. Weights that were fixed to the
cells instead would give each shape a new, softer edge, and those edges would be matched. The paper matches
boundaries, and shows in its section 9.2 how hard they pull.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fshape._util.arrays import Array, Points, dot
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
    def from_depths(cls, centres: Array, insides: Sequence[Sequence[Inside]], width: float) -> "Window":
        """way = (depth - margin) / ramp, with each depth linear in x near its Dirac. The paper has no window."""
        depths, inward = (np.array([[inside[part] for inside in own] for own in insides]) for part in (0, 1))
        offsets = depths - MARGIN * width - dot(inward, centres[:, None])
        return cls(offsets / (RAMP * width), inward / (RAMP * width))

    def weights(self, centres: Array) -> tuple[Array, Points]:
        """w = Π (3 way² - 2 way³) over both boundaries at each Dirac, and its gradient."""
        way = np.clip(self.offsets + dot(self.slopes, centres[:, None]), 0, 1)
        steps, rises = way**2 * (3 - 2 * way), 6 * way * (1 - way)
        return steps.prod(axis=1), np.einsum("bkn,bkni->bni", rises * steps[:, ::-1], self.slopes)

    def applied(self, diracs: Diracs) -> tuple[Diracs, Callable[[Diracs], Diracs]]:
        """Σ w(x) r δ(x, V, f) in the place of equation (63), and the way back for a gradient."""
        weights, slopes = self.weights(diracs.centres)

        def pullback(gradient: Diracs) -> Diracs:
            d_centres = gradient.centres + (gradient.masses * diracs.masses)[..., None] * slopes
            return gradient._replace(centres=d_centres, masses=gradient.masses * weights)

        return diracs._replace(masses=diracs.masses * weights), pullback


class BlindSpots(NamedTuple):
    """Where a subject's signal has no weight, it is replaced by the template's own, as that lay when the stage began.

    That alone would hold the template in place. So there the template's signal stays behind as its points move.
    """

    centres: Array  # (subjects, Diracs, 3), when the stage began
    slopes: Array  # (subjects, Diracs, channels, 3): (1 - a) ∇f, for a weight a from 0 to 1

    def applied(self, diracs: Diracs) -> tuple[Diracs, Callable[[Diracs], Diracs]]:
        """f + (1 - a) ∇f·(x - x₀) in the place of f in equation (63), and the way back for a gradient."""

        def pullback(gradient: Diracs) -> Diracs:
            return gradient._replace(
                centres=gradient.centres + np.einsum("bnc,bnci->bni", gradient.signal, self.slopes)
            )

        change = np.einsum("bnci,bni->bnc", self.slopes, diracs.centres - self.centres)
        return diracs._replace(signal=diracs.signal + change), pullback
