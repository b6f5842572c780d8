"""Compiles the worker's loops while the user is still choosing scans."""

from contextlib import suppress

import qt

from fshape_slicer import application, dependencies
from fshape_slicer.worker.process import Worker, WorkerError

POLL_INTERVAL = 1000  # milliseconds
_tried: set[str] = set()  # the worker's Pythons, since Slicer was started


class Precompiler:
    """It says nothing: a job that finds the loops uncompiled compiles them itself, and reports any failure."""

    def __init__(self) -> None:
        self._worker: Worker | None = None
        self._timer = qt.QTimer()
        self._timer.connect("timeout()", self._poll)

    def start(self) -> None:
        python = application.preference("Python")
        if self._worker or python in _tried or dependencies.are_missing():
            return
        _tried.add(python)
        with suppress(WorkerError, OSError):
            self._worker = Worker(dependencies.worker_python(), [("compile",)], application.temporary_folder())
            self._timer.start(POLL_INTERVAL)

    def stop(self) -> None:
        self._timer.stop()
        if self._worker:
            self._worker.close()
        self._worker = None

    def _poll(self) -> None:
        if self._worker and self._worker.poll():
            self.stop()
