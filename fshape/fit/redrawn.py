"""Brings what was drawn on an earlier template onto the present one, by matching the two."""

from copy import copy
from pathlib import Path

import numpy as np

from fshape._util.arrays import Array
from fshape.errors import InputError
from fshape.fit.api import register
from fshape.formats.landmarks import Landmarks, read_landmarks
from fshape.io.meshes import open_mesh, read
from fshape.prepare.landmarks import check_on_shape
from fshape.results.runs import Match
from fshape.settings import Settings
from fshape.shape import Fshape

SAME_POINT = 1e-4  # of the template's extent; a file may hold single precision


def labels_on(template: Fshape, path: Path, name: str) -> Array:
    """The labels of that name, from a copy of this template or of an earlier one."""
    drawn = read(path, name)
    if _has_vertices_of(drawn, template):
        return np.asarray(drawn.signal)
    earlier = _earlier_template(path, template)
    earlier.arrays = earlier.arrays | {"labels": np.asarray(drawn.signal)}
    return _matched(template, earlier, path).deformed.arrays["labels"]


def read_drawn(file: Path, template: Fshape, path: Path | None) -> Landmarks:
    """The points in that file, which were placed on the template at `path`, or else on this one."""
    points = read_landmarks(file)
    if path is None:
        return points
    earlier, placed = _earlier_template(path, template), {k: at for k, at in points.items() if not np.isnan(at).any()}
    if _has_vertices_of(earlier, template) or not placed:
        return dict(points)
    check_on_shape(placed, earlier, f"{file}: its points, which must be placed on {path},", most=np.inf)
    moved = _matched(earlier, template, path).warp(list(placed.values()))
    return dict(points) | dict(zip(placed, moved, strict=True))


def _has_vertices_of(shape: Fshape, template: Fshape) -> bool:
    tolerance = SAME_POINT * np.ptp(template.points)
    return shape.points.shape == template.points.shape and np.abs(shape.points - template.points).max() <= tolerance


def _earlier_template(path: Path, template: Fshape) -> Fshape:
    file = open_mesh(path)
    shape = file.shape("signal" if template.signal is not None and "signal" in file.arrays else False)
    if "coverage" not in file.arrays and not _has_vertices_of(shape, template):
        raise InputError(f"{path} does not have the template's vertices. Draw on a copy of template.vtp.")
    return shape


def _matched(source: Fshape, target: Fshape, path: Path) -> Match:
    """By what both have. Landmarks are left out, since the two may have had different ones."""
    has_signal, has_structures = (all(pair) for pair in zip(*map(_has, (source, target)), strict=True))
    source, target = copy(source), copy(target)
    for shape in (source, target):
        shape.signal, shape.landmarks = shape.signal if has_signal else None, {}
        shape.structures = shape.structures if has_structures else ()
    match = register(source, target, Settings(), progress=lambda step: None)
    if match.verdict != "ok":
        raise InputError(f"{path} cannot be matched to the present template ({match.verdict}). Draw on that again.")
    return match


def _has(shape: Fshape) -> tuple[bool, bool]:
    return shape.signal is not None, bool(shape.structures)
