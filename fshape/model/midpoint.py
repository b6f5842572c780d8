"""The midpoint rule, and the exact adjoint of its steps. A state, a rate and a gradient are tuples of arrays."""

from typing import NamedTuple, Protocol

from fshape.arrays import Array

State = tuple[Array, ...]


class Dynamics(Protocol):
    def rate(self, state: State) -> State: ...

    def rate_pullback(self, state: State, d_rate: State) -> State: ...


class Path(NamedTuple):
    """The states at every half step from time 0 to 1."""

    dynamics: Dynamics
    states: list[State]

    def pullback(self, d_end: State) -> State:
        step, gradient = 2 / (len(self.states) - 1), d_end
        for before, middle in zip(self.states[-3::-2], self.states[-2::-2], strict=True):
            through_middle = self.dynamics.rate_pullback(middle, gradient)
            through_start = self.dynamics.rate_pullback(before, through_middle)
            gradient = _plus(_plus(gradient, step, through_middle), step**2 / 2, through_start)
        return gradient


def integrate(dynamics: Dynamics, start: State, steps: int) -> Path:
    states = [start]
    for _ in range(steps):
        middle = _plus(states[-1], 0.5 / steps, dynamics.rate(states[-1]))
        states += [middle, _plus(states[-1], 1 / steps, dynamics.rate(middle))]
    return Path(dynamics, states)


def _plus(state: State, factor: float, other: State) -> State:
    return tuple(mine + factor * theirs for mine, theirs in zip(state, other, strict=True))
