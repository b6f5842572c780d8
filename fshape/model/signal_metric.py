"""The L² metric on signals, |ζ|² = ζ·D(x) ζ with the lumped mass matrix D, and the stiffness matrix L."""

import numpy as np
from scipy import sparse

from fshape.arrays import Cells, Points, Values, dot, unit
from fshape.mesh.geometry import cell_areas, cell_means, cell_vectors, cell_vectors_pullback


def vertex_areas_pullback(points: Points, cells: Cells, d_areas: Values) -> Points:
    """How the metric depends on the shape: from a gradient in D's diagonal to one in the points."""
    d_vectors = cell_means(d_areas, cells)[:, None] * unit(cell_vectors(points, cells))
    return cell_vectors_pullback(points, cells, d_vectors)


def stiffness(points: Points, cells: Cells) -> sparse.csr_matrix:
    """L such that f·L f = ∫ |∇f|² for f linear on each cell. Slivers count as slightly thicker than they are."""
    areas = cell_areas(points, cells)
    areas = np.maximum(areas, 1e-3 * areas.mean())
    if cells.shape[1] == 2:
        local = np.array([[1.0, -1.0], [-1.0, 1.0]]) / areas[:, None, None]
    else:
        sides = points[cells[:, [2, 0, 1]]] - points[cells[:, [1, 2, 0]]]
        local = dot(sides[:, :, None], sides[:, None]) / (4 * areas[:, None, None])
    rows, columns = np.broadcast_arrays(cells[:, :, None], cells[:, None, :])
    return sparse.csr_matrix((local.ravel(), (rows.ravel(), columns.ravel())), shape=(len(points), len(points)))
