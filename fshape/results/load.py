"""Reads a result folder back."""

import zipfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from fshape._util.ids import check_ids
from fshape.concerns import Concern
from fshape.errors import InputError
from fshape.io.folder import SEAL, OutputFolder
from fshape.io.meshes import read
from fshape.mesh.similarity import Similarity
from fshape.prepare.inputs import digest_of
from fshape.results.deformation import Deformation, JointDeformation
from fshape.results.gather import StoredFit, StoredMesh
from fshape.results.layout import (
    DEFORMATIONS,
    FORMAT,
    JOINT_FORMAT,
    deformations_file,
    name_of_signal,
    read_deformations,
    read_json,
    read_outcome,
    read_run,
    subject_file,
)
from fshape.results.listing import Listing
from fshape.results.runs import Atlas, Match
from fshape.results.subject import SubjectFit, judged_fit
from fshape.settings import Settings, settings_from
from fshape.shape import Fshape

MOST_HELD = 10**6  # vertices, which take about 150 MB


def load(path: str | Path) -> Match | Atlas:
    """Reads a result back, with all that `register` or `estimate_atlas` returned.

    path: the folder that `save` or the command line wrote, in this release or an earlier one. That of `project` gives
        an atlas of its new subjects.

    Returns a `Match` or an `Atlas`.
    """
    return read_result(Path(path), np.inf)


def read_result(folder: Path, most_held: float = MOST_HELD) -> Match | Atlas:
    """As `load`. Of the subjects' meshes only that many vertices stay in memory, and the rest is read on each use."""
    OutputFolder(folder).recover_if_abandoned()
    if not (folder / SEAL).is_file():
        raise InputError(f"{folder} holds no finished result: it has no {SEAL}. Give a folder that a fit wrote.")
    record = read_json(folder / SEAL)
    if record.get("format") not in (FORMAT, JOINT_FORMAT):
        raise InputError(f"{folder / SEAL} is in format {record.get('format')}, which is unknown here. Update Fshape.")
    record = record.get("fits", record)  # `project` keeps its subjects' fits beside its findings
    if "summary" in record:
        raise InputError(f"{folder} holds the output of 'fshape {record.get('kind')}'. Give a folder that a fit wrote.")
    try:
        return _result(folder, record, most_held)
    except InputError:
        raise
    except (OSError, KeyError, TypeError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{folder} is damaged or incomplete ({error!r}). Copy or compute it again.") from error


def is_result_of(folder: Path, shapes: Iterable[Fshape], settings: Settings, organs: Mapping[str, str]) -> bool:
    """Whether the folder holds the finished result of these shapes, settings and organs."""
    if not (folder / SEAL).is_file():
        return False
    record = read_json(folder / SEAL)
    recorded, inputs = read_settings(folder / SEAL), record.get("inputs", [])
    stated = {
        name: value for name, value in asdict(settings).items() if value not in (None, "auto") and name != "threads"
    }
    return (
        replace(recorded, **stated) == recorded
        and record.get("organs", {}) == {name: organ for name, organ in organs.items() if organ}
        and all(item and shape and _is_record_of(item, shape, settings) for item, shape in zip_longest(inputs, shapes))
    )


def _is_record_of(item: Mapping[str, Any], shape: Fshape, settings: Settings) -> bool:
    given = shape.origin and shape.origin.sha256, name_of_signal(shape)
    return given == (item.get("sha256"), item.get("signal")) and item.get("digest") in (
        None,
        digest_of(shape, settings.guide),
    )


def read_settings(path: Path) -> Settings:
    """From a JSON file of settings by name, or from a result's `result.json`."""
    record = read_json(path / SEAL if path.is_dir() else path)
    try:
        if not isinstance(record.get("settings"), dict):
            return settings_from(record)
        recorded = settings_from(record["settings"])
        return read_outcome(record).requested(recorded) if "history" in record else recorded
    except (InputError, TypeError) as error:
        raise InputError(f"{path}: {error}") from error


def _result(folder: Path, record: dict[str, Any], most_held: float) -> Match | Atlas:
    run, signal, is_atlas = vars(read_run(record)), record["signal"] or False, record["kind"] != "registration"
    template = read(folder / ("template.vtp" if is_atlas else "source.vtp"), signal)
    template.landmarks = {label: np.array(point) for label, point in record.get("landmarks", {}).items()}
    template.structures = tuple(record.get("structures", ()))

    def fit(file: str, entry: dict[str, Any], deformation: Deformation | JointDeformation) -> SubjectFit:
        deformed = read(folder / file, signal and "signal")
        deformed.structures = template.structures
        if "doubts" in entry:
            doubts = [Concern(**item) for item in entry["doubts"]]
            return judged_fit(deformed, entry["quality"], template, deformation, doubts, entry.get("sizes", {}))
        # The first two releases stored a text for each subject.
        texts, verdict = record["warnings"], entry.get("verdict", "not judged")
        concerns = [text for text in texts if verdict != "ok" and (not is_atlas or text.startswith(f"{entry['id']}: "))]
        paths = [item["path"] for item in record["inputs"] if is_atlas and item["id"] == entry["id"] and "path" in item]
        of_units = tuple(f"{path}: the {what} is " for path in paths for what in ("size", "signal"))
        concerns += [text for text in texts if text.startswith(of_units)]
        return SubjectFit(deformed, entry["quality"], template, deformation, concerns, verdict)

    deformations = _deformations(folder, record, template)
    if not is_atlas:
        return Match(**vars(fit("deformed.vtp", record, *deformations)), **run)
    subjects = record["subjects"]
    check_ids([subject["id"] for subject in subjects])
    fits: dict[str, SubjectFit] = {}
    for subject, deformation in zip(subjects, deformations, strict=True):
        own = fit(file := subject_file(subject["id"]), subject, deformation)
        if len(fits) * len(template.points) >= most_held and own.deformed.origin:
            stored = StoredMesh(
                OutputFolder(folder.absolute()), file, own.deformed.origin.sha256, bool(signal), template.structures
            )
            parts: dict[str, Any] = vars(own) | {"deformed": stored}
            own = StoredFit(**parts)
        fits[subject["id"]] = own
    covariates = {subject["id"]: subject["covariates"] for subject in subjects}
    organs, listing = record.get("organs", {}), Listing(**record["listing"]) if "listing" in record else None
    return Atlas(template=template, subjects=fits, covariates=covariates, organs=organs, listing=listing, **run)


def _deformations(folder: Path, record: dict[str, Any], template: Fshape) -> Sequence[Deformation | JointDeformation]:
    if not template.structures:
        return read_deformations(folder / DEFORMATIONS)
    parts = (read_deformations(folder / deformations_file(index)) for index in range(len(template.structures)))
    return [
        JointDeformation(own, Similarity(*map(np.array, alignment)), template.points, template.arrays["structure"])
        for alignment, *own in zip(record["alignments"], *parts, strict=True)
    ]
