"""The volume that a surface encloses, and that of a layer on it. Neither depends on how its cells are wound."""

from typing import NamedTuple

import numpy as np

from fshape._util.arrays import Cells, Points, Values, cross, dot, norm, sum_by, unit
from fshape.mesh.geometry import cell_means, cell_vectors, spread_to_vertices
from fshape.mesh.topology import edges, pieces, wound_alike

NEGLIGIBLE_PIECE = 1e-3  # of the largest one's volume; it is not asked whether a smaller one is a cavity


class Solid(NamedTuple):
    """A surface whose every opening is closed by a fan of triangles to the opening's centre."""

    volume: float
    opening: float  # the area of those fans
    cells: Cells  # the surface's own, facing outward

    @classmethod
    def from_surface(cls, points: Points, cells: Cells) -> "Solid":
        cells, points = wound_alike(cells), points - points.mean(axis=0)
        found, labels = edges(cells), pieces(cells)
        rows, corners = np.nonzero(found.uses[found.of_cell] == 1)
        rims = np.column_stack([cells[rows, (corners + 2) % 3], cells[rows, (corners + 1) % 3]])
        triangles, opening = points[cells], 0.0
        if len(rims):
            loops, lengths = pieces(rims), norm(points[rims[:, 0]] - points[rims[:, 1]])[:, None]
            middles, totals = (
                sum_by(loops, item, int(loops.max()) + 1) for item in (lengths * cell_means(points, rims), lengths)
            )
            fans = np.concatenate([points[rims], (middles / totals)[loops][:, None]], axis=1)
            opening = float(norm(cross(fans[:, 1] - fans[:, 0], fans[:, 2] - fans[:, 0])).sum() / 2)
            triangles, labels = np.concatenate([triangles, fans]), np.concatenate([labels, labels[rows]])
        volumes = np.bincount(labels, np.linalg.det(triangles)) / 6
        signs = np.where(volumes < 0, -1.0, 1.0)
        large = np.flatnonzero(np.abs(volumes) > NEGLIGIBLE_PIECE * np.abs(volumes).max())
        outward = signs.copy()
        for piece in large if len(large) > 1 else ():
            angles = _solid_angles(triangles - triangles[labels == piece][0].mean(axis=0)) * signs[labels]
            outward[piece] *= (-1) ** round(angles[labels != piece].sum() / (4 * np.pi))
        is_turned = outward[labels[: len(cells)]] < 0
        return cls(float(outward @ volumes), opening, np.where(is_turned[:, None], cells[:, ::-1], cells))

    def layer(self, points: Points, thickness: Values) -> float:
        """Between the surface and its offset by that thickness, which on a convex bone is more than area × thickness.

        It is the flux of the offset through the surfaces on the way, which is quadratic, so Simpson's rule is exact.
        """
        normals = unit(spread_to_vertices(self.cells, cell_vectors(points, self.cells), len(points)))
        offsets = thickness[:, None] * normals
        start, middle, end = (cell_vectors(points + share * offsets, self.cells) for share in (0, 0.5, 1))
        return float(dot(start + 4 * middle + end, cell_means(offsets, self.cells)).sum() / 6)


def _solid_angles(triangles: Points) -> Values:
    """Of (m, 3, 3) triangles, as seen from the origin (Van Oosterom and Strackee)."""
    a, b, c = unit(triangles).swapaxes(0, 1)
    return 2 * np.arctan2(dot(a, cross(b, c)), 1 + dot(a, b) + dot(b, c) + dot(c, a))
