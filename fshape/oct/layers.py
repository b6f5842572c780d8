"""From OCT layers to a functional shape: a layer's lower boundary in mm, with its thickness in µm as the signal.

A grid is taken as a picture of the fundus: x runs along its rows to the right, y upward, z toward the vitreous, and
the middle of the scan is at x = y = 0.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from fshape._util.arrays import Array
from fshape._util.codes import MOST_CODES, is_among, listed, missing_codes
from fshape.errors import FshapeWarning, InputError
from fshape.formats.content import EN_FACE
from fshape.oct.en_face import on_grid
from fshape.oct.layers_grid import bridged, continued_into, find_disc, grid_mesh, sampled, with_margin
from fshape.shape import Fshape

THICKNESS_UNITS = ("um", "mm", "px")
MOST_SAMPLES = 4_200_000
LONGEST_STEP = 100.0  # mm
CLIFF = 0.25  # mm between neighbouring samples; no retina has such a step
_LARGEST_VALUE = 1e9  # beyond it lie only the numbers that some exports write for "none"


def surface_from_layers(
    *,
    spacing: ArrayLike,
    upper: ArrayLike | None = None,
    lower: ArrayLike | None = None,
    thickness: ArrayLike | None = None,
    thickness_unit: str | None = None,
    disc: ArrayLike = (),
    failed: ArrayLike = (),
    margin: int = 2,
    upward: bool = False,
    transposed: bool = False,
    flip: bool = False,
    turn: float = 0.0,
    side: str | None = None,
    en_face: ArrayLike | None = None,
) -> Fshape:
    """A partial surface from any two of `upper`, `lower` and `thickness`, which are grids of one size.

    A thickness alone gives a flat surface, and a lower boundary alone one with no signal.

    spacing: mm between samples along the grids' first axis, along their second, and in depth (if that is needed).
    upper, lower: the boundaries' depths, in voxels. With `upward`, the numbers grow toward the vitreous instead.
    thickness_unit: that of the given map: "um", "mm" or "px".
    disc, failed: the codes that mark these in any of the grids, or a boolean mask. NaN is always a failure.
    margin: how many samples around a failure are dropped with it, as cubic resampling blends its code into two.
        It never reaches into the B-scans beside a failed one.
    transposed: the first axis runs from left to right, as in an array of [A-scan, B-scan].
    flip: the picture is upside down.
    turn: degrees by which to turn the picture anticlockwise, after the other two.
    side: "left" or "right", where it is known.
    en_face: an image of exactly the scanned field, lying as the grids do. It becomes the array `en_face`.

    Returns the lower boundary in mm, with the thickness in µm as its signal.
    """
    grids = _as_grids({"upper": upper, "lower": lower, "thickness": thickness}, _check_size)
    steps = _as_spacing(spacing, needs_depth=list(grids) != ["thickness"] or thickness_unit == "px")
    depth, microns, is_disc = _measured(grids, steps[2], thickness_unit, disc, failed, upward)
    sheet = _sheet(depth, microns, is_disc if np.size(disc) else None, steps, margin)
    down, right = ((sheet.places - (np.array(is_disc.shape) - 1) / 2) * steps[:2]).T[:: -1 if transposed else 1]
    plane = (right + 1j * (down if flip else -down)) * _rotation(turn)
    triangles = sheet.triangles[:, :: 1 if flip == transposed else -1]
    shape = _shape(np.column_stack([plane.real, plane.imag, 0.0 - sheet.depth]), triangles, sheet.microns, side)
    if en_face is not None:
        shape.arrays[EN_FACE] = sampled(on_grid(en_face, is_disc.shape, steps), sheet.places)
    return shape


def circle_from_layers(
    *,
    spacing: ArrayLike,
    thickness_unit: str | None,
    disc: ArrayLike,
    failed: ArrayLike,
    margin: int,
    upward: bool,
    flip: bool,
    turn: float,
    side: str | None,
    en_face: ArrayLike | None,
    **given: ArrayLike,
) -> Fshape:
    """A closed curve from grids of one row, which runs anticlockwise from the right. All else is as for a surface."""
    grids, steps = _as_grids(given, _check_is_row), _as_spacing(spacing, needs_depth=True)
    depth, microns, _ = _measured(grids, steps[2], thickness_unit, disc, failed, upward)
    lost = np.isnan(depth if microns is None else depth + microns)[0]
    lost = _with_some_left(ndimage.maximum_filter(lost, 2 * min(_as_margin(margin), len(lost)) + 1, mode="wrap"))
    index, count = np.arange(len(lost)), len(lost)
    plane = count * steps[1] / (2 * np.pi) * np.exp((-2j if flip else 2j) * np.pi * index / count) * _rotation(turn)
    heights = -np.interp(index, index[~lost], depth[0, ~lost], period=count)
    points, segments = np.column_stack([plane.real, plane.imag, heights]), np.column_stack([index, np.roll(index, -1)])
    shape = _shape(points, segments, None if microns is None else np.where(lost, np.nan, microns[0]), side)
    if en_face is not None:
        shape.arrays[EN_FACE] = on_grid(np.atleast_2d(en_face), depth.shape, np.ones(2))[0]
    return shape


def surface_from_labels(
    volume: ArrayLike,
    layer: int | Sequence[int],
    index_to_world: ArrayLike,
    *,
    depth_axis: int,
    disc: int | Sequence[int] = (),
    failed: int | Sequence[int] = (),
    margin: int = 2,
    upward: bool = False,
    side: str | None = None,
) -> Fshape:
    """The surface of a layer in a label volume, lying where the volume lies.

    volume: a 3D array of labels.
    layer: the layer's label, or several that make it up.
    index_to_world: the 4 by 4 matrix from indices, in the order of the array's axes, to LPS coordinates in mm.
    depth_axis: the axis along the A-scans. With `upward`, its index grows toward the vitreous.
    disc, failed: the labels that mark these in an A-scan. For the disc, 0 means the hole in the layer.
    margin, side: as in `surface_from_layers`.

    Returns a partial surface in mm, with the layer's thickness in µm as its signal.
    """
    matrix = np.asarray(index_to_world, float)
    if matrix.shape != (4, 4) or not np.isfinite(matrix).all():
        raise InputError("index_to_world must be a 4 by 4 matrix, from array indices to millimetres.")
    found = layer_of_labels(volume, layer, depth_axis, disc, failed, upward)
    axes = matrix[:3, [*np.delete(np.arange(3), depth_axis), depth_axis % 3]]
    steps = _as_spacing(np.linalg.norm(axes, axis=0), needs_depth=True)
    sheet = _sheet(found.lower * steps[2], 1000 * steps[2] * found.thickness, found.disc, steps, margin)
    points = np.column_stack([sheet.places, sheet.depth / steps[2]]) @ axes.T + matrix[:3, 3]
    return _shape(points, sheet.triangles, sheet.microns, side)


class Layer(NamedTuple):
    lower: Array  # in voxels, as the thickness; both are NaN where the layer is absent or failed
    thickness: Array
    disc: Array | None


def layer_of_labels(
    volume: ArrayLike, layer: ArrayLike, depth_axis: int, disc: ArrayLike, failed: ArrayLike, upward: bool
) -> Layer:
    """An A-scan is disc or failed if it holds such a label. The disc's label 0 means the hole in the layer."""
    labels = np.asarray(volume)
    if labels.ndim != 3 or depth_axis not in range(-3, 3):
        raise InputError(f"the labels have shape {labels.shape}. Give a volume, and 0, 1 or 2 as its depth axis.")
    labels = np.moveaxis(labels, depth_axis, -1)

    def holding(codes: ArrayLike) -> Array:
        found = np.zeros(labels.shape, bool)
        for code in np.ravel(codes):  # np.isin would take eight times the volume's memory
            found |= labels == code
        return found

    inside = holding(layer)
    count = inside.sum(axis=-1)
    _check_size(count.shape)
    if not count.any():
        raise InputError(f"no voxel has the label {np.ravel(layer).tolist()}. Give the layer's label.")
    lower = inside.argmax(axis=-1) - 0.5 if upward else labels.shape[-1] - 0.5 - inside[..., ::-1].argmax(axis=-1)
    is_disc, is_failed = (
        holding([code for code in np.ravel(codes) if code]).any(axis=-1) | ((count == 0) & (0 in np.ravel(codes)))
        for codes in (disc, failed)
    )
    absent = is_disc | is_failed | (count == 0)
    return Layer(np.where(absent, np.nan, lower), np.where(absent, np.nan, count), is_disc if np.size(disc) else None)


class _Sheet(NamedTuple):
    places: Array  # fractional (row, column)
    triangles: Array
    depth: Array  # mm
    microns: Array | None


def _sheet(depth: Array, microns: Array | None, marked: Array | None, steps: Array, margin: int) -> _Sheet:
    spacing = steps[:2]
    disc = np.zeros(depth.shape, bool) if marked is None else find_disc(marked, spacing)
    lost = np.isnan(depth if microns is None else depth + microns)
    lost = _with_some_left(with_margin(lost & ~disc, _as_margin(margin), spacing) | disc)
    depth = np.where(lost, np.nan, depth)
    cliffs = sum(int((abs(np.diff(depth, axis=axis)) > max(CLIFF, 3 * spacing[axis])).sum()) for axis in (0, 1))
    if cliffs:
        _warn(
            f"The boundary jumps by over {CLIFF} mm in {cliffs:,} places. If a code marks failure, say so (--failed)."
        )
    places, triangles = grid_mesh(disc, spacing)
    if microns is not None:
        microns = sampled(continued_into(np.where(lost, np.nan, microns), disc, spacing), places)
    return _Sheet(places, triangles, sampled(bridged(depth, spacing), places), microns)


def _measured(
    grids: dict[str, Array], voxel: float, unit: str | None, disc: ArrayLike, failed: ArrayLike, upward: bool
) -> tuple[Array, Array | None, Array]:
    """The depth and the thickness, with NaN for every code, and where the disc is marked."""
    if "thickness" in grids and unit not in THICKNESS_UNITS:
        fault = "is not stated" if unit is None else f"cannot be {unit!r}"
        raise InputError(f"the unit of the thickness map {fault}. Give um, mm or px (--thickness-unit).")
    is_disc, is_failed = (_marked(codes, list(grids.values())) for codes in (disc, failed))
    grids = {
        name: np.where(is_disc | is_failed | ~(abs(grid) < _LARGEST_VALUE), np.nan, grid)
        for name, grid in grids.items()
    }
    for name, grid in grids.items():
        _refuse_codes(name, grid)
    depth, microns = _depth_and_thickness(grids, voxel, unit, -1 if upward else 1)
    if "thickness" in grids and not np.size(failed) and (share := np.mean(grids["thickness"] == 0)) > 0.01:
        _warn(f"The thickness is exactly 0 in {share:.0%} of the scan. If that marks failure, say so (--failed 0).")
    return depth, microns, is_disc


def _refuse_codes(name: str, grid: Array) -> None:
    codes, negatives = missing_codes(grid), np.unique(grid[grid < 0])
    if name == "thickness" and len(negatives) <= MOST_CODES and not (negatives % 1).any():
        codes = sorted({*codes, *negatives})
    if codes:
        what = name if name == "thickness" else f"{name} boundary"
        raise InputError(
            f"the {what} holds {listed(codes)}, apart from all its other values. "
            "Say whether that marks the disc (--disc) or failure (--failed)."
        )


def _depth_and_thickness(
    grids: dict[str, Array], voxel: float, unit: str | None, sign: int
) -> tuple[Array, Array | None]:
    """The lower boundary's depth in mm, and the thickness in µm. Where the boundaries cross, one of them failed."""
    upper, lower = (sign * voxel * grids[name] if name in grids else None for name in ("upper", "lower"))
    if "thickness" in grids:
        microns = grids["thickness"] * {"um": 1.0, "mm": 1000.0, "px": 1000 * voxel}[str(unit)]
    elif upper is not None and lower is not None:
        microns = 1000 * (lower - upper)
    else:
        assert lower is not None
        return lower, None
    crossed = microns < 0
    if crossed.sum() > (microns > 0).sum():
        raise InputError(
            "the thickness is mostly negative. Swap the upper and the lower boundary, "
            "or say whether their numbers grow toward the vitreous (--upward)."
        )
    microns = np.where(crossed, np.nan, microns)
    if lower is None:
        lower = np.zeros_like(microns) if upper is None else upper + microns / 1000
    return lower, microns


def _as_grids(roles: Mapping[str, ArrayLike | None], check_size: Callable[[tuple[int, ...]], None]) -> dict[str, Array]:
    given = {name: grid for name, grid in roles.items() if grid is not None}
    if len(given) == 3 or list(given) in ([], ["upper"]):
        raise InputError("give two of upper, lower and thickness; or a thickness alone; or a lower boundary alone.")
    grids = {name: np.asanyarray(grid) for name, grid in given.items()}
    for name, grid in grids.items():
        if grid.ndim != 2 or grid.dtype.kind not in "iuf":
            raise InputError(f"{name} has shape {grid.shape} and type {grid.dtype}. Give one grid of numbers.")
        check_size(grid.shape)
    if len({grid.shape for grid in grids.values()}) > 1:
        sizes = " and ".join(f"{name} is {grid.shape}" for name, grid in grids.items())
        raise InputError(f"the grids differ in size: {sizes}. Give those of one scan.")
    return {name: np.ma.filled(grid.astype(float), np.nan) for name, grid in grids.items()}


def _check_size(shape: tuple[int, ...]) -> None:
    if min(shape) < 2 or shape[0] * shape[1] > MOST_SAMPLES:
        raise InputError(f"the grid is {shape[0]} by {shape[1]}. Give a raster of 2 by 2 to {MOST_SAMPLES:,} samples.")


def _check_is_row(shape: tuple[int, ...]) -> None:
    if shape[0] != 1 or shape[1] < 3:
        raise InputError(f"the grid is {shape[0]} by {shape[1]}. A circle scan has one row of samples.")


def _with_some_left(lost: Array) -> Array:
    if lost.all():
        raise InputError("no sample is left once the disc and the failures are removed. Check their codes.")
    return lost


def _as_margin(margin: int) -> int:
    if not isinstance(margin, int | np.integer) or margin < 0:
        raise InputError(f"the margin cannot be {margin}. Give a whole number of samples, 0 or more.")
    return margin


def _rotation(turn: float) -> complex:
    if not np.isfinite(turn):
        raise InputError(f"the turn cannot be {turn}. Give it in degrees.")
    return complex(np.exp(1j * np.radians(turn)))


def _as_spacing(spacing: ArrayLike, needs_depth: bool) -> Array:
    """Three steps; the last is NaN if it is neither given nor needed."""
    steps = np.ravel(spacing)
    steps = np.repeat(steps, 2) if len(steps) == 1 and not needs_depth else steps  # a square grid
    is_counted = len(steps) == 3 or (len(steps) == 2 and not needs_depth)
    if steps.dtype.kind not in "iuf" or not is_counted or not ((steps > 1e-9) & (steps < LONGEST_STEP)).all():
        raise InputError(
            f"the spacing cannot be {steps.tolist()[:4]} mm. Give positive steps along the first axis and the second"
            + (", and in depth." if needs_depth else ".")
        )
    return np.append(steps.astype(float), np.nan)[:3]


def _marked(codes: ArrayLike, grids: list[Array]) -> Array:
    marks = np.asarray(codes)
    if marks.dtype == bool and marks.shape == grids[0].shape:
        return marks
    if marks.ndim > 1 or marks.dtype.kind not in "iuf":
        raise InputError(f"the disc and failures are marked by codes, or by a boolean mask of shape {grids[0].shape}.")
    return np.any([is_among(grid, marks) | (np.isnan(grid) & np.isnan(marks).any()) for grid in grids], axis=0)


def _shape(points: Array, cells: Array, microns: Array | None, side: str | None) -> Fshape:
    is_sheet = cells.shape[1] == 3
    return Fshape(points, cells, microns, signal_name="thickness", signal_unit="µm", partial=is_sheet, side=side)


def _warn(message: str) -> None:
    warnings.warn(message, FshapeWarning, stacklevel=3)
