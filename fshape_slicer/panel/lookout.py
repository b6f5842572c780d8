"""Has a worker look into a file, so that the panel can offer what it holds."""

import json
import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import qt

from fshape import FshapeError, InputError
from fshape_slicer.application import tr as _
from fshape_slicer.arguments import absolute
from fshape_slicer.dependencies import worker_python
from fshape_slicer.job import Job
from fshape_slicer.panel.job_box import POLL_INTERVAL


class Lookout:
    """`kind` is a name in worker/describe.py. If the file cannot be read, nothing is found; the run will say why."""

    def __init__(self, kind: str, changed: Callable[[], None]) -> None:
        self.found: dict[str, Any] = {}
        self._job: Job[dict[str, Any]] | None = None
        self._kind, self._changed, self._timer = kind, changed, qt.QTimer()
        self._path = ""
        self._seen: object = ""
        self._timer.connect("timeout()", self._poll)

    def look(self, path: str, is_folder: bool = False) -> None:
        """Looks again if the file was edited, or the worker has got its packages."""
        exists = os.path.isdir if is_folder else os.path.isfile
        self._path = absolute(path) if path and exists(absolute(path)) else ""
        state = self._path and (self._path, os.path.getmtime(self._path), worker_python().packages)
        if state == self._seen:
            return
        if self._job:
            self._job.cancel()
        self._seen, self._job, self.found = state, None, {}
        self._timer.stop()
        if self._path:
            with suppress(FshapeError):
                steps = [("describe", self._kind, self._path)]
                self._job = Job(worker_python(), steps, lambda worker: json.loads(worker.output))
                self._timer.start(POLL_INTERVAL)

    def path(self, request: str) -> str:
        """The file, once it has been looked into. If there is none, the error is the request."""
        if not self._path:
            raise InputError(request)
        if self._job:
            raise InputError(_("Reading the files…"))
        return self._path

    def _poll(self) -> None:
        if self._job and self._job.poll():
            self._timer.stop()
            with suppress(FshapeError, ValueError):
                self.found = self._job.outcome()
            self._job = None
            self._changed()
