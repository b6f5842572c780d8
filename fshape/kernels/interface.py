"""The sums that every backend computes. Gaussians are exp(-d²/σ²).

Arrays are float64 and have a first axis for a batch of subjects, so that calls are few and large.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from fshape._util.arrays import Array


@dataclass(frozen=True)
class DeformationKernel:
    """k(x, y) = Σ w exp(-|x - y|² / σ²) over its widths σ and weights w."""

    widths: tuple[float, ...]
    weights: tuple[float, ...]

    def scaled(self, factor: float) -> "DeformationKernel":
        return DeformationKernel(tuple(factor * width for width in self.widths), self.weights)


class DirectionKernel(NamedTuple):
    """(constant + linear t + square t²) exp(even (t² - 1) + odd (t - 1)), for the cosine t between two directions."""

    constant: float = 1.0
    linear: float = 0.0
    square: float = 0.0
    even: float = 0.0
    odd: float = 0.0

    @classmethod
    def named(cls, data_term: str, width: float) -> "DirectionKernel":
        return {
            "gaussian": cls(even=2 / width**2),
            "oriented": cls(odd=2 / width**2),
            "binet": cls(constant=0.0, square=1.0),
            "currents": cls(constant=0.0, linear=1.0),
        }[data_term]

    @property
    def is_oriented(self) -> bool:
        return bool(self.linear or self.odd)


@dataclass(frozen=True)
class VarifoldKernel:
    """k_e k_t k_f of the paper's equation (65): Gaussians in position and signal, and a kernel on directions."""

    geometry_width: float
    signal_widths: tuple[float, ...]
    direction: DirectionKernel
    cutoff: bool = True  # whether pairs may be skipped where the kernel is below 1e-5


class Diracs(NamedTuple):
    """Functional varifolds, or a gradient with respect to them. Diracs of no mass pad them to one length."""

    centres: Array  # (b, n, 3)
    directions: Array  # (b, n, 3)
    signal: Array  # (b, n, channels)
    masses: Array  # (b, n)


class Backend(Protocol):
    """A pullback takes the gradient with respect to a sum's outputs and gives it with respect to the inputs."""

    name: str

    def velocity(self, kernel: DeformationKernel, points: Array, controls: Array, momenta: Array) -> Array:
        """v(x) = Σ k(x, c) p at each point."""

    def velocity_pullback(
        self, kernel: DeformationKernel, points: Array, controls: Array, momenta: Array, d_velocity: Array
    ) -> tuple[Array, ...]:
        """Gradients in points, controls and momenta."""

    def hamilton(self, kernel: DeformationKernel, controls: Array, momenta: Array) -> tuple[Array, ...]:
        """The velocity ∂H/∂p and the force -∂H/∂c of H = ½ p·K(c) p."""

    def hamilton_pullback(
        self, kernel: DeformationKernel, controls: Array, momenta: Array, d_velocity: Array, d_force: Array
    ) -> tuple[Array, ...]:
        """Gradients in controls and momenta."""

    def varifold(self, kernel: VarifoldKernel, first: Diracs, second: Diracs) -> Diracs:
        """The gradient of the product ⟨first, second⟩ in `first`. The product is Σ first.masses · gradient.masses."""


def row_blocks(rows: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, rows)) for start in range(0, max(rows, 1), size)]


def in_widths(kernel: VarifoldKernel, diracs: Diracs) -> Diracs:
    """Centres and signal in units of their widths, in which both Gaussians are exp(-d²)."""
    return diracs._replace(centres=diracs.centres / kernel.geometry_width, signal=diracs.signal / kernel.signal_widths)


def varifold_gradient(kernel: VarifoldKernel, first: Diracs, sums: Array) -> Diracs:
    """From the sums, in widths and with the second masses in k, of k (x - y), ∂k/∂t v, k and k (f - g)."""
    weighted = sums * first.masses[..., None]
    return Diracs(
        weighted[..., :3] * (-2 / kernel.geometry_width),
        weighted[..., 3:6],
        weighted[..., 7:] * [-2 / width for width in kernel.signal_widths],
        sums[..., 6],
    )
