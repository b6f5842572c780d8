"""A picture of the panel beside the views. Slicer's own displayable managers draw the 3D views and the slices.

Its plot and table views are Qt widgets that slicer-core lacks. VTK's chart, which the first is made of, and a plain
table stand in for them.
"""

import time

import slicer
import vtk
from PIL import Image
from PySide6 import QtWidgets
from vtk.util.numpy_support import vtk_to_numpy

from fshape_slicer.scene.sheets import table_cells
from Testing.slicer_extension.standin.desktop import PANEL_WIDTH, unwrap
from Testing.slicer_extension.standin.headless import View
from Testing.slicer_extension.standin.layouts import HEIGHT, WIDTH


def screenshot(desktop, panel):
    until = time.monotonic() + 0.2  # the camera is fitted to rearranged views a moment later
    desktop.wait(lambda: time.monotonic() > until)
    frame, height = unwrap(panel.widget).window(), max(desktop.height(panel), HEIGHT)
    for _ in range(3):
        frame.resize(PANEL_WIDTH, height)
        desktop.wait()
    left, layouts = _of_widget(frame), desktop.layouts
    whole, places = Image.new("RGB", (left.width + WIDTH, left.height), "white"), {False: 0, True: 0}
    whole.paste(left)
    for node in layouts.shown():
        size, is_slice = layouts.size_of(node), bool(node.IsA("vtkMRMLSliceNode"))
        draw = {"vtkMRMLSliceNode": _slice, "vtkMRMLPlotViewNode": _plot, "vtkMRMLTableViewNode": _table}
        draw_own = draw.get(node.GetClassName())
        image = draw_own(node, size) if draw_own else Image.fromarray(layouts.three_d(node).view.picture())
        whole.paste(image.crop((1, 0, *size)), (left.width + places[is_slice] + 1, size[1] * is_slice))
        places[is_slice] += size[0]
    return whole


def _of_widget(widget):
    image = widget.grab().toImage()
    size = (image.width(), image.height())
    return Image.frombuffer("RGB", size, bytes(image.bits()), "raw", "BGRX", image.bytesPerLine())


def _slice(node, size):
    width, _height, depth = node.GetFieldOfView()
    node.SetDimensions(*size, 1)
    node.SetFieldOfView(width, width * size[1] / size[0], depth)
    view = View(*size, node)
    node.Modified()
    image = Image.fromarray(view.picture())
    view.release()
    return image


def _selected(kind):
    return slicer.mrmlScene.GetNodeByID(getattr(slicer.app.applicationLogic().GetSelectionNode(), kind)())


def _plot(node, size):
    shown, view, chart = _selected("GetActivePlotChartID"), vtk.vtkContextView(), vtk.vtkChartXY()
    view.GetRenderWindow().SetOffScreenRendering(True)
    view.GetRenderWindow().SetSize(*size)
    view.GetScene().AddItem(chart)
    for series in map(shown.GetNthPlotSeriesNode, range(shown.GetNumberOfPlotSeriesNodes())):
        plot = chart.AddPlot(vtk.vtkChart.LINE)
        plot.SetInputData(series.GetTableNode().GetTable(), series.GetXColumnName(), series.GetYColumnName())
        plot.SetColorF(*series.GetColor())
        plot.SetLabel(series.GetName())
        plot.SetWidth(series.GetLineWidth())
        plot.GetPen().SetLineType(series.GetLineStyle())
        plot.SetMarkerStyle(series.GetMarkerStyle())
        plot.SetMarkerSize(series.GetMarkerSize())
    chart.SetTitle(shown.GetTitle())
    chart.GetTitleProperties().SetFontSize(shown.GetTitleFontSize())
    chart.SetShowLegend(shown.GetLegendVisibility())
    for index, name in ((vtk.vtkAxis.BOTTOM, "X"), (vtk.vtkAxis.LEFT, "Y")):
        chart.GetAxis(index).SetTitle(getattr(shown, f"Get{name}AxisTitle")())
        if not getattr(shown, f"Get{name}AxisRangeAuto")():
            chart.GetAxis(index).SetRange(*getattr(shown, f"Get{name}AxisRange")())
            chart.GetAxis(index).SetBehavior(vtk.vtkAxis.FIXED)
    view.GetRenderWindow().SetDPI(72)
    view.Render()
    grab = vtk.vtkWindowToImageFilter()
    grab.SetInput(view.GetRenderWindow())
    grab.ReadFrontBufferOff()
    grab.Update()
    return Image.fromarray(vtk_to_numpy(grab.GetOutput().GetPointData().GetScalars()).reshape(*size[::-1], 3)[::-1])


def _table(node, size):
    header, rows = table_cells(_selected("GetActiveTableID"))
    table = QtWidgets.QTableWidget(len(rows), len(header))
    table.setHorizontalHeaderLabels(header)
    for y, cells in enumerate(rows):
        for x, text in enumerate(cells):
            table.setItem(y, x, QtWidgets.QTableWidgetItem(text))
    table.resize(*size)
    return _of_widget(table)
