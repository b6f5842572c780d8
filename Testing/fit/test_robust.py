"""A loss or an artefact must not move the match. Judged on twins, which differ in nothing else."""

from dataclasses import replace

import numpy as np
import pytest

from fshape import Settings, estimate_atlas, register
from fshape._util.arrays import norm
from fshape.stats import linear_model, project
from fshape.synthetic import synthetic_bones, synthetic_eyes
from Testing import accuracy
from Testing.accuracy import bundle_loss, drag, focal_loss, shapes_of, spread, twins, with_failures
from Testing.shapes import changed, cropped, sheet

DEFAULTS = Settings(threads=1)


@pytest.fixture(scope="module")
def healthy():
    return synthetic_eyes(8, 1500, seed=21, thinning=0)


@pytest.fixture(scope="module")
def clean(healthy):
    return estimate_atlas(shapes_of(healthy), DEFAULTS)


@pytest.fixture(scope="module")
def focal(healthy):
    eyes = twins(dict(list(healthy.items())[:5]), focal_loss)
    return eyes, estimate_atlas(shapes_of(eyes), DEFAULTS)


def test_clean_eyes_are_not_suspect_and_lose_nothing_by_the_caution(healthy, clean):
    assert max(fit.quality["suspect_share"] for fit in clean.subjects.values()) < 0.03
    plain = estimate_atlas(shapes_of(healthy), replace(DEFAULTS, robust=False, adaptive_weights=False))
    assert spread(clean) < spread(plain)


def test_a_focal_defect_does_not_drag_the_match_and_is_suspect(focal):
    atlas = focal[1]
    assert drag(atlas, focal_loss) < 0.05
    for fit in list(atlas.subjects.values())[1::2]:
        loss, suspect = focal_loss(fit.deformed.arrays["anatomy"]), fit.deformed.arrays["suspect"]
        assert suspect[loss > 0.3].mean() > 0.8 and suspect[loss < 1e-4].mean() < 0.05


def test_a_focal_defect_is_kept(focal):
    assert accuracy.effect_kept(focal[1], focal[0], focal_loss) > 0.92


def test_a_lost_bundle_does_not_drag_the_match(healthy):
    assert drag(estimate_atlas(shapes_of(twins(dict(list(healthy.items())[:4]), bundle_loss)), DEFAULTS)) < 0.05


def template_change(atlas, clean):
    return np.percentile(np.abs(atlas.template.signal / clean.template.signal - 1), 99)


def test_unmarked_failures_move_neither_the_match_nor_the_template(healthy, clean, tmp_path):
    shapes = with_failures(shapes_of(healthy), seed=0)
    atlas = estimate_atlas(shapes, DEFAULTS, template=clean.template)
    assert spread(atlas) < 1.2 * spread(clean)
    assert template_change(atlas, clean) < 0.16  # the target of 0.12 is in `Testing.benchmarks.targets`
    failed = atlas.subjects["eye002"]
    is_band = failed.measured < 0.005
    assert is_band.sum() > 20 and failed.deformed.arrays["suspect"][is_band].min() > 0.9
    np.testing.assert_allclose(failed.deformed.signal[is_band], failed.measured[is_band], atol=0.005)
    atlas.save(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    worst = max(atlas.subjects, key=lambda name: atlas.subjects[name].quality["suspect_share"])
    assert page.split("cannot tell disease from artefact")[1].split("% suspect")[0].count(worst) == 1


@pytest.fixture(scope="module")
def pair_errors(healthy):
    """For each model, the error of a sound pair, of a spoilt one, and of the spoilt one without robustness."""
    source, target = (healthy[name].shape for name in ("eye001", "eye002"))
    spoilt = with_failures({"a": source, "b": target}, seed=1)["b"]

    def error(item, **settings):
        match = register(source, item, replace(DEFAULTS, **settings))
        return np.linalg.norm(match.deformed.arrays["anatomy"] - source.arrays["anatomy"])

    models = [{}, {"model": "metamorphosis"}, {"signal_metric": "bv"}]
    return np.array([[error(target, **m), error(spoilt, **m), error(spoilt, robust=False, **m)] for m in models]).T


def test_a_pair_gains_from_robustness(pair_errors):
    _, robust, plain = pair_errors
    assert (robust < plain).all()


@pytest.mark.xfail(
    reason="1.22 times, 1.25 in a metamorphosis, 1.36 under BV: a pair has no cohort to estimate outliers"
)
def test_a_pair_is_robust_too(pair_errors):
    sound, robust, _ = pair_errors
    assert (robust < 1.2 * sound).all()


def test_a_new_subject_is_fitted_with_the_atlass_weights(healthy, clean):
    spoilt = with_failures(shapes_of(healthy), seed=0)["eye002"]
    new = project(clean, {"new": spoilt}).fits
    assert [stage["signal_pull"] for stage in new.history] == [stage["signal_pull"] for stage in clean.history]
    assert norm(new.subjects["new"].deformed.points - clean.subjects["eye002"].deformed.points).mean() < 0.06


def test_a_signal_that_repeats_badly_steers_gently():
    def pull(noise):
        rng = np.random.default_rng(0)
        shapes = [
            sheet(20, signal=lambda x, y, k=k: np.exp(-3 * x**2) + noise * np.sin(6 * y + 6 * x * rng.normal() + k))
            for k in range(4)
        ]
        return estimate_atlas(shapes, replace(DEFAULTS, iterations=5)).history[-1]["signal_pull"]

    assert pull(0.01) > 5 * pull(0.15)


@pytest.fixture(scope="module")
def bones():
    shapes = shapes_of(synthetic_bones(5, 1500, seed=21))
    return shapes, spread(estimate_atlas(shapes, DEFAULTS))


def test_bones_are_matched_as_well_lying_any_way_round(bones):
    any_way = shapes_of(synthetic_bones(5, 1500, seed=21, turned=True))
    assert spread(estimate_atlas(any_way, DEFAULTS)) == pytest.approx(bones[1], rel=0.05)


def test_bones_gain_by_the_learnt_weights(bones):
    assert bones[1] < 0.95 * spread(estimate_atlas(bones[0], replace(DEFAULTS, adaptive_weights=False)))


@pytest.mark.xfail(reason="0.76: three quarters of these bones have no cartilage to say how their parts have slid")
def test_bones_are_matched_far_better_than_by_a_similarity(bones):
    assert bones[1] < 0.6 * accuracy.similarity_spread(bones[0])


def test_scans_of_different_width_differ_in_nothing_else(healthy):
    shapes = {name: changed(shape, partial=True) for name, shape in list(shapes_of(healthy).items())[:5]}
    both = shapes | {f"{name}_narrow": cropped(shape, 2.3) for name, shape in shapes.items()}
    rows = {name: {"width": "narrow" if "narrow" in name else "wide"} for name in both}
    atlas = estimate_atlas(both, DEFAULTS, covariates=rows, template=shapes["eye001"])
    is_beyond = np.isnan(atlas.subjects["eye002_narrow"].measured)
    assert np.isnan(atlas.subjects["eye002_narrow"].deformed.arrays["log_area_ratio"][is_beyond]).all()
    contrast = linear_model(atlas, "width", measure="normal_displacement", permutations=99, tfce=False).contrast
    assert np.isnan(contrast.effect[np.abs(atlas.template.points[:, :2]).max(axis=1) > 2.7]).all()
    assert np.nanpercentile(np.abs(contrast.t), 95) < 1  # twins, so that only the window could make them differ
