"""Arranges the views. Every arrangement keeps a 3D view, which Slicer's own layouts for plots do not."""

from typing import Any

import slicer

from fshape_slicer import layouts
from fshape_slicer.arrays import Array
from fshape_slicer.scene.nodes import Node

ALONE = slicer.vtkMRMLLayoutNode.SlicerLayoutOneUp3DView
WITH_TABLE = slicer.vtkMRMLLayoutNode.SlicerLayout3DTableView
WITH_SLICES = slicer.vtkMRMLLayoutNode.SlicerLayoutDual3DView
SIDE_BY_SIDE, WITH_PLOT = layouts.SIDE_BY_SIDE, layouts.WITH_PLOT
USUAL_SIZE = (800, 650)  # pixels, of a view whose size is not known
SLICE_WIDTH = 80.0  # mm


def arrangement() -> int:
    return int(_manager().layout) if _manager() else ALONE


def arrange(layout: int) -> None:
    if _manager() and arrangement() != layout:
        layouts.register_layouts()
        _manager().setLayout(layout)
    clear_decorations()


def clear_decorations() -> None:
    """The box and its letters lie around the origin, where "I" shows through an optic disc."""
    for view in slicer.util.getNodesByClass("vtkMRMLViewNode"):
        view.SetBoxVisible(False)
        view.SetAxisLabelsVisible(False)


def pair() -> list[Node]:
    """The two 3D views of `SIDE_BY_SIDE`, as far as they exist."""
    return [view for tag in "12" if (view := slicer.mrmlScene.GetSingletonNode(tag, "vtkMRMLViewNode"))]


def link(is_linked: bool) -> None:
    for view in pair():
        view.SetLinkedControl(is_linked)


def show_only_in(node: Node, index: int) -> None:
    """One of the `pair`."""
    for view in pair()[index : index + 1]:
        node.GetDisplayNode().SetViewNodeIDs([view.GetID()])


def widgets() -> list[Any]:
    """The 3D views that are on the screen."""
    found = [_manager().threeDWidget(index) for index in range(_manager().threeDViewCount)] if _manager() else []
    return [widget.threeDView() for widget in found if widget.visible]


def size() -> tuple[int, int]:
    """Of the narrowest 3D view, in pixels."""
    return min(((view.width, view.height) for view in widgets() if view.width and view.height), default=USUAL_SIZE)


def ink() -> tuple[float, float, float]:
    """A colour for text on the views' background."""
    view = slicer.mrmlScene.GetFirstNodeByClass("vtkMRMLViewNode")
    return (1.0, 1.0, 1.0) if view and sum(view.GetBackgroundColor()) < 1.2 else (0.05, 0.05, 0.1)


def show_sheet(node: Node) -> None:
    """A chart or a table, beside the 3D view."""
    logic = slicer.app.applicationLogic()
    if node.IsA("vtkMRMLPlotChartNode"):
        arrange(WITH_PLOT)
        logic.GetSelectionNode().SetActivePlotChartID(node.GetID())
        logic.PropagatePlotChartSelection()
    else:
        arrange(WITH_TABLE)
        logic.GetSelectionNode().SetActiveTableID(node.GetID())
        logic.PropagateTableSelection()


def show_slices_at(place: Array) -> None:
    arrange(WITH_SLICES)
    for node in slicer.util.getNodesByClass("vtkMRMLSliceNode"):
        width, height, depth = node.GetFieldOfView()
        node.SetFieldOfView(SLICE_WIDTH, SLICE_WIDTH * height / width, depth)
        node.JumpSliceByCentering(*place)


def _manager() -> Any:
    return slicer.app.layoutManager() if hasattr(slicer.app, "layoutManager") else None
