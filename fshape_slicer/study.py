"""The study that is open. Slicer's Python cannot read its file or its scans, so a worker does, and saves the edits."""

import json
import logging
import os
import re
import time
from collections.abc import Callable, Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any, TypeAlias

import fshape
from fshape import Fshape, FshapeError
from fshape_slicer import application
from fshape_slicer.application import tr as _
from fshape_slicer.arguments import options
from fshape_slicer.dependencies import worker_python
from fshape_slicer.job import POLL_INTERVAL, Job
from fshape_slicer.worker.process import Step, Worker
from fshape_slicer.worker.tasks import GLANCE, OVERVIEW

STUDY_FILE, RESULTS = "study.toml", "results"
Key: TypeAlias = Sequence[str]  # the sections that a value is in, and its name


class OpenStudy:
    """`values` are the file's, with the edits that are not saved yet. `overview` is what a worker last found."""

    def __init__(self, path: Path) -> None:
        self.path, self.folder, self.atlas_folder = path, path.parent, path.parent / RESULTS / "atlas"
        self.values: dict[str, Any] = {}
        self.overview: dict[str, Any] = {}
        self.choices: dict[str, Any] = {}  # what the first scan's file offers
        self.arrays: list[str] = []  # of a scan's surface, by which a match could go
        self.unsaved: list[tuple[Key, Any]] = []
        self.wanted = ""  # the scan of which the next job is to bring a picture; "*" for the first
        self.picture: tuple[str, Fshape | None, list[str], dict[str, str]] | None = None  # until it is taken
        self.problem = ""  # why the file cannot be read or saved
        self.unreadable = ""  # why the scan that was last wanted cannot be read
        self.times: list[float] = []

    def get(self, *key: str, default: Any = None) -> Any:
        """A flag may be spelt with hyphens in the file."""
        found: Any = self.values
        for name in key:
            found = found.get(name, found.get(name.replace("_", "-"))) if isinstance(found, dict) else None
        return default if found is None else found

    def set(self, key: Key, value: Any) -> None:
        """None removes it."""
        section, other = self.get(*key[:-1], default={}), key[-1].replace("_", "-")
        is_flag = key[0] in ("extract", "surface", "atlas")
        if is_flag and other != key[-1] and isinstance(section, dict) and other in section:
            key = (*key[:-1], other)
        if self.get(*key) != value:
            self.unsaved.append((tuple(key), value))
            _put(self.values, key, value)

    @property
    def scans(self) -> dict[str, dict[str, Any]]:
        return {row["id"]: row for row in self.overview.get("scans", ())}

    @property
    def maker(self) -> str:
        """The section that makes the surfaces: "extract", "surface", or none for meshes."""
        return str(self.overview.get("maker", ""))

    @property
    def faults(self) -> list[str]:
        where = _("{fault} ({file}, line {line})")
        found = self.overview.get("faults", ())
        return [self.problem] * bool(self.problem) + [
            where.format(fault=text, file=self.path.name, line=line) if line else text for line, text in found
        ]

    @property
    def is_known(self) -> bool:
        """Whether `stale` is true of the values. Accepting a match changes no result."""
        return self.overview.get("stale") is not None and all(key[0] == "accepted" for key, _value in self.unsaved)

    def stale(self, *steps: str) -> dict[str, str]:
        """Why, for the steps whose names start so, such as "atlas" or "analysis"."""
        found = self.overview.get("stale") or {}
        return {name: why for name, why in found.items() if name.split()[0] in steps}

    @property
    def needs_a_look(self) -> bool:
        """Whether the file, its tables or its results were changed since the last one, or there was none."""
        return self.times != self._times()

    @property
    def request(self) -> object:
        """Changes with whatever could make a look succeed that has failed."""
        return repr(self.unsaved), self.wanted, self._times(), worker_python().packages

    def rows(self) -> dict[str, dict[str, str]]:
        """Each scan's side and covariates, with the edits that are not saved yet."""
        rows = {name: {"side": row["side"]} | row["cells"] for name, row in self.scans.items()}
        for key, value in self.unsaved:
            if key[0] in ("edits", "corrections") and len(key) == 3 and key[1] in rows and isinstance(value, str):
                rows[key[1]] |= {key[2]: value} if key[0] == "edits" or key[2] == "side" else {}
        return rows

    def save_now(self) -> None:
        """Waits for it. For the edits of the last moment before the study or Slicer is closed."""
        if self.unsaved:
            worker = Worker(worker_python(), [("amend", self.path, self.unsaved)], application.temporary_folder())
            try:
                while not worker.poll():
                    time.sleep(POLL_INTERVAL)
                worker.raise_on_failure()
            except FshapeError as error:
                logging.error("Fshape: the last changes to %s were not saved. %s", self.path, error)
            finally:
                worker.close()
            self.unsaved = []

    def relative(self, path: str | Path) -> str:
        """As the file names it. What lies within the study's folder can then move with it."""
        path = Path(path).expanduser().absolute()
        return (path.relative_to(self.folder) if path.is_relative_to(self.folder) else path).as_posix()

    def unused_name(self, section: str, wish: str) -> str:
        """For an analysis, whose folder is named by it."""
        stem = re.sub(r"\W+", "_", wish).strip("_")[:50] or section
        taken = {name.casefold() for name in self.get(section, default={})} | {"subjects"}
        return next(
            name for k in range(1, len(taken) + 2) if (name := stem + f"_{k}" * (k > 1)).casefold() not in taken
        )

    def run_step(self, until: str | None, scheduler: str = "") -> Step:
        return ("command", ["run", str(self.path), *options(until=until, scheduler=scheduler)])

    def start(
        self, first: Sequence[Step] = (), then: Sequence[Step] = (), load: Callable[[Worker], Any] = lambda worker: None
    ) -> Job[Any]:
        """A job that takes the `first` steps, saves the edits, takes the others, and looks at the study anew.

        An edit can be saved twice, so the edits count as unsaved until a job has ended well.
        """
        edits, wanted = list(self.unsaved), self.wanted
        saving = [("amend", self.path, edits)] * bool(edits)
        steps = [*first, *saving, *then, ("overview", self.path, wanted, self.overview.get("first_file", ""))]

        def take_overview(worker: Worker) -> Any:
            self.overview = found = json.loads((worker.mailbox.folder / OVERVIEW).read_bytes())
            self.unsaved, self.values = self.unsaved[len(edits) :], deepcopy(found["values"])
            for key, value in self.unsaved:
                _put(self.values, key, value)
            self.choices, self.times = found.get("choices", self.choices), self._times()
            self.arrays = self.choices.get("arrays", self.arrays)
            self.problem, self.unreadable = "", found.get("unreadable", "" if wanted else self.unreadable)
            if wanted:
                file = worker.mailbox.folder / GLANCE
                shape = fshape.read(file, found["signal"] or False) if file.exists() else None
                self.picture = found.get("shown", ""), shape, found.get("regions", []), found.get("sides", {})
                self.arrays = found.get("arrays", self.arrays)
                self.wanted = "" if self.wanted == wanted and not self.unsaved else self.wanted
            return load(worker)

        return Job(worker_python(), steps, take_overview)

    def _times(self) -> list[float]:
        tables = [name for key in ("cohort", "covariates") if isinstance(name := self.get(key), str)]
        paths = [self.path, *(self.folder / name for name in tables), self.folder / RESULTS / "log.txt"]
        return [os.path.getmtime(path) if os.path.exists(path) else 0.0 for path in paths]


def study_at(path: Path) -> Path | None:
    """The file itself, that in a folder, or the one whose results lie there."""
    if path.suffix.lower() == ".toml":
        return path
    folders = [path, *(parent.parent for parent in (path, *path.parents[:2]) if parent.name == RESULTS)]
    return next((folder / STUDY_FILE for folder in folders if (folder / STUDY_FILE).is_file()), None)


def _put(values: dict[str, Any], key: Key, value: Any) -> None:
    for name in key[:-1]:
        values = values.setdefault(name, {})
    if value is None:
        values.pop(key[-1], None)
    else:
        values[key[-1]] = value
