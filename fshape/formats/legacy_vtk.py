"""Legacy `.vtk`: ASCII and binary, in the old cell layout and in that of version 5.1."""

import string
from urllib.parse import quote, unquote_to_bytes

import numpy as np

from fshape._util.arrays import Array
from fshape.errors import InputError
from fshape.formats.cells import CellBlock, Kind, from_counted, from_offsets, from_types
from fshape.formats.content import STRUCTURES, Content, DataArray, MeshData, in_columns, tags_as_comment, tags_in
from fshape.formats.scanner import Scanner
from fshape.formats.source import as_count, check_counts, damaged, shown

SIGNATURE = b"# vtk DataFile"
_WRITTEN = {"f8": "double", "f4": "float", "i1": "char", "u1": "unsigned_char", "i2": "short", "u2": "unsigned_short"}
_WRITTEN |= {"i4": "int", "u4": "unsigned_int", "i8": "vtktypeint64", "u8": "vtktypeuint64"}
_TYPES = {name: code for code, name in _WRITTEN.items()}
_TYPES |= {"long": "i8", "unsigned_long": "u8", "signed_char": "i1", "vtkidtype": "i4", "bit": "u1"}
_TYPES |= {f"vtktype{np.dtype(code).name}": code for code in _WRITTEN}
_CELLS: dict[bytes, Kind] = {
    b"VERTICES": "vertices",
    b"LINES": "lines",
    b"POLYGONS": "polygons",
    b"TRIANGLE_STRIPS": "strips",
}
_ATTRIBUTES = {  # components and role
    b"VECTORS": (3, "vectors"),
    b"NORMALS": (3, "normals"),
    b"TENSORS": (9, "other"),
    b"TENSORS6": (6, "other"),
    b"GLOBAL_IDS": (1, "other"),
    b"PEDIGREE_IDS": (1, "other"),
    b"EDGE_FLAGS": (1, "other"),
}
_PLAIN = string.punctuation.replace("%", "").replace('"', "")


def parse_legacy_vtk(content: bytes) -> Content:
    return _Parser(content).parse()


def legacy_vtk_bytes(mesh: MeshData) -> bytes:
    """In the cell layout of version 3.0 and in ASCII, as fshapesTk and other older tools need.

    A shape with NaN is written in binary: at a "nan" in text, VTK's reader stops and returns stray memory.
    """
    count, (cells, corners), arrays = len(mesh.points), mesh.cells.shape, mesh.arrays
    is_binary = not all(np.isfinite(array.values).all() for array in arrays)

    def section(heading: str, rows: Array) -> bytes:
        body = rows.astype(rows.dtype.newbyteorder(">")).tobytes() if is_binary else _as_text(rows).encode()
        return f"{heading}\n".encode() + body

    title = tags_as_comment(mesh.tags)
    if len(title) > 240:  # the format allows a line of 256
        title = tags_as_comment({name: text for name, text in mesh.tags.items() if name != STRUCTURES})
    encoding, keyword = "BINARY" if is_binary else "ASCII", "POLYGONS" if corners == 3 else "LINES"
    counted = np.insert(mesh.cells, 0, corners, axis=1).astype(np.int32)
    parts = [
        f"# vtk DataFile Version 3.0\nFshape output. {title}\n{encoding}\nDATASET POLYDATA".encode(),
        section(f"POINTS {count} double", mesh.points),
        section(f"{keyword} {cells} {counted.size}", counted),
        *([f"POINT_DATA {count}".encode()] if arrays else []),
    ]
    fields = []
    for array in arrays:
        values = array.values.reshape(count, -1)
        if values.dtype.kind in "iu" and values.itemsize == 8 and (values == values.astype(np.int32)).all():
            values = values.astype(np.int32)  # older readers know no 64-bit type
        name, kind, components = quote(array.name, _PLAIN) or "_", _WRITTEN[values.dtype.str[1:]], values.shape[1]
        if array.role == "scalars" and components <= 4:
            width = f" {components}" if components > 1 else ""
            parts.append(section(f"SCALARS {name} {kind}{width}\nLOOKUP_TABLE default", values))
        elif array.role == "vectors":
            parts.append(section(f"VECTORS {name} {kind}", values))
        else:
            fields.append(section(f"{name} {components} {count} {kind}", values))
    if fields:
        parts += [f"FIELD FieldData {len(fields)}".encode(), *fields]
    return b"\n".join([*parts, b""])


def _as_text(rows: Array) -> str:
    return "\n".join([" ".join(["%r"] * rows.shape[1])] * len(rows)) % tuple(rows.ravel().tolist())


def _name(word: bytes) -> str:
    return unquote_to_bytes(word).decode("utf-8", "replace")


class _Parser:
    def __init__(self, content: bytes) -> None:
        self.scanner = Scanner(content)
        self.scanner.line()
        self.found = Content(np.empty((0, 3)), [], tags=tags_in(self.scanner.line()))
        encoding = self.scanner.words(1)[0].upper()
        if encoding not in (b"ASCII", b"BINARY"):
            raise damaged(f"{shown(encoding)} stands where ASCII or BINARY should")
        self.is_binary = encoding == b"BINARY"
        self.rows: int | None = None  # of each array in the current POINT_DATA or CELL_DATA section
        self.on_cells = False

    def parse(self) -> Content:
        dataset = self.scanner.words(2)[1].upper()
        if dataset in (b"STRUCTURED_POINTS", b"STRUCTURED_GRID", b"RECTILINEAR_GRID"):
            raise InputError(f"it is an image or a grid ({dataset.decode()}), not a surface. Export a model instead.")
        if dataset not in (b"POLYDATA", b"UNSTRUCTURED_GRID"):
            raise damaged(f"its data set is {shown(dataset)}, not POLYDATA")
        while words := self.scanner.words():
            self._section(words[0].upper(), [*words[1:], b"", b"", b""])
        if not self.found.blocks:
            raise InputError("it has no cells: it is cut off, or a cloud of points. Export a surface or a curve.")
        if dataset == b"POLYDATA":
            self.found.blocks.sort(key=lambda block: list(_CELLS.values()).index(block.kind))
        self.found.may_be_cut = not self.scanner.content[-1:].isspace()
        return self.found

    def _section(self, keyword: bytes, words: list[bytes]) -> None:
        if keyword == b"POINTS":
            check_counts(vertices=as_count(words[0]))
            self.found.points = self._values(3 * as_count(words[0]), words[1], "POINTS", 3).reshape(-1, 3)
        elif keyword in _CELLS:
            self.found.blocks.append(self._cells(_CELLS[keyword], words, keyword.decode()))
        elif keyword == b"CELLS":
            self.found.blocks += self._grid_cells(self._cells("polygons", words, "CELLS"))
        elif keyword in (b"POINT_DATA", b"CELL_DATA"):
            self.rows, self.on_cells = as_count(words[0]), keyword == b"CELL_DATA"
            if not self.on_cells and self.rows != len(self.found.points):
                raise damaged(f"it has {len(self.found.points):,} points, and POINT_DATA for {self.rows:,}")
        elif keyword == b"FIELD":
            for _ in range(as_count(words[1])):
                if (heading := self.scanner.words(1)) != [b"NULL_ARRAY"]:
                    name, components, rows, kind = [*heading, b"", b"", b""][:4]
                    self._array(name, as_count(rows), as_count(components), kind, "")
        elif keyword == b"LOOKUP_TABLE":
            self._values(4 * as_count(words[1]), self._colour_type(), "LOOKUP_TABLE")
        else:
            self._attribute(keyword, words)

    def _attribute(self, keyword: bytes, words: list[bytes]) -> None:
        if self.rows is None:
            raise damaged(f"{shown(keyword)} stands where a section should begin")
        if keyword == b"SCALARS":
            if self.scanner.comes(b"LOOKUP_TABLE"):
                self.scanner.words(2)
            self._array(words[0], self.rows, as_count(words[2] or b"1"), words[1], "scalars")
        elif keyword == b"COLOR_SCALARS":
            self._array(words[0], self.rows, as_count(words[1]), self._colour_type(), "")
            if not self.is_binary:  # bytes, written as fractions of 255
                colours = self.found.arrays.pop()
                values = np.round(255 * np.nan_to_num(colours.values).clip(0, 1)).astype(np.uint8)
                self.found.arrays.append(DataArray(colours.name, values, "", self.on_cells))
        elif keyword == b"TEXTURE_COORDINATES":
            self._array(words[0], self.rows, as_count(words[1]), words[2], "other")
        elif keyword in _ATTRIBUTES:
            components, role = _ATTRIBUTES[keyword]
            self._array(words[0], self.rows, components, words[1], role)
        else:
            raise damaged(f"{shown(keyword)} stands where an array should begin")

    def _colour_type(self) -> bytes:
        return b"unsigned_char" if self.is_binary else b"float"

    def _array(self, word: bytes, rows: int, components: int, kind: bytes, role: str) -> None:
        name = _name(word)
        if components == 0:
            raise damaged(f"the array {name!r} has no components")
        if kind.lower() in (b"string", b"utf8_string"):
            texts = [self._string() for _ in range(rows * components)]
            self._skip_metadata(components)
            if self.rows is None and texts:
                self.found.tags[name] = texts[0]
            return
        values = self._values(rows * components, kind, f"the array {name!r}", components)
        if self.rows is not None:
            self.found.arrays.append(DataArray(name, in_columns(values, components), role, self.on_cells))

    def _string(self) -> str:
        if self.scanner.at == len(self.scanner.content):
            raise damaged("it ends within an array of text")
        if not self.is_binary:
            return _name(self.scanner.line())
        # The two highest bits say how many bytes the length takes.
        width = 8 >> (self.scanner.content[self.scanner.at] >> 6)
        length = int.from_bytes(self.scanner.packed(width, "u1", "a text").tobytes(), "big") % 2 ** (8 * width - 2)
        return self.scanner.packed(length, "u1", "a text").tobytes().decode("utf-8", "replace")

    def _values(self, count: int, kind: bytes, what: str, components: int = 1) -> Array:
        name = kind.decode("latin-1").lower()
        if name not in _TYPES:
            raise damaged(f"{what} has the unknown type {shown(kind)}")
        if not self.is_binary:
            values = self.scanner.text(count, _TYPES[name], what)
        elif name == "bit":
            values = np.unpackbits(self.scanner.packed((count + 7) // 8, "u1", what), count=count)
        else:
            values = self.scanner.packed(count, ">" + _TYPES[name], what)
        self._skip_metadata(components)
        return values

    def _skip_metadata(self, components: int) -> None:
        if self.scanner.comes(b"METADATA"):
            self.scanner.words()
            while line := self.scanner.line().strip():
                if line == b"COMPONENT_NAMES":  # a line each, which is empty for one without a name
                    for _ in range(min(components, len(self.scanner.content))):
                        self.scanner.line()
            if self.scanner.at == len(self.scanner.content) and not self.scanner.content.endswith(b"\n"):
                raise damaged("it ends within METADATA")

    def _cells(self, kind: Kind, words: list[bytes], what: str) -> CellBlock:
        count, size = as_count(words[0]), as_count(words[1])
        check_counts(cells=count - 1)
        if not self.scanner.comes(b"OFFSETS"):
            return from_counted(kind, count, self._values(size, b"int", what))
        offsets = self._values(count, self.scanner.words(2)[1], f"the OFFSETS of {what}")
        return from_offsets(kind, offsets[1:], self._values(size, self.scanner.words(2)[1], what))

    def _grid_cells(self, cells: CellBlock) -> list[CellBlock]:
        types = self._values(as_count(self.scanner.words(2)[1]), b"int", "CELL_TYPES")
        return from_types(cells, types)
