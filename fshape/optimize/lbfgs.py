"""Limited-memory BFGS with a backtracking line search, for variables scaled so that curvatures are about 1."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from fshape.arrays import Values

Objective = Callable[[Values], tuple[float, Values]]

MEMORY = 10
MOST_TRIALS = 8
SUFFICIENT_DECREASE = 1e-4
PATIENCE = 5  # iterations over which progress is judged

CONVERGED = "converged: the energy no longer falls by more than the tolerance"
NO_DESCENT = "converged: no step lowers the energy any further"
ITERATION_LIMIT = "reached the limit on iterations"


@dataclass
class Descent:
    """All that is needed to go on."""

    position: Values
    gradient: Values
    values: list[float]
    steps: list[Values] = field(default_factory=list)
    gradient_changes: list[Values] = field(default_factory=list)

    @classmethod
    def at(cls, objective: Objective, position: Values) -> "Descent":
        value, gradient = objective(position)
        return cls(position, gradient, [value])


def minimise(
    objective: Objective, descent: Descent, iterations: int, tolerance: float, after_iteration: Callable[[], None]
) -> str:
    """Advances `descent` in place, and says why it stopped."""
    while True:
        values = descent.values
        if len(values) > PATIENCE and values[-1 - PATIENCE] - values[-1] <= PATIENCE * tolerance * abs(values[-1]):
            return CONVERGED
        if len(values) > iterations:
            return ITERATION_LIMIT
        if _line_search(objective, descent, _direction(descent)):
            after_iteration()
        elif descent.steps:
            descent.steps.clear()
            descent.gradient_changes.clear()
        else:
            return NO_DESCENT


def _direction(descent: Descent) -> Values:
    direction = -descent.gradient
    if not descent.steps:
        # Were the energy a parabola with its minimum at zero, the best step would be twice this one.
        return direction * min(1.0, abs(descent.values[-1]) / max(direction @ direction, 1e-300))
    pairs = [(s, y, s @ y) for s, y in zip(descent.steps, descent.gradient_changes, strict=True)]
    shares = []
    for s, y, curvature in reversed(pairs):
        shares.append(s @ direction / curvature)
        direction -= shares[-1] * y
    _, y, curvature = pairs[-1]
    direction *= curvature / (y @ y)
    for (s, y, curvature), share in zip(pairs, reversed(shares), strict=True):
        direction += (share - y @ direction / curvature) * s
    return direction


def _line_search(objective: Objective, descent: Descent, direction: Values) -> bool:
    slope, start, length = float(descent.gradient @ direction), descent.values[-1], 1.0
    if not slope < 0:
        return False
    for _ in range(MOST_TRIALS):
        step = length * direction
        value, gradient = objective(descent.position + step)
        if value < start + SUFFICIENT_DECREASE * length * slope and np.isfinite(gradient).all():
            _accept(descent, step, value, gradient)
            return True
        excess = value - start - length * slope
        length *= float(np.clip(-slope * length / (2 * excess), 0.1, 0.5)) if excess > 0 else 0.1
    return False


def _accept(descent: Descent, step: Values, value: float, gradient: Values) -> None:
    change = gradient - descent.gradient
    if step @ change > 1e-8 * np.sqrt((step @ step) * (change @ change)):
        descent.steps = [*descent.steps[1 - MEMORY :], step]
        descent.gradient_changes = [*descent.gradient_changes[1 - MEMORY :], change]
    descent.position, descent.gradient = descent.position + step, gradient
    descent.values.append(value)
