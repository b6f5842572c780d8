"""Label maps, segmentations and images out of the scene, in their place. The nodes are never changed."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import slicer
import vtk
from vtk.util.numpy_support import numpy_to_vtk, vtk_to_numpy

from fshape import InputError
from fshape_slicer.application import tr as _
from fshape_slicer.arrays import Array
from fshape_slicer.scene import nodes
from fshape_slicer.scene.inputs import SEGMENTATION, as_input, segment_names
from fshape_slicer.scene.meshes import FLIP
from fshape_slicer.scene.nodes import Node

Labels: TypeAlias = int | str | Sequence[int | str]
LABEL_MAP = "vtkMRMLLabelMapVolumeNode"
MOST_OFFERED = 500
_UNRELATED_TABLES = ("vtkMRMLColorTableNodeFileGeneric", "vtkMRMLColorTableNodeLabels", "vtkMRMLColorTableNodeRandom")
_DIRECTIONS = dict(zip("LPSRAI", np.vstack([np.eye(3), -np.eye(3)]), strict=True))


def label_names(node: Node) -> dict[str, str]:
    """What there is to choose from: segments by id, or the values that a label map has, named by its colour table.

    The table that Slicer gives any label map is left out: its "tissue" and "bone" say nothing of this one.
    """
    if not (node and node.IsA(LABEL_MAP) and node.GetImageData()):
        return segment_names(node)
    table = node.GetDisplayNode() and node.GetDisplayNode().GetColorNode()
    table = None if not table or table.GetID().startswith(_UNRELATED_TABLES) else table
    names = {}
    for value in _values_in(node.GetID(), node.GetImageData().GetMTime()):
        name = table.GetColorName(value) if table and 0 < value < table.GetNumberOfColors() else ""
        names[str(value)] = str(value) if name in ("", "(none)") else str(name)
    listed = list(names.values())
    return {value: name if listed.count(name) == 1 else f"{name} {value}" for value, name in names.items()}


@lru_cache(maxsize=256)
def _values_in(node_id: str, time_of_change: int) -> list[int]:
    image = slicer.mrmlScene.GetNodeByID(node_id).GetImageData()
    values = np.unique(vtk_to_numpy(image.GetPointData().GetScalars())) if image.GetNumberOfPoints() else ()
    return [int(value) for value in values if value][:MOST_OFFERED]


def layer_arguments(
    node: Node, layer: Labels, disc: Labels, failed: Labels, vitreous: str
) -> tuple[Array, dict[str, Any]]:
    """The volume and the other arguments of `surface_from_labels`."""
    if vitreous not in _DIRECTIONS:
        raise InputError(_("Say on which side of the layer the vitreous is: R, L, A, P, S or I."))
    if not (hasattr(node, "IsA") and (node.IsA(LABEL_MAP) or node.IsA(SEGMENTATION))):
        raise InputError(_("A layer is taken from a label map or a segmentation. Give one."))
    roles = {"layer": layer, "disc": disc, "failed": failed}
    given = {role: list(value) if isinstance(value, list | tuple) else [value] for role, value in roles.items()}
    image, to_ras, labels = (_of_label_map if node.IsA(LABEL_MAP) else _of_segments)(node, given)
    if not (image and image.GetNumberOfPoints() and image.GetPointData().GetScalars()):
        raise InputError(_("'{name}' holds no voxels. Choose another.").format(name=node.GetName()))
    from_start = np.eye(4)
    from_start[:3, 3] = image.GetExtent()[::2]
    # NumPy's axes run the other way round: k, j, i.
    matrix = (np.diag([*FLIP, 1]) @ _to_world(node) @ _as_array(to_ras) @ from_start)[:, [2, 1, 0, 3]]
    toward = _DIRECTIONS[vitreous] @ matrix[:3, :3] / np.linalg.norm(matrix[:3, :3], axis=0)
    axis = int(np.abs(toward).argmax())
    volume = vtk_to_numpy(image.GetPointData().GetScalars()).reshape(image.GetDimensions()[::-1])
    return volume, labels | {"index_to_world": matrix.tolist(), "depth_axis": axis, "upward": bool(toward[axis] > 0)}


def write_labels(node: Node, stem: Path) -> Path:
    """Through Slicer's own writer, which keeps names, overlaps and the extent of the scan."""
    if node.IsA(LABEL_MAP):
        return _with_names(write_image(node, stem), label_names(node))
    if not node.IsA(SEGMENTATION):
        raise InputError(_("'{name}' is no segmentation or label map. Give one.").format(name=node.GetName()))
    if not (segment_names(node) and node.GetSegmentation().IsSourceRepresentationImageData()):
        message = _("'{name}' holds no voxels. Draw its segments, or make a binary labelmap their source.")
        raise InputError(message.format(name=node.GetName()))
    copy, to_world = slicer.vtkMRMLSegmentationNode(), vtk.vtkTransform()
    copy.GetSegmentation().DeepCopy(node.GetSegmentation())
    to_world.SetMatrix(_to_world(node).ravel())
    copy.GetSegmentation().ApplyLinearTransform(to_world)
    return _written(copy, slicer.vtkMRMLSegmentationStorageNode(), Path(f"{stem}.seg.nrrd"))


def write_image(node: Node, stem: Path) -> Path:
    if not node.GetImageData():
        raise InputError(_("'{name}' holds no voxels. Choose another.").format(name=node.GetName()))
    copy, to_ras = slicer.vtkMRMLScalarVolumeNode(), vtk.vtkMatrix4x4()
    node.GetIJKToRASMatrix(to_ras)
    to_ras.DeepCopy((_to_world(node) @ _as_array(to_ras)).ravel())
    copy.SetIJKToRASMatrix(to_ras)
    copy.SetAndObserveImageData(node.GetImageData())
    return _written(copy, slicer.vtkMRMLNRRDStorageNode(), Path(f"{stem}.nrrd"))


def _with_names(path: Path, names: Mapping[str, str]) -> Path:
    """Adds them to the file's header, as a segmentation has them."""
    if any(value != name for value, name in names.items()):
        header, voxels = path.read_bytes().split(b"\n\n", 1)
        lines = [
            f"\nSegment{index}_{key}:={text}"
            for index, (value, name) in enumerate(names.items())
            for key, text in (("Name", " ".join(name.split())), ("LabelValue", value), ("Layer", 0))
        ]
        path.write_bytes(header + "".join(lines).encode() + b"\n\n" + voxels)
    return path


def _written(node: Node, storage: Node, path: Path) -> Path:
    storage.SetFileName(str(path))
    if not storage.WriteData(node):
        raise InputError(_("{path} could not be written. Check the free space.").format(path=path))
    return path


def add_segmentation(name: str, labels: Array, index_to_world: Array, segments: Mapping[int, str]) -> Node:
    """A hidden one, of voxels [i, j, k] that are placed in LPS."""
    image, to_ras, node = slicer.vtkOrientedImageData(), vtk.vtkMatrix4x4(), nodes.add(SEGMENTATION, name)
    image.SetDimensions(*labels.shape)
    image.GetPointData().SetScalars(numpy_to_vtk(labels.ravel("F"), deep=True))
    to_ras.DeepCopy((np.diag([*FLIP, 1]) @ index_to_world).ravel())
    image.SetImageToWorldMatrix(to_ras)
    node.CreateDefaultDisplayNodes()
    node.GetDisplayNode().SetVisibility(False)
    slicer.vtkSlicerSegmentationsModuleLogic.ImportLabelmapToSegmentationNode(image, node)
    segmentation, converter = node.GetSegmentation(), slicer.vtkSegmentationConverter
    geometry = converter.SerializeImageGeometry(image)
    segmentation.SetConversionParameter(converter.GetReferenceImageGeometryParameterName(), geometry)
    for segment in map(segmentation.GetSegment, segmentation.GetSegmentIDs()):
        segment.SetName(segments[segment.GetLabelValue()])
    return node


def _of_label_map(node: Node, given: dict[str, list[Any]]) -> tuple[Any, Any, dict[str, Any]]:
    to_ras = vtk.vtkMatrix4x4()
    node.GetIJKToRASMatrix(to_ras)
    if not all(str(label).isdecimal() for labels in given.values() for label in labels):
        raise InputError(_("The labels of '{name}' are whole numbers. Give those.").format(name=node.GetName()))
    return node.GetImageData(), to_ras, {role: list(map(int, labels)) for role, labels in given.items()}


def _of_segments(node: Node, given: dict[str, list[Any]]) -> tuple[Any, Any, dict[str, Any]]:
    """Merged into one volume, in which the disc and the failures win over the layer."""
    image, to_ras, segments, labels = slicer.vtkOrientedImageData(), vtk.vtkMatrix4x4(), vtk.vtkStringArray(), {}
    for role, names in given.items():
        ids = [None if str(name) == "0" else as_input((node, name)).segment for name in names]
        labels[role] = [0 if key is None else segments.InsertNextValue(key) + 1 for key in ids]
    if node.GetSegmentation().ContainsRepresentation("Binary labelmap"):
        extent = slicer.vtkSegmentation.EXTENT_UNION_OF_EFFECTIVE_SEGMENTS
        node.GenerateMergedLabelmapForAllSegments(image, extent, None, segments)
    image.GetImageToWorldMatrix(to_ras)
    return image, to_ras, labels


def _to_world(node: Node) -> Array:
    matrix, parent = vtk.vtkMatrix4x4(), node.GetParentTransformNode()
    if parent and not parent.IsTransformToWorldLinear():
        message = _("'{name}' is warped by a transform, which would change the thickness. Take that transform off.")
        raise InputError(message.format(name=node.GetName()))
    if parent:
        parent.GetMatrixTransformToWorld(matrix)
    return _as_array(matrix)


def _as_array(matrix: Any) -> Array:
    return np.asarray(slicer.util.arrayFromVTKMatrix(matrix))
