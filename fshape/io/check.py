"""What `fshape check` says of a cohort's files."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fshape._util.arrays import Array
from fshape.errors import InputError
from fshape.formats.source import by_cause, folder_contents
from fshape.io.cohort import Inspection
from fshape.io.entries import MOST_LISTED, Entry, as_paths, by_subject, covariates_of, list_with_doubts
from fshape.io.meshes import MeshFile, SignalChoice
from fshape.prepare.check import count_parts
from fshape.prepare.clean import clean
from fshape.prepare.inputs import HeldShape
from fshape.prepare.landmarks import matched_landmarks
from fshape.progress import Observer, Progress, ignore
from fshape.shape import Fshape


@dataclass(frozen=True)
class CheckReport:
    files: dict[str, list[str]]  # what is to be said of each that could be read
    warnings: list[str]  # what deserves a look
    faults: list[str]  # what cannot be used


def check_files(
    paths: str | Path | Sequence[str | Path],
    signal: SignalChoice = None,
    *,
    signal_files: Sequence[str | Path] = (),
    missing: Sequence[float] = (),
    side_column: str | None = None,
    progress: Observer = ignore,
) -> CheckReport:
    """For mesh files, one folder of them or one cohort table. With no `signal`, it lists each file's arrays."""
    entries, doubts = list_with_doubts(paths, signal_files, side_column)
    inspection = Inspection(
        entries, signal, missing, may_wait=True, describe=lambda file, shape: _lines(file, shape, signal)
    )
    files: dict[str, list[str]] = {}
    marked, to_join = {entry.id for entry in entries if entry.landmarks or entry.structure}, []
    for found in inspection.read():
        progress(Progress(len(files) / len(entries), f"Checking {found.entry.id}"))
        files[found.label] = found.description
        to_join += [found] if found.entry.id in marked else []
    progress(Progress(1.0, "Done"))
    notes = [
        *doubts,
        *_skipped(as_paths(paths)[0], entries),
        *inspection.doubts,
        *inspection.lacking_signals(),
        *inspection.other_names(),
    ]
    try:
        subjects = by_subject(entries)
    except InputError as error:
        notes.append(str(error))
    else:
        try:
            for rows in subjects.values():
                covariates_of(rows)
            joined = inspection.subjects(to_join)
            matched_landmarks({name: HeldShape.from_shape(shape) for name, shape in joined.items()})
        except InputError as error:
            inspection.faults.append(str(error))
    other_kinds = inspection.other_kinds()
    notes += [] if other_kinds else inspection.differences()
    return CheckReport(files, by_cause(notes), inspection.faults + other_kinds + inspection.other_units())


def _skipped(given: Path, entries: Sequence[Entry]) -> list[str]:
    taken = {file for entry in entries for file in (entry.file, *entry.signal_files)}
    names = [path.name for path in folder_contents(given) if path not in taken] if os.path.isdir(given) else []
    more = f" and {len(names) - MOST_LISTED} more" if len(names) > MOST_LISTED else ""
    return [f"Passed over in {given}, as no mesh files: {', '.join(names[:MOST_LISTED])}{more}."] if names else []


def _lines(file: MeshFile, shape: Fshape, signal: SignalChoice) -> list[str]:
    return _description(shape) + (_array_lines(file) if signal is None else [])


def _description(shape: Fshape) -> list[str]:
    cleaned = clean(shape, shape.origin.path if shape.origin else "")
    points, is_surface = shape.points[cleaned.original], shape.kind == "surface"
    pieces, boundaries, shared = count_parts(cleaned.cells, len(points))
    size = " x ".join(f"{extent:.4g}" for extent in np.ptp(points, axis=0))
    facts = [
        shape.kind,
        f"{len(shape.points):,} vertices",
        f"{len(shape.cells):,} {'triangles' if is_surface else 'segments'}",
        f"size {size}",
        f"pieces {pieces}",
        f"{'boundaries' if is_surface else 'ends'} {boundaries}",
        *(["partial"] if shape.partial else []),
        *([shape.side] if shape.side else []),
        *(f"structure {name!r}" for name in shape.structures),
    ]
    lines = [", ".join(facts)]
    if shape.signal is not None:
        lines.append(f"signal {shape.signal_name!r}: {_range(shape.signal, shape.signal_unit)}")
    if cleaned.repairs:
        lines.append("repaired for a fit: " + ", ".join(f"{what} {count:,}" for what, count in cleaned.repairs.items()))
    if shared:
        lines.append(f"left as they are: non-manifold edges {shared:,}")
    return lines


def _array_lines(file: MeshFile) -> list[str]:
    others = {name: values for name, values in file.arrays.items() if [name] != file.candidates}
    lines = [f"array {name!r}: {_range(values)}" for name, values in others.items()]
    if len(file.candidates) > 1:
        lines.append("a fit needs --signal NAME or --no-signal")
    return lines if file.arrays else ["no arrays"]


def _range(values: Array, unit: str = "") -> str:
    missing, columns = np.isnan(values), values.size // len(values)
    parts = [f"{columns} components"] if columns > 1 else []
    if not missing.all():
        parts.append(f"{np.nanmin(values):.4g} to {np.nanmax(values):.4g} {unit}".rstrip())
    if missing.any():
        parts.append(f"{100 * missing.mean():.3g}% not observed")
    return ", ".join(parts)
