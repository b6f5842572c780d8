import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fshape import FshapeWarning, InputError
from fshape.mesh.geometry import cell_vectors
from fshape.mesh.topology import boundary, topology
from fshape.oct.layers import surface_from_labels, surface_from_layers

SPACING = (0.1, 0.05, 0.004)
X, Y = np.meshgrid(np.linspace(-3, 3, 121), np.linspace(3, -3, 61))


def depth(x, y):
    return 1 - 0.04 * (x**2 + y**2) + 0.03 * x


def microns(x, y):
    return 100 + 10 * x + 5 * y


LOWER = depth(X, Y) / SPACING[2]
UPPER = LOWER - microns(X, Y) / 4


def test_two_boundaries_give_the_lower_surface_and_the_thickness():
    shape = surface_from_layers(upper=UPPER, lower=LOWER, spacing=SPACING, side="left")
    np.testing.assert_allclose(shape.points, np.c_[X.ravel(), Y.ravel(), -depth(X, Y).ravel()], atol=1e-12)
    np.testing.assert_allclose(shape.signal, microns(X, Y).ravel())
    assert (shape.partial, shape.side, topology(shape.cells)) == (True, "left", (1, 1, 1))


@pytest.mark.parametrize(
    "given",
    [
        {"upper": UPPER, "thickness": microns(X, Y) / 1000, "thickness_unit": "mm"},
        {"lower": LOWER, "thickness": LOWER - UPPER, "thickness_unit": "px"},
        {"upper": -UPPER, "lower": -LOWER, "upward": True},
        {"upper": UPPER[::-1], "lower": LOWER[::-1], "flip": True},
        {"upper": UPPER.T, "lower": LOWER.T, "transposed": True, "spacing": (0.05, 0.1, 0.004)},
        {"upper": np.rot90(UPPER, -1), "lower": np.rot90(LOWER, -1), "turn": 90, "spacing": (0.05, 0.1, 0.004)},
    ],
)
def test_every_way_of_storing_a_scan_gives_the_same_surface(given):
    shape = surface_from_layers(**{"spacing": SPACING} | given)
    x, y, z = shape.points.T
    np.testing.assert_allclose([-z, shape.signal], [depth(x, y), microns(x, y)])
    assert (cell_vectors(shape.points, shape.cells)[:, 2] > 0).all()


@given(st.floats(-1, 1), st.floats(-1, 1), st.floats(0.6, 1.2), st.floats(0.8, 1.25))
def test_the_rim_is_smooth_and_in_place(x, y, radius, ovalness):
    def from_rim(xs, ys):
        return np.hypot(xs - x, (ys - y) * ovalness) - radius

    shape = surface_from_layers(
        thickness=np.where(from_rim(X, Y) < 0, -1, microns(X, Y)), thickness_unit="um", disc=-1, spacing=SPACING
    )
    assert topology(shape.cells) == (1, 2, 0)
    assert cell_vectors(shape.points, shape.cells)[:, 2].min() > 0.02 * SPACING[0] * SPACING[1] / 2
    np.testing.assert_allclose(shape.signal, microns(*shape.points.T[:2]), atol=1.5)
    ends = shape.points[boundary(shape.cells)]
    rim = ends[(abs(ends) < 2.9).all(axis=(1, 2))]
    # The smallest of these discs are five samples in radius, and the mask alone leaves half a sample open.
    assert abs(from_rim(rim[..., 0], rim[..., 1])).max() < 0.7 * SPACING[0]
    around = 2 * np.pi * radius * np.sqrt((1 + ovalness**-2) / 2)  # a staircase would be a tenth longer, or more
    assert np.linalg.norm(rim[:, 0] - rim[:, 1], axis=1).sum() == pytest.approx(around, rel=0.05)


def test_a_disc_at_the_edge_leaves_a_notch():
    shape = surface_from_layers(lower=LOWER, disc=np.hypot(X - 2.8, Y) < 0.9, spacing=SPACING)
    assert (shape.signal, topology(shape.cells)) == (None, (1, 1, 1))
    assert np.hypot(shape.points[:, 0] - 2.8, shape.points[:, 1]).min() > 0.8


def test_failures_become_nan_and_leave_no_spike():
    lower, upper = LOWER.copy(), UPPER.copy()
    lower[:6], upper[40:50, 20:60], lower[30, 100] = 0, np.nan, UPPER[30, 100] - 300
    failed = (lower < upper) | np.isnan(upper)
    shape = surface_from_layers(upper=upper, lower=lower, failed=0, spacing=SPACING, margin=0)
    np.testing.assert_array_equal(np.isnan(shape.signal), failed.ravel())
    np.testing.assert_allclose(-shape.points[:, 2], depth(X, Y).ravel(), atol=1e-6)
    with_margin = surface_from_layers(upper=upper, lower=lower, failed=0, spacing=SPACING)
    assert np.isnan(with_margin.signal).sum() == 8 * 121 + 14 * 44 + 5 * 5


def test_a_gap_in_an_uneven_surface_is_bridged_from_its_edges():
    wavy = 250 + 20 * np.sin(2 * X)
    shape = surface_from_layers(lower=np.where(np.hypot(X - 1, Y) < 0.2, np.nan, wavy), spacing=SPACING)
    np.testing.assert_allclose(-shape.points[:, 2], wavy.ravel() * SPACING[2], atol=0.015)


def test_the_code_of_the_disc_elsewhere_is_a_failure():
    thickness = np.where(np.hypot(X, Y) < 0.8, np.nan, microns(X, Y))
    thickness[:20], thickness[20:30, 60], thickness[50, 20] = np.nan, np.nan, np.nan
    shape = surface_from_layers(thickness=thickness, thickness_unit="um", disc=np.nan, spacing=SPACING)
    assert topology(shape.cells) == (1, 2, 0)
    assert np.linalg.norm(shape.points, axis=1).min() == pytest.approx(0.8, abs=0.05)
    assert np.isnan(shape.signal[shape.points[:, 1] > 1.1]).all()


def test_one_step_serves_a_square_grid():
    one, two = (
        surface_from_layers(thickness=microns(X, Y), thickness_unit="um", spacing=steps)
        for steps in ([0.1], [0.1, 0.1])
    )
    np.testing.assert_array_equal(one.points, two.points)


def test_a_code_that_was_not_stated_is_pointed_out():
    holed = np.hypot(X, Y) < 0.8
    with pytest.warns(FshapeWarning, match="exactly 0"):
        surface_from_layers(thickness=np.where(holed, 0, 80), thickness_unit="um", spacing=SPACING)
    with pytest.warns(FshapeWarning, match="jumps"):
        surface_from_layers(lower=np.where(holed, 0, LOWER), spacing=SPACING)
    with pytest.raises(InputError, match="holds -2"):
        surface_from_layers(thickness=np.where(holed, -2, 80), thickness_unit="um", spacing=SPACING)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"upper": LOWER, "lower": UPPER}, "mostly negative"),
        ({"upper": UPPER[1:]}, "differ in size"),
        ({"lower": None}, "two of"),
        ({"spacing": (0.1, 0.1)}, "in depth"),
        ({"spacing": (0.1, 0, 0.1)}, "positive"),
        ({"disc": -1}, "no patch"),
        ({"failed": np.ones(X.shape, bool)}, "no sample is left"),
        ({"margin": -1}, "margin"),
    ],
)
def test_bad_input_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        surface_from_layers(**{"upper": UPPER, "lower": LOWER, "spacing": SPACING} | change)


@pytest.mark.parametrize("upward", [False, True])
@pytest.mark.parametrize("disc", [0, 9])
def test_a_label_volume_gives_a_surface_where_it_lies(upward, disc):
    volume = np.zeros((30, 20, 40), np.uint8)
    volume[:, 5:8], volume[:, 8:10], volume[:, 10:12] = 1, 2, 3
    volume[10:20, :, 15:25], volume[2, 0, 2] = disc, 7
    matrix = np.array([[0, 0, -0.1, 5], [0, 0.01, 0, 6], [0.1, 0, 0, 7], [0, 0, 0, 1]])
    shape = surface_from_labels(volume, [1, 2], matrix, depth_axis=1, disc=disc, failed=7, upward=upward, margin=0)
    np.testing.assert_allclose(shape.points[:, 1], 6.045 if upward else 6.095)
    np.testing.assert_allclose([shape.points.min(axis=0)[::2], shape.points.max(axis=0)[::2]], [(1.1, 7), (5, 9.9)])
    np.testing.assert_allclose(np.delete(shape.signal, 2 * 40 + 2), 50)
    assert np.isnan(shape.signal[2 * 40 + 2]) and topology(shape.cells) == (1, 2, 0)


@pytest.mark.parametrize(("unit", "cause"), [(None, "is not stated"), ("microns", "cannot be 'microns'")])
def test_an_unknown_unit_is_told_from_a_missing_one(unit, cause):
    with pytest.raises(InputError, match=cause):
        surface_from_layers(thickness=microns(X, Y), thickness_unit=unit, spacing=SPACING)


@pytest.mark.parametrize(("rows", "step", "lost"), [([9], 0.05, 1), ([9, 10], 0.25, 2), ([9, 10], 0.05, 6)])
def test_failed_b_scans_take_no_good_ones_with_them_unless_they_may_be_resampled(rows, step, lost):
    thickness = microns(X, Y)
    thickness[rows] = 0
    shape = surface_from_layers(thickness=thickness, thickness_unit="um", failed=0, spacing=(step, 0.05))
    assert np.isnan(shape.signal).sum() == lost * 121


def test_a_code_in_a_boundary_is_named():
    with pytest.raises(InputError, match="upper boundary holds -999"):
        surface_from_layers(upper=np.where(X > 2, -999, UPPER), lower=LOWER, spacing=SPACING)
