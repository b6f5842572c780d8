"""Files as users bring them, each against its known right reading."""

import numpy as np
import pytest

from fshape import InputError, ScanOptions, read, read_scan

LAYER = {"upper": "ILM", "lower": "RNFL"}
SPACING = {"spacing": (0.25, 0.09375, 0.003872)}
MAP = {"spacing": (0.1, 0.1), "thickness_unit": "um"}


@pytest.fixture(autouse=True)
def folder(data, monkeypatch):
    monkeypatch.chdir(data / "awkward")


@pytest.mark.parametrize(
    ("name", "options", "side", "failed_rows"),
    [
        ("raster.vol", LAYER, "right", 0),
        ("one_failed_bscan.vol", LAYER, "right", 1),
        ("left.e2e", LAYER | SPACING, "left", 0),
        ("with_photographs.e2e", LAYER | SPACING, "right", 0),
        ("one_unsegmented.e2e", LAYER | SPACING, "right", 1),
        ("no_pictures.xml", LAYER, "right", 0),
        ("slip_ilm.csv", {"lower": "slip_rnfl.csv"} | SPACING, None, 2),
    ],
)
def test_one_layer_in_every_export(name, options, side, failed_rows, capfd, caplog):
    shape, whole = read_scan(name, ScanOptions(**options)), read_scan("raster.vol", ScanOptions(**LAYER))
    assert (shape.side, shape.signal_unit, np.isnan(shape.signal).sum()) == (side, "µm", 64 * failed_rows)
    assert whole.signal.mean() == pytest.approx(46.1, abs=0.05)
    seen = ~np.isnan(shape.signal)
    np.testing.assert_allclose(shape.signal[seen], whole.signal[seen], atol=0.05)
    if side:  # a grid does not say which way is up
        np.testing.assert_allclose(shape.points[seen], whole.points[seen], atol=1e-4)
    assert not capfd.readouterr().err and not caplog.records


@pytest.mark.parametrize(("name", "boundary"), [("raster.vol", "RNFL"), ("../macula/iowa_11_surfaces.xml", "RNFL-GCL")])
def test_a_boundary_is_no_thickness(name, boundary):
    with pytest.raises(InputError, match=r"Choose with --upper and --lower\.$"):
        read_scan(name)
    with pytest.raises(InputError, match="boundaries, and no thickness"):
        read_scan(name, ScanOptions(thickness=boundary, thickness_unit="px"))
    with pytest.raises(InputError, match="boundaries, and no thickness"):
        read_scan("failure_code.npy", ScanOptions(thickness=name, **MAP))


def test_positions_and_codes_are_no_thickness():
    shape = read_scan("grid_with_positions.csv", ScanOptions(**MAP))
    assert (len(shape.signal), shape.signal.mean()) == (400, pytest.approx(91.7, abs=0.05))
    with pytest.raises(InputError, match=r"holds 9999.*--failed"):
        read_scan("failure_code.npy", ScanOptions(**MAP))
    assert np.nanmax(read_scan("failure_code.npy", ScanOptions(failed=[9999], **MAP)).signal) == 90


@pytest.mark.parametrize("name", ["mimics.obj", "meshlab.off", "surface.vtu", "unnamed_component.vtk"])
def test_one_octahedron_in_every_export(name):
    shape = read(name)
    assert (len(shape.cells), np.ptp(shape.points, axis=0).tolist()) == (8, [20, 28, 40])
