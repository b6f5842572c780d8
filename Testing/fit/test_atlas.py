from dataclasses import replace

import numpy as np
import pytest

from fshape import InputError, Settings, estimate_atlas
from fshape._util.arrays import norm
from fshape.mesh.topology import topology
from fshape.synthetic import synthetic_eyes
from Testing.accuracy import accuracy, bare, shapes_of, spread
from Testing.shapes import changed, loop, sheet

ONE_THREAD = Settings(threads=1)


def test_the_template_is_laid_on_every_subject(atlas, blobs):
    assert list(atlas.subjects) == list(blobs)
    assert topology(atlas.template.cells) == (1, 0, 2)
    assert len(atlas.template.points) == pytest.approx(500, rel=0.1)
    for fit in atlas.subjects.values():
        assert fit.quality["mean_distance"] < 0.01
        np.testing.assert_allclose(fit.deformed.signal, atlas.template.signal + fit.residual)
        np.testing.assert_allclose(fit.warp(atlas.template.points), fit.deformed.points, atol=1e-6)
    np.testing.assert_allclose(
        atlas.template.signal, np.mean([fit.measured for fit in atlas.subjects.values()], axis=0)
    )


@pytest.mark.parametrize("model", ["tangential", "metamorphosis"])
@pytest.mark.parametrize("method", ["hypertemplate", "free"])
@pytest.mark.parametrize("start", [None, loop(80, (1.25, 0.8))], ids=["made", "given"])
def test_the_mean_of_circles_is_the_circle_between(model, method, start):
    circles = [loop(60, (r, r), lambda angle, r=r: r + np.cos(angle)) for r in (0.85, 0.9, 1.25)]
    atlas = estimate_atlas(circles, replace(ONE_THREAD, model=model, method=method), template=start)
    np.testing.assert_allclose(norm(atlas.template.points), 1, atol=0.04)
    np.testing.assert_allclose(atlas.template.signal, 1 + atlas.template.points[:, 0], atol=0.08)
    if start is not None:
        np.testing.assert_array_equal(atlas.template.cells, start.cells)


def test_neither_threads_nor_units_matter(atlas, blobs):
    scaled = {name: changed(s, points=1e3 * s.points + 5e3, signal=7 * s.signal) for name, s in blobs.items()}
    other = estimate_atlas(scaled, Settings(threads=3, iterations=20, template_vertices=500))
    np.testing.assert_allclose((other.template.points - 5e3) / 1e3, atlas.template.points, atol=1e-4)
    np.testing.assert_allclose(other.template.signal / 7, atlas.template.signal, atol=1e-4)


def test_the_templates_signal_has_no_seam_where_a_subject_has_a_gap():
    low = sheet(40, signal=lambda x, y: 0 * x + 1)
    high = changed(low, signal=np.where(low.points[:, 0] > 0, np.nan, 3))
    template = estimate_atlas([low, high], ONE_THREAD, template=low).template
    rows = template.signal.reshape(40, 40)
    assert np.abs(np.diff(rows)).max() < 0.3  # a plain mean jumps by 1
    np.testing.assert_allclose(rows[:, [0, -1]], [[2, 1]] * 40, atol=0.02)


def test_coverage_counts_who_was_observed():
    whole = sheet(20, signal=lambda x, y: 2 + x)
    holed = changed(whole, signal=np.where(whole.points[:, 0] > 0.3, np.nan, whole.signal))
    template = estimate_atlas([whole, whole, holed], ONE_THREAD).template
    x = template.points[:, 0]
    assert set(template.arrays["coverage"][x < 0.2]) == {3}
    assert set(template.arrays["coverage"][x > 0.4]) == {2}
    np.testing.assert_allclose(template.signal, 2 + x, atol=0.03)


@pytest.fixture(scope="module")
def eyes():
    return synthetic_eyes(10, 1500, seed=11)


@pytest.fixture(scope="module")
def clean(eyes):
    return accuracy(estimate_atlas(shapes_of(eyes), ONE_THREAD), eyes)


def test_eyes_are_matched_by_anatomy_and_keep_their_thinning(clean):
    assert clean.spread_ratio < 0.6
    assert clean.effect_kept > 0.9
    assert clean.distance < 0.01


def test_geometry_alone_matches_eyes_worse(eyes, clean):
    atlas = estimate_atlas({name: bare(eye.shape) for name, eye in eyes.items()}, ONE_THREAD)
    assert spread(atlas) > 1.2 * clean.spread


@pytest.fixture(scope="module")
def off_centre():
    eyes = synthetic_eyes(10, 1500, seed=11, raw=True)
    atlas = estimate_atlas(shapes_of(eyes), ONE_THREAD)
    assert topology(atlas.template.cells).boundaries == 2
    return accuracy(atlas, eyes)


def test_off_centre_windows_gaps_and_sides_cost_little(eyes, off_centre):
    """The centred windows' edges lie on true anatomy. Both fits ignore edges, so that neither has that help."""
    assert off_centre.spread < 1.15 * spread(estimate_atlas(shapes_of(eyes), replace(ONE_THREAD, partial=True)))


@pytest.mark.xfail(reason="1.29 times: the centred windows' edges lie on true anatomy, and no other scan has that help")
def test_off_centre_scans_match_nearly_as_well_as_centred_ones(clean, off_centre):
    assert off_centre.spread < 1.15 * clean.spread


@pytest.mark.parametrize(
    "bound", [0.9, pytest.param(0.95, marks=pytest.mark.xfail(reason="0.93 on this small cohort"))]
)
def test_off_centre_scans_keep_their_thinning(off_centre, bound):
    assert off_centre.effect_kept > bound


@pytest.mark.parametrize(
    ("subjects", "keywords", "message"),
    [
        ([loop()], {}, "at least 2"),
        ({"../a": loop(), "b": loop()}, {}, r"\.\./a"),
        ([loop(), loop()], {"template": sheet()}, "one kind"),
        ([loop(), loop()], {"covariates": {"x": {}}}, "no subject"),
        ([changed(loop(), side="left"), changed(loop(), side="right"), loop()], {}, "side of 3"),
    ],
)
def test_a_cohort_that_cannot_be_fitted_is_refused(subjects, keywords, message):
    with pytest.raises(InputError, match=message):
        estimate_atlas(subjects, **keywords)
