"""What both panels have: forms that follow the scene, one job at a time, and a result in the view."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import qt
import slicer
import vtk

from fshape import InputError
from fshape_slicer.arrays import Array
from fshape_slicer.panel import widgets
from fshape_slicer.panel.computer import ComputerBox
from fshape_slicer.panel.drops import Drops
from fshape_slicer.panel.form import Form, SceneState, in_words
from fshape_slicer.panel.job_box import Action, JobBox
from fshape_slicer.panel.overlay import Overlay
from fshape_slicer.panel.precompiler import Precompiler
from fshape_slicer.panel.viewer import Viewer
from fshape_slicer.panel.widgets import Page, Widget
from fshape_slicer.scene import camera, nodes, views
from fshape_slicer.scene.display import Display, label_of, result_nodes
from fshape_slicer.scene.nodes import Node

_FIRST, _LAST = 100.0, -100.0  # priorities: to hear of an event before the selectors do, or after
LAYOUT_DELAY = 50  # milliseconds, until rearranged views have their sizes
_INPUT_EVENTS = (
    slicer.vtkMRMLModelNode.MeshModifiedEvent,
    slicer.vtkSegmentation.SegmentAdded,
    slicer.vtkSegmentation.SegmentRemoved,
    slicer.vtkSegmentation.SegmentModified,
)


class Panel:
    """A subclass fills `page`, brings it up to date in `update`, and takes dropped files in `take`."""

    def __init__(self, logic: Any) -> None:
        self.logic, self.state, self.page = logic, SceneState(), Page()
        self.problem = widgets.note(is_bold=True)  # why the last click or key could not be served
        self.widget = widgets.column(self.page.widget)
        self.widget.layout().addStretch(1)
        self.widget.layout().setContentsMargins(*[widgets.SPACING] * 4)
        self.forms: list[Form] = []
        self.form = self.add_form()
        self.boxes: list[JobBox] = []
        self.viewer = Viewer(lambda: self.display, self.attempt)
        self.computer_slot = widgets.column()
        self.computer = ComputerBox(self.computer_slot, self.add_box, self.refresh)
        self.overlay, self._is_open = Overlay(lambda place: self.attempt(lambda: self.on_click(place))), False
        self._precompiler = Precompiler()
        self._drops = Drops(self.widget, lambda paths: self.attempt(lambda: self.take(paths)))
        self._later, self._refitting = self.timer(self._settle), self.timer(self._refit)
        self._observers: list[tuple[Node, int]] = []
        self._watched: list[tuple[Node, int]] = []
        scene = slicer.mrmlScene
        self._observe(scene, scene.StartBatchProcessEvent, self._freeze)
        for event in (scene.EndBatchProcessEvent, scene.NodeAddedEvent, scene.NodeRemovedEvent):
            self._observe(scene, event, self.refresh_soon)
        self._observe(scene, scene.NodeAboutToBeRemovedEvent, lambda: self.state.losing.add("node"), _FIRST)
        self._observe(scene, scene.NodeRemovedEvent, lambda: self.state.losing.discard("node"))
        self._observe(scene, scene.EndCloseEvent, self.on_scene_closed)
        self._observe(logic.getParameterNode(), vtk.vtkCommand.ModifiedEvent, self._on_parameters_modified)

    def inputs(self) -> list[Node]:
        """The nodes that are chosen, which may gain an array or a segment while the panel is open."""
        raise NotImplementedError

    def update(self) -> None:
        raise NotImplementedError

    def take(self, paths: list[Path]) -> None:
        raise NotImplementedError

    def is_on_the_page(self, box: JobBox) -> bool:
        """Those of other steps wait for their turn."""
        return True

    def on_click(self, place: Array) -> None:
        """On a model in a 3D view."""

    def sides(self) -> dict[str, str]:
        display = self.display
        return display.sides if display and display.is_visible else {}

    def captions(self) -> list[str]:
        display = self.display
        return [label_of(display.subject)] if display and display.is_visible and display.place else []

    def in_view(self) -> list[Node]:
        shown = self.display.shown if self.display and self.display.is_visible else None
        return list(filter(None, [shown, shown and shown.GetNodeReference("beside")]))

    @property
    def display(self) -> Display | None:
        """The result that the panel is about."""
        node = self.logic.getParameterNode().GetNodeReference("result")
        return Display(node) if node else None

    @display.setter
    def display(self, display: Display | None) -> None:
        with self.state.frozen():
            self.logic.getParameterNode().SetNodeReferenceID("result", display.node.GetID() if display else None)

    @property
    def is_busy(self) -> bool:
        return any(box.job for box in self.boxes)

    def kept(self, name: str, default: Any = None) -> Any:
        """A value that is saved with the scene, and has no field."""
        text = self.logic.getParameterNode().GetParameter(name)
        return json.loads(text) if text else default

    def keep(self, name: str, value: Any) -> None:
        with self.state.frozen():
            self.logic.getParameterNode().SetParameter(name, json.dumps(value))

    def add_form(self, prefix: str = "") -> Form:
        self.forms.append(Form(self.logic.getParameterNode, self.state, self.refresh, prefix))
        return self.forms[-1]

    def add_box(self, container: Widget, action: Action, has_main: bool = False) -> JobBox:
        self.boxes.append(JobBox(container, action, self.refresh, self.in_words, has_main))
        return self.boxes[-1]

    def timer(self, callback: Callable[[], None]) -> Any:
        timer = qt.QTimer()
        timer.setSingleShot(True)
        timer.connect("timeout()", callback)
        return timer

    def in_words(self, message: str) -> str:
        return in_words(message, {flag: label for form in self.forms for flag, label in form.flags().items()})

    def attempt(self, action: Callable[[], None]) -> None:
        """What cannot be done is said in the panel, until the next attempt."""
        before = views.arrangement()
        try:
            widgets.say(self.problem, "")
            action()
        except (InputError, OSError) as error:
            widgets.say(self.problem, str(error))
        if views.arrangement() != before:
            self.fit_view_soon()
        self.refresh()

    def enter(self) -> None:
        self._is_open = True
        self.restore()

    def leave(self) -> None:
        self._is_open = False
        self.overlay.close()

    def restore(self) -> None:
        for form in self.forms:
            form.restore()
        self.refresh()

    def refresh(self) -> None:
        if self.state.is_frozen:
            return
        self.problem.visible = bool(self.problem.text)
        results = [node.GetID() for node in result_nodes()]
        for form in self.forms:
            form.leave_out(results, but=("carried", "points", "labels_from"))
        self.update()
        self.viewer.update()
        self.computer.update()
        for box in self.boxes:
            if self.is_on_the_page(box):
                box.update(self.is_busy)
        if self._is_open:
            self.overlay.update(self.sides(), self.captions())
            if not self.is_busy:
                self._precompiler.start()
        self._watch_inputs()

    def refresh_soon(self) -> None:
        self._later.start(0)

    def fit_view_soon(self) -> None:
        """After the views were rearranged."""
        self._refitting.start(LAYOUT_DELAY)

    def on_scene_closed(self) -> None:
        widgets.say(self.problem, "")
        for box in self.boxes:
            box.clear()

    def close(self) -> None:
        self.leave()
        self.state.is_frozen = True
        self._later.stop()
        self._refitting.stop()
        self._precompiler.stop()
        for box in self.boxes:
            box.cancel()
        for subject, tag in self._observers + self._watched:
            subject.RemoveObserver(tag)

    def _refit(self) -> None:
        camera.refit(self.in_view())
        self.refresh()

    def _observe(self, subject: Node, event: int, callback: Callable[[], None], priority: float = _LAST) -> None:
        self._observers.append((subject, subject.AddObserver(event, lambda *_event: callback(), priority)))

    def _watch_inputs(self) -> None:
        for subject, tag in self._watched:
            subject.RemoveObserver(tag)
        tree = nodes.hierarchy()
        events = [(tree, tree.SubjectHierarchyItemReparentedEvent)]
        events += [(node, event) for node in self.inputs() for event in _INPUT_EVENTS]
        self._watched = [(node, node.AddObserver(event, lambda *_event: self.refresh_soon())) for node, event in events]
        going = tree.SubjectHierarchyItemAboutToBeRemovedEvent
        self._watched.append((tree, tree.AddObserver(going, lambda *_event: self._on_losing_item(), _FIRST)))

    def _on_losing_item(self) -> None:
        self.state.losing.add("folder")
        self.refresh_soon()

    def _on_parameters_modified(self) -> None:
        if not self.state.is_frozen:
            self.refresh_soon()

    def _freeze(self) -> None:
        self.state.is_frozen = True

    def _settle(self) -> None:
        """Not before the event loop's next turn: a reopened scene gets its folders only after its last event."""
        self.state.is_frozen = bool(slicer.mrmlScene.IsBatchProcessing())
        self.state.losing.discard("folder")
        if not self.state.is_frozen:
            Display.remove_emptied()
            self.restore()
