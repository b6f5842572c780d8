"""Points the 3D views at a shape. An eye is 6 mm wide and flat: Slicer's first view shows it tiny and edge-on."""

from collections.abc import Sequence

import numpy as np
import slicer

from fshape.cli.frontend import Values
from fshape_slicer.scene.nodes import Node

MARGIN = 1.45  # leaves room for the legend
# For each thinnest axis: where the camera stands, and what is up. From above, LPS x runs right and y up, as in a scan.
_POSES = (((-1, 0, 0), (0, 0, 1)), ((0, 1, 0), (0, 0, 1)), ((0, 0, 1), (0, -1, 0)))


def look_at(models: Sequence[Node]) -> None:
    low, high = _corners(models)
    if not (high > low).any():
        return
    side, up = _POSES[int(np.argmin(high - low))]
    centre, reach = (low + high) / 2, MARGIN * (high - low).max() / 2
    for node in slicer.util.getNodesByClass("vtkMRMLCameraNode"):
        distance = reach / np.tan(np.radians(node.GetViewAngle() / 2)) + (high - low).min() / 2
        with slicer.util.NodeModify(node):
            node.SetFocalPoint(*centre)
            node.SetPosition(*(centre + distance * np.array(side)))
            node.SetViewUp(*up)
            node.SetParallelScale(reach)
        node.ResetClippingRange()


def follow(model: Node) -> None:
    """Centres the model, and keeps the user's direction and zoom."""
    centre = np.mean(_corners([model]), axis=0)
    for node in slicer.util.getNodesByClass("vtkMRMLCameraNode"):
        offset = np.subtract(node.GetPosition(), node.GetFocalPoint())
        with slicer.util.NodeModify(node):
            node.SetFocalPoint(*centre)
            node.SetPosition(*(centre + offset))
        node.ResetClippingRange()


def _corners(models: Sequence[Node]) -> tuple[Values, Values]:
    bounds = np.zeros((len(models), 6))
    for model, row in zip(models, bounds, strict=True):
        model.GetRASBounds(row)
    return bounds[:, ::2].min(axis=0), bounds[:, 1::2].max(axis=0)
