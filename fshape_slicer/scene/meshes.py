"""Between the core's shapes, which are LPS, and the scene's meshes, which are RAS."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import slicer
import vtk
from vtk.util.numpy_support import numpy_to_vtk, vtk_to_numpy

from fshape import Fshape
from fshape.cli.frontend import SPACE, stated_unit, tags_of, to_polydata
from fshape_slicer.arrays import Array
from fshape_slicer.scene.nodes import Node, add, put

Mesh = Any  # a vtkPolyData
FLIP = np.array([-1.0, -1.0, 1.0])
VECTORS = ("displacement", "subject_displacement")
AS_SHOWN = " (as shown)"  # ends the name of an array's copy that is there only to be drawn


def flip(mesh: Mesh) -> Mesh:
    """Turns a mesh from LPS to RAS or back, in place. A user's own arrays pass through a fit as they are."""
    vtk_to_numpy(mesh.GetPoints().GetData())[:] *= FLIP
    mesh.GetPoints().Modified()
    for name, values in point_arrays(mesh).items():
        if name in VECTORS and values.shape[1:] == (3,) and values.dtype.kind == "f":
            values *= FLIP
    return mesh


def to_mesh(shape: Fshape) -> Mesh:
    """An array with several channels also gets one array for each, since a colour map shows one."""
    mesh = flip(to_polydata(shape))
    for name, text in tags_of(shape).items():
        if name != SPACE:
            set_tag(mesh, name, text)
    if shape.signal is not None and shape.signal.ndim == 2:
        arrays = point_arrays(mesh)
        for name in {shape.signal_name, "residual", "measured"} & arrays.keys():
            for channel, values in enumerate(arrays[name].T):
                set_array(mesh, f"{name} {channel + 1}", values)
    return mesh


def add_model(mesh: Mesh, name: str, folder: int | None = None) -> Node:
    """A hidden model."""
    model = add("vtkMRMLModelNode", name)
    model.SetAndObservePolyData(mesh)
    add_display(model)
    return put(model, folder) if folder else model


def add_display(model: Node) -> None:
    model.CreateDefaultDisplayNodes()
    display = model.GetDisplayNode()
    display.SetVisibility(False)
    display.SetColor(0.85, 0.8, 0.7)
    display.SetBackfaceCulling(False)
    display.SetBackfaceColorHSVOffset(0, 0, 0)  # a sheet looks the same from either side
    display.SetAmbient(0.3)
    display.SetDiffuse(0.7)
    if model.GetPolyData() and model.GetPolyData().GetNumberOfLines():
        display.SetLineWidth(3)
        display.SetLighting(False)


def point_arrays(mesh: Mesh) -> dict[str, Array]:
    """Views of the numeric arrays, by name, without those that are only drawn."""
    return {name: values for name, values in _arrays(mesh.GetPointData()) if not name.endswith(AS_SHOWN)}


def remove_shown_copies(mesh: Mesh) -> None:
    for name in [name for name, _values in _arrays(mesh.GetPointData()) if name.endswith(AS_SHOWN)]:
        mesh.GetPointData().RemoveArray(name)


def unit_of(mesh: Mesh, name: str) -> str:
    keys = map(mesh.GetFieldData().GetArrayName, range(mesh.GetFieldData().GetNumberOfArrays()))
    return stated_unit(name, {key: tag(mesh, key) for key in keys if key})


def scalar_names(mesh: Mesh) -> list[str]:
    return [name for name, values in point_arrays(mesh).items() if values.ndim == 1]


def set_array(mesh: Mesh, name: str, values: Array) -> None:
    array = numpy_to_vtk(np.ascontiguousarray(values), deep=True)
    array.SetName(name)
    mesh.GetPointData().AddArray(array)


def tag(mesh: Mesh, name: str) -> str:
    """Field data stays with a mesh in the scene and in Slicer's files, so it says which shapes are partial or left."""
    array = mesh.GetFieldData().GetAbstractArray(name)
    return str(array.GetValue(0)) if array and array.GetNumberOfValues() else ""


def set_tag(mesh: Mesh, name: str, text: str) -> None:
    array = vtk.vtkStringArray()
    array.SetName(name)
    array.InsertNextValue(text)
    mesh.GetFieldData().AddArray(array)


def in_world(mesh: Mesh, node: Node) -> Mesh:
    """A copy of the node's mesh, carried through all its parent transforms."""
    if parent := node.GetParentTransformNode():
        to_world, carry = vtk.vtkGeneralTransform(), vtk.vtkTransformPolyDataFilter()
        slicer.vtkMRMLTransformNode.GetTransformBetweenNodes(parent, None, to_world)
        carry.SetTransform(to_world)
        carry.SetInputData(mesh)
        carry.SetOutputPointsPrecision(vtk.vtkAlgorithm.DOUBLE_PRECISION)
        carry.Update()
        mesh = carry.GetOutput()
    copy = vtk.vtkPolyData()
    copy.DeepCopy(mesh)
    return copy


def _arrays(data: Any) -> Iterator[tuple[str, Array]]:
    for index in range(data.GetNumberOfArrays()):
        array = data.GetArray(index)
        if array and array.GetName() and array.GetDataType() != vtk.VTK_BIT:
            yield array.GetName(), vtk_to_numpy(array)
