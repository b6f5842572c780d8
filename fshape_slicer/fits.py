"""Registration and atlases of what is in the scene: the command line runs in a worker, and its folder is loaded."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import fshape
from fshape import InputError, Settings
from fshape.cli.frontend import holds_findings
from fshape_slicer import application
from fshape_slicer.application import tr as _
from fshape_slicer.arguments import (
    Signal,
    Subjects,
    absolute,
    cohort_files,
    options,
    points_file,
    settings_options,
    shape_file,
    signal_options,
)
from fshape_slicer.dependencies import worker_python
from fshape_slicer.job import Job, waiting
from fshape_slicer.run_folder import RunFolder
from fshape_slicer.scene.display import Display
from fshape_slicer.scene.findings import SceneAnalysis, add_analysis, follow_folder
from fshape_slicer.scene.nodes import Node
from fshape_slicer.scene.results import SceneAtlas, SceneMatch, add_atlas, add_carried, add_match
from fshape_slicer.worker.motion import Motion
from fshape_slicer.worker.process import Worker
from fshape_slicer.worker.tasks import MOTION


def start_register(
    source: Any,
    target: Any,
    settings: Settings | None = None,
    *,
    signal: Signal = None,
    missing: Sequence[float] = (),
    landmarks: Sequence[Any] = (),
    output: str | Path | None = None,
) -> Job[SceneMatch]:
    """Deforms `source` onto `target`, and adds the result to the scene.

    Each is a model, a markups curve, a pair (segmentation node, segment name) or a file; or a dictionary of
    such nodes by name, for several structures.
    signal: an array's name, several names for several channels, or False for shape alone. Left out, the only array.
    missing: the codes, such as 999, that stand for "not observed" in the signal.
    landmarks: two point lists or their files, for the source and the target.
    output: a new folder for the result. By default one is made in the results folder.
    settings: a `fshape.Settings`.

    Returns a `SceneMatch`.
    """
    run = RunFolder.create("register", output)
    with run.preparing():
        files = [shape_file(source, run.inputs / "source"), shape_file(target, run.inputs / "target")]
        flags = [*signal_options(signal, missing), *settings_options(settings, run.inputs)]
        if landmarks:
            if not isinstance(landmarks, list | tuple) or len(landmarks) != 2:
                raise InputError(_("Give the landmarks as two point lists: the source's and the target's."))
            lists = zip(landmarks, ("source", "target"), strict=True)
            flags += ["--landmarks", *(points_file(points, run.inputs / role) for points, role in lists)]
        run.keep_command(["register", *files, *flags])
    return _start_fit(run)


def start_estimate_atlas(
    subjects: Subjects,
    settings: Settings | None = None,
    *,
    signal: Signal = None,
    missing: Sequence[float] = (),
    template: Any = None,
    sides: Sequence[str] | None = None,
    covariates: Mapping[str, Sequence[object]] | Node = None,
    landmarks: Sequence[Any] | None = None,
    organ: str | None = None,
    side_column: str | None = None,
    scheduler: str | None = None,
    output: str | Path | None = None,
) -> Job[SceneAtlas]:
    """Estimates the subjects' mean shape and signal, and adds it to the scene with its fit to each.

    subjects: nodes in a list or by id, a subject hierarchy folder, files, a folder of files or a cohort table.
        In place of a node, a dictionary of nodes by name is a subject of several structures.
    template: a starting shape. By default one is made.
    sides: "left" or "right" for each node. One side is mirrored onto the other.
    covariates: by column, a value for each node; or a table node whose column `id` has the subjects' names.
    landmarks: for each node a point list, its file, or None.
    organ: the covariate that tells which scans are visits of one eye or joint.
    side_column: a cohort table's column that holds left or right, if it is not called `side`.
    scheduler: the address of a Dask scheduler to compute on.
    `settings`, `signal`, `missing` and `output` are as for `register`.

    Returns a `SceneAtlas`.
    """
    run = RunFolder.create("atlas", output)
    with run.preparing():
        files = cohort_files(subjects, run.inputs, sides, covariates, landmarks)
        start = None if template is None else shape_file(template, run.inputs / "start")
        flags = [*signal_options(signal, missing), *settings_options(settings, run.inputs)]
        flags += options(template=start, organ=organ, side_column=side_column, scheduler=scheduler)
        run.keep_command(["atlas", *files, *flags])
    return _start_fit(run)


def start_resume(folder: str | Path) -> Job[SceneMatch | SceneAtlas]:
    """Goes on with a run that was started in Slicer and interrupted. Its folder has its inputs and settings.

    Returns a `SceneMatch` or a `SceneAtlas`.
    """
    return _start_fit(RunFolder(Path(absolute(folder))), "--resume")


def start_load(folder: str | Path) -> Job[SceneMatch | SceneAtlas | SceneAnalysis]:
    """Adds a result folder to the scene, wherever it was computed, with the analyses that lie in it.

    The folder of an analysis is added to its atlas, which must be in the scene.

    Returns a `SceneMatch`, a `SceneAtlas` or a `SceneAnalysis`.
    """
    path = Path(absolute(folder))
    if holds_findings(path):
        return Job(worker_python(), [], lambda worker: add_analysis(path))
    return Job(worker_python(), [("motion", path)], lambda worker: _add_result(path, worker))


def start_run_study(study: str | Path, *, scheduler: str = "") -> Job[SceneMatch | SceneAtlas]:
    """Brings a study's results up to date, and adds them to the scene: `fshape run`.

    study: its file.
    scheduler: as for `estimate_atlas`.

    Returns a `SceneAtlas`, with the study's analyses.
    """
    path = Path(absolute(study))
    atlas = (path if path.is_dir() else path.parent) / "results" / "atlas"
    argv = ["run", str(path), *options(scheduler=scheduler)]
    return Job(worker_python(), [("command", argv)], lambda worker: _add_result(atlas, worker))


def start_check(
    subjects: Subjects,
    *,
    signal: Signal = None,
    missing: Sequence[float] = (),
    sides: Sequence[str] | None = None,
    landmarks: Sequence[Any] | None = None,
    side_column: str | None = None,
) -> Job[str]:
    """Says who differs from the cohort, what each shape holds, and what a fit would repair.

    subjects, signal, missing, sides, landmarks, side_column: as for `estimate_atlas`.
    What cannot be used is an InputError.

    Returns the text.
    """
    run = RunFolder.create("check", parent=application.temporary_folder())
    with run.preparing():
        argv = ["check", *cohort_files(subjects, run.inputs, sides, None, landmarks), *signal_options(signal, missing)]
        argv += options(side_column=side_column)

    def verdict_first(worker: Worker) -> str:
        *lines, verdict = run.by_node_name(worker.output).splitlines()
        return "\n".join([verdict, *sorted(lines, key=lambda line: not line.startswith("warning: "))])

    return Job(worker_python(), [("command", argv)], verdict_first, run)


def start_carry(result: Any, points: Any, *, output: str | Path | None = None) -> Job[list[Node]]:
    """Finds on each subject the points that were placed on the template, or on the source: `fshape carry`.

    result: a registration or an atlas in the scene.
    points: a point list, or its file.
    output: a new folder for the lists' files and their table. By default one is made in the results folder.

    Returns a point list for each subject, or one on the target.
    """
    display = Display.of(result)
    fitted, run = str(display.path), RunFolder.create("carry", output)
    with run.preparing():
        argv = ["carry", fitted, points_file(points, run.inputs), *options(output=run.path)]
    return Job(worker_python(), [("command", argv)], lambda worker: add_carried(display, run.path), run)


carry = waiting(start_carry)
check = waiting(start_check)
register = waiting(start_register)
estimate_atlas = waiting(start_estimate_atlas)
resume = waiting(start_resume)
load = waiting(start_load)
run_study = waiting(start_run_study)


def _start_fit(run: RunFolder, *flags: str) -> Job[Any]:
    argv = [*run.command(), *options(output=run.path), *flags]
    steps = [("command", argv), *([("motion", run.path)] if argv[0] == "register" else [])]
    return Job(worker_python(), steps, lambda worker: _add_result(run.path, worker), run)


def _add_result(path: Path, worker: Worker) -> SceneMatch | SceneAtlas:
    result = fshape.load(path)
    if isinstance(result, fshape.Atlas):
        atlas = add_atlas(result, path)
        follow_folder(atlas.display)
        return atlas
    return add_match(result, Motion.load(worker.mailbox.folder / MOTION), path)
