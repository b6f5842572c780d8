"""The first step before there is a study: where its scans are, or which study or result to open."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import qt
import slicer

from fshape_slicer.application import tr as _
from fshape_slicer.panel import widgets
from fshape_slicer.panel.job_box import Start
from fshape_slicer.panel.steps.from_scene import FromScene
from fshape_slicer.panel.widgets import Page
from fshape_slicer.run_folder import new_folder_name
from fshape_slicer.scene.display import ATLAS, Display
from fshape_slicer.study import STUDY_FILE

if TYPE_CHECKING:
    from fshape_slicer.panel.atlas import AtlasPanel

DROP_HEIGHT = 96  # pixels


class Opening:
    def __init__(self, panel: "AtlasPanel", page: Page) -> None:
        self._panel, self.page = panel, page
        text = _(
            "Drop your scans here: a table that lists them, a folder, or files.\n"
            "OCT, segmentations and models are all taken.\n"
            "A study.toml or a result folder opens too."
        )
        target = page.add(widgets.note(text))
        target.alignment, target.frameShape = qt.Qt.AlignCenter, qt.QFrame.StyledPanel
        target.setMinimumHeight(DROP_HEIGHT)
        self.files = widgets.set_bold(widgets.button(_("Choose a table or files…"), self.ask_for_files), True)
        self.folder = widgets.button(_("Choose a folder…"), self._ask_for_folder)
        for button in (self.files, self.folder):
            button.setMinimumHeight(widgets.MAIN_HEIGHT)
        page.add(widgets.row(self.files, self.folder))
        tips = {
            "scans": (_("Eyes"), _("48 synthetic OCT maps of 16 eyes at three visits, half of them with glaucoma.")),
            "knees": (_("Knees"), _("10 synthetic segmented knees, half of them with a loss of cartilage.")),
            "specimens": (_("Specimens"), _("8 synthetic bones of two species, with landmarks on the first.")),
        }
        self.samples = {
            name: widgets.button(text, partial(panel.open_by, partial(self._plan_sample, name)), help_text)
            for name, (text, help_text) in tips.items()
        }
        page.add(widgets.row(*self.samples.values()), qt.QLabel(_("Or try a sample") + ":"))
        self._results_label = qt.QLabel(_("Or a loaded atlas") + ":")
        self.results = page.add(widgets.combo(), self._results_label)
        self.results.connect("activated(int)", lambda: panel.attempt(self._choose_result))
        self.from_scene = FromScene(panel, page)
        self.computer_slot = page.slot()

    def update(self) -> None:
        found = {each.node.GetID(): each.node.GetName() for each in Display.all() if each.kind == ATLAS}
        widgets.fill(self.results, {"": _("Choose…")} | found, "")
        self.results.visible = self._results_label.visible = bool(found)
        self.page.widget.enabled = not self._panel.is_busy
        self.from_scene.update()

    def ask_for_files(self) -> None:
        if files := qt.QFileDialog.getOpenFileNames(slicer.util.mainWindow(), _("Choose a table, scans or a study")):
            self._panel.attempt(partial(self._panel.take, sorted(map(Path, files))))

    def _ask_for_folder(self) -> None:
        title = _("Choose a folder of scans, a study or a result")
        if folder := qt.QFileDialog.getExistingDirectory(slicer.util.mainWindow(), title):
            self._panel.attempt(partial(self._panel.take, [Path(folder)]))

    def _plan_sample(self, name: str) -> Start:
        """The tutorial's study, without its questions."""
        path = new_folder_name(f"sample-{name}") / STUDY_FILE
        tasks = [("command", ["sample", name, f"--output={path.parent}"]), ("amend", path, [(["analyses"], None)])]
        return partial(self._panel.start_opening, path, tasks)

    def _choose_result(self) -> None:
        if node := slicer.mrmlScene.GetNodeByID(widgets.chosen(self.results)):
            self._panel.choose_result(Display(node))
