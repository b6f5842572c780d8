from dataclasses import asdict, replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from fshape import Fshape, FshapeWarning, InputError, Settings, register
from fshape._util.arrays import norm
from fshape.mesh.closest import Locator
from fshape.mesh.geometry import Mesh
from fshape.mesh.refine import refined
from Testing.shapes import blob, changed, loop, sheet, sphere

QUICK = Settings(threads=1, iterations=8, stages=2)


def gaps(points, shape):
    return Locator(shape.points, shape.cells).closest(points).distances


@pytest.fixture(scope="module")
def quick(pair):
    return register(*pair, QUICK)


def test_the_source_comes_to_lie_on_the_target(match, pair):
    source, target = pair
    assert gaps(match.deformed.points, target).mean() < 0.2 * gaps(source.points, target).mean()
    np.testing.assert_array_equal(match.deformed.cells, source.cells)
    np.testing.assert_allclose(match.deformed.arrays["distance"], gaps(match.deformed.points, target), atol=1e-12)
    np.testing.assert_allclose(match.deformed.signal, source.signal + match.residual)
    assert np.abs(match.deformed.signal - match.measured).mean() < 0.02
    assert match.stop_reason and not match.warnings
    assert all(np.all(np.diff(stage["energy"]) < 0) for stage in match.history)


def test_warp_and_geodesic_agree_with_the_deformed_shape(match, pair):
    np.testing.assert_allclose(match.warp(pair[0].points), match.deformed.points, atol=1e-6)
    for time, expected in ((0, pair[0]), (1, match.deformed)):
        np.testing.assert_allclose(match.geodesic(time).points, expected.points, atol=1e-6)
        np.testing.assert_allclose(match.geodesic(time).signal, expected.signal, atol=1e-9)
    with pytest.raises(InputError, match="from 0 to 1"):
        match.geodesic(2)


def test_recorded_settings_are_complete_and_repeat_the_run(quick, pair):
    assert [name for name, value in asdict(quick.settings).items() if value is None] == ["partial", "mirror"]
    np.testing.assert_array_equal(register(*pair, quick.settings).deformed.points, quick.deformed.points)


@pytest.mark.parametrize(("factor", "origin", "gain", "level"), [(1000, 0, 1, 0), (1, -4e3, 1, 0), (1, 0, 1e-3, 0.5)])
def test_units_and_origin_do_not_matter(quick, pair, factor, origin, gain, level):
    other = register(
        *(changed(s, points=factor * s.points + origin, signal=gain * s.signal + level) for s in pair), QUICK
    )
    np.testing.assert_allclose((other.deformed.points - origin) / factor, quick.deformed.points, atol=1e-4)
    np.testing.assert_allclose(other.residual / gain, quick.residual, atol=1e-4)


def test_winding_and_threads_do_not_matter(quick, pair):
    flipped = [changed(s, cells=np.where((s.cells[:, :1] % 2) == 0, s.cells[:, ::-1], s.cells)) for s in pair]
    np.testing.assert_array_equal(register(*flipped, replace(QUICK, threads=3)).deformed.points, quick.deformed.points)


@pytest.fixture(scope="module")
def change_with_resolution(match, pair):
    """As a share of how far the match moves."""
    fine = [refined(Mesh(s.points, s.cells, s.signal[:, None]), 0.07) for s in pair]
    other = register(*(Fshape(*mesh) for mesh in fine), Settings(threads=1))
    moved = norm(match.deformed.arrays["displacement"]).mean()
    return norm(other.warp(pair[0].points) - match.deformed.points).mean() / moved


def test_mesh_resolution_barely_matters(change_with_resolution):
    assert change_with_resolution < 0.15


def test_a_shape_stays_where_it_is_on_itself(pair):
    same = register(pair[0], pair[0], QUICK)
    np.testing.assert_allclose(same.deformed.points, pair[0].points, atol=1e-3)
    np.testing.assert_allclose(same.residual, 0, atol=1e-3)


def test_the_signal_guides_where_geometry_cannot():
    def spot(centre):
        return sheet(30, signal=lambda x, y: np.exp(-((x - centre) ** 2 + y**2) / 0.15))

    guided = register(spot(-0.12), spot(0.12), Settings(threads=1))
    blind = register(changed(spot(-0.12), signal=None), changed(spot(0.12), signal=None), Settings(threads=1))
    assert guided.warp([[-0.12, 0, 0]])[0] == pytest.approx([0.12, 0, 0], abs=0.04)
    assert blind.warp([[-0.12, 0, 0]])[0] == pytest.approx([-0.12, 0, 0], abs=0.01)
    assert blind.residual is None and blind.measured is None


def test_a_second_channel_guides_too():
    def spot(centre):
        return sheet(
            30, signal=lambda x, y: np.column_stack([1e3 + 50 * y, np.exp(-((x - centre) ** 2 + y**2) / 0.15)])
        )

    match = register(spot(-0.12), spot(0.12), Settings(threads=1))
    assert match.warp([[-0.12, 0, 0]])[0] == pytest.approx([0.12, 0, 0], abs=0.04)
    assert match.residual.shape == match.measured.shape == (900, 2)
    assert len(match.settings.signal_width) == 2


def test_missing_signal_pulls_on_nothing():
    whole = sheet(30, signal=lambda x, y: 2 + x)
    hole = norm(whole.points - [0.3, 0.2, 0]) < 0.4
    holed = changed(whole, signal=np.where(hole, np.nan, whole.signal))
    match = register(whole, holed, Settings(threads=1))
    assert norm(match.deformed.points - whole.points).max() < 0.01
    np.testing.assert_array_equal(np.isnan(match.measured), hole)
    assert norm(register(holed, whole, Settings(threads=1)).deformed.points - whole.points).max() < 0.01


def test_the_edge_of_a_partial_scan_attracts_nothing():
    def bumps(x, y):
        return np.exp(-((x + 0.2) ** 2 + y**2) / 0.1) + np.exp(-((x - 0.2) ** 2 + (y - 0.3) ** 2) / 0.05)

    source = sheet(36, signal=bumps)
    window = source.points * [0.8, 1.1, 1] + [0.1, 0, 0]
    target = changed(source, points=window, signal=bumps(*window.T[:2]))
    whole, partial = (
        register(source, target, Settings(threads=1, align="none", partial=flag)) for flag in (False, True)
    )
    assert (
        norm(partial.deformed.points - source.points).mean() < 0.25 * norm(whole.deformed.points - source.points).mean()
    )
    assert np.isnan(partial.measured[source.points[:, 0] < -0.85]).all()
    assert not np.isnan(partial.measured[np.abs(source.points[:, 0]) < 0.5]).any()


@pytest.mark.parametrize(("align", "factor"), [("rigid", 1), ("similarity", 1), ("similarity", 60)])
@pytest.mark.parametrize("turn", [[0.2, -0.3, 0.1], [0, 2.8, 0.5]])
def test_a_moved_copy_is_found_in_its_own_coordinates(pair, align, factor, turn):
    target = changed(pair[0], points=factor * Rotation.from_rotvec(turn).apply(pair[0].points) + [30, -20, 5])
    match = register(pair[0], target, replace(QUICK, align=align))
    assert norm(match.deformed.points - target.points).max() < 0.04 * factor
    assert norm(match.deformed.arrays["displacement"]).max() < 0.04 * factor


@pytest.mark.parametrize("align", ["none", "translation"])
def test_what_is_not_aligned_is_deformed(pair, align):
    match = register(
        pair[0], changed(pair[0], points=pair[0].points + np.array([0.2, 0, 0])), replace(QUICK, align=align)
    )
    moved = match.deformed.arrays["displacement"][:, 0].mean()
    assert moved > 0.1 if align == "none" else abs(moved) < 1e-3
    assert match.quality["mean_distance"] < 0.01


def test_sides_are_mirrored_and_come_back(pair):
    left = changed(pair[0], points=pair[0].points * [-1, 1, 1] + 7, side="OS")
    match = register(changed(pair[0], side="right"), left, QUICK)
    assert match.quality["mirrored"] and match.settings.mirror is None
    np.testing.assert_allclose(match.deformed.points, left.points, atol=0.02)


def test_other_arrays_are_carried_and_labels_stay_labels(pair):
    source, target = pair
    arrays = {"part": 10 * (target.points[:, 0] > 0), "x": target.points[:, 0], "distance": target.points[:, 1]}
    match = register(source, changed(target, arrays=arrays), QUICK)
    assert set(match.deformed.arrays["part"]) == {0, 10}
    np.testing.assert_allclose(match.deformed.arrays["x"], match.deformed.points[:, 0], atol=0.05)
    np.testing.assert_allclose(match.deformed.arrays["subject_distance"], match.deformed.points[:, 1], atol=0.05)


def test_a_triangle_soup_with_strays_gives_the_clean_result(quick, pair):
    source, target = pair
    corners = target.cells.ravel()
    cells = np.vstack([np.arange(len(corners)).reshape(-1, 3), [[0, 1, 2], [0, 0, 1]]])
    soup = Fshape(np.vstack([target.points[corners], [[90, 0, 0]]]), cells, np.append(target.signal[corners], 1e6))
    assert norm(register(source, soup, QUICK).deformed.points - quick.deformed.points).mean() < 0.01


@pytest.mark.parametrize("count", [60, 61, 64])
def test_shapes_far_apart_get_wider_stages(count):
    match = register(loop(count), loop(count, (3, 3)), Settings(threads=1, align="translation"))
    assert match.settings.stages == len(match.history) > 3
    np.testing.assert_allclose(norm(match.deformed.points), 3, atol=0.05)


def test_plane_curves_stay_in_their_plane():
    match = register(loop(50), loop(70, (1.5, 0.7)), Settings(threads=1))
    assert np.abs(match.deformed.points[:, 2]).max() < 1e-9
    np.testing.assert_allclose(norm(match.deformed.points[:, :2] / [1.5, 0.7]), 1, atol=0.02)


def test_metamorphosis_splits_its_length_and_plays_its_own_path():
    source, target = loop(60, signal=np.cos), loop(60, (2, 2), lambda angle: np.cos(angle) + 1)
    match = register(
        source, target, Settings(threads=1, model="metamorphosis", regional_gain=False, align="translation")
    )
    lengths = match.quality
    assert lengths["geodesic_length"] == pytest.approx(np.hypot(lengths["shape_length"], lengths["signal_length"]))
    assert min(lengths["shape_length"], lengths["signal_length"]) > 0.5
    # The signal changes early, while the curve is short and that is cheap.
    assert 0.55 < (match.geodesic(0.5).signal - source.signal).mean() / match.residual.mean() < 0.7
    np.testing.assert_allclose(match.geodesic(1).points, match.deformed.points, atol=1e-6)


@pytest.mark.parametrize("settings", [{"preset": "paper"}, {"optimizer": "descent"}, {"momenta": "vertices"}])
def test_the_papers_ways_reach_the_same_shape(settings):
    source, target = loop(40, signal=np.cos), loop(50, (1.3, 0.8), np.cos)
    usual, other = (register(source, target, Settings(threads=1, **given)) for given in ({}, settings))
    assert other.quality["mean_distance"] < 0.01
    assert norm(other.deformed.points - usual.deformed.points).mean() < 0.04


def test_a_poor_fit_warns_by_name():
    points, cells = sphere(200)
    with pytest.warns(FshapeWarning, match="target: poor fit"):
        match = register(Fshape(points, cells), Fshape(points * [3, 1, 0.3], cells), replace(QUICK, iterations=1))
    assert "limit" in match.stop_reason and match.warnings


@pytest.mark.parametrize(
    ("target", "message"),
    [
        (loop(), "is a curve, but source is a surface"),
        (blob(1, signal=False), "target has none"),
        (changed(blob(1), signal=np.full(400, np.nan)), "NaN everywhere"),
        (changed(blob(1), points=1000 * blob(1).points), "different units"),
        (changed(blob(1), points=np.zeros((400, 3))), "has no area"),
        (changed(blob(1), points=blob(1).points + np.outer(np.arange(400) == 0, [0, 0, 4e6])), "stray vertex"),
        ("b.vtk", "fshape.read"),
    ],
)
def test_what_cannot_be_fitted_is_refused(pair, target, message):
    with pytest.raises(InputError, match=message):
        register(pair[0], target)


@pytest.mark.parametrize("wrong", [{"data_weight": -1}, {"align": "affine"}, {"stages": 1.5}, {"partial": "yes"}])
def test_a_wrong_setting_is_refused_by_name(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        Settings(**wrong)
