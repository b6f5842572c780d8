"""A starting template with the cohort's topology.

The most typical subject lends its topology. It is meshed afresh and smoothed, and the fit moves it to the mean.
"""

from collections import Counter

import numpy as np

from fshape.arrays import Cells, Points, dot, norm, tie_breaker
from fshape.mesh.geometry import Mesh, cell_areas, cell_means, cell_vectors, edge_for
from fshape.mesh.topology import pieces, without_unused
from fshape.prepare.outline import Outline
from fshape.prepare.remesh import remeshed, smoothing_steps
from fshape.prepare.resample import resampled

ISLAND = 0.01  # a piece of surface smaller than this share of the largest is a stray


def most_typical(outlines: list[Outline]) -> int:
    """Among the sound meshes of the commonest topology, the one whose proportions are nearest to the median."""

    def proportions(outline: Outline) -> list[float]:
        extents = np.sqrt(np.maximum(np.linalg.eigvalsh(outline.covariance), 0))
        size = outline.patches.masses.sum() ** (1 if outline.is_curve else 0.5)
        # Of partial scans, one whose window lies as most do around the anatomy.
        window = outline.centroid - outline.hub if outline.is_partial and outline.hub is not None else np.zeros(3)
        return [*extents, size / 4, *window]

    traits, votes = np.array([proportions(outline) for outline in outlines]), Counter(o.topology for o in outlines)
    oddness = (norm(traits - np.median(traits, axis=0)) + 1e-6) * tie_breaker(len(outlines))
    return min(
        range(len(outlines)), key=lambda i: (-votes[outlines[i].topology], outlines[i].has_junctions, oddness[i])
    )


def starting_template(typical: Mesh, vertices: int, smoothing: float) -> tuple[Points, Cells]:
    """About that many vertices, without the detail that is finer than `smoothing`."""
    points, cells = _without_islands(typical)
    edge = edge_for(points, cells, vertices)
    points, cells = evenly_meshed(points, cells, edge, rounds=5)
    # Taubin's pairs of steps, which smooth without shrinking.
    for _ in range(int(np.clip((smoothing / edge) ** 4, 1, 40))):
        for factor in (0.5, -0.51):
            points = points + factor * smoothing_steps(points, cells)
    return points, cells if cells.shape[1] == 2 else _facing_outward(points, cells)


def evenly_meshed(points: Points, cells: Cells, edge: float, rounds: int) -> tuple[Points, Cells]:
    return resampled(points, cells, edge) if cells.shape[1] == 2 else remeshed(points, cells, edge, rounds)


def _without_islands(mesh: Mesh) -> tuple[Points, Cells]:
    if mesh.cells.shape[1] == 2:
        return mesh.points, mesh.cells
    labels = pieces(mesh.cells)
    sizes = np.bincount(labels, cell_areas(mesh.points, mesh.cells))
    used, cells = without_unused(mesh.cells[sizes[labels] >= ISLAND * sizes.max()])
    return mesh.points[used], cells


def _facing_outward(points: Points, triangles: Cells) -> Cells:
    """Viewers shade by the winding, so each piece is wound to enclose a positive volume."""
    labels = pieces(triangles)
    volumes = np.bincount(labels, dot(cell_means(points, triangles), cell_vectors(points, triangles)))
    return np.where((volumes[labels] < -1e-9)[:, None], triangles[:, ::-1], triangles)
