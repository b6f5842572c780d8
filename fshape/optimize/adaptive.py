"""The paper's adaptive gradient descent (its Algorithm 5). Its memory holds a step size for each block of variables."""

from collections.abc import Sequence

import numpy as np

from fshape._util.arrays import Values
from fshape.optimize.descent import Descent, Objective

GROW, SHRINK = 1.5, 0.5
MOST_ROUNDS = 25


def iterate(objective: Objective, blocks: Sequence[slice], descent: Descent) -> bool:
    current = descent.values[-1]

    def trial(rates: Values) -> tuple[float, Values, Values, Values]:
        position = descent.position.copy()
        for block, rate in zip(blocks, rates, strict=True):
            position[block] -= rate * descent.gradient[block]
        value, gradient = objective(position)
        return (value if np.isfinite(value) else np.inf), gradient, position, rates

    rates = descent.memory[0] if descent.memory else np.full(len(blocks), descent.cautious_rate() / 10)
    for _ in range(MOST_ROUNDS):
        trials = [trial(rates)]
        factor = GROW if trials[0][0] < current else SHRINK
        alone = list(np.where(np.eye(len(blocks)), factor * rates, rates)) if len(blocks) > 1 else []
        trials += map(trial, [*alone, factor * rates])
        value, gradient, position, best = min(trials, key=lambda outcome: outcome[0])
        if value < current:
            descent.memory = [best]
            descent.move(position, value, gradient)
            return True
        rates = SHRINK**2 * rates
    return False
