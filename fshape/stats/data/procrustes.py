"""Generalised Procrustes analysis of an atlas's scans: their points without place, pose, side and size."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from fshape._util.arrays import Array, Indices, Points, Values, nan_mean
from fshape.errors import InputError
from fshape.formats.landmarks import Landmarks
from fshape.mesh.geometry import vertex_areas
from fshape.mesh.similarity import Similarity
from fshape.results.runs import Atlas
from fshape.shape import STRUCTURE

MOST_ROUNDS, LEAST_CHANGE = 100, 1e-12


class Part(NamedTuple):
    """A structure of the template."""

    name: str
    is_own: Array  # by vertex
    is_shared: Array  # those of them that every scan shows which has the structure at all
    has_it: Array  # by scan


def parts_of(atlas: Atlas) -> list[Part]:
    template, found = atlas.template, []
    is_seen = np.array([~np.isnan(fit.deformed.arrays["distance"]) for fit in atlas.subjects.values()])
    for index, name in enumerate(template.structures or [""]):
        is_own = template.arrays[STRUCTURE] == index if name else np.ones(len(template.points), bool)
        if (has_it := np.asarray(is_seen[:, is_own].any(axis=1))).any():
            found.append(Part(name, is_own, is_own & is_seen[has_it].all(axis=0), has_it))
    return found


@dataclass(frozen=True)
class Configuration:
    """One set of points in every scan. Each scan's has its centroid at 0 and centroid size 1, or is NaN."""

    name: str  # of the structure; empty for a plain shape, and for landmarks
    labels: list[str]
    coordinates: Array  # (scans, points, 3)
    sizes: Values  # the centroid sizes that were removed
    motions: list[Similarity | None]  # from each scan's own coordinates
    weights: Values  # each point's share of the area; they add up to 1
    vertices: Indices | None  # of the template, unless the points are landmarks

    @classmethod
    def superimposed(
        cls,
        atlas: Atlas,
        name: str,
        points: Mapping[str, Points],
        labels: list[str],
        weights: Values,
        vertices: Indices | None,
    ) -> "Configuration":
        """Each scan is turned onto the mean, until that no longer changes. The mean lies about as the template."""
        if len(labels) < 3:
            raise InputError(
                f"The scans share fewer than 3 points{f' of {name}' * bool(name)}. Leave out the narrowest."
            )
        index = atlas.template.structures.index(name) if name else None
        motions = {}
        for scan, own in points.items():
            deformation = atlas.subjects[scan].deformation
            back = (deformation if index is None else deformation.parts[index]).alignment.inverse()
            motions[scan] = unit_motion(back, own)
        mean = np.mean([motions[scan](own) for scan, own in points.items()], axis=0)
        for _ in range(MOST_ROUNDS):
            motions = {scan: turned_onto(motions[scan], own, mean) for scan, own in points.items()}
            before, mean = mean, np.mean([motions[scan](own) for scan, own in points.items()], axis=0)
            if np.abs(mean - before).max() < LEAST_CHANGE:
                break
        none = np.full(mean.shape, np.nan)
        coordinates = np.array([motions[scan](points[scan]) if scan in points else none for scan in atlas.subjects])
        sizes = np.array([1 / motions[scan].scale if scan in points else np.nan for scan in atlas.subjects])
        return cls(
            name, labels, coordinates, sizes, [*map(motions.get, atlas.subjects)], weights / weights.sum(), vertices
        )

    @property
    def mean(self) -> Points:
        return nan_mean(self.coordinates)

    @property
    def usual_size(self) -> float:
        return float(np.nanmean(self.sizes))


def unit_motion(back: Similarity, points: Points) -> Similarity:
    """`back`, followed by what centres the points and gives them centroid size 1."""
    moved = back(points)
    size = float(np.linalg.norm(moved - moved.mean(axis=0)))
    return Similarity(np.eye(3) / size, -moved.mean(axis=0) / size).after(back)


def turned_onto(motion: Similarity, points: Points, mean: Points) -> Similarity:
    return Similarity.between(motion(points), mean, np.ones(len(mean)), True, False).after(motion)


def of_template_points(atlas: Atlas) -> list[Configuration]:
    """One for each structure, since a joint's pose is no shape."""
    areas, found = vertex_areas(atlas.template.points, atlas.template.cells), []
    for name, _, is_shared, has_it in parts_of(atlas):
        rows = np.flatnonzero(is_shared & (areas > 0))
        points = {
            scan: fit.deformed.points[rows]
            for (scan, fit), has in zip(atlas.subjects.items(), has_it, strict=True)
            if has
        }
        found.append(Configuration.superimposed(atlas, name, points, [f"v{row}" for row in rows], areas[rows], rows))
    return found


def of_landmarks(atlas: Atlas, on_template: Landmarks, by_scan: Mapping[str, Landmarks]) -> Configuration:
    """Without those that any scan does not show."""
    is_shared = np.any([part.is_shared & part.has_it.all() for part in parts_of(atlas)], axis=0)
    tree = cKDTree(atlas.template.points)
    labels = [label for label, at in on_template.items() if not np.isnan(at).any() and is_shared[tree.query(at)[1]]]
    points = {scan: np.array([own[label] for label in labels]) for scan, own in by_scan.items()}
    return Configuration.superimposed(atlas, "", points, labels, np.ones(len(labels)), None)


def in_millimetres(configurations: list[Configuration]) -> Array:
    """(scans, numbers) whose distances are root mean squares over the shape, at its usual size."""
    columns = [
        item.coordinates * item.usual_size * np.sqrt(item.weights / len(configurations))[:, None]
        for item in configurations
    ]
    return np.hstack([item.reshape(len(item), -1) for item in columns])
