"""Synthetic eyes to try the modules on."""

from fshape.synthetic import synthetic_eyes
from fshape_slicer.application import tr as _
from fshape_slicer.scene import colours, nodes
from fshape_slicer.scene.camera import look_at
from fshape_slicer.scene.meshes import add_model, to_mesh
from fshape_slicer.scene.nodes import Node

EYES = 20
PAIR_APART = 7.0  # mm


def load_sample_eyes(count: int = EYES, vertices: int = 2500) -> list[Node]:
    """Adds a folder of synthetic eyes, of which every second has a thinned bundle and is in the group "glaucoma".

    A pair lies side by side. Of more, only the first is shown.
    """
    folder, models = nodes.new_folder(_("Synthetic eyes")), []
    for index, (name, eye) in enumerate(synthetic_eyes(count, vertices).items()):
        eye.shape.arrays.clear()
        eye.shape.points[:, 0] += index * PAIR_APART if count == 2 else 0
        models.append(add_model(to_mesh(eye.shape), name, folder))
        nodes.note(models[-1], "covariates", {"group": "glaucoma" if eye.is_thinned else "normal"})
    colours.colour_alike(models, "thickness")
    colours.set_visible(models[0], True)
    if count == 2:
        models[1].GetDisplayNode().SetVisibility(True)
    look_at(models)
    return models
