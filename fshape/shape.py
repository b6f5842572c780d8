"""The functional shape: a surface or curve that may carry a signal."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fshape._util.arrays import Array, Cells, Points, Values
from fshape.errors import InputError
from fshape.formats import legacy_vtk, xml_vtk
from fshape.formats.content import PARTIAL, SIDE, SPACE, UNIT, UNIT_OF, DataArray, MeshData, unused_name
from fshape.formats.units import plain_unit, unit_in_name

SIDES = dict.fromkeys(("left", "l", "os", "lh", "le", "lt", "left eye"), "left")
SIDES |= dict.fromkeys(("right", "r", "od", "rh", "re", "rt", "right eye"), "right")


@dataclass(frozen=True)
class Origin:
    """The file that a shape was read from."""

    path: str
    sha256: str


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
    structures: the names of several structures, into which the array "structure" has each vertex's index.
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
        self.landmarks = {str(label): as_points(np.atleast_2d(point))[0] for label, point in (landmarks or {}).items()}
        self.structures = tuple(structures)
        self.origin: Origin | None = None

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


def write(shape: Fshape, path: str | Path, notes: Mapping[str, str] | None = None) -> None:
    """As `.vtp`, with `notes` as text in its field data; or as legacy `.vtk`, in the layout that older tools read."""
    path = Path(path)
    if path.suffix.lower() not in (".vtp", ".vtk"):
        raise InputError(f"{path}: shapes are written as .vtp or .vtk. End the name with one of these.")
    is_xml = path.suffix.lower() == ".vtp"
    path.write_bytes(
        xml_vtk.vtp_bytes(_mesh_data(shape), notes or {}) if is_xml else legacy_vtk.legacy_vtk_bytes(_mesh_data(shape))
    )


def to_polydata(shape: Fshape) -> Any:
    """A vtkPolyData with the signal and arrays, in the coordinates that the shape has."""
    from fshape.formats.polydata import mesh_polydata

    return mesh_polydata(_mesh_data(shape))


def _mesh_data(shape: Fshape) -> MeshData:
    return MeshData(shape.points, shape.cells, _arrays_of(shape), tags_of(shape))


def tags_of(shape: Fshape) -> dict[str, str]:
    tags = {SPACE: "LPS"} | ({PARTIAL: "true"} if shape.partial else {}) | ({SIDE: shape.side} if shape.side else {})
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
