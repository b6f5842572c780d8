"""Fills the tunnels, a few voxels wide, that drawing leaves in a segment. A wider hole is anatomy."""

from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from fshape._util.arrays import Array, Cells, Values
from fshape.labels.masks import indices_of
from fshape.mesh.contour import zero_level
from fshape.mesh.topology import topology

NARROW = 3  # typical voxels: the side of a cube that does not fit into a narrow gap
FILLED = 0.3  # the level that a filled voxel gets, as if it lay just under the surface


def may_have_tunnels(cells: Cells) -> bool:
    kind = topology(cells)
    return kind.euler != 2 * kind.pieces - min(kind.boundaries, 1)


def without_tunnels(level: Array, steps: Values) -> Array:
    """The function with the narrow tunnels of its zero level filled.

    It is sampled at these `steps`, in typical voxels. A narrow gap is filled only where that raises Euler's number, so
    fissures and creases stay as they are.
    """
    values, is_inside = level.copy(), level > 0
    cube = np.maximum(np.round(NARROW / steps), 2).astype(int)
    gaps = ndimage.label(ndimage.grey_closing(is_inside, tuple(cube)) & ~is_inside, np.ones((3, 3, 3)))[0]
    boxes = ndimage.find_objects(gaps)
    # Marching cubes joins voxels that meet at an edge on one side or on the other.
    changes = _euler_shares(is_inside | (gaps > 0), gaps), _euler_shares(~is_inside, gaps)
    for label in np.flatnonzero(np.abs(changes).max(axis=0) > 0.5):
        around = tuple(slice(max(part.start - 2, 0), part.stop + 2) for part in boxes[label - 1])
        filled = np.where(gaps[around] == label, np.float32(FILLED), values[around])
        if _euler(filled) > _euler(values[around]):
            values[around] = filled
    return values


def _euler_shares(voxels: Array, gaps: Array) -> Values:
    """By label, what each gap adds to Euler's number of these voxels, which include it and are joined by faces."""
    places = indices_of(is_gap := gaps > 0)
    has, in_gap = (sliding_window_view(np.pad(item, 1), (3, 3, 3))[tuple(places.T)] for item in (voxels, is_gap))
    shares = np.zeros(len(places))
    for spans in product((slice(1, 2), slice(0, 2), slice(1, 3)), repeat=3):  # the voxel's edges, squares and cubes
        cell, sign = (slice(None), *spans), (-1) ** sum(span.stop - span.start - 1 for span in spans)
        shares += sign * has[cell].all(axis=(1, 2, 3)) / in_gap[cell].sum(axis=(1, 2, 3))
    return np.bincount(gaps[is_gap], shares, 1).astype(float)


def _euler(level: Array) -> int:
    cells = zero_level(level)[1]
    return topology(cells).euler if len(cells) else 0
