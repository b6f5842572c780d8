"""The outer boundary of a sheet, where a scan may just have ended, and its inner rims, which are anatomy."""

from typing import NamedTuple

import numpy as np

from fshape._util.arrays import Cells, Points, Values, dot, norm, sum_by, unit
from fshape.mesh.closest import Locator
from fshape.mesh.geometry import cell_areas, cell_means, cell_vectors, is_sheet
from fshape.mesh.nearest import Nearest
from fshape.mesh.patches import Patches
from fshape.mesh.topology import Edges, components, edges

FAR = 1e3  # the depth inside a shape that has no outer boundary, in the fit's units
SMALLEST_CUT = 0.2  # of a solid's widest opening
SMALLEST_HOLE = 0.05  # of the outer boundary's length; smaller ones are flaws


class Rims(NamedTuple):
    outer: Cells  # segments; for a curve, each end as a segment of no length
    hub: Values | None  # the centre of the largest hole

    @classmethod
    def from_mesh(cls, points: Points, cells: Cells, found: Edges | None = None) -> "Rims":
        if cells.shape[1] == 2:
            ends = np.flatnonzero(np.bincount(cells.ravel()) == 1)
            return cls(np.column_stack([ends, ends]), None)
        found = found or edges(cells)
        rim = found.ends[found.uses == 1]
        if len(rim) == 0:
            return cls(rim, None)
        _, firsts, loops = np.unique(components(rim, len(points))[rim[:, 0]], return_index=True, return_inverse=True)
        weights, middles = cell_areas(points, rim)[:, None], cell_means(points, rim)
        lengths = sum_by(loops, weights, len(firsts))
        centres = sum_by(loops, weights * middles, len(firsts)) / lengths
        extents = sum_by(loops, weights[:, 0] * norm(middles - centres[loops]), len(firsts)) / lengths[:, 0]
        piece = components(found.ends, len(points))[rim[firsts, 0]]
        widest = np.zeros(piece.max() + 1)
        np.maximum.at(widest, piece, extents)
        is_outer = extents == widest[piece]
        if not is_sheet(cell_vectors(points, cells)):  # a solid may be cut in several places
            is_outer |= extents > SMALLEST_CUT * widest[piece]
        holes = np.where(is_outer, 0, extents)
        return cls(
            rim[is_outer[loops]], centres[holes.argmax()] if holes.max() > SMALLEST_HOLE * widest.max() else None
        )


def scan_edge(points: Points, cells: Cells, is_partial: bool) -> Cells:
    """Where a partial scan ends. A whole shape has no such edge."""
    return Rims.from_mesh(points, cells).outer if is_partial else np.zeros((0, 2), np.int64)


class Inside(NamedTuple):
    """How deep points lie inside a shape's outer boundary, negative beyond it, and the gradient of that."""

    depths: Values
    inward: Points

    @classmethod
    def at(cls, queries: Points, patches: Patches, edge: Points, is_curve: bool) -> "Inside":
        """`edge` holds the outer boundary's segments, as (m, 2, 3). Near each patch the depth is taken as linear."""
        if len(edge) == 0:
            return cls(np.full(len(queries), FAR), np.zeros_like(queries))
        ends = edge.reshape(-1, 3)
        nearest = Nearest(patches.centres).to(queries)
        centres, directions = patches.centres[nearest], patches.directions[nearest]
        gaps = centres - Locator(ends, np.arange(len(ends)).reshape(-1, 2)).closest(centres).interpolate(ends)
        along = dot(gaps, directions)[:, None] * directions
        inward = unit(along if is_curve else gaps - along)
        return cls(norm(gaps) + dot(inward, queries - centres), inward)
