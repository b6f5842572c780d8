"""Makes one shape of a subject's rows, and writes subjects as a folder of meshes with their cohort table."""

from collections.abc import Callable, Collection, Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from fshape._util.parallel import use_threads
from fshape._util.workers import Threads
from fshape.errors import InputError
from fshape.formats.landmarks import read_landmarks, write_landmarks
from fshape.formats.source import naming, refuse
from fshape.formats.tables.rows import write_table
from fshape.io.entries import Entry, by_subject, covariates_of
from fshape.io.folder import output_folder
from fshape.io.meshes import Besides, MeshFile, SignalChoice
from fshape.io.review import SurfaceReview
from fshape.prepare.landmarks import check_on_shape
from fshape.progress import Observer, Progress
from fshape.report.review import REVIEW
from fshape.shape import Fshape, Origin, combine, write

COHORT_TABLE, POINTS = "cohort.csv", ".mrk.json"
CHECKING = 0.2  # its share of the time


def has_lists_by_structure(entries: Sequence[Entry]) -> bool:
    """Otherwise a subject's one list of landmarks, on whichever rows it stands, is for all its structures."""
    lists = {(entry.id, entry.landmarks) for entry in entries if entry.landmarks}
    return len(lists) > len(dict(lists))


def signal_of_row(row: Entry, file: MeshFile, signal: SignalChoice) -> SignalChoice:
    """False for a structure without the signal that the others have."""
    if not row.structure or not signal or isinstance(signal, Besides):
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
        shape.landmarks = read_landmarks(row.landmarks, row.id)
        name = shape.origin.path if shape.origin else row.file
        check_on_shape(shape.landmarks, shape, f"{row.landmarks}: its points, given for {name},")


class Recipe(NamedTuple):
    """All that one row's surface is made from, but for the row's own file, side and landmarks."""

    options: object  # without paths; its repr names them all
    files: Sequence[Path] = ()


@dataclass(frozen=True)
class SurfacePlan:
    """How each row of a cohort becomes a surface.

    `check` sees a row before any is made, and `compare` all those that were checked. `finish` comes last.
    """

    entries: Sequence[Entry]
    recipe: Callable[[Entry], Recipe]
    make: Callable[[Entry], Fshape]
    summary: Callable[[str, Fshape], str]
    methods: str  # a sentence for a paper
    check: Callable[[Entry], object] = lambda entry: None
    compare: Callable[[], None] = lambda: None
    finish: Callable[[], None] = lambda: None
    threads: int = 1

    def shapes(self, names: Collection[str], progress: Observer) -> Generator[tuple[str, Fshape], None, None]:
        """Those subjects', one by one. One error at the end names all that failed."""
        subjects, by_structure = by_subject(self.entries), has_lists_by_structure(self.entries)
        # The first is that with which the others are compared.
        rows = [entry for entry in self.entries if entry.id in names or entry.id == self.entries[0].id]
        faults, threads, chosen = list[str](), Threads(self.threads), [name for name in subjects if name in names]

        def checked(entry: Entry) -> None:
            self.check(entry)
            if entry.landmarks:
                read_landmarks(entry.landmarks, entry.id)

        def made(name: str) -> Fshape:
            return subject_shape(subjects[name], [self.make(row) for row in subjects[name]], by_structure)

        with use_threads(self.threads):
            found = threads.stream(partial(_or_fault, checked), [(entry,) for entry in rows])
            for done, entry in enumerate(rows):
                progress(Progress(CHECKING * done / len(rows), f"reading {entry.id}"))
                faults += [fault] if (fault := next(found)) else []
            refuse(faults)
            self.compare()
            shapes = threads.stream(partial(_or_fault, made), [(name,) for name in chosen])
            for done, name in enumerate(chosen):
                progress(Progress(CHECKING + (1 - CHECKING) * done / len(chosen), f"meshing {name}"))
                if isinstance(shape := next(shapes), str):
                    faults.append(shape)
                else:
                    yield name, shape
        refuse(faults)
        self.finish()

    def write(self, output: str | Path, overwrite: bool, legacy_vtk: bool, progress: Observer) -> dict[str, str]:
        """Writes each subject's files and the table, or nothing if a subject fails. Returns summaries by id."""
        subjects, summaries, review = by_subject(self.entries), {}, SurfaceReview()
        table = {name: surface_row(name, rows) for name, rows in subjects.items()}
        with output_folder(output, overwrite) as folder:
            folder.spare(path for entry in self.entries for path in (entry.file, entry.landmarks) if path)
            folder.reserve(
                [
                    COHORT_TABLE,
                    REVIEW,
                    *(file for rows in subjects.values() for file in surface_files(rows, legacy_vtk)),
                ]
            )
            with closing(self.shapes(subjects, progress)) as shapes:
                for name, shape in shapes:
                    for file in surface_files(subjects[name], legacy_vtk):
                        write_surface_file(shape, folder.new(file))
                    table[name] |= {"side": shape.side} if shape.side else {}
                    summaries[name] = self.summary(name, shape)
                    review.add(name, shape)
            with use_threads(self.threads):
                review.write(folder.new(REVIEW), summaries, lambda name: folder.new(f"{name}.vtp"))
            write_rows(folder.new(COHORT_TABLE), list(table.values()))
        progress(Progress(1.0, "done"))
        return summaries


def surface_files(rows: Sequence[Entry], legacy_vtk: bool) -> list[str]:
    """Of one subject: its mesh first, and its landmarks last."""
    suffixes = [".vtp", *[".vtk"] * legacy_vtk, *[POINTS] * any(row.landmarks for row in rows)]
    return [rows[0].id + suffix for suffix in suffixes]


def write_surface_file(shape: Fshape, path: Path) -> None:
    if path.name.endswith(POINTS):
        write_landmarks(shape.landmarks, path)
    else:
        write(shape, path)


def surface_row(name: str, rows: Sequence[Entry]) -> dict[str, str]:
    marked = {"landmarks": name + POINTS} if any(row.landmarks for row in rows) else {}
    return {"id": name, "file": f"{name}.vtp"} | covariates_of(rows) | marked


def _or_fault(function: Callable[[Any], Any], argument: Any) -> Any:
    try:
        return function(argument)
    except InputError as error:
        return str(error)


def write_rows(path: Path, rows: Sequence[Mapping[str, str]]) -> None:
    columns = list(dict.fromkeys(column for row in rows for column in row))
    write_table(path, columns, [[row.get(column, "") for column in columns] for row in rows])
