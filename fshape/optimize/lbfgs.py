"""Limited-memory BFGS with a backtracking line search, for variables scaled so that curvatures are about 1.

Its memory alternates steps and the changes of gradient that they made, in float32: it is most of what a fit holds.
"""

import numpy as np

from fshape._util.arrays import Values
from fshape.optimize.descent import Descent, Objective

MEMORY = 10
MOST_TRIALS = 8
SUFFICIENT_DECREASE = 1e-4


def iterate(objective: Objective, descent: Descent) -> bool:
    if _line_search(objective, descent, _direction(descent)):
        return True
    had_memory, descent.memory = bool(descent.memory), []
    return had_memory and _line_search(objective, descent, _direction(descent))


def _direction(descent: Descent) -> Values:
    if not descent.memory:
        return -descent.gradient * min(1.0, descent.cautious_rate())
    direction = -descent.gradient.astype(np.float32)
    pairs = [(s, y, s @ y) for s, y in zip(descent.memory[::2], descent.memory[1::2], strict=True)]
    shares = []
    for s, y, curvature in reversed(pairs):
        shares.append(s @ direction / curvature)
        direction -= shares[-1] * y
    _, y, curvature = pairs[-1]
    direction *= curvature / (y @ y)
    for (s, y, curvature), share in zip(pairs, reversed(shares), strict=True):
        direction += (share - y @ direction / curvature) * s
    return direction.astype(float)


def _line_search(objective: Objective, descent: Descent, direction: Values) -> bool:
    slope, start, length = float(descent.gradient @ direction), descent.values[-1], 1.0
    if not slope < 0:
        return False
    for _ in range(MOST_TRIALS):
        step = length * direction
        value, gradient = objective(descent.position + step)
        if value < start + SUFFICIENT_DECREASE * length * slope and np.isfinite(gradient).all():
            change = gradient - descent.gradient
            is_representable = min(step @ change, change @ change) > np.finfo(np.float32).tiny
            if is_representable and step @ change > 1e-5 * np.sqrt((step @ step) * (change @ change)):
                descent.memory = [*descent.memory[2 - 2 * MEMORY :], step.astype(np.float32), change.astype(np.float32)]
            descent.move(descent.position + step, value, gradient)
            return True
        excess = value - start - length * slope
        length *= float(np.clip(-slope * length / (2 * excess), 0.1, 0.5)) if excess > 0 else 0.1
    return False
