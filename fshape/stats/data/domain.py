"""The template as the place where statistics live: areas, neighbours, and the direction called "along the normal"."""

from typing import NamedTuple

import numpy as np

from fshape._util.arrays import Cells, Points, Values, dot, norm, unit
from fshape.errors import InputError
from fshape.mesh.geometry import cell_means, cell_vectors, spread_to_vertices, vertex_areas
from fshape.mesh.topology import adjacency, boundary, edges, pieces, wound_alike
from fshape.prepare.clean import clean
from fshape.shape import Fshape

FLAT = 1e-3  # of a curve's extent


class Domain(NamedTuple):
    areas: Values  # lengths on a curve
    edges: Cells

    @classmethod
    def from_template(cls, template: Fshape) -> "Domain":
        """Vertices that a file repeats count as neighbours, so that a seam does not cut a region."""
        cleaned, count = clean(template, "the template"), len(template.points)
        twins = np.column_stack([np.arange(count), cleaned.original[cleaned.stand_in]])
        pairs = np.concatenate([edges(template.cells).ends, twins[twins[:, 0] != twins[:, 1]]])
        return cls(vertex_areas(template.points, template.cells), pairs)


def size_word(template: Fshape) -> str:
    return "area" if template.kind == "surface" else "length"


def vertex_normals(template: Fshape) -> tuple[Points, str]:
    """Unit normals, and in words the side that they point to, which does not depend on the cells' winding."""
    cleaned = clean(template, "the template")
    points, cells, _ = cleaned.mesh
    if template.kind == "surface":
        cells = wound_alike(cells)
        vectors = cell_vectors(points, cells)
    else:
        cells = _in_sequence(cells, len(points))
        vectors = np.cross(cell_vectors(points, cells), _plane_normal(points))
    labels, centres, sides = pieces(cells), cell_means(points, cells), []
    for piece in range(labels.max() + 1):
        own = labels == piece
        total, size = vectors[own].sum(axis=0), norm(vectors[own]).sum()
        axis = int(np.argmax(np.abs(total)))
        if _is_closed(cells[own]) or abs(total[axis]) < 0.3 * size:
            middle = np.average(centres[own], axis=0, weights=norm(vectors[own]))
            lean, side = dot(vectors[own], centres[own] - middle).sum(), "outward"
        else:
            lean, side = total[axis], f"toward +{'xyz'[axis]} (LPS)"
        vectors[own] *= 1 if lean >= 0 else -1
        sides.append(side)
    normals = unit(spread_to_vertices(cells, vectors, len(points)))
    return normals[cleaned.stand_in], " or, by piece, ".join(dict.fromkeys(sides))


def displacement_map(template: Fshape, vectors: Points) -> tuple[Values, str, str]:
    """One number a vertex to show displacements by: the values, what they are, and their kind of colour scale."""
    try:
        normals, side = vertex_normals(template)
    except InputError:
        return norm(vectors), "length of the displacement", "plain"
    return dot(vectors, normals), f"displacement along the normal, positive {side}", "signed"


def _is_closed(cells: Cells) -> bool:
    return not (len(boundary(cells)) if cells.shape[1] == 3 else (np.bincount(cells.ravel()) == 1).any())


def _plane_normal(points: Points) -> Values:
    _, spreads, axes = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    if len(points) < 3 or spreads[2] > FLAT * spreads[0] or spreads[1] < FLAT * spreads[0]:
        raise InputError(
            "A curve has a normal only if it spans one plane, and this one does not. "
            "Measure 'log_area_ratio' (its stretch), or one channel of 'displacement'."
        )
    return axes[2]


def _in_sequence(segments: Cells, count: int) -> Cells:
    """The same segments, all running the same way along each piece of curve."""
    from scipy.sparse.csgraph import depth_first_order

    graph, labels, rank = adjacency(segments, count), pieces(segments), np.zeros(count, np.int64)
    degrees = np.bincount(segments.ravel())
    for piece in range(labels.max() + 1):
        vertices = np.unique(segments[labels == piece])
        path = depth_first_order(graph, vertices[np.argmin(degrees[vertices])], return_predecessors=False)
        rank[path] = np.arange(len(path))
    step = rank[segments[:, 1]] - rank[segments[:, 0]]
    is_forward = (step == 1) | (step < -1)  # the segment that closes a loop runs from the last vertex to the first
    return np.where(is_forward[:, None], segments, segments[:, ::-1])
