"""The surface on which a function on voxels is zero."""

import numpy as np

from fshape._util.arrays import Array, Cells, Points


def zero_level(level: Array) -> tuple[Points, Cells]:
    """In indices, wound so that the normals point to where the function is negative."""
    from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
    from vtkmodules.vtkCommonDataModel import vtkImageData
    from vtkmodules.vtkFiltersCore import vtkFlyingEdges3D

    image, contour = vtkImageData(), vtkFlyingEdges3D()
    image.SetDimensions(*level.shape)
    image.GetPointData().SetScalars(numpy_to_vtk(level.ravel("F"), deep=True))
    contour.SetInputData(image)
    contour.SetValue(0, 0.0)
    contour.ComputeNormalsOff()
    contour.Update()
    mesh = contour.GetOutput()
    if not mesh.GetNumberOfPolys():
        return np.zeros((0, 3)), np.zeros((0, 3), np.int64)
    cells = vtk_to_numpy(mesh.GetPolys().GetConnectivityArray()).astype(np.int64).reshape(-1, 3)
    return vtk_to_numpy(mesh.GetPoints().GetData()).astype(float), cells
