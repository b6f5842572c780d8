"""The choice of subjects: checked nodes, a folder in the scene, a folder of files or a cohort table."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from fshape import InputError
from fshape_slicer.application import tr as _
from fshape_slicer.arguments import Subjects
from fshape_slicer.panel.form import Form, show_rows
from fshape_slicer.panel.lookout import Lookout
from fshape_slicer.panel.signal_box import Arrays
from fshape_slicer.scene.inputs import (
    Input,
    as_input,
    as_inputs,
    segment_names,
    shapes_by_subfolder,
    shapes_in,
    signals_of,
    signals_of_structures,
)
from fshape_slicer.scene.names import as_structures, dealt_by_name
from fshape_slicer.scene.nodes import Node, noted
from fshape_slicer.worker.describe import side_columns

NODES, FOLDER, FILES, TABLE = "nodes", "folder", "files", "table"


class SubjectsBox:
    """Works on the rows of the section Subjects that stand above the signal."""

    def __init__(self, ui: Any, form: Form, changed: Callable[[], None]) -> None:
        self._ui, self._form, self._files = ui, form, Lookout("cohort", changed)
        ui.folder.setLevelFilter(["Folder", "Patient", "Study"])
        form.add(ui, "origin", NODES, FOLDER, FILES, TABLE, "segment", "lefts", "subjectTable")
        form.add(ui, "bySubfolder", "side_column", "organ", "landmarks")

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
        show_rows(self._ui, subjectTable=bool(nodes), landmarks=bool(nodes), bySubfolder=origin == FOLDER)
        show_rows(self._ui, lefts=bool(nodes) and not all(Input(node).side for node in nodes))
        self._files.look(self._form[origin] if origin in (FILES, TABLE) else "", is_folder=origin == FILES)
        columns = self._columns()
        self._form.offer("organ", {"": _("None was scanned twice")} | {name: name for name in columns})
        sides = self._side_columns()
        self._form.offer("side_column", {"": _("None")} | {name: name for name in sides})
        show_rows(self._ui, organ=bool(columns), side_column=bool(sides))

    def signals(self) -> Arrays | None:
        """None while they are not known. Only the first file is looked into, so that it has none says nothing."""
        if self._is_by_subfolder():
            with suppress(InputError):  # `value` says why
                return signals_of_structures(shapes_by_subfolder(self._form[FOLDER]))
        if self.nodes():
            return signals_of(self.nodes())
        return [("", names)] if (names := self._files.found.get("signals")) else None

    def covariates(self) -> Node:
        """Files have theirs in a cohort table."""
        return self._form["subjectTable"] if self.nodes() else None

    def landmarks(self) -> list[Node] | None:
        """For each subject, its point list or None."""
        if not (self.nodes() and self._form["landmarks"]):
            return None
        subjects: Any = self.value(is_one_enough=True)[0]
        names = list(subjects) if self._is_by_subfolder() else [item.name for item in subjects]
        if not self._is_by_subfolder() and len(self.nodes()) > 1:
            names = [node.GetName() for node in self.nodes()]  # without the segment's
        return dealt_by_name(self._form["landmarks"], names)

    def value(self, is_one_enough: bool = False) -> tuple[Subjects, list[str] | None]:
        """The subjects and their sides."""
        requests = {FILES: _("Choose the folder of files."), TABLE: _("Choose the cohort table.")}
        if self._form["origin"] in requests:
            return self._files.path(requests[self._form["origin"]]), None
        nodes, segment = self.nodes(), self._form["segment"]
        subjects: Any
        if self._is_by_subfolder():
            folders = shapes_by_subfolder(self._form[FOLDER])
            subjects = dict(zip(folders, as_structures(list(folders.values())), strict=True))
            groups = [list(map(as_input, own)) for own in folders.values()]
        else:
            subjects = as_inputs(
                (node, segment) if len(segment_names(node)) > 1 and segment else node for node in nodes
            )
            groups = [[item] for item in subjects]
        if is_one_enough and not subjects:
            raise InputError(_("Choose the new subjects under 'Subjects'."))
        if len(subjects) < 2 and not is_one_enough:
            raise InputError(_("Choose at least two subjects."))
        lefts = [node for node in self._form["lefts"] if node in nodes and not Input(node).side]
        sides = [
            max(item.side for item in own) or ("left" if any(item.node in lefts for item in own) else "right")
            for own in groups
        ]
        if column := self._form["side_column"]:
            return subjects, [noted(own[0].node, "covariates", {}).get(column, "").replace(".", "") for own in groups]
        return subjects, sides if lefts else None

    def side_column(self) -> str | None:
        """Of a cohort table. For nodes, `value` has applied it."""
        return self._form["side_column"] or None if self._form["origin"] == TABLE else None

    def close(self) -> None:
        self._files.look("")

    def _is_by_subfolder(self) -> bool:
        return bool(self._form["origin"] == FOLDER and self._form["bySubfolder"] and self.nodes())

    def _side_columns(self) -> list[str]:
        """Those that could say the side, where nothing does yet."""
        rows = [noted(node, "covariates", {}) for node in self.nodes() if not Input(node).side]
        return side_columns(rows) if self.nodes() else list(self._files.found.get("sides", []))

    def _columns(self) -> list[str]:
        names = [name for node in self.nodes() for name in noted(node, "covariates", {})]
        names += self._files.found.get("columns", [])
        if table := self.covariates():
            names += map(table.GetColumnName, range(table.GetNumberOfColumns()))
        return [name for name in dict.fromkeys(names) if name and name.casefold() not in ("id", "file", "side")]
