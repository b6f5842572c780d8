"""What both panels have: a form, one job at a time, further settings and the results."""

from collections.abc import Callable
from functools import partial
from typing import Any

import qt
import slicer
import vtk

from fshape import InputError
from fshape_slicer import fits
from fshape_slicer.application import tr as _
from fshape_slicer.panel.computer import ComputerBox
from fshape_slicer.panel.extract_box import ExtractBox
from fshape_slicer.panel.form import Form, load_part
from fshape_slicer.panel.job_box import Action, JobBox, Start
from fshape_slicer.panel.settings_box import SettingsBox
from fshape_slicer.panel.signal_box import SignalBox
from fshape_slicer.panel.viewer import Viewer
from fshape_slicer.run_folder import RunFolder
from fshape_slicer.scene import camera, nodes
from fshape_slicer.scene.display import ATLAS, Display
from fshape_slicer.scene.findings import SceneAnalysis
from fshape_slicer.scene.nodes import Node
from fshape_slicer.scene.results import SceneResult

_FIRST, _LAST = 100.0, -100.0  # priorities: to hear of an event before the selectors do, or after


class Panel:
    """A subclass adds its widgets to the form, brings them up to date in `update`, and plans its fit in `plan_fit`."""

    def __init__(self, ui_file: str, logic: Any, kind: str, command: str) -> None:
        self.logic, self._command = logic, command
        self.widget = slicer.util.loadUI(ui_file)
        self.ui = slicer.util.childWidgetVariables(self.widget)
        self.widget.setMRMLScene(slicer.mrmlScene)
        self.form = Form(logic.getParameterNode, self.refresh)
        self.boxes: list[JobBox] = []
        self.signal = SignalBox(self.ui, self.form)
        self.settings = SettingsBox(self.ui.settingsBox, self.form, with_atlas=kind == ATLAS)
        self.fit = self.add_box(self.ui.fitBox, Action(_("Run"), self.plan_fit, self.show_result, self.inputs))
        self.fit.add(Action(_("Resume"), self._plan_resume, self.show_result, self.inputs, is_optional=True))
        self.computer = ComputerBox(self.ui.computerBox, self.add_box, self.refresh)
        self.viewer = Viewer(self.ui.resultsBox, self.form, kind, self._load)
        self.exporting = self.add_box(self.viewer.ui.exportJob, Action(_("Save figure…"), self.viewer.plan_figure))
        for text, page in ((_("Review every match"), "review.html"), (_("Open viewer"), "viewer.html")):
            self.exporting.add(Action(text, self.viewer.plan_pages, partial(self.viewer.open_beside, page)))
        self.segmentations = ExtractBox(self.ui.extractBox, self.form, self.refresh)
        extraction = Action(_("Extract"), self.segmentations.plan, self.choose, self.segmentations.nodes)
        self.extracting = self.add_box(self.ui.extractJob, extraction)
        self.points = load_part("Carry", self.ui.carryBox)
        self.points.carried.setMRMLScene(slicer.mrmlScene)
        self.form.add(self.points, "carried")
        self.carrying = self.add_box(self.ui.carryJob, Action(_("Carry"), self._plan_carry, self._follow))
        self._later = qt.QTimer()
        self._later.setSingleShot(True)
        self._later.connect("timeout()", self._settle)
        self._observers: list[tuple[Node, int]] = []
        self._watched: list[tuple[Node, int]] = []
        scene = slicer.mrmlScene
        self._observe(scene, scene.StartBatchProcessEvent, self._freeze)
        self._observe(scene, scene.EndBatchProcessEvent, self._refresh_soon)
        for event in (scene.NodeAddedEvent, scene.NodeRemovedEvent):
            self._observe(scene, event, self._refresh_soon)
        self._observe(scene, scene.NodeAboutToBeRemovedEvent, lambda: self._set_losing_node(True), _FIRST)
        self._observe(scene, scene.NodeRemovedEvent, lambda: self._set_losing_node(False))
        self._observe(scene, scene.EndCloseEvent, self._clear_reports)
        self._observe(logic.getParameterNode(), vtk.vtkCommand.ModifiedEvent, self._on_parameters_modified)

    def inputs(self) -> list[Node]:
        """The nodes that the fit would read."""
        raise NotImplementedError

    def update(self) -> None:
        raise NotImplementedError

    def plan_fit(self) -> Start:
        """Raises an InputError that says why the fit cannot start."""
        raise NotImplementedError

    def choose(self, models: list[Node]) -> None:
        """Takes new models as the inputs."""
        raise NotImplementedError

    def add_box(self, container: Any, action: Action) -> JobBox:
        self.boxes.append(JobBox(container, action, self.refresh, self.form.in_words))
        return self.boxes[-1]

    def restore(self) -> None:
        self.form.restore()
        self.refresh()

    def refresh(self) -> None:
        if self.form.is_frozen:
            return
        self.viewer.update()
        self.segmentations.update()
        self.update()
        self.settings.show_used(self.viewer.display.settings if self.viewer.display else {})
        self.computer.update()
        is_busy = any(box.job for box in self.boxes)
        for box in self.boxes:
            box.update(is_busy)
        self.viewer.ui.loadButton.enabled = not is_busy
        self._watch_inputs()

    def close(self) -> None:
        self.form.is_frozen = True
        self._later.stop()
        self.segmentations.close()
        for box in self.boxes:
            box.cancel()
        for subject, tag in self._observers + self._watched:
            subject.RemoveObserver(tag)

    def _plan_resume(self) -> Start:
        if not (run := RunFolder.interrupted(self._command)):
            raise InputError(_("There is no interrupted run."))
        return lambda: fits.start_resume(run.path)

    def _plan_carry(self) -> Start:
        if not ((display := self.viewer.display) and (points := self.form["carried"])):
            raise InputError(_("Choose a result, and the points to carry."))
        return lambda: fits.start_carry(display, points)

    def _follow(self, lists: list[Node]) -> None:
        if (display := self.viewer.display) and display.shown:
            camera.follow(display.shown)

    def _load(self, folder: str) -> None:
        self.fit.run(
            Action("", lambda: lambda: fits.start_load(folder), self.show_result, self.inputs, needs_packages=False)
        )

    def show_result(self, result: SceneResult | SceneAnalysis) -> None:
        self.form["result"] = result.display.node
        camera.look_at([result.display.shown])

    def _observe(self, subject: Node, event: int, callback: Callable[[], None], priority: float = _LAST) -> None:
        self._observers.append((subject, subject.AddObserver(event, lambda *_event: callback(), priority)))

    def _watch_inputs(self) -> None:
        """An input may gain an array or a segment, and a folder a model, while the panel is open."""
        for subject, tag in self._watched:
            subject.RemoveObserver(tag)
        tree = nodes.hierarchy()
        events = [(tree, tree.SubjectHierarchyItemReparentedEvent)]
        for node in (*self.inputs(), *self.segmentations.nodes()):
            events += [(node, event) for event in (slicer.vtkMRMLModelNode.MeshModifiedEvent, *_SEGMENT_EVENTS)]
        self._watched = [
            (node, node.AddObserver(event, lambda *_event: self._refresh_soon())) for node, event in events
        ]
        going = tree.SubjectHierarchyItemAboutToBeRemovedEvent
        self._watched.append((tree, tree.AddObserver(going, lambda *_event: self._on_losing_item(), _FIRST)))

    def _set_losing_node(self, is_losing: bool) -> None:
        self.form.is_losing_node = is_losing

    def _on_losing_item(self) -> None:
        self.form.is_losing_folder = True
        self._refresh_soon()

    def _clear_reports(self) -> None:
        for box in self.boxes:
            box.clear()

    def _refresh_soon(self) -> None:
        self._later.start(0)

    def _on_parameters_modified(self) -> None:
        if not self.form.is_frozen:
            self.form.restore()
            self._refresh_soon()

    def _freeze(self) -> None:
        self.form.is_frozen = True

    def _settle(self) -> None:
        """Not before the event loop's next turn: a reopened scene gets its folders only after its last event."""
        self.form.is_frozen = bool(slicer.mrmlScene.IsBatchProcessing())
        self.form.is_losing_folder = False
        if not self.form.is_frozen:
            Display.remove_emptied()
        self.restore()


_SEGMENT_EVENTS = (
    slicer.vtkSegmentation.SegmentAdded,
    slicer.vtkSegmentation.SegmentRemoved,
    slicer.vtkSegmentation.SegmentModified,
)
