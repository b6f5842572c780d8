"""A study from Python."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fshape.errors import InputError
from fshape.progress import Observer, ignore
from fshape.study.design import RESULTS, read_design
from fshape.study.file import NAME, StudyFile
from fshape.study.run import STAGES, Runner, Step


class Study:
    """A study file: the cohort, how its surfaces and its atlas are made, its exclusions and its analyses.

    Its results are a function of that file and of the files that it names. `run` makes only what has changed.
    While a method works, the process's working folder is the study's.

    path: the file, or the folder in which it is `study.toml`. `Study.create` writes a first one.
    """

    def __init__(self, path: str | Path = NAME) -> None:
        given = Path(path).absolute()
        self.path = given / NAME if given.is_dir() else given
        StudyFile(self.path)

    @classmethod
    def create(cls, cohort: str | Path, path: str | Path = NAME, *, overwrite: bool = False) -> "Study":
        """Writes a commented study file from what it finds in a cohort table or a folder of scans."""
        from fshape.study.draft import write_draft

        return cls(write_draft(Path(cohort), Path(path), overwrite))

    @property
    def results(self) -> Path:
        """The folder beside the file. `fshape.load(study.results / "atlas")` gives the atlas."""
        return self.path.parent / RESULTS

    def stale(self) -> list[Step]:
        """What `run` would do, and why. Nothing is written."""
        with working_in(self.path.parent):
            return self._runner(None).stale()

    def run(
        self,
        *,
        progress: Observer = ignore,
        scheduler: Any = None,
        announce: Callable[[Step], None] = lambda step: None,
        until: str | None = None,
    ) -> list[Step]:
        """Makes what is stale, or goes on after an interruption, and returns the steps that it took.

        progress, scheduler: as in `estimate_atlas`.
        announce: called as each step begins, and again with its `summary` if it has one.
        until: "surfaces", "atlas" or "analyses", to stop after those, such as to review the matches before any test.
        """
        if until not in (None, *(stages := list(STAGES)[1:])):
            raise InputError(f"A run cannot stop after {until!r}. Use one of: {', '.join(stages)}.")
        with working_in(self.path.parent):
            return self._runner(scheduler).run(progress, announce, until)

    def set(self, key: str | Sequence[str], value: object) -> None:
        """Changes one value, such as "analyses.loss.adjust", or a whole section. None removes it.

        Comments stay. A change that would leave the file with a fault is refused, and nothing is written.
        """
        file = StudyFile(self.path)
        file.set(key.split(".") if isinstance(key, str) else key, value)
        with working_in(self.path.parent):
            read_design(file)
        file.save()

    def exclude(self, scan: str, reason: str) -> None:
        """Takes a scan out of the template and of every analysis."""
        self.set(("exclude", scan), reason or "")

    def include(self, scan: str) -> None:
        """Takes an exclusion back."""
        self.set(("exclude", scan), None)

    def _runner(self, scheduler: Any) -> Runner:
        return Runner(read_design(StudyFile(self.path)), self.path.name, scheduler)

    def __repr__(self) -> str:
        return f"Study({str(self.path)!r})"


@contextmanager
def working_in(folder: Path) -> Iterator[None]:
    """Results name their inputs by paths from here, so they are the same wherever the study lies."""
    before = Path.cwd()
    os.chdir(folder)
    try:
        yield
    finally:
        os.chdir(before)
