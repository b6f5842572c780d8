"""Reads a result folder back."""

import zipfile
from collections.abc import Iterable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from fshape._util.ids import check_ids
from fshape.errors import InputError
from fshape.io.folder import SEAL
from fshape.io.meshes import read
from fshape.prepare.units import Units
from fshape.results.deformation import Deformation
from fshape.results.layout import DEFORMATIONS, FORMAT, name_of_signal, read_deformations, read_json, subject_file
from fshape.results.runs import Atlas, Match
from fshape.results.subject import SubjectFit
from fshape.settings import Settings, settings_from
from fshape.shape import Fshape


def load(path: str | Path) -> Match | Atlas:
    """Reads a result back, with all that `register` or `estimate_atlas` returned.

    path: the folder that `save` or the command line wrote, in this release or an earlier one.

    Returns a `Match` or an `Atlas`.
    """
    folder = Path(path)
    if not (folder / SEAL).is_file():
        raise InputError(f"{folder} holds no finished result: it has no {SEAL}. Give a folder that a fit wrote.")
    record = read_json(folder / SEAL)
    if record.get("format") != FORMAT:
        raise InputError(f"{folder / SEAL} is in format {record.get('format')}, which is unknown here. Update Fshape.")
    if "summary" in record:
        raise InputError(f"{folder} holds the output of 'fshape {record.get('kind')}'. Give a folder that a fit wrote.")
    try:
        return _result(folder, record)
    except InputError:
        raise
    except (OSError, KeyError, TypeError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{folder} is damaged or incomplete ({error!r}). Copy or compute it again.") from error


def is_result_of(folder: Path, shapes: Iterable[Fshape], settings: Settings) -> bool:
    """Whether the folder holds the finished result of these files and settings."""
    if not (folder / SEAL).is_file():
        return False
    record = read_json(folder / SEAL)
    given = [(shape.origin and shape.origin.sha256, name_of_signal(shape)) for shape in shapes]
    recorded = read_settings(folder / SEAL)
    stated = {
        name: value for name, value in asdict(settings).items() if value not in (None, "auto") and name != "threads"
    }
    return replace(recorded, **stated) == recorded and given == [
        (item.get("sha256"), item.get("signal")) for item in record.get("inputs", [])
    ]


def read_settings(path: Path) -> Settings:
    """From a JSON file of settings by name, or from a result's `result.json`."""
    record = read_json(path / SEAL if path.is_dir() else path)
    try:
        return settings_from(record["settings"] if isinstance(record.get("settings"), dict) else record)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _result(folder: Path, record: dict[str, Any]) -> Match | Atlas:
    run = {name: record[name] for name in ("history", "warnings", "inputs")}
    run["notes"] = record.get("notes", [])
    run["settings"], units = settings_from(record["settings"]), record["units"]
    run["units"] = Units(units["length"], tuple(units["signal_mean"]), tuple(units["signal_spread"]))
    deformations, signal = read_deformations(folder / DEFORMATIONS), record["signal"] or False

    def fit(file: str, entry: dict[str, Any], template: Fshape, deformation: Deformation) -> SubjectFit:
        prefix = f"{entry['id']}: " if "id" in entry else ""
        concerns = [message for message in record["warnings"] if message.startswith(prefix)]
        return SubjectFit(
            read(folder / file, signal and "signal"),
            entry["quality"],
            template,
            deformation,
            concerns,
            entry.get("verdict", "not judged"),
        )

    if record["kind"] == "registration":
        source = read(folder / "source.vtp", signal)
        return Match(**vars(fit("deformed.vtp", record, source, *deformations)), **run)
    template, subjects = read(folder / "template.vtp", signal), record["subjects"]
    check_ids([subject["id"] for subject in subjects])
    fits = {
        subject["id"]: fit(subject_file(subject["id"]), subject, template, deformation)
        for subject, deformation in zip(subjects, deformations, strict=True)
    }
    covariates = {subject["id"]: subject["covariates"] for subject in subjects}
    return Atlas(template=template, subjects=fits, covariates=covariates, **run)
