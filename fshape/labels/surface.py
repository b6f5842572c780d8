"""The smooth surface that a segment's voxels could have come from.

It is the zero level of f = G * b, with b = ±1 on the voxels and G a Gaussian. Blurring alone shrinks what is convex and
thins what is thin, so a few rounds of f += G * (b − sign f) give back, place by place, the volume that it took.
"""

from typing import NamedTuple

import numpy as np

from fshape._util.arrays import Array, Cells, Points, unit
from fshape.errors import InputError
from fshape.formats.source import check_counts
from fshape.labels.masks import Grid
from fshape.mesh.geometry import cell_areas
from fshape.mesh.topology import adjacency, boundary, edges, pieces, without_unused
from fshape.prepare.remesh import vertex_normals

WIDTHS = (1.8, 1.1, 0.6)  # of G, in typical voxels; a narrower one is taken if the segment is too thin for a wider
GAINS = (1, 1, 1, 1, 0.5, 0.5)  # of the rounds; full ones to the end would swing to and fro
MOST_CHANGE = 0.03  # of the volume
CRUMB = 0.02  # of the largest piece's area


class Surface(NamedTuple):
    points: Points
    cells: Cells
    normals: Points  # outward
    is_cut: bool
    crumbs: int  # islands and cavities that were dropped


def smooth_surface(segment: Grid) -> Surface:
    indices, cells = _zero_level(_level_function(segment))
    if not len(cells):
        raise InputError("has no surface: it is a few voxels, or fills the image. Check the segment.")
    check_counts(len(indices), len(cells))
    points = segment.places(indices)
    cells = cells[:, ::-1] if np.linalg.det(segment.index_to_world) < 0 else cells
    piece = pieces(cells)
    areas = np.bincount(piece, cell_areas(points, cells))
    is_kept = areas >= CRUMB * areas.max()
    used, cells = without_unused(cells[is_kept[piece]])
    points = points[used]
    normals, graph = vertex_normals(points, cells), adjacency(edges(cells).ends, len(points))
    for _ in range(6):
        normals = unit(normals + graph @ normals)
    return Surface(points, cells, normals, bool(len(boundary(cells))), int(np.count_nonzero(~is_kept)))


def _level_function(segment: Grid) -> Array:
    signs = np.where(segment.values, np.float32(1), np.float32(-1))
    for width in WIDTHS:
        level = segment.blurred(signs, width)
        for gain in GAINS:
            level += gain * segment.blurred(signs - np.sign(level), width)
        if abs(np.count_nonzero(level > 0) / np.count_nonzero(segment.values) - 1) < MOST_CHANGE:
            break
    # A level that runs through a voxel's centre would give triangles of no size.
    return np.copysign(np.maximum(np.abs(level), np.float32(2e-3)), level)


def _zero_level(level: Array) -> tuple[Points, Cells]:
    """In indices, wound so that the normals point to where the function is negative."""
    from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
    from vtkmodules.vtkCommonDataModel import vtkImageData
    from vtkmodules.vtkFiltersCore import vtkFlyingEdges3D

    image, contour = vtkImageData(), vtkFlyingEdges3D()
    image.SetDimensions(*level.shape)
    image.GetPointData().SetScalars(numpy_to_vtk(level.ravel("F"), deep=True))
    contour.SetInputData(image)
    contour.SetValue(0, 0.0)
    contour.ComputeNormalsOff()
    contour.Update()
    mesh = contour.GetOutput()
    if not mesh.GetNumberOfPolys():
        return np.zeros((0, 3)), np.zeros((0, 3), np.int64)
    cells = vtk_to_numpy(mesh.GetPolys().GetConnectivityArray()).astype(np.int64).reshape(-1, 3)
    return vtk_to_numpy(mesh.GetPoints().GetData()).astype(float), cells
