"""A row of buttons that start jobs, with the progress, the reason why one cannot start, and how the last one ended."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import qt
import slicer

from fshape import FshapeError, InputError
from fshape_slicer import application, dependencies
from fshape_slicer.application import tr as _
from fshape_slicer.job import Cancelled, Job
from fshape_slicer.panel import widgets
from fshape_slicer.panel.widgets import Messages, Widget
from fshape_slicer.scene import camera, colours, views
from fshape_slicer.scene.display import Display
from fshape_slicer.scene.nodes import Node

POLL_INTERVAL = 100  # milliseconds
REPORT_ROWS = 5  # the most that are shown without scrolling
Start = Callable[[], Job[Any] | str | None]  # what needs no worker is done at once, and may return what to say


@dataclass(frozen=True)
class Action:
    """`plan` returns what starts the job, or raises an InputError that says why it cannot start.

    `done` gets the outcome; one that is text is shown. The nodes that `covers` returns would cover it in the view,
    and are hidden. An optional action's button is there only while it can start, and any only `when` that holds.
    A silent one says nothing if it ends well.
    """

    text: str
    plan: Callable[[], Start]
    done: Callable[[Any], None] = lambda outcome: None
    covers: Callable[[], Sequence[Node]] | None = None
    is_optional: bool = False
    needs_packages: bool = True
    when: Callable[[], object] = lambda: True
    is_silent: bool = False
    failed: Callable[[], None] = lambda: None


class JobBox:
    """With `has_main`, the first button that is there stands out."""

    def __init__(
        self,
        container: Widget,
        action: Action,
        changed: Callable[[], None],
        in_words: Callable[[str], str],
        has_main: bool = False,
    ) -> None:
        self._changed, self._in_words, self._has_main = changed, in_words, has_main
        self.job: Job[Any] | None = None
        self.buttons: dict[str, Widget] = {}
        self.warnings: list[str] = []  # of the last job that ended well
        self._actions: list[Action] = []
        self._hidden: list[Node] = []
        self._notes: list[str] = []
        self._row, self.reason, self.status = widgets.row(), widgets.note(), widgets.note()
        self.bar, self._report = qt.QProgressBar(), Messages(REPORT_ROWS)
        self.cancel_button, self.report = widgets.button(_("Cancel"), self.cancel), self._report.widget
        self._running = widgets.column(widgets.row(self.bar, self.cancel_button), self.status)
        self.widget = widgets.column(self.reason, self._row, self._running, self.report)
        container.layout().addWidget(self.widget)
        self._failed = action.failed
        self._timer = qt.QTimer()
        self._timer.connect("timeout()", self._poll)
        self.add(action)

    def add(self, action: Action) -> None:
        self.buttons[action.text] = widgets.button(action.text, lambda: self.run(action))
        self._row.layout().addWidget(self.buttons[action.text])
        self._actions.append(action)

    def update(self, is_busy: bool) -> None:
        first: str | None = None
        for index, action in enumerate(self._actions):
            is_offered, button = bool(action.when()), self.buttons[action.text]
            reason = "" if not is_offered else _("Another job is running.") if is_busy else _why_not(action)
            is_there = is_offered and not (reason and action.is_optional)
            button.enabled, button.toolTip, button.visible = not reason, widgets.tip(reason), is_there
            if self._has_main:
                widgets.set_bold(button, first is None).setMinimumHeight(widgets.MAIN_HEIGHT)
                self._row.layout().setStretch(index, 2 if first is None else 1)
            first = reason if first is None and is_there else first
        widgets.say(self.reason, "" if self.job else self._in_words(first or ""))
        self._row.visible, self._running.visible = not self.job, bool(self.job)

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
            self.warnings = [_("Warning: {text}").format(text=text) for text in job.warnings]
            said = outcome if isinstance(outcome, str) else job.summary or _("Done.")
            said = _("Saved as {file}").format(file=outcome) if isinstance(outcome, Path) else said
            self._say([] if action.is_silent else [*self.warnings, said])
            action.done(outcome)

        self._failed = action.failed
        if self._start(start, finish) and action.covers:
            covering = [*action.covers(), *(node for each in Display.all() for node in (each.shown, each.target))]
            self._hidden = [node for node in covering if node and colours.is_visible(node)]
            for node in self._hidden:
                colours.set_visible(node, False)

    def _start(self, start: Start, finish: Callable[[Job[Any]], None]) -> bool:
        self._finish, self._has_looked = finish, False
        self._say([])
        try:
            started = start()
        except (FshapeError, OSError) as error:
            started = str(error)
        if isinstance(started, Job):
            self.job = started
            self._show_progress(started)
            self._timer.start(POLL_INTERVAL)
        else:
            self._say([started or ""])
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
            self._say([str(error)])
            self._failed()
            for node in self._hidden:
                if node.GetScene():
                    colours.set_visible(node, True)
            self._hidden = []
        self._changed()

    def _show_progress(self, job: Job[Any]) -> None:
        worker = job.worker
        self.bar.setRange(0, 100 if worker.fraction else 0)
        self.bar.value = round(100 * worker.fraction)
        self.status.text = (worker.message or _("Starting")) + _time_left(worker.seconds_left)
        if job.preview and not self._has_looked:
            self._has_looked = True
            views.arrange(views.ALONE)
            camera.face(job.preview, {})

    def _say(self, lines: Sequence[str]) -> None:
        self._report.say([self._in_words(line) for line in (*lines, *self._notes)])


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
        "Fshape needs a few further Python packages for studies, for most kinds of scan, and for speed. "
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
