"""Point lists out of the scene and into it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import slicer

from fshape import InputError
from fshape.cli.frontend import labelled, write_landmarks
from fshape_slicer.application import tr as _
from fshape_slicer.arrays import Array
from fshape_slicer.scene import nodes
from fshape_slicer.scene.meshes import FLIP
from fshape_slicer.scene.nodes import Node

POINT_LIST, OUTLINE = "vtkMRMLMarkupsFiducialNode", "vtkMRMLMarkupsClosedCurveNode"


def write_points(node: Any, path: Path) -> None:
    """In world coordinates. A point that was skipped, or is not placed yet, is missing."""
    if not (hasattr(node, "IsA") and node.IsA("vtkMRMLMarkupsNode")):
        name = node.GetName() if hasattr(node, "GetName") else node
        raise InputError(_("{name!r} is not a point list. Give one, or its file.").format(name=name))
    points = []
    for index in range(node.GetNumberOfControlPoints()):
        place = np.full(3, np.nan)
        if node.GetNthControlPointPositionStatus(index) in (node.PositionDefined, node.PositionPreview):
            node.GetNthControlPointPositionWorld(index, place)
        points.append((node.GetNthControlPointLabel(index).strip(), place * FLIP))
    try:
        write_landmarks(labelled(points), path)
    except InputError as error:
        raise InputError(f"{node.GetName()}: {error}") from error


def add_points(landmarks: Mapping[str, Array], name: str, folder: int) -> Node:
    """A hidden list, locked so that a click in the view moves nothing."""
    node = nodes.add(POINT_LIST, name)
    node.CreateDefaultDisplayNodes()
    node.GetDisplayNode().SetVisibility(False)
    for label, point in landmarks.items():
        index = node.AddControlPoint(np.nan_to_num(point) * FLIP, label)
        if np.isnan(point).any():
            node.SetNthControlPointPositionMissing(index)
    node.SetLocked(True)
    return nodes.put(node, folder)


def new_markup(kind: str, name: str) -> Node:
    node = nodes.add(kind, slicer.mrmlScene.GetUniqueNameByString(name))
    node.CreateDefaultDisplayNodes()
    return node


def place_into(node: Node) -> None:
    """Each click in a view then adds a point to that node, until a right click. None ends that too."""
    logic = slicer.app.applicationLogic()
    selection, interaction = logic.GetSelectionNode(), logic.GetInteractionNode()
    if node:
        selection.SetReferenceActivePlaceNodeClassName(node.GetClassName())
        selection.SetActivePlaceNodeID(node.GetID())
    interaction.SetPlaceModePersistence(bool(node))
    interaction.SetCurrentInteractionMode(interaction.Place if node else interaction.ViewTransform)


def is_placing() -> bool:
    interaction = slicer.app.applicationLogic().GetInteractionNode()
    return bool(interaction.GetCurrentInteractionMode() == interaction.Place)


def placed(node: Node) -> Array:
    """The points that are set, without the one that follows the mouse, in LPS."""
    rows = range(node.GetNumberOfControlPoints())
    kept = [k for k in rows if node.GetNthControlPointPositionStatus(k) == node.PositionDefined]
    return np.reshape([node.GetNthControlPointPosition(k) for k in kept], (-1, 3)) * FLIP
