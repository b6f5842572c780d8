"""Turns one segmentation or many into meshes, with a cohort table that `fshape atlas` takes."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fshape._util.ids import INNER_FOLDER, default_id
from fshape._util.parallel import available_cores
from fshape._util.text import name_key
from fshape.concerns import Concern, messages
from fshape.errors import FshapeWarning, InputError
from fshape.formats.mask_files import masks_in, names_a_file, volumes_in
from fshape.formats.source import folder_contents, naming
from fshape.formats.tables.rows import column_key, read_table
from fshape.formats.tables.spreadsheets import MISSING, TABLE_SUFFIXES
from fshape.formats.volumes import Segment, second_files
from fshape.io.entries import Entry, as_paths, check_no_side_column, table_entries, table_path
from fshape.io.folder import PRIVATE
from fshape.io.subjects import Recipe, SurfacePlan
from fshape.labels.extraction import Extraction, Request, as_names
from fshape.shape import Fshape, structures_of

MOST_THREADS = 4  # each holds a whole volume
_NAMING = ("segment", "thickness_of")


def extraction_plan(
    inputs: Sequence[str | Path], request: Request, images: Sequence[Path] = (), side_column: str | None = None
) -> SurfacePlan:
    """`inputs` are segmentations, a folder of them or a cohort table. A folder of masks is one segmentation.

    A table's columns segment, thickness_of and sample take the place of the request's. `images` are to be sampled, one
    for each row.
    """
    rows = list_segmentations(inputs, request, images, side_column)
    requests = {(entry.id, entry.structure): own for entry, own in rows}
    remarks: dict[tuple[str, str], list[str]] = {key: [] for key in requests}
    concerns: dict[tuple[str, str], list[Concern]] = {key: [] for key in requests}

    named: dict[Path, tuple[list[str], list[Segment]]] = {}
    waiting: dict[tuple[str, str], Extraction] = {}

    def checked(entry: Entry) -> Extraction:
        extraction = Extraction(entry.file, requests[entry.id, entry.structure], entry.structure)
        named[entry.file] = (extraction.labels, extraction.segments) if not entry.structure else ([], [])
        waiting[entry.id, entry.structure] = extraction
        return extraction

    def make(entry: Entry) -> Fshape:
        key = entry.id, entry.structure
        shape = (extraction := waiting.get(key) or checked(entry)).shape()
        remarks[key], concerns[key] = extraction.remarks, extraction.concerns
        return shape

    def compared() -> None:
        concerns["", ""] = _renamed({entry.file: named[entry.file] for entry, _ in rows if entry.file in named})

    def recipe(entry: Entry) -> Recipe:
        return _recipe(entry.file, requests[entry.id, entry.structure])

    def summary(name: str, shape: Fshape) -> str:
        return "; ".join([_summary(shape), *(text for key, own in remarks.items() if key[0] == name for text in own)])

    def finish() -> None:
        for message in messages(item for own in concerns.values() for item in own):
            warnings.warn(message, FshapeWarning, stacklevel=2)

    entries, threads = [entry for entry, _ in rows], min(available_cores(), MOST_THREADS)
    return SurfacePlan(
        entries, recipe, make, summary, _methods(_with_short_names(rows[0][1])), checked, compared, finish, threads
    )


def _recipe(path: Path, request: Request) -> Recipe:
    masks = masks_in(path) if os.path.isdir(path) else []
    files = [*masks, *_mask_files(request), *filter(None, [request.sample])]
    files += [second for file in (path, *files) for second in second_files(file)]
    options = replace(_with_short_names(request), sample=None)
    return Recipe((options, [mask.name for mask in masks]) if masks else options, files)


def _mask_files(request: Request) -> list[Path]:
    return [Path(name) for name in (*request.segment, *request.thickness_of) if names_a_file(name)]


def _with_short_names(request: Request) -> Request:
    """A mask is called after its file, without the path."""
    segment, thickness_of = (
        tuple(default_id(name) if names_a_file(name) else name for name in names)
        for names in (request.segment, request.thickness_of)
    )
    return replace(request, segment=segment, thickness_of=thickness_of)


def _methods(request: Request) -> str:
    of = f" ({'; '.join(name.replace('=', ': labels ') for name in request.segment)})" * bool(request.segment)
    signal = ", with their own thickness in mm" * request.thickness + ", with an image's values" * bool(request.sample)
    layer = (
        f" The thickness of the layer on them (segments {', '.join(request.thickness_of)}) was measured in mm at right "
        "angles to the surface, and was 0 where that was bare."
    )
    return f"Smooth surfaces were made from the segmentations{of}{signal}.{layer * bool(request.thickness_of)}"


def _renamed(files: Mapping[Path, tuple[list[str], list[Segment]]]) -> list[Concern]:
    """A value that was asked for may have another name in each file: Slicer numbers segments as they are drawn."""
    found, first = [], dict[str, tuple[Path, Segment]]()
    for path, (labels, segments) in files.items():
        names = {name_key(item.name) for item in segments}
        for own in (item for item in segments if item.value and str(item.value) in labels and item.name not in labels):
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
        paths = segmentations_in(paths[0], request)
    if is_table := len(paths) == 1 and paths[0].suffix.lower() in TABLE_SUFFIXES:
        entries = table_entries(paths[0], read_table(paths[0], verbatim=_NAMING), side_column)
    else:
        check_no_side_column(side_column)
        entries = [Entry(default_id(path), path) for path in paths]
    if len(subjects := {entry.id for entry in entries}) > 1 and (masks := _mask_files(request)):
        raise InputError(
            f"{masks[0]} cannot be the mask of {len(subjects)} subjects. Name each one's in a table's column "
            "'thickness_of', or give each subject a folder of masks."
        )
    if len(images) == 1 < len(subjects):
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


def segmentations_in(folder: Path, request: Request) -> list[Path]:
    """The folder itself, if it has a mask of a name that is asked for; else its files; else its folders of masks."""
    wanted = [*request.segment, *request.thickness_of]
    wanted += [label for name in wanted for label in name.partition("=")[2].split(",")]
    names = {name_key(name) for name in wanted if not name.strip().isdecimal()}  # a number is a value, or a subject
    if names & {name_key(default_id(path)) for path in masks_in(folder)}:
        return [folder]
    if files := volumes_in(folder):
        return files
    if os.path.isdir(folder / INNER_FOLDER):
        return [folder]
    if not any(map(masks_in, folders := [path for path in folder_contents(folder) if path.is_dir()])):
        raise InputError(
            f"{folder} holds no NRRD, NIfTI, MetaImage or DICOM files, and no folders of them. "
            "Give a folder that does, the files, or a table."
        )
    return [path for path in folders if not os.path.exists(path / PRIVATE)]


def _with_own_requests(rows: list[tuple[Entry, Request]], table: Path) -> list[tuple[Entry, Request]]:
    """A column `sample` that names no images is a covariate."""
    columns = {column_key(name): name for name in rows[0][0].covariates if column_key(name) in (*_NAMING, "sample")}
    if not any(names_a_file(entry.covariates.get(columns.get("sample", ""), "")) for entry, _ in rows):
        columns.pop("sample", None)
    found = []
    for entry, request in rows:
        cells = {key: text for key, name in columns.items() if (text := entry.covariates[name]).lower() not in MISSING}
        with naming(f"{table}, {entry.id}"):
            own: dict[str, Any] = {
                key: table_path(table.parent, text) if key == "sample" else _names_in(text, table.parent)
                for key, text in cells.items()
            }
            request = replace(request, **own)
        covariates = {name: text for name, text in entry.covariates.items() if name not in columns.values()}
        found.append((replace(entry, covariates=covariates), request))
    return found


def _names_in(cell: str, folder: Path) -> tuple[str, ...]:
    names = map(str.strip, cell.split("|"))
    return as_names([str(table_path(folder, name)) if names_a_file(name) else name for name in names])


def _summary(shape: Fshape) -> str:
    facts = [f"{len(shape.points):,} vertices", "open where the scan ends" if shape.partial else "closed"]
    for name, part in structures_of(shape).items():
        if part.signal is not None and len(seen := part.signal[~np.isnan(part.signal)]):
            span = f"{shape.signal_name} {seen.min():.3g} to {seen.max():.3g} {shape.signal_unit}".rstrip()
            facts.append(f"{span} on {name!r}" if name else span)
    return ", ".join(facts)
