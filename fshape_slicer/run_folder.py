"""A run's folder on disk. Its private part holds the inputs from the scene and the command, to resume or repeat it."""

import json
import re
import shutil
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from fshape import InputError
from fshape.cli.frontend import PRIVATE, SEAL
from fshape_slicer import application
from fshape_slicer.application import tr as _
from fshape_slicer.worker.mailbox import is_held


def new_folder_name(name: str, parent: Path | None = None) -> Path:
    """With the date, by default in the results folder."""
    stem = (parent or application.results_folder()) / f"{name}-{time.strftime('%Y%m%d-%H%M%S')}"
    names = (stem.with_name(f"{stem.name}-{copy}") if copy > 1 else stem for copy in count(1))
    return next(candidate for candidate in names if not candidate.exists())


@dataclass(frozen=True)
class RunFolder:
    path: Path

    @classmethod
    def create(cls, name: str, path: str | Path | None = None, parent: Path | None = None) -> "RunFolder":
        """At the given path, which must be new or empty, or else under a new name with the date."""
        folder = cls(Path(new_folder_name(name, parent) if path is None else path).expanduser().absolute())
        try:
            if folder.path.exists() and any(folder.path.iterdir()):
                raise InputError(_("{path} is not empty. Choose a new folder.").format(path=folder.path))
            folder.inputs.mkdir(parents=True)
        except OSError as error:
            message = _("{path} cannot be written to: {cause}. Choose another folder for the results.")
            raise InputError(message.format(path=folder.path, cause=error.strerror)) from error
        return folder

    @classmethod
    def interrupted(cls, command: str) -> "RunFolder | None":
        """The latest run of that command in the results folder, if it can be resumed."""
        with suppress(OSError):
            runs = application.results_folder().glob(f"{command}-*/{PRIVATE}/job.json")
            for record in sorted(runs, key=lambda path: path.stat().st_mtime)[-1:]:
                folder = cls(record.parents[1])
                return folder if folder.can_resume and not is_held(record.with_name("lock")) else None
        return None

    @property
    def inputs(self) -> Path:
        return self.path / PRIVATE / "inputs"

    @property
    def can_resume(self) -> bool:
        return (self.path / PRIVATE / "checkpoint.npz").is_file() and not (self.path / SEAL).exists()

    def keep_command(self, argv: Sequence[str]) -> None:
        (self.path / PRIVATE / "job.json").write_text(json.dumps(list(argv), indent=1), encoding="utf-8")

    def command(self) -> list[str]:
        try:
            return [str(word) for word in json.loads((self.path / PRIVATE / "job.json").read_bytes())]
        except (OSError, ValueError, TypeError) as error:
            message = _("{path} holds no run that Slicer started. Resume it as it was started, with --resume.")
            raise InputError(message.format(path=self.path)) from error

    def by_node_name(self, message: str) -> str:
        """The user knows a node by its name, not by the file that it was written to."""
        return re.sub(
            rf"{re.escape(str(self.inputs))}[\\/](?:\w+[\\/])?([^\\/\n]+?)\.(?:vtp|csv|(?:seg\.)?nrrd|mrk\.json)",
            r"\1",
            message,
        )

    @contextmanager
    def preparing(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self.remove_if_useless()
            raise

    def remove_if_useless(self) -> None:
        """A run that left neither files nor a checkpoint leaves no folder."""
        with suppress(OSError):
            if not self.can_resume and [item.name for item in self.path.iterdir()] == [PRIVATE]:
                shutil.rmtree(self.path / PRIVATE)
                self.path.rmdir()
