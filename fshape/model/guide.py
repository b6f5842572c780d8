"""The guide's data term. It is not in the paper.

A guide g is compared point by point, at the centres x of the template's patches:

    ½ Σ w a(x) s² log(1 + r² / s²),        r = standardised gⁱ(φ₁(x)) - ḡ(x).

a is a patch's share of the area that both have, w the guide's weight, and s the usual size of r. Since gⁱ is
standardised over that area at each evaluation, neither its gain nor its offset has any effect.

A varifold cannot take this place. It sees a signal only as smoothed over its geometry width, and the one kernel that
makes a signal pull harder also makes unlike values invisible to each other, so the shape's own term weakens there.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fshape._util.arrays import Array
from fshape.kernels.interface import Backend, Diracs, DirectionKernel, VarifoldKernel

FAINT = 0.01  # the support at which a smoothed guide has faded halfway to its mean
LEAST_VARIANCE = 1e-6  # of a guide that was standardised over its whole shape


class GuideValues(NamedTuple):
    """Each array starts with the axes (subjects, places, channels)."""

    values: Array
    slopes: Array
    support: Array  # 1 on a plane that was observed throughout, ½ at its edge, and 0 far from it


@dataclass(frozen=True)
class SmoothGuide:
    """Σ k r g / Σ k r over each subject's Diracs, which is defined on the shape and near it.

    The kernel is the varifold's on places and directions, so the two faces of a fold do not mix where they meet.
    """

    diracs: Diracs  # with the guide as their signal
    width: float
    dimension: int

    def at(self, backend: Backend, places: Array, directions: Array) -> GuideValues:
        kernel = VarifoldKernel(self.width, (1.0,), DirectionKernel.named("gaussian", 1.0))
        probes = Diracs(places, directions, np.zeros((*places.shape[:2], 1)), np.ones(places.shape[:2]))
        blank, found = self.diracs._replace(signal=np.zeros((*self.diracs.masses.shape, 1))), []
        for values in np.moveaxis(self.diracs.signal, 2, 0):
            masses = blank.masses * ~np.isnan(values) / (np.sqrt(np.pi) * self.width) ** self.dimension
            total, support = (
                backend.varifold(kernel, probes, blank._replace(masses=own))
                for own in (masses * np.nan_to_num(values), masses)
            )
            divisor = support.masses + FAINT
            mean = total.masses / divisor
            slope = (total.centres - mean[..., None] * support.centres) / divisor[..., None]
            found.append((mean, slope, support.masses))
        return GuideValues(*(np.stack(part, axis=2) for part in zip(*found, strict=True)))


class GuideTargets(NamedTuple):
    """Some subjects' guides for one stage. The arrays have the axes (subjects, patches or 1, channels)."""

    guide: SmoothGuide
    directions: Array  # of the patches when the stage began
    shares: Array  # a
    expected: Array  # ḡ
    weights: Array  # w
    scales: Array  # s

    def misfit(self, backend: Backend, places: Array) -> tuple[float, Array]:
        """The term, and its gradient in the places φ₁(x)."""
        values, slopes, _ = self.guide.at(backend, places, self.directions)
        scores, spread = standardised(values, self.shares)
        residuals, weights = scores - self.expected, self.weights * self.shares
        squares = (residuals / self.scales) ** 2
        d_scores = weights * residuals / (1 + squares)
        common = d_scores.sum(axis=1, keepdims=True) + scores * (d_scores * scores).sum(axis=1, keepdims=True)
        d_values = (d_scores - self.shares * common) / spread
        value = np.sum(weights * self.scales**2 * np.log1p(squares)) / 2
        return float(value), np.einsum("bnc,bnci->bni", d_values, slopes)


def weighted_mean(values: Array, shares: Array) -> Array:
    return np.sum(shares * values, axis=1, keepdims=True)


def standardised(values: Array, shares: Array) -> tuple[Array, Array]:
    """With a mean of 0 and a variance of 1 under these shares; and the spread that they had."""
    centred = values - weighted_mean(values, shares)
    spread = np.sqrt(weighted_mean(centred**2, shares) + LEAST_VARIANCE)
    return centred / spread, spread
