"""Tables and charts."""

import csv
import math
from collections.abc import Sequence
from contextlib import suppress
from itertools import cycle
from pathlib import Path
from typing import Any

import vtk

from fshape import InputError
from fshape.cli.frontend import Chart
from fshape_slicer.application import tr as _
from fshape_slicer.scene import nodes
from fshape_slicer.scene.nodes import Node

LINE_COLOURS = ((0.12, 0.27, 0.67), (0.85, 0.45, 0.05), (0.1, 0.55, 0.35), (0.6, 0.2, 0.6), (0.4, 0.4, 0.4))


def add_table(name: str, columns: Sequence[str], rows: Sequence[Sequence[Any]]) -> Node:
    """A column of numbers sorts and plots as such; text stays text."""
    table = vtk.vtkTable()
    for index, column in enumerate(columns):
        values = [row[index] for row in rows]
        is_text = any(isinstance(value, str) for value in values)
        array = vtk.vtkStringArray() if is_text else vtk.vtkDoubleArray()
        array.SetName(column)
        for value in values:
            array.InsertNextValue(str(value) if is_text else value)
        table.AddColumn(array)
    node = nodes.add("vtkMRMLTableNode", name)
    node.SetAndObserveTable(table)
    node.SetUseColumnTitleAsColumnHeader(True)
    node.SetLocked(True)
    return node


def load_table(name: str, path: Path) -> Node:
    """From a file that Fshape wrote."""
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            header, *rows = csv.reader(file)
        columns = [_typed(cells) if title != "id" else cells for title, *cells in zip(header, *rows, strict=True)]
    except (OSError, ValueError, csv.Error) as error:
        raise InputError(_("{path} was changed or removed. Run the analysis again.").format(path=path)) from error
    return add_table(name, header, list(zip(*columns, strict=True)))


def add_chart(name: str, chart: Chart, folder: int) -> Node:
    """Each line has a table of its own, in the same folder."""
    node = nodes.add("vtkMRMLPlotChartNode", name)
    for (label, line), colour in zip(chart.lines.items(), cycle(LINE_COLOURS)):
        table = add_table(f"{name}: {label}", (chart.x_label, chart.y_label), list(zip(*line, strict=True)))
        series = nodes.add("vtkMRMLPlotSeriesNode", label)
        series.SetAndObserveTableNodeID(nodes.put(table, folder).GetID())
        series.SetPlotType(series.PlotTypeScatter)
        series.SetMarkerStyle(series.MarkerStyleNone)
        series.SetXColumnName(chart.x_label)
        series.SetYColumnName(chart.y_label)
        series.SetColor(*colour)
        node.AddAndObservePlotSeriesNodeID(series.GetID())
    node.SetTitle(chart.title)
    node.SetXAxisTitle(chart.x_label)
    node.SetYAxisTitle(chart.y_label)
    return nodes.put(node, folder)


def _typed(cells: Sequence[str]) -> Sequence[Any]:
    """Numbers, unless that would change how one is written, as it would "007"."""
    with suppress(ValueError):
        numbers = [float(cell) if cell else math.nan for cell in cells]
        if all(cell in ("", repr(number), f"{number:.0f}") for cell, number in zip(cells, numbers, strict=True)):
            return numbers
    return cells
