"""A scan's own surface and its match, turned to lie as the template does, so that they can be compared with it."""

import hashlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fshape._util.arrays import Array, Points
from fshape.errors import InputError
from fshape.io.folder import PRIVATE
from fshape.io.meshes import open_mesh
from fshape.mesh.closest import Locator
from fshape.mesh.similarity import MIRROR, Similarity
from fshape.mesh.topology import boundary
from fshape.results.record import Run
from fshape.results.runs import Atlas
from fshape.results.subject import SubjectFit
from fshape.shape import BETWEEN_PATHS, STRUCTURE, Fshape, Origin, combine

ON_THE_RIM = 0.999


class PosedScan(NamedTuple):
    """`shape` has the fit's arrays, and in `template_points` where on the template each of its vertices belongs.

    `own_points` are the same vertices in the scan's own coordinates. Without the scan's file, its match stands in.
    """

    shape: Fshape
    own_points: Points
    template_points: Points
    has_file: bool

    def as_scanned(self, points: Points) -> Points:
        """Points that were placed on `shape`, in the scan's own coordinates."""
        return Locator(self.shape.points, self.shape.cells).closest(points).interpolate(self.own_points)

    @classmethod
    def of(cls, atlas: Atlas, folder: Path, name: str) -> "PosedScan":
        """Of the atlas that lies in that folder."""
        fit, template = atlas.subjects[name], atlas.template
        record = next((item for item in atlas.inputs if item["id"] == name), {})
        found = own_surface(files_of(record, folder), fit.deformed, template)
        own = found or fit.deformed
        closest = Locator(fit.deformed.points, fit.deformed.cells).closest(own.points)
        is_beyond = (closest.interpolate(rim_of(atlas, template)) > ON_THE_RIM) & bool(found)
        arrays: dict[str, Array] = {
            key: closest.interpolate(values.astype(float))
            for key, values in fit.deformed.arrays.items()
            if key in ("measured", "suspect", "distance", *atlas.settings.guide)
        } | ({"distance": closest.distances.copy()} if found else {})
        places = closest.interpolate(template.points)
        for values in (*arrays.values(), places):
            values[is_beyond] = np.nan
        shape = posed(own, template, poses_of(fit, template), None)
        if own.structures:
            arrays[STRUCTURE] = np.array([*map(template.structures.index, own.structures)])[own.arrays[STRUCTURE]]
        shape.arrays, shape.structures = arrays, template.structures
        return cls(shape, own.points, places, bool(found))


def rim_of(run: Run, template: Fshape) -> Array:
    """1 on the edge of a template whose scans only end there."""
    is_rim = np.zeros(len(template.points))
    is_open = template.kind == "surface" and (template.partial or run.outcome.is_partial)
    is_rim[boundary(template.cells) if is_open else []] = 1
    return is_rim


def poses_of(fit: SubjectFit, template: Fshape) -> list[Similarity]:
    """For each structure."""
    return [_pose(fit, template.points, rows) for rows in _parts(template)]


def distances_from(own: Fshape, match: Fshape, is_rim: Array) -> Array:
    """None for what lies beyond the template's rim: a wider scan is no fault."""
    closest = Locator(match.points, match.cells).closest(own.points)
    return np.where(closest.interpolate(is_rim) > ON_THE_RIM, np.nan, closest.distances)


def _parts(shape: Fshape) -> list[Array]:
    """Each structure's vertices."""
    index = shape.arrays[STRUCTURE] if shape.structures else np.zeros(len(shape.points))
    return [index == k for k in range(len(shape.structures) or 1)]


def _pose(fit: SubjectFit, goal: Points, rows: Array) -> Similarity:
    """Back onto the template, at the scan's own size."""
    mirror = Similarity(MIRROR if fit.deformation.placement.is_mirror else np.eye(3), np.zeros(3))
    return Similarity.between(
        mirror(fit.deformed.points[rows]), goal[rows], np.full(rows.sum(), 1 / rows.sum()), True, False
    ).after(mirror)


def posed(shape: Fshape, template: Fshape, poses: Sequence[Similarity], signal: Array | None) -> Fshape:
    points, landmarks = shape.points.copy(), dict(shape.landmarks)
    by_name = dict(zip(template.structures or [""], poses, strict=True))
    for name, rows in zip(shape.structures or [""], _parts(shape), strict=True):
        points[rows] = by_name.get(name, poses[0])(points[rows])
    for label, point in landmarks.items():
        landmarks[label] = by_name.get(label.split(": ")[0], poses[0])(point)
    return Fshape(points, shape.cells, signal, arrays=shape.arrays, landmarks=landmarks, structures=shape.structures)


def files_of(record: Mapping[str, Any], folder: Path) -> list[Path]:
    """A scan's, if they are unchanged.

    Their paths start where the fit was run: here, or above its result. A run from Slicer keeps them in its folder.
    """
    given = [Path(path) for path in record["path"].split(BETWEEN_PATHS)] if "path" in record else []
    kept = [folder.joinpath(*path.parts[path.parts.index(PRIVATE) :]) for path in given if PRIVATE in path.parts]
    for paths in (*([start / path for path in given] for start in (Path(), *folder.resolve().parents, folder)), kept):
        with suppress(OSError):
            digests = [hashlib.sha256(path.read_bytes()).hexdigest() for path in paths if path.is_file()]
            if digests and Origin.from_several([Origin("", digest) for digest in digests]).sha256 == record["sha256"]:
                return paths
    return []


def own_surface(paths: Sequence[Path], match: Fshape, template: Fshape) -> Fshape | None:
    """Where each structure has a file, a file is of the structure that it lies nearest to."""
    with suppress(InputError):
        shapes = [open_mesh(path).shape(False) for path in paths]
        if not shapes or shapes[0].structures or not template.structures:
            return next(iter(shapes), None)
        locator, index = Locator(match.points, template.cells), template.arrays[STRUCTURE]
        nearest = [
            np.bincount(index[locator.closest(item.points).nearest_vertex()].astype(int)).argmax() for item in shapes
        ]
        return combine(
            {template.structures[k]: Fshape(item.points, item.cells) for k, item in zip(nearest, shapes, strict=True)}
        )
    return None
