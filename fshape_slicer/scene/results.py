"""A result folder's contents as nodes, in one subject hierarchy folder."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fshape import Atlas, InputError, Match, read_landmarks
from fshape.cli.frontend import Chart, fingerprint, frame_of, subject_rows
from fshape_slicer.application import tr as _
from fshape_slicer.scene import colours, nodes, review
from fshape_slicer.scene.display import ATLAS, REGISTRATION, Display, label_of
from fshape_slicer.scene.meshes import to_mesh
from fshape_slicer.scene.motion import add_sequence, add_transform, browser_of, geodesic_frames, transform_error
from fshape_slicer.scene.nodes import Node
from fshape_slicer.scene.points import add_points
from fshape_slicer.scene.sheets import add_chart, add_table
from fshape_slicer.worker.motion import Motion

_OF_THE_FIT = ("residual", "measured", "suspect", "distance", "displacement", "log_area_ratio", "structure")


@dataclass(frozen=True)
class SceneResult:
    """`path` is the result folder on disk, and `folder` the subject hierarchy item that holds the nodes."""

    path: Path
    folder: int
    table: Node
    energy: Node
    display: Display


@dataclass(frozen=True)
class SceneMatch(SceneResult):
    """`result` is the core's, in LPS. `geodesic` is a sequence browser node."""

    result: Match
    deformed: Node
    transform: Node
    geodesic: Node


@dataclass(frozen=True)
class SceneAtlas(SceneResult):
    """`result` is the core's, in LPS. `subjects` are the deformed templates, in the order of the inputs."""

    result: Atlas
    template: Node
    subjects: list[Node]


def add_match(match: Match, motion: Motion, path: Path) -> SceneMatch:
    display, folder = _begin(match, REGISTRATION, _("Registration"), path)
    deformed = display.add_model(to_mesh(match.deformed), _("deformed"), folder)
    review.keep_verdict(deformed, match)
    colours.colour(deformed, _first_array(match.source.signal, "residual"))
    frames = geodesic_frames(motion.points, motion.signals, match.source.cells)
    moving = add_sequence(frames, display.named(_("geodesic")), folder, display.signal)
    display.add_view(deformed, _("Source, laid on the target"))
    display.add_view(moving, _("From source to target (play)"))
    transform = nodes.put(add_transform(motion, display.named(_("transform"))), folder)
    quality = match.quality | {"transform_error": transform_error(transform, match.source, match.deformed)}
    table = add_table(display.named(_("quality")), list(quality), [list(quality.values())])
    display.add_sheet(nodes.put(table, folder), _("Quality of fit"))
    energy = _add_energy(match, display, folder)
    display.show(deformed)
    return SceneMatch(path, folder, table, energy, display, match, deformed, transform, browser_of(moving))


def add_atlas(atlas: Atlas, path: Path) -> SceneAtlas:
    display, folder = _begin(atlas, ATLAS, _("Atlas"), path)
    template = display.add_model(to_mesh(atlas.template), _("template"), folder)
    colours.colour(template, _first_array(atlas.template.signal, atlas.template.signal_name))
    inner = nodes.new_folder(_("Scans"), folder)
    subjects = [display.add_model(to_mesh(fit.deformed), name, inner) for name, fit in atlas.subjects.items()]
    for model, fit in zip(subjects, atlas.subjects.values(), strict=True):
        review.keep_verdict(model, fit)
    nodes.hierarchy().SetItemExpanded(inner, False)
    colours.colour_alike(subjects, _first_array(atlas.template.signal, "residual"))
    display.add_view(template, _("Template"))
    if atlas.template.landmarks:
        landmarks = add_points(atlas.template.landmarks, display.named(_("landmarks")), folder)
        display.set_points(template, display.own(landmarks))
    display.set_subjects(dict(zip(atlas.subjects, subjects, strict=True)))
    nodes.note(display.node, "cohort", _cohort(atlas))
    nodes.note(display.node, "notes", atlas.notes)
    nodes.note(display.node, "warnings", atlas.warnings)
    nodes.note(display.node, "sides", frame_of(atlas, atlas.template, atlas.subjects))
    table = add_table(display.named(_("subjects")), *subject_rows(atlas))
    display.add_sheet(nodes.put(table, folder), _("Scans and quality of match"))
    energy = _add_energy(atlas, display, folder)
    display.show(template)
    return SceneAtlas(path, folder, table, energy, display, atlas, template, subjects)


def add_carried(display: Display, path: Path) -> list[Node]:
    """The point lists that `fshape carry` wrote there. Each is shown with its fit."""
    fits = {label_of(model): model for model in display.subjects} if display.cohort else {"deformed": display.fitted}
    if not (fits and all(fits.values())):
        raise InputError(_("The fits were deleted from the scene. Load the result again."))
    folder, lists = nodes.new_folder(display.named(_("points"))), []
    for name, model in fits.items():
        title = _("{subject} points").format(subject=display.named(name))
        lists.append(add_points(read_landmarks(path / f"{name}.mrk.json"), title, folder))
        display.set_points(model, lists[-1])
    if display.cohort:
        display.show_subject(display.subject)
    else:
        display.show(display.fitted)
    return lists


def _begin(result: Match | Atlas, kind: str, name: str, path: Path) -> tuple[Display, int]:
    folder = nodes.new_folder(name)
    return Display.create(kind, nodes.hierarchy().GetItemName(folder), path, result), folder


def _first_array(signal: object, name: str) -> str:
    """The array to show first: the named one, its first channel, or without a signal the distance."""
    return "distance" if signal is None else name if getattr(signal, "ndim", 1) == 1 else f"{name} 1"


def _cohort(atlas: Atlas) -> dict[str, Any]:
    """What an analysis can choose from."""
    carried = [name for fit in atlas.subjects.values() for name in fit.deformed.arrays if name not in _OF_THE_FIT]
    signal = atlas.template.signal
    return {
        "ids": list(atlas.subjects),
        "channels": 0 if signal is None else signal.size // len(signal),
        "carried": list(dict.fromkeys(carried)),
        "has_layer": signal is not None and any(np.any(fit.measured == 0) for fit in atlas.subjects.values()),
        "is_oriented": atlas.settings.right_eye is not None,
        "template": fingerprint(atlas.template),
    }


def _add_energy(result: Match | Atlas, display: Display, folder: int) -> Node:
    """Each stage has an energy of its own, so each is shown as a share of its start."""
    lines, first = {}, 0
    for number, stage in enumerate(result.history, 1):
        shares = [energy / (stage["energy"][0] or 1) for energy in stage["energy"]]
        lines[_("Stage {number}").format(number=number)] = [float(first + k) for k in range(len(shares))], shares
        first += len(shares) - 1
    chart = Chart(_("Energy"), _("Iteration"), _("Share of the stage's first"), lines)
    node = add_chart(display.named(_("energy")), chart, folder)
    display.add_sheet(node, chart.title)
    return node
