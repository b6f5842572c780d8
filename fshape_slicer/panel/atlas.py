"""The panel of Fshape Atlas: a study in five steps, of which one is shown at a time."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import fshape
from fshape import Atlas, FshapeError, InputError
from fshape.cli.frontend import SEAL
from fshape_slicer import fits
from fshape_slicer.application import tr as _
from fshape_slicer.arrays import Array
from fshape_slicer.job import Job
from fshape_slicer.panel import widgets
from fshape_slicer.panel.base import Panel
from fshape_slicer.panel.clerk import Clerk
from fshape_slicer.panel.job_box import Action, JobBox, Start
from fshape_slicer.panel.steps.analyse import AnalyseStep
from fshape_slicer.panel.steps.export import ExportStep
from fshape_slicer.panel.steps.match import MatchStep
from fshape_slicer.panel.steps.review import ReviewStep
from fshape_slicer.panel.steps.scans import ScansStep
from fshape_slicer.panel.steps.step import MATCH, SCANS, Step
from fshape_slicer.panel.study_form import StudyForm
from fshape_slicer.run_folder import RunFolder, new_folder_name
from fshape_slicer.scene import camera, colours, nodes, probe, studies, views
from fshape_slicer.scene.display import ATLAS, Display
from fshape_slicer.scene.nodes import Node
from fshape_slicer.study import STUDY_FILE, OpenStudy, study_at
from fshape_slicer.worker.process import Step as Task

TAB_HEIGHT = 44  # pixels
_OF_READING = ("signal", "no_signal", "missing", "temporal", "superior", "side")  # keys that change a scan's picture


class AtlasPanel(Panel):
    """It is about a `study`, about a result that no study file made, or about nothing yet."""

    def __init__(self, logic: Any) -> None:
        super().__init__(logic)
        self.study: OpenStudy | None = None
        self.keys = StudyForm(lambda: self.study, self.state, self._on_edit)
        self.forms.append(self.keys)
        self.clerk = Clerk(lambda: None if self.is_busy else self.study, self._follow_results, self._after_looking)
        self._loaded: tuple[Node, Atlas] | None = None
        self._is_replaced = False  # whether the last job brought another atlas
        bar = self.page.add(widgets.row())
        self.page.add(self.problem)
        self.scans, self.match = ScansStep(self), MatchStep(self)
        self.review, self.analyse, self.export = ReviewStep(self), AnalyseStep(self), ExportStep(self)
        self.steps: list[Step] = [self.scans, self.match, self.review, self.analyse, self.export]
        self.tabs = [widgets.button("", partial(self._on_tab, index)) for index in range(len(self.steps))]
        for tab in self.tabs:
            tab.checkable = True
            tab.setFixedHeight(TAB_HEIGHT)
            bar.layout().addWidget(widgets.narrow(tab), 1)
        self._placed: dict[str, Any] = {}

    @property
    def step(self) -> Step:
        return self.steps[self.kept("step", MATCH if self.display else SCANS)]

    @property
    def result(self) -> Display | None:
        """The atlas, if there is one in the scene."""
        display = self.display
        return display if display and display.kind == ATLAS and display.template else None

    def atlas(self) -> Atlas:
        """The core's object for `result`."""
        if not (display := self.result):
            raise InputError(_("Match the scans first."))
        if not (self._loaded and self._loaded[0] is display.node):
            found = fshape.load(display.path)
            if not isinstance(found, Atlas) or not studies.is_shown_by(display, found):
                raise InputError(_("{path} has changed since it was loaded. Open it again.").format(path=display.path))
            self._loaded = display.node, found
        return self._loaded[1]

    def inputs(self) -> list[Node]:
        return [] if self.study else self.scans.opening.from_scene.nodes()

    def update(self) -> None:
        self._follow_scene()
        for number, (step, tab) in enumerate(zip(self.steps, self.tabs, strict=True), 1):
            tab.text, tab.checked = f"{number} {step.title}\n{step.status()}", step is self.step
            tab.enabled, step.page.widget.visible = step is self.step or not self.is_busy, step is self.step
            widgets.set_bold(tab, step is self.step)
        self._place("viewer", self.viewer.widget, self.step.viewer_slot or self.match.viewer_slot)
        self._place("computer", self.computer_slot, (self.match if self.study else self.scans.opening).computer_slot)
        self.step.update()

    def enter(self) -> None:
        super().enter()
        self.clerk.look_soon()

    def leave(self) -> None:
        super().leave()
        self.step.stop_placing()

    def go(self, index: int) -> None:
        """To that step, and shows what belongs to it."""
        self.step.leave()
        self._is_replaced = False
        self.keep("step", index)
        self.update()
        self.step.enter()
        self.fit_view_soon()

    def take(self, paths: list[Path]) -> None:
        """Opens a study or a result; adds to the open study, in its first step; or starts a study."""
        if self.is_busy:
            raise InputError(_("Another job is running."))
        first = paths[0].parent if paths[0].name == SEAL else paths[0]
        start: Callable[[], Job[Any]]
        if len(paths) == 1 and (path := study_at(first)):
            start = partial(self.start_opening, path)
        elif len(paths) == 1 and ((first / SEAL).is_file() or RunFolder(first).can_resume):
            start = partial(fits.start_load if (first / SEAL).is_file() else fits.start_resume, first)
        elif self.study:
            self.study.wanted = "*"
            start = partial(self.start, [("add", self.study.path, paths)])
        else:
            path = new_folder_name("study") / STUDY_FILE
            start = partial(self.start_opening, path, [("start", path, paths)])
        self.open_by(lambda: start)

    def open_by(self, plan: Callable[[], Start]) -> None:
        self.step.leave()
        self.keep("step", SCANS)
        self.scans.opener.run(Action("", plan, self._on_opened, is_silent=True))

    def start_opening(self, path: Path, first: Sequence[Task] = ()) -> Job[Any]:
        """The study in that file, which the `first` tasks may write. If that fails, the panel stays as it is."""
        self.clerk.stop()
        study = OpenStudy(path.absolute())
        study.wanted = "" if (study.atlas_folder / SEAL).is_file() else "*"

        def adopt(worker: Any) -> None:
            self.close_study()
            self.study = study
            self.keep("studyFile", str(study.path))
            self._follow_results()

        return study.start(first, load=adopt)

    def start(self, tasks: Sequence[Task], read: Callable[[Any], Any] = lambda worker: None) -> Job[Any]:
        """Saves the study's edits, does the tasks, and loads what they changed. `read` gives the outcome."""
        assert self.study
        self.clerk.stop()

        def load(worker: Any) -> Any:
            self._follow_results()
            return read(worker)

        return self.study.start(then=tasks, load=load)

    def start_run(self, until: str | None) -> Job[Any]:
        assert self.study
        return self.start([self.study.run_step(until, self.form["scheduler"].strip())])

    def close_study(self) -> None:
        """Its files stay, and so do its results in the scene."""
        self.clerk.stop()
        study, self.study, self._loaded = self.study, None, None
        if self.display:
            self.step.leave()
            self.display.hide()
        self.display = None
        self.keep("studyFile", "")
        self.keep("step", SCANS)
        self.keys.forget()
        self.keys.restore()
        studies.remove_glance()
        for box in self.boxes:
            box.clear()
        if study:
            study.save_now()

    def choose_result(self, display: Display) -> None:
        """One that is in the scene, with its study if it has one."""
        if (path := nodes.noted(display.node, "study")) and Path(path).is_file():
            return self.open_by(lambda: partial(self.start_opening, Path(path)))
        self.close_study()
        self.display = display
        if self.result:
            return self.go(MATCH)
        self.show(display.shown or display.views[0])
        raise InputError(_("This is a registration of one pair. Fshape Registration has the controls for it."))

    def show(self, model: Node) -> None:
        """One view of the result, alone, from its best side."""
        assert self.display
        studies.remove_glance()
        probe.remove_plot(self.display)
        views.arrange(views.ALONE)
        views.link(False)
        self.display.show(model)
        camera.face(model, self.display.sides)
        self.fit_view_soon()

    def why_not_current(self) -> str:
        """Why the match cannot be built on. Empty if it can."""
        if not self.result:
            return str(_("Match the scans first."))
        if self.study and (faults := self.study.faults):
            return faults[0]
        if self.study and not self.study.is_known:
            return str(_("Looking at the study…"))
        is_stale = self.study and self.study.stale("surfaces", "atlas")
        return str(_("The match is out of date. Run it again, in step 2.")) if is_stale else ""

    def is_on_the_page(self, box: JobBox) -> bool:
        return bool(self.step.page.widget.isAncestorOf(box.widget))

    def on_click(self, place: Array) -> None:
        if self.step is self.analyse and not self.is_busy:
            self.analyse.plot(place)

    def sides(self) -> dict[str, str]:
        glance = studies.glance_model()
        is_shown = glance and colours.is_visible(glance)
        return dict(nodes.noted(nodes.keeper(glance), "sides")) if is_shown else super().sides()

    def captions(self) -> list[str]:
        glance = studies.glance_model()
        if glance and colours.is_visible(glance):
            return [nodes.noted(glance, "glance")]
        return self.review.captions() or super().captions()

    def in_view(self) -> list[Node]:
        glance = studies.glance_model()
        return [glance] if glance and colours.is_visible(glance) else super().in_view()

    def on_scene_closed(self) -> None:
        super().on_scene_closed()
        self._follow_scene()

    def close(self) -> None:
        super().close()
        self.clerk.stop()
        self.analyse.questions.close()
        if self.study:
            self.study.save_now()

    def _on_tab(self, index: int) -> None:
        self.attempt(partial(self.go, index))

    def _on_edit(self) -> None:
        if (
            self.study
            and self.step is self.scans
            and any(key[0] == "surface" or key[-1] in _OF_READING for key, _value in self.study.unsaved)
        ):
            self.study.wanted = self.scans.current or "*"
        self.refresh()

    def _follow_scene(self) -> None:
        """A scene that was opened or closed names another study. The view stays as it was saved."""
        path = self.kept("studyFile", "")
        if path != (str(self.study.path) if self.study else ""):
            self.clerk.stop()
            if self.study:
                self.study.save_now()
            self.study = OpenStudy(Path(path)) if path and Path(path).is_file() else None
            self.keys.forget()
        if self.study and (self.study.unsaved or self.study.wanted or self.study.needs_a_look):
            self.clerk.look_soon(is_repeat=True)

    def _follow_results(self) -> None:
        assert self.study
        study, before = self.study, self.display and self.display.node
        display = studies.follow_results(study.atlas_folder, study.path, list(study.get("analyses", default={})))
        self.display, self._is_replaced = display, bool(display and display.node is not before)
        if display and study.overview.get("stale") is not None and not study.stale("surfaces", "atlas"):
            nodes.note(display.node, "marks", {name: row["mark"] for name, row in study.scans.items()})
        self.keys.restore()

    def _after_looking(self) -> None:
        try:
            if self._is_replaced and self.step is not self.scans:
                self.step.enter()
            elif self._is_replaced and self.display:
                self.display.hide()
            self._is_replaced = False
            self.scans.show_picture()
        except FshapeError as error:
            widgets.say(self.problem, str(error))
        self.refresh()

    def _on_opened(self, outcome: Any) -> None:
        if outcome is not None:
            self.attempt(partial(self.choose_result, outcome.display))
        elif self.study and self.study.picture:
            self._after_looking()
        elif self.result:
            self.attempt(partial(self.go, MATCH))

    def _place(self, name: str, widget: Any, slot: Any) -> None:
        """There is one of each, which moves to the step that is shown."""
        if self._placed.get(name) is not slot:
            self._placed[name] = slot
            slot.layout().addWidget(widget)
            widget.visible = True
