"""Subjects as a folder of models: imported scans, or synthetic eyes to try the modules on."""

from collections.abc import Mapping

import slicer

from fshape import Fshape
from fshape.synthetic import synthetic_eyes
from fshape_slicer.application import tr as _
from fshape_slicer.scene import colours, nodes
from fshape_slicer.scene.camera import look_at
from fshape_slicer.scene.inputs import MODEL
from fshape_slicer.scene.meshes import add_model, to_mesh
from fshape_slicer.scene.nodes import Node

EYES = 20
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
    colours.colour_alike(models, "thickness")
    colours.set_visible(models[0], True)
    look_at(models[:1])
    return models


def load_sample_eyes(count: int = EYES, vertices: int = 2500) -> list[Node]:
    """Adds a folder of synthetic eyes, of which every second has a thinned bundle and is in the group "glaucoma".

    count, vertices: how many eyes, and about how many vertices each has.
    A pair lies side by side. Of more, only the first is shown.

    Returns the models.
    """
    eyes = synthetic_eyes(count, vertices)
    for index, eye in enumerate(eyes.values()):
        eye.shape.arrays.clear()
        eye.shape.points[:, 0] += index * PAIR_APART if count == 2 else 0
    groups = {name: {"group": "glaucoma" if eye.is_thinned else "normal"} for name, eye in eyes.items()}
    models = add_cohort(_("Synthetic eyes"), {name: eye.shape for name, eye in eyes.items()}, groups)
    if count == 2:
        models[1].GetDisplayNode().SetVisibility(True)
        look_at(models)
    return models
