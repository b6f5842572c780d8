"""What a mesh file holds, in the same terms for every format."""

import re
from dataclasses import dataclass, field
from urllib.parse import unquote

from fshape._util.arrays import Array
from fshape.formats.cells import CellBlock

SPACE, PARTIAL, SIDE = "SPACE", "FSHAPE_PARTIAL", "FSHAPE_SIDE"
UNIT, UNIT_OF = "FSHAPE_UNIT", "FSHAPE_UNIT_OF"  # a unit, and the name of the array that has it
STRUCTURES, STRUCTURE = "FSHAPE_STRUCTURES", "structure"  # their names as a JSON list, and the array that counts them
ANATOMICAL = "FSHAPE_ANATOMICAL"  # its axes are those of the patient
WHOLE = "FSHAPE_WHOLE"  # the numbers of a partial shape's whole structures, joined by _
EN_FACE = "en_face"  # the array with a scan's en-face image; it is the signal only where it is named
DIRECTIONS = ("vectors", "normals")  # the roles of arrays that turn with the axes
_TAG = re.compile(rf"\b({SPACE}|{PARTIAL}|{SIDE}|{UNIT}|{UNIT_OF}|{STRUCTURES}|{WHOLE}|{ANATOMICAL})=([\w%]+)".encode())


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


@dataclass(frozen=True)
class MeshData:
    """What a writer needs: triangles or segments, with arrays on the vertices."""

    points: Array
    cells: Array
    arrays: list[DataArray]
    tags: dict[str, str]


def tags_in(comment: bytes) -> dict[str, str]:
    """Slicer writes SPACE=RAS or SPACE=LPS wherever a format has room for a comment."""
    return {name.decode(): unquote(value.decode()) for name, value in _TAG.findall(comment)}


def tags_as_comment(tags: dict[str, str]) -> str:
    def escaped(value: str) -> str:
        return re.sub(rb"\W", lambda byte: b"%%%02X" % ord(byte[0]), value.encode(errors="replace")).decode()

    return " ".join(f"{name}={escaped(value)}" for name, value in tags.items())


def unused_name(name: str, taken: dict) -> str:
    while name in taken:
        name += "_"
    return name


def in_columns(values: Array, components: int) -> Array:
    return values if components == 1 else values.reshape(-1, components)
