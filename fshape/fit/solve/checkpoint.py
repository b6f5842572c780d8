"""Saves a running fit every few seconds, so that it can go on to the result that an unbroken run gives."""

import json
import time
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fshape._util.atomic import replacing
from fshape.errors import InputError
from fshape.optimize.blocks import Blocks
from fshape.optimize.descent import Descent

INTERVAL = 3.0  # seconds
MOST_TIME_SHARE = 0.05  # a large cohort is saved less often
_DAMAGE = (OSError, KeyError, ValueError, EOFError, zipfile.BadZipFile)


@dataclass(frozen=True)
class StageRecord:
    energies: list[float]
    stop_reason: str
    time_steps: int
    pull: float
    scatter: float


def stored_identity(path: Path | None) -> dict[str, Any]:
    """Empty if there is no checkpoint, or a damaged one, which `Checkpoint` then reports."""
    if path is not None:
        with suppress(*_DAMAGE), path.open("rb") as file, np.load(file) as stored:
            return dict(json.loads(str(stored["notes"]))["identity"])
    return {}


class Checkpoint:
    """`identity` names, entry by entry, all that the result depends on. Without a path nothing is saved."""

    def __init__(self, path: Path | None, identity: dict[str, Any], may_resume: bool = True) -> None:
        self._path, self._identity = path, json.loads(json.dumps(identity))
        self._due = time.monotonic() + INTERVAL
        self._unsaved: tuple[Blocks, list[StageRecord], Descent] | None = None
        self._stored = self._read(path) if may_resume and path and path.exists() else None

    def restore(self, state: Blocks) -> tuple[list[StageRecord], Descent | None]:
        """Puts into `state` what it was when the unfinished stage began."""
        if self._stored is None:
            return [], None
        (notes, arrays), self._stored = self._stored, None
        state |= {name: arrays[f"state_{name}"] for name in state}
        memory = [arrays[f"memory_{index}"] for index in range(notes["memory"])]
        descent = Descent(arrays["position"], arrays["gradient"], notes["values"], memory)
        return [StageRecord(**record) for record in notes["records"]], descent

    def offer(self, state: Blocks, records: list[StageRecord], descent: Descent) -> None:
        if self._path is not None:
            self._unsaved = dict(state), list(records), replace(descent, values=list(descent.values))
            if time.monotonic() >= self._due:
                self._save()

    @contextmanager
    def guarding(self) -> Iterator[None]:
        """Saves the last whole iteration if the block is interrupted."""
        try:
            yield
        except BaseException:
            with suppress(OSError):
                self._save()
            raise

    def _save(self) -> None:
        if self._path is None or self._unsaved is None:
            return
        (state, records, descent), started = self._unsaved, time.monotonic()
        notes = {"identity": self._identity, "records": [asdict(record) for record in records]}
        notes |= {"values": descent.values, "memory": len(descent.memory)}
        arrays: dict[str, Any] = {f"state_{name}": values for name, values in state.items()}
        arrays |= {f"memory_{index}": values for index, values in enumerate(descent.memory)}
        with replacing(self._path) as file:
            np.savez(file, notes=json.dumps(notes), position=descent.position, gradient=descent.gradient, **arrays)
        self._unsaved = None
        self._due = time.monotonic() + max(INTERVAL, (time.monotonic() - started) / MOST_TIME_SHARE)

    def _read(self, path: Path) -> tuple[dict[str, Any], Blocks]:
        try:
            with path.open("rb") as file, np.load(file) as stored:
                arrays = dict(stored)
            notes = json.loads(str(arrays["notes"]))
            before = notes["identity"]
        except _DAMAGE as error:
            raise InputError(f"{path} is damaged, so the run cannot go on. Start afresh with --overwrite.") from error
        changed = [name for name in before | self._identity if before.get(name) != self._identity.get(name)]
        if changed:
            raise InputError(
                f"The run in {path} cannot go on, because this has changed since: {', '.join(changed[:5])}. "
                "Restore it, or start afresh with --overwrite."
            )
        return notes, arrays
