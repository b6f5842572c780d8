"""Every real file opens with the right geometry and signal, or is refused with its true cause."""

import nibabel
import numpy as np
import pytest
from scipy import ndimage
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersCore import vtkTriangleFilter
from vtkmodules.vtkIOGeometry import vtkBYUReader, vtkOBJReader, vtkSTLReader
from vtkmodules.vtkIOLegacy import vtkPolyDataReader
from vtkmodules.vtkIOMINC import vtkMNIObjectReader
from vtkmodules.vtkIOPLY import vtkPLYReader
from vtkmodules.vtkIOXML import vtkXMLPolyDataReader

from fshape import InputError, read
from fshape.formats.tables.rows import read_table
from fshape.io.check import check_files
from fshape.mesh.geometry import cell_areas, cell_vectors, moments
from fshape.mesh.topology import topology
from fshape.oct.scans import ScanOptions, read_scan

LPS = (-1, -1, 1)


@pytest.mark.parametrize(
    ("pattern", "reader", "is_ras"),
    [
        ("femurs/*.vtk", vtkPolyDataReader, False),
        ("c*/*.vtk", vtkPolyDataReader, False),
        ("formats/[bo]*/*.vtk", vtkPolyDataReader, False),
        ("formats/slicer/[cs]*.vtk", vtkPolyDataReader, True),
        ("formats/slicer/*.vtp", vtkXMLPolyDataReader, True),
        ("formats/other/*.ply", vtkPLYReader, False),
        ("formats/other/*.stl", vtkSTLReader, False),
        ("formats/other/cow.obj", vtkOBJReader, False),
        ("formats/other/cow.g", vtkBYUReader, False),
        ("formats/other/mni*.obj", vtkMNIObjectReader, True),
    ],
)
def test_where_vtk_reads_a_file_correctly_both_agree(data, pattern, reader, is_ras):
    paths = sorted(data.glob(pattern))
    assert paths
    for path in paths:
        shape, theirs, splitter = read(path, False), reader(), vtkTriangleFilter()
        theirs.SetFileName(str(path))
        theirs.Update()
        whole = theirs.GetOutput()
        splitter.SetInputData(whole)
        splitter.Update()
        split = (
            splitter.GetOutput().GetPolys()
            if shape.kind == "surface"
            else max(whole.GetLines(), whole.GetPolys(), key=lambda cells: cells.GetNumberOfCells())
        )
        points = vtk_to_numpy(whole.GetPoints().GetData()).astype(float) * (LPS if is_ras else 1)
        cells = vtk_to_numpy(split.GetConnectivityArray()).reshape(-1, shape.cells.shape[1])
        assert len(shape.cells) == len(cells), path
        assert cell_areas(shape.points, shape.cells).sum() == pytest.approx(cell_areas(points, cells).sum(), rel=2e-3)
        np.testing.assert_allclose(
            moments(shape.points, shape.cells)[0], moments(points, cells)[0], atol=1e-3 * np.ptp(points)
        )
        if path.suffix in (".vtk", ".vtp"):
            np.testing.assert_allclose(shape.points, points, rtol=1e-6)
            for array in map(whole.GetPointData().GetArray, range(whole.GetPointData().GetNumberOfArrays())):
                turn = LPS if is_ras and array.GetName() == "Normals" else 1
                np.testing.assert_allclose(shape.arrays[array.GetName()], vtk_to_numpy(array) * turn, rtol=1e-6)


@pytest.mark.parametrize("name", ["cube.off", "cube_quads.byu"])
def test_the_cubes_that_vtk_misreads(data, name):
    shape = read(data / "formats/other" / name)
    assert (cell_areas(shape.points, shape.cells).tolist(), topology(shape.cells)) == ([2] * 12, (1, 0, 2))


def test_signals_that_need_no_name(data):
    path = data / "formats/other/atlas_TC_mesh_with_thickness.ply"
    np.testing.assert_array_equal(read(path).signal, np.loadtxt(path, skiprows=11, max_rows=14415)[:, 3])
    assert read(data / "caudate/left-caudate_thickness.vtk").signal_name == "thickness"


def test_gifti_and_freesurfer_agree_with_nibabel(data):
    pairs = [
        (f"hippocampus/{side}.surf.gii", f"hippocampus/{side}.{values}.gii")
        for side in "LR"
        for values in ("thickness.shape", "subfields.label")
    ]
    for mesh, values in [*pairs, ("formats/gifti/white_left.gii.gz", "formats/gifti/thick_left.gii.gz")]:
        shape = read(data / mesh, signal_file=data / values)
        np.testing.assert_array_equal(shape.points * LPS, nibabel.load(data / mesh).agg_data("pointset"))
        np.testing.assert_array_equal(shape.cells, nibabel.load(data / mesh).agg_data("triangle"))
        np.testing.assert_array_equal(shape.signal, nibabel.load(data / values).agg_data())
    mesh, values = data / "formats/freesurfer/lh.inflated", data / "formats/freesurfer/lh.curv"
    shape, (points, cells) = read(mesh, signal_file=values), nibabel.freesurfer.read_geometry(mesh)
    np.testing.assert_array_equal(shape.points[shape.cells] * LPS, points[cells])
    np.testing.assert_array_equal(shape.signal, nibabel.freesurfer.read_morph_data(values))


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("formats/slicer/PentaHexa.vtk", "volume mesh"),
        ("formats/freesurfer/lh.curv", "values but no surface"),
        ("macula/OS_iowa_surface.xml", "fshape surface"),
        ("caudate/caudate_thickness_138.npz", "no mesh"),
        ("circle_scan/OD_circle.csv", "a table"),
    ],
)
def test_what_is_no_shape_is_refused(data, name, cause):
    with pytest.raises(InputError, match=cause):
        read(data / name)


def test_tables(data):
    rows = read_table(data / "caudate/covariates.csv")
    assert "" in {cell for row in rows for cell in row.values()} and rows[0]["age"] == "41"
    path = data / "circle_scan/OD_circle.csv"
    assert [float(row["rnfl_um"]) for row in read_table(path)] == np.loadtxt(path, delimiter=",", skiprows=1)[
        :, 5
    ].tolist()


@pytest.mark.parametrize("index", range(4))
def test_optic_disc_maps_have_one_hole_and_only_measured_values(data, index):
    path, step = data / "optic_disc/rnfl_thickness.npy", 6 / 224
    options = ScanOptions(thickness=f"[{index}]", thickness_unit="um", spacing=(step, step), disc=(-1, -2), failed=[0])
    shape, raw = read_scan(path, options), np.load(path)[index]
    assert topology(shape.cells) == (1, 2, 0) and (cell_vectors(shape.points, shape.cells)[:, 2] > 0).all()
    column, row = shape.points[:, 0] / step + 112, 112 - shape.points[:, 1] / step
    there = raw[row.round().astype(int), column.round().astype(int)]
    on_grid = (abs(row - row.round()) + abs(column - column.round()) < 1e-9) & (there > 0) & ~np.isnan(shape.signal)
    np.testing.assert_array_equal(shape.signal[on_grid], there[on_grid])
    is_clear = (raw > 0) & ~ndimage.maximum_filter(raw == 0, 5)
    assert on_grid.sum() > 0.9 * is_clear.sum() and np.isnan(shape.signal[there == 0]).all()


def test_two_rasters_of_one_macula_agree_once_turned(data):
    from scipy.spatial import cKDTree

    layer = {
        "upper": "boundaries_px[:,:,0]",
        "lower": "boundaries_px[:,:,8]",
        "spacing": "spacing_mm",
        "transposed": True,
    }
    first = read_scan(data / "macula/OD_horizontal.npz", ScanOptions(**layer))
    second = read_scan(data / "macula/OD_vertical.npz", ScanOptions(**layer, turn=90))
    gaps, nearest = cKDTree(first.points[:, :2]).query(second.points[:, :2])
    assert np.corrcoef(first.signal[nearest][gaps < 0.05], second.signal[gaps < 0.05])[0, 1] > 0.98


def test_cirrus_scans_are_six_millimetres_wide(data):
    iowa = read_scan(data / "macula/OS_iowa_surface.xml")
    assert (iowa.signal, iowa.points[0, 2]) == (None, pytest.approx(-617 * 1.955034e-3))
    options = {"thickness": "label_thickness_px[...,0]", "thickness_unit": "px", "spacing_unit": "um", "upward": True}
    cube = read_scan(
        data / "macula/OS_cirrus.npz", ScanOptions(upper="last_labelled_z_px", spacing=(11.74, 47.24, 1.955), **options)
    )
    np.testing.assert_allclose([np.ptp(shape.points[:, :2], axis=0) for shape in (iowa, cube)], 6, atol=0.01)
    assert np.nanmax(cube.signal) == pytest.approx(93 * 1.955)


def test_check_is_quiet_on_the_femurs_and_sees_the_sides_of_the_hippocampus(data):
    report = check_files(data / "femurs", "thickness (mm)")
    assert (len(report.files), report.warnings, report.faults) == (5, [], [])
    (warning,) = check_files([data / f"hippocampus/{side}.surf.gii" for side in "LR"]).warnings
    assert "mirror image" in warning


def test_check_counts_the_faults_of_real_meshes(data):
    def text(name):
        return " ".join(*check_files(data / "formats/other" / name).files.values())

    # Of its 17 non-manifold edges, 15 go with the duplicates.
    assert "duplicate cells 11 left as they are: non-manifold edges 2" in text("lv_mesh.vtk")
    assert "unused points 1,113" in text("bunny.ply")
    assert "pieces 2," in text("atlas_TC_mesh_with_thickness.ply")
