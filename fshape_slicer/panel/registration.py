"""The panel of Fshape Registration: one page, for one pair."""

from functools import partial
from pathlib import Path
from typing import Any

import qt
import slicer

from fshape import InputError
from fshape_slicer import analyses, fits
from fshape_slicer.application import tr as _
from fshape_slicer.panel import exports, widgets
from fshape_slicer.panel.base import Panel
from fshape_slicer.panel.job_box import Action, Start
from fshape_slicer.panel.segment_fields import IMAGE, VOLUME, SegmentFields, images_of
from fshape_slicer.panel.settings_box import SettingsBox
from fshape_slicer.panel.signal_box import SignalBox
from fshape_slicer.panel.widgets import Fold, Page
from fshape_slicer.run_folder import RunFolder
from fshape_slicer.scene import camera, review, views
from fshape_slicer.scene.cohorts import load_sample_eyes
from fshape_slicer.scene.display import REGISTRATION, Display
from fshape_slicer.scene.inputs import CURVE, KINDS, MODEL, SEGMENTATION, Input, segment_names, signals_of_structures
from fshape_slicer.scene.labels import LABEL_MAP, label_names
from fshape_slicer.scene.names import as_structures
from fshape_slicer.scene.nodes import Node
from fshape_slicer.scene.points import POINT_LIST
from fshape_slicer.segmentations import start_extract

ROLES = ("source", "target")


class RegistrationPanel(Panel):
    def __init__(self, logic: Any) -> None:
        super().__init__(logic)
        page, form = self.page, self.form
        titles = {"source": _("Source"), "target": _("Target")}
        tips = {"source": _("The shape to deform. It is not changed."), "target": _("The shape to lay the source on.")}
        for role in ROLES:
            form.add(page, role, titles[role], widgets.node_field(KINDS), tips[role])
            form.add(page, f"{role}Segment", _("Segment"), widgets.combo())
        self.remark = page.add(widgets.note(is_bold=True))
        self.signal, guide = SignalBox(page, form), page.section()
        self.sample = page.add(widgets.button(_("Load sample eyes"), lambda: self._choose(load_sample_eyes(2))))
        self.more = self._add_structures(Fold(page, _("Landmarks and further structures")))
        self.extraction = Fold(page, _("Surfaces from segmentations"))
        self._add_extraction(self.extraction)
        self.further = Fold(page, _("Further settings"), height=260)
        self.settings = SettingsBox(guide, self.further, form)
        self.further.add(self.computer_slot)
        self.fit = self.add_box(page.slot(), Action(_("Run"), self._plan_fit, self.show_result, self.inputs), True)
        self.fit.add(Action(_("Resume"), self._plan_resume, self.show_result, self.inputs, is_optional=True))
        self.load = Action(_("Load a result…"), lambda: self._ask_for_result, self.show_result, self.inputs)
        self.fit.add(self.load)
        page.add(self.problem)
        self.outcome = page.section()
        self._add_outcome(self.outcome)

    def inputs(self) -> list[Node]:
        return [node for role in ROLES for node in self._structures(role)] + self.form["segmentedNodes"]

    def update(self) -> None:
        form, display, names = self.form, self.display, []
        for role in ROLES:
            segments = segment_names(form[role])
            alike = next((key for key, name in segments.items() if name in names), "")
            form.offer(f"{role}Segment", segments, alike)
            form.show(**{f"{role}Segment": segments, f"{role}Others": not segments})
            names += [segments[form[f"{role}Segment"]]] if segments else []
        differ = _("The source's segment is '{0}', but the target's is '{1}'. Is that meant?")
        widgets.say(self.remark, differ.format(*names) if len(set(names)) > 1 else "")
        chosen = [own for role in ROLES if (own := self._structures(role))]
        self.signal.offer([item for own in chosen for item in signals_of_structures({own[0].GetName(): own})] or None)
        self.settings.update(display.settings if display else {}, self.signal.others())
        self.sample.visible = not chosen
        segments_there = [name for node in form["segmentedNodes"] for name in label_names(node).values()]
        self.segments.update(list(dict.fromkeys(segments_there)), has_images=True)
        form.show(images=form["extracted"] == IMAGE)
        found = {each.node.GetID(): each.node.GetName() for each in Display.all() if each.kind == REGISTRATION}
        found |= {display.node.GetID(): display.node.GetName()} if display else {}
        widgets.fill(
            self.result, found if display else {"": _("Choose…")} | found, display.node.GetID() if display else ""
        )
        self.result.visible = self._result_label.visible = self.result.count > 1
        self.outcome.widget.visible = bool(found)
        widgets.say(self.verdict, _verdict(display) if display else "")

    def take(self, paths: list[Path]) -> None:
        if self.is_busy or len(paths) > 1 or not paths[0].is_dir():
            raise InputError(_("Drop a result's folder here, while no job runs. Drop models on a view."))
        self.fit.run(Action("", lambda: partial(fits.start_load, paths[0]), self.show_result, self.inputs))

    def show_result(self, result: Any) -> None:
        self._show(result.display)

    def _show(self, display: Display) -> None:
        self.display = display
        display.show(display.shown or display.views[0], display.place)
        views.arrange(views.ALONE)
        camera.look_at([display.shown])
        self.fit_view_soon()

    def _add_structures(self, fold: Fold) -> Fold:
        lists = {"source": _("Source's points"), "target": _("Target's points")}
        others = {"source": _("With the source"), "target": _("With the target")}
        for role in ROLES:
            help_text = _("Landmarks. They are paired by label, or else by order.")
            self.form.add(fold, f"{role}Landmarks", lists[role], widgets.node_field([POINT_LIST]), help_text)
        for role in ROLES:
            help_text = _("Further structures, such as the tibia beside a femur. They are told apart by their names.")
            self.form.add(fold, f"{role}Others", others[role], widgets.node_field((MODEL, CURVE), True), help_text)
        return fold

    def _add_extraction(self, page: Page) -> None:
        field = widgets.node_field((SEGMENTATION, LABEL_MAP), True)
        self.form.add(page, "segmentedNodes", _("Segmentations"), field, _("Check the source's and the target's."))
        self.segments = SegmentFields(page, self.form)
        help_text = _("Each goes to the segmentation that was drawn on it, or that is named like it.")
        self.form.add(page, "images", _("Images"), widgets.node_field([VOLUME], True), help_text)
        action = Action(_("Extract"), self._plan_extraction, self._choose, lambda: self.form["segmentedNodes"])
        self.extracting = self.add_box(page.slot(), action)

    def _add_outcome(self, page: Page) -> None:
        self._result_label = qt.QLabel(_("Result") + ":")
        self.result = page.add(widgets.combo(), self._result_label)
        self.result.connect("activated(int)", lambda: self.attempt(self._show_chosen))
        self.verdict = page.add(widgets.note(is_bold=True))
        page.add(self.viewer.widget)
        self.exporting = self.add_box(page.slot(), self._page_action(_("Open report"), exports.REPORT))
        self.exporting.add(Action(_("Save figure…"), lambda: exports.plan_figure(self.display)))
        self.exporting.add(self._page_action(_("Open viewer"), exports.VIEWER))
        self.exporting.add(Action(_("Open folder"), lambda: partial(exports.open_outside, self._result().path)))
        self.carry = Fold(page, _("Carry points"))
        help_text = _("A point list on the source. The target gets a list of the same points.")
        self.form.add(self.carry, "carried", _("Points"), widgets.node_field([POINT_LIST]), help_text)
        self.carrying = self.add_box(self.carry.slot(), Action(_("Carry"), self._plan_carry))

    def _page_action(self, text: str, page: str) -> Action:
        def plan() -> Start:
            return partial(analyses.start_report, self._result())

        return Action(text, plan, lambda report: exports.open_outside(report.with_name(page)), is_silent=True)

    def _result(self) -> Display:
        if not self.display:
            raise InputError(_("Show a result first."))
        return self.display

    def _show_chosen(self) -> None:
        if node := slicer.mrmlScene.GetNodeByID(widgets.chosen(self.result)):
            self._show(Display(node))

    def _plan_fit(self) -> Start:
        if not all(self.form[role] for role in ROLES):
            raise InputError(_("Choose a source and a target."))
        source, target = (Input(self.form[role], self.form[f"{role}Segment"]) for role in ROLES)
        for item in (source, target):
            if item.node.IsA(SEGMENTATION) and not item.segment:
                raise InputError(_("'{name}' has no segments.").format(name=item.name))
        if source == target:
            raise InputError(_("The source and the target are the same. Choose another."))
        structures = [self._structures(role) for role in ROLES]
        shapes = as_structures(structures) if max(map(len, structures)) > 1 else (source, target)
        landmarks = [points for role in ROLES if (points := self.form[f"{role}Landmarks"])]
        if len(set(landmarks)) == 1:
            raise InputError(_("Choose a point list for the source and another for the target, or none."))
        signal, settings = self.signal.keywords(), self.settings.value()
        return lambda: self.logic.start(*shapes, settings, landmarks=landmarks, **signal)

    def _plan_resume(self) -> Start:
        if not (run := RunFolder.interrupted("register")):
            raise InputError(_("There is no interrupted run."))
        return partial(fits.start_resume, run.path)

    def _plan_extraction(self) -> Start:
        if not (given := self.form["segmentedNodes"]):
            raise InputError(_("Check the segmentations."))
        keywords = self.segments.keywords()
        if self.form["extracted"] == IMAGE:
            keywords["sample"] = images_of(given, self.form["images"])
        return partial(start_extract, given, **keywords)

    def _plan_carry(self) -> Start:
        if not (points := self.form["carried"]):
            raise InputError(_("Choose the points to carry."))
        return partial(fits.start_carry, self._result(), points)

    def _ask_for_result(self) -> Any:
        folder = qt.QFileDialog.getExistingDirectory(slicer.util.mainWindow(), _("Choose a result folder"))
        return fits.start_load(folder) if folder else None

    def _choose(self, models: list[Node]) -> None:
        """A lone one becomes the target, if there is a model as the source."""
        has_source = self.form["source"] and not self.form["source"].IsA(SEGMENTATION)
        for role, model in zip(ROLES[1:] if has_source and len(models) == 1 else ROLES, models, strict=False):
            self.form[role], self.form[f"{role}Others"] = model, []
        self.extraction.box.collapsed = True

    def _structures(self, role: str) -> list[Node]:
        first = self.form[role]
        others = [] if not first or first.IsA(SEGMENTATION) else self.form[f"{role}Others"]
        return list(dict.fromkeys([first, *others])) if first else []


def _verdict(display: Display) -> str:
    if display.kind != REGISTRATION:
        return str(_("This is an atlas. Fshape Atlas reviews and analyses it."))
    verdict, _line, concerns = review.verdict_of(display.fitted).partition("\n") if display.fitted else ("", "", "")
    return concerns or (_("No sign of trouble showed in this match.") if verdict == "ok" else "")
