"""Work that goes on while the user does: saving the study's edits, and looking at it anew."""

from collections.abc import Callable
from typing import Any

import qt

from fshape import FshapeError
from fshape_slicer.job import Cancelled, Job
from fshape_slicer.panel.job_box import POLL_INTERVAL
from fshape_slicer.study import OpenStudy

PAUSE = 400  # milliseconds, so that a word is saved once and not letter by letter


class Clerk:
    """`study` gives None while another job works on it. `load` ends each good job, and `looked` any."""

    def __init__(
        self, study: Callable[[], OpenStudy | None], load: Callable[[], None], looked: Callable[[], None]
    ) -> None:
        self._study, self._load, self._looked = study, load, looked
        self._job: Job[Any] | None = None
        self._failed_on: object = None
        self._pause, self._polling = qt.QTimer(), qt.QTimer()
        self._pause.setSingleShot(True)
        self._pause.connect("timeout()", self._start)
        self._polling.connect("timeout()", self._poll)

    @property
    def is_idle(self) -> bool:
        return not (self._job or self._pause.isActive())

    def look_soon(self, is_repeat: bool = False) -> None:
        """A repeat does not try again what has just failed."""
        if (study := self._study()) and self.is_idle and not (is_repeat and self._failed_on == study.request):
            self._pause.start(PAUSE)

    def stop(self) -> None:
        self._pause.stop()
        self._polling.stop()
        if self._job:
            self._job.cancel()
        self._job = self._failed_on = None

    def _start(self) -> None:
        if study := self._study():
            self._working_on, self._request = study, study.request
            try:
                self._job = study.start(load=lambda worker: self._load())
            except FshapeError as error:
                self._fail(error)
                self._looked()
            else:
                self._polling.start(POLL_INTERVAL)

    def _poll(self) -> None:
        if (job := self._job) and job.poll():
            self._job = None
            self._polling.stop()
            try:
                job.outcome()
            except Cancelled:
                return
            except (FshapeError, OSError) as error:
                self._fail(error)
            self._looked()

    def _fail(self, error: Exception) -> None:
        self._working_on.problem, self._failed_on = str(error), self._request
