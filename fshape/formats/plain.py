"""Formats that hold geometry alone: Wavefront and MNI `.obj`, OFF, STL and BYU."""

import re

import numpy as np

from fshape._util.arrays import Array, Indices, label_rows
from fshape.errors import InputError
from fshape.formats.cells import CellBlock, Kind, from_offsets, ranks, uniform, whole_numbers
from fshape.formats.content import SPACE, Content, tags_in
from fshape.formats.scanner import Scanner, ends_in_number, numbers, ragged_rows
from fshape.formats.source import as_count, check_counts, damaged, shown

_STL_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
_COMMENT = re.compile(rb"#[^\n]*")


def parse_obj(content: bytes) -> Content:
    if re.match(rb"\s*P\s+[-+.\d]", content):
        return _parse_mni(content)
    text = _COMMENT.sub(b"", re.sub(rb"\\\r?\n", b" ", content))
    lines = re.findall(rb"(?m)^[ \t]*([vfl])(?![^\s])(.*)", text)
    keys = np.array([key for key, _ in lines], "S1")

    def rows(key: bytes, least: int, what: str) -> tuple[Array, Indices]:
        chosen = b"\n".join([rest for own, rest in lines if own == key])
        values, sizes = ragged_rows(re.sub(rb"/\S*", b"", chosen), float if key == b"v" else int, what)
        if len(sizes) != (keys == key).sum() or (sizes < least).any():
            raise damaged(f"{what} is incomplete")
        return values, sizes

    points = _first_columns(*rows(b"v", 3, "a vertex")) * _millimetres_per_unit(content)
    blocks = []
    kinds: tuple[tuple[bytes, int, Kind], ...] = ((b"l", 2, "lines"), (b"f", 3, "polygons"))
    for key, least, kind in kinds:
        corners, sizes = rows(key, least, "a face or line")
        so_far = np.repeat(np.cumsum(keys == b"v")[keys == key], sizes)  # a negative index counts back from there
        blocks.append(CellBlock(kind, sizes, np.where(corners < 0, so_far + corners, corners - 1)))
    return Content(points, blocks, tags=tags_in(content[:1000]), may_be_cut=ends_in_number(content))


def _millimetres_per_unit(content: bytes) -> float:
    """Mimics and 3-matic state it in a comment, and Slicer scales by it too."""
    if not (stated := re.search(rb"#[^\n]*measured in units, where 1 unit = *(\S*) *(\S*)", content[:10_000])):
        return 1.0
    if stated[2] != b"mm" or not 0 < (scale := numbers(stated[1], float, "its unit", 1)[0]) < np.inf:
        raise InputError(f"its unit is {shown(b' '.join(stated.groups()))}. Export it in millimetres.")
    return float(scale)


def _parse_mni(content: bytes) -> Content:
    scanner = Scanner(content)
    scanner.at = content.index(b"P") + 1

    def count(what: str) -> int:
        return int(scanner.text(1, np.uint32, what)[0])

    scanner.text(5, float, "the surface's properties")
    check_counts(vertices := count("the number of points"))
    points = scanner.text(3 * vertices, float, "the points").reshape(-1, 3)
    scanner.text(3 * vertices, float, "the normals")
    polygons, colouring = count("the number of polygons"), count("the colour flag")
    scanner.text(4 * {1: polygons, 2: vertices}.get(colouring, 1), float, "the colours")
    ends = scanner.text(polygons, np.uint32, "the polygons' ends")
    block = from_offsets("polygons", ends, scanner.text(int(ends.max(initial=0)), int, "the polygons"))
    return Content(points, [block], tags={SPACE: "RAS"}, may_be_cut=ends_in_number(content))


def parse_off(content: bytes) -> Content:
    text = re.sub(rb"\A\s*[STCN]*OFF", b"", _COMMENT.sub(b"", content))
    if re.match(rb"\s*(BINARY|[STCN]*[4n]+OFF)", text):
        raise InputError("it is binary OFF, or has other than three dimensions. Export it as plain OFF or as PLY.")
    values, lengths = ragged_rows(text, float, "it")
    if not len(lengths) or lengths[0] < 2 or (values[:2] < 0).any():
        raise damaged("it does not begin with its numbers of vertices and faces")
    vertices, faces = whole_numbers(values[:2]).tolist()
    check_counts(vertices, faces)
    if len(lengths) != 1 + vertices + faces:
        raise damaged(f"it claims {vertices:,} vertices and {faces:,} faces, and has {len(lengths) - 1:,} lines")
    starts = (np.cumsum(lengths) - lengths)[1 + vertices :]
    sizes = whole_numbers(values[starts])
    if (lengths[1 : 1 + vertices] < 3).any() or (sizes < 0).any() or (sizes >= lengths[1 + vertices :]).any():
        raise damaged("a vertex or a face is incomplete")
    owners, rank = ranks(sizes)  # colours may follow a face's corners
    block = CellBlock("polygons", sizes, whole_numbers(values[starts[owners] + 1 + rank]))
    points = _first_columns(values[lengths[0] :], lengths[1 : 1 + vertices])
    return Content(points, [block], tags=tags_in(content[:1000]), may_be_cut=ends_in_number(content))


def parse_stl(content: bytes) -> Content:
    """Each triangle has its own three points here; those that are equal become one."""
    facets = int.from_bytes(content[80:84], "little")
    if content.lstrip()[:5].lower() == b"solid" and b"\0" not in content[:200]:
        text = content.lower()
        if not text.rstrip().rsplit(b"\n", 1)[-1].lstrip().startswith(b"endsolid"):
            raise damaged("it does not end with 'endsolid'")
        rows = re.findall(rb"(?m)^[ \t]*vertex[ \t](.*)", text)
        if len(rows) != 3 * text.count(b"endfacet"):
            raise damaged("a facet does not have three vertices")
        corners = numbers(b" ".join(rows), float, "the vertices", 3 * len(rows)).reshape(-1, 3)
    else:
        scanner = Scanner(content)
        scanner.packed(84, "u1", "the header")
        corners = scanner.packed(facets, _STL_FACET, f"its {facets:,} triangles")["corners"].reshape(-1, 3)
        if len(content) - scanner.at >= _STL_FACET.itemsize:
            raise damaged(f"it holds more than the {facets:,} triangles that it claims")
    check_counts(cells=len(corners) // 3)
    labels, firsts = label_rows(corners)
    kept, cells = np.unique(firsts[labels], return_inverse=True)
    return Content(corners[kept], [uniform(cells.reshape(-1, 3))], tags=tags_in(content[:80]))


def parse_byu(content: bytes) -> Content:
    # In Fortran's fixed columns, a minus sign may be all that parts two numbers.
    scanner = Scanner(re.sub(rb"-(?<=[\d.]-)", b" -", content))
    header = scanner.words(4)
    parts, vertices, polygons, size = map(as_count, header[:4])
    if len(header) > 5:
        raise InputError(f"its first line, {shown(b' '.join(header))}, is not that of a BYU file. Export it again.")
    check_counts(vertices, polygons)
    scanner.text(2 * parts, int, "the parts")
    points = scanner.text(3 * vertices, float, "the points").reshape(-1, 3)
    corners = numbers(scanner.content[scanner.at :], int, "the polygons")
    ends = np.flatnonzero(corners < 0) + 1  # a polygon's last corner is negative
    if len(ends) != polygons:
        raise damaged(f"it claims {polygons:,} polygons with {size:,} corners, and has {len(ends):,}")
    return Content(points, [from_offsets("polygons", ends, abs(corners) - 1)], may_be_cut=ends_in_number(content))


def _first_columns(values: Array, lengths: Indices) -> Array:
    return values[(np.cumsum(lengths) - lengths)[:, None] + np.arange(3)]
