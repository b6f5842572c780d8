"""Saves a running fit every few seconds, so that it can go on to the result that an unbroken run gives."""

import json
import time
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fshape._util.atomic import replacing
from fshape.errors import InputError
from fshape.optimize.blocks import Blocks
from fshape.optimize.descent import Descent

INTERVAL = 3.0  # seconds
MOST_TIME_SHARE = 0.05  # a large cohort is saved less often
_DAMAGE = (OSError, KeyError, TypeError, ValueError, EOFError, zipfile.BadZipFile)


@dataclass(frozen=True)
class StageRecord:
    energies: list[float]
    stop_reason: str
    time_steps: int
    pull: float
    scatter: float
    guide: dict[str, list[float]] = field(default_factory=dict)  # the subjects' median `Agreement`, by channel


class Snapshot(NamedTuple):
    """One fit, after an iteration."""

    state: Blocks  # as it was when the unfinished stage began
    records: list[StageRecord]
    descent: Descent
    stop_reason: str = ""  # once that stage is the last, and has ended


class Checkpoint:
    """Holds a run's fits in their order: one for each structure, and another where that is fitted again.

    `identity` names, entry by entry, all that the result depends on. Without a path nothing is saved.
    """

    def __init__(self, path: Path | None, identity: dict[str, Any]) -> None:
        self._path, self._identity = path, json.loads(json.dumps(identity))
        self._due, self._is_saved, self._index = time.monotonic() + INTERVAL, True, -1
        self._fits = self._read(path) if path and path.exists() else []

    @property
    def is_resuming(self) -> bool:
        """Whether the next fit had begun already."""
        return self._index + 1 < len(self._fits)

    def next_fit(self) -> Snapshot | None:
        """As far as it had come."""
        found = self._fits[self._index + 1] if self.is_resuming else None
        self._index += 1
        return found

    def offer(self, state: Blocks, records: list[StageRecord], descent: Descent, stop_reason: str = "") -> None:
        if self._path is not None:
            descent = replace(descent, values=list(descent.values), memory=[] if stop_reason else descent.memory)
            self._fits[self._index : self._index + 1] = [Snapshot(dict(state), list(records), descent, stop_reason)]
            self._is_saved = False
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
        if self._path is None or self._is_saved:
            return
        started, notes, arrays = time.monotonic(), [], dict[str, Any]()
        for index, (state, records, descent, stop_reason) in enumerate(self._fits):
            own = [descent.position, descent.gradient, *state.values(), *descent.memory]
            notes.append([len(own), list(state), [*map(asdict, records)], descent.values, stop_reason])
            arrays |= {f"{index}_{place}": values for place, values in enumerate(own)}
        with replacing(self._path) as file:
            np.savez(file, notes=json.dumps({"identity": self._identity, "fits": notes}), **arrays)
        self._is_saved = True
        self._due = time.monotonic() + max(INTERVAL, (time.monotonic() - started) / MOST_TIME_SHARE)

    def _read(self, path: Path) -> list[Snapshot]:
        fits = []
        try:
            with path.open("rb") as file, np.load(file) as stored:
                notes = json.loads(str(stored["notes"]))
                before = notes["identity"]
                for index, (count, names, records, values, stop_reason) in enumerate(notes["fits"]):
                    position, gradient, *rest = (stored[f"{index}_{place}"] for place in range(count))
                    state, stages = dict(zip(names, rest, strict=False)), [StageRecord(**item) for item in records]
                    fits.append(
                        Snapshot(state, stages, Descent(position, gradient, values, rest[len(names) :]), stop_reason)
                    )
        except _DAMAGE as error:
            raise InputError(f"{path} is damaged, so the run cannot go on. Start afresh with --overwrite.") from error
        changed = [name for name in before | self._identity if before.get(name) != self._identity.get(name)]
        if changed:
            raise InputError(
                f"The run in {path} cannot go on, because this has changed since: {', '.join(changed[:5])}. "
                "Restore it, or start afresh with --overwrite."
            )
        return fits
