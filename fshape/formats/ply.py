"""PLY, ASCII and binary, with every property of its vertices and faces."""

from dataclasses import dataclass, field

import numpy as np

from fshape._util.arrays import Array, Indices
from fshape.formats.cells import CellBlock, ranks, uniform, whole_numbers
from fshape.formats.content import Content, DataArray, tags_in
from fshape.formats.scanner import Scanner, ends_in_number, numbers
from fshape.formats.source import as_count, check_counts, damaged, shown

_TYPES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"}
_TYPES |= {"float": "f4", "double": "f8"}
_TYPES |= {np.dtype(code).name: code for code in [*_TYPES.values(), "i8", "u8"]}
_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}
_GROUPS = (  # properties that are the components of one array
    (("nx", "ny", "nz"), "Normals", "normals"),
    (("red", "green", "blue"), "RGB", "other"),
    (("diffuse_red", "diffuse_green", "diffuse_blue"), "RGB", "other"),
    (("alpha",), "alpha", "other"),
    *(((u, v), "TCoords", "other") for u, v in ("uv", "st", ("texture_u", "texture_v"))),
)


@dataclass
class _Element:
    name: str
    count: int
    properties: dict[str, tuple[str, str | None]] = field(default_factory=dict)  # type, and that of a list's length
    columns: dict[str, Array] = field(default_factory=dict)
    lists: dict[str, tuple[Indices, Array]] = field(default_factory=dict)  # lengths and items


def parse_ply(content: bytes) -> Content:
    scanner = Scanner(content)
    order, elements = _header(scanner)
    body = _Body(content[scanner.at :], order)
    for element in elements.values():
        body.read(element)
    if body.is_text and body.at < len(body.stream):
        raise damaged("it holds more numbers than its header lists")
    vertices, faces, edges = (elements.get(name, _Element(name, 0)) for name in ("vertex", "face", "edge"))
    if not {"x", "y", "z"} <= vertices.columns.keys():
        raise damaged("it has no vertices with x, y and z")
    found = Content(np.column_stack([vertices.columns.pop(axis) for axis in "xyz"]), [], _arrays(vertices, False))
    if corners := faces.lists.get("vertex_indices") or faces.lists.get("vertex_index"):
        found.blocks.append(CellBlock("polygons", corners[0], whole_numbers(corners[1])))
        found.arrays += _arrays(faces, True)
    elif {"vertex1", "vertex2"} <= edges.columns.keys():
        found.blocks.append(uniform(np.column_stack([edges.columns["vertex1"], edges.columns["vertex2"]])))
    found.tags, found.may_be_cut = tags_in(content[: scanner.at]), body.is_text and ends_in_number(content)
    return found


def _header(scanner: Scanner) -> tuple[str, dict[str, _Element]]:
    scanner.line()
    order, elements, element = None, {}, None
    while (words := [word.decode("utf-8", "replace") for word in scanner.words(1)]) != ["end_header"]:
        match words:
            case ["format", name, _] if name in _ORDERS:
                order = _ORDERS[name]
            case ["element", name, count] if name not in elements:
                element = elements[name] = _Element(name, as_count(count))
                check_counts(*((element.count, 0) if name == "vertex" else (0, element.count)))
            case ["property", "list", length, kind, name] if element and length in _TYPES and kind in _TYPES:
                element.properties[name] = _TYPES[kind], _TYPES[length]
            case ["property", kind, *name] if element and kind in _TYPES and " ".join(name) not in element.properties:
                element.properties[" ".join(name)] = _TYPES[kind], None
            case ["comment" | "obj_info", *_]:
                pass
            case _:
                raise damaged(f"its header holds the line {shown(' '.join(words))}")
    if order is None:
        raise damaged("its header names no format")
    return order, elements


def _arrays(element: _Element, on_cells: bool) -> list[DataArray]:
    columns, grouped = element.columns, []
    for names, name, role in _GROUPS:
        if set(names) <= columns.keys():
            grouped.append(DataArray(name, np.column_stack([columns.pop(part) for part in names]), role, on_cells))
    return [*(DataArray(name, values, "", on_cells) for name, values in columns.items()), *grouped]


class _Body:
    """A stream of numbers or of bytes, so that both encodings are walked alike."""

    def __init__(self, content: bytes, order: str) -> None:
        self.order, self.is_text, self.at = order, not order, 0
        self.stream = numbers(content, float, "its data") if self.is_text else np.frombuffer(content, np.uint8)

    def read(self, element: _Element) -> None:
        if not element.count or not element.properties:
            return
        starts = self._rows(element)
        for name, (kind, length_kind) in element.properties.items():
            if length_kind is None:
                element.columns[name] = self._take(starts, kind)
                starts = starts + self._width(kind)
            else:
                lengths, starts = self._take(starts, length_kind).astype(np.int64), starts + self._width(length_kind)
                rows, rank = ranks(lengths)
                element.lists[name] = lengths, self._take(starts[rows] + rank * self._width(kind), kind)
                starts = starts + lengths * self._width(kind)

    def _rows(self, element: _Element) -> Indices:
        """Where each row starts. They are walked one by one only if their lists differ in length."""
        first = self.at
        lengths = self._walk(element)
        step = self.at - first
        if first + step * element.count <= len(self.stream):
            starts = first + step * np.arange(element.count)
            if all((self._raw(starts + at - first, kind) == length).all() for at, kind, length in lengths):
                self.at = first + step * element.count
                return starts
        if not lengths or element.count > len(self.stream) - first:
            raise damaged(f"it ends before its {element.count:,} rows of {element.name!r} do")
        rows = [first]
        while len(rows) < element.count:
            rows.append(self.at)
            self._walk(element)
        return np.array(rows)

    def _walk(self, element: _Element) -> list[tuple[int, str, int]]:
        """Passes one row, and gives the place, type and value of its lists' lengths."""
        lengths = []
        for kind, length_kind in element.properties.values():
            length = 1
            if length_kind is not None:
                size = self.stream[self.at : self.at + self._width(length_kind)]
                if len(size) == self._width(length_kind):
                    length = (size if self.is_text else size.view(self.order + length_kind)).item()
                if not 0 <= length <= len(self.stream) or length % 1:
                    raise damaged(f"a list in {element.name!r} has the length {length}")
                lengths.append((self.at, length_kind, int(length)))
                self.at += self._width(length_kind)
            self.at += int(length) * self._width(kind)
        if self.at > len(self.stream):
            raise damaged(f"it ends before its {element.count:,} rows of {element.name!r} do")
        return lengths

    def _width(self, kind: str) -> int:
        return 1 if self.is_text else int(kind[1])

    def _raw(self, places: Indices, kind: str) -> Array:
        if self.is_text:
            return self.stream[places]
        return self.stream[places[:, None] + np.arange(self._width(kind))].view(self.order + kind)[:, 0].astype(kind)

    def _take(self, places: Indices, kind: str) -> Array:
        values = self._raw(places, kind)
        if not self.is_text or kind[0] == "f":
            return values
        if not ((values == np.round(values)) & (abs(values) < 2**53)).all():
            raise damaged("a property of whole numbers holds another value")
        return values.astype(np.int64)
