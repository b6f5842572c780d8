"""A mesh as VTK's own object, for Slicer."""

import numpy as np
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonCore import vtkStringArray
from vtkmodules.vtkCommonDataModel import vtkPolyData

from fshape.formats.content import SPACE, MeshData
from fshape.formats.vtk_objects import bare_polydata


def mesh_polydata(mesh: MeshData) -> vtkPolyData:
    """The shape with its signal and arrays, in the coordinates that it has."""
    sizes = np.full(len(mesh.cells), mesh.cells.shape[1])
    data = bare_polydata(mesh.points, sizes, mesh.cells.ravel(), mesh.cells.shape[1] == 2)
    for array in mesh.arrays:
        values = numpy_to_vtk(array.values, deep=True)
        values.SetName(array.name)
        data.GetPointData().AddArray(values)
        if array.role == "scalars":
            data.GetPointData().SetActiveScalars(array.name)
        elif array.role == "vectors":
            data.GetPointData().SetActiveVectors(array.name)
    for name, text in mesh.tags.items():
        if name != SPACE:  # the caller may convert the coordinates
            tag = vtkStringArray()
            tag.SetName(name)
            tag.InsertNextValue(text)
            data.GetFieldData().AddArray(tag)
    return data
