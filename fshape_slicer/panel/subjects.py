"""The choice of subjects: checked nodes, a folder in the scene, a folder of files or a cohort table."""

import json
import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import qt

from fshape.errors import FshapeError, InputError
from fshape_slicer.application import tr as _
from fshape_slicer.arguments import Subjects, absolute
from fshape_slicer.dependencies import worker_python
from fshape_slicer.job import Job
from fshape_slicer.panel.form import Form, show_rows
from fshape_slicer.panel.job_box import POLL_INTERVAL
from fshape_slicer.scene.inputs import Input, as_inputs, common_signals, segment_names, shapes_in
from fshape_slicer.scene.nodes import Node

NODES, FOLDER, FILES, TABLE = "nodes", "folder", "files", "table"


class SubjectsBox:
    """Works on the widgets `origin`, `nodes`, `folder`, `files`, `table`, `segment` and `lefts` of a panel."""

    def __init__(self, ui: Any, form: Form, changed: Callable[[], None]) -> None:
        self._ui, self._form, self._files = ui, form, _Lookout(changed)
        ui.folder.setLevelFilter(["Folder", "Patient", "Study"])
        form.add(ui, "origin", NODES, FOLDER, FILES, TABLE, "segment", "lefts")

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
        show_rows(self._ui, lefts=bool(nodes) and not all(Input(node).side for node in nodes))
        self._files.look(self._path())

    def signals(self) -> list[str] | None:
        """None while they are not known."""
        return common_signals(map(Input, self.nodes())) if self.nodes() else self._files.found.get("signals")

    def value(self) -> tuple[Subjects, list[str] | None]:
        """The subjects and their sides."""
        if self._form["origin"] in (FILES, TABLE):
            if not self._path():
                is_table = self._form["origin"] == TABLE
                raise InputError(_("Choose the cohort table.") if is_table else _("Choose the folder of files."))
            if self._files.job:
                raise InputError(_("Reading the files…"))
            return self._path(), None
        nodes, segment = self.nodes(), self._form["segment"]
        inputs = as_inputs((node, segment) if len(segment_names(node)) > 1 and segment else node for node in nodes)
        if len(inputs) < 2:
            raise InputError(_("Choose at least two subjects."))
        lefts = [node for node in self._form["lefts"] if node in nodes]
        sides = [item.side or ("left" if item.node in lefts else "right") for item in inputs]
        return inputs, sides if lefts else None

    def close(self) -> None:
        self._files.look("")

    def _path(self) -> str:
        origin = self._form["origin"]
        text = self._form[origin] if origin in (FILES, TABLE) else ""
        exists = os.path.isdir if origin == FILES else os.path.isfile
        return absolute(text) if text and exists(absolute(text)) else ""


class _Lookout:
    """Has a worker look into a cohort on disk. If it cannot be read, nothing is found, and the run will say why."""

    def __init__(self, changed: Callable[[], None]) -> None:
        self.job: Job[dict[str, Any]] | None = None
        self.found: dict[str, Any] = {}
        self._path, self._changed, self._timer = "", changed, qt.QTimer()
        self._timer.connect("timeout()", self._poll)

    def look(self, path: str) -> None:
        if path == self._path:
            return
        if self.job:
            self.job.cancel()
        self._path, self.job, self.found = path, None, {}
        self._timer.stop()
        if path:
            with suppress(FshapeError):
                self.job = Job(worker_python(), [("describe", path)], lambda worker: json.loads(worker.output))
                self._timer.start(POLL_INTERVAL)

    def _poll(self) -> None:
        if self.job and self.job.poll():
            self._timer.stop()
            with suppress(FshapeError, ValueError):
                self.found = self.job.outcome()
            self.job = None
            self._changed()
