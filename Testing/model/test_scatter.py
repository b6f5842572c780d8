import numpy as np
import pytest
from scipy.optimize import nnls

from fshape.model.robust import _positive_fit


@pytest.mark.parametrize("seed", range(20))
def test_the_positive_fit_is_that_of_scipy(seed):
    rng = np.random.default_rng(seed)
    columns, values = rng.normal(size=(9, 3)) * [1, 1e-4, seed % 3], rng.normal(size=9)
    np.testing.assert_allclose(_positive_fit(columns, values), nnls(columns, values)[0], rtol=1e-7, atol=1e-10)
