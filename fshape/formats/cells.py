"""Polygons, strips and polylines, and the triangles or segments that they stand for."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from fshape._util.arrays import Array, Cells, Indices, Points, dot, sum_by
from fshape.errors import InputError
from fshape.formats.source import check_counts, damaged

Kind = Literal["vertices", "lines", "polygons", "strips"]
MOST_CONCAVE_SIDES = 1000
_VTK_TYPES: dict[int, Kind] = {1: "vertices", 2: "vertices", 3: "lines", 4: "lines", 6: "strips"}
_VTK_TYPES |= {5: "polygons", 7: "polygons", 9: "polygons"}
_VTK_SOLIDS = {*range(10, 17), *range(24, 28), 29, 31, 32, 33, 37, 41, 42}


class CellBlock(NamedTuple):
    kind: Kind
    sizes: Indices  # the number of corners of each cell
    corners: Indices  # those of all cells, one after the other


def uniform(rows: Array) -> CellBlock:
    return CellBlock("polygons", np.full(len(rows), rows.shape[1]), whole_numbers(rows.ravel()))


def from_offsets(kind: Kind, ends: Array, corners: Array) -> CellBlock:
    ends = whole_numbers(ends)
    sizes = np.diff(ends, prepend=0)
    if (sizes < 0).any() or sizes.sum() != len(corners):
        raise damaged(f"the offsets of its {kind} do not match their corners")
    return CellBlock(kind, sizes, whole_numbers(corners))


def from_counted(kind: Kind, count: int, stream: Array) -> CellBlock:
    """From a list in which each cell's number of corners stands before them."""
    stream = whole_numbers(stream)
    step = int(stream[0]) + 1 if len(stream) else 1
    if step > 0 and count * step == len(stream) and (stream[::step] == step - 1).all():
        rows = stream.reshape(count, step)
        return CellBlock(kind, rows[:, 0], rows[:, 1:].ravel())
    values, heads, at = stream.tolist(), [], 0
    while at < len(values) and values[at] >= 0:
        heads.append(at)
        at += values[at] + 1
    if at != len(values) or len(heads) != count:
        raise damaged(f"its list of {kind} does not hold the {count:,} that it claims")
    return CellBlock(kind, stream[heads], np.delete(stream, heads))


def from_types(cells: CellBlock, types: Array) -> list[CellBlock]:
    """The cells of VTK's unstructured grid, as which some programs, such as meshio, store a surface."""
    if len(types) != len(cells.sizes):
        raise damaged(f"it has {len(cells.sizes):,} cells, and types for {len(types):,}")
    codes = set(np.unique(types).tolist())
    if codes & _VTK_SOLIDS:
        raise InputError(
            "it is a volume mesh, not a surface. Extract its surface first, as ParaView's Extract Surface does."
        )
    if others := codes - _VTK_TYPES.keys():
        raise InputError(f"it has cells of VTK's type {min(others)}, which Fshape does not read. Export triangles.")
    if len(kinds := {_VTK_TYPES[code] for code in codes}) > 1:
        raise InputError("it is an unstructured grid of mixed cells. Export its surface or its lines alone.")
    return [cells._replace(kind=kind) for kind in kinds]


def whole_numbers(values: Array) -> Indices:
    if not ((values > -(2**40)) & (values < 2**40)).all() or (values.dtype.kind == "f" and (values % 1).any()):
        raise damaged("its cells hold values that are no indices")
    return values.astype(np.int64, copy=False)


def ranks(sizes: Indices) -> tuple[Indices, Indices]:
    """For items that lie in consecutive groups of these sizes: each one's group, and its rank there."""
    groups = np.repeat(np.arange(len(sizes)), sizes)
    return groups, np.arange(len(groups)) - (np.cumsum(sizes) - sizes)[groups]


def simplices(blocks: Sequence[CellBlock], points: Points) -> tuple[Cells, Indices]:
    """The triangles, or else the segments, and for each the number of the cell that it came from."""
    for block in blocks:
        if len(wrong := block.corners[(block.corners < 0) | (block.corners >= len(points))]):
            raise damaged(f"a cell refers to point {wrong[0]}, and there are {len(points):,} points")
    is_surface = any(block.kind in ("polygons", "strips") and (block.sizes > 2).any() for block in blocks)
    width, kinds = (3, ("polygons", "strips")) if is_surface else (2, ("polygons", "lines"))
    cells, parents, first = [np.empty((0, width), np.int64)], [np.empty(0, np.int64)], 0
    for block in blocks:
        if block.kind in kinds:
            parts, owners = _split(block, width, points)
            cells.append(parts)
            parents.append(first + owners)
        first += len(block.sizes)
    if not sum(map(len, cells)):
        raise InputError("it holds no triangles or lines. Export a surface or a curve; a cloud of points is neither.")
    return np.concatenate(cells), np.concatenate(parents)


def _split(block: CellBlock, width: int, points: Points) -> tuple[Cells, Indices]:
    counts = np.maximum(block.sizes - width + 1, 0)
    check_counts(cells=int(counts.sum()))
    if (block.sizes == width).all():
        return block.corners.reshape(-1, width), np.arange(len(counts))
    owners, rank = ranks(counts)
    starts = (np.cumsum(block.sizes) - block.sizes)[owners]
    places = (starts + rank)[:, None] + np.arange(width)
    if block.kind == "strips":
        places[rank % 2 == 1, :2] += (1, -1)
        triangles = block.corners[places]
        is_turn = (triangles == np.roll(triangles, 1, axis=1)).any(axis=1)  # a strip repeats a point to turn round
        return triangles[~is_turn], owners[~is_turn]
    if width == 2:
        return block.corners[places], owners
    places[:, 0] = starts
    return _mended_fans(block.corners[places], owners, block, points), owners


def _mended_fans(triangles: Cells, owners: Indices, polygons: CellBlock, points: Points) -> Cells:
    """A fan from the first corner spills out of a concave polygon, which shows as a triangle that faces backward."""
    corners = points[triangles]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    spills = np.zeros(len(polygons.sizes), bool)
    spills[owners[dot(normals, sum_by(owners, normals, len(spills))[owners]) < 0]] = True
    if not spills.any():
        return triangles
    if (sides := polygons.sizes[spills].max()) > MOST_CONCAVE_SIDES:
        raise InputError(f"it has a concave polygon of {sides:,} sides. Export it as triangles.")
    from fshape.formats.vtk_objects import triangulated

    found, parents = triangulated(points, polygons.sizes[spills], polygons.corners[np.repeat(spills, polygons.sizes)])
    parents = np.flatnonzero(spills)[parents]
    is_whole = spills & (np.bincount(parents, minlength=len(spills)) == polygons.sizes - 2)
    triangles[is_whole[owners]] = found[is_whole[parents]]
    return triangles
