"""Statistics of an atlas in the scene, with the results on its template.

`atlas` is what `estimate_atlas` or `load` returned, or any of its models. Further keywords are the flags of the command
that each function names, such as adjust=["age"]. An analysis gets a folder within the atlas's, and joins its report.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeAlias

from fshape.stats import Sectors
from fshape_slicer.arguments import (
    Signal,
    Subjects,
    absolute,
    cohort_files,
    is_path,
    options,
    points_file,
    shape_file,
    signal_options,
    table_file,
    table_node_file,
)
from fshape_slicer.dependencies import worker_python
from fshape_slicer.job import Job, waiting
from fshape_slicer.run_folder import RunFolder
from fshape_slicer.scene.display import Display
from fshape_slicer.scene.findings import SceneAnalysis, add_analysis
from fshape_slicer.scene.nodes import Node
from fshape_slicer.scene.sheets import is_table

REPORT = "report.html"
Covariates: TypeAlias = str | Path | Mapping[str, Sequence[object]] | Node | None


def start_linear_model(atlas: Any, test: str, *, tfce: bool = True, **flags: Any) -> Job[SceneAnalysis]:
    """Tests at each vertex where `test` matters, a column or two as in "group:years": `fshape stats`.

    atlas: what `estimate_atlas` or `load` returned.
    covariates: a table's path or node, or by column a value for each subject. They add to and correct the atlas's.
    tfce: whether clusters are enhanced too.
    flags: that command's other flags, by the names that `fshape.stats` gives them.

    Returns a `SceneAnalysis`.
    """
    return _start("stats", atlas, test=test, no_tfce=not tfce, **flags)


def start_regional_means(atlas: Any, regions: str | Sectors | Sequence[Any], **flags: Any) -> Job[SceneAnalysis]:
    """Averages each subject over `fshape.stats.Sectors`, or over the array of labels with that name: `fshape regions`.

    atlas: what `estimate_atlas` or `load` returned.
    regions: or a list of closed curves on the template, as nodes or files, each of which outlines a region.
    labels_from: a model or a file with the template's vertices, if the labels were drawn on that.
    flags: that command's other flags, by the names that `fshape.stats` gives them; `test` tests the means.

    Returns a `SceneAnalysis`.
    """
    if not isinstance(regions, str | Sectors):
        return _start("regions", atlas, outlines=regions, **flags)
    layout: dict[str, Any] = asdict(regions) if isinstance(regions, Sectors) else {"labels": regions}
    return _start("regions", atlas, sectors=layout.pop("scheme", None), **layout, **flags)


def start_measures(atlas: Any, test: str | None = None, **flags: Any) -> Job[SceneAnalysis]:
    """Measures each scan's volume, area and size, and tests them and the whole shape: `fshape measure`.

    atlas: what `estimate_atlas` or `load` returned.
    test: a column as in `linear_model`, or "size" for allometry.
    flags: that command's other flags, by the names that `fshape.stats` gives them.

    Returns a `SceneAnalysis`.
    """
    return _start("measure", atlas, test=test, **flags)


def start_annotate(atlas: Any, annotations: str | Path | Mapping[str, Any], **flags: Any) -> Job[SceneAnalysis]:
    """Gives every scan the landmarks, curve or regions of a few: `fshape carry --from`.

    atlas: what `estimate_atlas` or `load` returned.
    annotations: that command's table, or by id a point list or its file.
    flags: that command's other flags.

    Returns a `SceneAnalysis`. Its folder in the scene has a point list for each scan.
    """
    return _start("carry", atlas, annotations=annotations, **flags)


def start_principal_modes(atlas: Any, count: int = 3, **flags: Any) -> Job[SceneAnalysis]:
    """Finds how the subjects vary most, each mode as a sequence to play: `fshape modes`.

    atlas: what `estimate_atlas` or `load` returned.
    count: how many modes of each kind become sequences.
    flags: that command's other flags, by the names that `fshape.stats` gives them.

    Returns a `SceneAnalysis`.
    """
    return _start("modes", atlas, count=count, **flags)


def start_classify(atlas: Any, test: str, **flags: Any) -> Job[SceneAnalysis]:
    """Measures how well signal and shape tell the groups of the column `test` apart: `fshape classify`.

    atlas: what `estimate_atlas` or `load` returned.
    flags: that command's other flags, by the names that `fshape.stats` gives them.

    Returns a `SceneAnalysis`.
    """
    return _start("classify", atlas, test=test, **flags)


def start_project(
    atlas: Any,
    subjects: Subjects,
    *,
    signal: Signal = None,
    sides: Sequence[str] | None = None,
    covariates: Covariates = None,
    landmarks: Sequence[Any] | None = None,
    **flags: Any,
) -> Job[SceneAnalysis]:
    """Maps how new subjects deviate from a reference group: `fshape project`. For research, not for diagnosis.

    atlas: what `estimate_atlas` or `load` returned.
    subjects, signal, sides, landmarks: as for `estimate_atlas`.
    covariates: by column a value for each new subject, or a table's path or node.
    flags: that command's other flags, by the names that `fshape.stats` gives them.

    Returns a `SceneAnalysis`.
    """
    display = Display.of_atlas(atlas)
    run = RunFolder.create("project", flags.pop("output", None), display.path)
    with run.preparing():
        columns, table = (covariates, None) if isinstance(covariates, Mapping) else (None, _table(covariates, run))
        files = cohort_files(subjects, run.inputs, sides, columns, landmarks)
        return _job("project", display, run, [*files, *signal_options(signal), *options(covariates=table, **flags)])


def start_report(result: Any) -> Job[Path]:
    """Writes the report of a `result` in the scene anew, with its review and its viewer. Returns the report's path."""
    folder = Display.of(result).path
    return Job(worker_python(), [("command", ["report", folder])], lambda worker: folder / REPORT)


def start_figure(result: Any, output: str | Path, map: str | None = None, **flags: Any) -> Job[Path]:
    """Draws a map or a plot as a figure for a journal: `fshape figure`.

    result: an analysis, a registration or an atlas in the scene, or its folder.
    output: a .png, .tif, .pdf or .svg file.
    map: the array. By default the one that opens the report.
    flags: that command's other flags.

    Returns the file's path.
    """
    folder = (
        result if is_path(result) else result.path if isinstance(result, SceneAnalysis) else Display.of(result).path
    )
    views, caption = flags.pop("views", ()), flags.pop("caption", None)
    words = options(map=map, output=absolute(output), **flags) + ["--views", *views] * bool(views)
    words += [f"--caption={caption}"] * (caption is not None)
    return Job(worker_python(), [("command", ["figure", absolute(folder), *words])], lambda worker: Path(output))


linear_model = waiting(start_linear_model)
regional_means = waiting(start_regional_means)
measures = waiting(start_measures)
annotate = waiting(start_annotate)
principal_modes = waiting(start_principal_modes)
classify = waiting(start_classify)
project = waiting(start_project)
figure = waiting(start_figure)
report = waiting(start_report)


def _start(
    command: str,
    atlas: Any,
    *,
    covariates: Covariates = None,
    labels_from: Any = None,
    outlines: Sequence[Any] = (),
    annotations: str | Path | Mapping[str, Any] | None = None,
    output: str | Path | None = None,
    **flags: Any,
) -> Job[SceneAnalysis]:
    display = Display.of_atlas(atlas)
    run = RunFolder.create(command, output, display.path)
    with run.preparing():
        if isinstance(covariates, Mapping):
            rows = [{"id": name} for name in display.cohort["ids"]]
            covariates = table_file(rows, covariates, run.inputs / "covariates.csv")
        flags["covariates"] = _table(covariates, run)
        flags["labels_from"] = labels_from and shape_file(labels_from, run.inputs)
        flags["outlines"] = [points_file(item, run.inputs / f"outline{at}") for at, item in enumerate(outlines)]
        if isinstance(annotations, Mapping):
            files = [points_file(item, run.inputs / f"points{at}") for at, item in enumerate(annotations.values())]
            annotations = table_file(
                [{"id": name} for name in annotations], {"landmarks": files}, run.inputs / "annotated.csv"
            )
        flags["from"] = annotations and absolute(annotations)
        return _job(command, display, run, options(**flags))


def _table(given: Any, run: RunFolder) -> str | None:
    if is_table(given):
        return table_node_file(given, run.inputs / "table")
    return absolute(given) if given else None


def _job(command: str, display: Display, run: RunFolder, words: Sequence[str]) -> Job[SceneAnalysis]:
    argv = [command, str(display.path), *words]
    run.keep_command(argv)
    steps = [("command", [*argv, *options(output=run.path)])]
    if run.path.parent == display.path:
        steps.append(("command", ["report", str(display.path)]))
    return Job(worker_python(), steps, lambda worker: add_analysis(run.path, display), run)
