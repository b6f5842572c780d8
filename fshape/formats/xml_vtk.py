"""XML `.vtp` and `.vtu`: ASCII, inline and appended data, raw or in base64, with any of VTK's compressors."""

import base64
import binascii
import lzma
import re
import zlib
from collections.abc import Iterator, Mapping
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from fshape._util.arrays import Array
from fshape.errors import InputError
from fshape.formats.cells import CellBlock, Kind, from_offsets, from_types
from fshape.formats.content import Content, DataArray, MeshData, in_columns
from fshape.formats.scanner import Scanner, numbers
from fshape.formats.source import as_count, check_counts, check_size, damaged, parse_xml, shown

_NAMES = {f"{code}{size}": f"{name}{8 * size}" for code, name in (("i", "Int"), ("u", "UInt")) for size in (1, 2, 4, 8)}
_NAMES |= {"f4": "Float32", "f8": "Float64"}
_TYPES = {name: code for code, name in _NAMES.items()} | {"String": "u1", "Bit": "u1"}
_CELLS: dict[str, Kind] = {"Verts": "vertices", "Lines": "lines", "Polys": "polygons", "Strips": "strips"}
_ROLES = {"Scalars": "scalars", "Vectors": "vectors", "Normals": "normals", "Tangents": "normals"}
_APPENDED = re.compile(rb"(<AppendedData[^<>]*>)\s*_")
_INLINE = re.compile(rb'<DataArray [^<>]*format="binary"[^<>/]*>')
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def parse_vtp(content: bytes) -> Content:
    file = _File(content)
    kind = file.root.get("type", "")
    if kind not in ("PolyData", "UnstructuredGrid"):
        raise InputError(f"it holds VTK data of the type {shown(kind)}. Export one surface or curve, as PolyData.")
    if len(pieces := file.root.findall(f"{kind}/Piece")) != 1:
        raise InputError(f"it holds {len(pieces)} pieces. Export one surface or curve, in one piece.")
    piece, count = pieces[0], as_count(pieces[0].get("NumberOfPoints"))
    cells = {tag: as_count(piece.get(f"NumberOf{tag}", "0")) for tag in (_CELLS if kind == "PolyData" else ["Cells"])}
    check_counts(count, sum(cells.values()))
    points = file.values(piece.find("Points/DataArray"), 3 * count, "Points").reshape(-1, 3)
    found = Content(points, [_cells(file, piece, tag, size) for tag, size in cells.items() if size])
    for tag, rows in (("PointData", count), ("CellData", sum(cells.values()))):
        for section in piece.findall(tag):
            roles = {name: _ROLES.get(role, "other") for role, name in section.items()}
            for item in section:
                if item.tag in ("DataArray", "Array") and item.get("type") != "String":
                    name, components = item.get("Name", ""), max(1, as_count(item.get("NumberOfComponents") or "1"))
                    values = in_columns(file.values(item, rows * components, f"the array {name!r}"), components)
                    found.arrays.append(DataArray(name, values, roles.get(name, ""), tag == "CellData"))
    for item in file.root.findall(f"{kind}/FieldData/*[@type='String']"):
        text = file.values(item, None, "a text").tobytes().split(b"\0")[0]
        found.tags[item.get("Name", "")] = text.decode("utf-8", "replace")
    return found


def vtp_bytes(mesh: MeshData, notes: Mapping[str, str]) -> bytes:
    root = Element("VTKFile", type="PolyData", version="1.0", byte_order="LittleEndian", header_type="UInt64")
    root.set("compressor", "vtkZLibDataCompressor")
    data = SubElement(root, "PolyData")
    fields = SubElement(data, "FieldData")
    for name, text in (mesh.tags | dict(notes)).items():
        item = SubElement(fields, "Array", type="String", Name=name, NumberOfTuples="1", format="ascii")
        item.text = " ".join(map(str, [*np.frombuffer(text.encode(errors="replace"), np.int8), 0]))
    own = "Polys" if mesh.cells.shape[1] == 3 else "Lines"
    counts = {f"NumberOf{tag}": str(len(mesh.cells) * (tag == own)) for tag in _CELLS}
    piece = SubElement(data, "Piece", counts, NumberOfPoints=str(len(mesh.points)))
    section = SubElement(piece, "PointData")
    for array in mesh.arrays:
        name = _NOT_IN_XML.sub("_", array.name)
        _add_array(section, name, array.values)
        if array.role:
            section.set(array.role.capitalize(), name)
    _add_array(SubElement(piece, "Points"), "Points", mesh.points)
    cells = SubElement(piece, own)
    _add_array(cells, "connectivity", mesh.cells.ravel().astype(np.int32))
    _add_array(cells, "offsets", np.arange(1, len(mesh.cells) + 1, dtype=np.int32) * mesh.cells.shape[1])
    ElementTree.indent(root)
    return b'<?xml version="1.0"?>\n' + ElementTree.tostring(root, encoding="unicode").encode() + b"\n"


def _add_array(parent: Element, name: str, values: Array) -> None:
    raw = values.astype(values.dtype.newbyteorder("<"), copy=False).tobytes()
    # Measured values hardly ever repeat, and the search for repeats takes most of the time.
    packer = zlib.compressobj(1, strategy=zlib.Z_RLE if values.dtype.kind == "f" else zlib.Z_DEFAULT_STRATEGY)
    packed = packer.compress(raw) + packer.flush()
    item = SubElement(parent, "DataArray", type=_NAMES[values.dtype.str[1:]], Name=name, format="binary")
    item.set("NumberOfComponents", str(values.size // len(values)))
    header = np.array([1, len(raw), len(raw), len(packed)], "<u8").tobytes()
    item.text = (base64.b64encode(header) + base64.b64encode(packed)).decode()


def _cells(file: "_File", piece: Element, tag: str, count: int) -> CellBlock:
    ends = file.values(piece.find(f"{tag}/*[@Name='offsets']"), count, f"the offsets of {tag}")
    corners = file.values(piece.find(f"{tag}/*[@Name='connectivity']"), None, tag)
    if tag in _CELLS:
        return from_offsets(_CELLS[tag], ends, corners)
    types = file.values(piece.find(f"{tag}/*[@Name='types']"), count, "the cells' types")
    return from_types(from_offsets("polygons", ends, corners), types)[0]


class _File:
    def __init__(self, content: bytes) -> None:
        self.appended = b""
        if mark := _APPENDED.search(content):  # raw bytes, which no XML parser takes
            end = content.rfind(b"</AppendedData>", mark.end())
            if end < 0:
                raise damaged("it ends within its appended data")
            self.appended, content = content[mark.end() : end], content[: mark.end(1)] + content[end:]
        content, self.inline = _without_inline_data(content)
        self.root = parse_xml(content)
        self.is_raw = self.root.find("AppendedData[@encoding='raw']") is not None
        self.order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self.header_type = self.order + ("u8" if self.root.get("header_type") == "UInt64" else "u4")
        starts = sorted({as_count(item.get("offset")) for item in self.root.iterfind(".//*[@format='appended']")})
        self.ends = dict(zip(starts, [*starts[1:], len(self.appended)], strict=False))
        self.unpacked = 0

    def values(self, item: Element | None, count: int | None, what: str) -> Array:
        if item is None or item.get("type") not in _TYPES:
            raise damaged(f"{what} is missing or of an unknown type")
        kind = np.dtype(self.order + _TYPES[item.attrib["type"]])
        if item.get("format") == "ascii":
            text = " ".join([item.text or "", *(child.tail or "" for child in item)]).encode()
            if item.get("type") == "String":
                return numbers(text, int, what).astype(np.uint8)  # a character may be written as a negative number
            return numbers(text, kind, what, count)
        raw = self._unpack(Scanner(self._stored(item, what)), what)
        if item.get("type") == "Bit" and count is not None and len(raw) == (count + 7) // 8:
            return np.unpackbits(np.frombuffer(raw, np.uint8), count=count)
        size = kind.itemsize * (len(raw) // kind.itemsize if count is None else count)
        if len(raw) != size:
            raise damaged(f"{what} should have {size:,} bytes, and has {len(raw):,}")
        return np.frombuffer(raw, kind).astype(kind.newbyteorder("="))

    def _stored(self, item: Element, what: str) -> bytes:
        if item.get("format") == "appended":
            start = as_count(item.get("offset"))
            text = self.appended[start : self.ends.get(start, 0)]
            if self.is_raw:
                return text
        else:
            parts = [item.text or "", *(child.tail or "" for child in item)]
            text = b"".join(self.inline.get(part, part.encode()) for part in parts)
        try:
            return b"".join(map(binascii.a2b_base64, _padded_runs(text)))
        except ValueError as error:
            raise damaged(f"{what} is not valid base64") from error

    def _unpack(self, stored: Scanner, what: str) -> bytes:
        compressor = self.root.get("compressor")
        if not compressor:
            return stored.packed(int(stored.packed(1, self.header_type, what)[0]), "u1", what).tobytes()
        count, size, last = stored.packed(3, self.header_type, what).tolist()
        blocks = []
        for index, length in enumerate(stored.packed(count, self.header_type, what).tolist()):
            expected = last if last and index == count - 1 else size
            self.unpacked += expected
            check_size(self.unpacked)
            blocks.append(_inflated(stored.packed(length, "u1", what).tobytes(), expected, compressor))
            if len(blocks[-1]) != expected:
                raise damaged(f"{what} does not unpack")
        return b"".join(blocks)


def _without_inline_data(content: bytes) -> tuple[bytes, dict[str, bytes]]:
    """Swaps each array's base64 for a key. The XML parser is slow on it, and keeps other threads waiting."""
    kept: list[bytes] = []
    inline: dict[str, bytes] = {}
    start = 0
    while (tag := _INLINE.search(content, start)) and (end := content.find(b"<", tag.end())) >= 0:
        text = content[tag.end() : end]
        if b">" not in text and b"&" not in text:  # a comment's end or an escape is the parser's business
            key = f"#{len(inline)}"
            inline[key], text = text, key.encode()
        kept += content[start : tag.end()], text
        start = end
    return b"".join([*kept, content[start:]]), inline


def _padded_runs(text: bytes) -> Iterator[bytes]:
    """The header and the data may each be padded, and decoding stops at padding."""
    start = 0
    while start < len(text):
        end = found if (found := text.find(b"=", start)) >= 0 else len(text)
        yield text[start:end] + b"=="
        start = end + 1


def _inflated(block: bytes, size: int, compressor: str) -> bytes:
    """Nothing, if the block is damaged."""
    if compressor == "vtkLZ4DataCompressor":
        from fshape.formats.vtk_objects import lz4_inflated

        return lz4_inflated(block, size)
    if compressor not in ("vtkZLibDataCompressor", "vtkLZMADataCompressor"):
        raise damaged(f"its compressor {shown(compressor)} is unknown")
    unpacker = zlib.decompressobj() if "ZLib" in compressor else lzma.LZMADecompressor(memlimit=2**28)
    try:
        raw = unpacker.decompress(block, size + 1)
    except (zlib.error, lzma.LZMAError):
        return b""
    return raw if unpacker.eof else b""
