"""Makes one shape of a subject's rows, and writes subjects as a folder of meshes with their cohort table."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from fshape._util.parallel import use_threads
from fshape._util.workers import Threads
from fshape.errors import InputError
from fshape.formats.landmarks import read_landmarks, write_landmarks
from fshape.formats.source import naming, refuse
from fshape.formats.tables.rows import write_table
from fshape.io.entries import Entry, by_subject, covariates_of
from fshape.io.folder import output_folder
from fshape.io.meshes import MeshFile, SignalChoice
from fshape.prepare.landmarks import check_on_shape
from fshape.progress import Observer, Progress
from fshape.shape import Fshape, Origin, combine, write

COHORT_TABLE = "cohort.csv"
CHECKING = 0.2  # its share of the time


def has_lists_by_structure(entries: Sequence[Entry]) -> bool:
    """Otherwise a subject's one list of landmarks, on whichever rows it stands, is for all its structures."""
    lists = {(entry.id, entry.landmarks) for entry in entries if entry.landmarks}
    return len(lists) > len(dict(lists))


def signal_of_row(row: Entry, file: MeshFile, signal: SignalChoice) -> SignalChoice:
    """False for a structure without the signal that the others have."""
    if not row.structure or not signal:
        return signal
    if signal is True:
        return bool(file.candidates)
    names = [signal] if isinstance(signal, str) else signal
    return signal if any(file.array_for(name) in file.arrays for name in names) else False


def subject_shape(rows: Sequence[Entry], shapes: Sequence[Fshape], by_structure: bool) -> Fshape:
    """With the rows' side and landmarks."""
    for row, shape in zip(rows, shapes, strict=True):
        shape.side = row.side or shape.side
        if by_structure:
            _mark(shape, row)
    whole = shapes[0]
    if rows[0].structure:
        with naming(rows[0].id):
            whole = combine({row.structure: shape for row, shape in zip(rows, shapes, strict=True)})
        if origins := [shape.origin for shape in shapes if shape.origin]:
            whole.origin = Origin.from_several(origins)
    if not by_structure:
        _mark(whole, max(rows, key=lambda row: row.landmarks is not None))
    return whole


def _mark(shape: Fshape, row: Entry) -> None:
    if row.landmarks:
        shape.landmarks = read_landmarks(row.landmarks)
        name = shape.origin.path if shape.origin else row.file
        check_on_shape(shape.landmarks, shape, f"{row.landmarks}: its points, given for {name},")


def write_subjects(
    entries: Sequence[Entry],
    make: Callable[[Entry], Fshape],
    summary: Callable[[Fshape], str],
    output: str | Path,
    *,
    overwrite: bool,
    legacy_vtk: bool,
    progress: Observer,
    check: Callable[[Entry], object] = lambda entry: None,
    compare: Callable[[], None] = lambda: None,
    threads: int = 1,
) -> dict[str, str]:
    """Writes `<id>.vtp`, any `<id>.mrk.json` and the table, or nothing if a subject fails. Returns summaries by id.

    `check` sees every row, and then `compare` is called, before `make` sees the first.
    """
    subjects, by_structure = by_subject(entries), has_lists_by_structure(entries)
    table = {name: {"id": name, "file": f"{name}.vtp"} | covariates_of(rows) for name, rows in subjects.items()}
    suffixes, summaries, faults = (".vtp", ".vtk") if legacy_vtk else (".vtp",), {}, []

    def checked(entry: Entry) -> None:
        check(entry)
        if entry.landmarks:
            read_landmarks(entry.landmarks)

    def made(rows: Sequence[Entry]) -> Fshape:
        return subject_shape(rows, [make(row) for row in rows], by_structure)

    with output_folder(output, overwrite) as folder, use_threads(threads):
        folder.spare(path for entry in entries for path in (entry.file, entry.landmarks) if path)
        folder.reserve([COHORT_TABLE, *(name + suffix for name in subjects for suffix in suffixes)])
        folder.reserve(f"{entry.id}.mrk.json" for entry in entries if entry.landmarks)
        found = Threads(threads).stream(partial(_or_fault, checked), [(entry,) for entry in entries])
        for done, entry in enumerate(entries):
            progress(Progress(CHECKING * done / len(entries), f"reading {entry.id}"))
            faults += [fault] if (fault := next(found)) else []
        refuse(faults)
        compare()
        shapes = Threads(threads).stream(partial(_or_fault, made), [(rows,) for rows in subjects.values()])
        for done, name in enumerate(subjects):
            progress(Progress(CHECKING + (1 - CHECKING) * done / len(subjects), f"meshing {name}"))
            if isinstance(shape := next(shapes), str):
                faults.append(shape)
                continue
            for suffix in suffixes:
                write(shape, folder.new(name + suffix))
            if shape.landmarks:
                table[name]["landmarks"] = f"{name}.mrk.json"
                write_landmarks(shape.landmarks, folder.new(table[name]["landmarks"]))
            table[name] |= {"side": shape.side} if shape.side else {}
            summaries[name] = summary(shape)
        refuse(faults)
        _write_rows(folder.new(COHORT_TABLE), list(table.values()))
    progress(Progress(1.0, "done"))
    return summaries


def _or_fault(function: Callable[[Any], Any], argument: Any) -> Any:
    try:
        return function(argument)
    except InputError as error:
        return str(error)


def _write_rows(path: Path, rows: Sequence[Mapping[str, str]]) -> None:
    columns = list(dict.fromkeys(column for row in rows for column in row))
    write_table(path, columns, [[row.get(column, "") for column in columns] for row in rows])
