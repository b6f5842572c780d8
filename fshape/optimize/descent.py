"""What the optimisers share: their state, and when they stop."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from fshape._util.arrays import Values

Objective = Callable[[Values], tuple[float, Values]]

NEGLIGIBLE = 0.01  # an energy, or a fall that the gradient promises, that rounding can hide
WINDOW = 5  # iterations over which the fall is averaged, since one short step says little
PATIENCE = 2  # the number of slow iterations that ends a descent

CONVERGED = "converged: the energy no longer falls by more than the tolerance"
NO_DESCENT = "converged: no step lowers the energy any further"
STALLED = "stalled: no step lowered the energy, though its gradient promised one"
ITERATION_LIMIT = "reached the limit on iterations"


@dataclass
class Descent:
    """All that is needed to go on."""

    position: Values
    gradient: Values
    values: list[float]
    memory: list[Values] = field(default_factory=list)  # what the optimiser has learnt

    @classmethod
    def at(cls, objective: Objective, position: Values) -> "Descent":
        value, gradient = objective(position)
        return cls(position, gradient, [value])

    def move(self, position: Values, value: float, gradient: Values) -> None:
        self.position, self.gradient = position, gradient
        self.values.append(value)

    def cautious_rate(self) -> float:
        """Were the energy a parabola with its minimum at zero, the best rate would be twice this one."""
        return abs(self.values[-1]) / max(float(self.gradient @ self.gradient), 1e-300)


def minimise(
    iterate: Callable[[Descent], bool], descent: Descent, iterations: int, tolerance: float, after: Callable[[], None]
) -> str:
    """Advances `descent` in place while `iterate` lowers the energy, and says why it stopped.

    A shape still slides along itself when the energy hardly falls. A yes-or-no test of progress would then let rounding
    decide on several more steps. So slow iterations are counted in fractions, and the last step is cut to the fraction
    that completes the count. That makes the end a continuous function of the energies.
    """
    values = descent.values
    while len(values) <= iterations:
        start = descent.position
        if not iterate(descent):
            promised, enough = float(descent.gradient @ descent.gradient) / 2, WINDOW * tolerance * abs(values[-1])
            return NO_DESCENT if min(promised, values[-1]) < max(enough, NEGLIGIBLE) else STALLED
        slowness = _slowness(np.array(values), tolerance)
        if (excess := slowness.sum() - PATIENCE) > 0:
            unused = float(excess / slowness[-1])
            descent.position = descent.position + unused * (start - descent.position)
            values[-1] += unused * (values[-2] - values[-1])
            return CONVERGED
        after()
    return ITERATION_LIMIT


def _slowness(values: Values, tolerance: float) -> Values:
    """For each iteration: 1 if the energy no longer falls, ½ if it falls by the tolerance, and soon 0 beyond that."""
    earlier = np.maximum(np.arange(1, len(values)) - WINDOW, 0)
    falls = (values[earlier] - values[1:]) / (np.arange(1, len(values)) - earlier)
    return 1 / (1 + np.minimum(falls / np.maximum(tolerance * np.abs(values[1:]), 1e-150), 1e9) ** 8)
