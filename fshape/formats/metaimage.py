"""ITK's MetaImage: a text header, with the voxels after it (`.mha`) or in a second file (`.mhd`).

ITK itself is not used, since it returns wrong voxels for a damaged compressed file, and raises no error.
"""

import math
import re
import zlib
from pathlib import Path

import numpy as np

from fshape._util.arrays import Array
from fshape.errors import InputError
from fshape.formats.scanner import Scanner, numbers
from fshape.formats.source import as_count, check_size, damaged, library_faults, naming, read_bytes, shown

METAIMAGE_SUFFIXES = (".mha", ".mhd")
_LAST_LINE = re.compile(rb"^[ \t]*ElementDataFile[ \t]*=([^\r\n]*)(\r?\n|\Z)", re.MULTILINE)
_LONGEST_HEADER = 2**20
_TYPES = {"CHAR": "i1", "UCHAR": "u1", "SHORT": "i2", "USHORT": "u2", "INT": "i4", "UINT": "u4", "LONG": "i4"}
_TYPES |= {"ULONG": "u4", "LONG_LONG": "i8", "ULONG_LONG": "u8", "FLOAT": "f4", "DOUBLE": "f8"}


def is_metaimage(content: bytes) -> bool:
    return _LAST_LINE.search(content, 0, _LONGEST_HEADER) is not None


def voxel_file(content: bytes, path: Path) -> Path | None:
    """The second file, if the header names one."""
    found = _LAST_LINE.search(content, 0, _LONGEST_HEADER)
    name = found[1].strip().decode(errors="replace") if found else "LOCAL"
    return None if name.upper() == "LOCAL" else path.parent / name.replace("\\", "/")


def read_metaimage(content: bytes, path: Path) -> tuple[Array, Array, bool]:
    """The voxels [i, j, k], their matrix to LPS as ITK and Slicer place them, and whether it states its directions."""
    last = _LAST_LINE.search(content, 0, _LONGEST_HEADER)
    assert last
    lines = (line.partition(b"=") for line in content[: last.end()].removeprefix(b"\xef\xbb\xbf").splitlines())
    header = {key.strip().decode("latin-1"): value.strip() for key, _, value in lines}

    def stated(count: int, *keys: str) -> Array | None:
        return next((numbers(header[key], float, key, count) for key in keys if key in header), None)

    size = [as_count(word) for word in header.get("DimSize", b"").split()]
    if len(size) != 3 or header.get("ElementNumberOfChannels", b"1") != b"1":
        raise InputError("it is no 3D image with one number in each voxel. Give a volume of several slices.")
    if (spacing := stated(3, "ElementSpacing", "ElementSize")) is None:
        raise InputError("it does not state the size of its voxels. Set that in Slicer, and save it again.")
    if re.match(rb"LIST\b|.*%\d*d", header["ElementDataFile"]):
        raise InputError("its slices lie in a file each. Open it in Slicer, and save it as .nrrd.")
    directions = stated(9, "TransformMatrix", "Rotation", "Orientation")
    origin = stated(3, "Origin", "Offset", "Position")
    matrix = np.eye(4)
    matrix[:3, :3] = (np.eye(3) if directions is None else directions.reshape(3, 3).T) * spacing
    matrix[:3, 3] = 0 if origin is None else origin
    if other := voxel_file(content, path):
        with naming(f"its voxels are in {other}"):
            stored = read_bytes(other)
    else:
        stored = content[last.end() :]
    return _voxels(header, stored, math.prod(size)).reshape(size, order="F"), matrix, directions is not None


def _voxels(header: dict[str, bytes], stored: bytes, count: int) -> Array:
    def is_set(key: str, default: bytes = b"") -> bool:
        return header.get(key, default)[:1] in (b"T", b"t", b"1")

    name = header.get("ElementType", b"").decode("latin-1")
    if name.removeprefix("MET_") not in _TYPES:
        raise InputError(f"its voxels are of the unknown type {shown(name)}. Open it in Slicer, and save it as .nrrd.")
    is_big_endian = is_set("BinaryDataByteOrderMSB", header.get("ElementByteOrderMSB", b""))
    kind = np.dtype("<>"[is_big_endian] + _TYPES[name.removeprefix("MET_")])
    check_size(length := count * kind.itemsize)
    if not is_set("BinaryData", b"True"):
        return numbers(stored, kind, "the image", count)
    skipped = header.get("HeaderSize", b"0")
    stored = stored[-length:] if skipped == b"-1" else stored[as_count(skipped) :]
    if is_set("CompressedData"):
        with library_faults("MetaImage"):
            stream = zlib.decompressobj(zlib.MAX_WBITS | 32)  # zlib or gzip
            stored = stream.decompress(stored, length + 1)
        if len(stored) == length and not stream.eof:
            raise damaged("its voxels have no checksum")
    if stored[length:].strip(b"\r\n"):
        raise damaged("it holds more voxels than its header says")
    return Scanner(stored).packed(count, kind, "the image")
