"""The choice of subjects: checked nodes, a folder in the scene, a folder of files or a cohort table."""

from collections.abc import Callable
from typing import Any

from fshape import InputError
from fshape_slicer.application import tr as _
from fshape_slicer.arguments import Subjects
from fshape_slicer.panel.form import Form, show_rows
from fshape_slicer.panel.lookout import Lookout
from fshape_slicer.panel.signal_box import Arrays
from fshape_slicer.scene.inputs import Input, as_inputs, segment_names, shapes_in, signals_of
from fshape_slicer.scene.nodes import Node

NODES, FOLDER, FILES, TABLE = "nodes", "folder", "files", "table"


class SubjectsBox:
    """Works on the widgets `origin`, `nodes`, `folder`, `files`, `table`, `segment`, `lefts` and `subjectTable`."""

    def __init__(self, ui: Any, form: Form, changed: Callable[[], None]) -> None:
        self._ui, self._form, self._files = ui, form, Lookout("cohort", changed)
        ui.folder.setLevelFilter(["Folder", "Patient", "Study"])
        form.add(ui, "origin", NODES, FOLDER, FILES, TABLE, "segment", "lefts", "subjectTable")

    def nodes(self) -> list[Node]:
        origin, folder = self._form["origin"], self._form[FOLDER]
        return list(self._form[NODES]) if origin == NODES else shapes_in(folder) if origin == FOLDER and folder else []

    def update(self) -> None:
        origins = {
            NODES: _("Models that I check"),
            FOLDER: _("A folder in the scene"),
            FILES: _("A folder of files"),
            TABLE: _("A cohort table"),
        }
        self._form.offer("origin", origins)
        origin, nodes = self._form["origin"], self.nodes()
        segments = [list(names.values()) for node in nodes if (names := segment_names(node))] if len(nodes) > 1 else []
        self._form.offer("segment", [name for name in (segments or [[]])[0] if all(name in all_ for all_ in segments)])
        show_rows(self._ui, **{name: name == origin for name in origins})
        show_rows(self._ui, segment=any(len(names) > 1 for names in segments))
        show_rows(self._ui, subjectTable=bool(nodes))
        show_rows(self._ui, lefts=bool(nodes) and not all(Input(node).side for node in nodes))
        self._files.look(self._form[origin] if origin in (FILES, TABLE) else "", is_folder=origin == FILES)

    def signals(self) -> Arrays | None:
        """None while they are not known. Only the first file is looked into, so that it has none says nothing."""
        if self.nodes():
            return signals_of(self.nodes())
        return [("", names)] if (names := self._files.found.get("signals")) else None

    def covariates(self) -> Node:
        """Files have theirs in a cohort table."""
        return self._form["subjectTable"] if self.nodes() else None

    def value(self, is_one_enough: bool = False) -> tuple[Subjects, list[str] | None]:
        """The subjects and their sides."""
        requests = {FILES: _("Choose the folder of files."), TABLE: _("Choose the cohort table.")}
        if self._form["origin"] in requests:
            return self._files.path(requests[self._form["origin"]]), None
        nodes, segment = self.nodes(), self._form["segment"]
        inputs = as_inputs((node, segment) if len(segment_names(node)) > 1 and segment else node for node in nodes)
        if is_one_enough and not inputs:
            raise InputError(_("Choose the new subjects under 'Subjects'."))
        if len(inputs) < 2 and not is_one_enough:
            raise InputError(_("Choose at least two subjects."))
        lefts = [node for node in self._form["lefts"] if node in nodes and not Input(node).side]
        sides = [item.side or ("left" if item.node in lefts else "right") for item in inputs]
        return inputs, sides if lefts else None

    def close(self) -> None:
        self._files.look("")
