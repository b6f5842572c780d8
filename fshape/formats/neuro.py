"""GIfTI and FreeSurfer files. Their coordinates are RAS, and their signals mostly lie in files of their own."""

import base64
import math
import re
import zlib

import numpy as np

from fshape._util.arrays import Array
from fshape.errors import InputError
from fshape.formats.cells import uniform
from fshape.formats.content import SPACE, Content, DataArray
from fshape.formats.scanner import Scanner
from fshape.formats.source import check_counts, check_size, damaged, library_faults, optional, parse_xml

FREESURFER_SURFACE, FREESURFER_VALUES = b"\xff\xff\xfe", b"\xff\xff\xff"
_POINTS, _TRIANGLES, _VECTORS, _NODES = 1008, 1009, 1007, 2002  # NIfTI's intents
ONLY_VALUES = "it holds values but no surface. Give the surface's file, and this one as its signal file."


def parse_gifti(content: bytes) -> Content:
    points, triangles, arrays = _gifti_parts(content)
    if not points or not triangles:
        raise InputError(ONLY_VALUES)
    if len(points) > 1 or any(part.ndim != 2 or part.shape[1] != 3 for part in (points[0], triangles[0])):
        raise InputError("it does not hold one surface of triangles. Export one.")
    return Content(points[0], [uniform(triangles[0])], arrays, {SPACE: "RAS"})


def gifti_values(content: bytes) -> list[DataArray]:
    return _gifti_parts(content)[2]


def parse_freesurfer(content: bytes) -> Content:
    scanner = Scanner(content)
    scanner.line()
    if content.startswith(b"\n", scanner.at):
        scanner.line()
    vertices, triangles = scanner.packed(2, ">u4", "the header").tolist()
    check_counts(vertices, triangles)
    points = scanner.packed(3 * vertices, ">f4", "the points").reshape(-1, 3)
    cells = scanner.packed(3 * triangles, ">i4", "the triangles").reshape(-1, 3)
    return Content(points, [uniform(cells)], tags={SPACE: "RAS"})


def freesurfer_values(content: bytes) -> Array:
    scanner = Scanner(content[len(FREESURFER_VALUES) :])
    vertices, _, components = scanner.packed(3, ">u4", "the header").tolist()
    if components != 1:
        raise damaged(f"it claims {components:,} values a vertex")
    return scanner.packed(vertices, ">f4", "the values")


def mgh_values(content: bytes) -> Array:
    nibabel = optional("nibabel")
    with library_faults("MGH"):
        stored = nibabel.MGHImage.from_bytes(content).dataobj
        shape = [int(size) for size in stored.shape]
        if math.prod(shape) * stored.dtype.itemsize > len(content):
            raise damaged("its header claims more values than it holds")
        return np.asarray(stored).reshape(math.prod(shape[:3]), -1, order="F")


def _check_packed_arrays(content: bytes) -> None:
    """nibabel unpacks an array whole, whatever its size."""
    size = 0
    for item in parse_xml(content).iterfind(".//{*}DataArray"):
        if re.search("GZ", item.get("Encoding", ""), re.IGNORECASE):
            unpacker, packed = zlib.decompressobj(), base64.b64decode(item.findtext("{*}Data", ""))
            while not unpacker.eof and (block := unpacker.decompress(packed, 2**22)):
                check_size(size := size + len(block))
                packed = unpacker.unconsumed_tail


def _gifti_parts(content: bytes) -> tuple[list[Array], list[Array], list[DataArray]]:
    nibabel = optional("nibabel")
    if re.search(rb"<!ENTITY|Dimensionality\s*=\s*(?!\s|[\"'][1-6][\"'])", content):
        raise damaged("its header is not that of a GIfTI file")
    if b"ExternalFileBinary" in content:
        raise InputError("its data lie in another file. Export it with the data inside.")
    with library_faults("GIfTI"):
        _check_packed_arrays(content)
        items = nibabel.GiftiImage.from_bytes(content).darrays
    if any(item.data is None or item.data.dtype.kind not in "iuf" or not item.data.ndim for item in items):
        raise damaged("an array holds no numbers")
    if any(item.intent == _NODES for item in items):
        raise InputError("it holds values for a list of vertices. Export a value for every vertex.")
    arrays = [
        DataArray(item.meta.get("Name", ""), item.data, "vectors" if item.intent == _VECTORS else "")
        for item in items
        if item.intent not in (_POINTS, _TRIANGLES)
    ]
    points, triangles = ([item.data for item in items if item.intent == code] for code in (_POINTS, _TRIANGLES))
    return points, triangles, arrays
