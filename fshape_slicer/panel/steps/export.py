"""Step 5: the report, a figure of the present view, the tables and the viewer."""

from functools import partial
from typing import TYPE_CHECKING

import qt

from fshape import InputError
from fshape_slicer import analyses
from fshape_slicer.application import tr as _
from fshape_slicer.panel import exports, widgets
from fshape_slicer.panel.job_box import Action, JobBox, Start
from fshape_slicer.panel.steps.step import Step, done, out_of_date, to_do
from fshape_slicer.scene.display import BESIDE, Display

if TYPE_CHECKING:
    from fshape_slicer.panel.atlas import AtlasPanel


class ExportStep(Step):
    def __init__(self, panel: "AtlasPanel") -> None:
        super().__init__(panel, _("Export"))
        text = _("The report has every finding, the count of scans with the reasons for exclusions, and the methods.")
        self.box = self._add(text, self._page_action(_("Open report"), exports.REPORT), has_main=True)
        text = _("A figure for a journal shows the map below, with its colour range, from the side that you look from.")
        self.figures = self._add(text, Action(_("Save figure…"), self._plan_figure))
        self.has_caption = self.page.add(qt.QCheckBox(_("With a caption")))
        self.has_caption.checked = True
        self.viewer_slot = self.page.slot()
        text = _("Tables are saved as CSV, with the report, the viewer and the review. Those open without Slicer.")
        self.files = self._add(text, Action(_("Save tables…"), self._plan_tables, needs_packages=False))
        self.files.add(self._page_action(_("Open viewer"), exports.VIEWER))
        self.files.add(self._page_action(_("Review every match"), exports.REVIEW))
        self.files.add(self.at_once(_("Open folder"), self._open_folder, when=lambda: panel.result))

    def status(self) -> str:
        study = self.panel.study
        if not (study and self.panel.result):
            return "–" if self.panel.result else to_do()
        if not (study.atlas_folder / exports.VIEWER).exists():
            return to_do()
        return "…" if not study.is_known and not study.faults else out_of_date() if self._is_stale() else done()

    def enter(self) -> None:
        if (display := self.panel.result) and (display.place == BESIDE or not display.is_visible):
            self.panel.analyse.enter()

    def update(self) -> None:
        self.panel.viewer.finding = None

    def _add(self, text: str, action: Action, has_main: bool = False) -> JobBox:
        self.page.add(widgets.note(text)).setContentsMargins(0, 0 if has_main else 14, 0, 0)
        return self.panel.add_box(self.page.slot(), action, has_main)

    def _is_stale(self) -> bool:
        study = self.panel.study
        return bool(study and (study.faults or study.overview.get("stale")))

    def _current(self) -> Display:
        """The result, unless its numbers may be out of date."""
        if reason := self.panel.why_not_current():
            raise InputError(reason)
        if self.panel.study and self.panel.study.stale("remove", "table", "analysis"):
            raise InputError(_("The study has changed. 'Open report' brings it up to date."))
        return self.display

    def _page_action(self, text: str, page: str) -> Action:
        def open_page(outcome: object = None) -> None:
            display = self.display
            self.panel.attempt(self.enter)
            exports.open_outside(display.path / page)

        def plan() -> Start:
            if reason := self.panel.why_not_current():
                raise InputError(reason)
            if not self.panel.study:
                return partial(analyses.start_report, self.panel.result)
            return partial(self.panel.start_run, None) if self._is_stale() else open_page

        return Action(text, plan, open_page, is_silent=True)

    def _plan_figure(self) -> Start:
        return exports.plan_figure(self._current(), self.has_caption.checked)

    def _plan_tables(self) -> Start:
        return partial(exports.save_tables, self._current(), not self._is_stale())

    def _open_folder(self) -> None:
        exports.open_outside(self.panel.study.folder if self.panel.study else self.display.path)
