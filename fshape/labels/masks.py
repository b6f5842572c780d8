"""A segment as a block of voxels, which knows where the scan's edge cuts it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from fshape._util.arrays import Array, Points, Values, norm
from fshape.errors import InputError
from fshape.formats.volumes import Volume

MOST_LISTED = 200
MARGIN = 8  # of the typical voxel, around a segment, for blurring
TAPER = 0.6  # a segment only touches a face if its last slice is smaller than this share of its third last


@dataclass(frozen=True)
class Grid:
    """Values on voxels, in their place."""

    values: Array
    index_to_world: Array

    @property
    def spacing(self) -> Values:
        return norm(self.index_to_world[:3, :3].T)

    @property
    def voxel(self) -> float:
        """The side of a cube as large as a voxel."""
        return float(np.cbrt(self.spacing.prod()))

    def indices(self, points: Points) -> Points:
        return (points - self.index_to_world[:3, 3]) @ np.linalg.inv(self.index_to_world[:3, :3]).T

    def places(self, indices: Points) -> Points:
        return indices @ self.index_to_world[:3, :3].T + self.index_to_world[:3, 3]

    def at(self, points: Points) -> Values:
        """Interpolated, and NaN beyond the outermost voxels."""
        indices = self.indices(points)
        values = ndimage.map_coordinates(self.values, indices.T, float, order=1, mode="nearest")
        return np.where(
            ((indices >= -0.5) & (indices <= np.array(self.values.shape) - 0.5)).all(axis=1), values, np.nan
        )

    def blurred(self, values: Array, width: float) -> Array:
        """By a Gaussian of that many typical voxels, and never so little along an axis that its steps would show."""
        sigmas = np.maximum(width * self.voxel / self.spacing, min(0.8, 0.6 * width))
        return np.asarray(
            ndimage.gaussian_filter(values, sigmas, np.zeros(3, int), np.float32, "nearest", truncate=3.5)
        )


def segment_names(volume: Volume) -> list[str]:
    """What there is to choose from: Slicer's names, or else the values."""
    if volume.segments:
        return [segment.name for segment in volume.segments]
    values = np.unique(volume.layers.ravel("K"))
    if (values % 1 != 0).any():
        raise InputError("it holds fractions, so it is an image and no label map. Segment it first.")
    return [str(int(value)) for value in values if value]


def voxels_of(volume: Volume, wanted: str) -> Array:
    """By the segment's name, else by that in another case, else by its value."""
    value = int(wanted) if wanted.isascii() and wanted.removeprefix("-").isdecimal() and len(wanted) < 19 else None
    found = (
        [segment for segment in volume.segments if segment.name == wanted]
        or [segment for segment in volume.segments if segment.name.casefold() == wanted.strip().casefold()]
        or [segment for segment in volume.segments if segment.value == value]
    )
    if len(found) > 1:
        listed = ", ".join(repr(segment.name) for segment in found)
        raise InputError(f"{wanted!r} could be any of the segments {listed}. Give each its own name, and use that.")
    if found:
        if not (voxels := volume.layers[found[0].layer] == found[0].value).any():
            raise InputError(f"the segment {wanted!r} is empty. Draw it, or leave this file out.")
        return np.asarray(voxels)
    if volume.layers.dtype.kind == "f":
        segment_names(volume)  # an image has whole numbers here and there too
    if not volume.segments and value and (voxels := volume.layers[0] == value).any():
        return np.asarray(voxels)
    names = segment_names(volume)
    if not names:
        raise InputError("it is empty: all its voxels are 0. Draw the segment, or leave this file out.")
    listed = ", ".join(map(repr if volume.segments else str, names[:MOST_LISTED]))
    raise InputError(
        f"it has no segment {wanted!r}. Choose from {'its segments' if volume.segments else 'its values'} {listed}."
    )


def block_of(volume: Volume, voxels: Array) -> Grid:
    """The segment with a margin. There is none where the scan's edge cuts it, so a surface stays open there."""
    whole, size = Grid(voxels, volume.index_to_world), np.array(voxels.shape)
    margins = np.ceil(np.maximum(MARGIN * whole.voxel / whole.spacing, 4)).astype(int)
    areas = [np.count_nonzero(voxels, axis=tuple({0, 1, 2} - {axis})) for axis in range(3)]
    low, high = np.array([np.flatnonzero(area)[[0, -1]] for area in areas]).T + np.outer([-1, 1], margins)
    is_cut = _cut_faces(volume, areas)
    low, high = np.where(is_cut[:, 0], 0, low), np.where(is_cut[:, 1], size - 1, high) + 1
    inner = voxels[tuple(map(slice, np.maximum(low, 0), high))]
    matrix = volume.index_to_world.copy()
    matrix[:3, 3] = whole.places(low)
    return Grid(np.pad(inner, np.maximum(np.column_stack([-low, high - size]), 0)), matrix)


def _cut_faces(volume: Volume, areas: Sequence[Array]) -> Array:
    touches = np.array([area[[0, -1]] > 0 for area in areas])
    if volume.scan_goes_on is not None:
        return np.asarray(touches & ~volume.scan_goes_on)
    if touches.any() and all(volume.layers.take(end, axis).any() for axis in (1, 2, 3) for end in (0, -1)):
        # The file was cropped to its labels, and has forgotten where the scan ended.
        touches &= [[run[0] > TAPER * run[:3][-1] for run in (area, area[::-1])] for area in areas]
    return touches


def share_beside(layer: Array, base: Grid, reach: float) -> float:
    """The share of the layer's voxels, given as places, that lie within about that distance of the base."""
    near = ndimage.maximum_filter(base.values, 2 * np.round(reach / base.spacing).astype(int) + 1)
    return float(np.mean(replace(base, values=near.view(np.uint8)).at(layer) > 0.5))
