"""A worker tied to the scene: its preview in the view, its results loaded at the end, and nothing left if it fails."""

import functools
import re
import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any, Generic, ParamSpec, TypeVar

import slicer

import fshape
from fshape import FshapeError, FshapeWarning, InputError
from fshape_slicer import application
from fshape_slicer.application import tr as _
from fshape_slicer.run_folder import RunFolder
from fshape_slicer.scene import colours, nodes
from fshape_slicer.scene.meshes import add_model, scalar_names, to_mesh
from fshape_slicer.scene.nodes import Node
from fshape_slicer.worker.process import Python, Step, Worker

Outcome = TypeVar("Outcome")
Arguments = ParamSpec("Arguments")
POLL_INTERVAL = 0.05  # seconds
_PIP_ADVICE = re.compile(r"Install it(?::| with) '?pip install ([\w-]+)'?\.?")


class Cancelled(FshapeError):
    """The job was cancelled, or its scene was closed."""


class Job(Generic[Outcome]):
    """Call `poll` until it is true and then `outcome`, or just `wait`.

    `load` puts the finished work into the scene. `run` is the folder that it writes, if any.
    """

    def __init__(
        self,
        python: Python,
        steps: Sequence[Step],
        load: Callable[[Worker], Outcome],
        run: RunFolder | None = None,
    ) -> None:
        self._load, self._run = load, run
        self._error: Exception | None = None
        self.has_ended, self.summary = False, ""
        self.warnings: list[str] = []
        self.preview: Node = None
        with run.preparing() if run else nullcontext():
            self.worker = Worker(python, steps, application.temporary_folder())
        self._scene = slicer.mrmlScene
        self._observer = self._scene.AddObserver(self._scene.StartCloseEvent, self._on_scene_closing)

    def poll(self) -> bool:
        """Whether the job has ended. Never waits."""
        if self.has_ended:
            return True
        try:
            if not self.worker.poll():
                self._update_preview()
                return False
            # The panel has a button for the folder.
            self.summary = re.sub(r"(?m)^Written to .*", "", self._plain(self.worker.output)).strip()
            self.warnings = [self._plain(text) for text in self.worker.remarks("warning")]
            self.worker.raise_on_failure()
            self._remove_preview()
            with nodes.all_or_nothing(), warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", FshapeWarning)
                self._outcome = self._load(self.worker)
            self.warnings += [str(item.message) for item in caught if item.category is FshapeWarning]
        except Exception as error:
            self._error = InputError(self._plain(str(error))) if isinstance(error, InputError) else error
        self._end()
        return True

    def outcome(self) -> Outcome:
        """What the job made, or the error that ended it."""
        if self._error:
            raise self._error
        return self._outcome

    def wait(self) -> Outcome:
        """Slicer stays responsive meanwhile. The worker's warnings are issued here."""
        try:
            while not self.poll():
                application.process_events()
                time.sleep(POLL_INTERVAL)
        finally:
            self.cancel()
        for message in self.warnings:
            warnings.warn(message, FshapeWarning, stacklevel=3)
        return self.outcome()

    def cancel(self) -> None:
        """Returns once the worker has ended."""
        if not self.has_ended:
            self._error = Cancelled(_("Cancelled."))
            self._end()

    def _on_scene_closing(self, *_event: Any) -> None:
        self.cancel()

    def _end(self) -> None:
        self.has_ended = True
        self._scene.RemoveObserver(self._observer)
        self.worker.close()
        self._remove_preview()
        if self._run:
            self._run.remove_if_useless()

    def _plain(self, text: str) -> str:
        """In the terms of someone who sits before Slicer."""
        if not application.preference("Python"):
            text = _PIP_ADVICE.sub(_installation_advice, text)
        return self._run.by_node_name(text) if self._run else text

    def _update_preview(self) -> None:
        path: Path | None = self.worker.take_preview()
        if path is None:
            return
        mesh = to_mesh(fshape.read(path, signal=False))
        path.unlink()
        if self.preview and self.preview.GetScene():
            self.preview.SetAndObservePolyData(mesh)
            return
        self.preview = add_model(mesh, _("Fshape, in progress"))
        colours.colour(self.preview, next(iter(scalar_names(mesh)), ""))
        colours.set_visible(self.preview, True)
        for node in (self.preview, *nodes.references(self.preview, self.preview.GetDisplayNodeReferenceRole())):
            node.SetSaveWithScene(False)

    def _remove_preview(self) -> None:
        if self.preview:
            nodes.remove(self.preview)
            self.preview = None
            colours.remove_unused_maps()


def _installation_advice(advice: re.Match[str]) -> str:
    is_extra = advice[1] in ("eyepy", "highdicom", "distributed")
    button = _("Add Heidelberg, DICOM and Dask") if is_extra else _("Install the worker's packages")
    return str(_('Press "{button}" under Further settings, This computer.').format(button=button))


def waiting(start: Callable[Arguments, Job[Outcome]]) -> Callable[Arguments, Outcome]:
    """The console's form of a function that starts a job: it returns the outcome. The panels poll the same job."""

    @functools.wraps(start, assigned=("__module__", "__doc__"))
    def run(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Outcome:
        return start(*arguments, **keywords).wait()

    run.__name__ = run.__qualname__ = start.__name__.removeprefix("start_")
    return run
