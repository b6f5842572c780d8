"""Shapes out of the scene: models, curves and segments, in world coordinates. The nodes are never changed."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import slicer
import vtk
from vtk.util.numpy_support import vtk_to_numpy

from fshape import Fshape, InputError
from fshape.cli.frontend import SIDE, SPACE, STRUCTURE, STRUCTURES, to_polydata
from fshape_slicer.application import tr as _
from fshape_slicer.scene import nodes
from fshape_slicer.scene.meshes import Mesh, flip, in_world, point_arrays, remove_shown_copies, set_tag, tag
from fshape_slicer.scene.nodes import Node

MODEL, CURVE, SEGMENTATION = KINDS = ("vtkMRMLModelNode", "vtkMRMLMarkupsCurveNode", "vtkMRMLSegmentationNode")
_BOOKKEEPING = ("Normals", "Tangents", "Binormals", "PedigreeIDs", "TCoords")


@dataclass(frozen=True)
class Input:
    """A model, a curve, or one segment of a segmentation."""

    node: Node
    segment: str = ""  # its id

    @property
    def name(self) -> str:
        if not self.segment:
            return str(self.node.GetName())
        return f"{self.node.GetName()} {segment_names(self.node)[self.segment]}"

    @property
    def side(self) -> str:
        """As its mesh says, or empty."""
        mesh = self._stored_mesh()
        return "" if mesh is None else tag(mesh, SIDE)

    def signals(self) -> list[str]:
        """The arrays that could be its signal."""
        mesh = self._stored_mesh()
        if mesh is None:
            return []
        names, cells = list(point_arrays(mesh)), mesh.GetCellData()
        names += [name for index in range(cells.GetNumberOfArrays()) if (name := cells.GetArrayName(index))]
        others = (*_BOOKKEEPING, STRUCTURE) if tag(mesh, STRUCTURES) else _BOOKKEEPING
        return [name for name in dict.fromkeys(names) if name not in others and not name.startswith("vtk")]

    def write(self, path: Path) -> None:
        """As an LPS `.vtp` file, with the field data in which a shape says that it is partial."""
        mesh = self._world_mesh()
        remove_shown_copies(mesh)
        for name in _BOOKKEEPING:
            mesh.GetPointData().RemoveArray(name)
            mesh.GetCellData().RemoveArray(name)
        mesh.GetPointData().SetActiveVectors(None)
        set_tag(mesh, SPACE, "LPS")
        writer = vtk.vtkXMLPolyDataWriter()
        writer.SetInputData(flip(mesh))
        writer.SetCompressionLevel(1)
        writer.WriteToOutputStringOn()  # Python's own writing reports a full disk
        writer.Write()
        path.write_text(writer.GetOutputString(), encoding="utf-8")

    def _stored_mesh(self) -> Mesh | None:
        if self.node.IsA(CURVE):
            return self.node.GetCurveWorld()
        return self.node.GetMesh() if self.node.IsA(MODEL) else None

    def _world_mesh(self) -> Mesh:
        mesh = self._stored_mesh()
        if self.segment:
            mesh, logic = vtk.vtkPolyData(), slicer.vtkSlicerSegmentationsModuleLogic
            logic.GetSegmentClosedSurfaceRepresentation(self.node, self.segment, mesh, False)
        if mesh is None or mesh.GetNumberOfPoints() < 2:
            message = _("'{name}' is empty. Choose a node that holds a surface or a curve.")
            raise InputError(message.format(name=self.name))
        if self.node.IsA(CURVE):
            return _curve(mesh, self.node.GetCurveClosed())
        if not mesh.IsA("vtkPolyData"):
            message = _("'{name}' is a volume mesh. Extract its surface first.")
            raise InputError(message.format(name=self.name))
        return in_world(mesh, self.node)


def as_input(given: Any) -> Input:
    """From a node, or from a segmentation node with the name or id of a segment."""
    if isinstance(given, Input):
        return given
    node, wanted = given if isinstance(given, tuple) and len(given) == 2 else (given, "")
    if not is_shape(node):
        name = node.GetName() if hasattr(node, "GetName") else node
        raise InputError(_("{name!r} is not a model, a curve or a segmentation node. Give one.").format(name=name))
    if not node.IsA(SEGMENTATION):
        return Input(node)
    names = segment_names(node)
    found = [wanted] if wanted in names else [key for key, name in names.items() if wanted in ("", name)]
    if len(found) != 1:
        message = _("Choose one segment of '{name}'. It has: {segments}.")
        raise InputError(message.format(name=node.GetName(), segments=", ".join(names.values()) or _("none")))
    return Input(node, found[0])


def as_inputs(given: Iterable[Any]) -> list[Input]:
    """Of a segmentation that stands alone, each segment is one input."""
    items = list(given)
    if len(items) == 1 and is_shape(items[0]) and items[0].IsA(SEGMENTATION):
        return [Input(items[0], segment) for segment in segment_names(items[0])]
    return [as_input(item) for item in items]


def is_shape(node: Any) -> bool:
    return hasattr(node, "IsA") and any(node.IsA(kind) for kind in KINDS)


def shapes_in(folder: int) -> list[Node]:
    """The nodes in a subject hierarchy folder and its subfolders that can be inputs."""
    return nodes.nodes_in(folder, *KINDS)


def shapes_by_subfolder(folder: int) -> dict[str, list[Node]]:
    tree = nodes.hierarchy()
    items = [item for item in nodes.items_in(folder) if tree.GetItemParent(item) == folder]
    found = {tree.GetItemName(item): shapes_in(item) for item in items if shapes_in(item)}
    if sum(map(len, found.values())) < len(shapes_in(folder)):
        raise InputError(_("Put each model into the subfolder of its subject, and give each subfolder its own name."))
    return found


def segment_names(node: Node) -> dict[str, str]:
    """By id. Empty for anything but a segmentation."""
    if not (node and node.IsA(SEGMENTATION)):
        return {}
    segmentation = node.GetSegmentation()
    return {key: segmentation.GetSegment(key).GetName() for key in segmentation.GetSegmentIDs()}


def signals_of_structures(subjects: Mapping[str, Iterable[Node]]) -> list[tuple[str, list[str]]]:
    """Each subject's name, and the arrays of its structures that could be its signal."""
    return [(name, [array for node in own for array in Input(node).signals()]) for name, own in subjects.items()]


def _curve(sampled: Mesh, is_closed: bool) -> Mesh:
    points = vtk_to_numpy(sampled.GetPoints().GetData())
    count = len(points) - bool(is_closed and np.allclose(points[0], points[-1], rtol=0, atol=1e-6 * np.ptp(points)))
    starts = np.arange(count if is_closed else count - 1)
    arrays = {name: values[:count] for name, values in point_arrays(sampled).items() if len(values) == len(points)}
    return to_polydata(Fshape(points[:count], np.column_stack([starts, (starts + 1) % count]), arrays=arrays))
