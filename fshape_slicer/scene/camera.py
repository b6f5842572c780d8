"""Points the 3D views at a shape. An eye is 6 mm wide and flat: Slicer's first view shows it tiny and edge-on."""

from collections.abc import Mapping, Sequence

import numpy as np
import slicer
from vtk.util.numpy_support import vtk_to_numpy

from fshape import Fshape
from fshape.cli.frontend import STRUCTURE, best_views
from fshape_slicer.arrays import Array
from fshape_slicer.scene import colours, motion, views
from fshape_slicer.scene.legend import HEIGHT, fit_legend
from fshape_slicer.scene.meshes import FLIP, point_arrays
from fshape_slicer.scene.nodes import Node

FILLED = np.array([0.7, 0.72])  # of a view's width and height; the rest is for the legend and the sides' names
AXES = {
    f"{name}{sign}": FLIP * row * int(f"{sign}1") for name, row in zip("xyz", np.eye(3), strict=True) for sign in "+-"
}
# For each thinnest axis: where the camera stands, and what is up. From above, LPS x runs right and y up, as in a scan.
_POSES = (("x+", "z+"), ("y-", "z+"), ("z+", "y+"))


def look_at(models: Sequence[Node], from_front: bool = False) -> None:
    """Along the axis in which they are thinnest, unless from the front."""
    if len(points := _points(models)):
        _aim(points, *(AXES[way] for way in _POSES[1 if from_front else int(np.argmin(np.ptp(points, axis=0)))]))


def face(model: Node, sides: Mapping[str, str]) -> None:
    """From the side that shows most of its map. `sides` names the directions, so that superior is up."""
    mesh, rows = model.GetPolyData(), _shown_rows(model)
    if not mesh.GetNumberOfPolys() or mesh.GetPolys().IsHomogeneous() != 3:
        return look_at([model])
    cells = vtk_to_numpy(mesh.GetPolys().GetConnectivityArray()).reshape(-1, 3)
    values = point_arrays(mesh).get(colours.coloured_by(model))
    shape = Fshape(vtk_to_numpy(mesh.GetPoints().GetData()) * FLIP, cells[rows[cells[:, 0]]])
    _right, up, toward = best_views(shape, sides, 1, values)[0].ways
    return _aim(_points([model]), AXES[toward], AXES[up])


def refit(models: Sequence[Node]) -> None:
    """Brings all of them into view, from the user's direction."""
    for model in models:
        fit_legend(model)
    if len(points := _points(models)) and (node := first()):
        _right, up, toward = directions(node)
        _aim(points, toward, up)


def follow(model: Node) -> None:
    """Centres the model, and keeps the user's direction and zoom. One that plays is kept in view throughout."""
    if motion.browser_of(model) or not len(points := _points([model])):
        return refit([model])
    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    for node in slicer.util.getNodesByClass("vtkMRMLCameraNode"):
        offset = np.subtract(node.GetPosition(), node.GetFocalPoint())
        with slicer.util.NodeModify(node):
            node.SetFocalPoint(*centre)
            node.SetPosition(*(centre + offset))
        node.ResetClippingRange()
    return None


def first() -> Node:
    found = slicer.util.getNodesByClass("vtkMRMLCameraNode")
    return next((node for node in found if node.GetLayoutName() == "1"), next(iter(found), None))


def directions(node: Node) -> Array:
    """Those that point right, up and at the viewer, in RAS."""
    toward = np.subtract(node.GetPosition(), node.GetFocalPoint())
    right = np.cross(node.GetViewUp(), toward)
    axes = np.array([right, np.cross(toward, right), toward])
    return np.asarray(axes / np.linalg.norm(axes, axis=1, keepdims=True))


def nearest_axis(direction: Array) -> tuple[str, float]:
    """In LPS, such as "x+", and the cosine of the angle to it."""
    name = max(AXES, key=lambda name: AXES[name] @ direction)
    return name, float(AXES[name] @ direction)


def _aim(points: Array, toward: Array, up: Array) -> None:
    views.clear_decorations()
    axes = np.array([np.cross(up, toward), up, toward])
    seen = points @ axes.T
    middle = (seen.min(axis=0) + seen.max(axis=0)) / 2
    filled = np.minimum(FILLED, max(0.4, 0.96 - 2 * (HEIGHT + 20) / views.size()[1]))
    heights = (np.abs(seen - middle)[:, :2] / filled / (np.divide(*views.size()), 1)).max(axis=1)
    for node in slicer.util.getNodesByClass("vtkMRMLCameraNode") if heights.any() else ():
        distance = (heights / np.tan(np.radians(node.GetViewAngle() / 2)) + seen[:, 2] - middle[2]).max()
        with slicer.util.NodeModify(node):
            node.SetFocalPoint(*(middle @ axes))
            node.SetPosition(*(middle @ axes + distance * toward))
            node.SetViewUp(*up)
            node.SetParallelScale(heights.max())
        node.ResetClippingRange()


def _shown_rows(model: Node) -> Array:
    mesh, part = model.GetPolyData(), colours.part_of(model)
    index = point_arrays(mesh).get(STRUCTURE)
    is_shown = index == part if index is not None and part is not None else None
    return is_shown if is_shown is not None and is_shown.any() else np.ones(mesh.GetNumberOfPoints(), bool)


def _points(models: Sequence[Node]) -> Array:
    found = [np.zeros((0, 3))]
    for model in models:
        if model.IsA("vtkMRMLModelNode") and not model.GetParentTransformNode():
            frames = motion.frames_of(model) or [model]
            found += [slicer.util.arrayFromModelPoints(frame)[_shown_rows(model)] for frame in frames]
        else:
            model.GetRASBounds(bounds := np.zeros(6))
            found += [np.array(np.meshgrid(*bounds.reshape(3, 2))).reshape(3, -1).T] * bool(bounds[0] <= bounds[1])
    return np.concatenate(found)
