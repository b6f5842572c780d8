"""Colours a model by one of its arrays, with a legend."""

import colorsys
import re
import textwrap
from collections.abc import Sequence

import numpy as np
import slicer
import vtk

from fshape.cli.frontend import Map, unit_in_name
from fshape_slicer.application import tr as _
from fshape_slicer.scene import nodes
from fshape_slicer.scene.meshes import (
    AS_SHOWN,
    Mesh,
    point_arrays,
    remove_shown_copies,
    scalar_names,
    set_array,
    unit_of,
)
from fshape_slicer.scene.nodes import Node

Range = tuple[float, float]
# By the first word of an array's name, where no analysis has said which scale it is on.
SCALES = dict.fromkeys(("residual", "log_area_ratio", "deviation", "flag"), "signed") | {"p": "p", "suspect": "share"}
# The arrays that have the unit of what was tested.
_EFFECT = re.compile(r"(significant_effect|effect|se|lower|upper)(?![a-z])")
SMALL_PROBABILITY = 0.1
OUTLIERS = 0.5  # percent at either end that may lie off the scale
LONGEST_TITLE = 12  # letters that a legend has room for
SHADES = 255
NOT_OBSERVED = (0.55, 0.55, 0.55, 1.0)
MAPS = {
    "plain": [(68, 1, 84), (65, 68, 135), (42, 120, 142), (34, 168, 132), (122, 209, 81), (253, 231, 37)],
    "signed": [(30, 70, 170), (115, 160, 220), (245, 245, 245), (235, 140, 105), (175, 20, 35)],
}
MAPS["p"] = MAPS["plain"][::-1]
MAPS["share"] = [(245, 245, 245), (250, 200, 90), (225, 100, 30), (120, 20, 90)]


def explain(model: Node, maps: Sequence[Map], regions: Sequence[str]) -> None:
    """Keeps with the model what each array means and which scale it is on, and the names of its labels from 1."""
    nodes.note(nodes.keeper(model), "maps", {item.array: item._asdict() for item in maps})
    nodes.note(nodes.keeper(model), "regions", regions)


def meaning(model: Node, name: str) -> str:
    """As an analysis put it, or empty."""
    return str(_explained(model, name).get("label", ""))


def name_signal(model: Node, signal: Sequence[str]) -> None:
    """Keeps with a fit's model the name and the unit of the subjects' signal, if they are known, for its legend."""
    nodes.note(nodes.keeper(model), "signal", signal)


def name_effect(model: Node, signal: Sequence[str], measure: str, units: str) -> None:
    """The same for a test's model, from the words of its record. Where the unit is unknown, those are a phrase."""
    name = signal[0] if signal and signal[0] in measure else ""
    nodes.note(nodes.keeper(model), "effect", [name, units if len(units) <= LONGEST_TITLE else ""])


def colour(model: Node, name: str, limits: Range | None = None, frames: Sequence[Node] = ()) -> None:
    """Without limits, those of this model alone are taken. `frames` are those that the model plays, if any."""
    display, scale = model.GetDisplayNode(), _scale(model, name)
    if name not in scalar_names(model.GetPolyData()):
        display.SetScalarVisibility(False)
    else:
        regions = nodes.noted(display, "regions") if scale == "labels" else []
        limits = (-0.5, len(regions) + 0.5) if regions else limits or common_range([model], name)
        drawn = _without_nan([node.GetPolyData() for node in (model, *frames)], name, limits)
        table = _label_map(regions) if regions else _scale_map(scale, has_grey=drawn != name)
        with slicer.util.NodeModify(display):
            display.SetActiveScalar(drawn, vtk.vtkAssignAttribute.POINT_DATA)
            display.SetAndObserveColorNodeID(table.GetID())
            display.SetScalarRangeFlag(display.UseManualScalarRange)
            display.SetScalarRange(*limits)
            display.SetScalarVisibility(True)
        legend = _legend(model) or _add_legend(model)
        legend.SetTitleText(_title(model, name))
        legend.SetUseColorNamesForLabels(bool(regions))
        legend.SetLabelFormat("%s" if regions else "%.3g")
    set_visible(model, display.GetVisibility())


def colour_alike(models: Sequence[Node], name: str) -> None:
    limits = common_range(models, name)
    for model in models:
        colour(model, name, limits)


def common_range(models: Sequence[Node], name: str) -> Range:
    """Signed quantities get a range centred on zero."""
    scale = _scale(models[0], name)
    if scale in ("p", "share"):
        return 0.0, SMALL_PROBABILITY if scale == "p" else 1.0
    arrays = [found[name] for model in models if name in (found := point_arrays(model.GetPolyData()))]
    values = np.concatenate([np.empty(0), *(np.ravel(array) for array in arrays)])
    values = values[np.isfinite(values)]
    low, high = np.percentile(values, [OUTLIERS, 100 - OUTLIERS]) if len(values) else (0.0, 0.0)
    if low == high and len(values):
        low, high = values.min(), values.max()
    if scale == "signed":
        reach = float(f"{max(abs(low), abs(high)):.2g}") or 1.0
        return -reach, reach
    return float(low), float(high if high > low else low + 1)


def coloured_by(model: Node) -> str:
    display = model.GetDisplayNode()
    return str(display.GetActiveScalarName() or "").removesuffix(AS_SHOWN) if display.GetScalarVisibility() else ""


def is_visible(node: Node) -> bool:
    return bool(node.GetDisplayNode() and node.GetDisplayNode().GetVisibility())


def set_visible(node: Node, visible: bool) -> None:
    display = node.GetDisplayNode()
    display.SetVisibility(visible)
    if legend := _legend(node):
        legend.SetVisibility(bool(visible and display.GetScalarVisibility()))


def restore_missing_colour() -> None:
    """For a NaN that is drawn as it is: in a scene of the first release, or put there since the model was coloured."""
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


def _explained(model: Node, name: str) -> dict[str, str]:
    return dict(nodes.noted(nodes.keeper(model), "maps", {}).get(name, {}))


def _scale(model: Node, name: str) -> str:
    by_name = (scale for stem, scale in SCALES.items() if name == stem or name.startswith((f"{stem} ", f"{stem}_")))
    return _explained(model, name).get("scale") or next(by_name, "plain")


def _title(model: Node, array: str) -> str:
    """In lines that a legend has room for."""
    words, unit = [array], unit_of(model.GetPolyData(), array)
    part, _space, channel = array.partition(" ")
    signal, effect = (nodes.noted(nodes.keeper(model), key) for key in ("signal", "effect"))
    if effect and _EFFECT.match(array):
        name, unit = effect
        words += [name] if name else []
    elif signal and part in ("signal", "measured", "residual"):
        name, unit = signal
        if channel.isdecimal():
            names = name.split("+")
            name = names[int(channel) - 1] if len(names) >= max(int(channel), 2) else f"{name} {channel}"
        words = [name] if part == "signal" else [part, name]
    if unit and not unit_in_name(words[-1]):
        words.append(f"({unit})")
    plain = (word if len(word) <= LONGEST_TITLE else word.replace("_", " ") for word in words)
    return "\n".join(textwrap.fill(word, LONGEST_TITLE, break_long_words=False) for word in plain)


def _without_nan(meshes: Sequence[Mesh], name: str, limits: Range) -> str:
    """Returns the array to draw: this one, or a copy that has the lowest shade where this has NaN, and nowhere else.

    A saved scene forgets the colour of NaN, and any Slicer then draws it dark red, like the strongest finding.
    """
    arrays, (low, high) = [point_arrays(mesh)[name] for mesh in meshes], limits
    has_nan = any(np.isnan(values).any() for values in arrays)
    for mesh, values in zip(meshes, arrays, strict=True):
        remove_shown_copies(mesh)
        if has_nan:
            above_grey = np.maximum(values, low + 1.5 * (high - low) / SHADES)
            set_array(mesh, name + AS_SHOWN, np.where(np.isnan(values), 2 * low - high, above_grey))
            mesh.Modified()
    return name + AS_SHOWN if has_nan else name


def _scale_map(scale: str, has_grey: bool) -> Node:
    """The maps that come with the desktop are files, and show a missing value in a red that reads as a finding."""
    anchors = np.array(MAPS[scale]) / 255
    places = np.linspace(0, len(anchors) - 1, SHADES)
    channels = [np.interp(places, np.arange(len(anchors)), channel) for channel in anchors.T]
    shades = np.transpose(channels).tolist()
    if has_grey:
        scale, shades[0] = f"{scale} with grey", NOT_OBSERVED[:3]
    return _map(scale, list(map(str, range(SHADES))), shades)


def _label_map(names: Sequence[str]) -> Node:
    """Hues a golden section apart, so that neighbours differ."""
    hues = [colorsys.hsv_to_rgb((0.6 + 0.618 * index) % 1, 0.6, 0.9) for index in range(len(names))]
    return _map("labels", [_("outside"), *names], [NOT_OBSERVED[:3], *hues])


def _map(scale: str, names: list[str], shades: Sequence[Sequence[float]]) -> Node:
    key = [scale, *(names if scale == "labels" else ())]
    node = next((table for table in _maps() if nodes.noted(table, "map") == key), None)
    if node is None:
        # Two hidden nodes of one name would be saved to one file.
        node = nodes.add("vtkMRMLColorTableNode", slicer.mrmlScene.GetUniqueNameByString(f"Fshape {scale}"))
        nodes.note(node, "map", key)
        with slicer.util.NodeModify(node):
            node.SetTypeToUser()
            node.SetNumberOfColors(len(names))
            for index, (name, shade) in enumerate(zip(names, shades, strict=True)):
                node.SetColor(index, name, *shade, 1.0)
    restore_missing_colour()
    return node


def _legend(model: Node) -> Node:
    return slicer.modules.colors.logic().GetColorLegendDisplayNode(model)


def _add_legend(model: Node) -> Node:
    legend = slicer.modules.colors.logic().AddDefaultColorLegendDisplayNode(model)
    legend.SetNumberOfLabels(5)
    legend.SetSize(0.08, 0.5)
    legend.GetLabelTextProperty().SetFontFamilyToArial()
    return legend
