"""Output folders: one run at a time, results that appear whole or not at all, and nothing of the user's replaced.

A folder's `.fshape/files.json` lists what Fshape wrote there. New files are gathered in `.fshape/new` and then moved.
Those that they replace wait in `.fshape/old` until the last is in place.
"""

import json
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from fshape._util.atomic import put, rename, replacing
from fshape._util.locking import try_lock
from fshape._util.path_limit import check_length
from fshape.errors import InputError

PRIVATE = ".fshape"
SEAL = "result.json"  # goes first and comes last, so a folder that has it is whole
ROOM = 32  # characters, for the names of files that do not come from the user
_LITTER = {PRIVATE, ".DS_Store", "Thumbs.db", "desktop.ini"}


@dataclass(frozen=True)
class OutputFolder:
    path: Path

    @property
    def private(self) -> Path:
        return self.path / PRIVATE

    @property
    def staging(self) -> Path:
        return self.private / "new"

    @property
    def checkpoint(self) -> Path:
        return self.private / "checkpoint.npz"

    def new(self, name: str) -> Path:
        """Where to write the file that is to appear under that relative name."""
        self.check_room([name])
        path = self.staging / name
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    def check_room(self, names: Iterable[str] = ()) -> None:
        """Refuses if the longest path that these files will have, while they are replaced, is too long here."""
        for name in sorted(names, key=len, reverse=True):
            check_length(self._aside / f"{name}.part", self.path / name)
        check_length(self._aside / f"{'_' * ROOM}.part", self.path)

    def reserve(self, names: Iterable[str]) -> None:
        """Refuses if one of these names is taken by a file that Fshape did not write. Call it before long work."""
        self.check_room(names := list(names))
        own = {path.relative_to(self.path).as_posix() for path in self.files()}
        check_replaceable(self.path / name for name in own)
        for name in names:
            path = self.path / name
            in_the_way = [parent for parent in path.parents if parent.is_file()]
            if in_the_way or (os.path.lexists(path) and name not in own):
                raise InputError(
                    f"{(in_the_way or [path])[0]} is in the way, and Fshape did not write it. "
                    "Move it, or choose another output folder."
                )

    def spare(self, inputs: Iterable[str | Path]) -> None:
        """Refuses if an earlier run wrote one of this run's inputs here, since publishing would remove it."""
        earlier = {os.path.realpath(path) for path in self.files()}
        for path in inputs:
            if os.path.realpath(path) in earlier:
                raise InputError(
                    f"{self.path} holds the input {path}, which would be lost. "
                    "Choose another folder, such as one inside it."
                )

    def publish(self) -> None:
        """Replaces what an earlier run wrote with the new files. Whatever fails, the earlier ones are put back."""
        staging, earlier = self.staging, [path.relative_to(self.path).as_posix() for path in self.files()]
        names = sorted(path.relative_to(staging).as_posix() for path in staging.rglob("*") if path.is_file())
        self.reserve(names)
        self._list({*names, *earlier})
        with replacing(self._journal) as file:
            file.write(json.dumps(sorted({*names} - {*earlier})).encode())
        try:
            held = [name for name in sorted(earlier, key=lambda name: name != SEAL) if not self._set_aside(name)]
            for name in sorted(names, key=lambda name: name == SEAL):
                put(staging / name, self.path / name)
            self._journal.unlink()
        finally:
            self.recover()
        self._list({*names, *held})
        for name in earlier:
            with suppress(OSError):
                os.removedirs((self.path / name).parent)
        self.checkpoint.unlink(missing_ok=True)

    def adopt(self, names: Iterable[str]) -> None:
        """Counts these files among those of the result that is here, so that they go when it is replaced."""
        if own := [path.relative_to(self.path).as_posix() for path in self.files()]:
            self._list({*own, *names})

    def remove(self) -> None:
        """Takes away what Fshape wrote here, and the folder if nothing else is in it."""
        for path in sorted(self.files(), key=lambda path: path.name != SEAL):
            path.unlink()
            for parent in list(path.relative_to(self.path).parents)[:-1]:
                with suppress(OSError):
                    (self.path / parent).rmdir()
        shutil.rmtree(self.private, ignore_errors=True)
        with suppress(OSError):
            self.path.rmdir()

    def files(self) -> list[Path]:
        """Those that Fshape wrote here."""
        return self._listed_in(self.private / "files.json")

    def recover(self) -> None:
        """Puts the earlier result back, if its replacement was begun and not finished. The caller holds the lock."""
        if self._journal.exists():
            for path in self._listed_in(self._journal):
                with suppress(OSError):
                    path.unlink()
            kept = [path for path in self._aside.rglob("*") if path.is_file() and path.suffix != ".part"]
            for path in sorted(kept, key=lambda path: path == self._aside / SEAL):
                put(path, self.path / path.relative_to(self._aside))
            self._journal.unlink()
        shutil.rmtree(self._aside, ignore_errors=True)

    def recover_if_abandoned(self) -> None:
        """For a reader that finds no finished result."""
        if self._journal.exists():
            with suppress(OSError), (self.private / "lock").open("ab") as lock:
                if try_lock(lock):
                    self.recover()

    @property
    def _aside(self) -> Path:
        return self.private / "old"

    @property
    def _journal(self) -> Path:
        """While it exists the folder is being replaced. It lists the files that are new."""
        return self.private / "replacing.json"

    def _set_aside(self, name: str) -> bool:
        """False if it could only be copied: Windows does not move or remove a file that another program has open."""
        (self._aside / name).parent.mkdir(parents=True, exist_ok=True)
        try:
            rename(self.path / name, self._aside / name)
        except PermissionError:
            with replacing(self._aside / name) as file:
                file.write((self.path / name).read_bytes())
            return False
        return True

    def _list(self, names: Iterable[str]) -> None:
        with replacing(self.private / "files.json") as file:
            file.write(json.dumps(sorted(names)).encode())

    def _listed_in(self, listing: Path) -> list[Path]:
        try:
            names = [str(name) for name in json.loads(listing.read_bytes())]
        except (OSError, ValueError, TypeError):
            return []
        inside = self.path.resolve()
        paths = [self.path / name for name in names if not Path(name).is_absolute()]
        return [path for path in paths if path.is_file() and path.resolve().is_relative_to(inside)]


def check_replaceable(paths: Iterable[Path]) -> None:
    for path in paths:
        try:
            path.open("r+b").close()
        except PermissionError as error:  # on Windows, a table that is open in a spreadsheet
            raise InputError(f"{path} cannot be replaced. Close it in the program that has it open.") from error


@contextmanager
def output_folder(path: str | Path, overwrite: bool, resume: bool = False) -> Iterator[OutputFolder]:
    """Claims the folder for a block, and publishes the block's new files if it ends well."""
    folder = OutputFolder(Path(path))
    folder.check_room()
    if folder.path.exists() and not folder.path.is_dir():
        raise InputError(f"{path} is a file. Give a folder for the output.")
    is_new = not folder.path.exists()
    try:
        is_interrupted = folder.checkpoint.exists()
        if is_interrupted and not (overwrite or resume):
            raise InputError(f"{path} holds an unfinished run. Go on with --resume, or start afresh with --overwrite.")
        is_welcome = is_new or overwrite or is_interrupted
        if not is_welcome and any(item.name not in _LITTER for item in folder.path.iterdir()):
            raise InputError(
                f"{path} is not empty. Choose another folder, or replace an earlier result in it with --overwrite."
            )
        folder.private.mkdir(parents=True, exist_ok=True)
        lock = (folder.private / "lock").open("ab")
    except OSError as error:
        raise InputError(f"{path} cannot be written to: {error.strerror}. Choose another output folder.") from error
    if not try_lock(lock):
        lock.close()
        raise InputError(f"Another run is writing to {path}. Wait for it, or choose another output folder.")
    try:
        with lock:
            try:
                folder.recover()
                shutil.rmtree(folder.staging, ignore_errors=True)
                if not resume:
                    folder.checkpoint.unlink(missing_ok=True)
                yield folder
                folder.publish()
            finally:
                shutil.rmtree(folder.staging, ignore_errors=True)
    finally:
        _remove_if_unused(folder, is_new)


def _remove_if_unused(folder: OutputFolder, is_new: bool) -> None:
    with suppress(OSError):
        if [item.name for item in folder.private.iterdir()] == ["lock"]:
            shutil.rmtree(folder.private)
            if is_new:
                folder.path.rmdir()
