"""Shapes for a fit's workers to hold: those in memory are sent, and those left in their files are read there."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from fshape._util.workers import Workers, itself
from fshape.errors import InputError
from fshape.formats.source import working_in
from fshape.io.entries import Entry
from fshape.io.meshes import SignalChoice
from fshape.io.subjects import signal_of_row, subject_shape
from fshape.prepare.compatible import summarised
from fshape.prepare.inputs import HeldShape, ShapeSummary
from fshape.shape import Fshape


@dataclass(frozen=True)
class SubjectFiles:
    """How to read one subject, on any computer that has the very same files."""

    rows: Sequence[Entry]
    signal: SignalChoice
    missing: Sequence[float]
    has_lists_by_structure: bool
    folder: Path  # from which relative paths start
    stamps: dict[Path, tuple[int, int] | None]

    @classmethod
    def from_rows(
        cls, rows: Sequence[Entry], signal: SignalChoice, missing: Sequence[float], by_structure: bool
    ) -> "SubjectFiles":
        paths = [path for row in rows for path in (row.file, *row.signal_files, row.landmarks) if path]
        return cls(rows, signal, missing, by_structure, Path.cwd(), {path: _stamp(path) for path in paths})

    def differing(self) -> Path | None:
        """A file that is not here as it was when it was listed."""
        return next((path for path, stamp in self.stamps.items() if _stamp(self.folder / path) != stamp), None)

    def read(self) -> Fshape:
        """A lost worker's subjects are read again, perhaps hours later, and must be the same."""
        try:
            with working_in(self.folder):
                files = [(row, row.open()) for row in self.rows]
                shapes = [file.shape(signal_of_row(row, file, self.signal), self.missing) for row, file in files]
                return subject_shape(self.rows, shapes, self.has_lists_by_structure)
        finally:
            if path := self.differing():
                raise InputError(
                    f"{path} has changed since the cohort was read, or one of the workers cannot see it. "
                    "Keep the files unchanged, in a folder that all computers share, and start again."
                )


@dataclass(frozen=True, eq=False)
class ShapesInFiles(Mapping[str, Fshape]):
    """Shapes by id that were checked, and left in their files. Each look-up reads one afresh."""

    files: dict[str, SubjectFiles]
    summaries: dict[str, ShapeSummary]

    def __getitem__(self, name: str) -> Fshape:
        return self.files[name].read()

    def __contains__(self, name: object) -> bool:
        return name in self.files

    def __iter__(self) -> Iterator[str]:
        return iter(self.files)

    def __len__(self) -> int:
        return len(self.files)

    def __repr__(self) -> str:
        return f"<{len(self)} shapes in their files>"


def summaries_of(shapes: Mapping[str, Fshape]) -> dict[str, ShapeSummary]:
    return shapes.summaries if isinstance(shapes, ShapesInFiles) else summarised(shapes)


def held_shapes(
    shapes: Mapping[str, Fshape], summaries: Mapping[str, ShapeSummary], workers: Workers
) -> dict[str, HeldShape]:
    if isinstance(shapes, ShapesInFiles):
        handles = workers.keep(SubjectFiles.read, [(files,) for files in shapes.files.values()])
    else:
        handles = workers.keep(itself, [(shape,) for shape in shapes.values()])
    return {name: HeldShape(summaries[name], handle) for name, handle in zip(shapes, handles, strict=True)}


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return (status.st_size, status.st_mtime_ns) if os.access(path, os.R_OK) else None
