from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.io
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow
from vtkmodules.vtkFiltersCore import vtkAppendFilter
from vtkmodules.vtkIOLegacy import vtkPolyDataReader, vtkPolyDataWriter, vtkUnstructuredGridWriter
from vtkmodules.vtkIOXML import vtkXMLPolyDataReader, vtkXMLPolyDataWriter

from fshape import Fshape, FshapeWarning, InputError, read
from fshape.formats import source
from fshape.mesh.geometry import cell_areas, cell_vectors
from fshape.shape import to_polydata, write
from Testing.io import samples
from Testing.io.samples import POINTS, RAS, SIGNAL, TRIANGLES, VTK_FORMS, by_vtk, polydata, write_mesh
from Testing.shapes import sheet


@pytest.fixture(params=VTK_FORMS)
def stored(request, tmp_path):
    """Has VTK write data in each of its forms."""
    writer, settings = VTK_FORMS[request.param]
    return lambda data: by_vtk(tmp_path / request.param, data, writer, **settings)


@pytest.mark.parametrize("name", samples.MESHES)
def test_every_format_gives_the_same_mesh(tmp_path, name):
    folder = tmp_path / "Müller 眼"
    folder.mkdir()
    shape = read(write_mesh(tmp_path, name).rename(folder / name))
    np.testing.assert_array_equal(shape.points[shape.cells], POINTS[TRIANGLES])
    assert len(shape.points) == len(POINTS)
    np.testing.assert_array_equal(shape.signal, SIGNAL if name in samples.WITH_SIGNAL else None)


def test_strips_quads_and_concave_polygons_cover_their_area(stored):
    ladder = [(x, y, 0) for x in range(3) for y in (1, 0)]
    dart, ell = [(0, 0), (2, 1), (0, 2), (1, 1)], [(2, 0), (2, 1), (1, 1), (1, 2), (0, 2), (0, 0)]
    points = ladder + [(x, y, 1) for x, y in dart + ell]
    shape = read(stored(polydata(points, Strips=[range(6)], Polys=[range(6, 10), range(10, 16), (1, 3, 2, 0)])))
    assert cell_areas(shape.points, shape.cells).sum() == pytest.approx(2 + 1 + 3 + 1)
    assert (cell_vectors(shape.points, shape.cells)[:, 2] > 0).all()


@pytest.mark.parametrize("cells", [{"Lines": [(0, 1, 2), (3, 4)]}, {"Polys": [(0, 1), (1, 2), (3, 4)]}])
def test_polylines_and_polygons_of_two_points_are_curves(stored, cells):
    assert read(stored(polydata(**cells))).cells.tolist() == [[0, 1], [1, 2], [3, 4]]


def test_ras_turns_points_and_vectors_but_not_other_triples(stored):
    arrays = {"shift": RAS, "n": RAS, "colour": RAS, "uv": RAS[:, 0], "t": SIGNAL}
    data = polydata(RAS, arrays, texts={"SPACE": "RAS"})
    data.GetPointData().SetActiveVectors("shift")
    data.GetPointData().SetActiveNormals("n")
    data.GetPointData().SetActiveTCoords("uv")
    shape = read(stored(data))
    assert shape.signal_name == "t"
    for values in (shape.points, shape.arrays["shift"], shape.arrays["n"]):
        np.testing.assert_array_equal(values, POINTS)
    np.testing.assert_array_equal(shape.arrays["colour"], RAS)


def test_a_tag_in_a_comment_counts(tmp_path):
    paths = [by_vtk(tmp_path / "a.vtk", polydata(), vtkPolyDataWriter, Header="3D Slicer output. SPACE=RAS")]
    for name, old, new in (
        ("ascii.ply", b"element v", b"comment SPACE=RAS\nelement v"),
        ("wavefront.obj", b"#", b"# SPACE=RAS"),
    ):
        paths.append(write_mesh(tmp_path, name))
        paths[-1].write_bytes(paths[-1].read_bytes().replace(old, new))
    for path in paths:
        np.testing.assert_array_equal(read(path).points, RAS)


def test_choosing_the_signal(stored):
    path = stored(polydata(arrays={"depth (mm)": SIGNAL, "region": np.arange(6), "pair": POINTS[:, :2]}))
    with pytest.raises(InputError, match=r"several arrays: 'depth \(mm\)', 'region'\. .*--signal"):
        read(path)
    with pytest.raises(InputError, match=r"no array 'deep'.*'depth \(mm\)'"):
        read(path, "deep")
    assert read(path, "depth").signal_name == "depth (mm)"
    assert read(path, False).signal is None
    assert read(path, "depth (mm)").arrays["region"].dtype.kind == "i"
    np.testing.assert_array_equal(read(path, "pair").signal, POINTS[:, :2])
    np.testing.assert_array_equal(read(path, ["depth (mm)", "pair"]).signal, np.c_[SIGNAL, POINTS[:, :2]])


def test_arrays_on_cells_come_to_the_vertices(stored):
    points = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (4, 0, 0), (4, 1, 0)]
    cells = {"Verts": [(0,)], "Polys": [(0, 1, 2), (1, 3, 2), (3, 4, 2)]}  # areas 0.5, 1.5 and 2
    shape = read(stored(polydata(points, cell_arrays={"f": [99.0, 2, 6, 10], "label": [9, 1, 2, 3]}, **cells)), "f")
    np.testing.assert_allclose(shape.signal, [2, 5, 7.5, 29 / 3.5, 10])
    assert shape.arrays["label"].tolist() == [1, 2, 3, 3, 3]


def test_a_surface_may_be_stored_as_a_grid_but_a_volume_is_refused(tmp_path):
    merger = vtkAppendFilter()
    merger.AddInputData(polydata())
    merger.Update()
    path = by_vtk(tmp_path / "grid.vtk", merger.GetOutput(), vtkUnstructuredGridWriter)
    np.testing.assert_array_equal(read(path).cells, TRIANGLES)
    path.write_text(path.read_text().replace("CELL_TYPES 8\n5", "CELL_TYPES 8\n10"))
    with pytest.raises(InputError, match="volume mesh"):
        read(path)


@pytest.mark.parametrize("encoding", ["ascii", "binary_big_endian"])
def test_ply_faces_of_mixed_sizes(tmp_path, encoding):
    (tmp_path / "a.ply").write_bytes(samples.ply(encoding, [(0, 1, 4), (0, 1, 2, 3), (2, 1, 5)]))
    assert read(tmp_path / "a.ply").cells.tolist() == [[0, 1, 4], [0, 1, 2], [0, 2, 3], [2, 1, 5]]


def test_obj_with_relative_indices_and_texture(tmp_path):
    text = "v 0 0 0 1 1 1\r\nv 1 0 0 1 1 1\r\nvt 0 0\r\nv 0 1 0 1 1 1\r\n"
    text += "f -3/1 -2/1 \\\r\n-1/1\r\nv 1 1 0\r\nf 2//1 -1//1 3//1\r\n"
    (tmp_path / "a.obj").write_bytes(text.encode())
    assert read(tmp_path / "a.obj").cells.tolist() == [[0, 1, 2], [1, 3, 2]]


def test_fshapestk_plane_curve_with_a_signal_on_its_cells(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"c": {"x": [[0, 0], [1, 0], [1, 1.0]], "G": [[1, 2], [2, 3]], "f": [2, 4]}})
    shape = read(tmp_path / "a.mat")
    assert (shape.cells.tolist(), shape.signal.tolist()) == ([[0, 1], [1, 2]], [2, 3, 4])


@pytest.mark.parametrize("name", samples.SIGNAL_FILES)
def test_a_signal_in_a_second_file(tmp_path, name):
    (tmp_path / name).write_bytes(samples.SIGNAL_FILES[name])
    (tmp_path / "L.parts.label.gii").write_bytes(samples.gifti(label=np.arange(6, dtype="i4")))
    shape = read(write_mesh(tmp_path, "ascii.ply"), signal_file=[tmp_path / name, tmp_path / "L.parts.label.gii"])
    np.testing.assert_array_equal(shape.signal, SIGNAL)
    assert (shape.signal_name, list(shape.arrays)) == ("depth", ["thickness", "parts"])


def test_a_signal_file_of_another_mesh_is_refused(tmp_path):
    np.save(tmp_path / "f.npy", np.ones(7))
    with pytest.raises(InputError, match=r"f\.npy.*\(7,\).*6 vertices"):
        read(write_mesh(tmp_path, "mesh.gii"), signal_file=tmp_path / "f.npy")


@pytest.mark.parametrize("suffix", [".vtp", ".vtk"])
@pytest.mark.parametrize("first", [np.nan, 1 / 3])
@pytest.mark.parametrize("cells", [TRIANGLES, TRIANGLES[:, :2]])
def test_what_is_written_comes_back_exactly_here_and_in_vtk(tmp_path, suffix, first, cells):
    signal = np.c_[np.append(first, SIGNAL[1:] / 7), SIGNAL]
    arrays = {'a <"&> 100% µ': np.arange(6) * 2**40, "displacement": POINTS / 3, "flag": SIGNAL > 12}
    path, shape = tmp_path / f"a{suffix}", Fshape(POINTS / 7, cells, signal, arrays=arrays, partial=True, side="left")
    shape.save(path)
    back = read(path, "signal")
    assert (back.partial, back.side) == (True, "left")
    reader = vtkXMLPolyDataReader() if suffix == ".vtp" else vtkPolyDataReader()
    reader.SetFileName(str(path))
    reader.Update()
    data = reader.GetOutput()
    for name, values in arrays.items():
        np.testing.assert_array_equal(back.arrays[name], values)
        np.testing.assert_array_equal(vtk_to_numpy(data.GetPointData().GetArray(name)), values)
    own = data.GetPolys() if shape.kind == "surface" else data.GetLines()
    for values, ours, theirs in (
        (shape.points, back.points, data.GetPoints().GetData()),
        (signal, back.signal, data.GetPointData().GetScalars()),
        (cells.ravel(), back.cells.ravel(), own.GetConnectivityArray()),
    ):
        np.testing.assert_array_equal(ours, values)
        np.testing.assert_array_equal(vtk_to_numpy(theirs), values)


def test_legacy_output_has_the_old_layout(tmp_path):
    write(Fshape(POINTS, TRIANGLES, SIGNAL), tmp_path / "a.vtk")
    text = (tmp_path / "a.vtk").read_text()
    assert "SPACE=LPS\nASCII\n" in text
    assert "POLYGONS 8 32\n3 0 1 4\n" in text
    assert "SCALARS signal double\nLOOKUP_TABLE default\n10.5\n" in text


def test_notes_and_tags_reach_vtk(tmp_path, stored):
    shape, reader = Fshape(POINTS, TRIANGLES, partial=True, side="right"), vtkXMLPolyDataReader()
    write(shape, tmp_path / "notes.vtp", {"unit": "µm"})
    reader.SetFileName(str(tmp_path / "notes.vtp"))
    reader.Update()
    fields = reader.GetOutput().GetFieldData()
    assert [fields.GetAbstractArray(name).GetValue(0) for name in ("SPACE", "unit")] == ["LPS", "µm"]
    back = read(stored(to_polydata(shape)))
    assert (back.partial, back.side) == (True, "right")


def test_threads_do_not_disturb_each_other_or_the_log_of_vtk(tmp_path):
    def round_trip(index):
        write(Fshape(POINTS, TRIANGLES, SIGNAL + index), tmp_path / f"{index}.vtp")
        return read(tmp_path / f"{index}.vtp").signal[0]

    before = vtkOutputWindow.GetInstance(), vtkLogger.GetCurrentVerbosityCutoff()
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(round_trip, range(40))) == list(SIGNAL[0] + np.arange(40))
    assert before == (vtkOutputWindow.GetInstance(), vtkLogger.GetCurrentVerbosityCutoff())


HEAD = b"# vtk DataFile Version 3.0\nx\nASCII\nDATASET POLYDATA\n"


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.vtk", None, "does not exist"),
        ("a.vtp", b"", "empty"),
        ("a.vtk", b"<html>", "does not begin as"),
        ("a.vtk", b"version https://git-lfs", "LFS pointer"),
        ("a.vtk", HEAD + b"POINTS 9000000000 float\n", "limit is 5,000,000"),
        ("a.vtk", HEAD + b"POINTS 4000000 float\n0 0 0\n", "12,000,000 numbers, and only 3"),
        ("a.vtk", HEAD + b"POINTS 1 float\n0 0,5 0\n", "'0,5'"),
        ("a.vtk", HEAD + b"POINTS 1 float\n0 0 0\nVERTICES 1 2\n1 0\n", "cloud of points"),
        ("a.vtk", HEAD + b"POINTS 1 float\n0 0 0\nLINES 1 3\n2 0 1\n", "refers to point 1"),
        ("a.vtk", HEAD + b"POINTS 1 float\n0 nan 0\nLINES 1 3\n2 0 0\n", "NaN"),
        ("a.stl", bytes(80) + b"\xff\xff\xff\xff", "only 0 follow"),
        ("a.mat", b"MATLAB 7.3 MAT-file", "-v7"),
        ("a.nrrd", b"NRRD", "an image"),
        ("a.gii", samples.SIGNAL_FILES["L.depth.shape.gii"], "values but no surface"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_the_file_and_the_cause(tmp_path, name, content, cause):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        read(tmp_path / name)


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "a.vtk").open("wb") as file:
        file.truncate(source.MOST_BYTES + 1)
    with pytest.raises(InputError, match="limit is 1,024 MB"):
        read(tmp_path / "a.vtk")


def test_a_last_number_that_may_be_cut_gives_a_warning(tmp_path):
    write(Fshape(POINTS, TRIANGLES, SIGNAL), tmp_path / "a.vtk")
    (tmp_path / "a.vtk").write_bytes((tmp_path / "a.vtk").read_bytes()[:-3])
    with pytest.warns(FshapeWarning, match="cut off"):
        read(tmp_path / "a.vtk")


@pytest.mark.parametrize(
    ("header", "row", "cause"),
    [
        ("depth,label\nmm,code", "1.5,2", "both hold text"),
        ("depth,depth", "1.5,2", "same name"),
        ("label,depth", "2,", "several arrays"),
        ("depth", "1e999", "f.csv: its value number 1 is infinite"),
    ],
)
def test_a_doubtful_signal_file_is_refused(tmp_path, header, row, cause):
    Fshape(POINTS, TRIANGLES).save(tmp_path / "a.vtp")
    (tmp_path / "f.csv").write_text("\n".join([header, *[row] * len(POINTS)]))
    with pytest.raises(InputError, match=cause):
        read(tmp_path / "a.vtp", signal_file=tmp_path / "f.csv")


def test_a_few_points_that_are_nan_are_dropped_and_all_values_still_line_up(tmp_path):
    whole = sheet(20)
    points, (x, y, _) = whole.points.copy(), whole.points.T
    points[[0, 150], 1] = np.nan, np.inf
    data = polydata(points, {"y": y}, {"x": x[whole.cells].mean(axis=1)}, Polys=whole.cells)
    np.save(tmp_path / "sum.npy", x + y)
    with pytest.warns(FshapeWarning, match="2 of its 400 points are NaN"):
        shape = read(by_vtk(tmp_path / "a.vtp", data, vtkXMLPolyDataWriter), signal_file=tmp_path / "sum.npy")
    kept = whole.cells[~np.isin(whole.cells, [0, 150]).any(axis=1)]
    np.testing.assert_array_equal(shape.points[shape.cells], whole.points[kept])
    x, y, _ = shape.points.T
    np.testing.assert_array_equal([shape.signal, shape.arrays["y"]], [x + y, y])
    np.testing.assert_allclose(shape.arrays["x"], x, atol=0.08)
    points[:5] = np.nan
    with pytest.raises(InputError, match="6 of its 400 points are NaN"):
        read(by_vtk(tmp_path / "a.vtp", polydata(points, Polys=whole.cells), vtkXMLPolyDataWriter))


def test_a_real_skull_with_points_that_are_nan(data):
    with pytest.warns(FshapeWarning, match="points are NaN"):
        assert len(read(data / "landmarked/skulls/WSB.ply", False).points) == 69_041


def test_labels_stored_as_floats_on_cells_stay_labels(stored):
    shape = read(stored(polydata(cell_arrays={"part": np.repeat([1.0, 5.0], 4)})), False)
    assert shape.arrays["part"].dtype.kind == "i" and set(shape.arrays["part"]) == {1, 5}


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b"<Points>", b'<Points><!-- <DataArray format="binary"> was here -->'),
        (b'NumberOfComponents="3">', b'NumberOfComponents="3">&#10;'),
        (b'NumberOfComponents="3">', b'NumberOfComponents="3"><InformationKey name="range"/>\n'),
        (b'format="binary"', b"format='binary'"),
    ],
)
def test_inline_data_is_read_however_its_xml_is_spelled(tmp_path, old, new):
    path, shape = tmp_path / "shape.vtp", Fshape(np.eye(3), [[0, 1, 2]], [1.0, 2.0, 3.0])
    shape.save(path)
    assert old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new))
    found = read(path)
    np.testing.assert_array_equal(found.points, shape.points)
    np.testing.assert_array_equal(found.signal, shape.signal)
