"""Turns one segmentation or many into meshes, with a cohort table that `fshape atlas` takes."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fshape._util.ids import default_id
from fshape._util.parallel import available_cores
from fshape._util.text import name_key
from fshape.concerns import Concern, messages
from fshape.errors import FshapeWarning, InputError
from fshape.formats.source import naming, suffix_of
from fshape.formats.tables.rows import column_key, read_table
from fshape.formats.tables.spreadsheets import MISSING, TABLE_SUFFIXES
from fshape.formats.volumes import VOLUME_SUFFIXES, Segment
from fshape.io.entries import Entry, as_paths, check_no_side_column, folder_contents, table_entries, table_path
from fshape.io.subjects import Recipe, SurfacePlan
from fshape.labels.extraction import Extraction, Request, as_names
from fshape.shape import Fshape, structures_of

MOST_THREADS = 4  # each holds a whole volume
_NAMING = ("segment", "thickness_of")


def extraction_plan(
    inputs: Sequence[str | Path], request: Request, images: Sequence[Path] = (), side_column: str | None = None
) -> SurfacePlan:
    """`inputs` are segmentations, a folder of them or a cohort table.

    A table's columns segment, thickness_of and sample take the place of the request's. `images` are to be sampled, one
    for each row.
    """
    rows = list_segmentations(inputs, request, images, side_column)
    requests = {(entry.id, entry.structure): own for entry, own in rows}
    remarks: dict[tuple[str, str], list[str]] = {key: [] for key in requests}
    concerns: dict[tuple[str, str], list[Concern]] = {key: [] for key in requests}

    named: dict[Path, tuple[list[str], list[Segment]]] = {}

    def checked(entry: Entry) -> Extraction:
        extraction = Extraction(entry.file, requests[entry.id, entry.structure], entry.structure)
        named[entry.file] = (extraction.labels, extraction.segments) if not entry.structure else ([], [])
        return extraction

    def make(entry: Entry) -> Fshape:
        shape, key = (extraction := checked(entry)).shape(), (entry.id, entry.structure)
        remarks[key], concerns[key] = extraction.remarks, extraction.concerns
        return shape

    def compared() -> None:
        concerns["", ""] = _renamed({entry.file: named[entry.file] for entry, _ in rows if entry.file in named})

    def recipe(entry: Entry) -> Recipe:
        own = requests[entry.id, entry.structure]
        return Recipe(replace(own, sample=None), [own.sample] if own.sample else [])

    def summary(name: str, shape: Fshape) -> str:
        return "; ".join([_summary(shape), *(text for key, own in remarks.items() if key[0] == name for text in own)])

    def finish() -> None:
        for message in messages(item for own in concerns.values() for item in own):
            warnings.warn(message, FshapeWarning, stacklevel=2)

    entries, threads = [entry for entry, _ in rows], min(available_cores(), MOST_THREADS)
    return SurfacePlan(entries, recipe, make, summary, _methods(rows[0][1]), checked, compared, finish, threads)


def _methods(request: Request) -> str:
    of = f" ({'; '.join(request.segment)})" * bool(request.segment)
    signal = f", with the thickness in mm of the layer on them ({', '.join(request.thickness_of)})" * bool(
        request.thickness_of
    )
    signal += ", with their own thickness in mm" * request.thickness + ", with an image's values" * bool(request.sample)
    return f"Smooth surfaces were made from the segmentations{of}{signal}."


def _renamed(files: Mapping[Path, tuple[list[str], list[Segment]]]) -> list[Concern]:
    """A value that was asked for may have another name in each file: Slicer numbers segments as they are drawn."""
    found, first = [], dict[str, tuple[Path, Segment]]()
    for path, (labels, segments) in files.items():
        names = {name_key(item.name) for item in segments}
        for own in (item for item in segments if str(item.value) in labels and item.name not in labels):
            other, usual = first.setdefault(str(own.value), (path, own))
            if name_key(usual.name) == name_key(own.name):
                continue
            if name_key(usual.name) in names or name_key(own.name) in {name_key(item.name) for item in files[other][1]}:
                raise InputError(
                    f"The value {own.value} is {usual.name!r} in {other}, but {own.name!r} in {path}. "
                    "Give the segment by its name."
                )
            text = f"{own.name!r} here, but {usual.name!r} in {other}"
            found.append(Concern("renamed", str(path), str(own.value), other=text))
    return found


def list_segmentations(
    inputs: Sequence[str | Path], request: Request, images: Sequence[Path] = (), side_column: str | None = None
) -> list[tuple[Entry, Request]]:
    paths = as_paths(inputs)
    if len(paths) == 1 and paths[0].is_dir():
        folder, paths = paths[0], [path for path in folder_contents(paths[0]) if suffix_of(path) in VOLUME_SUFFIXES]
        if not paths:
            raise InputError(f"{folder} holds no NRRD or NIfTI files. Give a folder that does, the files, or a table.")
    if is_table := len(paths) == 1 and paths[0].suffix.lower() in TABLE_SUFFIXES:
        entries = table_entries(paths[0], read_table(paths[0], verbatim=_NAMING), side_column)
    else:
        check_no_side_column(side_column)
        entries = [Entry(default_id(path), path) for path in paths]
    if len(images) == 1 < len(subjects := {entry.id for entry in entries}):
        message = f"{images[0]} is sampled for all {len(subjects)} subjects. If each has its own image, give each."
        warnings.warn(message, FshapeWarning, stacklevel=3)
    elif len(images) not in (0, 1, len(entries)):
        raise InputError(
            f"{len(entries)} segmentations cannot share {len(images)} images. Give one for each, in order."
        )
    rows = [
        (entry, replace(request, sample=images[at % len(images)]) if images else request)
        for at, entry in enumerate(entries)
    ]
    return _with_own_requests(rows, paths[0]) if is_table else rows


def _with_own_requests(rows: list[tuple[Entry, Request]], table: Path) -> list[tuple[Entry, Request]]:
    """A column `sample` that names no images is a covariate."""
    columns = {column_key(name): name for name in rows[0][0].covariates if column_key(name) in (*_NAMING, "sample")}
    if not any(
        suffix_of(Path(entry.covariates.get(columns.get("sample", ""), ""))) in VOLUME_SUFFIXES for entry, _ in rows
    ):
        columns.pop("sample", None)
    found = []
    for entry, request in rows:
        cells = {key: text for key, name in columns.items() if (text := entry.covariates[name]).lower() not in MISSING}
        with naming(f"{table}, {entry.id}"):
            own: dict[str, Any] = {
                key: table_path(table.parent, text) if key == "sample" else as_names([*map(str.strip, text.split("|"))])
                for key, text in cells.items()
            }
            request = replace(request, **own)
        covariates = {name: text for name, text in entry.covariates.items() if name not in columns.values()}
        found.append((replace(entry, covariates=covariates), request))
    return found


def _summary(shape: Fshape) -> str:
    facts = [f"{len(shape.points):,} vertices", "open where the scan ends" if shape.partial else "closed"]
    for name, part in structures_of(shape).items():
        if part.signal is not None and len(seen := part.signal[~np.isnan(part.signal)]):
            span = f"{shape.signal_name} {seen.min():.3g} to {seen.max():.3g} {shape.signal_unit}".rstrip()
            facts.append(f"{span} on {name!r}" if name else span)
    return ", ".join(facts)
