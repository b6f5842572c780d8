import numpy as np
import pytest
from scipy import stats
from scipy.interpolate import griddata

from fshape import FshapeWarning, InputError
from fshape.stats import linear_model
from fshape.synthetic import defect
from fshape.synthetic.follow_up import NOISE, synthetic_follow_ups
from Testing.stats import simulation
from Testing.stats.simulation import analyse, fields


def test_visits_show_one_anatomy_less_the_planted_loss():
    visits = synthetic_follow_ups(2, (0, 5), 2500, both_eyes=True)
    assert len(visits) == 8 and visits["p002_OS_v2"].shape.side == "left"
    for eye, is_losing in (("p001_OD", False), ("p002_OS", True)):
        first, last = visits[f"{eye}_v1"], visits[f"{eye}_v2"]
        before = griddata(first.shape.arrays["anatomy"], first.shape.signal, last.shape.arrays["anatomy"])
        assert NOISE < np.nanstd(before - last.shape.signal - 5 * last.loss_per_year) < 2 * NOISE
        assert (5 * last.loss_per_year.max() > 10 * NOISE) == is_losing
        assert np.abs(first.shape.points.mean(axis=0) - last.shape.points.mean(axis=0)).max() > 0.02


def test_change_is_told_from_a_difference_between_persons():
    values, columns = simulation.age_at_visit(np.random.default_rng(0))
    values[:, :10] -= np.tile(np.arange(4), 24)[:, None]
    result = analyse(values, columns, permutations=199)
    within, between = result.contrast, result.contrasts["x_between"]
    by_person = values.reshape(24, 4, -1)
    slopes = np.array([np.polyfit(np.arange(4), visits, 1)[0] for visits in by_person])
    np.testing.assert_allclose(list(result.organ_slopes.values()), slopes)
    np.testing.assert_allclose(within.t, stats.ttest_1samp(slopes, 0).statistic, rtol=1e-5)
    np.testing.assert_allclose(between.effect, np.polyfit(columns["x"][::4], by_person.mean(axis=1), 1)[0])
    assert within.significant[:10].all() and not within.significant[10:].any() and between.significant.mean() > 0.5
    assert "falls with x within persons over 10% of" in result.summary


def test_an_eye_that_drops_out_is_no_change():
    """Each person's thinner eye is scanned at the first two visits only."""
    rng, person = np.random.default_rng(0), np.repeat(np.arange(12), 6)
    columns = {"x": np.tile([0, 1, 2, 3, 0, 1], 12), "person": person, "eye": (["OD"] * 4 + ["OS"] * 2) * 12}
    values = fields(rng, 72) - 10 * (np.array(columns["eye"]) == "OS")[:, None]
    result = analyse(values, columns, permutations=199)
    assert result.contrast.compared == "within organs" and list(result.organ_slopes)[:2] == ["0 OD", "0 OS"]
    assert result.contrast.effect.mean() == pytest.approx(0, abs=0.1)
    with pytest.warns(FshapeWarning, match="--organ"):
        assert analyse(values, columns, permutations=199, organ=None).contrast.effect.mean() > 1


def test_two_visits_of_named_organs_give_a_change_per_year():
    values, person = fields(np.random.default_rng(0), 20), np.arange(20) // 2
    result = analyse(values, {"x": [0, 2] * 10, "person": person, "eye": ["OD"] * 20}, permutations=99)
    np.testing.assert_allclose(result.contrast.effect, (values[1::2] - values[::2]).mean(axis=0) / 2)


def test_a_fellow_eye_is_crossed_with_age_within_persons():
    rng, person = np.random.default_rng(0), np.arange(61) // 2
    age, state = rng.uniform(40, 80, 31)[person], np.where(np.arange(61) % 2, "affected", "fellow")
    values = 30 * fields(rng, 31)[person] + fields(rng, 61) - (0.1 * age * (state == "affected"))[:, None]
    columns = {"age": age, "state": state, "who": person}
    found = linear_model(values, "age:state", person="who", reference="fellow", covariates=columns, permutations=99)
    assert found.contrast.direction == "change per unit of age, affected minus fellow"
    assert found.contrast.effect.mean() == pytest.approx(-0.1, abs=0.02) and found.contrast.se.mean() < 0.05


def test_age_at_each_visit_adjusts_the_rate_and_does_not_take_it():
    values, columns = simulation.groups_over_time(np.random.default_rng(0))
    values += (columns["years"] * (0.3 * (columns["age"] - columns["years"]) - columns["x"]))[:, None]
    result = analyse(values, columns, permutations=99)
    assert np.nanmean(result.contrast.effect) == pytest.approx(-1, abs=0.15) and "first visit" in result.summary
    np.testing.assert_allclose(result.slopes["True"].effect - result.slopes["False"].effect, result.contrast.effect)
    turned = linear_model(
        values, "years:x", adjust="age", person="person", organ="eye", covariates=columns, permutations=99
    )
    np.testing.assert_array_equal(turned.contrast.t, result.contrast.t)


@pytest.mark.filterwarnings("ignore:.*(skewed|is missing)")
def test_a_planted_loss_per_year_is_recovered_under_the_true_match():
    visits = synthetic_follow_ups(12, (0, 1, 3), 900)
    places = visits["p001_OD_v1"].shape.arrays["anatomy"]
    both = {
        name: griddata(
            visit.shape.arrays["anatomy"], np.column_stack([visit.shape.signal, visit.loss_per_year]), places
        )
        for name, visit in visits.items()
    }
    values, rows = {name: item[:, 0] for name, item in both.items()}, {k: v.covariates for k, v in visits.items()}
    result = linear_model(values, "group:years", person="person", covariates=rows, permutations=199)
    core = (defect(places) > 0.6) & (result.count == len(visits))
    planted = {name[:4]: item[core, 1].mean() for name, item in both.items() if rows[name]["group"] == "glaucoma"}
    assert {name: -result.organ_slopes[name][core].mean() for name in planted} == pytest.approx(planted, rel=0.1)
    assert -result.contrast.effect[core].mean() == pytest.approx(np.mean(list(planted.values())), rel=0.1)
    assert "falls faster with years in glaucoma than in normal" in result.summary


def test_a_second_question_that_has_no_answer_does_not_block_the_first():
    rng, person = np.random.default_rng(0), np.arange(24) // 2
    years = np.column_stack([np.zeros(12), [3, 3, *[8] * 10]]).ravel()
    values = 5 * fields(rng, 12)[person] + 0.1 * fields(rng, 24) - 0.2 * years[:, None]
    columns = {"years": years, "knee": person}
    result = linear_model(values, "years", covariates=columns, person="knee", units="mm", permutations=99)
    assert result.contrast.effect.mean() == pytest.approx(-0.2, abs=0.01) and result.contrast.significant.all()
    assert result.units == "mm a year" and "Effects are in mm a year" in result.summary


@pytest.mark.parametrize(
    ("reference", "effect"), [("pre", 2), ("post", -2), ("control:pre", 2), ("pre:treated", -2), ("treated:post", 2)]
)
def test_either_of_two_columns_may_have_the_reference(reference, effect):
    rng, person = np.random.default_rng(0), np.arange(40) // 2
    group, visit = np.where(person < 10, "control", "treated"), np.tile(["pre", "post"], 20)
    values = 0.1 * fields(rng, 40) + 2 * ((group == "treated") & (visit == "post"))[:, None]
    columns = {"group": group, "visit": visit, "who": person}
    found = linear_model(values, "group:visit", covariates=columns, person="who", reference=reference, permutations=99)
    assert found.contrast.effect.mean() == pytest.approx(effect, abs=0.1)
    with pytest.raises(InputError, match=r"no group 'before' .* post, pre of 'visit'"):
        linear_model(values, "group:visit", covariates=columns, person="who", reference="before")


@pytest.mark.parametrize("odd", ["Zoë\u00a0A", "Zoë  A", "Zoe\u0308 A", "\u200bZoë A "])
def test_what_cannot_be_seen_makes_no_other_person_or_site(odd):
    values, person = fields(np.random.default_rng(0), 24), ["Zoë A"] * 2 + [f"p{k // 2}" for k in range(22)]
    columns = {"x": np.arange(24) < 12, "person": person, "site": ["Zoë A", "Zoë A", "b", "b"] * 6}
    respelt = columns | {name: [odd, *columns[name][1:]] for name in ("person", "site")}
    first, second = (analyse(values, table, permutations=99) for table in (columns, respelt))
    assert first.summary == second.summary
    np.testing.assert_array_equal(first.contrast.t, second.contrast.t)
