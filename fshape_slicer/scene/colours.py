"""Colours a model by one of its arrays, with a legend."""

import colorsys
from collections.abc import Sequence

import numpy as np
import slicer
import vtk

from fshape.cli.frontend import STRUCTURE, Map, stated_unit
from fshape_slicer.application import tr as _
from fshape_slicer.scene import nodes, words
from fshape_slicer.scene.legend import Range, legend_of, rounded, set_legend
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

# By the first word of an array's name, where no analysis has said which scale it is on.
SCALES = dict.fromkeys(("residual", "log_area_ratio", "deviation", "flag"), "signed") | {"p": "p", "suspect": "share"}
SCALES |= dict.fromkeys(("effect", "significant_effect", "slope", "flagged_z"), "signed") | {"q": "p"}
SCALES = {"slope_se": "plain"} | SCALES | {words.SQUARES: "squares"}
SMALL_PROBABILITY = 0.1
OUTLIERS = 0.5  # percent at either end that may lie off the scale
SHADES = 255
NOT_OBSERVED = (0.55, 0.55, 0.55, 1.0)
MAPS = {
    "plain": [(68, 1, 84), (65, 68, 135), (42, 120, 142), (34, 168, 132), (122, 209, 81), (253, 231, 37)],
    "signed": [(30, 70, 170), (115, 160, 220), (245, 245, 245), (235, 140, 105), (175, 20, 35)],
}
MAPS["p"] = MAPS["plain"][::-1]
MAPS["squares"] = [(60, 90, 150), (240, 235, 215)]
MAPS["share"] = [(245, 245, 245), (250, 200, 90), (225, 100, 30), (120, 20, 90)]


def explain(model: Node, maps: Sequence[Map], regions: Sequence[str], has_outside: bool = True) -> None:
    """Keeps with the model what each array means and which scale it is on, and the names of its labels from 1."""
    nodes.note(nodes.keeper(model), "maps", {item.array: item._asdict() for item in maps})
    nodes.note(nodes.keeper(model), "regions", regions)
    nodes.note(nodes.keeper(model), "outside", has_outside)


def meaning(model: Node, name: str) -> str:
    """As an analysis put it, or as it is in a fit. Empty if that is not known."""
    if _is_of_analysis(model):
        return words.without_array_names(_explained(model, name).get("label", ""))
    return words.meaning_in_fit(name)


def in_words(model: Node, name: str) -> str:
    """For a menu or a legend."""
    if not _is_of_analysis(model):
        return words.of_fit(name, next(iter(nodes.noted(nodes.keeper(model), "signal", ())), _("signal")))
    effect, label = nodes.noted(nodes.keeper(model), "effect", [""])[0], meaning(model, name)
    found = words.of_analysis(name, effect)
    return label.partition(":")[0] if found == name and label and not label.endswith(f": {name}") else found


def has_range(model: Node, name: str) -> bool:
    return _scale(model, name) not in ("labels", "squares")


def is_p(model: Node, name: str) -> bool:
    return _scale(model, name) == "p"


def part_of(model: Node) -> int | None:
    """The index of the one structure that is drawn, or None for all."""
    part: int | None = nodes.noted(nodes.keeper(model), "part")
    return part


def name_signal(model: Node, signal: Sequence[str]) -> None:
    """Keeps with a fit's model the name and the unit of the subjects' signal, if they are known, for its legend."""
    nodes.note(nodes.keeper(model), "signal", signal)


def name_effect(model: Node, effect: str, unit: str) -> None:
    """The same for an analysis's model: what kind of effect it shows, and in which unit."""
    nodes.note(nodes.keeper(model), "effect", [effect, unit])


def colour(model: Node, name: str, limits: Range | None = None, frames: Sequence[Node] = ()) -> None:
    """Without limits, those of this model alone are taken. `frames` are those that the model plays, if any."""
    display, scale = model.GetDisplayNode(), _scale(model, name)
    is_known = name in scalar_names(model.GetPolyData())
    regions = nodes.noted(display, "regions") if scale == "labels" else []
    outside = [_("outside")] * nodes.noted(display, "outside", True)
    limits = (0.5 - len(outside), len(regions) + 0.5) if regions else limits or common_range([model], name)
    meshes, span = [node.GetPolyData() for node in (model, *frames)], limits[1] - limits[0]
    part = part_of(model) if all(STRUCTURE in point_arrays(mesh) for mesh in meshes) else None
    with slicer.util.NodeModify(display):
        if is_known or part is not None:
            drawn = _as_drawn(meshes, name if is_known else STRUCTURE, limits, part)
            table = _label_map(outside, regions) if regions else _scale_map(scale, has_grey=drawn != name)
            display.SetActiveScalar(drawn, vtk.vtkAssignAttribute.POINT_DATA)
            display.SetAndObserveColorNodeID(table.GetID())
            display.SetScalarRangeFlag(display.UseManualScalarRange)
            display.SetScalarRange(*limits)
        display.SetScalarVisibility(is_known)
        display.SetThresholdEnabled(part is not None)
        if part is not None:
            display.SetThresholdRange(limits[0] - 1.5 * span, limits[1] + span)
    if is_known:
        set_legend(model, _title(model, name), None if regions else limits, len(regions or ()) + len(outside))
    set_visible(model, display.GetVisibility())


def colour_alike(models: Sequence[Node], name: str) -> None:
    limits = common_range(models, name)
    for model in models:
        colour(model, name, limits)


def common_range(models: Sequence[Node], name: str) -> Range:
    """Signed quantities get a range centred on zero."""
    scale = _scale(models[0], name)
    if scale in ("p", "share", "squares"):
        return 0.0, SMALL_PROBABILITY if scale == "p" else 1.0
    arrays = [found[name] for model in models if name in (found := point_arrays(model.GetPolyData()))]
    values = np.concatenate([np.empty(0), *(np.ravel(array) for array in arrays)])
    values = values[np.isfinite(values)]
    low, high = np.percentile(values, [OUTLIERS, 100 - OUTLIERS]) if len(values) else (0.0, 0.0)
    if low == high and len(values):
        low, high = values.min(), values.max()
    if scale == "signed":
        reach = float(max(abs(low), abs(high))) or 1.0
        return rounded(-reach, reach)
    return rounded(float(low), float(high if high - low > 1e-9 * abs(high) else low + 1))


def coloured_by(model: Node) -> str:
    display = model.GetDisplayNode()
    return str(display.GetActiveScalarName() or "").removesuffix(AS_SHOWN) if display.GetScalarVisibility() else ""


def is_visible(node: Node) -> bool:
    return bool(node.GetDisplayNode() and node.GetDisplayNode().GetVisibility())


def set_visible(node: Node, visible: bool) -> None:
    display = node.GetDisplayNode()
    display.SetVisibility(visible)
    if legend := legend_of(node):
        legend.SetVisibility(bool(visible and coloured_by(node) not in ("", words.SQUARES)))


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


def _is_of_analysis(model: Node) -> bool:
    return bool(nodes.noted(nodes.keeper(model), "maps"))


def _title(model: Node, array: str) -> str:
    title, unit = in_words(model, array), _explained(model, array).get("unit") or unit_of(model.GetPolyData(), array)
    signal, effect = (nodes.noted(nodes.keeper(model), key) for key in ("signal", "effect"))
    if effect and words.has_the_tests_unit(array):
        unit = unit or effect[1]
    elif signal and array.partition(" ")[0] in ("signal", "measured", "residual"):
        unit = signal[1]
    elif signal and array == "distance":
        unit = "mm"
    return f"{title} ({unit})" if unit and not stated_unit(title, {}) else title


def _as_drawn(meshes: Sequence[Mesh], name: str, limits: Range, part: int | None) -> str:
    """Returns the array to draw: this one, or a copy that has the lowest shade where this has NaN, and nowhere else.

    A saved scene forgets the colour of NaN, and any Slicer then draws it dark red, like the strongest finding.
    Other structures than `part` get a still lower value, at which the display's threshold hides them.
    """
    arrays, (low, high) = [point_arrays(mesh)[name] for mesh in meshes], limits
    needs_copy = part is not None or any(np.isnan(values).any() for values in arrays)
    for mesh, values in zip(meshes, arrays, strict=True):
        remove_shown_copies(mesh)
        if needs_copy:
            drawn = np.where(np.isnan(values), 2 * low - high, np.clip(values, low + 1.5 * (high - low) / SHADES, high))
            if part is not None:
                drawn[point_arrays(mesh)[STRUCTURE] != part] = 3 * low - 2 * high
            set_array(mesh, name + AS_SHOWN, drawn)
            mesh.Modified()
    return name + AS_SHOWN if needs_copy else name


def _scale_map(scale: str, has_grey: bool) -> Node:
    """The maps that come with the desktop are files, and show a missing value in a red that reads as a finding."""
    anchors = np.array(MAPS[scale]) / 255
    places = np.linspace(0, len(anchors) - 1, SHADES)
    channels = [np.interp(places, np.arange(len(anchors)), channel) for channel in anchors.T]
    shades = np.transpose(channels).tolist()
    if has_grey:
        scale, shades[0] = f"{scale} with grey", NOT_OBSERVED[:3]
    return _map(scale, list(map(str, range(SHADES))), shades)


def _label_map(outside: Sequence[str], names: Sequence[str]) -> Node:
    """Hues a golden section apart, so that neighbours differ."""
    hues = [colorsys.hsv_to_rgb((0.6 + 0.618 * index) % 1, 0.6, 0.9) for index in range(len(names))]
    return _map("labels", [*outside, *names], [NOT_OBSERVED[:3]] * len(outside) + hues)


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
