"""Plots the scans' values at one place of a map: by group, or against a number such as time."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import slicer

from fshape import Atlas, InputError
from fshape.cli.frontend import Chart, measured_on
from fshape_slicer.application import tr as _
from fshape_slicer.arrays import Array
from fshape_slicer.scene import nodes, views
from fshape_slicer.scene.display import Display
from fshape_slicer.scene.nodes import Node
from fshape_slicer.scene.points import add_points
from fshape_slicer.scene.sheets import add_chart, remove_chart

SPREAD = 0.18  # to either side of a group's place, so that equal values do not hide each other
_MEASURES = ("measured", "normal_displacement", "residual", "log_area_ratio")


def plot_place(display: Display, atlas: Atlas, finding: Mapping[str, Any], place: Array) -> Node:
    """Marks the vertex of the shown map that is nearest to that place in RAS, and shows its chart."""
    vertex = int(np.linalg.norm(slicer.util.arrayFromModelPoints(display.shown) - place, axis=1).argmin())
    chart = chart_at(atlas, finding, vertex)
    remove_plot(display)
    folder = nodes.folder_of(display.template)
    node = add_chart(display.named(_("values at the point")), chart, folder)
    for series in map(node.GetNthPlotSeriesNode, range(node.GetNumberOfPlotSeriesNodes())):
        series.SetMarkerStyle(series.MarkerStyleCircle)
        series.SetLineWidth(1)
    x, y = (np.concatenate([line[axis] for line in chart.lines.values()]) for axis in (0, 1))
    node.SetXAxisRangeAuto(False)
    node.SetYAxisRangeAuto(False)
    node.SetXAxisRange(*_padded(x, 0.2, 0.2))
    node.SetYAxisRange(*_padded(y, 0.05, 0.08 + 0.04 * len(chart.lines)))  # the legend stands at the top
    mark = add_points({"": atlas.template.points[vertex]}, display.named(_("plotted point")), folder)
    mark.GetDisplayNode().SetSelectedColor(1, 0.85, 0)
    mark.GetDisplayNode().SetPointLabelsVisibility(False)
    mark.SetDisplayVisibility(True)
    nodes.set_references(display.node, "plot", [node, mark])
    views.show_sheet(node)
    return node


def remove_plot(display: Display) -> None:
    for node in nodes.references(display.node, "plot"):
        (remove_chart if node.IsA("vtkMRMLPlotChartNode") else nodes.remove)(node)


def chart_at(atlas: Atlas, finding: Mapping[str, Any], vertex: int) -> Chart:
    """Of the scans that the analysis used, without any adjustment."""
    values, label = _values(atlas, str(finding.get("measure", "")), vertex)
    rows = {
        name: atlas.covariates[name]
        for name, value in values.items()
        if np.isfinite(value) and name not in finding.get("left_out", ())
    }
    if not rows:
        raise InputError(_("No scan has a value at that place. Click on another."))
    tested = [
        column for column in str(finding.get("test") or "").split(":") if all(row.get(column) for row in rows.values())
    ]
    number = next((column for column in reversed(tested) if _is_a_number(column, rows, finding)), "")
    groups: dict[str, list[str]] = {}
    for name, row in rows.items():
        level = ", ".join(row[column] for column in tested if column != number)
        groups.setdefault(level or _("Scans"), []).append(name)
    groups = dict(sorted(groups.items(), key=lambda item: (item[0] != finding.get("reference"), item[0])))
    title = _("Each scan at the yellow point, unadjusted")
    if not number:
        lines = {
            level: ((k + SPREAD * np.linspace(-1, 1, len(names))).tolist(), [values[name] for name in names])
            for k, (level, names) in enumerate(groups.items(), 1)
        }
        x_label = ";  ".join(f"{k}: {level}" for k, level in enumerate(groups, 1))
        return Chart(title, x_label, label, lines, is_scatter=True)
    lines, owners = {}, {name: atlas.organs.get(name, name) for name in rows}
    for level, names in groups.items():
        x, y = lines[level] = list[float](), list[float]()
        for owner in dict.fromkeys(owners[name] for name in names):
            visits = sorted((float(rows[name][number]), values[name]) for name in names if owners[name] == owner)
            for own, part in zip((x, y), zip(*visits, strict=True), strict=True):
                own += [*part, np.nan]  # which parts one organ's line from the next
    return Chart(title, number, label, lines, is_scatter=len(set(owners.values())) == len(owners))


def _padded(values: Array, below: float, above: float) -> tuple[float, float]:
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    return low - below * (high - low or 1), high + above * (high - low or 1)


def _is_a_number(column: str, rows: Mapping[str, Mapping[str, str]], finding: Mapping[str, Any]) -> bool:
    cells = {row[column] for row in rows.values()}
    is_first = str(finding.get("test")).split(":")[0] == column
    has_groups = is_first and finding.get("reference") is not None
    return not has_groups and all(re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", cell) for cell in cells)


def _values(atlas: Atlas, tested: str, vertex: int) -> tuple[dict[str, float], str]:
    """An analysis records what it tested in words, such as "channel 2 of the measured thickness"."""
    channel = re.match(r"channel (\d+) of ", tested)
    carried = next(iter(atlas.subjects.values())).deformed.arrays
    for measure in dict.fromkeys([*(name for name in _MEASURES if name in (*carried, _MEASURES[1])), *carried]):
        values, quantity = measured_on(atlas, measure)
        if tested[channel.end() if channel else 0 :] in ("", quantity.what):
            own = values[:, vertex].reshape(len(values), -1)[:, int(channel[1]) - 1 if channel else 0]
            return dict(zip(atlas.subjects, own.tolist(), strict=True)), quantity.label
    raise InputError(_("The scans' values cannot be plotted for this map. Choose that of a test."))
