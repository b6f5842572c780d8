"""Turns one scan or many into meshes, with a cohort table that `fshape atlas` takes."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from fshape._util.ids import default_id
from fshape.errors import InputError
from fshape.formats.source import naming, read_bytes
from fshape.formats.tables.decimals import readings
from fshape.formats.tables.rows import column_key, read_table
from fshape.formats.tables.spreadsheets import MISSING, MOST_TABLE_BYTES, TABLE_SUFFIXES, names_subjects, parse_sheet
from fshape.io.entries import Entry, as_paths, check_no_side_column, table_entries
from fshape.io.subjects import Recipe, SurfacePlan
from fshape.oct.scan_content import ScanFile
from fshape.oct.scan_files import read_scan_file
from fshape.oct.scans import ScanOptions, files_named, scan_surface, select
from fshape.shape import Fshape

_ARRAYS = ("upper", "lower", "thickness", "labels", "en_face")
_COLUMNS = (*_ARRAYS, "spacing", "turn", "flip", "transposed")  # the options that a table may give for each scan
_FLAGS = dict.fromkeys(("yes", "true", "1"), True) | dict.fromkeys(("no", "false", "0"), False)


@dataclass(frozen=True)
class _Job:
    entry: Entry
    options: ScanOptions
    folder: Path  # from which the paths among the options start


def scan_plan(inputs: Sequence[str | Path], options: ScanOptions, side_column: str | None = None) -> SurfacePlan:
    """`inputs` are scans' files, or one table with the columns of a cohort table.

    Its columns upper, lower, thickness, labels, en_face, spacing, turn, flip and transposed replace the options.
    """
    load = lru_cache(maxsize=4)(read_scan_file)
    jobs = [each for job in _jobs(as_paths(inputs), options, side_column) for each in _unstacked(job, load)]
    by_row = {(job.entry.id, job.entry.structure): job for job in jobs}

    def surface(entry: Entry) -> Fshape:
        job = by_row[entry.id, entry.structure]
        return scan_surface(entry.file, job.options, job.folder, load)

    def recipe(entry: Entry) -> Recipe:
        job = by_row[entry.id, entry.structure]
        return Recipe(job.options, files_named(job.options, job.folder))

    methods = "Each OCT scan's layer was made into a surface in mm, with its thickness in µm."
    return SurfacePlan([job.entry for job in jobs], recipe, surface, _summary, methods)


def _jobs(paths: list[Path], options: ScanOptions, side_column: str | None) -> list[_Job]:
    if folder := next(filter(os.path.isdir, paths), None):
        raise InputError(f"{folder} is a folder. Give the scans in it, such as {folder / '*.npy'}, or a table of them.")
    if len(paths) != 1 or not is_scan_table(paths[0]):
        check_no_side_column(side_column)
        return [_Job(Entry(default_id(path), path), options, Path()) for path in paths]
    table, jobs = paths[0], []
    for entry in table_entries(table, read_table(table, verbatim=_COLUMNS), side_column):
        cells = {column_key(name): text for name, text in entry.covariates.items() if text.lower() not in MISSING}
        with naming(f"{table}, {entry.id}"):
            own = {name: _option(name, cells[name]) for name in _COLUMNS if name in cells}
        covariates = {name: text for name, text in entry.covariates.items() if column_key(name) not in _COLUMNS}
        own["side"] = entry.side or options.side
        jobs.append(_Job(replace(entry, covariates=covariates), replace(options, **own), table.parent))
    return jobs


def is_scan_table(path: Path) -> bool:
    """A grid may be a CSV file too."""
    if path.suffix.lower() not in TABLE_SUFFIXES:
        return False
    with naming(path):
        return names_subjects(parse_sheet(read_bytes(path, MOST_TABLE_BYTES)).rows)


def _option(name: str, text: str) -> Any:
    if name in _ARRAYS or (name == "spacing" and text[0].isalpha()):
        return text
    if name in ("flip", "transposed"):
        if text.lower() not in _FLAGS:
            raise InputError(f"{name} cannot be {text!r}. Write yes or no.")
        return _FLAGS[text.lower()]
    ways = [readings(word.rstrip(",;")) for word in text.split()]
    if not all(ways) or (name == "turn" and len(ways) > 1):
        raise InputError(f"the {name} cannot be {text!r}. Write plain numbers, with spaces between them.")
    # Neither a step nor a turn has thousands, so a lone comma or point is the decimal mark.
    values = [min(map(float, way.values()), key=abs) for way in ways]
    return values[0] if name == "turn" else values


def _unstacked(job: _Job, load: Callable[[Path], ScanFile]) -> list[_Job]:
    """A job for each scan of a stack, if an array's index holds a *."""
    stacked = {
        name: text
        for name in (*_ARRAYS, "disc", "failed")
        if isinstance(text := getattr(job.options, name), str) and "*" in text
    }
    if not stacked:
        return [job]
    file, first = load(job.entry.file), next(iter(stacked.values()))
    with naming(job.entry.file):
        count = select(file, first.replace("*", ":")).size // max(select(file, first.replace("*", "0")).size, 1)
    return [
        _Job(
            replace(job.entry, id=f"{job.entry.id}_{index:0{len(str(count - 1))}}"),
            replace(job.options, **{name: text.replace("*", str(index)) for name, text in stacked.items()}),  # type: ignore[arg-type]
            job.folder,
        )
        for index in range(count)
    ]


def _summary(name: str, shape: Fshape) -> str:
    width, height, _ = np.ptp(shape.points, axis=0)
    parts = [f"{len(shape.points):,} vertices", f"{width:.2f} x {height:.2f} mm"]
    if shape.signal is None:
        parts.append("no thickness")
    elif len(seen := shape.signal[~np.isnan(shape.signal)]):
        parts += [
            f"thickness {seen.min():.0f} to {seen.max():.0f} µm",
            f"{1 - len(seen) / len(shape.signal):.0%} failed",
        ]
    return ", ".join([*parts, *([shape.side] if shape.side else [])])
