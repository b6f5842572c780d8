"""Poses, sides and the flaws of real meshes, on shapes whose right answer is known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from fshape import Fshape, FshapeWarning, Settings, estimate_atlas, register
from fshape._util.arrays import norm
from fshape.optimize import lbfgs
from fshape.optimize.descent import NO_DESCENT, STALLED, Descent, minimise
from fshape.prepare.observations import Observation
from fshape.synthetic import synthetic_bones, synthetic_eyes
from Testing.shapes import blob, changed, joined, loop, sheet, sphere, turned, voxelised

QUICK = Settings(threads=1, iterations=10, stages=2, template_vertices=400)
TURNS = [Rotation.from_quat(quaternion) for quaternion in np.random.default_rng(5).normal(size=(3, 4))]


def spiral():
    angle = np.linspace(0, 9, 80)
    points = np.column_stack([(1 + angle / 6) * np.cos(angle), (1 + angle / 6) * np.sin(angle), angle / 3])
    return Fshape(points, np.column_stack([np.arange(79), np.arange(1, 80)]))


def painted_ball():
    points, cells = sphere(600)
    spots = [size * np.exp(-3 * norm(points - axis) ** 2) for size, axis in zip((3, 2, -2), np.eye(3), strict=True)]
    return Fshape(points, cells, sum(spots))


SHAPES = {
    "solid": blob(0),
    "open surface": sheet(18, lambda x, y: 0.6 * np.exp(-3 * (x - 0.4) ** 2 - y**2) + 0.3 * x * y + 0.2 * y**3),
    "curve": spiral(),
    "ball with a signal": painted_ball(),
    "ring with a signal": loop(80, signal=lambda angle: np.cos(angle) + np.sin(2 * angle + 1)),
    "eye": synthetic_eyes(1, 600)["eye001"].shape,
}


@pytest.mark.parametrize("turn", range(len(TURNS)))
@pytest.mark.parametrize("kind", SHAPES)
def test_a_copy_is_found_in_any_pose_and_size(kind, turn):
    source = SHAPES[kind]
    target = changed(source, points=2.5 * TURNS[turn].apply(source.points) + 40)
    match = register(source, target, replace(QUICK, mirror=False))
    assert norm(match.deformed.points - target.points).mean() < 0.03 * source.points.std()


def test_where_poses_tie_the_pose_as_scanned_wins():
    for shape, turn in ((Fshape(*sphere(500)), TURNS[0]), (sheet(15), Rotation.from_euler("z", 90, degrees=True))):
        match = register(shape, turned(shape, turn), QUICK)
        assert norm(match.deformed.points - shape.points).max() < 0.03


@pytest.mark.parametrize("seed", range(3))
def test_a_nearly_symmetric_solid_is_neither_mirrored_nor_turned(seed):
    rng, (points, cells) = np.random.default_rng(seed), sphere(500)
    source, target = (
        Fshape((points + 0.03 * np.sin(points @ rng.normal(0, 2, (3, 3)) + 1)) * [1.5, 1, 0.7], cells) for _ in range(2)
    )
    match = register(source, target, QUICK)
    assert not match.quality["mirrored"]
    assert norm(match.deformed.points - target.points).mean() < 0.1


def test_the_fewer_side_of_a_cohort_is_mirrored_and_that_is_said(tmp_path, caplog):
    shapes = {name: bone.shape for name, bone in synthetic_bones(3, 600, turned=True).items()}
    shapes["bone001"] = changed(shapes["bone001"], points=shapes["bone001"].points * [1, -1, 1])
    atlas = estimate_atlas(shapes, QUICK)
    assert [fit.quality["mirrored"] for fit in atlas.subjects.values()] == [1, 0, 0]
    assert "bone001: it was mirrored" in caplog.text
    atlas.save(tmp_path)
    assert "verdict" in (tmp_path / "subjects.csv").read_text() and "was mirrored" in (
        tmp_path / "report.html"
    ).read_text(encoding="utf-8")


def test_a_left_eye_that_does_not_say_so_is_mirrored():
    right, left = (eye.shape for eye in synthetic_eyes(2, 800, seed=4, thinning=0).values())
    match = register(right, changed(left, points=left.points * [-1, 1, 1]), QUICK)
    assert match.quality["mirrored"]
    assert np.nanmean(norm(match.deformed.arrays["anatomy"] - right.arrays["anatomy"])) < 0.25


def ball(centre, radius=0.07):
    points, cells = sphere(40)
    return Fshape(radius * points + centre, cells, np.full(40, 2.0))


def test_a_far_crumb_changes_nothing():
    plain = register(blob(0), blob(1), QUICK)
    match = register(joined(blob(0), ball([0, -9, 0])), joined(blob(1), ball([20, 0, 0])), QUICK)
    np.testing.assert_allclose(match.deformed.points[:400], plain.deformed.points, atol=1e-3)
    assert np.isnan(match.measured[400:]).all() and "distant piece" in match.notes[0]


def test_a_small_piece_that_everyone_has_is_in_the_template():
    shapes = [joined(blob(k, bumps=0.02), ball([0.03 * k, 0, -1.2])) for k in range(3)]
    atlas = estimate_atlas(shapes, Settings(threads=1))
    is_small = atlas.template.points[:, 2] < -1
    assert is_small.any() and not atlas.notes
    assert all(fit.deformed.arrays["distance"][is_small].mean() < 0.02 for fit in atlas.subjects.values())


def test_domes_and_coarse_cells_are_no_caps_and_no_stairs():
    points, cells = sphere(3000)
    for shape in (Fshape(points * [2, 2, 0.5], cells), blob(0, 40), sheet(20), voxelised(blob(0), (0.1, 0.1, 0.2))):
        observation = Observation.from_shape("a", shape)
        assert not observation.caps
        assert observation.voxel == pytest.approx(0.2 * (len(shape.points) not in (3000, 40, 400)))


def test_a_signal_that_does_not_agree_is_named():
    shapes = {f"s{k}": blob(k) for k in range(5)}
    shapes["s3"] = changed(shapes["s3"], signal=np.random.default_rng(0).permutation(shapes["s3"].signal))
    with pytest.warns(FshapeWarning, match="s3: its signal does not follow"):
        atlas = estimate_atlas(shapes, QUICK)
    assert [fit.verdict for fit in atlas.subjects.values()] == ["ok", "ok", "ok", "signal", "ok"]


@pytest.mark.parametrize(("slope", "reason"), [(0.0, NO_DESCENT), (1.0, STALLED)])
def test_a_failed_line_search_is_convergence_only_at_a_minimum(slope, reason):
    def objective(position):
        return 1 + float(position @ position), 2 * position + slope

    assert (
        minimise(lambda descent: lbfgs.iterate(objective, descent), Descent.at(objective, np.zeros(2)), 9, 1e-3, list)
        == reason
    )
