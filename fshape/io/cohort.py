"""Reads and checks all the files of a fit at once, so that one error names all that cannot be used."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fshape._util.ids import check_ids
from fshape._util.parallel import available_cores, parallel_map, use_threads
from fshape.errors import FshapeWarning, InputError
from fshape.formats.source import by_cause, naming, refuse
from fshape.io.entries import MOST_LISTED, Entry, file_entries, list_with_doubts
from fshape.io.meshes import MeshFile, SignalChoice
from fshape.prepare.check import Survey, differences, survey
from fshape.progress import Observer, Progress, ignore
from fshape.settings import Settings
from fshape.shape import Fshape

MOST_THREADS = 8  # each holds a whole file, and more would wait for the disk


@dataclass(frozen=True)
class Cohort:
    """Shapes and their other columns, by id, as `estimate_atlas` takes them; and the warnings that reading gave."""

    shapes: dict[str, Fshape]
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
) -> Cohort:
    """Reads mesh files, one folder of them or one cohort table, and warns of those that differ from the rest.

    paths: the files, the folder or the table.
    signal: as in `read`.
    signal_files: with a list of meshes, one for each in their order. A second round adds arrays such as labels.
    missing: as in `read`. While none is given, a value that looks like a code is an error; NaN says that there is none.
    settings: those of the fit to come, for its `threads`.
    progress: called as the files are read.

    Returns a `Cohort`, whose `shapes` and `covariates` go to `estimate_atlas`.
    """
    (entries, doubts), settings = list_with_doubts(paths, signal_files), settings or Settings()
    check_ids([entry.id for entry in entries])
    inspection = Inspection(entries, signal, missing, doubts=doubts)
    shapes = {found.entry.id: found.shape for found in inspection.read(settings.threads, progress)}
    refuse(inspection.faults + (inspection.mismatches() or inspection.other_names()))
    notes = _issued(inspection.doubts + differences(inspection.surveys))
    return Cohort(shapes, {entry.id: entry.covariates for entry in entries}, notes)


def read_pair(
    paths: Sequence[Path],
    signal: SignalChoice,
    signal_files: Sequence[Path],
    missing: Sequence[float],
    settings: Settings,
) -> tuple[Fshape, Fshape, list[str]]:
    """A source, a target and the warnings. The two may share a name, and their only arrays need not."""
    inspection = Inspection(file_entries(("source", "target"), paths, signal_files), signal, missing)
    shapes = [found.shape for found in inspection.read(settings.threads)]
    refuse(inspection.faults + inspection.mismatches())
    notes = inspection.doubts + inspection.other_names() + differences(inspection.surveys)
    return shapes[0], shapes[1], _issued(notes)


def _issued(notes: list[str]) -> list[str]:
    for note in (notes := by_cause(notes)):
        warnings.warn(note, FshapeWarning, stacklevel=3)
    return notes


class Reading(NamedTuple):
    entry: Entry
    label: str  # what messages call it
    file: MeshFile
    shape: Fshape
    survey: Survey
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
    surveys: dict[str, Survey] = field(default_factory=dict)
    signal_names: dict[str, str | None] = field(default_factory=dict)  # empty if it is only that of a signal file
    units: dict[str, str] = field(default_factory=dict)  # the first file that states each
    faults: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._uses = Counter(entry.file for entry in self.entries)

    def read(self, threads: int | None = None, progress: Observer = ignore) -> Iterator[Reading]:
        """Those that can be used, in order. They are read a few at a time, so memory holds what the caller keeps."""
        threads = min(threads or available_cores(), MOST_THREADS)
        with use_threads(threads):
            for start in range(0, len(self.entries), 2 * threads):
                progress(Progress(0.0, f"Reading {start + 1} of {len(self.entries)}"))
                for found in parallel_map(self._reading, self.entries[start : start + 2 * threads]):
                    if isinstance(found, str):
                        self.faults.append(found)
                    else:
                        self._note(found)
                        yield found

    def mismatches(self) -> list[str]:
        """Why files that can each be used cannot be fitted together."""
        return self.other_kinds() or self.lacking_signals() or self.other_units()

    def other_units(self) -> list[str]:
        found = ", ".join(f"{unit} in {file}" for unit, file in self.units.items())
        return [f"The signals have different units: {found}. Convert them to one."] if len(self.units) > 1 else []

    def other_kinds(self) -> list[str]:
        kinds = {name: item.kind for name, item in self.surveys.items()}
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
        names = self.signal_names
        having = next((file for file in names if names[file] is not None), None)
        remedy = "Give each a signal, or fit without (--no-signal)."
        return [
            f"{file}: it has no signal, but {having} has. {remedy}" for file in names if having and names[file] is None
        ]

    def other_names(self) -> list[str]:
        """Files that were left to give their only array may mean different things by it."""
        examples = {name: file for file, name in reversed(self.signal_names.items()) if name}
        if len(examples) < 2:
            return []
        found = [f"{name!r} in {file}" for name, file in examples.items()][:MOST_LISTED]
        return [f"The files have different arrays: {', '.join(found)}. Give the signal one name, or use --no-signal."]

    def _waits(self, file: MeshFile) -> bool:
        return self.may_wait and self.signal is None and len(file.candidates) > 1

    def _reading(self, entry: Entry) -> Reading | str:
        # Subjects may share a mesh, and differ in their signal files.
        label = str(entry.file) if self._uses[entry.file] == 1 else f"{entry.file} ({entry.id})"
        try:
            file = entry.open()
            signal = False if self._waits(file) else self.signal
            shape, codes = file.shape(signal, self.missing), file.undeclared_codes(signal, self.missing)
            if codes and not np.size(self.missing):
                return codes[0]
            shape.side = entry.side or shape.side
            with naming(label):
                surveyed = survey(shape, with_side=self.describe is not None)
            description = self.describe(file, shape) if self.describe else []
            return Reading(entry, label, file, shape, surveyed, description, file.doubts + codes)
        except InputError as error:
            return str(error)

    def _note(self, found: Reading) -> None:
        self.surveys[found.label] = found.survey
        self.doubts += found.doubts
        if found.shape.signal_unit:
            self.units.setdefault(found.shape.signal_unit, found.label)
        if not self._waits(found.file):
            name = "" if found.entry.signal_files else found.shape.signal_name
            self.signal_names[found.label] = None if found.shape.signal is None else name
