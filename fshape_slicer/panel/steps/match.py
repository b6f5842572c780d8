"""Step 2: the template is made, and laid on every scan."""

from functools import partial
from typing import TYPE_CHECKING

from fshape import InputError
from fshape_slicer.application import tr as _
from fshape_slicer.panel import widgets
from fshape_slicer.panel.job_box import Action, Start
from fshape_slicer.panel.settings_box import SettingsBox
from fshape_slicer.panel.steps.step import REVIEW, Step, done, out_of_date, to_do
from fshape_slicer.panel.widgets import Fold, Messages
from fshape_slicer.scene import nodes, review, studies
from fshape_slicer.scene.display import Display

if TYPE_CHECKING:
    from fshape_slicer.panel.atlas import AtlasPanel


class MatchStep(Step):
    def __init__(self, panel: "AtlasPanel") -> None:
        super().__init__(panel, _("Match"))
        page = self.page
        self.heading, self.explanation = page.add(widgets.note(is_bold=True)), page.add(widgets.note())
        self._choices = page.section()
        guide = self._choices.section()
        self._of_guides = self._choices.add(
            widgets.note(
                _("Tick a map that disease leaves alone, such as the vessels. With none, shape and signal are used.")
            )
        )
        self.further = fold = Fold(self._choices, _("Further settings"), height=250)
        self.settings = SettingsBox(guide, fold, panel.keys)
        help_text = _("A finished atlas, such as one of normals. Its template and settings are used unchanged.")
        panel.keys.add(fold, "atlas.fixed", _("Fixed atlas"), widgets.path_field(is_folder=True), help_text)
        help_text = _("A mesh from which the template starts. By default one is made.")
        panel.keys.add(fold, "atlas.template", _("Starting shape"), widgets.path_field(), help_text)
        help_text = _("The address of a Dask scheduler, to compute on a cluster.")
        panel.form.add(fold, "scheduler", _("Dask scheduler"), widgets.line(_("none: compute here")), help_text)
        self.computer_slot = fold.slot()
        self.box = panel.add_box(page.slot(), self.run_action(_("Run")), has_main=True)
        self.box.add(self.at_once(_("Next: Review"), partial(panel.go, REVIEW), when=lambda: not self.is_needed))
        self.remarks = Messages(5)
        page.add(self.remarks.widget)
        self.viewer_slot = page.slot()

    @property
    def is_needed(self) -> bool:
        study = self.panel.study
        return not self.panel.result or bool(study and (not study.is_known or study.stale("surfaces", "atlas")))

    def run_action(self, text: str) -> Action:
        def covers() -> list[nodes.Node]:
            return [studies.glance_model()]

        return Action(text, self._plan, self._on_done, covers, when=lambda: self.is_needed, is_silent=True)

    def status(self) -> str:
        study = self.panel.study
        if not self.panel.result:
            return to_do()
        return "…" if study and not study.is_known and not study.faults else out_of_date() if self.is_needed else done()

    def enter(self) -> None:
        if display := self.panel.result:
            nodes.note(display.node, "part", "")
            self.panel.show(display.template)

    def update(self) -> None:
        study, display = self.panel.study, self.panel.result
        self.panel.viewer.finding, self._choices.widget.visible = 0, bool(study)
        self._choices.widget.enabled = not self.panel.is_busy
        if study:
            arrays = [name for name in study.arrays if name not in self.panel.keys["signal"]]
            self.settings.update(display.settings if display else {}, arrays)
            self._of_guides.visible = bool(arrays)
        changes = study.stale("surfaces", "atlas") if study and display else {}
        if changes:
            heading = _("This match is out of date.")
            text = _("Since it was made: {changes}.").format(changes=changes.get("atlas") or changes["surfaces"])
        elif display:
            heading, text = _summary(display), _("You see the template: the average of all scans.")
        else:
            count = sum(not study.get("exclude", name) for name in study.scans) if study else 0
            heading = _("Match the {count} scans").format(count=count) if count else ""
            text = _(
                "Fshape makes their average, the template, and lays it on each. A point of the template is then the "
                "same anatomical place in every scan. It never sees the groups. "
                "If you cancel, the next run goes on from there."
            )
        widgets.say(self.heading, heading)
        widgets.say(self.explanation, text)
        self.remarks.say(self._remarks(display) if display and not self.box.job else [])

    def _remarks(self, display: Display) -> list[str]:
        notes, warned = (nodes.noted(display.node, name, []) for name in ("notes", "warnings"))
        lines = [*self.box.warnings, *(_("Warning: {text}").format(text=text) for text in warned), *notes]
        if not self.panel.study:
            origin = nodes.noted(display.node, "study")
            gone = _("Its study, {path}, is not there. Drop it here from where it is now.").format(path=origin)
            lines.insert(
                0, gone if origin else _("No study file made this result, so its scans cannot be changed here.")
            )
        return [self.panel.in_words(line) for line in lines]

    def _plan(self) -> Start:
        if obstacles := self.panel.scans.obstacles():
            raise InputError(obstacles[0])
        return partial(self.panel.start_run, "atlas")

    def _on_done(self, outcome: object) -> None:
        self.panel.attempt(self.panel.step.enter)


def _summary(display: Display) -> str:
    doubted = [model for model in display.subjects if review.verdict_of(model) not in ("", "ok")]
    counts = {"count": len(display.subjects), "doubted": len(doubted)}
    if doubted:
        return str(_("{count} scans are matched. In doubt: {doubted}.").format(**counts))
    return str(_("{count} scans are matched, with no sign of trouble.").format(**counts))
