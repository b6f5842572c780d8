"""The panel of FshapeAtlas."""

from functools import partial
from typing import Any

from fshape import InputError
from fshape_slicer import fits
from fshape_slicer.application import tr as _
from fshape_slicer.panel.base import Panel
from fshape_slicer.panel.import_box import ImportBox
from fshape_slicer.panel.job_box import Action, Start
from fshape_slicer.panel.statistics import StatisticsBox
from fshape_slicer.panel.subjects import FOLDER, NODES, SubjectsBox
from fshape_slicer.scene import nodes
from fshape_slicer.scene.cohorts import load_sample_eyes, load_sample_specimens
from fshape_slicer.scene.display import ATLAS
from fshape_slicer.scene.nodes import Node
from fshape_slicer.scene.points import POINT_LIST


class AtlasPanel(Panel):
    def __init__(self, ui_file: str, logic: Any) -> None:
        super().__init__(ui_file, logic, ATLAS, "atlas")
        ui, form = self.ui, self.form
        self.subjects = SubjectsBox(ui, form, self.refresh)
        self.scans = ImportBox(ui.importBox, form, self.refresh)
        self.statistics = StatisticsBox(ui.statisticsBox, form, self.subjects, self.refresh)
        self.importing = self.add_box(ui.importJob, Action(_("Import"), self.scans.plan, self.choose, self.inputs))
        self.analysing = self.add_box(
            ui.statisticsJob, Action(_("Analyse"), self.statistics.plan, self.show_result, self.inputs)
        )
        self.fit.add(Action(_("Check"), self._plan_check))
        self.study = self.add_box(ui.studyJob, Action(_("Run study"), self._plan_study, self.show_result, self.inputs))
        self.study.add(Action(_("What has changed?"), lambda: partial(fits.start_preview_study, self._study_file())))
        form.add(ui, "start", "scheduler", "studyFile")
        ui.sampleButton.connect("clicked()", lambda: self.choose(load_sample_eyes()))
        ui.specimensButton.connect("clicked()", lambda: self.choose(load_sample_specimens()))
        self.restore()

    def inputs(self) -> list[Node]:
        return self.subjects.nodes()

    def update(self) -> None:
        self.scans.update()
        self.subjects.update()
        self.signal.offer(self.subjects.signals())
        self.statistics.update(self.viewer.display)

    def plan_fit(self) -> Start:
        subjects, sides = self.subjects.value()
        signal, settings = self.signal.keywords(), self.settings.value()
        more = {"sides": sides, "template": self.form["start"], "scheduler": self.form["scheduler"].strip()}
        more |= {"covariates": self.subjects.covariates(), "landmarks": self.subjects.landmarks()}
        more |= {"organ": self.form["organ"], "side_column": self.subjects.side_column()}
        return lambda: self.logic.start(subjects, settings, **signal, **more)

    def close(self) -> None:
        super().close()
        for section in (self.scans, self.subjects, self.statistics):
            section.close()

    def _study_file(self) -> str:
        if not (path := self.form["studyFile"].strip()):
            raise InputError(_("Choose a study file."))
        return str(path)

    def _plan_study(self) -> Start:
        return partial(fits.start_run_study, self._study_file(), scheduler=self.form["scheduler"].strip())

    def _plan_check(self) -> Start:
        (subjects, sides), signal = self.subjects.value(), self.signal.keywords()
        landmarks, column = self.subjects.landmarks(), self.subjects.side_column()
        return lambda: fits.start_check(subjects, sides=sides, landmarks=landmarks, side_column=column, **signal)

    def choose(self, new: Node | list[Node]) -> None:
        """A cohort becomes the subjects. Scans that come one by one are left for the user to check."""
        if isinstance(new, list) and len(new) > 1:
            self.form["origin"], self.form[FOLDER] = FOLDER, nodes.folder_of(new[0])
            self.form["bySubfolder"], self.form["landmarks"] = False, nodes.nodes_in(self.form[FOLDER], POINT_LIST)
        else:
            self.form["origin"] = NODES
