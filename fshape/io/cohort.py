"""Reads and checks all the files of a fit at once, so that one error names all that cannot be used."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from fshape._util.parallel import available_cores, use_threads
from fshape._util.text import name_key
from fshape._util.workers import Threads, Workers, workers_for
from fshape.concerns import messages
from fshape.errors import FshapeWarning, InputError
from fshape.formats.source import by_cause, naming, refuse, working_in
from fshape.formats.tables.rows import column_key
from fshape.formats.tables.spreadsheets import TABLE_SUFFIXES
from fshape.formats.units import without_unit
from fshape.io.entries import MOST_LISTED, Entry, by_subject, covariates_of, file_entries, list_cohort, list_with_doubts
from fshape.io.held import ShapesInFiles, SubjectFiles, summaries_of
from fshape.io.meshes import Besides, MeshFile, SignalChoice
from fshape.io.subjects import has_lists_by_structure, signal_of_row, subject_shape
from fshape.prepare.check import Survey, differences, survey
from fshape.prepare.inputs import ShapeSummary
from fshape.progress import Observer, Progress, ignore
from fshape.settings import Settings
from fshape.shape import BETWEEN_PATHS, SIDES, Fshape, structures_of

MOST_THREADS = 8  # each holds a whole file, and more would wait for the disk

Found = TypeVar("Found")


@dataclass(frozen=True)
class Cohort:
    """Shapes and their other columns, by id, as `estimate_atlas` takes them; and the warnings that reading gave."""

    shapes: Mapping[str, Fshape]
    covariates: dict[str, dict[str, str]]
    warnings: list[str]


def read_cohort(
    paths: str | Path | Sequence[str | Path],
    signal: SignalChoice = None,
    *,
    signal_files: Sequence[str | Path] = (),
    missing: Sequence[float] = (),
    settings: Settings | None = None,
    progress: Observer = ignore,
    scheduler: Any = None,
    side_column: str | None = None,
) -> Cohort:
    """Reads mesh files, one folder of them or one cohort table, and warns of those that differ from the rest.

    paths: the files, the folder or the table.
    signal: as in `read`.
    signal_files: with a list of meshes, one for each in their order. A second round adds arrays such as labels.
    missing: as in `read`. While none is given, a value that looks like a code is an error; NaN says that there is none.
    settings: those of the fit to come, for its `threads`, and its `guide`, which is not taken for the signal.
    progress: called as the files are read.
    scheduler: a Dask client, or a scheduler's address. Its workers then check the files, and the `shapes` stay in them
        until a fit or a look-up reads them. So a change to one is lost, unless `dict(cohort.shapes)` has read all.
        If the workers cannot see the files, they are read here, with a warning.
    side_column: the table's column that holds left or right, if it is not called `side`.

    Returns a `Cohort`, whose `shapes` and `covariates` go to `estimate_atlas`.
    """
    listed = list_with_doubts(paths, signal_files, side_column)
    return read_listed(listed, signal, missing, settings or Settings(), progress, scheduler, with_scales=True)


def read_listed(
    listed: tuple[list[Entry], list[str]],
    signal: SignalChoice,
    missing: Sequence[float],
    settings: Settings,
    progress: Observer,
    scheduler: Any,
    with_scales: bool = False,
) -> Cohort:
    """`read_cohort`, from what `list_with_doubts` gave. A fit compares the scans' scales itself."""
    entries, doubts = listed
    covariates = {name: covariates_of(rows) for name, rows in by_subject(entries).items()}
    inspection = Inspection(entries, _besides_guides(signal, settings), missing, doubts=doubts)
    shapes: Mapping[str, Fshape] | None = None
    if scheduler is not None:
        with workers_for(scheduler, 1) as workers:
            shapes = _left_in_files(inspection, workers, progress)
    if shapes is None:
        with use_threads(threads := min(settings.threads or available_cores(), MOST_THREADS)):
            calls = [(part,) for part in inspection.by_subject()]
            shapes = inspection.take_in(_counted(Threads(threads).stream(_read_part, calls), len(calls), progress))
    refuse(inspection.faults + (inspection.mismatches() or inspection.other_names()))
    return Cohort(shapes, covariates, _issued(inspection.doubts + inspection.differences(with_scales)))


def read_pair(
    paths: Sequence[Path],
    signal: SignalChoice,
    signal_files: Sequence[Path],
    missing: Sequence[float],
    settings: Settings,
    landmarks: Sequence[Path] = (),
) -> tuple[Fshape, Fshape, list[str]]:
    """A source, a target and the warnings. The two may share a name, and their only arrays need not."""
    entries: list[Entry] = []
    for entry, points in zip(
        file_entries(("source", "target"), paths, signal_files), landmarks or (None, None), strict=True
    ):
        rows = list_cohort([entry.file], entry.signal_files) if entry.file.suffix.lower() in TABLE_SUFFIXES else [entry]
        if len(by_subject(rows)) > 1:
            raise InputError(f"{entry.file}: it is a table of several subjects. Give one subject, or make an atlas.")
        entries += [replace(row, id=entry.id, landmarks=points or row.landmarks) for row in rows]
    inspection = Inspection(entries, _besides_guides(signal, settings), missing)
    shapes = inspection.subjects(inspection.read(settings.threads))
    refuse(inspection.faults + inspection.mismatches())
    notes = inspection.doubts + inspection.other_names() + inspection.differences(with_scales=False)
    return shapes["source"], shapes["target"], _issued(notes)


def organs_in(cohort: Cohort, name: str) -> dict[str, str]:
    """The cells of that column, whose name may be in any case, by id and without the empty ones."""
    columns = list(dict.fromkeys(column for row in cohort.covariates.values() for column in row))
    found = [name] if name in columns else [column for column in columns if column_key(column) == column_key(name)]
    if not found:
        remedy = f"Choose from {', '.join(map(repr, columns))}" if columns else "Give a cohort table that has it"
        raise InputError(f"The subjects have no column {name!r}. {remedy}.")
    cells, spellings = {subject: row.get(found[0], "") for subject, row in cohort.covariates.items()}, dict[str, str]()
    organs = {subject: spellings.setdefault(name_key(cell), cell) for subject, cell in cells.items() if cell}
    shapes = summaries_of(cohort.shapes)
    sided = {(organ, shapes[subject].side) for subject, organ in organs.items() if shapes[subject].side}
    if len(sided) > len(dict(sided)) or (organs and all(organ.casefold() in SIDES for organ in organs.values())):
        raise InputError(
            f"The column {name!r} names a side or a person, not one eye or joint. "
            "Give a column with a name for each, such as 'p07 left'."
        )
    return organs


def files_of(shapes: Iterable[Fshape | ShapeSummary]) -> list[str]:
    return [path for shape in shapes if shape.origin for path in shape.origin.path.split(BETWEEN_PATHS)]


def _besides_guides(signal: SignalChoice, settings: Settings) -> SignalChoice:
    return Besides(settings.guide) if signal is None and settings.guide else signal


def _left_in_files(inspection: "Inspection", workers: Workers, progress: Observer) -> ShapesInFiles | None:
    """None if the workers do not see the files that this computer does."""
    parts, outcomes = inspection.by_subject(), []
    files = {
        part.entries[0].id: SubjectFiles.from_rows(part.entries, part.signal, part.missing, part.by_structure)
        for part in parts
    }
    calls = list(zip(parts, files.values(), strict=True))
    for found in _counted(workers.stream(_summarise_part, calls), len(calls), progress):
        if isinstance(found, Path):
            message = (
                f"A worker cannot see {found.absolute()} as this computer does, so the subjects are read and held "
                "here. To spare this computer's memory, keep them in a folder that all share under one path."
            )
            warnings.warn(message, FshapeWarning, stacklevel=3)
            return None
        outcomes.append(found)
    return ShapesInFiles(files, inspection.take_in(outcomes))


def _read_part(part: "Inspection") -> tuple["Inspection", dict[str, Fshape]]:
    return part, part.subjects(part.usable(map(part.reading, part.entries)))


def _summarise_part(part: "Inspection", files: SubjectFiles) -> tuple["Inspection", dict[str, ShapeSummary]] | Path:
    if unseen := files.differing():
        return unseen
    with working_in(files.folder):
        return part, summaries_of(_read_part(part)[1])


def _counted(outcomes: Iterator[Any], count: int, progress: Observer) -> Iterator[Any]:
    for done in range(count):
        if done % max(4, count // 100) == 0:
            progress(Progress(0.0, f"Reading {done + 1} of {count}"))
        yield next(outcomes)


def _issued(notes: list[str]) -> list[str]:
    for note in (notes := by_cause(notes)):
        warnings.warn(note, FshapeWarning, stacklevel=3)
    return notes


class Reading(NamedTuple):
    entry: Entry
    label: str  # what messages call it
    file: MeshFile
    shape: Fshape
    surveys: dict[str, Survey]  # by structure
    description: list[str]
    doubts: list[str]


@dataclass
class Inspection:
    """What is learnt of a list of files as they are read. With `may_wait`, a signal need not be chosen yet."""

    entries: Sequence[Entry]
    signal: SignalChoice
    missing: Sequence[float] = ()
    may_wait: bool = False
    describe: Callable[[MeshFile, Fshape], list[str]] | None = None  # runs on the reading threads
    # By structure and file. A signal's name is empty if it is only that of a signal file.
    surveys: dict[str, dict[str, Survey]] = field(default_factory=dict)
    signal_names: dict[str, dict[str, str | None]] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)  # the first file that states each
    faults: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._uses = Counter(entry.file for entry in self.entries)
        self.by_structure = has_lists_by_structure(self.entries)

    def by_subject(self) -> list["Inspection"]:
        """One for each subject, to be carried out anywhere and then taken in."""
        parts = [Inspection(rows, self.signal, self.missing) for rows in by_subject(self.entries).values()]
        for part in parts:
            part._uses = Counter({row.file: self._uses[row.file] for row in part.entries})
            part.by_structure = self.by_structure
        return parts

    def take_in(self, outcomes: Iterable[tuple["Inspection", dict[str, Found]]]) -> dict[str, Found]:
        """Adds what these parts have learnt, and joins the subjects that they found."""
        subjects: dict[str, Found] = {}
        for part, found in outcomes:
            for structure, surveys in part.surveys.items():
                self.surveys.setdefault(structure, {}).update(surveys)
                self.signal_names.setdefault(structure, {}).update(part.signal_names[structure])
            self.units |= {unit: file for unit, file in part.units.items() if unit not in self.units}
            self.faults += part.faults
            self.doubts += part.doubts
            subjects |= found
        return subjects

    def read(self, threads: int | None = None) -> Iterator[Reading]:
        """Those that can be used, in order. They are read a few at a time, so memory holds what the caller keeps."""
        threads = min(threads or available_cores(), MOST_THREADS)
        with use_threads(threads):
            yield from self.usable(Threads(threads).stream(self.reading, [(entry,) for entry in self.entries]))

    def usable(self, readings: Iterable[Reading | str]) -> Iterator[Reading]:
        """Notes what each says, or its fault."""
        for found in readings:
            if isinstance(found, str):
                self.faults.append(found)
            else:
                self._note(found)
                yield found

    def subjects(self, readings: Iterable[Reading]) -> dict[str, Fshape]:
        """Of those whose rows were all read, each with its structures joined and its landmarks."""
        shapes = {(found.entry.id, found.entry.structure): found.shape for found in readings}
        subjects: dict[str, Fshape] = {}
        for name, rows in by_subject(self.entries).items():
            own = [shapes.pop(key) for row in rows if (key := (name, row.structure)) in shapes]
            try:
                subjects |= {name: subject_shape(rows, own, self.by_structure)} if len(own) == len(rows) else {}
            except InputError as error:
                self.faults.append(str(error))
        return subjects

    def differences(self, with_scales: bool = True) -> list[str]:
        """Each structure is compared with its own kind."""
        return messages(
            item for structure, surveys in self.surveys.items() for item in differences(surveys, structure, with_scales)
        )

    def mismatches(self) -> list[str]:
        """Why files that can each be used cannot be fitted together."""
        return self.other_kinds() or self.lacking_signals() or self.other_units()

    def other_units(self) -> list[str]:
        found = ", ".join(f"{unit} in {file}" for unit, file in self.units.items())
        return [f"The signals have different units: {found}. Convert them to one."] if len(self.units) > 1 else []

    def other_kinds(self) -> list[str]:
        kinds = {name: item.kind for surveys in self.surveys.values() for name, item in surveys.items()}
        if len(set(kinds.values())) < 2:
            return []
        usual = Counter(kinds.values()).most_common(1)[0][0]
        example = next(name for name in kinds if kinds[name] == usual)
        return [
            f"{name}: it is a {kind}, but {example} is a {usual}. Give shapes of one kind."
            for name, kind in kinds.items()
            if kind != usual
        ]

    def lacking_signals(self) -> list[str]:
        """A structure may have none, if it has none in any subject."""
        faults, remedy = [], "Give each a signal, or fit without (--no-signal)."
        for names in self.signal_names.values():
            if having := next((file for file in names if names[file] is not None), None):
                faults += [
                    f"{file}: it has no signal, but {having} has. {remedy}" for file in names if names[file] is None
                ]
        found = {name for names in self.signal_names.values() for name in names.values()}
        if self.signal and found == {None}:
            faults.append(f"No structure has the array {self.signal!r}. Choose another signal, or use --no-signal.")
        return faults

    def other_names(self) -> list[str]:
        """Files that were left to give their only array may mean different things by it."""
        for names in self.signal_names.values():
            examples = {name: file for file, name in reversed(names.items()) if name}
            if len(examples) > 1:
                found = ", ".join([f"{name!r} in {file}" for name, file in examples.items()][:MOST_LISTED])
                return [f"The files have different arrays: {found}. Give the signal one name, or use --no-signal."]
        return []

    def _waits(self, file: MeshFile) -> bool:
        return self.may_wait and self.signal is None and len(file.candidates) > 1

    def reading(self, entry: Entry) -> Reading | str:
        # Subjects may share a mesh, and differ in their signal files.
        label = str(entry.file) if self._uses[entry.file] == 1 else f"{entry.file} ({entry.id})"
        try:
            file = entry.open()
            signal = False if self._waits(file) else signal_of_row(entry, file, self.signal)
            shape, codes = file.shape(signal, self.missing), file.undeclared_codes(signal, self.missing)
            if codes and not np.size(self.missing):
                return codes[0]
            shape.side = entry.side or shape.side
            with naming(label):
                surveyed = {
                    name or entry.structure: survey(part, with_side=self.describe is not None and len(self.entries) > 1)
                    for name, part in structures_of(shape).items()
                }
            description = self.describe(file, shape) if self.describe else []
            return Reading(entry, label, file, shape, surveyed, description, file.doubts + codes)
        except InputError as error:
            return str(error)

    def _note(self, found: Reading) -> None:
        for structure, surveyed in found.surveys.items():
            self.surveys.setdefault(structure, {})[found.label] = surveyed
        self.doubts += found.doubts
        if found.shape.signal_unit:
            self.units.setdefault(found.shape.signal_unit, found.label)
        if not self._waits(found.file):
            name = "" if found.entry.signal_files else without_unit(found.shape.signal_name)
            for structure, surveyed in found.surveys.items():
                names = self.signal_names.setdefault(structure, {})
                names[found.label] = None if surveyed.signal_size is None else name
