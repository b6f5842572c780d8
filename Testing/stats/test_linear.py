"""The model and its permutation test. `test_bootstrap` has the default test, and `test_follow_up` change over time."""

from functools import partial
from itertools import combinations

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.stats.multitest import multipletests

import fshape
from fshape import FshapeWarning, InputError
from fshape.stats.data.strata import scan_variance
from Testing.accuracy import mean_anatomy
from Testing.stats import simulation
from Testing.stats.caudate import load_caudates
from Testing.stats.eyes import found_and_flagged
from Testing.stats.simulation import fields, grid, scans

linear_model = partial(fshape.stats.linear_model, method="permutation")
analyse = partial(simulation.analyse, method="permutation")
both_methods = pytest.mark.parametrize("method", ["bootstrap", "permutation"])


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def least_squares(values, *regressors):
    """The first regressor's effect and t at each vertex."""
    design = np.column_stack([*regressors, np.ones(len(values))]).astype(float)
    fits = [sm.OLS(column, design, missing="drop").fit() for column in values.T]
    return np.array([(fit.params[0], fit.tvalues[0]) for fit in fits]).T


def test_real_caudates_agree_with_statsmodels_and_nilearn(data):
    from nilearn.mass_univariate import permuted_ols

    values, table, kept, columns = load_caudates(data / "caudate")
    result = linear_model(values, "age", adjust=["group", "sex"], covariates=table, permutations=2000)
    age, group, sex = (columns[name][kept] for name in ("age", "group", "sex"))
    found = np.array([result.contrast.effect, result.contrast.t])
    np.testing.assert_allclose(found[:, ::7], least_squares(values[kept, ::7], age, group, sex), rtol=0, atol=1e-9)
    theirs = permuted_ols(age[:, None], values[kept], np.column_stack([group, sex]), n_perm=2000, random_state=0)
    assert np.abs(result.contrast.p_fwer - 10 ** -theirs["logp_max_t"][0]).max() < 1.36 * np.sqrt(2 / 2000)
    assert len(result.left_out) == 2
    assert all(name.startswith("sub-") and name in result.summary for name in result.left_out)


@pytest.mark.filterwarnings("ignore:.*is missing")
def test_each_vertex_uses_the_subjects_that_have_it(rng):
    values, columns = simulation.missing(rng)
    values[:7, 0] = np.nan  # more than half of one group
    values[:, 1] = 3.7
    result = analyse(values, columns, permutations=99)
    tested = ~np.isnan(result.contrast.t)
    assert not tested[:2].any() and tested.sum() > 80
    expected = least_squares(values[:, tested], columns["x"], columns["age"])
    np.testing.assert_allclose([result.contrast.effect[tested], result.contrast.t[tested]], expected, atol=1e-9)
    np.testing.assert_array_equal(result.count, np.isfinite(values).sum(axis=0))
    np.testing.assert_array_equal(np.isnan(result.contrast.p_fwer), ~tested)


def test_several_groups_are_each_compared_with_the_reference(rng):
    values, group, site = fields(rng, 30), np.tile(["mild", "Control", "severe"], 10), np.repeat([7, 3, 5], 10)
    columns = {"group": group, "site": site}
    result = linear_model(values, "group", adjust="site", categorical="site", covariates=columns, permutations=99)
    assert [item.direction for item in result.contrasts.values()] == ["mild minus Control", "severe minus Control"]
    severe = result.contrasts["severe"]
    expected = least_squares(values, group == "severe", group == "mild", site == 3, site == 5)
    np.testing.assert_allclose([severe.effect, severe.t], expected, atol=1e-9)
    pooled = np.concatenate([item.p for item in result.contrasts.values()])
    np.testing.assert_allclose(severe.q_fdr, multipletests(pooled, method="fdr_bh")[1][100:])
    turned = linear_model(values, "group", adjust="site", categorical="site", covariates=columns, reference="severe")
    np.testing.assert_allclose(turned.contrasts["Control"].effect, -severe.effect)


def test_p_values_approach_those_of_all_splits(rng):
    values = fields(rng, 9)[:, :5] + 1.5 * (np.arange(9) < 4)[:, None]
    splits = [np.isin(np.arange(9), chosen) for chosen in combinations(range(9), 4)]
    t = np.abs([stats.ttest_ind(values[split], values[~split]).statistic for split in splits])
    found = analyse(values, {"x": splits[0]}, permutations=50_000).contrast
    np.testing.assert_allclose(found.p, (t >= t[0]).mean(axis=0), atol=0.005)
    np.testing.assert_allclose(found.p_fwer, (t.max(axis=1)[:, None] >= t[0]).mean(axis=0), atol=0.005)


@both_methods
def test_units_offsets_and_the_seed(rng, method):
    analyse = partial(simulation.analyse, method=method)
    values, columns = simulation.everything(rng)
    first, again, other = (analyse(values, columns, permutations=200, seed=seed).contrast for seed in (1, 1, 2))
    np.testing.assert_array_equal(first.p, again.p)
    assert not np.array_equal(first.p, other.p, equal_nan=True)
    rescaled = analyse(1e-6 * (values + 1e4), columns | {"age": 1e9 + 1e6 * columns["age"]}, permutations=200, seed=1)
    np.testing.assert_allclose(rescaled.contrast.t, first.t, atol=1e-6)
    np.testing.assert_allclose(rescaled.contrast.p_fwer, first.p_fwer)


def test_two_eyes_between_persons_are_a_test_of_their_means(rng):
    values, columns = simulation.two_eyes_between(rng)
    found = analyse(values, columns, permutations=99).contrast
    assert found.compared == "between persons"
    expected = least_squares((values[::2] + values[1::2]) / 2, columns["x"][::2])
    np.testing.assert_allclose([found.effect, found.t], expected, atol=1e-9)


@both_methods
def test_copies_of_a_scan_add_no_evidence(rng, method):
    analyse = partial(simulation.analyse, method=method)
    values, x, person = fields(rng, 12), np.arange(12) % 2, np.repeat(np.arange(12), np.arange(12) % 3 + 1)
    once, copied = (
        analyse(values, {"x": x}).contrast,
        analyse(values[person], {"x": x[person], "person": person}).contrast,
    )
    np.testing.assert_allclose([copied.t, copied.p_fwer], [once.t, once.p_fwer], atol=1e-9)


@both_methods
def test_two_eyes_within_persons_are_a_paired_test(rng, method):
    person, x = np.repeat(np.arange(10), 2), np.tile([0, 1], 10)
    values = scans(rng, person)
    values[0, 0] = np.nan
    found = analyse(values, {"x": x, "person": person}, permutations=99, method=method).contrast
    assert found.compared == "within persons"
    np.testing.assert_allclose(found.t, stats.ttest_rel(values[1::2], values[::2], nan_policy="omit").statistic)
    np.testing.assert_allclose(found.effect, np.nanmean(values[1::2] - values[::2], axis=0))


def test_a_mixed_design_is_generalised_least_squares(rng):
    values, columns = simulation.everything(rng)
    found, person = analyse(values, columns, permutations=99).contrast, columns["person"]
    assert found.compared == "between and within persons"
    design = np.column_stack([columns["x"], columns["age"], np.ones(len(person))])
    correlations = scan_variance(values, design[:, 1:], person).correlation
    assert correlations[:20].mean() == pytest.approx(0.36, abs=0.2)
    assert correlations[80:].mean() == pytest.approx(0.89, abs=0.1)
    for vertex in range(0, 100, 9):
        known, rho = ~np.isnan(values[:, vertex]), correlations[vertex]
        covariance = rho * (person[known, None] == person[known]) + (1 - rho) * np.eye(known.sum())
        fit = sm.GLS(values[known, vertex], design[known], covariance).fit()
        np.testing.assert_allclose([found.effect[vertex], found.t[vertex]], [fit.params[0], fit.tvalues[0]], atol=1e-9)


def test_one_discordant_person_does_not_decide_the_test(rng):
    person = np.repeat(np.arange(20), 2)
    x = np.arange(40) < 19
    values = fields(rng, 20)[person] + 0.01 * fields(rng, 40) + 3 * x[:, None]
    assert analyse(values, {"x": x, "person": person}, permutations=199).contrast.significant.mean() > 0.9


@pytest.mark.parametrize("design", simulation.ALIKE[:12], ids=lambda design: design.__name__)
def test_false_alarms_are_as_rare_as_stated(design):
    low, high = stats.binom.interval(0.99, 200, 0.05)
    assert low <= simulation.false_alarms(design, 200, 39, method="permutation") <= high


def test_the_simulation_shows_what_ignoring_persons_does():
    found = list(simulation.studies(simulation.two_eyes_between, 40, 39, person=None))
    assert sum(simulation.has_finding(result) for result, _ in found) > 10
    assert all("--person person" in warned for _, warned in found)


def test_naming_the_eye_in_place_of_the_person_is_warned_of():
    rows = {"group": list("aaaaaabbbbbb"), "person": list("112233445566"), "eye": list("abcdefghijkl")}
    with pytest.warns(FshapeWarning, match="give --person person"):
        linear_model(np.random.default_rng(0).normal(size=(12, 5)), "group", covariates=rows, person="eye")


@both_methods
@pytest.mark.parametrize("design", simulation.ALIKE[5:12], ids=lambda design: design.__name__)
@pytest.mark.filterwarnings("ignore:.*(vary unequally|are skewed)")
def test_an_effect_is_found_in_every_design_of_persons(design, rng, method):
    values, columns = design(rng)
    spread = stats.lognorm(1).std() if design is simulation.skewed_mixed else 1
    values[:, :30] += 3 * spread * columns["x"][:, None]
    found = analyse(values, columns, permutations=199, method=method).contrast
    assert found.significant[:30].mean() > 0.8
    assert found.significant[30:].sum() <= 2
    assert np.nanmean(found.effect[:30]) / spread == pytest.approx(3, abs=0.4)


def test_regions_have_their_area_peak_and_sign(rng):
    x, planted = np.arange(20) < 10, np.zeros((10, 10))
    planted[1:4, 1:4], planted[4:6, 1:4], planted[2, 2] = -5, 5, -20
    values = 0.1 * rng.normal(size=(20, 100)) + x[:, None] * planted.ravel()
    lower, higher = analyse(values, {"x": x}, mesh=grid(), permutations=199, alpha=0.01).contrast.regions
    assert (lower.area, higher.area) == pytest.approx((9, 6))
    assert (lower.peak_vertex, lower.peak) == (22, (2, 2, 0))
    assert (lower.peak_effect, lower.mean_effect, higher.mean_effect) == pytest.approx((-20, -60 / 9, 5), abs=0.1)


@both_methods
def test_the_planted_thinning_is_found_on_an_atlas(atlas, method):
    found = linear_model(atlas, "group", adjust="age", permutations=499, method=method).contrast
    core, healthy = found_and_flagged(found.p_fwer, atlas.template, mean_anatomy(atlas), "sector")
    assert core >= 0.9 and healthy <= 0.02
    assert found.direction == "glaucoma minus normal"
    assert found.regions[0].mean_effect < 0


def test_covariates_are_corrected_by_id(atlas):
    changes = {"eye002": {"group": "normal"}, "eye003": {"group": "n/a"}, "eye99": {"group": "normal"}}
    with pytest.warns(FshapeWarning, match="eye99"):
        result = linear_model(atlas, "group", covariates=changes, permutations=99, tfce=False)
    assert result.left_out == {"eye003": "no value for 'group'"}
    assert "12 in 'normal', 11 in 'glaucoma'" in result.summary
    assert atlas.covariates["eye002"]["group"] == "glaucoma"


def test_columns_are_found_and_corrected_in_any_case(atlas):
    changes = {"eye002": {"GROUP": "normal"}}
    result = linear_model(atlas, "Group", adjust="AGE", covariates=changes, permutations=99, tfce=False)
    assert "13 in 'normal', 11 in 'glaucoma'. Adjusted for age" in result.summary


def test_plain_rows_keep_their_order_whatever_the_ids(rng):
    values, x = fields(rng, 10), np.arange(10) < 4
    named = analyse(values, {"x": x, "id": np.arange(10, 0, -1)}, permutations=999).contrast
    np.testing.assert_allclose(named.effect, values[x].mean(axis=0) - values[~x].mean(axis=0))


def test_groups_that_are_numbered_are_not_taken_for_a_trend_in_silence(rng):
    columns = {"x": np.arange(12) % 2, "Site": np.arange(12) % 3}
    with pytest.warns(FshapeWarning, match="'Site' holds numbers.*--categorical"):
        analyse(fields(rng, 12), columns, adjust="Site", permutations=99)
    assert "Site (3 groups)" in analyse(fields(rng, 12), columns, adjust="Site", categorical="Site").summary


@pytest.mark.parametrize(
    ("design", "is_doubted"),
    [
        ("small_group_varies_more", True),
        ("spread_grows_with_severity", True),
        ("unequal_spread", False),
        ("missing", False),
    ],
)
def test_a_small_group_that_varies_more_is_pointed_out(design, is_doubted, rng, recwarn):
    values, columns = getattr(simulation, design)(rng)
    assert analyse(values + 6 * columns["x"][:, None], columns, permutations=99).contrast.significant.any()
    assert any("vary unequally" in str(item.message) for item in recwarn) == is_doubted


def test_a_test_that_cannot_succeed_says_so(rng):
    with pytest.warns(FshapeWarning, match="no p value can be below about 0.(1|09)"):
        analyse(fields(rng, 6), {"x": np.arange(6) < 3}, permutations=20_000)


COLUMNS = {
    "group": ["a", "b"] * 6,
    "age": [61, 70, 55, 48, 66, 72, 59, 63, 51, 77, 68, 57],
    "months": [732, 840, 660, 576, 792, 864, 708, 756, 612, 924, 816, 684],
    "scanner": ["x", "y"] * 6,
    "site": ["here"] * 12,
    "rare": ["a"] * 10 + ["b"] * 2,
    "typo": [*range(11), "6o"],
    "comma": ["1,5", "2,5"] * 6,
    "case": ["ill", "Ill", "well"] * 4,
    "worded": [f"{age} y" for age in range(60, 72)],
    "name": list("abcdefghijkl"),
    "empty": [None] * 12,
    "pair": [1, 2, 1, 2, 3, 4] * 2,
}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"test": "grup"}, "no column 'grup'. Did you mean 'group'"),
        ({"adjust": "site"}, "'site' is constant"),
        ({"adjust": ["age", "months"]}, "'months' is collinear with 'age',"),
        ({"adjust": ["age", "scanner"]}, "'scanner' is collinear with 'group',"),
        ({"adjust": "group"}, "'group' is named twice"),
        ({"test": "rare"}, "Too few subjects: the group 'b' of 'rare' has 2"),
        ({"person": "pair"}, "Too few subjects: the group 'a' of 'group' has 2"),
        ({"adjust": "name"}, r"Too few subjects: a model of .*name \(12 groups\)"),
        ({"adjust": "empty"}, "all are left out.*'empty'"),
        ({"adjust": "typo"}, "'typo' looks like numbers, but holds '6o'"),
        ({"adjust": "comma"}, "'comma' looks like numbers"),
        ({"adjust": "worded"}, "'worded' looks like numbers, but holds '60 y'"),
        ({"test": "group:age:months"}, "crosses 3 columns"),
        ({"test": "group:agee"}, "Did you mean 'age'"),
        ({"method": "exact"}, "method cannot be 'exact'"),
        ({"missing": "none"}, "code for missing cannot be 'none'"),
        ({"missing": "agee=999"}, "no column 'agee'"),
        ({"temporal": "x-", "mesh": grid()}, "--superior"),
        ({"test": "case"}, "both 'Ill' and 'ill'"),
        ({"reference": "c"}, "no group 'c'"),
        ({"permutations": 0}, "'permutations' cannot be 0"),
        ({"alpha": 5}, "'alpha' cannot be 5"),
        ({"correction": "tfce"}, "needs a mesh"),
        ({"mesh": grid(4)}, "100 columns, but the mesh has 16"),
        ({"covariates": {"group": ["a", "b"]}}, "2 rows for 12 subjects"),
        ({"data": np.ones((12, 5))}, "does not vary"),
        ({"data": np.ones((12, 5, 2))}, "2 channels"),
    ],
)
@both_methods
def test_refusals_name_the_cause(rng, options, message, method):
    with pytest.raises(InputError, match=message):
        linear_model(**{"data": fields(rng, 12), "test": "group", "covariates": COLUMNS, "method": method} | options)
