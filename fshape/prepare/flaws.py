"""Finds what a real mesh has that is no anatomy: small pieces, and the flat cap where a scan cut a solid."""

from itertools import compress
from typing import NamedTuple

import numpy as np

from fshape._util.arrays import Indices, Values, dot, label_rows, norm, unit
from fshape.mesh.geometry import Mesh, cell_areas, cell_means, cell_vectors, is_sheet
from fshape.mesh.sampling import grid_cells
from fshape.mesh.topology import pieces

SMALL = 0.05  # of the largest piece
FLATNESS = 0.003  # these two in units of the shape's size
UNDER_A_CAP = 0.15
CAP_AREA = (0.005, 0.3)  # of the whole: the least of one cap, and the most of all together
FEWEST_CAP_CELLS = 10


class Cap(NamedTuple):
    cells: Indices
    centre: Values


def small_pieces(mesh: Mesh) -> list[Indices]:
    """The cells of each piece that is small beside the largest. A shape made mostly of such pieces has none."""
    labels = pieces(mesh.cells)
    sizes = np.bincount(labels, cell_areas(mesh.points, mesh.cells))
    is_small = sizes < SMALL * sizes.max()
    if sizes[is_small].sum() > 0.25 * sizes.sum():
        return []
    return list(compress(np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))), is_small))


def flat_caps(mesh: Mesh, size: float, voxel: float) -> list[Cap]:
    """Flat faces that end a solid, with steep walls beneath. The top of a dome has none, even in voxel stairs."""
    points, cells, _ = mesh
    vectors = cell_vectors(points, cells)
    if cells.shape[1] == 2 or is_sheet(vectors):
        return []
    areas, normals, centres = norm(vectors), unit(vectors), cell_means(points, cells)
    middle = np.average(centres, axis=0, weights=areas)
    reach = dot(normals, centres - middle) / size
    normals *= np.where(reach < 0, -1, 1)[:, None]
    planes = label_rows(grid_cells(np.column_stack([normals, np.abs(reach)]), 0.04))[0]
    shares, caps = np.bincount(planes, areas) / areas.sum(), []
    is_free = np.ones(len(cells), bool)
    for plane in np.argsort(-shares, kind="stable")[:12]:
        is_flat = (planes == plane) & is_free
        if areas[is_flat].sum() < CAP_AREA[0] / 4 * areas.sum():
            continue
        for _ in range(2):
            normal, centre = unit(areas[is_flat] @ normals[is_flat]), np.average(centres[is_flat], 0, areas[is_flat])
            heights, facing = (centres - centre) @ normal / size, np.abs(normals @ normal)
            is_flat = (np.abs(heights) < FLATNESS) & (facing > 0.98) | (is_flat & (facing > 0.9999))
            if not is_flat.any():
                break
        area, is_under = areas[is_flat].sum(), (heights > -max(UNDER_A_CAP, 2.5 * voxel / size)) & ~is_flat
        is_end = areas[heights > 4 * FLATNESS].sum() < 0.02 * area
        is_steep = (areas * facing)[is_under].sum() < area < 20 * areas[is_under].sum()
        if is_end and is_steep and is_flat.sum() >= FEWEST_CAP_CELLS and area > CAP_AREA[0] * areas.sum():
            is_cap = is_flat | ((heights > -8 * FLATNESS) & (facing > 0.7))  # with its rounded edge
            caps.append(Cap(np.flatnonzero(is_cap), centre))
            is_free &= ~is_cap
    return caps if areas[~is_free].sum() < CAP_AREA[1] * areas.sum() else []
