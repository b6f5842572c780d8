"""The panel of FshapeRegistration."""

from typing import Any

from fshape import InputError
from fshape_slicer.application import tr as _
from fshape_slicer.panel.base import Panel
from fshape_slicer.panel.form import show_rows
from fshape_slicer.panel.job_box import Start
from fshape_slicer.scene.cohorts import load_sample_eyes
from fshape_slicer.scene.display import REGISTRATION
from fshape_slicer.scene.inputs import SEGMENTATION, Input, segment_names, signals_of
from fshape_slicer.scene.nodes import Node

ROLES = ("source", "target")


class RegistrationPanel(Panel):
    def __init__(self, ui_file: str, logic: Any) -> None:
        super().__init__(ui_file, logic, REGISTRATION, "register")
        self.form.add(self.ui, *ROLES, "sourceSegment", "targetSegment")
        self.ui.sampleButton.connect("clicked()", self._load_samples)
        self.restore()

    def inputs(self) -> list[Node]:
        return [self.form[role] for role in ROLES if self.form[role]]

    def update(self) -> None:
        for role in ROLES:
            segments = segment_names(self.form[role])
            self.form.offer(f"{role}Segment", segments)
            show_rows(self.ui, **{f"{role}Segment": bool(segments)})
        self.signal.offer(signals_of(self.inputs()) if self.inputs() else None)

    def plan_fit(self) -> Start:
        if len(self.inputs()) < len(ROLES):
            raise InputError(_("Choose a source and a target."))
        source, target = (Input(self.form[role], self.form[f"{role}Segment"]) for role in ROLES)
        for item in (source, target):
            if item.node.IsA(SEGMENTATION) and not item.segment:
                raise InputError(_("'{name}' has no segments.").format(name=item.name))
        if source == target:
            raise InputError(_("The source and the target are the same. Choose another."))
        signal, settings = self.signal.keywords(), self.settings.value()
        return lambda: self.logic.start(source, target, settings, **signal)

    def _load_samples(self) -> None:
        self.form["source"], self.form["target"] = load_sample_eyes(2)
