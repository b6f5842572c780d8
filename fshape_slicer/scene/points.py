"""Point lists out of the scene and into it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fshape import InputError
from fshape.cli.frontend import Values, labelled, write_landmarks
from fshape_slicer.application import tr as _
from fshape_slicer.scene import nodes
from fshape_slicer.scene.meshes import FLIP
from fshape_slicer.scene.nodes import Node

POINT_LIST = "vtkMRMLMarkupsFiducialNode"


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


def add_points(landmarks: Mapping[str, Values], name: str, folder: int) -> Node:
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
