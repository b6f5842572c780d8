"""The panel of FshapeAtlas."""

from typing import Any

from fshape_slicer.panel.base import Panel, Start
from fshape_slicer.panel.subjects import FOLDER, SubjectsBox
from fshape_slicer.scene import nodes
from fshape_slicer.scene.display import ATLAS
from fshape_slicer.scene.nodes import Node
from fshape_slicer.scene.samples import load_sample_eyes


class AtlasPanel(Panel):
    def __init__(self, ui_file: str, logic: Any) -> None:
        super().__init__(ui_file, logic, ATLAS, "atlas")
        self.subjects = SubjectsBox(self.ui, self.form, self.refresh)
        self.form.add(self.ui, "start", "scheduler")
        self.ui.sampleButton.connect("clicked()", lambda: self._choose(nodes.folder_of(load_sample_eyes()[0])))
        self.restore()

    def inputs(self) -> list[Node]:
        return self.subjects.nodes()

    def update(self) -> None:
        self.subjects.update()
        self.signal.offer(self.subjects.signals())

    def plan_fit(self) -> Start:
        subjects, sides = self.subjects.value()
        signal, settings = self.signal.value(), self.settings.value()
        more = {"sides": sides, "template": self.form["start"], "scheduler": self.form["scheduler"].strip()}
        return lambda: self.logic.start(subjects, settings, signal=signal, **more)

    def close(self) -> None:
        super().close()
        self.subjects.close()

    def _choose(self, folder: int) -> None:
        self.form["origin"], self.form[FOLDER] = FOLDER, folder
