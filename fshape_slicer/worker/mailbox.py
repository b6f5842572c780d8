"""The folder through which Slicer and a worker talk.

Files are only added or appended to, since Windows cannot replace a file that the other side has open. Each side holds
a lock while it lives, which tells more than a process id: Slicer's Python is a launcher with the real one as its child.
"""

import json
from pathlib import Path
from typing import Any

from fshape.cli.supervise import try_lock

GRACE = 2.0  # seconds that a worker gets to end by itself


class Mailbox:
    def __init__(self, folder: Path) -> None:
        self.folder, self._position = folder, 0
        self.order, self.cancel, self._events = folder / "order.json", folder / "cancel", folder / "events.jsonl"
        self.output, self.errors = folder / "output.txt", folder / "errors.txt"
        self.slicer_lock, self.worker_lock = folder / "slicer.lock", folder / "worker.lock"

    def post(self, **event: Any) -> None:
        with self._events.open("ab") as file:
            file.write(json.dumps(event).encode() + b"\n")

    def collect(self) -> list[dict[str, Any]]:
        """The events that were completed since the last call."""
        try:
            with self._events.open("rb") as file:
                file.seek(self._position)
                *lines, _unfinished = file.read().split(b"\n")
        except FileNotFoundError:
            return []
        self._position += sum(len(line) + 1 for line in lines)
        return [json.loads(line) for line in lines]


def is_held(lock: Path) -> bool:
    try:
        with lock.open("rb") as file:
            return not try_lock(file)
    except FileNotFoundError:
        return False
