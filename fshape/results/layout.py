"""The files of a result folder."""

import json
import platform
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from fshape._util.version import VERSION
from fshape.errors import InputError
from fshape.io.folder import SEAL
from fshape.kernels.interface import DeformationKernel
from fshape.mesh.similarity import Similarity
from fshape.prepare.units import Units
from fshape.report.page import REPORT
from fshape.results.deformation import Deformation
from fshape.results.record import Outcome, Run
from fshape.settings import settings_from
from fshape.shape import Fshape

FORMAT = 1
JOINT_FORMAT = 2  # with several structures, which a reader of format 1 would take for one
DEFORMATIONS = "deformations.npz"
REGISTRATION_FILES = (SEAL, DEFORMATIONS, REPORT, "source.vtp", "deformed.vtp")


def atlas_files(ids: Iterable[str]) -> list[str]:
    return [SEAL, DEFORMATIONS, REPORT, "template.vtp", "subjects.csv", *map(subject_file, ids)]


def deformations_file(structure: int) -> str:
    return f"deformations_{structure}.npz" if structure else DEFORMATIONS


def run_record(run: Run) -> dict[str, Any]:
    plain = {name: getattr(run, name) for name in ("stop_reason", "warnings", "notes", "inputs", "history")}
    return {"settings": asdict(run.settings), "outcome": asdict(run.outcome), "units": asdict(run.units), **plain}


def read_run(record: dict[str, Any]) -> Run:
    units = Units(
        record["units"]["length"], *(tuple(record["units"][name]) for name in ("signal_mean", "signal_spread"))
    )
    parts, notes = list(map(read_run, record.get("by_structure", []))), record.get("notes", [])
    found = record["history"], record["warnings"], notes, record["inputs"]
    return Run(settings_from(record["settings"]), *found, units, parts, outcome=read_outcome(record))


def read_outcome(record: dict[str, Any]) -> Outcome:
    if "outcome" in record:
        return Outcome(**record["outcome"])
    mirror, partial = (bool(record["settings"].get(name)) for name in ("mirror", "partial"))
    return Outcome(mirror, partial, is_among_settings=True)


def write_deformations(deformations: list[Deformation], path: Path) -> None:
    first = deformations[0]
    own: dict[str, Any] = {
        name: [getattr(item, name) for item in deformations]
        for name in ("momenta", "path", "residuals")
        if getattr(first, name) is not None
    }
    if len({item.steps for item in deformations}) > 1:  # subjects that were each matched by themselves
        own["own_steps"] = [item.steps for item in deformations]
        for name in ("path", "residuals") if first.path is not None else ():
            own |= {f"{name}_{index}": values for index, values in enumerate(own.pop(name, ()))}
    own |= {name: [getattr(item.placement, name) for item in deformations] for name in ("linear", "offset")}
    own |= {
        f"alignment_{name}": [getattr(item.alignment, name) for item in deformations] for name in ("linear", "offset")
    }
    np.savez(path, **asdict(first.kernel), steps=first.steps, controls=first.controls, **own)


def read_deformations(path: Path) -> list[Deformation]:
    with path.open("rb") as file, np.load(file) as archive:
        stored = dict(archive)
    kernel = DeformationKernel(tuple(stored["widths"].tolist()), tuple(stored["weights"].tolist()))
    return [
        Deformation(
            kernel,
            int(stored["own_steps"][index] if "own_steps" in stored else stored["steps"]),
            stored["controls"],
            momenta,
            Similarity(stored["linear"][index], stored["offset"][index]),
            Similarity(*(stored.get(f"alignment_{name}", stored[name])[index] for name in ("linear", "offset"))),
            *(
                stored[name][index] if name in stored else stored.get(f"{name}_{index}")
                for name in ("path", "residuals")
            ),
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


def subject_file(name: str) -> str:
    return f"subjects/{name}.vtp"


def name_of_signal(shape: Fshape) -> str | None:
    return None if shape.signal is None else shape.signal_name


def versions() -> dict[str, str]:
    """Of what is installed, so that the record does not depend on what happens to be loaded."""
    found = {"fshape": VERSION, "python": platform.python_version()}
    for name, package in {
        "numpy": "numpy",
        "scipy": "scipy",
        "vtkmodules": "vtk",
        "numba": "numba",
        "pykeops": "pykeops",
    }.items():
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(package)
    return found
