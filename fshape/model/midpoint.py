"""The midpoint rule, by which the equations (71) and (76) are integrated, and the exact adjoint of its steps.

A state s, a rate F(s) and a gradient are tuples of arrays.
"""

from typing import NamedTuple, Protocol

from fshape._util.arrays import Array

State = tuple[Array, ...]


class Dynamics(Protocol):
    """A system ṡ = F(s)."""

    def rate(self, state: State) -> State:
        """F(s), the right side of equation (71) or (76)."""

    def rate_pullback(self, state: State, d_rate: State) -> State:
        """F′(s)ᵀ d_rate, the right side of the adjoint system (section 6.4)."""


class Path(NamedTuple):
    """The states at every half step from time 0 to 1."""

    dynamics: Dynamics
    states: list[State]

    def pullback(self, d_end: State) -> State:
        """From a gradient λ at time 1 to that at time 0: the backward integration of Algorithms 2 and 4.

        Each step is λ ← λ + δ m + ½ δ² F′(s)ᵀ m, with m = F′(s½)ᵀ λ.
        """
        step, gradient = 2 / (len(self.states) - 1), d_end
        for before, middle in zip(self.states[-3::-2], self.states[-2::-2], strict=True):
            through_middle = self.dynamics.rate_pullback(middle, gradient)
            through_start = self.dynamics.rate_pullback(before, through_middle)
            gradient = _plus(_plus(gradient, step, through_middle), step**2 / 2, through_start)
        return gradient


def integrate(dynamics: Dynamics, start: State, steps: int) -> Path:
    """s ← s + δ F(s + ½ δ F(s)), from time 0 to 1: the forward integration of Algorithms 1 and 3."""
    states = [start]
    for _ in range(steps):
        middle = _plus(states[-1], 0.5 / steps, dynamics.rate(states[-1]))
        states += [middle, _plus(states[-1], 1 / steps, dynamics.rate(middle))]
    return Path(dynamics, states)


def _plus(state: State, factor: float, other: State) -> State:
    """state + factor · other."""
    return tuple(mine + factor * theirs for mine, theirs in zip(state, other, strict=True))
