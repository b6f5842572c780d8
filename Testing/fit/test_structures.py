"""Landmarks, several structures a subject, and several visits of one organ."""

import numpy as np
import pytest
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

import fshape
from fshape import Fshape, InputError, Settings, combine, estimate_atlas, register
from fshape._util.arrays import norm, unit
from fshape.synthetic import defect
from fshape.synthetic.follow_up import synthetic_follow_ups
from Testing.shapes import blob, changed, sheet, sphere, turned

DEFAULTS = Settings(threads=1)
QUICK = Settings(threads=1, iterations=15, template_vertices=400)
TURN = Rotation.from_rotvec([1.9, -0.7, 1.1])


def marked(shape, points, labels="abcdef"):
    return changed(shape, landmarks=dict(zip(labels, points, strict=False)))


def test_two_balls_that_only_six_landmarks_can_orient():
    ball, other = Fshape(*sphere(600)), Fshape(*sphere(700))
    places = unit(np.random.default_rng(0).normal(size=(6, 3)))
    match = register(marked(ball, places), marked(other, TURN.apply(places)[::-1], "fedcba"), DEFAULTS)
    assert norm(match.deformed.points - TURN.apply(ball.points)).max() < 0.025


def test_landmarks_pull_where_the_surface_cannot_and_some_may_be_missing():
    places = np.array([[-0.6, -0.6, 0], [0.6, -0.6, 0], [0.6, 0.6, 0], [-0.6, 0.6, 0], [0, 0, 0], [0.1, 0.7, 0]])
    moved = places[:5] + np.outer(np.arange(5) == 4, [0.2, 0, 0])
    match = register(marked(sheet(20), places), marked(sheet(20), moved), DEFAULTS)
    np.testing.assert_allclose(match.warp(places[:5]), moved, atol=0.04)


def test_an_atlas_has_the_mean_landmarks_and_keeps_them(tmp_path):
    rng, places = np.random.default_rng(1), unit(np.random.default_rng(0).normal(size=(6, 3)))
    turns = [Rotation.from_quat(rng.normal(size=4)) for _ in range(3)]
    balls = [marked(Fshape(*sphere(300 + k)), turn.apply(places)[: 6 - k]) for k, turn in enumerate(turns)]
    estimate_atlas(balls, QUICK).save(tmp_path)
    atlas = fshape.load(tmp_path)
    assert list(atlas.template.landmarks) == list("abcdef")
    for fit, turn in zip(atlas.subjects.values(), turns, strict=True):
        np.testing.assert_allclose(fit.warp(list(atlas.template.landmarks.values())), turn.apply(places), atol=0.025)


def joint(seed, slide, has_small=True):
    """A large structure, and one of a tenth of its size that nearly touches it, with a signal in other units."""
    large, small = blob(seed, 500, bumps=0.03), blob(seed + 10, 300, bumps=0.03)
    small = changed(small, points=0.1 * small.points + [slide, 0, -0.83], signal=1000 * small.signal)
    return combine({"large": large} | ({"small": small} if has_small else {}))


def test_a_small_structure_that_slides_is_fitted_as_closely_as_a_large_one(tmp_path):
    source, target = joint(0, -0.15), joint(1, 0.15)
    target = changed(target, points=TURN.apply(target.points * [-1, 1, 1]) + 9)
    register(source, target, DEFAULTS).save(tmp_path)
    match = fshape.load(tmp_path)
    deformed, labels = match.deformed, match.deformed.arrays["structure"]
    assert match.source.structures == ("large", "small") and match.quality["mirrored"] and match.verdict == "ok"
    np.testing.assert_array_equal(labels, source.arrays["structure"])
    for label, size in enumerate((1, 0.1)):
        assert deformed.arrays["distance"][labels == label].mean() < 0.005 * size
        assert norm(deformed.points - target.points)[labels == label].mean() < 0.15 * size
    assert match.measured[labels == 0].max() < 4 and match.measured[labels == 1].min() > 1000
    np.testing.assert_allclose(match.warp(source.points), deformed.points, atol=1e-6)
    np.testing.assert_allclose(match.geodesic(1).signal, deformed.signal)


def test_a_subject_may_lack_a_structure(tmp_path):
    subjects = {f"s{k}": joint(k, 0.05 * k, has_small=k != 0) for k in range(4)}
    subjects["s2"] = turned(subjects["s2"], TURN)
    estimate_atlas(subjects, QUICK).save(tmp_path)
    atlas = fshape.load(tmp_path)
    is_small = atlas.template.arrays["structure"] == 1
    assert np.isnan(atlas.subjects["s0"].measured[is_small]).all()
    assert all(np.isfinite(fit.measured[~is_small]).all() for fit in atlas.subjects.values())
    assert set(atlas.template.arrays["coverage"][is_small]) == {3}
    assert atlas.template.points[is_small, 0].mean() == pytest.approx(0.1, abs=0.06)
    assert atlas.subjects["s2"].deformed.arrays["distance"][is_small].mean() < 0.002
    assert any("s0: it has no small" in note for note in atlas.notes)
    assert len(fshape.stats.principal_modes(atlas).both.at(1, 2).points) == len(is_small)
    new = fshape.stats.project(atlas, {"new": joint(7, 0)}).fits.subjects["new"]
    assert new.deformed.arrays["distance"][is_small].mean() < 0.002


def test_structures_that_cannot_be_paired_are_refused():
    with pytest.raises(InputError, match="'small', but the template has only large"):
        register(joint(0, 0, has_small=False), joint(1, 0))
    with pytest.raises(InputError, match="target names no structures"):
        register(joint(0, 0), blob(1))


@pytest.fixture(scope="module")
def follow_up():
    visits = synthetic_follow_ups(4, years=(0, 2, 4), vertices=1200, seed=3)
    shapes, organs = (
        {name: item.shape for name, item in visits.items()},
        {n: v.covariates["eye"] for n, v in visits.items()},
    )
    return visits, estimate_atlas(shapes, DEFAULTS, organs=organs)


def test_visits_land_on_the_same_anatomy_and_keep_their_loss(follow_up):
    visits, atlas = follow_up
    assert list(atlas.subjects) == list(visits) and atlas.template.arrays["coverage"].max() == 4
    for eye in set(atlas.organs.values()):
        first, last = (atlas.subjects[f"{eye}_v{k}"] for k in (1, 3))
        anatomy = first.deformed.arrays["anatomy"]
        assert np.nanmean(norm(last.deformed.arrays["anatomy"] - anatomy)) < 0.05
        if planted := visits[f"{eye}_v1"].loss_per_year.max():
            visit, core = visits[f"{eye}_v1"], (defect(anatomy) > 0.5) & ~np.isnan(last.measured)
            nearest = cKDTree(visit.shape.arrays["anatomy"]).query(anatomy[core])[1]
            found = np.mean(first.measured[core] - last.measured[core]) / 4
            assert found == pytest.approx(visit.loss_per_year[nearest].mean(), rel=0.1), planted


def test_a_visit_still_shows_its_change_of_shape(tmp_path):
    first = blob(0, 600)
    swelling = 0.04 * np.exp(-(norm(first.points - first.points[0]) ** 2) / 0.3)
    later = turned(changed(first, points=first.points + np.outer(swelling, [0, 0, 1])), TURN)
    estimate_atlas({"a": first, "b": later, "c": blob(1)}, QUICK, organs={"a": "one", "b": "one"}).save(tmp_path)
    atlas = fshape.load(tmp_path)
    before, after = (atlas.subjects[name].deformed.arrays["distance"] for name in "ab")
    assert after.max() < before.max() + 0.005
    assert atlas.organs == {"a": "one", "b": "one"}
    with pytest.raises(InputError, match="both sides"):
        estimate_atlas([changed(first, side="left"), changed(first, side="right"), first], organs={"1": "x", "2": "x"})
