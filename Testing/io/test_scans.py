import sys
from dataclasses import replace

import numpy as np
import pytest
import scipy.io
from PIL import Image

from fshape import FshapeWarning, InputError
from fshape.oct.layers import surface_from_layers
from fshape.oct.scans import ScanOptions, read_scan
from Testing.io import samples

ROWS, COLUMNS = np.indices((8, 12))
UPPER, LOWER = 20 + ROWS**2 % 5, 60 + COLUMNS + ROWS % 3
SPACING = (0.05, 0.02, 0.002)
MAP = ScanOptions(thickness_unit="um", spacing=SPACING[:2])


def assert_is_the_scan(shape, **options):
    expected = surface_from_layers(upper=UPPER, lower=LOWER, spacing=SPACING, **options)
    np.testing.assert_allclose(shape.points, expected.points, atol=1e-12)
    np.testing.assert_allclose(shape.signal, 2 * (LOWER - UPPER).ravel())


def test_arrays_by_name_index_and_file(tmp_path):
    np.savez(tmp_path / "a.npz", layers=np.dstack([UPPER, LOWER]), voxel=SPACING)
    assert_is_the_scan(
        read_scan(tmp_path / "a.npz", ScanOptions(upper="layers[:,:,0]", lower="layers[..., 1]", spacing="voxel"))
    )
    scipy.io.savemat(tmp_path / "a.mat", {"seg": {"ILM": UPPER, "RNFL": LOWER}})
    options = ScanOptions(upper="seg.ILM", lower="seg.rnfl", spacing=(50, 20, 2), spacing_unit="um")
    assert_is_the_scan(read_scan(tmp_path / "a.mat", options))
    np.savetxt(tmp_path / "ilm.csv", UPPER, "%.3f", ",")
    np.savetxt(tmp_path / "rnfl.txt", LOWER)
    assert_is_the_scan(read_scan(tmp_path / "ilm.csv", ScanOptions(lower=str(tmp_path / "rnfl.txt"), spacing=SPACING)))


def test_a_label_volume_in_a_file(tmp_path):
    depth = np.arange(80)[None, :, None]
    np.save(tmp_path / "a.npy", 3 * ((depth > UPPER[:, None]) & (depth <= LOWER[:, None])))
    shape = read_scan(tmp_path / "a.npy", ScanOptions(layer=[3], depth_axis=1, spacing=(0.05, 0.002, 0.02)))
    shape.points[:, 2] += 0.001  # the layer ends at the far face of its last voxel
    assert_is_the_scan(shape)


@pytest.mark.parametrize("depth", ["y", "z"])
def test_iowa_states_its_spacing_side_and_failures(tmp_path, depth):
    path, options = tmp_path / "a.xml", ScanOptions(upper="ILM", lower="RNFL-GCL", margin=0)
    surfaces = {"ILM (ILM)": UPPER, "RNFL-GCL (RNFL-GCL)": LOWER}
    path.write_bytes(samples.iowa(surfaces, depth))
    assert_is_the_scan(read_scan(path, options))
    assert read_scan(path, options).side == "left"
    with pytest.warns(FshapeWarning, match="left eye"):
        read_scan(path, replace(options, side="OD"))
    path.write_bytes(samples.iowa(surfaces | {"ILM (ILM)": UPPER * (ROWS + COLUMNS > 0)}, depth, undefined=[(2, 9)]))
    assert np.flatnonzero(np.isnan(read_scan(path, options).signal)).tolist() == [0, 2 * 12 + 9]


@pytest.mark.parametrize("is_vertical", [False, True])
def test_heidelberg_rasters_come_out_as_they_lie_on_the_fundus(tmp_path, is_vertical):
    (tmp_path / "a.vol").write_bytes(samples.heidelberg_vol(UPPER, LOWER, is_vertical))
    shape = read_scan(tmp_path / "a.vol", ScanOptions(upper="ILM", lower="RNFL"))
    assert_is_the_scan(shape, flip=True, turn=-90 * is_vertical)
    along, across = shape.points[1, :2] - shape.points[0, :2], shape.points[12, :2] - shape.points[0, :2]
    np.testing.assert_allclose(
        [along, across], [(0, -0.02), (0.05, 0)] if is_vertical else [(0.02, 0), (0, 0.05)], atol=1e-12
    )
    assert shape.side == "right"


def test_without_eyepy_the_message_says_how_to_get_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "eyepy", None)
    (tmp_path / "a.vol").write_bytes(samples.heidelberg_vol(UPPER, LOWER))
    with pytest.raises(InputError, match="pip install eyepy"):
        read_scan(tmp_path / "a.vol")


@pytest.mark.parametrize(
    "content",
    [
        b"Thickness map\n10,5;11;n/a\n12;;13,25\n",
        "10.5\t11\tNaN\r\n12\tnan\t13.25\r\n\r\n".encode("utf-16"),
        b"10.5,11,,\n12,,13.25,\n",
        samples.workbook([[10.5, 11], [12, None, 13.25]]),
    ],
    ids=["semicolons", "tabs", "trailing commas", "workbook"],
)
def test_grids_as_spreadsheets_save_them(tmp_path, content):
    (tmp_path / "a.csv").write_bytes(content)
    shape = read_scan(tmp_path / "a.csv", replace(MAP, spacing=(1, 1), margin=0))
    np.testing.assert_array_equal(shape.signal, [10.5, 11, np.nan, 12, np.nan, 13.25])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("5,6,7\n8,9", "line 2 has 2 values"),
        ("5,6\n\n8,9\n7,7\n", "line 2 is empty"),
        ("a,b\n5,6\n8,9\n", "line 1 holds text"),
        ("5,6\n8,x\n", "line 2 holds 'x'"),
        (",0,1,2\n0,5,5,5\n1,5,5,5\n2,5,5,5\n", "first row counts"),
        ("\n5,6\n8,9\n", "line 1 is empty"),
        ("0,.1,.2,.3\n90,92,91,90\n91,90,93,90\n", "first row runs 0.1, 0.2, 0.3"),
        ("0,90,92,91\n250,91,90,93\n500,92,90,91\n750,90,91,93\n", "first column runs 250, 500, 750"),
        ("1,234;2,345\n3,456;4,567\n", "could be"),
    ],
)
def test_a_doubtful_grid_is_refused(tmp_path, text, cause):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_scan(tmp_path / "a.csv", MAP)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (ScanOptions(), r"'stack' of shape \(2, 8, 12\)"),
        (ScanOptions(thickness="map", thickness_unit="um"), "none is guessed"),
        (ScanOptions(thickness="map", spacing=(1, 1)), "unit of the thickness"),
        (replace(MAP, thickness="stack"), r"stack\[0\]"),
        (replace(MAP, thickness="stack[2]"), "does not fit"),
        (replace(MAP, thickness="other"), "no array 'other'"),
    ],
)
def test_nothing_is_guessed(tmp_path, options, cause):
    np.savez(tmp_path / "a.npz", map=UPPER, stack=[UPPER, LOWER])
    with pytest.raises(InputError, match=f"a.npz: .*{cause}"):
        read_scan(tmp_path / "a.npz", options)


def test_unlikely_units_give_a_warning_and_pickles_an_error(tmp_path):
    np.save(tmp_path / "a.npy", UPPER)
    for wrong, cause in (({"spacing": (26, 26)}, "mm wide"), ({"thickness_unit": "mm"}, "µm thick")):
        with pytest.warns(FshapeWarning, match=cause):
            read_scan(tmp_path / "a.npy", replace(MAP, **wrong))
    np.save(tmp_path / "a.npy", UPPER.astype(object))
    with pytest.raises(InputError, match="Python objects"):
        read_scan(tmp_path / "a.npy", MAP)


def test_a_b_scan_that_claims_more_than_the_file_holds_is_refused(tmp_path):
    content = samples.heidelberg_vol(UPPER, LOWER)
    at = content.rindex(b"HSF-BS") + 48  # its number of layers
    (tmp_path / "a.vol").write_bytes(content[:at] + b"\x00\x00\x00\x40" + content[at + 4 :])
    with pytest.raises(InputError, match="header of B-scan 8"):
        read_scan(tmp_path / "a.vol", ScanOptions(upper="ILM", lower="RNFL"))


@pytest.mark.parametrize(("eye", "temporal"), [(b"OD", -1), (b"OS", 1)])
def test_a_real_circle_scan_is_a_closed_curve_from_temporal_to_superior(tmp_path, data, eye, temporal):
    table = np.genfromtxt(data / "circle_scan/OD_circle.csv", delimiter=",", names=True)
    ilm, rnfl = table["ilm_px"][None].copy(), table["rnfl_px"][None]
    ilm[0, 0] = 3.4e38
    (tmp_path / "a.vol").write_bytes(samples.heidelberg_vol(ilm, rnfl, pattern=2, eye=eye))
    shape = read_scan(tmp_path / "a.vol", ScanOptions(upper="ILM", lower="RNFL"))
    assert (shape.kind, shape.partial, set(np.bincount(shape.cells.ravel()))) == ("curve", False, {2})
    np.testing.assert_allclose(shape.points[[0, 192], :2], [(1.75 * temporal, 0), (0, 1.75)], atol=1e-9)
    assert np.flatnonzero(np.isnan(shape.signal)).tolist() == [0, 1, 2, 766, 767]
    np.testing.assert_allclose(shape.signal[3:-2] * 3.8717 / 2, table["rnfl_um"][3:-2], atol=0.06)
    np.testing.assert_allclose(shape.points[3:-2, 2], -0.002 * rnfl[0, 3:-2], atol=1e-6)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (samples.heidelberg_vol(UPPER, LOWER, pattern=5), "it is a radial scan"),
        (samples.heidelberg_vol(UPPER[:1], LOWER[:1], pattern=1), "it is a single line scan"),
        (samples.heidelberg_vol(0 * UPPER, 0 * LOWER), "it holds no segmentation"),
        (b"KRETZFILE 1.0", "it does not begin as Heidelberg's"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_sound_scan_that_cannot_be_used_is_not_called_damaged(tmp_path, content, cause):
    (tmp_path / "a.vol").write_bytes(content)
    with pytest.raises(InputError, match=f"a.vol: {cause}"):
        read_scan(tmp_path / "a.vol", ScanOptions(upper="ILM", lower="RNFL"))


def test_heidelberg_xml_is_read_anew_each_time(tmp_path):
    for lower in (LOWER + 9, LOWER):
        (tmp_path / "a.xml").write_bytes(samples.heidelberg_xml(UPPER, lower))
        shape = read_scan(tmp_path / "a.xml", ScanOptions(upper="ILM", lower="RNFL"))
    assert_is_the_scan(shape, flip=True)
    assert shape.side == "left"


def test_an_array_whose_name_says_boundary_is_doubted_as_a_thickness(tmp_path):
    np.savez(tmp_path / "a.npz", boundaries=LOWER, ilm_rnfl=LOWER - UPPER)
    with pytest.warns(FshapeWarning, match="'boundaries' is a boundary"):
        read_scan(tmp_path / "a.npz", replace(MAP, thickness="boundaries"))
    assert read_scan(tmp_path / "a.npz", replace(MAP, thickness="ilm_rnfl")).signal[0] == 40


def test_a_workbook_of_several_grids_is_refused(tmp_path):
    (tmp_path / "a.xlsx").write_bytes(samples.workbook(UPPER.tolist(), second=LOWER.tolist()))
    with pytest.raises(InputError, match="sheet 'More' holds numbers too"):
        read_scan(tmp_path / "a.xlsx", MAP)


def test_an_en_face_image_of_any_size_lies_where_the_scan_does(tmp_path):
    np.savez(tmp_path / "a.npz", depth=LOWER - UPPER, light=10 * ROWS + 5 * COLUMNS)
    rows, columns = (np.indices((32, 48)) + 0.5) / 4 - 0.5
    Image.fromarray((10 * rows + 5 * columns).astype("float32")).save(tmp_path / "fine.tif")
    own, fine = (
        read_scan(tmp_path / "a.npz", replace(MAP, thickness="depth", en_face=name)).arrays["en_face"].reshape(8, 12)
        for name in ("light", str(tmp_path / "fine.tif"))
    )
    np.testing.assert_allclose(own, 10 * ROWS + 5 * COLUMNS)
    np.testing.assert_allclose(fine[1:-1, 1:-1], own[1:-1, 1:-1], atol=0.01)
    Image.new("L", (20, 90)).save(tmp_path / "other.png")
    with pytest.raises(InputError, match="exactly the scanned field"):
        read_scan(tmp_path / "a.npz", replace(MAP, thickness="depth", en_face=str(tmp_path / "other.png")))
