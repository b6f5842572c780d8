"""Legacy `.vtk` and XML `.vtp` files, through VTK, whose readers log a fault and carry on rather than raise."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkPoints, vtkStringArray, vtkStringOutputWindow
from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkPolyData
from vtkmodules.vtkIOLegacy import vtkPolyDataReader
from vtkmodules.vtkIOXML import vtkXMLPolyDataReader, vtkXMLPolyDataWriter

from fshape.arrays import Array, Cells, Points
from fshape.errors import InputError
from fshape.shape import Fshape


def read_polydata(path: Path) -> tuple[Points, Cells, dict[str, Array]]:
    if path.suffix.lower() == ".vtp":
        reader: Any = vtkXMLPolyDataReader()
    else:
        reader = vtkPolyDataReader()
        reader.ReadAllScalarsOn()
    reader.SetFileName(str(path))
    with _complaints() as log:
        reader.Update()
    data = reader.GetOutput()
    if log.GetOutput() or data.GetPoints() is None:
        raise InputError("it is cut off, damaged or holds no surface or curve. Export it again.")
    point_data = data.GetPointData()
    found = (point_data.GetArray(index) for index in range(point_data.GetNumberOfArrays()))
    arrays = {array.GetName(): vtk_to_numpy(array).copy() for array in found if array is not None}
    return vtk_to_numpy(data.GetPoints().GetData()).astype(float), _cells(data), arrays


def to_polydata(shape: Fshape) -> vtkPolyData:
    """The shape with its signal and arrays, in the coordinates that it has."""
    data, points, cells = vtkPolyData(), vtkPoints(), vtkCellArray()
    points.SetData(numpy_to_vtk(shape.points, deep=True))
    offsets = np.arange(len(shape.cells) + 1, dtype=np.int64) * shape.cells.shape[1]
    cells.SetData(numpy_to_vtk(offsets, deep=True), numpy_to_vtk(shape.cells.ravel(), deep=True))
    data.SetPoints(points)
    (data.SetPolys if shape.kind == "surface" else data.SetLines)(cells)
    for name, values in (({} if shape.signal is None else {shape.signal_name: shape.signal}) | shape.arrays).items():
        array = numpy_to_vtk(np.ascontiguousarray(values, np.uint8 if values.dtype == bool else None), deep=True)
        array.SetName(name)
        data.GetPointData().AddArray(array)
    if shape.signal is not None:
        data.GetPointData().SetActiveScalars(shape.signal_name)
    data.GetPointData().SetActiveVectors("displacement")  # Slicer turns only the active vectors from LPS to RAS
    return data


def write_vtp(shape: Fshape, path: Path) -> None:
    data, space = to_polydata(shape), vtkStringArray()
    space.SetName("SPACE")
    space.InsertNextValue("LPS")
    data.GetFieldData().AddArray(space)
    writer = vtkXMLPolyDataWriter()
    writer.SetInputData(data)
    writer.SetCompressionLevel(1)
    writer.WriteToOutputStringOn()  # Python's own writing reports a full disk
    writer.Write()
    path.write_text(writer.GetOutputString(), encoding="utf-8")


def _cells(data: vtkPolyData) -> Cells:
    polygons, lines = (
        np.split(vtk_to_numpy(cells.GetConnectivityArray()), vtk_to_numpy(cells.GetOffsetsArray())[1:-1])
        for cells in (data.GetPolys(), data.GetLines())
    )
    triangles = [(cell[0], cell[k], cell[k + 1]) for cell in polygons for k in range(1, len(cell) - 1)]
    return np.array(triangles or [cell[k : k + 2] for cell in polygons + lines for k in range(len(cell) - 1)])


@contextmanager
def _complaints() -> Iterator[vtkStringOutputWindow]:
    window, verbosity, log = (
        vtkOutputWindow.GetInstance(),
        vtkLogger.GetCurrentVerbosityCutoff(),
        vtkStringOutputWindow(),
    )
    vtkOutputWindow.SetInstance(log)
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    try:
        yield log
    finally:
        vtkLogger.SetStderrVerbosity(verbosity)
        vtkOutputWindow.SetInstance(window)
