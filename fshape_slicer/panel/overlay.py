"""What a panel adds to the 3D views while it is open: the names of the sides, a caption, and the place of a click."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import vtk

from fshape_slicer.arrays import Array
from fshape_slicer.scene import camera, points, views, words
from fshape_slicer.scene.legend import HEIGHT
from fshape_slicer.scene.nodes import Node

MOST_TILT = np.cos(np.radians(35))  # of an edge against the side that it is named for
STILL = 3  # pixels that the mouse may move in a click
FONT_SIZE = 15
FIRST = 10.0  # a priority above Slicer's own observers, which keep the event to themselves
# By edge: the row of `camera.directions` and its sign, the text's place, and its horizontal and vertical justification.
_EDGES = {
    "left": (0, -1, (0.01, 0.5), 0, 1),
    "right": (0, 1, (0.99, 0.5), 2, 1),
    "top": (1, 1, (0.5, 0.88), 1, 0),
    "bottom": (1, -1, (0.5, 0.02), 1, 0),
}


class Overlay:
    """`clicked` gets the place in RAS at which a click, and no drag, hit a model."""

    def __init__(self, clicked: Callable[[Array], None]) -> None:
        self._clicked, self._sides = clicked, dict[str, str]()
        self._views: dict[str, _OnView] = {}

    def update(self, sides: Mapping[str, str], captions: Sequence[str]) -> None:
        """`sides` names directions in LPS, such as "x+". The views get the captions in their order."""
        present = {view.mrmlViewNode().GetID(): view for view in views.widgets() if view.cameraNode()}
        for key in [key for key, own in self._views.items() if key not in present or not own.is_on(present[key])]:
            self._views.pop(key).close()
        for index, (key, view) in enumerate(present.items()):
            if key not in self._views:
                self._views[key] = _OnView(view, self._clicked)
            self._views[key].name_sides(sides)
            self._views[key].write("caption", captions[index] if index < len(captions) else "")

    def names(self) -> dict[str, str]:
        """What is written in the first view, by its place."""
        first = next(iter(self._views.values()), None)
        return {edge: text.GetInput() for edge, text in first.texts.items() if text.GetInput()} if first else {}

    def close(self) -> None:
        while self._views:
            self._views.popitem()[1].close()


class _OnView:
    def __init__(self, view: Any, clicked: Callable[[Array], None]) -> None:
        self._view, self._clicked, self._pressed = view, clicked, (-STILL, -STILL)
        self._sides: Mapping[str, str] = {}
        self._camera: Node = view.cameraNode()
        self._renderer, self._interactor = view.renderWindow().GetRenderers().GetFirstRenderer(), view.interactor()
        self.texts = {edge: self._add_text(*placing[2:]) for edge, placing in _EDGES.items()}
        self._foot, above = vtk.vtkCoordinate(), self.texts["bottom"].GetPositionCoordinate()
        self._foot.SetCoordinateSystemToNormalizedViewport()
        self._foot.SetValue(above.GetValue())
        above.SetCoordinateSystemToViewport()  # the legend is as high in every view
        above.SetReferenceCoordinate(self._foot)
        above.SetValue(0, HEIGHT)
        self.texts["caption"] = self._add_text((0.5, 0.985), 1, 2)
        self.texts["caption"].GetTextProperty().BoldOn()
        events = vtk.vtkCommand
        self._observers = [
            (subject, subject.AddObserver(event, callback, FIRST))
            for subject, event, callback in (
                (self._camera, events.ModifiedEvent, lambda *_event: self.name_sides(self._sides)),
                (self._interactor, events.LeftButtonPressEvent, self._on_press),
                (self._interactor, events.LeftButtonReleaseEvent, self._on_release),
            )
        ]

    def is_on(self, view: Any) -> bool:
        return bool(view.cameraNode() is self._camera and view.interactor() is self._interactor)

    def name_sides(self, sides: Mapping[str, str]) -> None:
        self._sides, directions = sides, camera.directions(self._camera)
        for edge, (row, sign, *_placing) in _EDGES.items():
            axis, cosine = camera.nearest_axis(sign * directions[row])
            self.write(edge, words.side_name(sides.get(axis, "")) if cosine > MOST_TILT else "")

    def write(self, place: str, text: str) -> None:
        text = text.replace("$", "\\$").replace("|", "/")  # VTK would take these for a formula and a table
        if (self.texts[place].GetInput() or "") != text:
            self.texts[place].SetInput(text)
            self.texts[place].GetTextProperty().SetColor(*views.ink())
            self._view.scheduleRender()

    def close(self) -> None:
        for subject, tag in self._observers:
            subject.RemoveObserver(tag)
        for text in self.texts.values():
            self._renderer.RemoveViewProp(text)

    def _add_text(self, place: tuple[float, float], horizontal: int, vertical: int) -> Any:
        text = vtk.vtkTextActor()
        text.GetPositionCoordinate().SetCoordinateSystemToNormalizedViewport()
        text.GetPositionCoordinate().SetValue(*place)
        text.GetTextProperty().SetFontSize(FONT_SIZE)
        text.GetTextProperty().SetJustification(horizontal)
        text.GetTextProperty().SetVerticalJustification(vertical)
        text.PickableOff()
        self._renderer.AddViewProp(text)
        return text

    def _on_press(self, *_event: Any) -> None:
        self._pressed = (-STILL, -STILL) if points.is_placing() else self._interactor.GetEventPosition()

    def _on_release(self, *_event: Any) -> None:
        at, picker = self._interactor.GetEventPosition(), vtk.vtkCellPicker()
        picker.SetTolerance(0.002)
        if np.abs(np.subtract(at, self._pressed)).max() < STILL and picker.Pick(*at, 0, self._renderer):
            self._clicked(np.array(picker.GetPickPosition()))
