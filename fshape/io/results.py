"""The result folder, format 1."""

import json
import platform
import sys
import zipfile
from collections.abc import Iterable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

import fshape
from fshape.errors import InputError
from fshape.fit.deformation import Deformation
from fshape.fit.results import Atlas, Match, Run, SubjectFit
from fshape.ids import check_ids
from fshape.io.folder import SEAL, OutputFolder, output_folder
from fshape.io.meshes import read, write
from fshape.kernels.interface import DeformationKernel
from fshape.parallel import parallel_map, use_threads
from fshape.prepare.placement import Placement
from fshape.prepare.units import Units
from fshape.report.page import REPORT, write_report
from fshape.settings import Settings, settings_from
from fshape.shape import Fshape
from fshape.tables.rows import write_table

FORMAT = 1
DEFORMATIONS = "deformations.npz"
REGISTRATION_FILES = (SEAL, DEFORMATIONS, REPORT, "source.vtp", "deformed.vtp")


def atlas_files(ids: Iterable[str]) -> list[str]:
    return [SEAL, DEFORMATIONS, REPORT, "template.vtp", "subjects.csv", *map(_subject_file, ids)]


def save(result: Run, path: str | Path, *, overwrite: bool = False) -> None:
    with output_folder(path, overwrite) as folder:
        folder.spare(item["path"] for item in result.inputs if "path" in item)
        write_result(result, folder)


def write_result(result: Run, folder: OutputFolder) -> None:
    record: dict[str, Any]
    if isinstance(result, Atlas):
        fits = list(result.subjects.values())
        write(result.template, folder.new("template.vtp"))
        with use_threads(result.settings.threads or 1):
            parallel_map(
                lambda item: write(item[1].deformed, folder.new(_subject_file(item[0]))), result.subjects.items()
            )
        subjects = [
            {"id": name, "quality": fit.quality, "covariates": result.covariates[name]}
            for name, fit in result.subjects.items()
        ]
        record = {"kind": "atlas", "signal": _signal_name(result.template), "subjects": subjects}
        write_table(folder.new("subjects.csv"), *subject_table(result))
    else:
        assert isinstance(result, Match)
        fits = [result]
        write(result.source, folder.new("source.vtp"))
        write(result.deformed, folder.new("deformed.vtp"))
        record = {"kind": "registration", "signal": _signal_name(result.source), "quality": result.quality}
    _write_deformations([fit._deformation for fit in fits], folder.new(DEFORMATIONS))
    write_report(folder.new(REPORT), result)
    record = {
        "format": FORMAT,
        "versions": _versions(),
        "stop_reason": result.stop_reason,
        "warnings": result.warnings,
        "settings": asdict(result.settings),
        "inputs": result.inputs,
        "units": asdict(result._units),
        **record,
        "history": result.history,
    }
    folder.new(SEAL).write_text(json.dumps(record, indent=1), encoding="utf-8")


def subject_table(atlas: Atlas) -> tuple[list[str], list[list[object]]]:
    """Column names, and a row a subject: its id, its covariates and its quality of fit."""
    measures = list(next(iter(atlas.subjects.values())).quality)
    covariates = list(dict.fromkeys(column for row in atlas.covariates.values() for column in row))
    rows: list[list[object]] = [
        [name, *(atlas.covariates[name].get(column, "") for column in covariates), *fit.quality.values()]
        for name, fit in atlas.subjects.items()
    ]
    renamed = [f"subject_{column}" if column in ("id", *measures) else column for column in covariates]
    return ["id", *renamed, *measures], rows


def load(path: str | Path) -> Match | Atlas:
    """Reads a result folder back, with all that `register` or `estimate_atlas` returned."""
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
    given = [(shape.origin and shape.origin.sha256, _signal_name(shape)) for shape in shapes]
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
    run["settings"], units = settings_from(record["settings"]), record["units"]
    run["_units"] = Units(units["length"], tuple(units["signal_mean"]), tuple(units["signal_spread"]))
    deformations, signal = _read_deformations(folder / DEFORMATIONS), record["signal"] or False

    def fit(file: str, quality: dict[str, float], template: Fshape, deformation: Deformation) -> SubjectFit:
        return SubjectFit(read(folder / file, signal and "signal"), quality, template, deformation)

    if record["kind"] == "registration":
        source = read(folder / "source.vtp", signal)
        return Match(**vars(fit("deformed.vtp", record["quality"], source, *deformations)), **run)
    template, subjects = read(folder / "template.vtp", signal), record["subjects"]
    check_ids([subject["id"] for subject in subjects])
    fits = {
        subject["id"]: fit(_subject_file(subject["id"]), subject["quality"], template, deformation)
        for subject, deformation in zip(subjects, deformations, strict=True)
    }
    covariates = {subject["id"]: subject["covariates"] for subject in subjects}
    return Atlas(template=template, subjects=fits, covariates=covariates, **run)


def _write_deformations(deformations: list[Deformation], path: Path) -> None:
    first = deformations[0]
    own: dict[str, Any] = {
        name: [getattr(item, name) for item in deformations]
        for name in ("momenta", "path", "residuals")
        if getattr(first, name) is not None
    }
    own |= {name: [getattr(item.placement, name) for item in deformations] for name in ("linear", "offset")}
    np.savez(path, **asdict(first.kernel), steps=first.steps, controls=first.controls, **own)


def _read_deformations(path: Path) -> list[Deformation]:
    with path.open("rb") as file, np.load(file) as archive:
        stored = dict(archive)
    kernel = DeformationKernel(tuple(stored["widths"].tolist()), tuple(stored["weights"].tolist()))
    return [
        Deformation(
            kernel,
            int(stored["steps"]),
            stored["controls"],
            momenta,
            Placement(stored["linear"][index], stored["offset"][index]),
            *(stored[name][index] if name in stored else None for name in ("path", "residuals")),
        )
        for index, momenta in enumerate(stored["momenta"])
    ]


def read_json(path: Path) -> dict[str, Any]:
    try:
        record = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}). Mend it, or write it again.") from error
    if not isinstance(record, dict):
        raise InputError(f'{path} must hold values by name, such as {{"align": "none"}}.')
    return record


def _subject_file(name: str) -> str:
    return f"subjects/{name}.vtp"


def _signal_name(shape: Fshape) -> str | None:
    return None if shape.signal is None else shape.signal_name


def _versions() -> dict[str, str]:
    loaded = {name: sys.modules.get(name) for name in ("numpy", "scipy", "vtkmodules", "numba", "pykeops")}
    return {"fshape": fshape.__version__, "python": platform.python_version()} | {
        name: str(getattr(module, "__version__", "")) for name, module in loaded.items() if module
    }
