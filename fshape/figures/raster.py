"""What each pixel shows of a shape, found once for any number of maps, with NumPy alone."""

from dataclasses import dataclass

import numpy as np

from fshape._util.arrays import Array, Cells, Indices, Points, Values, norm, unit
from fshape.mesh.geometry import cell_means, cell_vectors, is_sheet, spread_to_vertices
from fshape.mesh.topology import boundary, pieces, wound_alike

MARGIN = 4  # pixels
LAMP = np.array([-0.3, 0.4, 1.0])  # toward the right, the top and the viewer
CURVE_LIGHT = 0.8  # a pale line would vanish on white
MOST_PIECES = 100  # more are loose triangles, which have no inside


@dataclass(frozen=True)
class Solid:
    """A mesh that is ready to be drawn, with its triangles wound outward."""

    points: Points
    cells: Cells
    normals: Points
    is_sheet: bool  # it is seen from one side, and shaded little so that its colours stay true
    has_inside: bool
    is_closed: bool

    @classmethod
    def of(cls, points: Points, cells: Cells) -> "Solid":
        if cells.shape[1] == 2:
            return cls(points, cells, np.zeros_like(points), True, False, False)
        cells, piece = wound_alike(cells), pieces(cells)
        vectors, centres = cell_vectors(points, cells), cell_means(points, cells)
        is_inward = (np.bincount(piece, np.einsum("ci,ci->c", vectors, centres - centres.mean(axis=0))) < 0)[piece]
        cells, vectors = (
            np.where(is_inward[:, None], cells[:, ::-1], cells),
            np.where(is_inward[:, None], -1, 1) * vectors,
        )
        is_closed = not len(boundary(cells))
        is_flat = not is_closed and is_sheet(vectors)
        normals = unit(spread_to_vertices(cells, vectors, len(points)))
        return cls(points, cells, normals, is_flat, not is_flat and int(piece.max()) < MOST_PIECES, is_closed)

    def bounds(self, axes: Array) -> Array:
        """The lower left and the upper right corner of its picture."""
        seen = self.points[np.unique(self.cells)] @ axes[:2].T
        return np.array([seen.min(axis=0), seen.max(axis=0)]) if len(seen) else np.zeros((2, 2))


@dataclass(frozen=True)
class Raster:
    size: tuple[int, int]  # height, width
    pixels: Indices  # those that show the shape
    corners: Cells  # the vertices that each of them lies between
    weights: Array
    light: Values
    is_inside: Array  # where one looks through an opening, at the back of the surface
    depths: Values
    to_pixels: Array  # (4, 3): from a point with a 1 appended, to its column, its height and its depth

    def sample(self, values: Values, smooth: bool) -> Values:
        """Next to a gap, and for labels, a pixel takes its nearest vertex's value."""
        at_corners = values.take(self.corners)
        found = np.einsum("pk,pk->p", at_corners, self.weights)
        rows = np.flatnonzero(np.isnan(found) | (not smooth))
        found[rows] = at_corners[rows, self.weights[rows].argmax(axis=1)]
        return found

    def spread(self, values: Array, blank: float) -> Array:
        """An image, from a value or a colour for each of `pixels`."""
        image = np.full((self.size[0] * self.size[1], *values.shape[1:]), blank, values.dtype)
        image[self.pixels] = values
        return image.reshape(*self.size, *values.shape[1:])


def rasterise(solid: Solid, axes: Array, pixel: float, bounds: Array | None = None) -> Raster:
    """The rows of `axes` point right, up and at the viewer. A `pixel` is that long. What is out of `bounds` is cut."""
    low, high = solid.bounds(axes) if bounds is None else bounds
    to_pixels = np.vstack([axes.T / pixel, [*(MARGIN - low / pixel), 0]])
    points, cells = solid.points @ to_pixels[:3] + to_pixels[3], solid.cells
    width, height = (np.ceil((high - low) / pixel - 1e-9).astype(int) + 2 * MARGIN + 1).tolist()
    if is_surface := cells.shape[1] == 3:
        is_back = cell_vectors(solid.points, cells) @ axes[2] < 0
        if solid.is_closed and solid.has_inside:
            cells, is_back = cells[~is_back], is_back[~is_back]
        x, y, cell, weights = _triangle_pixels(points, cells, (width, height))
    else:
        x, y, cell, weights = _segment_pixels(points, cells, max(width, height))
    kept = np.flatnonzero((x >= 0) & (x < width) & (y >= 0) & (y < height))
    pixels, front = ((height - 1 - y) * width + x)[kept], np.full(width * height, -np.inf)
    depths = np.einsum("pk,pk->p", points[cells, 2].take(cell, axis=0), weights)[kept]
    np.maximum.at(front, pixels, depths)
    is_seen = depths == front[pixels]
    cell, weights = cell[kept[is_seen]], weights[kept[is_seen]]
    corners, light, is_inside = cells.take(cell, axis=0), np.full(len(cell), CURVE_LIGHT), np.zeros(len(cell), bool)
    if is_surface:
        normals = solid.normals @ axes.T
        normals *= 1 if solid.has_inside else np.where(normals[:, 2:] < 0, -1, 1)
        shade = 1 + (0.3 if solid.is_sheet else 0.45) * (np.clip(normals @ LAMP, 0, None) - 1)
        light = np.einsum("pk,pk->p", shade.take(corners), weights)
        # At the outline, single triangles face away although the surface around them does not.
        is_inside = is_back[cell] & solid.has_inside & (normals[corners, 2].max(axis=1) < 0)
    return Raster((height, width), pixels[is_seen], corners, weights, light, is_inside, depths[is_seen], to_pixels)


def _triangle_pixels(points: Points, cells: Cells, size: tuple[int, int]) -> tuple[Indices, Indices, Indices, Array]:
    """Row by row: along each, the barycentric weights are linear, and the triangle is where all three are positive."""
    corners = points[cells, :2]
    sides = np.roll(corners, -2, axis=1) - np.roll(corners, -1, axis=1)  # the one opposite each corner
    twice_area = sides[:, 0, 0] * sides[:, 1, 1] - sides[:, 0, 1] * sides[:, 1, 0]
    is_seen = np.abs(twice_area) > 1e-9
    slopes = sides[..., ::-1] * (-1, 1) / np.where(is_seen, twice_area, 1)[:, None, None]
    offsets = 1 - np.einsum("cki,cki->ck", slopes, corners)
    bottom = np.ceil(corners[..., 1].min(axis=1) - 1e-9).clip(0, size[1]).astype(np.int64)
    top = np.floor(corners[..., 1].max(axis=1) + 1e-9).clip(-1, size[1] - 1).astype(np.int64)
    cell, step = _each(np.maximum(top - bottom + 1, 0) * is_seen)
    y, slope = bottom[cell] + step, slopes[cell, :, 0]
    start = offsets[cell] + slopes[cell, :, 1] * y[:, None]
    zero = -start / np.where(slope == 0, 1, slope)
    left = np.ceil(np.where(slope > 1e-12, zero, 0).max(axis=1) - 1e-7).clip(0, size[0]).astype(np.int64)
    right = np.floor(np.where(slope < -1e-12, zero, size[0]).min(axis=1) + 1e-7).clip(-1, size[0] - 1).astype(np.int64)
    row, step = _each(np.maximum(right - left + 1, 0))
    x = left[row] + step
    return x, y[row], cell[row], start.take(row, axis=0) + slope.take(row, axis=0) * x[:, None]


def _segment_pixels(points: Points, cells: Cells, size: int) -> tuple[Indices, Indices, Indices, Array]:
    starts, vectors = points[cells[:, 0], :2], cell_vectors(points, cells)[:, :2]
    counts = np.ceil(norm(vectors)).astype(np.int64) + 1
    cell, step = _each(counts)
    along = step / np.maximum(counts[cell] - 1, 1)
    reach = int(np.clip(size / (150 if len(cell) < 16 * size else 400), 1, MARGIN))  # a bundle needs a finer pen
    pen = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1).T
    pen = pen[np.hypot(*pen.T) <= reach + 0.5]
    centres = np.round(starts[cell] + along[:, None] * vectors[cell]).astype(np.int64)
    x, y = (centres[:, None] + pen).reshape(-1, 2).T
    return x, y, np.repeat(cell, len(pen)), np.repeat(np.column_stack([1 - along, along]), len(pen), axis=0)


def _each(counts: Indices) -> tuple[Indices, Indices]:
    """For so many items of each cell: the cell, and the item's number within it."""
    cell = np.repeat(np.arange(len(counts)), counts)
    return cell, np.arange(len(cell)) - (np.cumsum(counts) - counts)[cell]
