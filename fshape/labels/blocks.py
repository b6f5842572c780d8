"""A segment as a block of voxels, which ends without a margin where the scan's edge cuts the segment."""

import numpy as np

from fshape._util.arrays import Array, Indices
from fshape.formats.volumes import Volume
from fshape.labels.masks import Grid
from fshape.labels.surface import SMALL_PIECE

MARGIN = 8  # of the typical voxel, around a segment, for blurring
TAPER = 0.6  # a segment only touches a face if its last slice is smaller than this share of its third last
MOST_BLANK = 2  # slices at the scan's edge in which a fading label may have vanished
FADE = 0.25  # of a shaft's radius: the longest stretch over which its label fades
SHAFT_FLARE = 0.6  # the most by which a shaft's radius grows along it; behind a round end it grows by 1 or more


def block_of(volume: Volume, voxels: Array, base: Grid | None = None) -> Grid:
    """Without the few stray voxels that lie far from it, unless they lie in the block of the `base` of a layer.

    Any other label may fade toward the scan's edge. The block then ends at the last slice that is drawn in full.
    """
    whole, size, may_fade = Grid(voxels, volume.index_to_world), np.array(voxels.shape), base is None
    spans = _without_strays(voxels, everything := spans_of(voxels))
    if base and (spans != everything).any():
        first = np.rint(whole.indices(base.places(np.zeros(3)))).astype(int)
        near = np.column_stack([first, first + base.values.shape - 1]).clip(everything[:, :1], everything[:, 1:])
        spans = np.column_stack([np.minimum(spans, near)[:, 0], np.maximum(spans, near)[:, 1]])
        spans = spans_of(voxels[box_of(spans)]) + spans[:, :1]
    tight = voxels[box_of(spans)]
    blank = np.column_stack([spans[:, 0], size - 1 - spans[:, 1]])
    is_cropped = _cropped_axes(volume) if volume.index_to_scan is None and blank.min() <= MOST_BLANK else [False] * 3
    if volume.index_to_scan is not None:
        blank = _blank_within_scan(volume.index_to_scan, tight, spans)
    # From each end of the segment, in slices: negative for a margin, and otherwise where it is cut.
    depths = -np.repeat(np.ceil(np.maximum(MARGIN * whole.voxel / whole.spacing, 4)).astype(int)[:, None], 2, axis=1)
    for axis, end in np.argwhere(blank <= MOST_BLANK):
        areas = np.count_nonzero(tight, axis=tuple({0, 1, 2} - {axis}))[:: 1 - 2 * end]
        touches = blank[axis, end] == 0
        if is_cropped[axis] and not (touches and areas[0] > TAPER * areas[:3][-1]):
            continue
        radii = np.sqrt(areas * whole.spacing.prod() / whole.spacing[axis] / np.pi) / whole.spacing[axis]
        if may_fade and (faded := _faded_slices(radii)) is not None:
            depths[axis, end] = faded
        elif touches:
            depths[axis, end] = 0
    inner = tight[tuple(slice(max(low, 0), -high if high > 0 else None) for low, high in depths)]
    matrix = volume.index_to_world.copy()
    matrix[:3, 3] = whole.places(spans[:, 0] + depths[:, 0])
    return Grid(np.pad(inner, np.maximum(-depths, 0)), matrix)


def spans_of(voxels: Array) -> Indices:
    """[axis, first or last] of the slices that hold any."""
    return np.array([own[[0, -1]] for own in _holding(voxels)])


def box_of(spans: Indices) -> tuple[slice, ...]:
    return tuple(slice(first, last + 1) for first, last in spans)


def _holding(voxels: Array) -> list[Indices]:
    """For each axis, the slices that hold any."""
    if abs(voxels.strides[0]) < abs(voxels.strides[2]):
        return _holding(voxels.T)[::-1]
    rows = voxels.any(axis=1)
    return [np.flatnonzero(own) for own in (rows.any(axis=1), voxels.any(axis=0).any(axis=1), rows.any(axis=0))]


def _without_strays(voxels: Array, spans: Indices) -> Indices:
    """Narrower spans, where blank slices part off so few voxels that their surface would be dropped as an island."""
    tight = voxels[box_of(spans)]
    most = SMALL_PIECE * np.count_nonzero(tight) ** (2 / 3)
    for axis, held in enumerate(_holding(tight)):
        along = np.moveaxis(tight, axis, 0)
        for gap in np.flatnonzero(np.diff(held) > MARGIN):
            parts = along[: held[gap] + 1], along[held[gap + 1] :]
            for end in (end for end in (0, 1) if np.count_nonzero(parts[end]) < most):
                spans = spans.copy()
                spans[axis, end] = spans[axis, 0] + held[gap + 1 - end]
                return _without_strays(voxels, spans_of(voxels[box_of(spans)]) + spans[:, :1])
    return spans


def _cropped_axes(volume: Volume) -> list[bool]:
    """Those along which the file does not tell where its scan ended: all, if the labels reach every face."""
    ends = slice(0, MOST_BLANK + 1), slice(-MOST_BLANK - 1, None)
    labels, axes = (volume.layers, (1, 2, 3)) if volume.outline is None else (volume.outline, (0, 1))
    is_tight = all(np.moveaxis(labels, axis, 0)[end].any() for axis in axes for end in ends)
    return [is_tight or volume.outline is not None, is_tight, is_tight]


def _blank_within_scan(index_to_scan: Array, tight: Array, spans: Indices) -> Indices:
    """[axis, low or high]: the slices between the segment and the scan's edge, counted up to just over MOST_BLANK.

    A segment that reaches beyond the scan was not drawn on it, and so was cut nowhere.
    """
    to_scan, blank = Grid(tight, index_to_scan).places, np.full((3, 2), MOST_BLANK + 1)
    for axis, end in np.ndindex(3, 2):
        face = np.insert(np.argwhere(tight.take(-end, axis)), axis, 0, axis=1) + spans[:, 0]
        face[:, axis] = spans[axis, end]
        steps = np.outer(np.arange(MOST_BLANK + 2), (2 * end - 1) * np.eye(3)[axis])
        is_within = np.abs(to_scan(face + steps[:, None]) - 0.5).max(axis=2) < 0.5
        if not is_within[0].all():
            return np.full((3, 2), MOST_BLANK + 1)
        blank[axis, end] = np.count_nonzero(is_within[1:].all(axis=1))
    return blank


def _faded_slices(radii: Array) -> int | None:
    """How many slices of a shaft's end are drawn only in part. None if this end is no shaft.

    `radii` are those of circles as large as each slice, from the end inward, and in slices.
    """
    depth = int(np.flatnonzero(np.arange(len(radii)) <= 2 * FADE * radii)[-1])
    if depth < 2 or len(radii) < radii[depth]:
        return None
    flare = (radii[depth] - radii[depth // 2]) / (depth - depth // 2)
    if abs(flare) > SHAFT_FLARE:
        return None
    steep = np.flatnonzero(np.diff(radii[: depth // 2 + 1]) > flare + 1)
    return int(steep[-1]) + 2 if len(steep) else 0  # the slice after the last steep rise may still have gaps
