"""Finds the scans and landmarks that must not shape the result of the others."""

from collections import Counter
from collections.abc import Iterable, Mapping
from copy import copy
from dataclasses import replace

import numpy as np

from fshape._util.arrays import Array
from fshape._util.workers import Workers
from fshape.concerns import Concern
from fshape.fit.study import Template
from fshape.mesh.geometry import Mesh, cell_areas
from fshape.prepare.compatible import describe
from fshape.prepare.inputs import HeldShape
from fshape.prepare.landmarks import coded_labels, matched_landmarks, misplaced
from fshape.prepare.scales import odd_scans, refuse_other_units
from fshape.prepare.units import Dimensions, Units
from fshape.settings import Settings
from fshape.shape import Fshape

# Concerns that say that a scan shows something else than the rest, not only that its match is imperfect.
GRAVE = ("size", "signal size", "flat signal", "deformation", "signal", "distance")
FEWEST_MEMBERS = 2


def screen(template: Template, shapes: Mapping[str, HeldShape], settings: Settings, workers: Workers) -> list[Concern]:
    """Those whose size or signal is on another scale. Where it is plain which is in other units, that is refused."""
    found = workers.fetch(_dimensions, [(shape.handle,) for shape in shapes.values()])
    scans, usual = {name: item for name, item in zip(shapes, found, strict=True) if item}, None
    if template.atlas:
        usual = "the atlas", template.atlas.units
    elif template.is_source and template.shape and (own := _dimensions(template.shape)):
        usual = describe(template.name, template.shape), Units.from_dimensions([own])
    concerns = odd_scans(scans, usual, settings.align != "similarity") if scans else []
    if template.atlas or len(shapes) > 2:
        refuse_other_units(concerns, {name: describe(name, shape.summary) for name, shape in shapes.items()})
    return concerns


def _dimensions(shape: Fshape) -> Dimensions | None:
    """None for a shape that cleaning will refuse."""
    signal = np.zeros((len(shape.points), 0)) if shape.signal is None else shape.signal.reshape(len(shape.points), -1)
    has_size = cell_areas(shape.points, shape.cells).sum() > 0
    return Dimensions.from_mesh(Mesh(shape.points, shape.cells, signal)) if has_size else None


def outsiders_among(
    template: Template, shapes: Mapping[str, HeldShape], organs: Mapping[str, str], concerns: Iterable[Concern]
) -> set[str]:
    """The scans with a grave concern, if a template is to be estimated and most organs remain for it."""
    odd = {item.scan for item in concerns if item.kind in GRAVE} & shapes.keys()
    everyone, sound = (
        {(name in organs, organs.get(name, name)) for name in names} for names in (shapes, shapes.keys() - odd)
    )
    return odd if template.is_estimated and len(sound) >= max(FEWEST_MEMBERS, (len(everyone) + 1) / 2) else set()


def with_unusable_signal(concerns: Iterable[Concern]) -> set[str]:
    """A signal that is far from the template's everywhere would repel it, so these scans are matched by shape."""
    return {item.scan for item in concerns if item.kind in ("signal size", "flat signal")}


def without_bad_landmarks(
    template: Template, subjects: Mapping[str, HeldShape], workers: Workers
) -> tuple[Template, dict[str, HeldShape], list[Concern]]:
    """Each shape's landmarks get the study's labels, and lose those that are codes or lie far from the others'."""
    shapes = ({} if template.is_estimated else template.inputs) | dict(subjects)
    if not any(shape.summary.landmarks for shape in shapes.values()):
        return template, dict(subjects), []
    labels, points = matched_landmarks(shapes, workers)
    lists = [dict(zip(labels, own, strict=True)) for own in points]
    codes = workers.fetch(
        coded_labels, [(own, shape.handle) for own, shape in zip(lists, shapes.values(), strict=True)]
    )
    votes, having = Counter(label for own in codes for label in own), np.isfinite(points[..., 0]).sum(axis=0)
    # Shapes that are centred on a joint all have its centre at the origin.
    is_code = np.array([[label in own for label in labels] for own in codes], bool)
    is_code &= points.any(axis=2) | (2 * np.array([votes[label] for label in labels]) <= having)
    points[is_code] = np.nan
    points[is_misplaced := misplaced(points)] = np.nan
    titles = [describe(name, shape.summary) if template.is_source else name for name, shape in shapes.items()]
    concerns = [
        Concern(kind, titles[row], other=repr(labels[column]))
        for kind, found in (("landmark code", is_code), ("landmark", is_misplaced))
        for row, column in np.argwhere(found)
    ]
    kept = {
        name: {label: point for label, point in zip(labels, own, strict=True) if not np.isnan(point).any()}
        for name, own in zip(shapes, points, strict=True)
    }
    handles = workers.keep(_marked, [(shape.handle, kept[name]) for name, shape in subjects.items()])
    marked = {
        name: HeldShape(replace(shape.summary, landmarks=kept[name]), handle)
        for (name, shape), handle in zip(subjects.items(), handles, strict=True)
    }
    if template.shape and template.name in kept:
        template = replace(template, shape=_marked(template.shape, kept[template.name]))
    return template, marked, concerns


def _marked(shape: Fshape, landmarks: dict[str, Array]) -> Fshape:
    shape = copy(shape)
    shape.landmarks = landmarks
    return shape
