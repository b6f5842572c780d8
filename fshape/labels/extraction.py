"""From one segmentation to a shape: what is asked for is checked first, and then meshed."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np
from scipy.spatial import cKDTree

from fshape._util.arrays import Array, Points, Values
from fshape.concerns import Concern, messages
from fshape.errors import FshapeWarning, InputError
from fshape.formats.mask_files import read_labels
from fshape.formats.source import naming
from fshape.formats.volumes import Volume, read_volume
from fshape.labels.blocks import block_of, box_of, spans_of
from fshape.labels.masks import Grid, Selection, segment_names, select
from fshape.labels.signals import GAP, detached_heights, intensity, layer_thickness, wall_thickness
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

    The surface is the zero level of the segment's blurred voxels, with the volume that blurring took given back. A
    thickness is  ∫ b(x + t n) dt  along the normal n, where b is the layer's blurred voxels.

    path: a segmentation or a label map (NRRD, NIfTI, MetaImage or DICOM SEG), or a folder with a mask for each segment.
    segment: its name or value. Several give a shape of several structures. Left out, the file's only one is taken.
        "femur=1,7" makes one structure with that name of several labels, of which the file may lack some.
    thickness_of: segments that lie on it, such as cartilage, or masks in files of their own. Each counts for the
        structure that it touches most.
    thickness: measure the segment's own thickness, as of a wall.
    sample: an image in the same space, whose values become the signal.
    depth: between which heights over the surface that image is averaged, in mm and negative inside.

    Returns an `Fshape` with the signal "thickness" or "intensity". It is open and partial where the scan cuts it.
    """
    request = Request(
        as_names(segment), as_names(thickness_of), thickness, (sample and Path(sample)) or None, tuple(depth)
    )
    shape = (extraction := Extraction(Path(path), request)).shape()
    for message in messages(extraction.concerns):
        warnings.warn(message, FshapeWarning, stacklevel=2)
    return shape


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

    def __init__(self, path: Path, request: Request, structure: str = "") -> None:
        """If the file is one `structure` of a subject, that is the segment by default, and the shape gets no name."""
        self._path, self._request = path, request
        self.remarks: list[str] = []
        with naming(path):
            volume = read_labels(path)
            self.concerns, self._unit = _doubts(volume, path), volume.unit
            self._is_oriented = "no orientation" not in volume.doubts
            self.segments, self.labels = volume.segments, list[str]()
            segments = request.segment or _only_segment(volume, structure)
            chosen = [self._selected(volume, wanted) for wanted in segments]
            if len(voxels := {item.name: item.voxels for item in chosen}) < len(chosen):
                raise InputError("two structures have one name. List a structure's labels together, as in femur=1,7.")
            self._has_names = len(chosen) > 1 or (chosen[0].is_named and not structure)
            blocks = {name: block_of(volume, own) for name, own in voxels.items()}
            layers = self._layers_by_base(volume, voxels, blocks)
        if request.sample:
            self._check_image(request.sample, blocks)
        self._blocks, self._layers = ({name: grid.packed() for name, grid in own.items()} for own in (blocks, layers))

    def shape(self) -> Fshape:
        parts, image = {}, None
        if self._request.sample:
            volume = read_volume(self._request.sample)
            image = Grid(volume.layers[0], volume.index_to_world)
        for name, block in self._blocks.items():
            try:
                surface = smooth_surface(block.unpacked(), image.voxel if image else np.inf)
            except InputError as error:
                raise InputError(f"{self._path}: the segment {name!r} {error}") from error
            if surface.dropped:
                self.remarks.append(f"islands and cavities dropped from {name!r}: {surface.dropped}")
            parts[name] = Fshape(
                surface.points,
                surface.cells,
                self._signal(name, surface, image),
                signal_name="intensity" if image else "thickness",
                signal_unit="" if image else self._unit,
                partial=surface.is_cut,
            )
            parts[name].is_anatomical = self._is_oriented
        return combine(parts) if self._has_names else parts.popitem()[1]

    def _selected(self, volume: Volume, wanted: str) -> Selection:
        found = select(volume, wanted)
        self.labels += found.labels
        if found.lacking:
            self.remarks.append(f"{found.name!r} has no {' or '.join(found.lacking)} here")
        return found

    def _note(self, kind: str, structure: str, figure: float | None = None, unit: str = "", layer: str = "") -> None:
        self.concerns.append(Concern(kind, str(self._path), structure, figure, unit, layer and repr(layer)))

    def _signal(self, name: str, surface: Surface, image: Grid | None) -> Values | None:
        layer = self._layers[name].unpacked() if name in self._layers else None
        if image:
            signal = intensity(surface, image, (self._request.depth[0], self._request.depth[1]))
        elif self._request.thickness:
            signal = wall_thickness(surface, self._blocks[name].unpacked())
        elif layer:
            signal = layer_thickness(surface, layer)
        else:
            return None
        if (lost := float(np.isnan(signal).mean())) > NOTICEABLE:
            self._note("outside", name, lost, "%")
        if layer and (heights := detached_heights(surface, layer, signal)).any():
            self._note("detached", name, float(np.median(heights[heights > 0])), self._unit)
            signal[heights > 0] = np.nan
        return signal

    def _layers_by_base(self, volume: Volume, bases: dict[str, Array], blocks: dict[str, Grid]) -> dict[str, Grid]:
        """Where femoral and tibial cartilage touch, each must count for its own bone alone."""
        joined: dict[str, Array] = {}
        skins = {base: block.skin() for base, block in blocks.items() if self._request.thickness_of}
        for wanted in self._request.thickness_of:
            name, layer, *_ = self._selected(volume, wanted)
            box = box_of(spans := spans_of(layer))
            own = Grid(layer[box], volume.index_to_world)
            beside = {
                base: count for base, voxels in bases.items() if (count := np.count_nonzero(own.values > voxels[box]))
            }
            if not beside:
                raise InputError(
                    f"{name!r} lies within the segment, not on it. Choose another, or measure its own thickness."
                )
            places = _some_places(own) + own.places(spans[:, 0]) - own.places(np.zeros(3))
            base = self._base_of(name, places, own, {base: skins[base] for base in beside})
            if (within := 1 - beside[base] / np.count_nonzero(own.values)) > NOTICEABLE:
                self._note("within", base, float(within), "%", name)
            if len(bases) > 1:
                self.remarks.append(f"{name!r} lies on {base!r}")
            joined.setdefault(base, np.zeros_like(layer))[box] |= own.values > bases[base][box]
        return {base: block_of(volume, layer, blocks[base]) for base, layer in joined.items()}

    def _base_of(self, name: str, places: Points, layer: Grid, skins: dict[str, Points]) -> str:
        """The segment along which most of the layer's near side runs, judged by these `places` in it."""
        slice_ = float(layer.spacing.max())
        distances = {base: _distances(places, skin, (GAP + 2) * slice_) for base, skin in skins.items()}
        if (nearest := min(map(_contact, distances.values()))) > (GAP + 1) * slice_:
            nearest = min(_contact(_distances(places, skin, np.inf)) for skin in skins.values())
            raise InputError(
                f"{name!r} does not lie on {' or '.join(map(repr, skins))}, "
                f"but {nearest - layer.voxel:.2g} {self._unit} off. Check the segments."
            )
        shares = {base: np.mean(own <= nearest + slice_) for base, own in distances.items()}
        base, *others = sorted(shares, key=lambda base: -shares[base])
        if others and shares[others[0]] > shares[base] / 2:
            self._note("two bases", base, layer=name)
        return base

    def _check_image(self, path: Path, blocks: dict[str, Grid]) -> None:
        with naming(path):
            volume = read_volume(path)
            if len(volume.layers) != 1:
                raise InputError("it is a segmentation. Give an image to sample.")
        self.concerns += _doubts(volume, path)
        image = Grid(volume.layers[0], volume.index_to_world)
        for name, block in blocks.items():
            if np.isfinite(image.at(_some_places(block))).mean() < LEAST_COVERED:
                raise InputError(
                    f"{path} does not overlap {name!r} in {self._path}. "
                    "Give the image of this subject, registered to its segmentation with the transform hardened."
                )


def _doubts(volume: Volume, path: Path) -> list[Concern]:
    found = [Concern(kind, str(path)) for kind in volume.doubts]
    return found + [Concern("other unit", str(path), other=volume.unit)] * (volume.unit != "mm")


def _only_segment(volume: Volume, structure: str) -> list[str]:
    if len(names := segment_names(volume)) > 1 and structure:
        return [structure]
    if len(names) > 1:
        raise InputError(f"it has several segments: {', '.join(map(repr, names[:200]))}. Choose with --segment.")
    return names or ["1"]


def _distances(places: Points, skin: Points, reach: float) -> Values:
    """Infinite beyond that reach."""
    near = skin[((skin > places.min(axis=0) - reach) & (skin < places.max(axis=0) + reach)).all(axis=1)]
    return np.asarray(
        cKDTree(near, 64, False, balanced_tree=False).query(places, eps=0.1, distance_upper_bound=reach)[0]
    )


def _contact(distances: Values) -> float:
    return float(np.quantile(distances, LEAST_CONTACT, method="nearest"))


def _some_places(segment: Grid) -> Points:
    flat = np.flatnonzero(segment.values)
    chosen = np.random.default_rng(0).choice(flat, min(len(flat), 5000), replace=False)
    return segment.places(np.column_stack(np.unravel_index(chosen, segment.values.shape)))
