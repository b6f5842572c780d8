"""Subjects as a folder of nodes: what a command has meshed, or the synthetic samples to try the modules on."""

from collections.abc import Mapping
from pathlib import Path

import slicer

import fshape
from fshape import Fshape
from fshape.cli.frontend import list_cohort, samples
from fshape_slicer.application import tr as _
from fshape_slicer.scene import colours, nodes
from fshape_slicer.scene.camera import look_at
from fshape_slicer.scene.inputs import MODEL
from fshape_slicer.scene.labels import add_segmentation
from fshape_slicer.scene.meshes import add_model, to_mesh
from fshape_slicer.scene.nodes import Node
from fshape_slicer.scene.points import add_points

PAIR_APART = 7.0  # mm


def add_cohort(name: str, shapes: Mapping[str, Fshape], covariates: Mapping[str, Mapping[str, str]]) -> list[Node]:
    """Only the first is shown, in place of any earlier one. Each model keeps its covariates for an atlas."""
    for earlier in slicer.util.getNodesByClass(MODEL):
        if nodes.noted(earlier, "covariates") is not None and colours.is_visible(earlier):
            colours.set_visible(earlier, False)
    folder = nodes.new_folder(name)
    models = [add_model(to_mesh(shape), subject, folder) for subject, shape in shapes.items()]
    for subject, model in zip(shapes, models, strict=True):
        nodes.note(model, "covariates", covariates.get(subject, {}))
    colours.colour_alike(models, next(iter(shapes.values())).signal_name)
    colours.set_visible(models[0], True)
    look_at(models[:1])
    return models


def add_listed(name: str, folder: Path) -> list[Node]:
    """The subjects that a command wrote there, with their point lists beside them."""
    entries = list_cohort(folder / "cohort.csv")
    shapes = {entry.id: fshape.read(entry.file) for entry in entries}
    models = add_cohort(name, shapes, {entry.id: entry.covariates for entry in entries})
    for entry in entries:
        if entry.landmarks:
            title = _("{subject} landmarks").format(subject=entry.id)
            add_points(fshape.read_landmarks(entry.landmarks, entry.id), title, nodes.folder_of(models[0]))
    return models


def load_sample_knees(count: int = samples.KNEES) -> list[Node]:
    """Adds a folder of synthetic knees, of which every second has lost cartilage and is in the group "arthritis".

    count: how many. Only the first is shown.

    Returns the segmentations, each with a femur, a tibia and their cartilage.
    """
    folder, found = nodes.new_folder(_("Synthetic knees")), []
    for name, (knee, row) in samples.sample_knees(count).items():
        found.append(nodes.put(add_segmentation(name, knee.labels, knee.index_to_world, knee.segments), folder))
        nodes.note(found[-1], "covariates", row)
    found[0].CreateClosedSurfaceRepresentation()
    found[0].GetDisplayNode().SetVisibility(True)
    look_at(found[:1])
    return found


def load_sample_eyes(count: int = samples.EYES, vertices: int = 2500) -> list[Node]:
    """Adds a folder of synthetic eyes, of which every second has a thinned bundle and is in the group "glaucoma".

    count, vertices: how many eyes, and about how many vertices each has.
    A pair lies side by side. Of more, only the first is shown.

    Returns the models.
    """
    eyes = samples.sample_eyes(count, vertices)
    for index, (shape, _row) in enumerate(eyes.values()):
        shape.arrays.clear()
        shape.points[:, 0] += index * PAIR_APART if count == 2 else 0
    models = _add_study(_("Synthetic eyes"), eyes)
    if count == 2:
        models[1].GetDisplayNode().SetVisibility(True)
        look_at(models)
    return models


def load_sample_specimens(count: int = samples.SPECIMENS) -> list[Node]:
    """Adds a folder of synthetic bones of two species, in any pose, with a point list of the first one's landmarks.

    count: how many. Only the first is shown.

    Returns the models.
    """
    specimens = samples.sample_specimens(count)
    models, (first, (shape, _row)) = _add_study(_("Synthetic specimens"), specimens), next(iter(specimens.items()))
    add_points(shape.landmarks, _("{subject} landmarks").format(subject=first), nodes.folder_of(models[0]))
    return models


def _add_study(name: str, study: samples.Sampled[Fshape]) -> list[Node]:
    shapes = {subject: shape for subject, (shape, _row) in study.items()}
    return add_cohort(name, shapes, {subject: row for subject, (_shape, row) in study.items()})
