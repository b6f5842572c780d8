"""The smooth surface that a segment's voxels could have come from.

It is the zero level of f = G * b, with b = ±1 on the voxels and G a Gaussian. Blurring alone shrinks what is convex and
thins what is thin, so a few rounds of f += G * (b − sign f) give back, place by place, the volume that it took.
The level has no detail finer than G, so it is meshed evenly at about that width.
"""

from typing import NamedTuple

import numpy as np

from fshape._util.arrays import Array, Cells, Indices, Points, unit
from fshape.errors import InputError
from fshape.formats.source import check_counts
from fshape.labels.blur import add_blurred, blurred
from fshape.labels.masks import Grid
from fshape.labels.tunnels import may_have_tunnels, without_tunnels
from fshape.mesh.contour import zero_level
from fshape.mesh.geometry import cell_areas
from fshape.mesh.topology import adjacency, boundary, edges, pieces, without_unused
from fshape.prepare.remesh import remeshed, vertex_normals

WIDTHS = (1.8, 1.1, 0.6)  # of G, in typical voxels; a narrower one is taken if the segment is too thin for a wider
GAINS = (1, 1, 1, 1, 0.5, 0.5)  # of the rounds; full ones to the end would swing to and fro
MOST_CHANGE = 0.03  # of the volume
SMALL_PIECE = 0.02  # of the largest piece's area
EDGE = 1.25  # in widths of G
LONGEST_EDGE = 0.06  # of the radius of a ball as large; flat cells then lose less than 0.2% of its volume
NORMAL_ROUNDS = 6  # of smoothing, on a mesh as fine as the voxels


class Surface(NamedTuple):
    points: Points
    cells: Cells
    normals: Points  # outward
    is_cut: bool
    dropped: int  # islands and cavities that were dropped


def smooth_surface(segment: Grid, sampled_voxel: float = np.inf) -> Surface:
    """`sampled_voxel` is that of an image whose detail the mesh is to hold."""
    level, width = _level_function(segment)
    steps = _steps(segment, width * min(1, sampled_voxel / segment.voxel))
    indices, cells = _contour(level, segment, steps)
    if len(cells) and steps.max() > 1 and may_have_tunnels(cells):  # a narrow one needs every slice to be found
        indices, cells = _contour(level, segment, np.ones(3, np.int64))
    if not len(cells):
        raise InputError("has no surface: it is a few voxels, or fills the image. Check the segment.")
    check_counts(len(indices), len(cells))
    points = segment.places(indices)
    cells = cells[:, ::-1] if np.linalg.det(segment.index_to_world) < 0 else cells
    piece = pieces(cells)
    areas = np.bincount(piece, cell_areas(points, cells))
    is_kept = areas >= SMALL_PIECE * areas.max()
    used, cells = without_unused(cells[is_kept[piece]])
    points = points[used]
    size = float(np.sqrt(areas[is_kept].min() / (4 * np.pi)))
    edge = min(EDGE * width * min(segment.voxel, sampled_voxel), LONGEST_EDGE * size)
    if edge > segment.voxel or steps.max() > 1:
        points, cells = remeshed(points, cells, edge, rounds=2)
    normals, graph = vertex_normals(points, cells), adjacency(edges(cells).ends, len(points))
    for _ in range(round(NORMAL_ROUNDS * (segment.voxel / max(edge, segment.voxel)) ** 2)):
        normals = unit(normals + graph @ normals)
    return Surface(points, cells, normals, bool(len(boundary(cells))), int(np.count_nonzero(~is_kept)))


def _contour(level: Array, segment: Grid, steps: Indices) -> tuple[Points, Cells]:
    """The zero level without its narrow tunnels, from slices so far apart. Its points are indices of voxels."""
    # The last slice may be a cut, and stays.
    slices = [np.union1d(np.arange(0, size, step), size - 1) for size, step in zip(level.shape, steps, strict=True)]
    level = level[np.ix_(*slices)]
    # A level that runs through a voxel's centre would give triangles of no size.
    level = np.copysign(np.maximum(np.abs(level), np.float32(2e-3)), level)
    indices, cells = zero_level(level)
    if len(cells) and may_have_tunnels(cells):
        indices, cells = zero_level(without_tunnels(level, segment.spacing * steps / segment.voxel))
    places = [np.interp(at, np.arange(len(own)), own) for at, own in zip(indices.T, slices, strict=True)]
    return np.column_stack(places), cells


def _steps(segment: Grid, detail: float) -> Indices:
    """2 along each axis where every second slice shows that detail, and such cells are short for so thick a segment."""
    faces = [np.count_nonzero(np.diff(segment.values, axis=axis)) for axis in range(3)]
    # Three times the volume over the area, of which voxels' faces have 1.5 times as much. A ball's is its radius.
    radius = 4.5 * np.count_nonzero(segment.values) / max(np.sum(faces / segment.spacing), 1e-300)
    return 1 + (2 * segment.spacing <= min(detail * segment.voxel, LONGEST_EDGE * radius))


def _level_function(segment: Grid) -> tuple[Array, float]:
    """With the width of its G."""
    inside = np.ascontiguousarray(segment.values)
    for width in WIDTHS:
        level = blurred(2 * inside.view(np.int8) - 1, sigmas := segment.sigmas(width))
        for gain in GAINS:
            wrong = np.flatnonzero(inside != (level > 0))
            add_blurred(level, wrong, np.where(inside.flat[wrong], 2.0, -2.0) * gain, sigmas)
        if abs(np.count_nonzero(level > 0) / np.count_nonzero(segment.values) - 1) < MOST_CHANGE:
            break
    return level, width
