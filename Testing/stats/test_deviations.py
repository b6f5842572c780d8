import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from fshape import FshapeWarning, InputError
from fshape.stats import deviation_maps, project
from fshape.synthetic import defect, synthetic_eyes
from Testing.accuracy import mean_anatomy, shapes_of
from Testing.stats.simulation import LOSSES, fields, flagged_share, whole_map_p, whole_map_power, with_gaps

COLUMNS = {"age": [61, 70, 55, 48, 66, 72, 59, 63, 51, 77], "sex": list("fmffmmfmfm")}


@pytest.fixture
def rng():
    return np.random.default_rng(3)


def test_intervals_are_those_of_statsmodels(rng):
    values, new = with_gaps(rng, fields(rng, 10), 1.5), 2 * fields(rng, 1)
    values[np.array(COLUMNS["sex"]) == "m", 0] = np.nan
    options = {"covariates": COLUMNS, "new_covariates": {"age": [75], "sex": ["m"]}, "adjust": ["age", "sex"]}
    found = deviation_maps(values, new, alpha=0.1, **options).subjects["1"]
    assert np.isnan([found.z[0], found.flag[0], found.expected[0]]).all()  # no man has that vertex
    design = np.column_stack([np.ones(10), COLUMNS["age"], np.array(COLUMNS["sex"]) == "m"])
    for vertex in range(1, 100, 4):
        fit = sm.OLS(values[:, vertex], design, missing="drop").fit()
        prediction = fit.get_prediction([1, 75, 1])
        low, high = prediction.conf_int(obs=True, alpha=0.1)[0]
        np.testing.assert_allclose([found.lower[vertex], found.upper[vertex]], [low, high])
        t = (new[0, vertex] - prediction.predicted_mean[0]) / prediction.se_obs[0]
        limits = [prediction.conf_int(obs=True, alpha=2 * share)[0, 0] for share in (0.05, 0.01)]
        np.testing.assert_allclose([found.limit_5[vertex], found.limit_1[vertex]], limits)
        assert found.level[vertex] == 1 + np.count_nonzero(new[0, vertex] < limits)
        assert found.z[vertex] == pytest.approx(stats.norm.ppf(stats.t.cdf(t, fit.df_resid)))
        assert found.flag[vertex] == int(new[0, vertex] > high) - int(new[0, vertex] < low)
    np.testing.assert_array_equal(np.abs(found.flag) == 1, found.p < 0.1)


@pytest.mark.filterwarnings("ignore:.*lies outside")
@pytest.mark.parametrize("design", [(5, 1, False), (10, 1, True), (10, 2, True)])
def test_one_in_twenty_normal_vertices_is_flagged(design):
    shares = [flagged_share(np.random.default_rng(seed), *design) for seed in range(100)]
    assert np.mean(shares) == pytest.approx(0.05, abs=0.008)


def test_log_normal_values_are_flagged_as_often_on_either_side(rng):
    found = [deviation_maps(np.exp(fields(rng, 30) / 2), np.exp(fields(rng, 20) / 2)) for _ in range(30)]
    flags, levels = (
        np.array([[getattr(item, name) for item in maps.subjects.values()] for maps in found])
        for name in ("flag", "level")
    )
    shares = [np.mean(where) for where in (flags == -1, flags == 1, levels > 1, levels > 2)]
    assert shares == pytest.approx([0.025, 0.025, 0.05, 0.01], rel=0.2)
    assert "logarithm" in found[0].findings().methods


def test_skew_that_no_power_mends_is_warned_of(rng):
    with pytest.warns(FshapeWarning, match="too often as low"):
        deviation_maps(-np.exp(fields(rng, 30)), -np.exp(fields(rng, 1)))


def test_the_p_of_a_whole_map_is_uniform_and_finds_a_defect(rng):
    p = whole_map_p(rng, 25, 39)
    assert [np.mean(p <= level) for level in (0.05, 0.25, 0.5)] == pytest.approx([0.05, 0.25, 0.5], abs=0.045)
    result = deviation_maps(fields(rng, 39), fields(rng, 1) - 5 * (np.arange(100) < 10))
    assert result.whole_map["1"].p_below == 1 / 40 and "(whole map: p = 0.025, the least" in result.summary


def test_new_eyes_are_laid_on_the_unchanged_atlas(atlas):
    template = atlas.template.points.copy()
    result = project(atlas, shapes_of(synthetic_eyes(4, 400, seed=9, thinning=0.5)))
    np.testing.assert_array_equal(result.fits.template.points, template)
    assert "12 subjects whose group is 'normal'" in result.summary
    assert "not for diagnosis" in result.summary
    assert "verdict" in result.findings().tables[0].columns
    core = defect(mean_anatomy(atlas)) > 0.6
    below = [np.mean(item.flag[core] == -1) for item in result.subjects.values()]
    assert min(below[1::2]) > 0.8 and max(below[::2]) < 0.3
    assert "all 24 subjects" in deviation_maps(atlas, result.fits, reference="all").summary


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"adjust": "age"}, "new has no value for 'age'"),
        ({"adjust": "age", "covariates": {"new": {"age": "old"}}}, "'age' of new is 'old'"),
        ({"reference": "nomral"}, "in a group 'nomral'"),
        ({"group": "age"}, "'age' has no group 'normal'"),
        ({"group": "age", "reference": 50}, "Too few subjects"),
        ({"covariates": {"eye001": {"field": "normal"}}}, "'normal' of 'field' or 'normal' of 'group'"),
    ],
)
def test_refusals_come_before_the_fit(atlas, eyes, options, message):
    with pytest.raises(InputError, match=message):
        project(atlas, {"new": eyes["eye001"].shape}, progress=lambda _: pytest.fail("The fit began"), **options)


def test_doubtful_comparisons_are_warned_of(rng):
    options = {"covariates": COLUMNS | {"who": list("abcdefghij")}, "adjust": "age", "person": "who"}
    with pytest.warns(FshapeWarning, match="age of 90 lies outside the reference group's, 48 to 77"):
        deviation_maps(fields(rng, 10), fields(rng, 1), new_covariates={"age": [90]}, **options)
    with pytest.warns(FshapeWarning, match="of a person in the reference group"):
        deviation_maps(fields(rng, 10), fields(rng, 1), new_covariates={"age": [60], "who": ["c"]}, **options)


def test_a_whole_map_shows_a_focal_loss_as_well_as_a_diffuse_one(rng):
    none, focal, diffuse = (whole_map_power(rng, 10, 39, loss) for loss in LOSSES.values())
    assert none < 0.09 and focal > 0.8 and diffuse > 0.6


def test_too_few_normals_never_move_the_level(rng):
    result = deviation_maps(fields(rng, 6), fields(rng, 2) - [[0], [9]])
    assert result.whole_map["2"].p_below == pytest.approx(1 / 7)
    assert result.findings().headline.startswith("There are too few normal persons")
    assert "at p ≤ 0.05: the reference has 6, and that takes 19." in result.summary
