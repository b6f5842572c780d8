"""The voxels of a segment, found by the name or the values that the user gave."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from fshape._util.arrays import Array, Points, Values, norm
from fshape._util.ids import default_id
from fshape._util.text import name_key
from fshape.errors import InputError
from fshape.formats.mask_files import mask_on_grid, names_a_file
from fshape.formats.source import naming
from fshape.formats.volumes import Volume

MOST_LISTED = 200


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

    def places(self, indices: Array) -> Points:
        return indices @ self.index_to_world[:3, :3].T + self.index_to_world[:3, 3]

    def at(self, points: Points) -> Values:
        """Interpolated, and NaN beyond the outermost voxels."""
        indices = self.indices(points)
        values = ndimage.map_coordinates(self.values, indices.T, float, order=1, mode="nearest")
        return np.where(
            ((indices >= -0.5) & (indices <= np.array(self.values.shape) - 0.5)).all(axis=1), values, np.nan
        )

    def reach_along(self, directions: Points) -> Values:
        """How long a voxel is in each of these directions."""
        return norm(directions @ self.index_to_world[:3, :3])

    def sigmas(self, width: float) -> list[float]:
        """Of a Gaussian of that many typical voxels, and never so small along an axis that its steps would show."""
        return list(np.maximum(width * self.voxel / self.spacing, min(0.8, 0.6 * width)))

    def skin(self) -> Points:
        """The places of a segment's voxels that have a neighbour outside it."""
        inside = self.values
        is_skin = np.zeros_like(inside)
        for own, marks in ((np.moveaxis(inside, axis, 0), np.moveaxis(is_skin, axis, 0)) for axis in range(3)):
            marks[1:] |= own[1:] > own[:-1]
            marks[:-1] |= own[:-1] > own[1:]
        return self.places(indices_of(is_skin))

    def packed(self) -> "PackedGrid":
        return PackedGrid(zlib.compress(np.packbits(self.values).tobytes(), 1), self.values.shape, self.index_to_world)


class PackedGrid(NamedTuple):
    """A segment in some tens of kilobytes, so that a whole cohort's can wait for their turn."""

    bits: bytes
    shape: tuple[int, ...]
    index_to_world: Array

    def unpacked(self) -> Grid:
        bits = np.unpackbits(np.frombuffer(zlib.decompress(self.bits), np.uint8), count=int(np.prod(self.shape)))
        return Grid(bits.view(bool).reshape(self.shape), self.index_to_world)


def indices_of(voxels: Array) -> Array:
    """As `np.argwhere`, which is many times slower on three axes."""
    return np.column_stack(np.unravel_index(np.flatnonzero(voxels), voxels.shape))


def segment_names(volume: Volume) -> list[str]:
    """What there is to choose from: Slicer's names, or else the values."""
    if volume.segments:
        return [segment.name for segment in volume.segments]
    values = np.unique(volume.layers.ravel("K"))
    if (values % 1 != 0).any():
        raise InputError("it holds fractions, so it is an image and no label map. Segment it first.")
    return [str(int(value)) for value in values if value]


class Selection(NamedTuple):
    name: str
    voxels: Array
    is_named: bool  # by the user, as in femur=1,7
    labels: Sequence[str]  # as they were given
    lacking: Sequence[str] = ()  # those of its labels that this scan does not have


def select(volume: Volume, wanted: str) -> Selection:
    """One segment, a mask in a file of its own, or with `name=label,label` those of several that the scan has."""
    name, is_joined, listed = wanted.partition("=")
    is_segment = any(segment.name == wanted for segment in volume.segments)
    if not is_segment and names_a_file(wanted):
        with naming(wanted):
            if not (mask := mask_on_grid(Path(wanted), volume, "the segmentation")).any():
                raise InputError("it is empty: all its voxels are 0. Draw the segment, or leave this file out.")
        return Selection(default_id(wanted), mask, False, [])
    if not is_joined or is_segment:
        if (voxels := _voxels_of(volume, wanted)) is None:
            raise _absent(volume, repr(wanted))
        if not voxels.any():
            raise InputError(f"the segment {wanted!r} is empty. Draw it, or leave this file out.")
        return Selection(wanted, voxels, False, [wanted])
    # A segment's own name may hold a comma.
    is_one = any(segment.name == listed.strip() for segment in volume.segments)
    labels = [label.strip() for label in ([listed] if is_one else listed.split(","))]
    if not (name.strip() and all(labels)):
        raise InputError(f"{wanted!r} is no name with its labels. Write it as in femur=1,7.")
    found = {label: voxels for label in labels if (voxels := _voxels_of(volume, label)) is not None and voxels.any()}
    if not found:
        raise _absent(volume, f"{' or '.join(map(repr, labels))} for {name.strip()!r}")
    lacking = [label for label in labels if label not in found]
    return Selection(name.strip(), reduce(np.logical_or, found.values()), True, labels, lacking)


def _voxels_of(volume: Volume, wanted: str) -> Array | None:
    """By the segment's name, else by that in another case, else by its value."""
    value = int(wanted) if wanted.isascii() and wanted.removeprefix("-").isdecimal() and len(wanted) < 19 else None
    found = (
        [segment for segment in volume.segments if segment.name == wanted]
        or [segment for segment in volume.segments if name_key(segment.name) == name_key(wanted)]
        or [segment for segment in volume.segments if value and segment.value == value]
    )
    if len(found) > 1:
        listed = ", ".join(repr(segment.name) for segment in found)
        raise InputError(f"{wanted!r} could be any of the segments {listed}. Give each its own name, and use that.")
    if found:
        return volume.voxels_of(found[0])
    if volume.layers.dtype.kind == "f":
        segment_names(volume)  # an image has whole numbers here and there too
    if not volume.segments and value and (voxels := volume.layers[0] == value).any():
        return np.asarray(voxels)
    return None


def _absent(volume: Volume, wanted: str) -> InputError:
    if not (names := segment_names(volume)):
        return InputError("it is empty: all its voxels are 0. Draw the segment, or leave this file out.")
    listed = ", ".join(map(repr if volume.segments else str, names[:MOST_LISTED]))
    return InputError(
        f"it has no segment {wanted}. Choose from {'its segments' if volume.segments else 'its values'} {listed}."
    )
