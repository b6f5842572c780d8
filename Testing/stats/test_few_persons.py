"""p values where there are few ways to rearrange the persons, and their agreement with the intervals."""

import re
from itertools import combinations

import numpy as np
import pytest
from scipy import stats

from fshape.stats import linear_model, regional_means
from fshape.stats.linear.resamples import Exchanges
from Testing.stats.simulation import fields, grid, scans, smallest_p

pytestmark = pytest.mark.filterwarnings("ignore:.*(only rough|so few|skewed|unequally)")


def three_against_three(seed):
    x = np.arange(6) < 3
    return fields(np.random.default_rng(seed), 6) + 30 * x[:, None], x


@pytest.mark.parametrize(("method", "least"), [("bootstrap", 1 / 32), ("permutation", 1 / 10)])
def test_no_p_is_less_than_the_rearrangements_allow(method, least):
    for values, x in map(three_against_three, range(20)):
        contrast = linear_model(values, "x", covariates={"x": x}, method=method).contrast
        assert contrast.p_fwer.min() == pytest.approx(least) == contrast.p.min()


@pytest.mark.parametrize("method", ["bootstrap", "permutation"])
def test_neither_the_order_of_rows_nor_the_seed_matters(method):
    rng, x = np.random.default_rng(0), np.arange(10) < 4
    values, order = fields(rng, 10) + 2 * x[:, None], rng.permutation(10)
    first = linear_model(values, "x", covariates={"x": x}, method=method)
    second = linear_model(values[order], "x", covariates={"x": x[order]}, method=method, seed=5)
    np.testing.assert_allclose(first.contrast.p_fwer, second.contrast.p_fwer)
    np.testing.assert_allclose(first.contrast.p, second.contrast.p, rtol=1e-4)
    assert f"all {512 if method == 'bootstrap' else 210} " in first.findings().methods


def test_all_permutations_give_scipys_exact_p():
    x = np.arange(9) < 4
    values = fields(np.random.default_rng(1), 9)[:, :20] + x[:, None]
    exact = stats.permutation_test(
        (values[x], values[~x]), lambda a, b, axis: abs(a.mean(axis) - b.mean(axis)), alternative="greater"
    )
    found = linear_model(values, "x", covariates={"x": x}, method="permutation").contrast
    np.testing.assert_allclose(found.p, exact.pvalue)


def test_each_deal_comes_once():
    classes = np.array([1, 0, 1, 0, 0])
    others = Exchanges(classes, np.zeros(5, bool)).others()
    dealt = [tuple(np.flatnonzero(classes[np.argsort(ranks)])) for ranks in others.ranks]
    assert sorted([*dealt, (0, 2)]) == list(combinations(range(5), 2))


@pytest.mark.parametrize("size", [3, 5])
def test_small_levels_hold(size):
    family, single = smallest_p(size, size, 300)
    for level in (0.05, 0.01, 0.001):
        assert np.count_nonzero(family <= level) <= stats.binom.ppf(0.99, len(family), level)
        assert np.mean(single <= level) < 1.25 * level


def test_an_interval_holds_zero_just_where_p_is_over_the_level():
    rng, person = np.random.default_rng(0), np.arange(24) // 2
    values = np.exp(scans(rng, person)) + 1.5 * (person < 5)[:, None]
    options = {"test": "x", "covariates": {"x": person < 5, "who": person}, "person": "who"}
    result = regional_means(values, np.arange(100), mesh=grid(), **options)
    by_vertex = [linear_model(values, method=method, **options) for method in ("bootstrap", "permutation")]
    for found in (test.contrast for test in (*by_vertex, result.test)):
        assert 10 < np.count_nonzero(found.p <= 0.05) < 90
        np.testing.assert_array_equal(found.lower * found.upper > 0, found.p <= 0.05)
    table = result.findings().tables[0]
    for row in (dict(zip(table.columns, row, strict=True)) for row in table.rows):
        low, high = map(
            float, re.search(r"\((.*) to (.*)\)", row["True minus False (95% CI)"].replace("−", "-")).groups()
        )
        assert (low * high > 0) == (float(row["p"].lstrip("<")) <= 0.05)
        assert row["True: mean (SD), n"].endswith("10 scans of 5 persons")
