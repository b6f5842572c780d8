"""The Results section: what of a result is shown, for which subject, and in which colours."""

from collections.abc import Callable
from pathlib import Path

import qt
import slicer

from fshape import InputError
from fshape.cli.frontend import REPORT
from fshape_slicer import analyses
from fshape_slicer.application import tr as _
from fshape_slicer.job import Job
from fshape_slicer.panel.form import Form, Widget, chosen, fill, load_part, show_rows
from fshape_slicer.panel.job_box import Start
from fshape_slicer.scene import camera, colours, motion, nodes, review
from fshape_slicer.scene.display import GEODESIC, KIND, ON_TEMPLATE, OWN_SHAPE, PLACES, REVIEW, Display, label_of


class Viewer:
    def __init__(self, container: Widget, form: Form, kind: str, load: Callable[[str], None]) -> None:
        self.ui = ui = load_part("Results", container)
        self._form, self._load = form, load
        ui.result.addAttribute("vtkMRMLScriptedModuleNode", KIND, kind)
        ui.result.setMRMLScene(slicer.mrmlScene)
        ui.result.connect("nodeActivated(vtkMRMLNode*)", lambda node: self._try(lambda: self._reveal(node)))
        form.add(ui, "result")
        for widget, signal, slot in (
            (ui.view, "activated(int)", lambda: self._show(chosen(ui.view))),
            (ui.subject, "activated(int)", lambda: self._step(0)),
            (ui.previousButton, "clicked()", lambda: self._step(-1)),
            (ui.nextButton, "clicked()", lambda: self._step(1)),
            (ui.colour, "activated(int)", self._colour),
            (ui.overlay, "clicked()", lambda: Display(form["result"]).show_target(ui.overlay.checked)),
            (ui.sheet, "activated(int)", self._show_sheet),
            (ui.reportButton, "clicked()", lambda: _open(Display(form["result"]).path / REPORT)),
            (ui.folderButton, "clicked()", lambda: _open(Display(form["result"]).path)),
            (ui.loadButton, "clicked()", self._ask_for_folder),
        ):
            self._connect(widget, signal, slot)

    @property
    def display(self) -> Display | None:
        return Display(self._form["result"]) if self._form["result"] else None

    def update(self) -> None:
        ui, display = self.ui, self.display
        shown, subjects = display and display.shown, display.subjects if display else []
        browser = motion.browser_of(shown) if shown else None
        show_rows(
            ui,
            view=bool(display),
            colour=bool(shown),
            sheet=bool(display),
            stepper=bool(subjects) and bool(display and (display.place or shown is display.template)),
        )
        show_rows(
            ui, player=bool(browser), reportButton=bool(display), folderButton=bool(display), exportJob=bool(display)
        )
        ui.meaning.text = _meaning(shown, colours.coloured_by(shown)) if shown else ""
        ui.verdict.text = review.verdict_of(display.fitted) if display and display.fitted else ""
        ui.overlay.checked = bool(display and display.shows_target)
        show_rows(ui, meaning=bool(ui.meaning.text), verdict=bool(ui.verdict.text))
        show_rows(ui, overlay=bool(display and display.can_show_target))
        ui.play.setMRMLSequenceBrowserNode(browser)
        ui.seek.setMRMLSequenceBrowserNode(browser)
        if not display:
            return
        views = [(model.GetID(), label_of(model)) for model in display.views]
        places = {
            OWN_SHAPE: _("Subject, on its own shape"),
            ON_TEMPLATE: _("Subject, on the template"),
            GEODESIC: _("From template to subject (play)"),
            REVIEW: _("Quality control: subjects, worst first"),
        }
        subjects = review.worst_first(subjects) if display.place == REVIEW else subjects
        choices = dict(views[:1]) | (places if subjects else {}) | dict(views[1:])
        fill(ui.view, choices, display.place or (shown.GetID() if shown else ""))
        fill(
            ui.subject,
            {model.GetID(): label_of(model) for model in subjects},
            display.subject.GetID() if subjects else "",
        )
        fill(ui.sheet, {"": _("Open…")} | {node.GetID(): label_of(node) for node in display.sheets}, "")
        if shown:
            fill(ui.colour, {"": _("Nothing")} | {name: name for name in display.arrays()}, colours.coloured_by(shown))
            colours.restore_missing_colour()

    def plan_figure(self) -> Start:
        """Of the map that is shown."""
        if not ((display := self.display) and (shown := display.shown)):
            raise InputError(_("Show a result first."))

        def start() -> Job[Path]:
            kinds = "PNG (*.png);;TIFF (*.tif);;PDF (*.pdf);;SVG (*.svg)"
            if not (
                file := qt.QFileDialog.getSaveFileName(slicer.util.mainWindow(), _("Save figure"), "figure.png", kinds)
            ):
                raise InputError(_("No figure was saved."))
            scan = label_of(display.subject) if display.place and display.cohort else ""
            folder, subject = nodes.noted(shown, "figure", ["", scan])
            array = colours.coloured_by(shown)
            return analyses.start_figure(display.path / folder, file, array, subject=subject, overwrite=True)

        return start

    def plan_pages(self) -> Start:
        if not (display := self.display):
            raise InputError(_("Show a result first."))
        return lambda: analyses.start_report(display)

    def open_beside(self, page: str, report: Path) -> None:
        self._try(lambda: _open(report.with_name(page)))

    def _connect(self, widget: Widget, signal: str, slot: Callable[[], None]) -> None:
        widget.connect(signal, lambda: self._try(slot))

    def _try(self, slot: Callable[[], None]) -> None:
        try:
            slot()
        except InputError as error:
            slicer.util.errorDisplay(str(error))
        self.update()

    def _reveal(self, node: nodes.Node) -> None:
        if node and (display := Display(node)).shown:
            display.show(display.shown, display.place)
            camera.look_at([display.shown])

    def _show(self, view: str) -> None:
        display = Display(self._form["result"])
        if view == REVIEW and display.place != REVIEW:
            display.show_subject(review.worst_first(display.subjects)[0], view)
        elif view in PLACES:
            display.show_subject(slicer.mrmlScene.GetNodeByID(chosen(self.ui.subject)), view)
        else:
            display.show(slicer.mrmlScene.GetNodeByID(view))
        camera.follow(display.shown)

    def _step(self, step: int) -> None:
        combo = self.ui.subject
        place = Display(self._form["result"]).place
        combo.currentIndex = (combo.currentIndex + (step if place else 0)) % combo.count
        self._show(place or OWN_SHAPE)

    def _colour(self) -> None:
        Display(self._form["result"]).colour_by(chosen(self.ui.colour))

    def _show_sheet(self) -> None:
        node = slicer.mrmlScene.GetNodeByID(chosen(self.ui.sheet))
        if node and node.IsA("vtkMRMLPlotChartNode"):
            slicer.modules.plots.logic().ShowChartInLayout(node)
        elif node:
            layouts, logic = slicer.app.layoutManager(), slicer.app.applicationLogic()
            layouts.setLayout(slicer.modules.tables.logic().GetLayoutWithTable(layouts.layout))
            logic.GetSelectionNode().SetActiveTableID(node.GetID())
            logic.PropagateTableSelection()

    def _ask_for_folder(self) -> None:
        if folder := qt.QFileDialog.getExistingDirectory(slicer.util.mainWindow(), _("Choose a result folder")):
            self._load(folder)


def _meaning(model: nodes.Node, array: str) -> str:
    of_fits = {
        "signal": _("The signal, as the model has it."),
        "measured": _("The subject's own signal. Grey where it has no data."),
        "residual": _("The subject's signal minus the template's or the source's, as the model has it."),
        "suspect": _(
            "How far the subject's signal was kept from steering the match, from 0 to 1. "
            "This cannot tell disease from artefact: look at the scan."
        ),
        "distance": _("How far the fit lies from the subject."),
        "log_area_ratio": _("How much the deformation stretches (positive) or shrinks (negative)."),
    }
    return colours.meaning(model, array) or str(of_fits.get(array, ""))


def _open(path: Path) -> None:
    if not (path.exists() and qt.QDesktopServices.openUrl(qt.QUrl.fromLocalFile(str(path)))):
        raise InputError(_("{path} could not be opened.").format(path=path))
