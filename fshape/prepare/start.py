"""A starting template with the cohort's topology: the paper's hypertemplate (section 7.1).

The most typical subject gives its topology. It is meshed afresh and smoothed, and the fit moves it to the mean.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from fshape._util.arrays import Cells, Points, Values, dot, norm, tie_breaker
from fshape.mesh.geometry import Mesh, cell_means, cell_vectors, edge_for
from fshape.mesh.topology import Topology, pieces, without_unused
from fshape.prepare.remesh import remeshed, smoothed
from fshape.prepare.resample import resampled
from fshape.prepare.samples import AlignmentSamples
from fshape.prepare.units import snapped

MOST_PIECES, FEWEST_VERTICES = 10, 60


class Traits(NamedTuple):
    """That by which a subject is chosen as the start."""

    missing_landmarks: int
    topology: Topology
    has_junctions: bool
    proportions: Values


def traits_of(item: AlignmentSamples) -> Traits:
    # Of partial scans, the typical one has a window that lies as most do around the anatomy.
    window = np.zeros(3) if item.hub is None else item.centroid - item.hub
    proportions = item.size * np.array([*item.extents, item.area ** (1 if item.is_curve else 0.5) / 4, *window])
    return Traits(int(np.isnan(item.landmarks).sum()), item.topology, item.has_junctions, proportions)


def most_typical(cohort: list[Traits]) -> int:
    """Of those with most landmarks, a sound mesh of the commonest topology whose proportions are the most usual."""
    proportions, counts = np.array([item.proportions for item in cohort]), Counter(item.topology for item in cohort)
    proportions = snapped(proportions / np.abs(proportions).max())
    oddness = (norm(proportions - np.median(proportions, axis=0)) + 1e-6) * tie_breaker(len(cohort))
    return min(
        range(len(cohort)),
        key=lambda i: (cohort[i].missing_landmarks, -counts[cohort[i].topology], cohort[i].has_junctions, oddness[i]),
    )


def starting_template(typical: Mesh, vertices: int, smoothing: float) -> tuple[Points, Cells]:
    """About that many vertices, without the detail that is finer than `smoothing`."""
    points, cells = typical.points, typical.cells
    edge = edge_for(points, cells, vertices)
    points, cells = _meshed_by_piece(points, cells, edge)
    # Taubin's pairs of steps, which smooth without shrinking.
    points = smoothed(points, cells, (0.5, -0.51) * int(np.clip((smoothing / edge) ** 4, 1, 40)))
    return points, cells if cells.shape[1] == 2 else _facing_outward(points, cells)


def evenly_meshed(points: Points, cells: Cells, edge: float, rounds: int) -> tuple[Points, Cells]:
    return resampled(points, cells, edge) if cells.shape[1] == 2 else remeshed(points, cells, edge, rounds)


def _meshed_by_piece(points: Points, cells: Cells, edge: float) -> tuple[Points, Cells]:
    """A small piece gets finer cells, or nothing of its shape would be left."""
    labels = pieces(cells)
    if cells.shape[1] == 2 or not 0 < labels.max() < MOST_PIECES:
        return evenly_meshed(points, cells, edge, rounds=5)
    parts = []
    for label in range(labels.max() + 1):
        used, own = without_unused(cells[labels == label])
        parts.append(
            evenly_meshed(points[used], own, min(edge, edge_for(points[used], own, FEWEST_VERTICES)), rounds=5)
        )
    starts = np.cumsum([0, *(len(own) for own, _ in parts)])
    return np.concatenate([own for own, _ in parts]), np.concatenate(
        [own + start for (_, own), start in zip(parts, starts, strict=False)]
    )


def _facing_outward(points: Points, triangles: Cells) -> Cells:
    """Viewers shade by the winding, so each piece is wound to enclose a positive volume."""
    labels = pieces(triangles)
    volumes = np.bincount(labels, dot(cell_means(points, triangles), cell_vectors(points, triangles)))
    return np.where((volumes[labels] < -1e-9)[:, None], triangles[:, ::-1], triangles)
