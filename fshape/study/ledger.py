"""What earlier runs made, and from what. It decides only what is made again, never how."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

from fshape._util.atomic import replacing
from fshape.io.folder import PRIVATE

Parts: TypeAlias = dict[str, str]  # all that a step depends on: a digest by what a user calls it
FIT, ORDER = "the atlas", "the order"  # the one part explains all others; the other follows from any new or gone
MOST_NAMED = 4


def digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode(errors="backslashreplace")).hexdigest()[:24]


def content_of(path: Path | None) -> str:
    """A digest of the file's bytes; empty without the file."""
    found = hashlib.sha256()
    try:
        with Path(path or "").open("rb") as file:
            while block := file.read(2**20):
                found.update(block)
    except (OSError, ValueError):
        return ""
    return found.hexdigest()[:24]


def some_of(names: Iterable[str]) -> str:
    names = list(names)
    return ", ".join(names[:MOST_NAMED]) + f" and {len(names) - MOST_NAMED} more" * (len(names) > MOST_NAMED)


class Ledger:
    """By step: its parts, its files with their digests, and further notes. A damaged ledger counts as empty."""

    def __init__(self, results: Path) -> None:
        self._results, self._path = results, results / PRIVATE / "study.json"
        self.steps: dict[str, dict[str, Any]] = {}
        with suppress(OSError, ValueError, TypeError, KeyError, AttributeError):
            stored = json.loads(self._path.read_bytes())
            self.steps = {name: item | {"files": dict(item["files"])} for name, item in stored.items()}

    def why_stale(self, step: str, parts: Parts) -> str:
        """Empty if the step is up to date."""
        if (before := self.steps.get(step, {}).get("parts")) is None:
            return "it was not finished" if step in self.steps else "it is new"
        if before.get(FIT, "") != parts.get(FIT, ""):
            return "the atlas has changed"
        changes = {
            "new": [name for name in parts if name not in before],
            "changed": [name for name in parts if before.get(name, parts[name]) != parts[name]],
            "gone": [name for name in before if name not in parts],
        }
        if changes["new"] or changes["gone"]:
            changes["changed"] = [name for name in changes["changed"] if name != ORDER]
        if not any(changes.values()):
            files = self.steps[step]["files"].items()
            changes = {"edited or removed": [name for name, then in files if content_of(self._results / name) != then]}
        return "; ".join(f"{kind}: {some_of(names)}" for kind, names in changes.items() if names)

    def files_of(self, step: str) -> list[Path]:
        """Only those within the results, whatever the ledger says."""
        paths = [self._results / name for name in self.steps.get(step, {}).get("files", ())]
        return [path for path in paths if path.resolve().is_relative_to(self._results.resolve())]

    def note(self, step: str, parts: Parts | None, files: Iterable[Path] = (), **more: Any) -> None:
        """Without `parts`, the step has begun, and those files are its own."""
        self.steps[step] = {"parts": parts, "files": self._digests(files), **more}
        self._save()

    def amend(self, step: str, files: Iterable[Path] = (), **more: Any) -> None:
        before = self.steps.get(step, {"files": {}})
        self.steps[step] = before | more | {"files": before["files"] | self._digests(files)}
        self._save()

    def forget(self, step: str) -> None:
        self.steps.pop(step, None)
        self._save()

    def _digests(self, files: Iterable[Path]) -> Mapping[str, str]:
        return {path.relative_to(self._results).as_posix(): content_of(path) for path in files}

    def _save(self) -> None:
        with replacing(self._path) as file:
            file.write(json.dumps(self.steps).encode())
