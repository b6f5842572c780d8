import numpy as np
import pytest
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import recall_score, roc_auc_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from fshape import FshapeWarning, InputError
from fshape.stats import classify
from fshape.stats.classification import Block, TrainingSet, _scores, area_under_curve, auc_interval
from fshape.synthetic import defect
from Testing.accuracy import mean_anatomy
from Testing.stats.simulation import fields, with_gaps


@pytest.fixture
def rng():
    return np.random.default_rng(2)


def test_a_fold_is_scikit_learns_pipeline(rng):
    values, labels = with_gaps(rng, fields(rng, 40), 1.5), np.arange(40) % 3 == 0
    training = TrainingSet([Block(values, np.ones(100), True)], np.ones((40, 1)), labels.astype(int), np.arange(40))
    penalty = {"alpha": 100 / 10} if "alpha" in LogisticRegression().get_params() else {"C": 10 / 100}
    model = LogisticRegression(**penalty, class_weight="balanced", tol=1e-10, max_iter=1000)
    expected = make_pipeline(SimpleImputer(), StandardScaler(), model).fit(values[:30], labels[:30])
    found = _scores(training, np.arange(30), np.arange(30, 40), (10.0,))[0]
    np.testing.assert_allclose(found, expected.decision_function(values[30:]), atol=1e-3)


def test_a_subject_has_no_say_in_its_own_fold(rng):
    values, columns = with_gaps(rng, fields(rng, 30), 1.5), {"x": np.arange(30) % 2, "age": rng.normal(size=30)}
    before = classify(values, "x", adjust="age", covariates=columns)
    values[0], columns["age"][0] = 1000, 50
    with pytest.warns(FshapeWarning, match="--missing 1000"):
        after = classify(values, "x", adjust="age", covariates=columns)
    is_same = np.isclose(before.classifiers["signal"].scores, after.classifiers["signal"].scores, atol=1e-9)
    np.testing.assert_array_equal(is_same[1:], before.folds[1:] == before.folds[0])


def test_shuffled_labels_give_chance_though_persons_can_be_recognised(rng):
    person, areas = np.repeat(np.arange(20), 2), []
    values = fields(rng, 20)[person] + 0.1 * fields(rng, 40)
    for _ in range(15):
        columns = {"x": rng.permutation(np.arange(20) % 2)[person], "who": person}
        result = classify(values, "x", covariates=columns, person="who")
        np.testing.assert_array_equal(result.folds[::2], result.folds[1::2])
        areas.append(result.classifiers["signal"].auc)
    assert np.mean(areas) == pytest.approx(0.5, abs=0.1)
    assert classify(values, "x", covariates=columns).classifiers["signal"].auc > 0.8


def test_adjustment_takes_a_confounder_out(rng):
    x = np.arange(80) % 2
    age = 2 * x + rng.normal(size=80)
    values, columns = fields(rng, 80) + age[:, None], {"x": x, "age": age}
    assert classify(values, "x", covariates=columns).classifiers["signal"].auc > 0.8
    assert classify(values, "x", covariates=columns, adjust="age").classifiers["signal"].auc < 0.68


def test_gaps_leave_no_trace_of_the_site(rng):
    x = np.arange(80) % 2
    site = x ^ (np.arange(80) < 16)
    values = np.where(rng.random((80, 100)) < 0.2, np.nan, fields(rng, 80) + 6 * site[:, None])
    training = TrainingSet([], np.column_stack([np.ones(80), site]), x, np.arange(80))
    left = training.adjusted(Block(values, np.ones(100), True), np.arange(60), np.arange(60, 80))
    means = np.array([np.nanmean(values[:60][site[:60] == k], axis=0) for k in (0, 1)])
    np.testing.assert_allclose(left, np.nan_to_num(values - means[site]), atol=1e-6)
    assert classify(values, "x", covariates={"x": x, "site": site}, adjust="site").classifiers["signal"].auc < 0.65


def test_thinned_eyes_are_recognised_by_the_planted_pattern(atlas):
    result = classify(atlas, "group")
    assert list(result.classifiers) == ["signal", "shape", "both"]
    assert result.groups == ("normal", "glaucoma")
    found = result.classifiers["signal"]
    assert found.auc == pytest.approx(roc_auc_score(result.labels, found.scores))
    assert found.auc_interval[0] < 0.9 < found.auc <= found.auc_interval[1]
    assert [found.specificity, found.sensitivity] == pytest.approx(
        recall_score(result.labels, found.scores > 0, average=None)
    )
    assert np.corrcoef(found.patterns["signal"], defect(mean_anatomy(atlas)))[0, 1] < -0.7


def test_ties_count_half_and_persons_count_once():
    labels = np.arange(40) // 2 % 2
    assert area_under_curve(np.zeros(40), labels) == 0.5
    assert auc_interval(0.8, labels, np.arange(40) // 2) == auc_interval(0.8, labels[::2], np.arange(20))
    low, high = auc_interval(1.0, labels, np.arange(40))
    assert 0.7 < low < 0.95 and high == 1


def test_groups_must_be_two_and_large_enough(rng):
    values, columns = fields(rng, 21), {"x": ["normal", "mild", "severe"] * 7, "few": np.arange(21) < 5}
    with pytest.raises(InputError, match="--positive from: mild, severe"):
        classify(values, "x", covariates=columns)
    assert set(classify(values, "x", covariates=columns, positive="severe").left_out.values()) == {"its x is 'mild'"}
    with pytest.raises(InputError, match="'True' of 'few' has 5"):
        classify(values, "few", covariates=columns)
