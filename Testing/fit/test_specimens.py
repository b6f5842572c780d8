"""Specimens as they come, judged by landmarks that the fit never saw or by a known correspondence.

A warning is an error in the tests, so each of these also shows that a right match draws none.
"""

from dataclasses import replace
from functools import cache
from itertools import combinations

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from fshape import Fshape, FshapeWarning, Settings, estimate_atlas, read, register
from fshape._util.arrays import norm
from Testing.shapes import changed, turned, voxelised, with_longer_shaft
from Testing.specimens import UNSEEN, landmark_error, optic_discs, pairs_of, specimens

DEFAULTS = Settings(threads=1)


def gap(first, second):
    return float(norm(first - second).mean())


@pytest.fixture(scope="module")
def femurs(data):
    return [read(file, "thickness (mm)") for file in sorted(data.glob("femurs/*.vtk"))]


@pytest.fixture(scope="module")
def two_onto_four(femurs):
    return register(femurs[1], femurs[3], DEFAULTS)


@cache
def turned_matches(data, kind):
    """Source, target and match for each pair, with the target turned at random."""
    rng, found = np.random.default_rng(0), []
    for source, target in pairs_of(specimens(data, kind)):
        target = target.turned(Rotation.from_quat(rng.normal(size=4)))
        found.append((source, target, register(source.shape, target.shape, DEFAULTS)))
    return found


def errors_of(data, kind):
    return [
        landmark_error(match.warp(source.landmarks), target) for source, target, match in turned_matches(data, kind)
    ]


@pytest.mark.parametrize(("kind", "wrong"), [("teeth", 0.08), ("femurs", 5), ("skulls", 0.4)])
def test_no_pair_is_in_a_wrong_pose_or_side(data, kind, wrong):
    for source, target, match in turned_matches(data, kind):
        assert match.quality["mirrored"] == (source.side != target.side) == any("mirrored" in n for n in match.notes)
        assert match.stop_reason.startswith(("converged: the energy", "reached"))
    assert max(errors_of(data, kind)) < wrong


SKULLS_TARGET = pytest.param("skulls", 0.23, marks=pytest.mark.xfail(reason="0.248 mm: the strain PWD lies far off"))


@pytest.mark.parametrize(("kind", "bound"), [("teeth", 0.042), ("femurs", 3.3), ("skulls", 0.27), SKULLS_TARGET])
def test_landmarks_are_met(data, kind, bound):
    assert np.mean(errors_of(data, kind)) < bound


@pytest.mark.parametrize("kind", ["teeth", "femurs"])
def test_half_of_the_landmarks_lower_the_error_of_the_other_half(data, kind):
    errors = []
    for source, target, blind in turned_matches(data, kind):
        guided = register(source.with_half_given(), target.with_half_given(), DEFAULTS)
        errors.append([landmark_error(match.warp(source.landmarks), target, UNSEEN) for match in (blind, guided)])
    without, with_them = np.mean(errors, axis=0)
    print(f"\n{kind}: {without:.4f} -> {with_them:.4f}")
    assert with_them < without


def test_a_mirror_image_that_may_not_be_mirrored_is_warned_of(data):
    source, target = pairs_of(specimens(data, "teeth"))[0]
    with pytest.warns(FshapeWarning):
        match = register(source.shape, target.shape, replace(DEFAULTS, mirror=False, iterations=0, stages=1))
    assert not match.quality["mirrored"] and "side" in match.verdict and "likely the other side" in match.warnings[0]


@pytest.mark.parametrize("turn", [(35, 0, 0), (0, 0, 180)])
def test_a_turned_femur_is_matched_as_it_was_unturned(femurs, two_onto_four, turn):
    rotation = Rotation.from_euler("xyz", turn, degrees=True)
    match = register(femurs[1], turned(femurs[3], rotation), DEFAULTS)
    assert gap(match.deformed.points, rotation.apply(two_onto_four.deformed.points)) < 0.3


def test_size_costs_the_match_nothing_and_still_counts_as_shape(femurs):
    source = femurs[1]
    points = source.points - source.points.mean(axis=0)
    warped = points + 1.5 * np.sin(points[:, ::-1] / 25)
    same, large = (register(source, changed(source, points=size * warped), DEFAULTS) for size in (1, 1.5))
    assert gap(large.deformed.points, 1.5 * same.deformed.points) < 0.05
    assert gap(large.deformed.points, 1.5 * warped) < 0.5
    growth = large.deformed.arrays["log_area_ratio"] - same.deformed.arrays["log_area_ratio"]
    assert growth.mean() == pytest.approx(2 * np.log(1.5), abs=0.01)


@pytest.mark.parametrize("is_source", [False, True])
def test_a_longer_shaft_under_a_flat_cap_is_a_cut(femurs, two_onto_four, is_source):
    source, target = femurs[1], femurs[3]
    is_below = source.points[:, 2] < source.points[:, 2].max() - 10
    longer = (with_longer_shaft(source, 40), target) if is_source else (source, with_longer_shaft(target, 40))
    match = register(*longer, DEFAULTS)
    assert gap(match.warp(source.points[is_below]), two_onto_four.deformed.points[is_below]) < 1
    assert any("flat end" in note for note in match.notes) and not two_onto_four.notes


def test_voxel_stairs_deform_nothing(data):
    caudate = read(data / "caudate/left-caudate_thickness.vtk", False)
    match = register(caudate, voxelised(caudate, (1, 1, 3)), DEFAULTS)
    assert gap(match.deformed.points, caudate.points) < 0.5
    assert np.percentile(np.abs(match.deformed.arrays["log_area_ratio"]), 99) < np.log(1.25)


@pytest.mark.parametrize("degrees", [90, 180])
def test_an_optic_disc_that_is_turned_in_its_plane_is_found_by_its_signal(data, degrees):
    disc = optic_discs(data)[1]
    target = turned(disc, Rotation.from_euler("z", degrees, degrees=True))
    assert gap(register(disc, target, DEFAULTS).deformed.points, target.points) < 0.05


@pytest.mark.filterwarnings("ignore::fshape.FshapeWarning")
@pytest.mark.parametrize("degrees", [0, 90])
def test_a_turn_between_two_eyes_is_found_or_doubted(data, degrees):
    turn = Rotation.from_euler("z", degrees, degrees=True)
    for target, source in combinations(optic_discs(data), 2):
        match = register(source, turned(target, turn), replace(DEFAULTS, stages=1, iterations=3))
        is_wrong = np.degrees((match.deformation.alignment.rotation * turn.inv()).magnitude()) > 30
        assert "pose" in match.verdict if is_wrong else degrees or "pose" not in match.verdict


def test_an_atlas_of_whole_femurs_keeps_no_turn_as_shape(data):
    found = specimens(data, "femurs")
    atlas = estimate_atlas([item.shape for item in found], replace(DEFAULTS, template_vertices=3000))
    assert [fit.quality["mirrored"] for fit in atlas.subjects.values()] == [item.side == "right" for item in found]
    points = atlas.template.points - atlas.template.points.mean(axis=0)
    for fit in atlas.subjects.values():
        deformation = fit.deformation
        for moved in (deformation.alignment.inverse()(fit.deformed.points), deformation.flow(atlas.template.points)):
            assert np.degrees(Rotation.align_vectors(moved - moved.mean(axis=0), points)[0].magnitude()) < 1


def test_a_hippocampus_among_caudates_is_named(data):
    caudate = read(data / "caudate/left-caudate_thickness.vtk", False)
    rng = np.random.default_rng(0)
    shapes = {
        f"c{k}": Fshape(caudate.points + np.sin(caudate.points @ rng.normal(0, 0.08, (3, 3)) + k), caudate.cells)
        for k in range(5)
    }
    shapes["odd"] = read(data / "formats/brain_atlas/Model_17_left_hippocampus.vtk", False)
    with pytest.warns(FshapeWarning, match="odd: "):
        atlas = estimate_atlas(shapes, replace(DEFAULTS, template_vertices=1500))
    assert "deformation" in atlas.subjects["odd"].verdict
    assert [name for name, fit in atlas.subjects.items() if fit.verdict != "ok"] == ["odd"]
