"""Fills the tunnels, a few voxels wide, that drawing leaves in a segment. A wider hole is anatomy."""

import numpy as np
from scipy import ndimage

from fshape._util.arrays import Array, Cells
from fshape.labels.masks import Grid
from fshape.mesh.contour import zero_level
from fshape.mesh.topology import topology

NARROW = 3  # typical voxels: the side of a cube that does not fit into a narrow gap
FILLED = 0.3  # the level that a filled voxel gets, as if it lay just under the surface


def without_tunnels(level: Grid, cells: Cells) -> Array | None:
    """The function whose zero level has these cells, with its narrow tunnels filled. None if it can have none.

    A narrow gap is filled only where that raises Euler's number, so fissures and creases stay as they are.
    """
    kind = topology(cells)
    if kind.euler == 2 * kind.pieces - min(kind.boundaries, 1):
        return None
    values, is_inside = level.values.copy(), level.values > 0
    cube = np.maximum(np.round(NARROW * level.voxel / level.spacing), 2).astype(int)
    gaps = ndimage.label(ndimage.grey_closing(is_inside, tuple(cube)) & ~is_inside, np.ones((3, 3, 3)))[0]
    for label, box in enumerate(ndimage.find_objects(gaps), 1):
        around = tuple(slice(max(part.start - 2, 0), part.stop + 2) for part in box)
        filled = np.where(gaps[around] == label, np.float32(FILLED), values[around])
        if _euler(filled) > _euler(values[around]):
            values[around] = filled
    return values


def _euler(level: Array) -> int:
    cells = zero_level(level)[1]
    return topology(cells).euler if len(cells) else 0
