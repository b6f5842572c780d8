"""What a worker can do. Each task takes the mailbox and its step's arguments, and returns an exit status."""

import json
import runpy
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import fshape
from fshape import FshapeError, FshapeWarning, Progress
from fshape.cli.frontend import Desk, precompile, read_table
from fshape.cli.main import BAD_INPUT, DONE, INTERRUPTED, main
from fshape_slicer.worker.mailbox import Mailbox

PREVIEW_INTERVAL = 0.5  # seconds, at least
PREVIEW_SHARE = 0.05  # of the time, at most
MOTION, OVERVIEW, GLANCE = "motion.npz", "overview.json", "glance.vtp"


def run_steps(steps: Sequence[Sequence[Any]], mailbox: Mailbox) -> int:
    try:
        for name, *arguments in steps:
            if (status := TASKS[name](mailbox, *arguments)) != DONE:
                return status
    except FshapeError as error:
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        return INTERRUPTED
    return DONE


class _Reporter:
    def __init__(self, mailbox: Mailbox) -> None:
        self._mailbox, self._due, self._count = mailbox, 0.0, 0

    def __call__(self, progress: Progress) -> None:
        self._mailbox.post(fraction=progress.fraction, message=progress.message)
        if progress.preview and (started := time.monotonic()) >= self._due and not self._latest.exists():
            self._count += 1
            progress.preview().save(self._latest)
            self._mailbox.post(preview=self._latest.name)
            self._due = started + max(PREVIEW_INTERVAL, (time.monotonic() - started) / PREVIEW_SHARE)

    @property
    def _latest(self) -> Path:
        return self._mailbox.folder / f"preview{self._count}.vtp"


def _command(mailbox: Mailbox, argv: list[str]) -> int:
    return main(argv, progress=_Reporter(mailbox))


def _motion(mailbox: Mailbox, result: str) -> int:
    from fshape_slicer.worker.motion import sample_motion

    mailbox.post(message="Sampling the deformation")
    if isinstance(match := fshape.load(result), fshape.Match):
        sample_motion(match).save(mailbox.folder / MOTION)
    return DONE


def _labels(mailbox: Mailbox, volume: str, arguments: dict[str, Any], surface: str) -> int:
    from fshape import surface_from_labels

    mailbox.post(message="Meshing the layer")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FshapeWarning)
        surface_from_labels(np.load(volume), **arguments).save(surface)
    for warning in caught:
        print(f"warning: {warning.message}", file=sys.stderr)
    return DONE


def _rows(mailbox: Mailbox, table: str) -> int:
    print(json.dumps(read_table(table)))
    return DONE


def _start(mailbox: Mailbox, study: str, given: list[str]) -> int:
    mailbox.post(message="Reading the scans")
    Desk(Path(study)).start([*map(Path, given)])
    return DONE


def _add(mailbox: Mailbox, study: str, given: list[str]) -> int:
    Desk(Path(study)).add([*map(Path, given)])
    return DONE


def _amend(mailbox: Mailbox, study: str, edits: list[tuple[list[str], object]]) -> int:
    Desk(Path(study)).amend(edits)
    return DONE


def _tidy(mailbox: Mailbox, study: str) -> int:
    Desk(Path(study)).tidy()
    return DONE


def _overview(mailbox: Mailbox, study: str, scan: str, known_file: str) -> int:
    found, picture = Desk(Path(study)).overview(scan, known_file)
    if picture and (shape := picture.shape):
        shape.save(mailbox.folder / GLANCE)
        found |= {
            "regions": picture.regions,
            "sides": picture.sides,
            "signal": shape.signal is not None and shape.signal_name,
        }
        found["arrays"] = [
            name for name, values in shape.arrays.items() if values.dtype.kind == "f" and values.ndim == 1
        ]
    (mailbox.folder / OVERVIEW).write_text(json.dumps(found, default=str), encoding="utf-8")
    return DONE


def _compile(mailbox: Mailbox) -> int:
    precompile()
    return DONE


def _pip(mailbox: Mailbox, argv: list[str]) -> int:
    """Runs in this process, so that cancelling ends it."""
    mailbox.post(message="Downloading and installing")
    sys.argv = ["pip", *argv]
    try:
        runpy.run_module("pip", run_name="__main__")
    except SystemExit as end:
        return 1 if end.code else DONE
    return DONE


TASKS: dict[str, Callable[..., int]] = {
    "command": _command,
    "motion": _motion,
    "labels": _labels,
    "rows": _rows,
    "start": _start,
    "add": _add,
    "amend": _amend,
    "tidy": _tidy,
    "overview": _overview,
    "compile": _compile,
    "pip": _pip,
}
