"""Tables and charts."""

import csv
import math
import textwrap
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

TITLE_SIZE, TITLE_LETTERS = 15, 55  # in a line, which then fits a view of half the window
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


def is_table(node: Any) -> bool:
    return hasattr(node, "IsA") and bool(node.IsA("vtkMRMLTableNode"))


def table_cells(node: Node) -> tuple[list[str], list[list[str]]]:
    """The header and the rows of a table node, as text."""
    table = node.GetTable()
    columns = [table.GetColumn(index) for index in range(table.GetNumberOfColumns())]
    if wide := [column.GetName() for column in columns if column.GetNumberOfComponents() > 1]:
        message = _("The column '{column}' of '{table}' has several values in a cell. Give each its own column.")
        raise InputError(message.format(column=wide[0], table=node.GetName()))
    rows = [[_cell_text(column, row) for column in columns] for row in range(table.GetNumberOfRows())]
    return [column.GetName() or "" for column in columns], rows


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
        series.SetMarkerStyle(series.MarkerStyleCircle if chart.is_scatter else series.MarkerStyleNone)
        series.SetLineStyle(series.LineStyleNone if chart.is_scatter else series.LineStyleSolid)
        series.SetXColumnName(chart.x_label)
        series.SetYColumnName(chart.y_label)
        series.SetColor(*colour)
        node.AddAndObservePlotSeriesNodeID(series.GetID())
    node.SetTitle(textwrap.fill(chart.title, TITLE_LETTERS))
    node.SetTitleFontSize(TITLE_SIZE)
    if chart.x_ticks:
        node.SetXAxisRangeAuto(False)
        node.SetXAxisRange(chart.x_ticks[0][0], chart.x_ticks[-1][0])
    node.SetXAxisTitle(chart.x_label)
    node.SetYAxisTitle(chart.y_label)
    return nodes.put(node, folder)


def remove_chart(node: Node) -> None:
    """With its lines and their tables."""
    for series in filter(None, [node.GetNthPlotSeriesNode(k) for k in range(node.GetNumberOfPlotSeriesNodes())]):
        for part in filter(None, (series.GetTableNode(), series)):
            nodes.remove(part)
    nodes.remove(node)


def _cell_text(column: Any, row: int) -> str:
    """Slicer's own text for a number has only six digits."""
    if not column.IsNumeric():
        return str(column.GetVariantValue(row).ToString())
    return f"{column.GetTuple1(row):.{7 if column.IsA('vtkFloatArray') else 15}g}"


def _typed(cells: Sequence[str]) -> Sequence[Any]:
    """Numbers, unless that would change how one is written, as it would "007"."""
    with suppress(ValueError):
        numbers = [float(cell) if cell else math.nan for cell in cells]
        if all(cell in ("", repr(number), f"{number:.0f}") for cell, number in zip(cells, numbers, strict=True)):
            return numbers
    return cells
