"""The geodesic equations of the tangential model: section 6.4, equation (76).

Controls c and momenta p follow the Hamiltonian H = ½ p·K(c) p, and other points x move with the flow:

    ẋ = Σ k(x, c) p,    ċ = ∂H/∂p = K(c) p,    ṗ = -∂H/∂c,    f = f₀ + t ζ.

In the paper every vertex is a control. A state is (x, c, p), each with a first axis for a batch of subjects.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fshape._util.arrays import Array, Points, Values
from fshape.kernels.interface import Backend, DeformationKernel
from fshape.model.midpoint import Path, State, integrate


class Shot(NamedTuple):
    """The end of a geodesic. `pullback` takes gradients in `points` and `residual` to the variables of the start."""

    points: Array
    residual: Array
    path: Path
    pullback: Callable[[Array, Array], State]


@dataclass(frozen=True)
class Flow:
    """The flow φ of the velocity v = Σ k(·, c) p of equation (69), in so many time steps."""

    backend: Backend
    kernel: DeformationKernel
    steps: int

    def rate(self, state: State) -> State:
        """(ẋ, ċ, ṗ) = (v(x), ∂H/∂p, -∂H/∂c): the right side of equation (76)."""
        return self.backend.velocity(self.kernel, *state), *self.backend.hamilton(self.kernel, *state[1:])

    def rate_pullback(self, state: State, d_rate: State) -> State:
        """(∂rate/∂state)ᵀ d_rate: the right side of the adjoint system, which Algorithm 2 integrates backward."""
        points, controls, momenta = state
        d_points, d_controls, d_momenta = self.backend.velocity_pullback(
            self.kernel, points, controls, momenta, d_rate[0]
        )
        among = self.backend.hamilton_pullback(self.kernel, controls, momenta, *d_rate[1:])
        return d_points, d_controls + among[0], d_momenta + among[1]

    def energy(self, controls: Array, momenta: Array) -> tuple[Values, Array, Array]:
        """Each subject's H = ½ p·K(c) p = ½ |v|²_V, equation (77), and its gradients in controls and momenta."""
        velocity, force = self.backend.hamilton(self.kernel, controls, momenta)
        return np.sum(momenta * velocity, axis=(1, 2)) / 2, -force, velocity

    def shoot(self, points: Array, controls: Array, momenta: Array, signal_velocity: Array) -> Shot:
        """x̃ = φ₁(x) and ζ = h, equation (79): the signal changes at a constant velocity h, whatever the shape does."""
        path = integrate(self, (points, controls, momenta), self.steps)

        def pullback(d_points: Array, d_residual: Array) -> State:
            return *path.pullback((d_points, np.zeros(controls.shape), np.zeros(momenta.shape))), d_residual

        return Shot(path.states[-1][0], signal_velocity, path, pullback)

    def carry(self, points: Points, controls: Array, momenta: Array, time: float = 1.0) -> Points:
        """φ_t(x) by ẋ = v_t(x), equation (69), for a path whose controls and momenta are known at every half step."""
        for step in range(int(np.ceil(time * self.steps - 1e-9))):
            share, before, middle = min(1.0, time * self.steps - step), 2 * step, 2 * step + 1
            halfway = points + share / (2 * self.steps) * self._velocity(points, controls[before], momenta[before])
            sources = ((1 - share) * part[before] + share * part[middle] for part in (controls, momenta))
            points = points + share / self.steps * self._velocity(halfway, *sources)
        return points

    def _velocity(self, *arrays: Points) -> Points:
        """v(x) = Σ k(x, c) p, equation (69), for one subject."""
        return self.backend.velocity(self.kernel, *(array[None] for array in arrays))[0]


def control_path(path: Path) -> tuple[Array, Array]:
    """The solution c_t and p_t of equation (76), as (subjects, half steps, controls, 3)."""
    controls, momenta = (np.stack([state[part] for state in path.states], axis=1) for part in (1, 2))
    return controls, momenta
