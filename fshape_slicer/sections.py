"""An analysis that the panel asks for: as a section of the study file, or as a command on a result without one.

What it names in the scene is written to files first.
"""

import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fshape_slicer.arguments import cohort_files, options, points_file, shape_file, table_node_file
from fshape_slicer.dependencies import worker_python
from fshape_slicer.job import Job
from fshape_slicer.run_folder import RunFolder
from fshape_slicer.scene.display import Display
from fshape_slicer.scene.findings import follow_folder
from fshape_slicer.scene.sheets import is_table
from fshape_slicer.study import OpenStudy

DRAWN = "drawn"  # the study's folder for what came from the scene
_FILES = ("outlines", "points", "labels_from", "drawn_on", "inputs", "from", "names", "covariates")


def add_to_study(study: OpenStudy, section: Mapping[str, Any]) -> tuple[str, bool]:
    """Returns its name, and whether it is new: the same question is not asked twice."""
    name = study.unused_name("analyses", " ".join(filter(None, [_stem(section), section.get("test")])))
    folder = next(path for k in range(1, 10**6) if not (path := study.folder / DRAWN / f"{name}-{k}").exists())
    keys = _with_files(section, folder)
    if keys.keys() & {"outlines", "points"}:  # the template moves with each refit, and the study carries them along
        keys["drawn_on"] = str(shutil.copyfile(study.atlas_folder / "template.vtp", folder / "template.vtp"))
    for key in keys.keys() & _FILES:
        keys[key] = [*map(study.relative, keys[key])] if isinstance(keys[key], list) else study.relative(keys[key])
    if same := [other for other, own in study.get("analyses", default={}).items() if own == keys]:
        return same[0], False
    study.set(("analyses", name), keys)
    return name, True


def start_on_result(display: Display, section: Mapping[str, Any]) -> Job[str]:
    """Writes a folder within the atlas's. The outcome is that folder's name."""
    run = RunFolder.create(section["command"], None, display.path)
    with run.preparing():
        keys = _with_files(section, run.inputs / DRAWN)
        given = [keys.pop(name) for name in ("points", "inputs") if name in keys]
        keys["no_tfce"] = keys.pop("tfce", True) is False
        argv = [keys.pop("command"), str(display.path), *given, *options(**keys)]
        run.keep_command(argv)

    def load(worker: Any) -> str:
        follow_folder(display)
        return run.path.name

    steps = [("command", [*argv, *options(output=run.path)]), ("command", ["report", str(display.path)])]
    return Job(worker_python(), steps, load, run)


def _stem(section: Mapping[str, Any]) -> str:
    return {"stats": "map", "carry": "points", "project": "deviation"}.get(section["command"], str(section["command"]))


def _with_files(section: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    def place(name: str) -> Path:
        (folder / name).mkdir(parents=True, exist_ok=True)
        return folder / name

    keys = dict(section)
    if "outlines" in keys:
        keys["outlines"] = [points_file(curve, place(f"outline{at}")) for at, curve in enumerate(keys["outlines"])]
    if "points" in keys:
        keys["points"] = points_file(keys["points"], place("points"))
    if "labels_from" in keys:
        keys["labels_from"] = shape_file(keys["labels_from"], place("labels"))
    if is_table(keys.get("covariates")):
        keys["covariates"] = table_node_file(keys["covariates"], place("table"))
    if isinstance(keys.get("inputs"), tuple):
        models, landmarks = keys["inputs"]
        (keys["inputs"],) = cohort_files(models, place("scans"), landmarks=landmarks)
    return keys
