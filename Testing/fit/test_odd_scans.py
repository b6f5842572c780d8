"""One bad scan is named, and changes nothing for the others."""

from dataclasses import replace

import numpy as np
import pytest

from fshape import FshapeWarning, InputError, Settings, estimate_atlas, load
from fshape.stats import linear_model, principal_modes, project
from fshape.synthetic.follow_up import synthetic_follow_ups
from Testing.accuracy import shapes_of
from Testing.shapes import blob, changed

QUICK = Settings(threads=1, stages=2, iterations=8, template_vertices=400)
SOUND = {f"s{seed}": blob(seed, 300) for seed in range(6)}
ONE = blob(9, 300)
ODD = {
    "flat signal": changed(ONE, signal=0 * ONE.signal),
    "signal size": changed(ONE, signal=10 * ONE.signal),
    "size": changed(ONE, points=10 * ONE.points),
    "deformation": changed(ONE, points=ONE.points * [1.8, 0.6, 1] + np.outer(ONE.points[:, 0] ** 2, [0, 0, 0.8])),
}


@pytest.fixture(scope="module")
def sound():
    return estimate_atlas(SOUND, QUICK)


def never(progress):
    assert progress.fraction < 0.1, "The fit began"


@pytest.mark.parametrize("kind", ODD)
def test_the_others_are_matched_as_if_it_were_absent(sound, kind, tmp_path):
    rows = {name: {"x": k % 2} for k, name in enumerate(["odd", *SOUND])}
    with pytest.warns(FshapeWarning, match="^odd: "):
        estimate_atlas({"odd": ODD[kind]} | SOUND, QUICK, covariates=rows).save(tmp_path)
    atlas = load(tmp_path)
    assert kind in atlas.subjects["odd"].verdict and list(atlas.subjects) == list(rows)
    assert any(note.startswith("odd: too unlike the rest") for note in atlas.notes)
    np.testing.assert_array_equal(atlas.template.points, sound.template.points)
    for name, fit in sound.subjects.items():
        np.testing.assert_array_equal(atlas.subjects[name].deformed.points, fit.deformed.points)
        np.testing.assert_array_equal(atlas.subjects[name].measured, fit.measured)
        assert atlas.subjects[name].verdict == "ok"
    odd = atlas.subjects["odd"]
    assert "signal" not in kind or (odd.quality["mean_distance"] < 0.02 and odd.verdict == kind)
    np.testing.assert_allclose(odd.warp(atlas.template.points), odd.deformed.points, atol=1e-3)
    with pytest.warns(FshapeWarning) as issued:
        linear_model(atlas, "x", permutations=9)
    assert any(str(item.message).startswith("odd: ") for item in issued)
    with pytest.warns(FshapeWarning, match="^odd: "):
        principal_modes(atlas)


def test_a_signal_of_zero_agrees_with_nothing():
    with pytest.warns(FshapeWarning, match="odd: its signal is the same everywhere"):
        atlas = estimate_atlas(SOUND | {"odd": ODD["flat signal"]}, QUICK)
    assert not atlas.subjects["odd"].quality["signal_agreement"] > 0


@pytest.mark.parametrize("factor", [1e-3, 1e3])
def test_a_signal_in_plainly_other_units_is_refused_before_the_fit(sound, factor):
    odd = {"odd": changed(ONE, signal=factor * ONE.signal)}
    message = rf"odd.*the signal is (1,000|9\d0) times {'larger' if factor > 1 else 'smaller'} .* leave it out"
    with pytest.raises(InputError, match=message):
        estimate_atlas(SOUND | odd, QUICK, progress=never)
    with pytest.raises(InputError, match=message):
        project(sound, odd, progress=never)


def test_a_new_scan_on_another_scale_is_no_finding(sound):
    with pytest.warns(FshapeWarning, match="new: the signal is 1. times smaller"):
        result = project(sound, {"new": changed(ONE, signal=ONE.signal / 12)})
    assert np.isnan(result.whole_map["new"].p_below) and result.findings().headline == "new could not be judged."


def test_a_new_scan_that_is_in_the_reference_is_named(sound):
    moved = changed(SOUND["s3"], points=SOUND["s3"].points + 5)
    with pytest.warns(FshapeWarning, match=r"2 scans \(same, moved\): already in the reference"):
        project(sound, {"same": SOUND["s2"], "moved": moved, "new": ONE})


def test_a_run_that_is_stopped_in_its_second_fit_goes_on_there(sound, tmp_path):
    shapes, file, said = SOUND | {"odd": ODD["deformation"]}, tmp_path / "checkpoint.npz", []

    def stop(progress):
        said.append(progress.message)
        if progress.message == "Stage 2 of 2" and any("again" in message for message in said):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        estimate_atlas(shapes, QUICK, checkpoint=file, progress=stop)
    said.clear()
    with pytest.warns(FshapeWarning, match="^odd: "):
        atlas = estimate_atlas(shapes, QUICK, checkpoint=file, progress=stop)
    assert "Stage 1 of 2" not in said
    np.testing.assert_array_equal(atlas.template.points, sound.template.points)


def test_a_failed_band_is_suspect_in_its_own_visit_alone():
    visits = synthetic_follow_ups(6, (0, 1, 2), 1500)
    shapes, spoilt = shapes_of(visits), "p001_OD_v2"
    shape = shapes[spoilt]
    shapes[spoilt] = changed(shape, signal=np.where(abs(shape.points[:, 1] - 1.5) < 0.3, 0, shape.signal))
    organs = {name: name[:-3] for name in visits}
    atlas = estimate_atlas(shapes, replace(QUICK, template_vertices=None), organs=organs)
    fit = atlas.subjects[spoilt]
    suspect, off = fit.deformed.arrays["suspect"], abs(fit.deformed.points[:, 1] - 1.5)
    assert suspect[off < 0.2].mean() > 0.8 and suspect[off > 1].mean() < 0.03
    for other in ("p001_OD_v1", "p001_OD_v3"):
        assert atlas.subjects[other].quality["suspect_share"] < 0.03
    assert max(other.quality["suspect_share"] for other in atlas.subjects.values() if other is not fit) < 0.04
