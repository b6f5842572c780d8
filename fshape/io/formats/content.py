"""What a mesh file holds, in the same terms for every format."""

import re
from dataclasses import dataclass, field

import numpy as np

from fshape.arrays import Array
from fshape.io.formats.cells import CellBlock
from fshape.shape import Fshape

SPACE, PARTIAL, SIDE = "SPACE", "FSHAPE_PARTIAL", "FSHAPE_SIDE"
DIRECTIONS = ("vectors", "normals")  # the roles of arrays that turn with the axes
_TAG = re.compile(rf"\b({SPACE}|{PARTIAL}|{SIDE})=(\w+)".encode())


@dataclass(frozen=True)
class DataArray:
    name: str
    values: Array  # (n,) or (n, components)
    role: str = ""  # "scalars", "vectors", "normals", "other" for what is never a signal unless named, or none
    on_cells: bool = False


@dataclass
class Content:
    points: Array
    blocks: list[CellBlock]  # in the order in which arrays on cells count them
    arrays: list[DataArray] = field(default_factory=list)
    tags: dict[str, str] = field(default_factory=dict)
    may_be_cut: bool = False


def tags_in(comment: bytes) -> dict[str, str]:
    """Slicer writes SPACE=RAS or SPACE=LPS wherever a format has room for a comment."""
    return {name.decode(): value.decode() for name, value in _TAG.findall(comment)}


def tags_of(shape: Fshape) -> dict[str, str]:
    return {SPACE: "LPS"} | ({PARTIAL: "true"} if shape.partial else {}) | ({SIDE: shape.side} if shape.side else {})


def arrays_of(shape: Fshape) -> list[DataArray]:
    """The signal first, then the other arrays, in types that files can hold."""
    named = {} if shape.signal is None else {shape.signal_name: DataArray(shape.signal_name, shape.signal, "scalars")}
    for name, values in shape.arrays.items():
        name = unused_name(name, named)
        kind = np.uint8 if values.dtype == bool else float if values.dtype.char in "eg" else values.dtype.type
        # Slicer turns only the active vectors from LPS to RAS.
        role = "vectors" if name == "displacement" and values.shape[1:] == (3,) else ""
        named[name] = DataArray(name, np.ascontiguousarray(values, kind), role)
    return list(named.values())


def unused_name(name: str, taken: dict) -> str:
    while name in taken:
        name += "_"
    return name


def in_columns(values: Array, components: int) -> Array:
    return values if components == 1 else values.reshape(-1, components)
