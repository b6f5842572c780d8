"""Step 4: the finding in a sentence, its map, and the next question."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import qt

from fshape import InputError
from fshape.cli.frontend import STRUCTURE
from fshape_slicer import sections
from fshape_slicer.application import tr as _
from fshape_slicer.arrays import Array
from fshape_slicer.job import Job
from fshape_slicer.panel import widgets
from fshape_slicer.panel.job_box import Action, Start
from fshape_slicer.panel.steps.questions import Questions
from fshape_slicer.panel.steps.step import EXPORT, Step, done, out_of_date, to_do
from fshape_slicer.panel.widgets import Messages
from fshape_slicer.scene import camera, colours, motion, nodes, points, probe, words
from fshape_slicer.scene.display import Display, finding_of, label_of
from fshape_slicer.scene.meshes import point_arrays
from fshape_slicer.scene.nodes import Node

if TYPE_CHECKING:
    from fshape_slicer.panel.atlas import AtlasPanel

_PLOTTED = ("stats", "regions")


class AnalyseStep(Step):
    def __init__(self, panel: "AtlasPanel") -> None:
        super().__init__(panel, _("Analyse"))
        self._asked = ""  # the section that the running job has added
        self._is_drawing = False
        self._found = page = self.page.section()
        self.chosen = widgets.combo()
        self.chosen.connect(
            "activated(int)", lambda: panel.attempt(lambda: self._show(int(widgets.chosen(self.chosen))))
        )
        help_text = _("Takes it out of the study and the report. The study's log keeps that it was asked.")
        self.remove = widgets.button(_("Remove"), lambda: panel.attempt(self._remove), help_text)
        page.add(top := widgets.row(self.chosen, self.remove))
        top.layout().setStretch(0, 1)
        self.headline, self.details = page.add(widgets.note(is_bold=True)), Messages(4)
        page.add(self.details.widget)
        self.viewer_slot, self.hint = page.slot(), page.add(widgets.note())
        page.add(rule := qt.QFrame())
        rule.frameShape, rule.frameShadow = qt.QFrame.HLine, qt.QFrame.Sunken
        self._asking = self.page.section()
        self._invitation = self._asking.add(widgets.note(is_bold=True))
        self.questions = Questions(panel, self._asking)
        self.drawn_name = widgets.line(_("its name"))
        self.draw = widgets.button("", lambda: panel.attempt(self._draw))
        self.clear = widgets.button(_("Clear"), lambda: panel.attempt(self._clear_drawings))
        self._drawing = widgets.row(self.drawn_name, self.draw, self.clear)
        self._drawing.layout().setStretch(0, 1)
        self._how = widgets.note(_("Click on the template for each point. A right click ends it."))
        for part in (self._drawing, self._how):
            self.questions.drawing.layout().addWidget(part)
        ask = Action(_("Analyse"), self._plan, self._on_answer, is_silent=True, failed=self._withdraw)
        self.box = panel.add_box(self.page.slot(), ask, has_main=True)
        update = Action(_("Update all"), self._plan_update, self._on_answer, when=self._stale, is_silent=True)
        self.box.add(update)
        self.box.add(
            self.at_once(_("Next: Export"), partial(panel.go, EXPORT), lambda: self.finding and not self._stale())
        )

    @property
    def finding(self) -> dict[str, Any] | None:
        """The one that was chosen last, or else the first."""
        found = self.panel.result.findings if self.panel.result else []
        return next((item for item in found if item["number"] == self.panel.kept("finding")), next(iter(found), None))

    def status(self) -> str:
        study = self.panel.study
        if not (self.panel.result and (self.finding or (study and study.get("analyses")))):
            return to_do()
        if study and not study.is_known and not study.faults:
            return "…"
        is_stale = self._stale() or self.panel.why_not_current()
        return to_do() if not self.finding else out_of_date() if is_stale else done()

    def enter(self) -> None:
        if finding := self.finding:
            self._show(finding["number"])
        elif display := self.panel.result:
            self.panel.show(display.template)

    def stop_placing(self) -> None:
        if self._is_drawing:
            self._is_drawing = False
            points.place_into(None)

    def update(self) -> None:
        display, finding, study = self.panel.result, self.finding, self.panel.study
        self._asking.widget.visible = bool(display)
        self._found.widget.visible = bool(
            finding or (display and display.views[1:])
        )  # as in an earlier release's scene
        self._invitation.text = _("Ask another question") if finding else _("Ask a question of the matched scans")
        self._asking.widget.enabled = self._found.widget.enabled = not self.panel.is_busy
        self.panel.viewer.finding = finding["number"] if finding else None
        if not display:
            return
        titles = {str(item["number"]): f"{item['number']}. {item['title']}" for item in display.findings}
        widgets.fill(self.chosen, titles, str(finding["number"]) if finding else "")
        self.chosen.visible, self.remove.visible = bool(titles), bool(finding and study)
        text = finding["headline"] if finding else ""
        if (
            finding
            and study
            and (study.faults or not study.is_known or f"analysis {finding['folder']}" in self._stale())
        ):
            is_stale = study.is_known or study.faults
            text = (_("Out of date: {finding}") if is_stale else _("Perhaps out of date: {finding}")).format(
                finding=text
            )
        widgets.say(self.headline, text)
        warned = [_("Warning: {text}").format(text=line) for line in (finding or {}).get("warnings", ())]
        details = [*warned, *(finding or {}).get("details", ())]
        self.details.say([self.panel.in_words(words.without_array_names(line)) for line in details])
        self.questions.update(display)
        kind = self.questions.wants_drawing
        self._drawing.visible, self.drawn_name.visible = bool(kind), kind == points.OUTLINE
        self.draw.text = _("Draw a region") if kind == points.OUTLINE else _("Place points")
        self.clear.enabled = self._how.visible = bool(_drawings(kind))
        can_plot = finding and finding["kind"] in _PLOTTED
        widgets.say(self.hint, _("Click on the map to plot the scans' values there.") if can_plot else "")

    def plot(self, place: Array) -> None:
        display, finding = self.panel.result, self.finding
        if display and display.is_visible and not display.place and not motion.browser_of(display.shown):
            is_of_test = finding and finding["kind"] in _PLOTTED and finding_of(display.shown) == finding["number"]
            if is_of_test or display.shown is display.template:
                probe.plot_place(display, self.panel.atlas(), finding if finding and is_of_test else {}, place)

    def _stale(self) -> dict[str, str]:
        return self.panel.study.stale("analysis") if self.panel.study else {}

    def _show(self, number: int) -> None:
        display = self.display
        self.panel.keep("finding", number)
        own = [model for model in display.views if finding_of(model) == number]
        model = next((model for model in own if motion.browser_of(model)), next(iter(own), display.template))
        _choose_part(display, model)
        self.panel.show(model)
        lists = {nodes.noted(node, "scan"): node for node in display.nodes_of(number) if nodes.noted(node, "scan")}
        for subject in display.subjects:
            if label_of(subject) in lists:
                display.set_points(subject, lists[label_of(subject)])
        if lists and not own:
            display.show_subject(display.subject)
            display.colour_by("measured")
            camera.look_at([display.shown])

    def _plan_update(self) -> Start:
        if reason := self.panel.why_not_current():
            raise InputError(reason)
        return partial(self.panel.start_run, "analyses")

    def _plan(self) -> Start:
        self._plan_update()
        self.panel.atlas()
        return partial(self._start, self.questions.section())

    def _start(self, section: dict[str, Any]) -> Job[Any]:
        display = self.display
        self.stop_placing()
        if not (study := self.panel.study):
            return sections.start_on_result(display, section)
        name, is_new = sections.add_to_study(study, section)
        self._asked = name * is_new
        return self.panel.start([study.run_step("analyses")], lambda worker: name)

    def _withdraw(self) -> None:
        """A question that was refused or cancelled would stand in the way of every later run."""
        if self._asked and self.panel.study:
            self.panel.study.set(("analyses", self._asked), None)
        self._asked = ""

    def _on_answer(self, folder: str | None) -> None:
        self._asked, display = "", self.panel.result
        for node in _drawings(self.questions.wants_drawing) if folder else ():
            node.SetLocked(True)
        if found := [item for item in (display.findings if display else ()) if item["folder"] == folder]:
            self.panel.keep("finding", found[-1]["number"])
        self.panel.attempt(self.enter)

    def _remove(self) -> None:
        finding = self.finding
        assert finding
        self.study.set(("analyses", finding["folder"]), None)
        self.box.run(
            Action(
                "",
                lambda: partial(self.panel.start, [("tidy", self.study.path)]),
                self._on_answer,
                is_silent=True,
            )
        )

    def _draw(self) -> None:
        display = self.display
        kind = self.questions.wants_drawing
        if display.shown is not display.template or not display.is_visible:
            self.panel.show(display.template)
        name = self.drawn_name.text.strip() or _("Region") if kind == points.OUTLINE else _("Points")
        node, self.drawn_name.text = points.new_markup(kind, name), ""
        nodes.note(node, "drawn", True)
        if kind == points.POINT_LIST:
            node.SetControlPointLabelFormat("P%d")
            self.questions.form["points"] = node
        self._is_drawing = True
        points.place_into(node)

    def _clear_drawings(self) -> None:
        self.stop_placing()
        for node in _drawings(self.questions.wants_drawing):
            nodes.remove(node)


def _drawings(kind: str) -> list[Node]:
    return (
        [node for node in nodes.of_class(kind) if nodes.noted(node, "drawn") and node.GetDisplayVisibility()]
        if kind
        else []
    )


def _choose_part(display: Display, model: Node) -> None:
    """Of several structures, the one that has most of the map."""
    arrays = point_arrays(model.GetPolyData())
    if len(display.parts) > 1 and STRUCTURE in arrays and (name := colours.coloured_by(model)) in arrays:
        amounts = np.bincount(arrays[STRUCTURE].astype(int), np.abs(np.nan_to_num(arrays[name])))
        nodes.note(display.node, "part", display.parts[int(amounts.argmax())])
