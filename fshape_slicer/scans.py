"""From OCT scans, on disk or in the scene, to models with a thickness."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

import fshape
from fshape import ScanOptions
from fshape_slicer import application
from fshape_slicer.application import tr as _
from fshape_slicer.arguments import absolute, is_path, options
from fshape_slicer.dependencies import worker_python
from fshape_slicer.job import Job, waiting
from fshape_slicer.run_folder import RunFolder
from fshape_slicer.scene.cohorts import add_cohort, add_listed
from fshape_slicer.scene.labels import Labels, layer_arguments
from fshape_slicer.scene.nodes import Node


def start_import_scans(scans: Any, *, output: str | Path | None = None, **reading: Any) -> Job[list[Node]]:
    """Adds a folder with a model for each scan, in mm with the array "thickness" in µm: `fshape surface`.

    scans: a scan's file, several, or a table of them, whose other columns stay with the models as covariates.
    reading: that command's flags, such as thickness="[*]", thickness_unit="um", spacing=(0.03, 0.03), disc=(-1, -2).
    output: a new folder for the meshes and their cohort table. By default one is made in the results folder.

    Returns the models.
    """
    files = [absolute(path) for path in ([scans] if is_path(scans) else scans)]
    flags, run = options(**asdict(ScanOptions(**reading))), RunFolder.create("scans", output)
    steps = [("command", ["surface", *files, *flags, *options(output=run.path)])]
    return Job(worker_python(), steps, lambda worker: add_listed(_("Scans"), run.path), run)


def start_import_labels(
    node: Node,
    layer: Labels,
    *,
    vitreous: str,
    disc: Labels = (),
    failed: Labels = (),
    side: str | None = None,
    margin: int = ScanOptions.margin,
) -> Job[Node]:
    """Adds the lower surface of a layer in a label map or a segmentation, where it lies, with "thickness" in µm.

    node: the label map or the segmentation.
    layer, disc, failed: labels, or segments by name. For the last two, 0 stands for where the layer is absent.
    vitreous: on which side of the layer the vitreous is in the scene: "R", "L", "A", "P", "S" or "I".
    margin: how many A-scans around a failure are dropped with it.

    Returns the model.
    """
    volume, arguments = layer_arguments(node, layer, disc, failed, vitreous)
    arguments |= {"side": side, "margin": margin}
    name, run = node.GetName(), RunFolder.create("labels", parent=application.temporary_folder())
    source, surface = run.inputs / "labels.npy", run.inputs / "surface.vtp"
    with run.preparing():
        np.save(source, volume)
    steps = [("labels", source, arguments, surface)]
    return Job(worker_python(), steps, lambda worker: add_cohort(_("Scans"), {name: fshape.read(surface)}, {})[0], run)


import_scans = waiting(start_import_scans)
import_labels = waiting(start_import_labels)
