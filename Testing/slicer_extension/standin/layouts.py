"""The layout manager, on Slicer's own layout logic. Each 3D view has Slicer's own displayable managers."""

import numpy as np
import slicer
import vtk
from PySide6 import QtCore, QtWidgets

from Testing.slicer_extension.standin.headless import View
from Testing.slicer_extension.standin.widgets import StandIn

WIDTH, HEIGHT = 1000, 760  # pixels, of all views together


class qMRMLThreeDView(QtWidgets.QWidget, StandIn):
    def __init__(self, node):
        super().__init__()
        self.prepare()
        self.view = View(WIDTH, HEIGHT, node)

    def mrmlViewNode(self):
        return self.view.node

    def cameraNode(self):
        cameras = slicer.util.getNodesByClass("vtkMRMLCameraNode")
        return next((node for node in cameras if node.GetLayoutName() == self.view.node.GetLayoutName()), None)

    def interactor(self):
        return self.view.interactor

    def renderWindow(self):
        return self.view.window

    def scheduleRender(self):
        pass

    def pixels_of(self, places):
        """Where those places in RAS are drawn, from the lower left corner."""
        point, found = vtk.vtkCoordinate(), []
        point.SetCoordinateSystemToWorld()
        for place in np.reshape(places, (-1, 3)):
            point.SetValue(*place)
            found.append(point.GetComputedDisplayValue(self.view.renderer))
        return np.array(found)

    def click_on(self, place, dragged=0):
        self.view.renderer.ResetCameraClippingRange()
        x, y = map(int, self.pixels_of(place)[0])
        for event, shift in (("LeftButtonPressEvent", dragged), ("LeftButtonReleaseEvent", 0)):
            self.view.interactor.SetEventPosition(x + shift, y)
            self.view.interactor.InvokeEvent(event)


class qMRMLThreeDWidget(QtWidgets.QWidget, StandIn):
    def __init__(self, node):
        super().__init__()
        self.prepare()
        self._view = qMRMLThreeDView(node)

    def threeDView(self):
        return self._view


class qSlicerLayoutManager(StandIn):
    """It starts, as Slicer does, with a 3D view and three slices."""

    def __init__(self):
        self.prepare()
        self._widgets, self._logic = {}, slicer.vtkMRMLLayoutLogic()
        self._logic.SetMRMLScene(slicer.mrmlScene)
        self.node = self._logic.GetLayoutNode()
        self.node.SetViewArrangement(self.node.SlicerLayoutConventionalView)
        self._observer = self.node.AddObserver(vtk.vtkCommand.ModifiedEvent, self._arrange, -1)
        self._arrange()

    def read(self, name):
        return {"layout": self.node.GetViewArrangement(), "threeDViewCount": len(self._widgets)}[name]

    def setLayout(self, layout):
        assert self.node.IsLayoutDescription(layout)
        self.node.SetViewArrangement(layout)

    def threeDWidget(self, index):
        return list(self._widgets.values())[index]

    def shown(self):
        """The nodes of the views that are on the screen."""
        return list(self._logic.GetViewNodes())

    def three_d(self, node=None):
        """The 3D view of that node, or the first."""
        return (self._widgets[node] if node else self.threeDWidget(0)).threeDView()

    def size_of(self, node):
        """Slices lie in a row below the other views."""
        slices = [view for view in self.shown() if view.IsA("vtkMRMLSliceNode")]
        row = slices if node in slices else [view for view in self.shown() if view not in slices]
        return WIDTH // len(row), HEIGHT // 2 if slices else HEIGHT

    def close(self):
        self.node.RemoveObserver(self._observer)
        for widget in self._widgets.values():
            widget.threeDView().view.release()
            widget.close()
        self._logic.SetMRMLScene(None)
        for kind in ("vtkMRMLAbstractViewNode", "vtkMRMLCameraNode", "vtkMRMLLayoutNode"):
            for node in slicer.util.getNodesByClass(kind):
                slicer.mrmlScene.RemoveNode(node)

    def _arrange(self, *_event):
        shown = [node for node in self.shown() if node.IsA("vtkMRMLViewNode")]
        for node in shown:
            if node not in self._widgets:
                self._widgets[node] = qMRMLThreeDWidget(node)
            self.three_d(node).resize(*self.size_of(node))
            self.three_d(node).view.window.SetSize(*self.size_of(node))
        for node, widget in self._widgets.items():
            widget.setAttribute(QtCore.Qt.WA_DontShowOnScreen)
            widget.setVisible(node in shown)
