"""What the optimisers share: their state, and when they stop."""

from collections.abc import Callable
from dataclasses import dataclass, field

from fshape._util.arrays import Values

Objective = Callable[[Values], tuple[float, Values]]

NEGLIGIBLE = 0.01  # an energy, or a fall that the gradient promises, that rounding can hide
PATIENCE = 5  # iterations over which progress is judged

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
    """Advances `descent` in place while `iterate` finds lower ground, and says why it stopped."""
    while True:
        values = descent.values
        if len(values) > PATIENCE and values[-1 - PATIENCE] - values[-1] <= PATIENCE * tolerance * abs(values[-1]):
            return CONVERGED
        if len(values) > iterations:
            return ITERATION_LIMIT
        if not iterate(descent):
            promised, enough = float(descent.gradient @ descent.gradient) / 2, PATIENCE * tolerance * abs(values[-1])
            return NO_DESCENT if min(promised, values[-1]) < max(enough, NEGLIGIBLE) else STALLED
        after()
