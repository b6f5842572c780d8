"""Checks a cohort's files, all at once: in full for `fshape check`, and briefly before a fit."""

import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fshape.arrays import Array
from fshape.errors import FshapeWarning, InputError
from fshape.ids import check_ids
from fshape.io.cohort import Cohort, Entry, by_cause, list_cohort, mixed_signals, refuse
from fshape.io.meshes import MeshFile, SignalChoice
from fshape.io.source import naming
from fshape.mesh.topology import edges, topology
from fshape.prepare.check import Survey, differences, survey
from fshape.prepare.clean import clean
from fshape.progress import Observer, Progress, ignore
from fshape.shape import Fshape


@dataclass(frozen=True)
class CheckReport:
    files: dict[str, list[str]] = field(default_factory=dict)  # what is to be said of each that could be read
    warnings: list[str] = field(default_factory=list)  # what deserves a look
    faults: list[str] = field(default_factory=list)  # what cannot be used


def check_files(
    paths: str | Path | Sequence[str | Path],
    signal: SignalChoice = None,
    *,
    signal_files: Sequence[str | Path] = (),
    progress: Observer = ignore,
) -> CheckReport:
    """For mesh files, one folder of them or one cohort table. With no `signal`, it lists each file's arrays."""
    entries, report = list_cohort(paths, signal_files), CheckReport()
    findings = _Findings(entries)
    for done, entry in enumerate(entries):
        progress(Progress(done / len(entries), f"checking {entry.id}"))
        with findings.noting_faults():
            file = entry.open()
            is_chosen = signal is not None or len(file.candidates) < 2
            shape = findings.add(entry, entry.shape(file, signal if is_chosen else False), is_chosen)
            name = findings.label(entry)
            report.files[name] = _description(shape, name) + (_array_lines(file) if signal is None else [])
    progress(Progress(1.0, "done"))
    report.faults.extend(findings.faults + findings.other_kinds())
    try:
        check_ids([entry.id for entry in entries])
    except InputError as error:
        report.warnings.append(str(error))
    report.warnings.extend(by_cause(mixed_signals(findings.signal_names, signal)))
    if not findings.other_kinds():
        report.warnings.extend(differences(findings.surveys))
    return report


def read_checked(entries: Sequence[Entry], signal: SignalChoice, sides: bool = True) -> Cohort:
    """For a fit. One error names all that cannot be used, and warnings say who differs from the rest."""
    check_ids([entry.id for entry in entries])
    shapes, findings = {}, _Findings(entries)
    for entry in entries:
        with findings.noting_faults():
            shapes[entry.id] = findings.add(entry, entry.shape(entry.open(), signal))
    refuse(findings.faults + (findings.other_kinds() or mixed_signals(findings.signal_names, signal)))
    for message in differences(findings.surveys, sides):
        warnings.warn(message, FshapeWarning, stacklevel=2)
    return Cohort(shapes, {entry.id: entry.covariates for entry in entries})


class _Findings:
    def __init__(self, entries: Sequence[Entry]) -> None:
        self.uses = Counter(entry.file for entry in entries)
        self.surveys: dict[str, Survey] = {}
        self.signal_names: dict[str, str | None] = {}
        self.faults: list[str] = []

    def label(self, entry: Entry) -> str:
        """Subjects may share a mesh, and differ in their signal files."""
        return str(entry.file) if self.uses[entry.file] == 1 else f"{entry.file} ({entry.id})"

    @contextmanager
    def noting_faults(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.faults.append(str(error))

    def add(self, entry: Entry, shape: Fshape, is_chosen: bool = True) -> Fshape:
        with naming(entry.file):
            self.surveys[self.label(entry)] = survey(shape)
        if is_chosen:
            self.signal_names[self.label(entry)] = entry.signal_name(shape)
        return shape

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


def _description(shape: Fshape, name: str) -> list[str]:
    cleaned = clean(shape, name)
    points, cells, is_surface = cleaned.mesh.points, cleaned.mesh.cells, shape.kind == "surface"
    found, size = topology(cells), " x ".join(f"{extent:.4g}" for extent in np.ptp(points, axis=0))
    facts = [
        shape.kind,
        f"{len(shape.points):,} vertices",
        f"{len(shape.cells):,} {'triangles' if is_surface else 'segments'}",
        f"size {size}",
        f"pieces {found.pieces}",
        f"{'boundaries' if is_surface else 'ends'} {found.boundaries}",
        *(["partial"] if shape.partial else []),
        *([shape.side] if shape.side else []),
    ]
    lines = [", ".join(facts)]
    if shape.signal is not None:
        lines.append(f"signal {shape.signal_name!r}: {_range(shape.signal)}")
    if cleaned.repairs:
        lines.append("repaired for a fit: " + ", ".join(f"{what} {count:,}" for what, count in cleaned.repairs.items()))
    if is_surface and (shared := int((edges(cells).uses > 2).sum())):
        lines.append(f"left as they are: non-manifold edges {shared:,}")
    return lines


def _array_lines(file: MeshFile) -> list[str]:
    others = {name: values for name, values in file.arrays.items() if [name] != file.candidates}
    lines = [f"array {name!r}: {_range(values)}" for name, values in others.items()]
    if len(file.candidates) > 1:
        lines.append("a fit needs --signal NAME or --no-signal")
    return lines if file.arrays else ["no arrays"]


def _range(values: Array) -> str:
    missing, columns = np.isnan(values), values.size // len(values)
    parts = [f"{columns} components"] if columns > 1 else []
    if not missing.all():
        parts.append(f"{np.nanmin(values):.4g} to {np.nanmax(values):.4g}")
    if missing.any():
        parts.append(f"{100 * missing.mean():.3g}% not observed")
    return ", ".join(parts)
