"""The sums that every backend computes. All arrays going in and out are float64, and Gaussians are exp(-d²/σ²)."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from fshape.arrays import Cells, Indices, Points, Values


@dataclass(frozen=True)
class DeformationKernel:
    """k(x, y) = Σ exp(-|x - y|² / σ²) over its widths σ."""

    widths: tuple[float, ...]


@dataclass(frozen=True)
class VarifoldKernel:
    """exp(-|x - y|² / geometry²) · exp(-2 (1 - (u·v)²) / normal²) · exp(-(f - g)² / signal²)."""

    geometry_width: float
    signal_width: float
    normal_width: float


class Diracs(NamedTuple):
    """A functional varifold, or a gradient with respect to one."""

    centres: Points
    directions: Points
    signal: Values
    masses: Values


class Pooling(NamedTuple):
    """The Dirac that each cell joins. Cells that share one are wound alike, so that their normals add up."""

    cells: Cells
    pools: Indices
    size: int


class Backend(Protocol):
    """A pullback takes the gradient with respect to a sum's outputs and gives it with respect to the inputs."""

    name: str

    def velocity(self, kernel: DeformationKernel, points: Points, controls: Points, momenta: Points) -> Points:
        """v(x) = Σ k(x, c) p at each point."""

    def velocity_pullback(
        self, kernel: DeformationKernel, points: Points, controls: Points, momenta: Points, d_velocity: Points
    ) -> tuple[Points, Points, Points]:
        """Gradients in points, controls and momenta."""

    def hamilton(self, kernel: DeformationKernel, controls: Points, momenta: Points) -> tuple[Points, Points]:
        """The velocity ∂H/∂p and the force -∂H/∂c of H = ½ p·K(c) p."""

    def hamilton_pullback(
        self, kernel: DeformationKernel, controls: Points, momenta: Points, d_velocity: Points, d_force: Points
    ) -> tuple[Points, Points]:
        """Gradients in controls and momenta."""

    def varifold(self, kernel: VarifoldKernel, first: Diracs, second: Diracs) -> Diracs:
        """The gradient of the product ⟨first, second⟩ in `first`. The product is `first.masses @ gradient.masses`."""

    def diracs(self, pooling: Pooling, points: Points, signal: Values) -> Diracs:
        """One Dirac a pool: the cells' mean centre and signal by area, and their summed normal (or tangent)."""

    def diracs_pullback(
        self, pooling: Pooling, points: Points, signal: Values, diracs: Diracs, gradient: Diracs
    ) -> tuple[Points, Values]:
        """Gradients in points and signal."""


def row_blocks(rows: int, size: int) -> list[slice]:
    return [slice(start, start + size) for start in range(0, max(rows, 1), size)]
