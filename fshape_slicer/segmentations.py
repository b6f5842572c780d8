"""From segmentations, on disk or in the scene, to models with a thickness or an intensity."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fshape import InputError
from fshape.cli.frontend import safe_ids
from fshape_slicer.application import tr as _
from fshape_slicer.arguments import absolute, is_path, options, table_file
from fshape_slicer.dependencies import worker_python
from fshape_slicer.job import Job, waiting
from fshape_slicer.run_folder import RunFolder
from fshape_slicer.scene import nodes
from fshape_slicer.scene.cohorts import add_listed
from fshape_slicer.scene.labels import Labels, write_image, write_labels
from fshape_slicer.scene.nodes import Node


def start_extract(
    segmentations: Any,
    segment: Labels = (),
    *,
    thickness_of: Labels = (),
    thickness: bool = False,
    sample: Any = (),
    depth: Sequence[float] = (),
    output: str | Path | None = None,
) -> Job[list[Node]]:
    """Adds a folder with a smooth model of each segmentation, where that lies: `fshape extract`.

    segmentations: segmentation or label map nodes; or files, a folder of them or a table.
    segment, thickness_of, thickness, depth: as for `fshape.extract`.
    sample: an image for each segmentation, as a volume node or a file.
    output: a new folder for the meshes and their cohort table. By default one is made in the results folder.

    Returns the models.
    """
    given, images, run = _several(segmentations), _several(sample), RunFolder.create("extract", output)
    with run.preparing():
        files = list(map(absolute, given)) if given and all(map(is_path, given)) else [_table(given, run.inputs)]
        images = [_image_file(image, run.inputs / f"image{number}") for number, image in enumerate(images)]
        names = {"segment": _as_text(segment), "thickness_of": _as_text(thickness_of)}
        flags = options(**names, thickness=thickness, sample=images, depth=depth)
        run.keep_command(["extract", *files, *flags])
    steps = [("command", [*run.command(), *options(output=run.path)])]
    return Job(worker_python(), steps, lambda worker: add_listed(_("Surfaces"), run.path), run)


extract = waiting(start_extract)


def _several(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple | np.ndarray) else [] if given is None else [given]


def _as_text(labels: Labels) -> list[str]:
    return list(map(str, _several(labels)))


def _table(given: Sequence[Node], folder: Path) -> str:
    if not given or not all(hasattr(node, "GetName") for node in given):
        raise InputError(_("Give segmentations or label maps: all as nodes, or all as files."))
    ids = safe_ids([node.GetName() for node in given])
    rows = [
        {"id": name, "file": write_labels(node, folder / name).name} | nodes.noted(node, "covariates", {})
        for name, node in zip(ids, given, strict=True)
    ]
    return table_file(rows, {}, folder / "segmentations.csv")


def _image_file(image: Any, folder: Path) -> str:
    if is_path(image):
        return absolute(image)
    if not (hasattr(image, "IsA") and image.IsA("vtkMRMLScalarVolumeNode")):
        raise InputError(_("Give a volume to sample for each segmentation."))
    folder.mkdir()
    return str(write_image(image, folder / safe_ids([image.GetName()])[0]))
