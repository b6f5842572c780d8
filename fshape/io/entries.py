"""Lists the subjects that files, a folder or a table name."""

import glob
import os
import re
import unicodedata
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from fshape._util.ids import check_ids, default_id
from fshape.errors import FshapeWarning, InputError
from fshape.formats.landmarks import LANDMARK_SUFFIXES
from fshape.formats.source import folder_contents, naming
from fshape.formats.tables.rows import column_key, read_table
from fshape.formats.tables.spreadsheets import TABLE_SUFFIXES
from fshape.io.meshes import MeshFile, is_mesh_file, open_mesh
from fshape.shape import SIDES, parse_side

_NAME_OF_SIDE = re.compile(r"(?<![a-z])(eye|side|laterality|hemi(sphere)?|knee|hip|limb|ear)s?(?![a-z])", re.IGNORECASE)
MOST_LISTED = 20


@dataclass(frozen=True)
class Entry:
    """A subject, or one of its structures, as a table or a list of files names it."""

    id: str
    file: Path
    signal_files: tuple[Path, ...] = ()
    side: str | None = None
    covariates: dict[str, str] = field(default_factory=dict)  # the side among them, since it may matter to statistics
    structure: str = ""
    landmarks: Path | None = None

    def open(self) -> MeshFile:
        return open_mesh(self.file, self.signal_files)


def list_cohort(
    paths: str | Path | Sequence[str | Path], signal_files: Sequence[str | Path] = (), side_column: str | None = None
) -> list[Entry]:
    files = as_paths(paths)
    is_folder = len(files) == 1 and os.path.isdir(files[0])
    is_table = len(files) == 1 and not is_folder and files[0].suffix.lower() in TABLE_SUFFIXES
    if signal_files and (is_folder or is_table):
        raise InputError("--signal-file goes with a list of meshes. In a table, use the column 'signal_file'.")
    if is_table:
        return table_entries(files[0], read_table(files[0]), side_column)
    check_no_side_column(side_column)
    files = _meshes_in(files[0]) if is_folder else files
    return file_entries([default_id(file) for file in files], files, signal_files)


def list_with_doubts(
    paths: str | Path | Sequence[str | Path], signal_files: Sequence[str | Path], side_column: str | None = None
) -> tuple[list[Entry], list[str]]:
    """With a table's warnings as text, so that a result or a report can keep them."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FshapeWarning)
        entries = list_cohort(paths, signal_files, side_column)
    return entries, [str(warning.message) for warning in caught if warning.category is FshapeWarning]


def file_entries(ids: Sequence[str], files: Sequence[Path], signal_files: Sequence[str | Path]) -> list[Entry]:
    """The signal files are dealt to the meshes in turn."""
    if len(signal_files) % len(files):
        raise InputError(
            f"{len(files)} meshes cannot share {len(signal_files)} signal files. Give one for each, in the same order."
        )
    return [
        Entry(name, file, tuple(map(Path, signal_files[index :: len(files)])))
        for index, (name, file) in enumerate(zip(ids, files, strict=True))
    ]


def as_paths(paths: str | Path | Sequence[str | Path]) -> list[Path]:
    """With patterns such as *.vtk expanded, which shells on Windows leave to the program."""
    given = [Path(paths)] if isinstance(paths, str | Path) else [Path(path) for path in paths]
    if not given:
        raise InputError("No file was given. Give files, a folder or a table.")
    return [match for path in given for match in _matches(path) or [path]]


def _matches(path: Path) -> list[Path]:
    if "*" not in str(path) or os.path.exists(path):
        return []
    return list(map(Path, sorted(glob.glob(str(path).replace("[", "[[]")))))  # brackets are ordinary in names


def check_no_side_column(side_column: str | None) -> None:
    if side_column:
        raise InputError("--side-column names a column of a cohort table. Give that table in place of the files.")


def table_entries(table: Path, rows: list[dict[str, str]], side_column: str | None = None) -> list[Entry]:
    rows = _with_sides_from(side_column, rows, table) if side_column else rows
    with naming(table):
        if "file" not in rows[0]:
            columns = ", ".join(map(repr, list(rows[0])[:MOST_LISTED]))
            raise InputError(
                f"it has no column 'file', only {columns}. A cohort table names each subject's file there."
            )
        entries = [_entry(dict(row), table.parent, number) for number, row in enumerate(rows, 1)]
        entries = _with_structures(_with_landmarks(entries, table.parent), [row.get("id", "") for row in rows])
        subjects = by_subject(entries)
        unsided = [name for name, own in subjects.items() if not any(entry.side for entry in own)]
        if 0 < len(unsided) < len(subjects):
            raise InputError(f"{unsided[0]!r} has no side, and others have. Give every subject's side.")
    if unsided and (column := column_of_sides(rows)):
        message = (
            f"{table}: the column {column!r} seems to hold sides, but only a column 'side' is read so. "
            f'To use it, give --side-column "{column}"; its cells must say left or right, or OD or OS. '
            "Otherwise the fit has to tell the sides from the shapes."
        )
        warnings.warn(message, FshapeWarning, stacklevel=2)
    return entries


def by_subject(entries: Sequence[Entry]) -> dict[str, list[Entry]]:
    """Each subject's structures, in the order in which the table first names them."""
    check_ids([entry.id for entry in entries if not entry.structure])
    order = list(dict.fromkeys(entry.structure for entry in entries))
    subjects: dict[str, list[Entry]] = {entry.id: [] for entry in entries}
    check_ids(list(subjects))
    for entry in sorted(entries, key=lambda entry: order.index(entry.structure)):
        subjects[entry.id].append(entry)
    return subjects


def covariates_of(rows: Sequence[Entry]) -> dict[str, str]:
    """Of one subject, which may state each on any of its rows."""
    covariates = {}
    for column in dict.fromkeys(column for row in rows for column in row.covariates):
        values = list(dict.fromkeys(filter(None, (row.covariates.get(column) for row in rows))))
        if len(values) > 1:
            raise InputError(
                f"The rows of {rows[0].id!r} differ in the column {column!r}: {values[0]!r} and {values[1]!r}. "
                "They are structures of one subject, so make them agree, or give each scan an id of its own."
            )
        covariates[column] = "".join(values)
    return covariates


def column_named(key: str, entry: Entry) -> str:
    """As the table spells it, or empty."""
    return next((column for column in entry.covariates if column_key(column) == key), "")


def _without(entry: Entry, column: str) -> Entry:
    return replace(entry, covariates={name: text for name, text in entry.covariates.items() if name != column})


def _with_landmarks(entries: list[Entry], folder: Path) -> list[Entry]:
    """Unless its cells name point files, the column is a covariate."""
    column = column_named("landmarks", entries[0])
    cells = [entry.covariates[column] for entry in entries] if column else []
    if not any(cell.lower().endswith(LANDMARK_SUFFIXES) for cell in cells):
        return entries
    return [
        replace(_without(entry, column), landmarks=table_path(folder, cell) if cell else None)
        for entry, cell in zip(entries, cells, strict=True)
    ]


def _with_structures(entries: list[Entry], stated_ids: list[str]) -> list[Entry]:
    """Unless rows share an id, the column is a covariate."""
    column, ids = column_named("structure", entries[0]), list(filter(None, stated_ids))
    if not column or len(set(ids)) == len(ids):
        return entries
    spellings: dict[str, str] = {}
    found: dict[tuple[str, str], Entry] = {}
    for entry, stated in zip(entries, stated_ids, strict=True):
        name = spellings.setdefault(entry.covariates[column].casefold(), entry.covariates[column])
        if not (name and stated):
            lacking = "structure" if stated else "id"
            raise InputError(f"the row of {entry.file.name} has no {lacking}. Where rows share an id, each needs both.")
        if (entry.id, name) in found:
            raise InputError(f"the id {entry.id!r} stands twice with the structure {name!r}. Give each scan its own.")
        found[entry.id, name] = replace(_without(entry, column), structure=name)
    return list(found.values())


def _with_sides_from(column: str, rows: list[dict[str, str]], table: Path) -> list[dict[str, str]]:
    if not (found := [name for name in rows[0] if column_key(name) == column_key(column)]):
        raise InputError(f"{table}: it has no column {column!r}. Choose from {', '.join(map(repr, rows[0]))}.")
    if "side" in rows[0] and found[0] != "side":
        raise InputError(f"{table}: it has a column 'side' already. Remove that, or leave out --side-column.")
    return [row | {"side": row[found[0]].replace(".", "")} for row in rows]


def column_of_sides(rows: Sequence[Mapping[str, str]]) -> str | None:
    """One that holds both sides and is named so, or that holds OD and OS. Left and right alone may be handedness."""
    for column in rows[0]:
        cells = {row[column].casefold().replace(".", "") for row in rows} - {""}
        has_both = {"left", "right"} <= {SIDES.get(cell) for cell in cells}
        words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column)
        if has_both and (_NAME_OF_SIDE.search(words) or {"od", "os"} <= cells or {"re", "le"} <= cells):
            return column
        if cells and cells <= {"od", "os"}:
            return column
        if len(cells) == 2 and _NAME_OF_SIDE.fullmatch(words.casefold().removeprefix("study").strip(" _")):
            return column  # in a code of the study's own, such as 1 and 2
    return None


def table_path(folder: Path, text: str) -> Path:
    """A path from a table, which may have been written on another system."""
    if "\0" in text or len(text) > 4096:
        raise InputError(f"{text[:40]!r} is no path. Mend the table.")
    spellings = [text.replace("\\", "/"), text]
    paths = [folder / unicodedata.normalize(form, path) for path in spellings for form in ("NFC", "NFD")]
    return next((path for path in [folder / spellings[0], *paths] if os.path.exists(path)), folder / spellings[0])


def _entry(row: dict[str, str], folder: Path, number: int) -> Entry:
    name, file, signal_files = row.pop("id", ""), row.pop("file"), row.pop("signal_file", "")
    if not file:
        raise InputError(f"{repr(name) if name else f'subject {number}'} has no file. Name one, or remove the row.")
    path, side = table_path(folder, file), parse_side(row.get("side", ""))
    signals = tuple(table_path(folder, part.strip()) for part in signal_files.split("|") if part.strip())
    return Entry(name or default_id(path), path, signals, side, row | ({"side": side} if side else {}))


def _meshes_in(folder: Path) -> list[Path]:
    meshes = [path for path in folder_contents(folder) if path.is_file() and is_mesh_file(path)]
    if not meshes:
        raise InputError(f"{folder} holds no mesh files. Give a folder that does, the files, or a cohort table.")
    return meshes
