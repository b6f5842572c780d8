"""Has a worker read a table, so that the panel can offer its columns. Slicer's own Python reads no workbook."""

import json
import os
from collections.abc import Callable
from contextlib import suppress

import qt

from fshape import FshapeError
from fshape_slicer.arguments import absolute
from fshape_slicer.dependencies import worker_python
from fshape_slicer.job import Job
from fshape_slicer.panel.job_box import POLL_INTERVAL


class Lookout:
    """If the file cannot be read, there are no `rows`; the run will say why."""

    def __init__(self, changed: Callable[[], None]) -> None:
        self.rows: list[dict[str, str]] = []
        self._job: Job[list[dict[str, str]]] | None = None
        self._changed, self._timer = changed, qt.QTimer()
        self._seen: object = ""
        self._timer.connect("timeout()", self._poll)

    def look(self, path: str) -> None:
        """Looks again if the file was edited, or the worker has got its packages."""
        path = absolute(path) if path and os.path.isfile(absolute(path)) else ""
        state = path and (path, os.path.getmtime(path), worker_python().packages)
        if state == self._seen:
            return
        if self._job:
            self._job.cancel()
        self._seen, self._job, self.rows = state, None, []
        self._timer.stop()
        if path:
            with suppress(FshapeError):
                self._job = Job(worker_python(), [("rows", path)], lambda worker: json.loads(worker.output))
                self._timer.start(POLL_INTERVAL)

    def _poll(self) -> None:
        if self._job and self._job.poll():
            self._timer.stop()
            with suppress(FshapeError, ValueError):
                self.rows = self._job.outcome()
            self._job = None
            self._changed()
