"""A row of buttons that start jobs, with the progress, the reason why one cannot start, and how the last one ended."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import qt
import slicer

from fshape import FshapeError, InputError
from fshape_slicer import application, dependencies
from fshape_slicer.application import tr as _
from fshape_slicer.job import Cancelled, Job
from fshape_slicer.panel.form import Widget, load_part
from fshape_slicer.scene import camera, colours
from fshape_slicer.scene.display import Display
from fshape_slicer.scene.nodes import Node

POLL_INTERVAL = 100  # milliseconds
REPORT_ROWS, REPORT_COLUMNS = 25, 50  # the most rows without scrolling, and the letters in one of a narrow panel
REPORT_MARGIN = 12  # pixels
Start = Callable[[], Job[Any]]


@dataclass(frozen=True)
class Action:
    """`plan` returns what starts the job, or raises an InputError that says why it cannot start.

    `done` gets the outcome; one that is text is shown. The nodes that `covers` returns would cover it in the view,
    and are hidden. An optional action's button is there only while it can start.
    """

    text: str
    plan: Callable[[], Start]
    done: Callable[[Any], None] = lambda outcome: None
    covers: Callable[[], Sequence[Node]] | None = None
    is_optional: bool = False
    needs_packages: bool = True


class JobBox:
    def __init__(
        self, container: Widget, action: Action, changed: Callable[[], None], in_words: Callable[[str], str]
    ) -> None:
        self.ui, self._changed, self._in_words = load_part("Job", container), changed, in_words
        self.job: Job[Any] | None = None
        self.buttons: dict[str, Widget] = {}
        self._actions: list[Action] = []
        self._hidden: list[Node] = []
        self._notes: list[str] = []
        self._timer = qt.QTimer()
        self._timer.connect("timeout()", self._poll)
        self.ui.cancelButton.connect("clicked()", self.cancel)
        self.add(action)
        self._say([])

    def add(self, action: Action) -> None:
        button = self.buttons[action.text] = qt.QPushButton(action.text)
        button.connect("clicked()", lambda: self.run(action))
        self.ui.buttons.layout().addWidget(button, 1 if self._actions else 3)
        self._actions.append(action)

    def update(self, is_busy: bool) -> None:
        reasons = [_("Another job is running.") if is_busy else _why_not(action) for action in self._actions]
        for action, reason in zip(self._actions, reasons, strict=True):
            button = self.buttons[action.text]
            button.enabled, button.toolTip, button.visible = not reason, reason, not (reason and action.is_optional)
        self.ui.reason.text, self.ui.reason.visible = reasons[0], bool(reasons[0]) and not self.job
        self.ui.buttons.visible, self.ui.running.visible = not self.job, bool(self.job)

    def run(self, action: Action) -> None:
        self._notes = []
        try:
            start = action.plan()
        except InputError as error:  # the scene has changed since the button was enabled
            self._say([str(error)])
            return
        if action.needs_packages and _wants_packages():
            self._start(dependencies.start_install_dependencies, lambda job: self._after_packages(job, start, action))
        else:
            self._start_action(start, action)

    def cancel(self) -> None:
        if self.job:
            self.job.cancel()
            self._poll()

    def clear(self) -> None:
        self._notes = []
        self._say([])

    def _after_packages(self, job: Job[None], start: Start, action: Action) -> None:
        try:
            job.outcome()
        except Cancelled:
            application.set_preference("AskedToInstall", "")
            raise
        except FshapeError as error:
            _log(error)
            self._notes = [_("The packages could not be installed. {cause}").format(cause=error)]
        self._start_action(start, action)

    def _start_action(self, start: Start, action: Action) -> None:
        def finish(job: Job[Any]) -> None:
            outcome, self._hidden = job.outcome(), []
            warnings = [_("Warning: {text}").format(text=text) for text in job.warnings]
            self._say([*warnings, outcome if isinstance(outcome, str) else job.summary or _("Done.")])
            action.done(outcome)

        if self._start(start, finish) and action.covers:
            covering = [*action.covers(), *(node for each in Display.all() for node in (each.shown, each.target))]
            self._hidden = [node for node in covering if node and colours.is_visible(node)]
            for node in self._hidden:
                colours.set_visible(node, False)

    def _start(self, start: Start, finish: Callable[[Job[Any]], None]) -> bool:
        self._finish, self._has_looked = finish, False
        self._say([])
        try:
            self.job = start()
        except (FshapeError, OSError) as error:
            self._say([str(error)])
        else:
            self._show_progress(self.job)
            self._timer.start(POLL_INTERVAL)
        self._changed()
        return self.job is not None

    def _poll(self) -> None:
        job = self.job
        if job is None:
            return
        if not job.poll():
            self._show_progress(job)
            return
        self._timer.stop()
        self.job = None
        try:
            self._finish(job)
        except Exception as error:
            _log(error)
            self._say([str(error), job.summary])
            for node in self._hidden:
                if node.GetScene():
                    colours.set_visible(node, True)
            self._hidden = []
        self._changed()

    def _show_progress(self, job: Job[Any]) -> None:
        worker = job.worker
        self.ui.progressBar.setRange(0, 100 if worker.fraction else 0)
        self.ui.progressBar.value = round(100 * worker.fraction)
        self.ui.status.text = (worker.message or _("Starting")) + _time_left(worker.seconds_left)
        if job.preview and not self._has_looked:
            self._has_looked = True
            camera.look_at([job.preview])

    def _say(self, lines: Sequence[str]) -> None:
        text = "\n".join(line for line in [*lines, *self._notes] if line)
        report = self.ui.report
        report.plainText, report.visible = self._in_words(text), bool(text)
        rows = sum(len(line) // REPORT_COLUMNS + 1 for line in text.split("\n"))
        report.setFixedHeight((min(rows, REPORT_ROWS) + 1) * report.fontMetrics().lineSpacing() + REPORT_MARGIN)


def _why_not(action: Action) -> str:
    try:
        action.plan()
    except InputError as error:
        return str(error)
    return ""


def _wants_packages() -> bool:
    """Asks once each time they go missing. A test machine is never asked, since it would answer yes."""
    was_asked = application.preference("AskedToInstall") == dependencies.edition()
    if not dependencies.are_missing() or was_asked or slicer.app.testingEnabled():
        return False
    application.set_preference("AskedToInstall", dependencies.edition())
    question = _(
        "Fshape runs many times faster, and reads more kinds of file, with a few further Python packages. "
        "They take about 500 MB in a folder of their own, and Slicer's packages stay as they are.\n\n"
        "Download and install them now? You can also do it later, under 'Further settings'."
    )
    return bool(slicer.util.confirmYesNoDisplay(question))


def _time_left(seconds: float | None) -> str:
    if not seconds:
        return ""
    if seconds < 90:
        return _(", about {count} s left").format(count=math.ceil(seconds))
    return _(", about {count} min left").format(count=round(seconds / 60))


def _log(error: Exception) -> None:
    if not isinstance(error, Cancelled | InputError):
        logging.error("Fshape: %s\n%s", error, getattr(error, "details", ""), exc_info=error)
