"""Starts a worker, follows it without blocking, and ends it."""

import json
import os
import re
import shutil
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fshape import FshapeError, InputError
from fshape.cli.main import BAD_INPUT, DONE
from fshape.cli.supervise import seconds_left, try_lock
from fshape_slicer.worker.mailbox import GRACE, Mailbox, is_held

Step = Sequence[Any]  # the name of a task in tasks.py, then its arguments
_REMARK = re.compile(r"^(?:fshape[\w ]*: )?(warning|error): ", re.MULTILINE)


class WorkerError(FshapeError, RuntimeError):
    """The worker could not start, or ended without finishing. `details` has all that it wrote."""

    def __init__(self, message: str, details: str = "") -> None:
        super().__init__(message)
        self.details = details


@dataclass(frozen=True)
class Python:
    """An interpreter, its environment, and folders of packages to put first on its path."""

    executable: str
    environment: Mapping[str, str]
    packages: tuple[str, ...] = ()
    diagnose: Callable[[str], str] | None = None  # from a worker's log: what is wrong with those packages, if anything


class Worker:
    """One process that runs the steps in turn. Call `close` in the end, whatever happened."""

    def __init__(self, python: Python, steps: Sequence[Step], temporary: Path) -> None:
        self.mailbox = mailbox = Mailbox(Path(tempfile.mkdtemp(prefix="fshape-", dir=temporary)))
        self.fraction, self.message, self.pid = 0.0, "", 0
        self._preview: Path | None = None
        self._diagnose = python.diagnose
        self._started, self._lock = time.monotonic(), mailbox.slicer_lock.open("ab")
        try_lock(self._lock)
        order = {"steps": steps, "packages": python.packages, "has_locks": is_held(mailbox.slicer_lock)}
        mailbox.order.write_text(json.dumps(order, default=os.fspath), encoding="utf-8")
        try:
            with mailbox.output.open("wb") as output, mailbox.errors.open("wb") as errors:
                self._process = subprocess.Popen(
                    [python.executable, str(Path(__file__).with_name("main.py")), str(mailbox.folder)],
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=errors,
                    env={
                        **python.environment,
                        "PYTHONUTF8": "1",
                        "PYTHONIOENCODING": "utf-8",
                        "PYTHONFAULTHANDLER": "1",
                        "PYTHONWARNINGS": "ignore",  # those of libraries; each task turns on Fshape's own
                    },
                    creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
                )
        except OSError as error:
            self._remove_mailbox()
            raise WorkerError(
                f"{python.executable} could not be started: {error.strerror}. Choose another Python for the worker."
            ) from error

    def poll(self) -> bool:
        """Reads the news, and says whether the process has ended."""
        has_ended = self._process.poll() is not None
        for event in self.mailbox.collect():
            self.pid = event.get("pid", self.pid)
            self.fraction, self.message = event.get("fraction", self.fraction), event.get("message", self.message)
            if "preview" in event:
                self._preview = self.mailbox.folder / event["preview"]
        return has_ended

    @property
    def seconds_left(self) -> float | None:
        return seconds_left(self.fraction, time.monotonic() - self._started)

    def take_preview(self) -> Path | None:
        """The newest preview, once. The worker writes the next when this file has been removed."""
        preview, self._preview = self._preview, None
        return preview

    @property
    def output(self) -> str:
        return _text(self.mailbox.output)

    def remarks(self, kind: str) -> list[str]:
        """The command line's messages of a kind: "warning" or "error"."""
        parts = _REMARK.split(_text(self.mailbox.errors))[1:]
        return [text.strip() for found, text in zip(parts[::2], parts[1::2], strict=True) if found == kind]

    def raise_on_failure(self) -> None:
        status, errors, log = self._process.returncode, self.remarks("error"), _text(self.mailbox.errors)
        diagnosis = self._diagnose(log) if self._diagnose else ""  # also of a job that made do without a package
        if status == BAD_INPUT and errors:
            raise InputError(errors[-1])
        if status != DONE:
            causes = re.findall(r"^(?:[\w.]*Error\b|Fatal Python error|ERROR).*", log, re.MULTILINE)
            cause = causes[-1] if causes else "It was ended from outside, perhaps for lack of memory."
            raise WorkerError(diagnosis or f"The worker stopped with status {status}. {cause}", log)

    def close(self) -> None:
        """Ends the process if it still runs, and removes the mailbox."""
        if self._is_running():
            with suppress(OSError):
                self.mailbox.cancel.touch()
            self._lock.close()
            self._wait()
        if is_held(self.mailbox.worker_lock) and self.pid:
            with suppress(OSError):
                os.kill(self.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
        self._process.kill()
        self._wait()
        self._remove_mailbox()

    def _is_running(self) -> bool:
        return not self.poll() or bool(self.pid and is_held(self.mailbox.worker_lock))

    def _wait(self) -> None:
        deadline = time.monotonic() + GRACE
        while self._is_running() and time.monotonic() < deadline:
            time.sleep(0.02)

    def _remove_mailbox(self) -> None:
        self._lock.close()
        shutil.rmtree(self.mailbox.folder, ignore_errors=True)


def _text(path: Path) -> str:
    return path.read_text(encoding="utf-8", errors="replace").strip()
