"""Geodesic shooting. Controls c and momenta p follow H = ½ p·K(c) p, and other points x ride along:

    ċ = K(c) p,    ṗ = -∂H/∂c,    ẋ = Σ k(x, c) p.

Time is stepped by the midpoint rule, and the pullback is the exact adjoint of those steps.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fshape.arrays import Points
from fshape.kernels.interface import Backend, DeformationKernel


class State(NamedTuple):
    """A state of the flow, its rate of change, or a gradient with respect to either."""

    points: Points
    controls: Points
    momenta: Points

    def plus(self, factor: float, other: "State") -> "State":
        return State(*(mine + factor * theirs for mine, theirs in zip(self, other, strict=True)))


class Shot(NamedTuple):
    end: State
    energy: float  # the Hamiltonian at the start
    pullback: Callable[[Points, float], State]  # from gradients in the end points and the energy to the start


@dataclass(frozen=True)
class Flow:
    backend: Backend
    kernel: DeformationKernel
    steps: int

    def shoot(self, start: State, duration: float = 1.0) -> Shot:
        step = duration / self.steps
        first_rate = self._rate(start)
        state, visited = start, []
        for index in range(self.steps):
            middle = state.plus(step / 2, self._rate(state) if index else first_rate)
            visited.append((state, middle))
            state = state.plus(step, self._rate(middle))

        def pullback(d_points: Points, d_energy: float) -> State:
            gradient = State(d_points, np.zeros_like(start.controls), np.zeros_like(start.momenta))
            for before, middle in reversed(visited):
                through_middle = self._rate_pullback(middle, gradient)
                through_start = self._rate_pullback(before, through_middle)
                gradient = gradient.plus(step, through_middle).plus(step**2 / 2, through_start)
            return State(
                gradient.points,
                gradient.controls - d_energy * first_rate.momenta,
                gradient.momenta + d_energy * first_rate.controls,
            )

        return Shot(state, float(np.sum(start.momenta * first_rate.controls)) / 2, pullback)

    def _rate(self, state: State) -> State:
        velocity, force = self.backend.hamilton(self.kernel, state.controls, state.momenta)
        return State(self.backend.velocity(self.kernel, *state), velocity, force)

    def _rate_pullback(self, state: State, d_rate: State) -> State:
        d_points, d_controls, d_momenta = self.backend.velocity_pullback(self.kernel, *state, d_rate.points)
        among = self.backend.hamilton_pullback(self.kernel, *state[1:], d_rate.controls, d_rate.momenta)
        return State(d_points, d_controls + among[0], d_momenta + among[1])
