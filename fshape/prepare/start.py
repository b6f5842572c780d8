"""A starting template with the cohort's topology.

The most typical subject lends its topology. It is meshed afresh and smoothed, and the fit moves it to the mean.
"""

from collections import Counter

import numpy as np

from fshape.arrays import Cells, Points, dot, norm, tie_breaker
from fshape.mesh.geometry import Mesh, cell_areas, cell_means, cell_vectors, moments
from fshape.mesh.topology import edges, pieces, topology, without_unused
from fshape.parallel import parallel_map
from fshape.prepare.remesh import remeshed, smoothing_steps
from fshape.prepare.resample import resampled

ISLAND = 0.01  # a piece of surface smaller than this share of the largest is a stray


def most_typical(meshes: list[Mesh]) -> int:
    """Among the sound meshes of the commonest topology, the one whose proportions are nearest to the median."""

    def traits(mesh: Mesh) -> tuple[tuple[int, ...], bool, list[float]]:
        points, cells = _without_islands(mesh)
        extents = np.sqrt(np.maximum(np.linalg.eigvalsh(moments(points, cells)[1]), 0))
        size = cell_areas(points, cells).sum() ** (1 / (cells.shape[1] - 1))
        return topology(cells), bool((edges(cells).uses > 2).any()), [*extents, size / 4]

    topologies, has_junctions, proportions = zip(*parallel_map(traits, meshes), strict=True)
    votes = Counter(topologies)
    oddness = (norm(np.array(proportions) - np.median(proportions, axis=0)) + 1e-6) * tie_breaker(len(meshes))
    return min(range(len(meshes)), key=lambda i: (-votes[topologies[i]], has_junctions[i], oddness[i]))


def starting_template(typical: Mesh, vertices: int, smoothing: float) -> Mesh:
    """About that many vertices, without the detail that is finer than `smoothing`."""
    points, cells = _without_islands(typical)
    area = float(cell_areas(points, cells).sum())
    if cells.shape[1] == 2:
        edge = area / vertices
        points, cells = resampled(points, cells, edge)
    else:
        edge = float(np.sqrt(2 * area / (np.sqrt(3) * vertices)))
        points, cells = remeshed(points, cells, edge)
        cells = _facing_outward(points, cells)
    # Taubin's pairs of steps, which smooth without shrinking.
    for _ in range(int(np.clip((smoothing / edge) ** 4, 1, 40))):
        for factor in (0.5, -0.51):
            points = points + factor * smoothing_steps(points, cells)
    return Mesh(points, cells, np.zeros(len(points)))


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
