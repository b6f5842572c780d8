"""From one segmentation to a shape: what is asked for is checked first, and then meshed."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np

from fshape._util.arrays import Array, Points, Values
from fshape.errors import FshapeWarning, InputError
from fshape.formats.source import naming
from fshape.formats.volumes import Volume, read_volume
from fshape.labels.masks import Grid, block_of, segment_names, share_beside, voxels_of
from fshape.labels.signals import GAP, intensity, layer_thickness, wall_thickness
from fshape.labels.surface import Surface, smooth_surface
from fshape.shape import Fshape, combine

Segments: TypeAlias = str | int | Sequence[str | int]
LEAST_CONTACT = 0.02  # of a layer's voxels, beside the segment that it lies on
LEAST_COVERED = 0.05  # of a segment, by the image that is sampled
NOTICEABLE = 0.1  # a share that deserves a warning


def extract(
    path: str | Path,
    segment: Segments = (),
    *,
    thickness_of: Segments = (),
    thickness: bool = False,
    sample: str | Path | None = None,
    depth: Sequence[float] = (0.0, 0.0),
) -> Fshape:
    """Makes a smooth surface of a segment, in LPS millimetres, with one of three signals or none.

    path: a segmentation or a label map, as `.seg.nrrd`, `.nrrd`, `.nii` or `.nii.gz`.
    segment: its name or value. Several give a shape of several structures. Left out, the file's only one is taken.
    thickness_of: segments that lie on it, such as cartilage. Each counts for the structure that it touches most.
    thickness: measure the segment's own thickness, as of a wall.
    sample: an image in the same space, whose values become the signal.
    depth: between which heights over the surface that image is averaged, in mm and negative inside.

    Returns an `Fshape` with the signal "thickness" or "intensity". It is open and partial where the scan cuts it.
    """
    request = Request(
        as_names(segment), as_names(thickness_of), thickness, (sample and Path(sample)) or None, tuple(depth)
    )
    return Extraction(Path(path), request).shape()


def as_names(segments: Segments) -> tuple[str, ...]:
    return tuple(dict.fromkeys(map(str, np.atleast_1d(np.asarray(segments, object)))))


@dataclass(frozen=True)
class Request:
    """The arguments of `extract`."""

    segment: tuple[str, ...] = ()
    thickness_of: tuple[str, ...] = ()
    thickness: bool = False
    sample: Path | None = None
    depth: tuple[float, ...] = (0.0, 0.0)

    def __post_init__(self) -> None:
        if bool(self.thickness_of) + self.thickness + bool(self.sample) > 1:
            raise InputError("A surface gets one signal. Choose one of --thickness-of, --thickness and --sample.")
        if len(self.depth) != 2 or not np.isfinite(self.depth).all():
            raise InputError("The depth is two heights over the surface in mm, such as --depth -2 0.")


class Extraction:
    """Making one reads the files and refuses what cannot be done. `shape` does the long work."""

    def __init__(self, path: Path, request: Request) -> None:
        self._path, self._request = path, request
        self.remarks: list[str] = []
        with naming(path):
            volume = read_volume(path)
            self._doubts = [f"{path}: {doubt}" for doubt in volume.doubts]
            voxels = {name: voxels_of(volume, name) for name in request.segment or _only_segment(volume)}
            self._blocks = {name: block_of(volume, own) for name, own in voxels.items()}
            self._layers = self._layers_by_base(volume, voxels)
        self._image = self._sampled_image(request.sample) if request.sample else None

    def shape(self) -> Fshape:
        parts = {}
        for name, block in self._blocks.items():
            try:
                surface = smooth_surface(block)
            except InputError as error:
                raise InputError(f"{self._path}: the segment {name!r} {error}") from error
            if surface.crumbs:
                self.remarks.append(f"islands and cavities dropped from {name!r}: {surface.crumbs}")
            parts[name] = Fshape(
                surface.points,
                surface.cells,
                signal := self._signal(name, surface),
                signal_name="intensity" if self._image else "thickness",
                signal_unit="" if self._image else "mm",
                partial=surface.is_cut,
            )
            if signal is not None and (lost := np.isnan(signal).mean()) > NOTICEABLE:
                self._doubts.append(f"{self._path}: the signal lies outside the image on {lost:.0%} of {name!r}.")
        for doubt in self._doubts:
            warnings.warn(doubt, FshapeWarning, stacklevel=3)
        return combine(parts) if len(parts) > 1 else parts.popitem()[1]

    def _signal(self, name: str, surface: Surface) -> Values | None:
        if self._image:
            return intensity(surface, self._image, (self._request.depth[0], self._request.depth[1]))
        if self._request.thickness:
            return wall_thickness(surface, self._blocks[name])
        return layer_thickness(surface, self._layers[name]) if name in self._layers else None

    def _layers_by_base(self, volume: Volume, bases: dict[str, Array]) -> dict[str, Grid]:
        """Where femoral and tibial cartilage touch, each must count for its own bone alone."""
        joined: dict[str, Array] = {}
        for name in self._request.thickness_of:
            layer = voxels_of(volume, name)
            places = _some_places(block_of(volume, layer))
            shares = {
                base: share_beside(places, block, GAP * block.spacing.max())
                for base, block in self._blocks.items()
                if (layer & ~bases[base]).any()
            }
            if not shares:
                raise InputError(
                    f"{name!r} lies within the segment, not on it. Choose another, or measure its own thickness."
                )
            base, *others = sorted(shares, key=lambda base: -shares[base])
            if shares[base] < LEAST_CONTACT:
                raise InputError(f"{name!r} does not lie on {' or '.join(map(repr, shares))}. Check the segments.")
            if others and shares[others[0]] > shares[base] / 2:
                self._doubts.append(
                    f"{self._path}: {name!r} lies on both {base!r} and {others[0]!r}, and counts only for the first. "
                    "If it is two layers, give each a segment of its own."
                )
            if (within := np.count_nonzero(layer & bases[base]) / np.count_nonzero(layer)) > NOTICEABLE:
                self._doubts.append(f"{self._path}: {within:.0%} of {name!r} lies within {base!r}, and does not count.")
            if len(bases) > 1:
                self.remarks.append(f"{name!r} lies on {base!r}")
            joined[base] = joined.get(base, False) | (layer & ~bases[base])
        return {base: block_of(volume, layer) for base, layer in joined.items()}

    def _sampled_image(self, path: Path) -> Grid:
        with naming(path):
            volume = read_volume(path)
            if len(volume.layers) > 1:
                raise InputError("it is a segmentation. Give an image to sample.")
        self._doubts += [f"{path}: {doubt}" for doubt in volume.doubts]
        image = Grid(volume.layers[0], volume.index_to_world)
        for name, block in self._blocks.items():
            if np.isfinite(image.at(_some_places(block))).mean() < LEAST_COVERED:
                raise InputError(
                    f"{path} does not overlap {name!r} in {self._path}. "
                    "Give the image of this subject, registered to its segmentation with the transform hardened."
                )
        return image


def _only_segment(volume: Volume) -> list[str]:
    if len(names := segment_names(volume)) > 1:
        raise InputError(f"it has several segments: {', '.join(map(repr, names[:200]))}. Choose with --segment.")
    return names or ["1"]


def _some_places(segment: Grid) -> Points:
    flat = np.flatnonzero(segment.values)
    chosen = np.random.default_rng(0).choice(flat, min(len(flat), 5000), replace=False)
    return segment.places(np.column_stack(np.unravel_index(chosen, segment.values.shape)))
