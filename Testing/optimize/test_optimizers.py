from functools import partial

import numpy as np
from scipy.optimize import rosen, rosen_der

from fshape.optimize import adaptive, lbfgs
from fshape.optimize.descent import CONVERGED, ITERATION_LIMIT, NO_DESCENT, Descent, minimise


def valley(x):
    return rosen(x) + 1, rosen_der(x)


def run(objective, start, iterations, tolerance=1e-14, iterate=None):
    descent = Descent.at(objective, np.array(start, float))
    return descent, minimise(iterate or partial(lbfgs.iterate, objective), descent, iterations, tolerance, lambda: None)


def test_lbfgs_finds_the_end_of_rosenbrocks_valley():
    descent, _ = run(valley, [0.5, -1, 0.3, 0], 200)
    np.testing.assert_allclose(descent.position, 1, atol=1e-5)


def test_it_says_why_it_stopped():
    assert run(valley, [-1.2, 1], 3)[1] == ITERATION_LIMIT
    assert run(valley, [-1.2, 1], 200, 0.5)[1] == CONVERGED
    assert run(valley, [1, 1], 200)[1] == NO_DESCENT


def test_a_step_into_nan_is_taken_back():
    def cliff(x):
        return (np.nan if x[0] > 1.1 else 1e3 + 50 * (x[0] - 1) ** 2), 100 * (x - 1)

    np.testing.assert_allclose(run(cliff, [0], 50)[0].position, 1, atol=1e-5)


def test_adaptive_descent_learns_a_step_for_each_block():
    curvatures = np.array([1000, 1000, 1, 1])

    def bowl(x):
        return curvatures @ x**2 / 2, curvatures * x

    descent, _ = run(bowl, [1, -1, 20, 30], 60, iterate=partial(adaptive.iterate, bowl, [slice(0, 2), slice(2, 4)]))
    np.testing.assert_allclose(descent.position, 0, atol=1e-3)
    assert descent.memory[0][1] > 50 * descent.memory[0][0]


def test_where_a_descent_ends_is_continuous_in_its_tolerance():
    """Each step is 1 long and gains a little less than the last, as when a shape slides along itself."""

    def iterate(descent):
        position = descent.position + 1
        descent.move(position, 1 + np.exp(-position[0] / 10), descent.gradient)
        return True

    def end(tolerance):
        descent = Descent(np.zeros(1), np.zeros(1), [2.0])
        assert minimise(iterate, descent, 200, tolerance, lambda: None) == CONVERGED
        return descent.position[0]

    ends = [end(tolerance) for tolerance in np.geomspace(1e-3, 2e-3, 200)]
    assert np.ptp(ends) > 5 and np.abs(np.diff(ends)).max() < 0.1
