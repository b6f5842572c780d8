"""The default test: against statsmodels, against its definition, and on data with nothing to find."""

from functools import cache

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import linalg, stats

from fshape import FshapeWarning
from fshape.stats import linear_model
from fshape.stats.linear.regression import Term, WildBootstrap
from fshape.stats.linear.resamples import Resamples
from Testing.stats import simulation
from Testing.stats.caudate import load_caudates
from Testing.stats.simulation import analyse, fields, has_finding, studies

DESIGNS = [simulation.everything, *simulation.UNLIKE[1:]]
SKEWED = pytest.mark.xfail(
    reason="13% are at most 0.1: changing signs takes errors to be symmetric, and these are log-normal"
)


@pytest.fixture
def rng():
    return np.random.default_rng(4)


def power_of(matrix, exponent):
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.where(values > 1e-9, values, np.inf) ** exponent) @ vectors.T


def by_definition(y, design, persons):
    """By dense matrices: the last coefficient, its CR2 error, its degrees of freedom and its pooled variance."""
    weights, maker = np.linalg.pinv(design)[-1], np.eye(len(y)) - design @ np.linalg.pinv(design)
    owns = [persons == person for person in np.unique(persons)]
    parts = np.array([weights[own] @ power_of(maker[own][:, own], -0.5) @ maker[own] for own in owns])
    spectrum = np.linalg.eigvalsh(parts @ parts.T)
    pooled = weights @ weights * (y @ maker @ y) / np.trace(maker)
    return weights @ y, np.linalg.norm(parts @ y), spectrum.sum() ** 2 / (spectrum @ spectrum), pooled


def test_real_caudates_have_statsmodels_errors(data):
    values, table, kept, columns = load_caudates(data / "caudate")
    found = linear_model(values[:, ::29], "group:age", adjust="sex", covariates=table, permutations=99).contrast
    group, age, sex = (columns[name][kept] for name in ("group", "age", "sex"))
    design = np.column_stack([group * age, group, age, sex, np.ones(kept.sum())])
    fits = [sm.OLS(column, design).fit(cov_type="HC2") for column in values[kept, ::29].T]
    np.testing.assert_allclose(
        [found.effect, found.se], np.transpose([(f.params[0], f.bse[0]) for f in fits]), atol=1e-12
    )


def test_two_groups_with_gaps_have_welchs_t(rng):
    values, columns = simulation.small_group_varies_more(rng)
    values[0, ::2] = values[-3:, ::3] = np.nan
    expected = stats.ttest_ind(values[:8], values[8:], equal_var=False, nan_policy="omit").statistic
    np.testing.assert_allclose(analyse(values, columns, permutations=99).contrast.t, expected)


def test_rates_of_change_have_the_errors_and_intervals_of_cr2(rng):
    values, columns = simulation.groups_over_time(rng)
    del columns["age"]
    result, x, years = analyse(values, columns, permutations=99), columns["x"], columns["years"]
    for vertex in range(0, 100, 33):
        known, eyes = ~np.isnan(values[:, vertex]), np.eye(columns["eye"].max() + 1)[columns["eye"]]
        for found, last in ((result.contrast, [years, x * years]), (result.slopes["False"], [x * years, years])):
            design = np.column_stack([eyes, *last])[known]
            effect, se, freedom, _ = by_definition(values[known, vertex], design, columns["person"][known])
            expected = [effect, se, *stats.t.interval(0.95, freedom, effect, se)]
            assert [getattr(found, name)[vertex] for name in ("effect", "se", "lower", "upper")] == pytest.approx(
                expected, abs=1e-5
            )


def test_a_resample_is_a_fit_of_the_residuals_with_signs_changed(rng):
    persons = np.repeat(np.arange(12), np.arange(12) % 3 + 2)
    values, design = fields(rng, len(persons))[:, :6] * np.arange(1, 7), rng.normal(size=(len(persons), 3))
    term = Term(design, persons, np.arange(len(persons)), True, False, np.ones(6, bool))
    fit, resamples = WildBootstrap(values, term), Resamples.random(3, 12, rng)
    maker = np.eye(len(persons)) - design[:, :2] @ np.linalg.pinv(design[:, :2])
    freeing = linalg.block_diag(*(power_of(maker[persons == k][:, persons == k], -0.5) for k in range(12)))
    data = [values, *(signs[persons, None] * (freeing @ maker @ values) for signs in resamples.signs)]
    for found, each in zip([fit.statistic, *fit.t_maps(resamples)], data, strict=True):
        effect, se, _, pooled = np.transpose([by_definition(column, design, persons) for column in each.T])
        np.testing.assert_allclose(
            found, effect / np.sqrt(se**2 / 3 + 2 / 3 * np.mean(se**2 / pooled) * pooled), atol=1e-4
        )


@cache
def null_results(design):
    return [result for result, _ in studies(design, 40 if design is simulation.groups_over_time else 120, 39)]


@pytest.mark.parametrize("design", [*DESIGNS, simulation.skewed_and_unbalanced])
def test_false_alarms_and_intervals_are_as_stated(design):
    results = null_results(design)
    assert sum(map(has_finding, results)) <= stats.binom.ppf(0.995, len(results), 0.05)
    assert np.mean(list(map(simulation.coverage, results))) == pytest.approx(0.95, abs=0.025)


@pytest.mark.parametrize("design", [*DESIGNS, pytest.param(simulation.skewed_and_unbalanced, marks=SKEWED)])
def test_uncorrected_p_values_are_uniform(design):
    assert np.mean([result.contrast.p <= 0.1 for result in null_results(design)]) == pytest.approx(0.1, abs=0.025)


@pytest.mark.parametrize(("design", "cause"), simulation.BEYOND_ANY_TEST.items())
def test_where_no_test_holds_the_cause_is_named(design, cause):
    assert sum(cause in warned for _, warned in studies(design, 20, 19)) >= 19
    assert not any(cause in warned for _, warned in studies(simulation.two_eyes_within, 20, 19))


def test_vertices_that_few_subjects_have_do_not_hide_an_effect_elsewhere(rng):
    x = np.arange(12) % 2
    values = rng.normal(size=(12, 400)) + 7 * np.outer(x, np.arange(400) < 20)
    values[:6, 200:] = np.nan
    assert analyse(values, {"x": x}, permutations=499).contrast.significant[:20].all()


def test_a_small_group_loses_little_power():
    ours, theirs = (
        np.mean([has_finding(result) for result, _ in studies(simulation.small_group, 80, 99, 1.2, method=method)])
        for method in ("bootstrap", "permutation")
    )
    assert 0.5 < theirs < ours + 0.1


@pytest.mark.parametrize("method", ["bootstrap", "permutation"])
def test_the_false_discovery_rate_finds_a_few_strong_vertices_among_many(rng, method):
    x = np.arange(40) % 2
    values = rng.normal(size=(40, 10_000)) + 3.2 * np.outer(x, np.arange(10_000) < 30)
    found = analyse(values, {"x": x}, permutations=200, correction="fdr", method=method).contrast
    assert found.significant[:30].all() and found.significant[30:].sum() <= 5


def test_the_joint_test_is_an_analysis_of_variance_whatever_the_reference(rng):
    group = np.repeat(["a", "b", "c"], 40)
    values = fields(rng, 120) + np.outer((group == "b") * 1.0 - (group == "c"), np.arange(100) < 10)
    first, other = (analyse(values, {"x": group}, permutations=999, reference=name).joint for name in "ac")
    expected = stats.f_oneway(*np.split(values, 3))
    np.testing.assert_allclose(first.F, expected.statistic, rtol=0.06)
    np.testing.assert_allclose(first.p, expected.pvalue, atol=0.06)
    np.testing.assert_allclose([first.F, first.p_fwer], [other.F, other.p_fwer], atol=2e-3)
    assert first.significant[:10].all() and not first.significant[10:].any()


def test_two_factors_interact_as_in_statsmodels(rng):
    stage, sex = np.tile(["normal", "mild", "severe"], 16), np.repeat(["f", "m"], 24)
    values = fields(rng, 48)[:, :3]
    result = linear_model(values, "stage:sex", covariates={"stage": stage, "sex": sex}, permutations=99)
    groups, is_male = np.column_stack([stage == "severe", stage == "mild"]), (sex == "m")[:, None]
    design = np.column_stack([groups * is_male, groups, is_male, np.ones(48)])
    fit, found = sm.OLS(values[:, 0], design).fit(cov_type="HC2"), result.contrasts["severe_m"]
    assert (found.effect[0], found.se[0]) == pytest.approx((fit.params[0], fit.bse[0]))
    assert found.direction == "m minus f, severe minus normal" and result.joint is not None


def test_too_few_persons_are_warned_of(rng):
    with pytest.warns(FshapeWarning, match="no p value can be below about 0.062"):
        analyse(fields(rng, 10), {"x": np.arange(10) % 2, "person": np.arange(10) // 2}, permutations=999)
    with pytest.warns(FshapeWarning, match="rests on so few persons"):
        analyse(fields(rng, 30), {"x": np.arange(30) < 3}, permutations=99)
