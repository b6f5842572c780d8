"""The functional shape: a surface or curve that may carry a signal."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fshape._util.arrays import Array, Cells, Points, Values
from fshape.errors import InputError
from fshape.formats import legacy_vtk, xml_vtk
from fshape.formats.content import (
    ANATOMICAL,
    PARTIAL,
    SIDE,
    SPACE,
    STRUCTURE,
    STRUCTURES,
    UNIT,
    UNIT_OF,
    WHOLE,
    DataArray,
    MeshData,
    unused_name,
)
from fshape.formats.units import plain_unit, unit_in_name

SIDES = dict.fromkeys(("left", "l", "os", "lh", "le", "lt", "left eye"), "left")
SIDES |= dict.fromkeys(("right", "r", "od", "rh", "re", "rt", "right eye"), "right")
BETWEEN_PATHS = " | "


@dataclass(frozen=True)
class Origin:
    """The file that a shape was read from."""

    path: str
    sha256: str
    is_anatomical: bool = False  # as the file says

    @classmethod
    def from_several(cls, origins: Sequence["Origin"]) -> "Origin":
        """Of a shape whose structures came from a file each."""
        digest = hashlib.sha256("".join(origin.sha256 for origin in origins).encode()).hexdigest()
        paths, is_anatomical = (origin.path for origin in origins), all(origin.is_anatomical for origin in origins)
        return origins[0] if len(origins) == 1 else cls(BETWEEN_PATHS.join(paths), digest, is_anatomical)


class Fshape:
    """A triangle surface or a curve, with a signal on its vertices or with none.

    points: (n, 3) coordinates; (n, 2) are taken to lie in the plane z = 0.
    cells: (m, 3) triangles or (m, 2) segments, as indices from 0. Their winding does not matter.
    signal: (n,) values, (n, c) for several channels, or None. NaN means "not observed".
    arrays: further values on the vertices, by name. Fits carry them along; integer ones are labels.
    signal_name, signal_unit: what the signal is called in files, and its unit, such as "µm", where that is known.
        A name such as "thickness (mm)" states the unit too.
    partial: whether the outer boundary is only where the scan ended.
    side: "left" or "right" (or L, R, OS, OD), for cohorts that hold both.
    landmarks: points by label. Where the shapes of a fit have them, they set the pose and enter the energy.
        NaN keeps the place of a missing one, for lists that are matched by order.
    structures: the names of several structures, into which the array "structure" has each vertex's index.
    whole: those structures of a partial shape that are not partial themselves.
    """

    def __init__(
        self,
        points: ArrayLike,
        cells: ArrayLike,
        signal: ArrayLike | None = None,
        *,
        arrays: Mapping[str, ArrayLike] | None = None,
        signal_name: str = "signal",
        signal_unit: str = "",
        partial: bool = False,
        side: str | None = None,
        landmarks: Mapping[str, ArrayLike] | None = None,
        structures: Sequence[str] = (),
        whole: Sequence[str] = (),
    ) -> None:
        self.points: Points = as_points(points)
        count = len(self.points)
        self.cells: Cells = _as_cells(cells, count)
        self.signal: Values | None = None if signal is None else _as_signal(signal, count)
        self.arrays: dict[str, Array] = {
            name: _per_vertex(values, count, f"The array '{name}'") for name, values in (arrays or {}).items()
        }
        self.signal_name, self.partial, self.side = signal_name, bool(partial), parse_side(side)
        self.signal_unit = plain_unit(signal_unit) or unit_in_name(signal_name)
        self.landmarks = as_landmarks({} if landmarks is None else landmarks)
        self.structures, self.whole = tuple(structures), tuple(whole)
        self.origin: Origin | None = None
        self.is_anatomical = False  # it came from an image that says how the patient lay

    @property
    def kind(self) -> str:
        """Either "surface" or "curve"."""
        return "surface" if self.cells.shape[1] == 3 else "curve"

    def save(self, path: str | Path) -> None:
        """Writes the shape with its signal and arrays as `.vtp` or legacy `.vtk`, tagged LPS."""
        write(self, path)

    def __repr__(self) -> str:
        signal = "no signal" if self.signal is None else f"signal '{self.signal_name}'"
        return f"<Fshape: {self.kind}, {len(self.points)} vertices, {len(self.cells)} cells, {signal}>"


def combine(structures: Mapping[str, Fshape]) -> Fshape:
    """Joins the structures of one subject, such as femur and tibia, so that one fit takes them all.

    structures: the shapes by name, in one frame. In a fit, each is matched only to those of the same name.

    Returns one shape, whose array "structure" counts them from 0. Where a structure lacks the signal or an array,
    that is NaN, or -1 in labels. A landmark "apex" of the structure "femur" becomes "femur: apex".
    """
    if not structures or not all(isinstance(part, Fshape) and not part.structures for part in structures.values()):
        raise InputError("Give each structure as an Fshape of its own, by name: {'femur': femur, 'tibia': tibia}.")
    parts = list(structures.values())
    with_signal = {name: part for name, part in structures.items() if part.signal is not None}
    _agreed("kind", {name: part.kind for name, part in structures.items()})
    side = _agreed("side", {name: part.side or "" for name, part in structures.items()})
    unit = _agreed("signal's unit", {name: part.signal_unit for name, part in with_signal.items()})
    channels = {name: str(part.signal[0].size) for name, part in structures.items() if part.signal is not None}
    _agreed("number of channels", channels)
    signal_names = {part.signal_name for part in with_signal.values()}
    if len(signal_names) > 1 and not all(part.signal_unit for part in with_signal.values()):
        unit = ""  # a thickness in mm says nothing of an intensity beside it

    counts = [len(part.points) for part in parts]
    names = dict.fromkeys(name for part in parts for name in part.arrays)
    arrays = {name: _joined([part.arrays.get(name) for part in parts], counts, name) for name in names}
    is_partial = any(part.partial for part in parts)
    joined = Fshape(
        np.concatenate([part.points for part in parts]),
        np.concatenate([part.cells + start for part, start in zip(parts, np.cumsum([0, *counts]), strict=False)]),
        _joined([part.signal for part in parts], counts, "signal") if with_signal else None,
        arrays=arrays | {STRUCTURE: np.repeat(np.arange(len(parts), dtype=np.int32), counts)},
        signal_name=signal_names.pop() if len(signal_names) == 1 else "signal",
        signal_unit=unit,
        partial=is_partial,
        side=side,
        landmarks={
            landmark_label(name, label): point
            for name, part in structures.items()
            for label, point in part.landmarks.items()
        },
        structures=[str(name) for name in structures],
        whole=[str(name) for name, part in structures.items() if is_partial and not part.partial],
    )
    joined.is_anatomical = all(part.is_anatomical for part in parts)
    return joined


def structures_of(shape: Fshape) -> dict[str, Fshape]:
    """Each by itself. A plain shape is one structure without a name."""
    parts = {name: part_of(shape, name) for name in shape.structures}
    return {name: part for name, part in parts.items() if len(part.cells)} or {"": shape}


def part_of(shape: Fshape, structure: str) -> Fshape:
    """That structure as a plain shape, with its signal if it has any, and without landmarks."""
    if not structure:
        return shape
    index, part = shape.structures.index(structure), copy(shape)
    is_own = shape.arrays[STRUCTURE] == index
    part.points = shape.points[is_own]
    part.cells = (np.cumsum(is_own) - 1)[shape.cells[is_own[shape.cells].all(axis=1)]]
    part.signal = None if shape.signal is None or np.isnan(shape.signal[is_own]).all() else shape.signal[is_own]
    part.arrays = {name: values[is_own] for name, values in shape.arrays.items() if name != STRUCTURE}
    part.partial, part.structures, part.whole, part.landmarks = (
        shape.partial and structure not in shape.whole,
        (),
        (),
        {},
    )
    if shape.origin and len(paths := shape.origin.path.split(BETWEEN_PATHS)) == len(shape.structures):
        part.origin = Origin(paths[index], shape.origin.sha256)
    return part


def structure_at(shape: Fshape, label: str, point: Values) -> str:
    """The structure that a landmark's label names, or else the nearest."""
    if named := [name for name in shape.structures if label.startswith(landmark_label(name, ""))]:
        return named[0]
    return shape.structures[int(shape.arrays[STRUCTURE][np.linalg.norm(shape.points - point, axis=1).argmin()])]


def landmark_label(structure: str, label: str) -> str:
    return f"{structure}: {label}"


def _agreed(what: str, stated: Mapping[str, str]) -> str:
    """The one value of those structures that state any."""
    found = {value: name for name, value in stated.items() if value}
    if len(found) > 1:
        listed = ", ".join(f"{value} for '{name}'" for value, name in found.items())
        raise InputError(f"The structures of one subject differ in their {what}: {listed}. Make them agree.")
    return next(iter(found), "")


def _joined(pieces: Sequence[Array | None], counts: Sequence[int], name: str) -> Array:
    given = [piece for piece in pieces if piece is not None]
    if len({piece.shape[1:] for piece in given}) > 1:
        raise InputError(f"The structures' arrays '{name}' differ in their number of components. Rename one.")
    blank = np.nan if any(piece.dtype.kind == "f" for piece in given) else -1
    return np.concatenate(
        [
            np.full((count, *given[0].shape[1:]), blank) if piece is None else piece
            for piece, count in zip(pieces, counts, strict=True)
        ]
    )


def write(shape: Fshape, path: str | Path, notes: Mapping[str, str] | None = None) -> None:
    """As `.vtp`, with `notes` as text in its field data; or as legacy `.vtk`, in the layout that older tools read."""
    path = Path(path)
    if path.suffix.lower() not in (".vtp", ".vtk"):
        raise InputError(f"{path}: shapes are written as .vtp or .vtk. End the name with one of these.")
    is_xml = path.suffix.lower() == ".vtp"
    path.write_bytes(vtp_bytes(shape, notes) if is_xml else legacy_vtk.legacy_vtk_bytes(_mesh_data(shape)))


def vtp_bytes(shape: Fshape, notes: Mapping[str, str] | None = None) -> bytes:
    return xml_vtk.vtp_bytes(_mesh_data(shape), notes or {})


def to_polydata(shape: Fshape) -> Any:
    """A vtkPolyData with the signal and arrays, in the coordinates that the shape has."""
    from fshape.formats.polydata import mesh_polydata

    return mesh_polydata(_mesh_data(shape))


def _mesh_data(shape: Fshape) -> MeshData:
    return MeshData(shape.points, shape.cells, _arrays_of(shape), tags_of(shape))


def tags_of(shape: Fshape) -> dict[str, str]:
    tags = {SPACE: "LPS"} | ({PARTIAL: "true"} if shape.partial else {}) | ({SIDE: shape.side} if shape.side else {})
    tags |= {STRUCTURES: json.dumps(shape.structures)} if shape.structures else {}
    whole = [str(index) for index, name in enumerate(shape.structures) if name in shape.whole]
    tags |= {WHOLE: "_".join(whole)} if whole else {}
    tags |= {ANATOMICAL: "true"} if shape.is_anatomical else {}
    has_unit = shape.signal is not None and shape.signal_unit
    return tags | ({UNIT: shape.signal_unit, UNIT_OF: shape.signal_name} if has_unit else {})


def _arrays_of(shape: Fshape) -> list[DataArray]:
    """The signal first, then the other arrays, in types that files can hold."""
    named = {} if shape.signal is None else {shape.signal_name: DataArray(shape.signal_name, shape.signal, "scalars")}
    for name, values in shape.arrays.items():
        name = unused_name(name, named)
        kind = np.uint8 if values.dtype == bool else float if values.dtype.char in "eg" else values.dtype.type
        # Slicer turns only the active vectors from LPS to RAS.
        role = "vectors" if name == "displacement" and values.shape[1:] == (3,) else ""
        named[name] = DataArray(name, np.ascontiguousarray(values, kind), role)
    return list(named.values())


def parse_side(text: str | None) -> str | None:
    if text and str(text).casefold() not in SIDES:
        raise InputError(f"the side {text!r} is unknown. Write left or right, L or R, OS or OD.")
    return SIDES[text.casefold()] if text else None


def as_points(points: ArrayLike) -> Points:
    array = _numbers(points, "The points").astype(np.float64, order="C")
    if array.ndim != 2 or array.shape[1] not in (2, 3):
        raise InputError(f"The points have shape {array.shape}. Give one row of 2 or 3 coordinates for each.")
    if not np.isfinite(array).all():
        row = int(np.flatnonzero(~np.isfinite(array).all(axis=1))[0])
        raise InputError(f"Point {row} has a coordinate that is NaN or infinite. Remove or mend it.")
    return array if array.shape[1] == 3 else np.column_stack([array, np.zeros(len(array))])


def as_landmarks(landmarks: Mapping[str, ArrayLike]) -> dict[str, Values]:
    if not isinstance(landmarks, Mapping):
        raise InputError(
            "Give landmarks by label, as {'apex': (x, y, z)}. fshape.read_landmarks reads them from a file."
        )
    return {str(label): _as_landmark(point, label) for label, point in landmarks.items()}


def _as_landmark(point: ArrayLike, label: str) -> Values:
    array = _numbers(point, f"The landmark '{label}'").astype(np.float64)
    if array.shape not in ((2,), (3,)) or np.isinf(array).any():
        raise InputError(
            f"The landmark '{label}' is no point. Give 2 or 3 finite coordinates, or NaN if it is missing."
        )
    return np.full(3, np.nan) if np.isnan(array).any() else as_points(array[None])[0]


def _as_cells(cells: ArrayLike, count: int) -> Cells:
    array = _numbers(cells, "The cells")
    if array.size == 0:
        raise InputError("There are no cells. Give triangles or line segments; a cloud of points is no shape.")
    if array.ndim != 2 or array.shape[1] not in (2, 3):
        raise InputError(f"The cells have shape {array.shape}. Give rows of 3 (triangles) or 2 (segments) indices.")
    if not (array == np.round(array)).all():
        raise InputError("The cells hold values that are not whole numbers. Give indices of points.")
    if array.min() < 0 or array.max() >= count:
        wrong = array.min() if array.min() < 0 else array.max()
        raise InputError(f"A cell refers to point {wrong}, but there are {count} points. Number them from 0.")
    return array.astype(np.int64, order="C")


def _as_signal(signal: ArrayLike, count: int) -> Values:
    array = _per_vertex(signal, count, "The signal").astype(np.float64)
    if np.isinf(array).any():
        raise InputError(f"The signal is infinite at vertex {np.argwhere(np.isinf(array))[0, 0]}. Give finite values.")
    return array


def _per_vertex(values: ArrayLike, count: int, what: str) -> Array:
    array = _numbers(values, what).copy()
    if array.ndim not in (1, 2) or len(array) != count:
        raise InputError(f"{what} has shape {array.shape}, but there are {count} points. Give one value for each.")
    return array[:, 0] if array.shape[1:] == (1,) else array


def _numbers(values: ArrayLike, what: str) -> Array:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{what} must have rows of equal length.") from error
    if array.dtype.kind not in "biuf":
        raise InputError(f"{what} must hold real numbers, not values of type {array.dtype}.")
    return array
