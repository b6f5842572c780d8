"""A file lands where Slicer's own readers put it."""

import json

import nibabel
import numpy as np
import pytest
import slicer
import vtk

from fshape import read_landmarks
from fshape.formats.volumes import read_volume
from Testing.labels.phantoms import save, scan

TO_RAS = np.diag([-1.0, -1, 1, 1])
LABELS = np.arange(60, dtype="uint8").reshape(3, 4, 5)
HERE, THERE = scan(9, (0.5, 0.8, 1.1))[1], scan(20, (0.5, 0.8, 1.1), (0, 0, 90))[1]


def shown_by_slicer(scene, path):
    """Slicer may reverse an axis of the array, so voxels are told apart by their values."""
    node, storage = scene.AddNewNodeByClass("vtkMRMLScalarVolumeNode"), slicer.vtkMRMLVolumeArchetypeStorageNode()
    scene.AddNode(storage)
    storage.SetFileName(str(path))
    assert storage.ReadData(node)
    node.GetIJKToRASMatrix(matrix := vtk.vtkMatrix4x4())
    return places(slicer.util.arrayFromVolume(node).T, TO_RAS @ slicer.util.arrayFromVTKMatrix(matrix))


def read_by_fshape(path):
    volume = read_volume(path)
    return places(volume.layers[0], volume.index_to_world)


def places(values, index_to_lps):
    return np.argwhere(values >= 0)[values.argsort(None)] @ index_to_lps[:3, :3].T + index_to_lps[:3, 3]


@pytest.mark.parametrize("unit", ["mm", "micron", "meter", "unknown"])
@pytest.mark.parametrize("qform", [0, 1, 2])
@pytest.mark.parametrize("sform", [0, 1, 2, 3, 4])
def test_nifti(scene, tmp_path, sform, qform, unit):
    image = nibabel.Nifti1Image(LABELS, None)
    image.header.set_qform(TO_RAS @ HERE, qform)
    image.header.set_sform(TO_RAS @ THERE, sform)
    image.header.set_xyzt_units(unit)
    nibabel.save(image, path := tmp_path / "a.nii")
    np.testing.assert_allclose(
        read_by_fshape(path), shown_by_slicer(scene, path), atol=1e-4 * np.abs(read_by_fshape(path)).max()
    )


@pytest.mark.parametrize("space", ["left-posterior-superior", "right-anterior-superior", "left-anterior-superior"])
@pytest.mark.parametrize("unit", ["mm", "um", "cm", "millimeters", "pixel"])
def test_nrrd(scene, tmp_path, space, unit):
    path = save(tmp_path / "a.nrrd", LABELS, HERE, space=space, **{"space units": [unit] * 3})
    np.testing.assert_allclose(read_by_fshape(path), shown_by_slicer(scene, path), atol=1e-6)


def markups(**fields):
    points = [
        {"label": "a", "position": [1.5, 2, 3]},
        {"label": "b", "position": [4, 5, 6], "positionStatus": "preview"},
    ]
    schema = "https://raw.githubusercontent.com/slicer/slicer/master/Modules/Loadable/Markups/Resources/Schema/"
    markup = {"type": "Fiducial", "controlPoints": points} | fields
    return json.dumps({"@schema": f"{schema}markups-schema-v1.0.3.json#", "markups": [markup]})


ROWS = "1,1.5,2,3,0,0,0,1,1,1,0,a,,\n2,4,5,6,0,0,0,1,1,1,0,b,,\n"
LISTS = {
    "versioned.fcsv": f"# Markups fiducial file version = 4.10\n{ROWS}",
    "new.fcsv": f"# Markups fiducial file version = 5.6\n{ROWS}",
    "zero.fcsv": f"# Markups fiducial file version = 4.10\n# CoordinateSystem = 0\n{ROWS}",
    "one.fcsv": f"# Markups fiducial file version = 4.10\n# CoordinateSystem = 1\n{ROWS}",
    "ras.fcsv": f"# Markups fiducial file version = 4.11\n# CoordinateSystem = RAS\n{ROWS}",
    "headerless.fcsv": "a,1.5,2,3\nb,4,5,6\n",
    "slicer3.fcsv": "# Fiducial List file a.fcsv\n# columns = label,x,y,z,sel,vis\na,1.5,2,3,1,1\nb,4,5,6,1,1\n",
    "plain.mrk.json": markups(),
    "ras.mrk.json": markups(coordinateSystem="RAS"),
    "um.mrk.json": markups(coordinateSystem="LPS", coordinateUnits="um"),
    "coded.mrk.json": markups(coordinateSystem="LPS", coordinateUnits=["um", "UCUM", "micrometer"]),
}


@pytest.mark.parametrize("name", LISTS)
def test_points(scene, tmp_path, name):
    (path := tmp_path / name).write_text(LISTS[name])
    node = scene.GetNodeByID(slicer.modules.markups.logic().LoadMarkups(str(path)))
    found = read_landmarks(path)
    assert list(found) == [node.GetNthControlPointLabel(k) for k in range(2)]
    shown = [np.multiply(node.GetNthControlPointPosition(k), [-1, -1, 1]) for k in range(2)]
    np.testing.assert_allclose(list(found.values()), shown)
