"""Pictures of a shape, drawn with NumPy alone. What each pixel shows is found once, for any number of maps."""

import struct
import zlib
from dataclasses import dataclass, replace

import numpy as np

from fshape._util.arrays import Array, Cells, Indices, Points, Values, norm, unit
from fshape.mesh.geometry import cell_vectors, moments
from fshape.mesh.topology import boundary
from fshape.shape import Fshape

MARGIN = 4  # pixels
SHEET = 0.35  # a shape that is this thin, against its width, has nothing on its far side
GLANCE = 48  # pixels, of the views among which the best are chosen
_SCREEN_AXES = {0: (1, 2), 1: (0, 2), 2: (0, 1)}  # right and up, by the axis that is looked along


@dataclass(frozen=True)
class View:
    caption: str
    size: tuple[int, int]  # height, width
    pixels: Indices  # those that show the shape
    corners: Cells  # the vertices that each of them lies between
    weights: Array
    light: Values
    axes: Array  # the directions that point right and up
    structure: str = ""  # the one that it shows, of several

    def sample(self, values: Values, smooth: bool) -> Values:
        """Next to a gap, and for labels, a pixel takes its nearest vertex's value."""
        at_corners = values[self.corners]
        nearest = np.take_along_axis(at_corners, self.weights.argmax(axis=1)[:, None], axis=1)[:, 0]
        blended = np.einsum("pk,pk->p", at_corners, self.weights)
        return np.where(np.isnan(blended), nearest, blended) if smooth else nearest

    def png(self, colours: Array) -> bytes:
        """From a colour for each of `pixels`, on white."""
        image = np.full((self.size[0] * self.size[1], 3), 255, np.uint8)
        image[self.pixels] = colours * self.light[:, None]
        rows = image.reshape(self.size[0], -1)
        steps = np.diff(rows, axis=0, prepend=np.zeros_like(rows[:1]))  # PNG's filter 2: each row less the one above
        data = zlib.compress(np.insert(steps, 0, 2, axis=1).tobytes(), 3)
        header = struct.pack(">IIBBBBB", self.size[1], self.size[0], 8, 2, 0, 0, 0)
        return b"\x89PNG\r\n\x1a\n" + _chunk(b"IHDR", header) + _chunk(b"IDAT", data) + _chunk(b"IEND", b"")


def views(shape: Fshape, size: int, like: Fshape | None = None) -> list[View]:
    """Along the axis in which it, or the one it is `like`, is thinnest: from one side for a sheet, else from both."""
    if shape.structures:
        return [view for index in range(len(shape.structures)) for view in _structure_views(shape, index, size)]
    spreads = np.sqrt(np.maximum(np.diag(moments((like or shape).points, shape.cells)[1]), 0))
    depth = 2 - int(np.argmin(spreads[::-1]))
    is_sheet = shape.kind == "curve" or (spreads[depth] < SHEET * np.median(spreads) and len(boundary(shape.cells)))
    return [_view(shape, depth, sign, size) for sign in ((1,) if is_sheet else (1, -1))]


def _structure_views(shape: Fshape, index: int, size: int) -> list[View]:
    """By itself, since another would hide it, and from the two sides that show most of its signal, or else its maps."""
    cells = shape.cells[shape.arrays["structure"][shape.cells[:, 0]] == index]
    if not len(cells):
        return []
    part, unseen = Fshape(shape.points, cells), np.full(len(shape.points), 0.01)
    for values in shape.arrays.values() if shape.signal is None else [shape.signal]:
        if values.dtype.kind == "f":
            amounts = np.abs(np.nan_to_num(values.reshape(len(values), -1)[:, 0]))
            unseen += amounts / (amounts[cells].max() or 1.0)
    glances = {(depth, sign): _view(part, depth, sign, GLANCE) for depth in (2, 1, 0) for sign in (1, -1)}
    found = []
    for _ in range(2):
        side = max(glances, key=lambda side: unseen[glances[side].corners].sum() * _pixel_area(part, glances[side]))
        found.append(replace(_view(part, *side, size), structure=shape.structures[index]))
        unseen[glances.pop(side).corners] *= 0.1
    return found


def _pixel_area(shape: Fshape, view: View) -> float:
    return float(np.ptp(shape.points[shape.cells.ravel()] @ view.axes.T, axis=0).max() / max(view.size)) ** 2


def _view(shape: Fshape, depth: int, sign: int, size: int) -> View:
    right, up = _SCREEN_AXES[depth]
    axes = np.array([sign * np.eye(3)[right], np.eye(3)[up]])
    caption = f"{'+' if sign > 0 else '−'}{'xyz'[right]} to the right, +{'xyz'[up]} up"
    points, cells = shape.points @ np.vstack([axes, np.cross(*axes)]).T, shape.cells
    used = points[cells.ravel()]
    low, extent = used.min(axis=0), np.ptp(used, axis=0)
    scale = (size - 2 * MARGIN - 1) / (extent[:2].max() or 1.0)
    points = (points - low) * scale + MARGIN
    width, height = (np.ceil(extent[:2] * scale).astype(int) + 2 * MARGIN + 1).tolist()
    is_surface = cells.shape[1] == 3
    x, y, cell, weights = (_triangle_pixels if is_surface else _segment_pixels)(points, cells)
    pixels = (height - 1 - y) * width + x
    depths, front = np.einsum("pk,pk->p", points[cells[cell], 2], weights), np.full(width * height, -np.inf)
    np.maximum.at(front, pixels, depths)
    seen = depths == front[pixels]
    light = 0.6 + 0.4 * np.abs(unit(cell_vectors(points, cells))[:, 2]) if is_surface else np.ones(len(cells))
    return View(caption, (height, width), pixels[seen], cells[cell[seen]], weights[seen], light[cell[seen]], axes)


def _triangle_pixels(points: Points, cells: Cells) -> tuple[Indices, Indices, Indices, Array]:
    corners = points[cells, :2]
    low = np.ceil(corners.min(axis=1)).astype(np.int64)
    spans = np.floor(corners.max(axis=1)).astype(np.int64) - low + 1
    (ax, ay), (bx, by) = (corners[:, 1] - corners[:, 0]).T, (corners[:, 2] - corners[:, 0]).T
    twice_area = ax * by - ay * bx
    cell, step = _each(np.where(np.abs(twice_area) > 1e-12, spans.prod(axis=1), 0))
    y, x = np.divmod(step, spans[cell, 0])
    x, y = x + low[cell, 0], y + low[cell, 1]
    dx, dy = x - corners[cell, 0, 0], y - corners[cell, 0, 1]
    second, third = np.array([dx * by[cell] - dy * bx[cell], dy * ax[cell] - dx * ay[cell]]) / twice_area[cell]
    inside = (second > -1e-9) & (third > -1e-9) & (second + third < 1 + 1e-9)
    return x[inside], y[inside], cell[inside], np.column_stack([1 - second - third, second, third])[inside]


def _segment_pixels(points: Points, cells: Cells) -> tuple[Indices, Indices, Indices, Array]:
    starts, vectors = points[cells[:, 0], :2], cell_vectors(points, cells)[:, :2]
    counts = np.ceil(norm(vectors)).astype(np.int64) + 1
    cell, step = _each(counts)
    along = step / np.maximum(counts[cell] - 1, 1)
    reach = 2 if len(cell) < 5000 else 1  # a bundle of curves needs a finer pen than an outline
    pen = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1).T
    centres = np.round(starts[cell] + along[:, None] * vectors[cell]).astype(np.int64)
    x, y = (centres[:, None] + pen).reshape(-1, 2).T
    return x, y, np.repeat(cell, len(pen)), np.repeat(np.column_stack([1 - along, along]), len(pen), axis=0)


def _each(counts: Indices) -> tuple[Indices, Indices]:
    """For so many items of each cell: the cell, and the item's number within it."""
    cell = np.repeat(np.arange(len(counts)), counts)
    return cell, np.arange(len(cell)) - (np.cumsum(counts) - counts)[cell]


def _chunk(kind: bytes, data: bytes) -> bytes:
    return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
