"""Files of plain arrays: NumPy's `.npy` and `.npz`, and MATLAB's `.mat`, in which fshapesTk keeps its shapes."""

import io
import math
import zlib
from collections.abc import Iterator

import numpy as np

from fshape._util.arrays import Array
from fshape.errors import InputError
from fshape.formats.cells import CellBlock, whole_numbers
from fshape.formats.content import Content, DataArray
from fshape.formats.scanner import Scanner
from fshape.formats.source import MOST_BYTES, check_size, checked_zip, damaged, library_faults

_MAT_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_MAT_CLASSES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), 6))
_MATRIX, _COMPRESSED, _CELL, _STRUCT, _COMPLEX = 14, 15, 1, 2, 0x800
_DEEPEST = 8


def npy_array(content: bytes) -> Array | None:
    """None if it holds anything but real numbers. Nothing is unpickled."""
    file = io.BytesIO(content)
    with library_faults(".npy"):
        is_first = np.lib.format.read_magic(file) == (1, 0)
        read_header = np.lib.format.read_array_header_1_0 if is_first else np.lib.format.read_array_header_2_0
        shape, is_fortran, kind = read_header(file)
        if kind.kind not in "biuf":
            return None
        values = Scanner(content[file.tell() :]).packed(math.prod(shape), kind, "its array")
        return values.reshape(shape, order="F" if is_fortran else "C")


def npz_arrays(content: bytes) -> dict[str, Array]:
    with library_faults(".npz"), checked_zip(content) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        found = {member.filename.removesuffix(".npy"): npy_array(archive.read(member)) for member in members}
    return {name: values for name, values in found.items() if values is not None}


def mat_arrays(content: bytes) -> dict[str, Array]:
    """The real arrays, with those in structs and cells under names such as `shape.x` and `shapes.2.x`.

    SciPy's reader is not used, since a damaged file can crash it.
    """
    if content.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise InputError("it is in MATLAB's HDF5 format 7.3. Save it again with save(..., '-v7').")
    if content[126:128] not in (b"IM", b"MI"):
        raise damaged("it does not begin as a MATLAB file of version 5 to 7 does")
    return _MatFile("<" if content[126:128] == b"IM" else ">").variables(content[128:])


def parse_fshapestk(content: bytes) -> Content:
    """A struct with the points `x`, the cells `G`, counted from 1, and the signal `f` on either."""
    arrays = mat_arrays(content)
    owners = [name[:-1] for name in arrays if name.rsplit(".")[-1] == "x" and f"{name[:-1]}G" in arrays]
    if len(owners) != 1:
        what = f"{len(owners)} shapes" if owners else "no struct with the points x and the cells G"
        raise InputError(f"it holds {what}. Save one shape a file; for OCT layers, use 'fshape surface'.")
    points, cells, signal = (arrays.get(owners[0] + name, np.empty(0)) for name in "xGf")
    if points.ndim != 2 or cells.ndim != 2 or points.shape[1] not in (2, 3) or cells.shape[1] not in (2, 3):
        raise InputError(f"x has shape {points.shape} and G {cells.shape}. Give each 2 or 3 columns.")
    found = Content(
        points, [CellBlock("polygons", np.full(len(cells), cells.shape[1]), whole_numbers(cells.ravel()) - 1)]
    )
    if signal.size:
        signal = signal.T if len(signal) == 1 else signal
        found.arrays.append(DataArray("signal", signal.astype(float), "scalars", len(signal) != len(points)))
    return found


class _MatFile:
    def __init__(self, order: str) -> None:
        self.order = order
        self.unpacked = 0
        self.arrays: dict[str, Array] = {}

    def variables(self, content: bytes) -> dict[str, Array]:
        for code, body in self._elements(content):
            for inner_code, inner in self._elements(self._inflated(body)) if code == _COMPRESSED else [(code, body)]:
                if inner_code == _MATRIX:
                    self._matrix(inner, "", 0)
        return self.arrays

    def _inflated(self, body: bytes) -> bytes:
        unpacker = zlib.decompressobj()
        with library_faults("MATLAB data"):
            raw = unpacker.decompress(body, MOST_BYTES + 1 - self.unpacked)
        self.unpacked += len(raw)
        check_size(self.unpacked)
        if not unpacker.eof:
            raise damaged("a variable does not unpack")
        return raw

    def _elements(self, content: bytes) -> Iterator[tuple[int, bytes]]:
        scanner = Scanner(content)
        while scanner.at < len(content):
            size, code = divmod(int(scanner.packed(1, self.order + "u4", "a variable")[0]), 2**16)
            size = size or int(scanner.packed(1, self.order + "u4", "a variable")[0])
            yield code, scanner.packed(size, "u1", "a variable").tobytes()
            if code != _COMPRESSED:
                scanner.at += -scanner.at % 8

    def _numbers(self, code: int, body: bytes) -> Array:
        if code not in _MAT_TYPES:
            raise damaged(f"a variable has the unknown type {code}")
        kind = np.dtype(self.order + _MAT_TYPES[code])
        return Scanner(body).packed(len(body) // kind.itemsize, kind, "a variable")

    def _matrix(self, body: bytes, name: str, depth: int) -> None:
        parts = list(self._elements(body))
        if len(parts) < 4 or len(parts[0][1]) < 4 or depth > _DEEPEST:
            return
        flags = int(self._numbers(6, parts[0][1])[0])
        kind, name = flags % 256, name or parts[2][1].decode("utf-8", "replace")
        if kind in _MAT_CLASSES and not flags & _COMPLEX:
            shape, values = self._numbers(6, parts[1][1]).tolist(), self._numbers(*parts[3])
            if math.prod(shape) != len(values) or not 2 <= len(shape) <= 8:
                raise damaged(f"the variable {name!r} does not have the size that it claims")
            if len(values):
                own = np.promote_types(values.dtype, _MAT_CLASSES[kind])  # MATLAB stores small doubles as bytes
                check_size(sum(array.nbytes for array in self.arrays.values()) + len(values) * own.itemsize)
                self.arrays[name] = values.astype(own).reshape(shape, order="F")
        elif kind == _CELL:
            for index, (_, item) in enumerate(parts[3:], 1):
                self._matrix(item, f"{name}.{index}", depth + 1)
        elif kind == _STRUCT and len(parts) > 5:
            width, names = int(self._numbers(6, parts[3][1]).max(initial=1)), parts[4][1]
            fields = [names[at : at + width].split(b"\0")[0] for at in range(0, len(names), width)] or [b""]
            for index, (_, item) in enumerate(parts[5:]):
                owner = name if len(parts) - 5 == len(fields) else f"{name}.{index // len(fields) + 1}"
                self._matrix(item, f"{owner}.{fields[index % len(fields)].decode('utf-8', 'replace')}", depth + 1)
