"""Where VTK itself is needed: its objects, for Slicer and for drawing, and two of its algorithms."""

import numpy as np
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkPoints
from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkPolyData

from fshape._util.arrays import Cells, Indices, Points


def triangulated(points: Points, sizes: Indices, corners: Indices) -> tuple[Cells, Indices]:
    """Triangles that fill the polygons, in their order, and the polygon of each."""
    from vtkmodules.vtkFiltersCore import vtkTriangleFilter

    polygons, splitter = bare_polydata(points, sizes, corners, False), vtkTriangleFilter()
    polygons.GetCellData().SetScalars(numpy_to_vtk(np.arange(len(sizes)), deep=True))
    splitter.SetInputData(polygons)
    splitter.Update()
    data = splitter.GetOutput()
    if not data.GetNumberOfPolys():
        return np.empty((0, 3), np.int64), np.empty(0, np.int64)
    triangles, parents = data.GetPolys().GetConnectivityArray(), data.GetCellData().GetScalars()
    return vtk_to_numpy(triangles).reshape(-1, 3).astype(np.int64), vtk_to_numpy(parents).astype(np.int64)


def lz4_inflated(block: bytes, size: int) -> bytes:
    """Nothing, if the block is damaged."""
    from vtkmodules.vtkIOCore import vtkLZ4DataCompressor

    if not 0 < size <= 255 * len(block):  # the most that LZ4 can pack
        return b""
    unpacker, raw = vtkLZ4DataCompressor(), bytearray(size)
    unpacker.AddObserver("ErrorEvent", lambda *_: None)  # an observed error stays out of VTK's log
    return bytes(raw) if unpacker.Uncompress(block, len(block), raw, size) == size else b""


def bare_polydata(points: Points, sizes: Indices, corners: Indices, is_curve: bool) -> vtkPolyData:
    data, places, cells = vtkPolyData(), vtkPoints(), vtkCellArray()
    places.SetData(numpy_to_vtk(points, deep=True))
    offsets = np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)
    cells.SetData(numpy_to_vtk(offsets, deep=True), numpy_to_vtk(corners, deep=True))
    data.SetPoints(places)
    (data.SetLines if is_curve else data.SetPolys)(cells)
    return data
