"""The panel of FshapeRegistration."""

from typing import Any

from fshape import InputError
from fshape_slicer.application import tr as _
from fshape_slicer.panel.base import Panel
from fshape_slicer.panel.form import show_rows
from fshape_slicer.panel.job_box import Start
from fshape_slicer.scene.cohorts import load_sample_eyes
from fshape_slicer.scene.display import REGISTRATION
from fshape_slicer.scene.inputs import SEGMENTATION, Input, segment_names, signals_of_structures
from fshape_slicer.scene.names import as_structures
from fshape_slicer.scene.nodes import Node

ROLES = ("source", "target")


class RegistrationPanel(Panel):
    def __init__(self, ui_file: str, logic: Any) -> None:
        super().__init__(ui_file, logic, REGISTRATION, "register")
        self.form.add(self.ui, *(role + row for role in ROLES for row in ("", "Segment", "Others", "Landmarks")))
        self.ui.sampleButton.connect("clicked()", lambda: self.choose(load_sample_eyes(2)))
        self.restore()

    def inputs(self) -> list[Node]:
        return [node for role in ROLES for node in self._structures(role)]

    def update(self) -> None:
        for role in ROLES:
            segments = segment_names(self.form[role])
            self.form.offer(f"{role}Segment", segments)
            show_rows(self.ui, **{f"{role}Segment": bool(segments), f"{role}Others": not segments})
        chosen = [own for role in ROLES if (own := self._structures(role))]
        self.signal.offer([item for own in chosen for item in signals_of_structures({own[0].GetName(): own})] or None)

    def plan_fit(self) -> Start:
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

    def choose(self, models: list[Node]) -> None:
        """A lone one becomes the target, if there is a model as the source."""
        has_source = self.form["source"] and not self.form["source"].IsA(SEGMENTATION)
        for role, model in zip(ROLES[1:] if has_source and len(models) == 1 else ROLES, models, strict=False):
            self.form[role], self.form[f"{role}Others"] = model, []

    def _structures(self, role: str) -> list[Node]:
        first = self.form[role]
        others = [] if not first or first.IsA(SEGMENTATION) else self.form[f"{role}Others"]
        return list(dict.fromkeys([first, *others])) if first else []
