"""Reads a cohort from files, a folder or a table."""

import os
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from fshape.errors import InputError
from fshape.ids import check_ids, default_id
from fshape.io.meshes import MeshFile, SignalChoice, is_mesh_file, open_mesh
from fshape.io.source import naming
from fshape.io.spreadsheets import TABLE_SUFFIXES
from fshape.io.tables import read_table
from fshape.shape import Fshape

_SIDES = dict.fromkeys(("left", "l", "os", "lh"), "left") | dict.fromkeys(("right", "r", "od", "rh"), "right")
_MOST_LISTED = 20


@dataclass(frozen=True)
class Cohort:
    shapes: dict[str, Fshape]
    covariates: dict[str, dict[str, str]]


@dataclass(frozen=True)
class Entry:
    """A subject as a table or a list of files names it."""

    id: str
    file: Path
    signal_files: tuple[Path, ...] = ()
    side: str | None = None
    covariates: dict[str, str] = field(default_factory=dict)  # the side among them, since it may matter to statistics

    def open(self) -> MeshFile:
        return open_mesh(self.file, self.signal_files)

    def shape(self, file: MeshFile, signal: SignalChoice) -> Fshape:
        shape = file.shape(signal)
        shape.side = self.side or shape.side
        return shape


def read_cohort(paths: str | Path | Sequence[str | Path], signal: SignalChoice = None) -> Cohort:
    """From mesh files, one folder of them or one cohort table. The error names every file that cannot be read."""
    entries = list_cohort(paths)
    return Cohort(read_entries(entries, signal), {entry.id: entry.covariates for entry in entries})


def read_entries(entries: Sequence[Entry], signal: SignalChoice) -> dict[str, Fshape]:
    shapes, faults = {}, []
    for entry in entries:
        try:
            shapes[entry.id] = entry.shape(entry.open(), signal)
        except InputError as error:
            faults.append(str(error))
    refuse(faults + mixed_signals(entries, shapes, signal))
    return shapes


def list_cohort(paths: str | Path | Sequence[str | Path]) -> list[Entry]:
    files = [Path(paths)] if isinstance(paths, str | Path) else [Path(path) for path in paths]
    if len(files) == 1 and files[0].is_dir():
        files = _meshes_in(files[0])
    elif len(files) == 1 and files[0].suffix.lower() in TABLE_SUFFIXES:
        return table_entries(files[0], read_table(files[0]))
    entries = [Entry(default_id(file), file) for file in files]
    check_ids([entry.id for entry in entries])
    return entries


def table_entries(table: Path, rows: Sequence[Mapping[str, str]]) -> list[Entry]:
    with naming(table):
        if "file" not in rows[0]:
            columns = ", ".join(map(repr, list(rows[0])[:_MOST_LISTED]))
            raise InputError(
                f"it has no column 'file', only {columns}. A cohort table names each subject's file there."
            )
        entries = [_entry(dict(row), table.parent, number) for number, row in enumerate(rows, 1)]
        check_ids([entry.id for entry in entries])
        unsided = [entry.id for entry in entries if entry.side is None]
        if 0 < len(unsided) < len(entries):
            raise InputError(f"{unsided[0]!r} has no side, and others have. Give every subject's side.")
    return entries


def parse_side(text: str) -> str | None:
    if text and text.casefold() not in _SIDES:
        raise InputError(f"the side {text!r} is unknown. Write left or right, L or R, OS or OD.")
    return _SIDES.get(text.casefold())


def table_path(folder: Path, text: str) -> Path:
    """A path from a table, which may have been written on another system."""
    if "\0" in text or len(text) > 4096:
        raise InputError(f"{text[:40]!r} is no path. Mend the table.")
    spellings = [text.replace("\\", "/"), text]
    paths = [folder / unicodedata.normalize(form, path) for path in spellings for form in ("NFC", "NFD")]
    return next((path for path in [folder / spellings[0], *paths] if os.path.exists(path)), folder / spellings[0])


def mixed_signals(entries: Sequence[Entry], shapes: Mapping[str, Fshape], signal: SignalChoice) -> list[str]:
    """A fault if files were left to give their only array, and those are not called alike."""
    examples = {
        shapes[entry.id].signal_name: entry.file
        for entry in reversed(entries)
        if entry.id in shapes and shapes[entry.id].signal is not None and not entry.signal_files
    }
    if signal not in (None, True) or len(examples) < 2:
        return []
    found = ", ".join(f"{name!r} in {file}" for name, file in list(examples.items())[:_MOST_LISTED])
    return [f"The files have different arrays: {found}. Give the signal one name in all, or use --no-signal."]


def refuse(faults: Sequence[str]) -> None:
    """Raises one error for all faults. Files that share a cause share a line."""
    by_cause: dict[str, list[str]] = {}
    for fault in dict.fromkeys(faults):
        parts = re.fullmatch(r"(.+?): ((?:it|the) .*)", fault, re.DOTALL)
        by_cause.setdefault(parts[2] if parts else fault, []).extend([parts[1]] if parts else [])
    lines = [f"{', '.join(files)}: {cause}" if files else cause for cause, files in by_cause.items()]
    if lines:
        raise InputError(lines[0] if len(lines) == 1 else "\n  ".join([f"{len(lines)} problems:", *lines]))


def _entry(row: dict[str, str], folder: Path, number: int) -> Entry:
    name, file, signal_files = row.pop("id", ""), row.pop("file"), row.pop("signal_file", "")
    if not file:
        raise InputError(f"{repr(name) if name else f'subject {number}'} has no file. Name one, or remove the row.")
    path, side = table_path(folder, file), parse_side(row.get("side", ""))
    signals = tuple(table_path(folder, part.strip()) for part in signal_files.split("|") if part.strip())
    return Entry(name or default_id(path), path, signals, side, row | ({"side": side} if side else {}))


def _meshes_in(folder: Path) -> list[Path]:
    with naming(folder):
        files = sorted(path for path in folder.iterdir() if path.is_file() and not path.name.startswith("."))
    meshes = [path for path in files if is_mesh_file(path)]
    if not meshes:
        raise InputError(f"{folder} holds no mesh files. Give a folder that does, the files, or a cohort table.")
    return meshes
