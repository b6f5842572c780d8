"""Colours a model by one of its arrays, with a legend."""

from collections.abc import Sequence

import numpy as np
import slicer
import vtk

from fshape.arrays import Array
from fshape_slicer.scene import nodes
from fshape_slicer.scene.meshes import point_arrays, scalar_names
from fshape_slicer.scene.nodes import Node

Range = tuple[float, float]
SIGNED = ("residual", "log_area_ratio", "effect", "significant_effect", "t", "z", "pattern", "deviation", "change")
PROBABILITIES = ("p", "q")
SMALL_PROBABILITY = 0.1
OUTLIERS = 0.5  # percent at either end that may lie off the scale
NOT_OBSERVED = (0.55, 0.55, 0.55, 1.0)
MAPS = {
    "sequential": [(68, 1, 84), (65, 68, 135), (42, 120, 142), (34, 168, 132), (122, 209, 81), (253, 231, 37)],
    "diverging": [(30, 70, 170), (115, 160, 220), (245, 245, 245), (235, 140, 105), (175, 20, 35)],
}
MAPS["probability"] = MAPS["sequential"][::-1]


def colour(model: Node, name: str, limits: Range | None = None) -> None:
    """Without limits, those of this model alone are taken."""
    display = model.GetDisplayNode()
    if name not in scalar_names(model.GetPolyData()):
        display.SetScalarVisibility(False)
    else:
        with slicer.util.NodeModify(display):
            display.SetActiveScalar(name, vtk.vtkAssignAttribute.POINT_DATA)
            display.SetAndObserveColorNodeID(_colour_node(_map_for(name)).GetID())
            display.SetScalarRangeFlag(display.UseManualScalarRange)
            display.SetScalarRange(*(limits or common_range([model], name)))
            display.SetScalarVisibility(True)
        legend = _legend(model) or _add_legend(model)
        legend.SetTitleText(name)
    set_visible(model, display.GetVisibility())


def colour_alike(models: Sequence[Node], name: str) -> None:
    limits = common_range(models, name)
    for model in models:
        colour(model, name, limits)


def common_range(models: Sequence[Node], name: str) -> Range:
    arrays = [point_arrays(model.GetPolyData()) for model in models]
    return range_of(name, [found[name] for found in arrays if name in found])


def range_of(name: str, arrays: Sequence[Array]) -> Range:
    """Signed quantities get a range centred on zero."""
    if _map_for(name) == "probability":
        return 0.0, SMALL_PROBABILITY
    values = np.concatenate([np.empty(0), *(np.ravel(array) for array in arrays)])
    values = values[np.isfinite(values)]
    low, high = np.percentile(values, [OUTLIERS, 100 - OUTLIERS]) if len(values) else (0.0, 0.0)
    if low == high and len(values):
        low, high = values.min(), values.max()
    if _map_for(name) == "diverging":
        reach = float(max(abs(low), abs(high))) or 1.0
        return -reach, reach
    return float(low), float(high if high > low else low + 1)


def coloured_by(model: Node) -> str:
    display = model.GetDisplayNode()
    return str(display.GetActiveScalarName() or "") if display.GetScalarVisibility() else ""


def is_visible(node: Node) -> bool:
    return bool(node.GetDisplayNode() and node.GetDisplayNode().GetVisibility())


def set_visible(node: Node, visible: bool) -> None:
    display = node.GetDisplayNode()
    display.SetVisibility(visible)
    if legend := _legend(node):
        legend.SetVisibility(bool(visible and display.GetScalarVisibility()))


def restore_missing_colour() -> None:
    """A saved scene does not keep the colour of values that were not observed."""
    for table in _maps():
        if table.GetLookupTable() and table.GetLookupTable().GetNanColor() != NOT_OBSERVED:
            table.GetLookupTable().SetNanColor(*NOT_OBSERVED)
            table.Modified()


def remove_unused_maps() -> None:
    used = {display.GetColorNodeID() for display in slicer.util.getNodesByClass("vtkMRMLDisplayNode")}
    for table in _maps():
        if table.GetID() not in used:
            nodes.remove(table)


def _maps() -> list[Node]:
    return [table for table in slicer.util.getNodesByClass("vtkMRMLColorTableNode") if nodes.noted(table, "map")]


def _map_for(name: str) -> str:
    for kind, stems in (("diverging", SIGNED), ("probability", PROBABILITIES)):
        if any(name == stem or name.startswith((f"{stem} ", f"{stem}_")) for stem in stems):
            return kind
    return "sequential"


def _colour_node(kind: str) -> Node:
    """The maps that come with the desktop are files, and show a missing value in a red that reads as a finding."""
    node = next((table for table in _maps() if nodes.noted(table, "map") == kind), None)
    if node is None:
        node = nodes.add("vtkMRMLColorTableNode", f"Fshape {kind}")
        nodes.note(node, "map", kind)
        anchors = np.array(MAPS[kind]) / 255
        places = np.linspace(0, len(anchors) - 1, 255)
        channels = [np.interp(places, np.arange(len(anchors)), channel) for channel in anchors.T]
        with slicer.util.NodeModify(node):
            node.SetTypeToUser()
            node.SetNumberOfColors(len(places))
            for index, rgb in enumerate(zip(*channels, strict=True)):
                node.SetColor(index, str(index), *rgb, 1.0)
    restore_missing_colour()
    return node


def _legend(model: Node) -> Node:
    return slicer.modules.colors.logic().GetColorLegendDisplayNode(model)


def _add_legend(model: Node) -> Node:
    legend = slicer.modules.colors.logic().AddDefaultColorLegendDisplayNode(model)
    legend.SetUseColorNamesForLabels(False)
    legend.SetLabelFormat("%.3g")
    legend.SetNumberOfLabels(5)
    return legend
