"""A study in the scene: its results as they lie on disk, and the picture of one scan before any fit."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import fshape
from fshape import Fshape
from fshape.cli.frontend import SEAL, Map, fingerprint
from fshape_slicer.application import tr as _
from fshape_slicer.scene import camera, colours, nodes, views
from fshape_slicer.scene.display import Display
from fshape_slicer.scene.findings import follow_folder, stamp_of
from fshape_slicer.scene.meshes import add_model, to_mesh
from fshape_slicer.scene.nodes import Node
from fshape_slicer.scene.points import OUTLINE, POINT_LIST
from fshape_slicer.scene.results import add_atlas


def display_of(folder: Path) -> Display | None:
    found = [display for display in Display.all() if nodes.noted(display.node, "path") == str(folder)]
    return next((display for display in reversed(found) if display.template), None)


def is_shown_by(display: Display, atlas: fshape.Atlas) -> bool:
    return display.cohort.get("template") in (None, fingerprint(atlas.template))


def follow_results(folder: Path, study: Path, analyses: Sequence[str]) -> Display | None:
    """Loads what has changed in the study's atlas, in place of the old. What has not changed stays as it is shown."""
    earlier = display_of(folder)
    if not (folder / SEAL).is_file():
        return earlier
    stamp, display = stamp_of([folder / SEAL, folder / "template.vtp"]), earlier
    if not (display and nodes.noted(display.node, "stamp") == stamp):
        atlas = fshape.load(folder)
        assert isinstance(atlas, fshape.Atlas)
        kept = {key: nodes.noted(earlier.node, key) for key in ("part", "marks", "cohort")} if earlier else {}
        if earlier:
            earlier.remove()
        display = add_atlas(atlas, folder).display
        is_same = kept.get("cohort", {}).get("template") == display.cohort["template"]
        nodes.note(display.node, "part", kept.get("part") or "")
        nodes.note(display.node, "marks", kept["marks"] or {} if is_same else {})
        nodes.note(display.node, "stamp", stamp)
        if not is_same:
            _hide_drawings()
    nodes.note(display.node, "study", str(study))
    follow_folder(display, analyses)
    return display


def glance_model() -> Node:
    return next((model for model in nodes.of_class("vtkMRMLModelNode") if nodes.noted(model, "glance")), None)


def show_glance(name: str, shape: Fshape, regions: Sequence[str], sides: Mapping[str, str]) -> None:
    """In place of the last, and of any result. It is not saved with the scene."""
    remove_glance()
    for display in Display.all():
        display.hide()
    model = add_model(to_mesh(shape), _("Scan {name}").format(name=name))
    nodes.note(model, "glance", name)
    nodes.note(nodes.keeper(model), "sides", sides)
    if regions:
        colours.explain(model, [Map("", shape.signal_name, _("Segments"), "labels")], regions, has_outside=False)
    colours.colour(model, shape.signal_name)
    colours.set_visible(model, True)
    for node in (model, *nodes.references(model, model.GetDisplayNodeReferenceRole())):
        node.SetSaveWithScene(False)
    views.arrange(views.ALONE)
    camera.look_at([model], from_front=bool(regions))


def remove_glance() -> None:
    if model := glance_model():
        nodes.remove(model)
        colours.remove_unused_maps()


def _hide_drawings() -> None:
    """They lie on the earlier template. The study keeps those that an analysis used, and carries them along."""
    for kind in (OUTLINE, POINT_LIST):
        for node in nodes.of_class(kind):
            if nodes.noted(node, "drawn"):
                node.SetDisplayVisibility(False)
