"""Keeps the template's long, thin triangles from turning over. It is not in the paper.

A flow is one-to-one, but it bends a long edge. A mesh keeps that edge straight, so the corner beside it can cross it.
"""

from dataclasses import dataclass

import numpy as np

from fshape._util.arrays import Array, Cells, Points, cross, dot, norm, sum_by, unit
from fshape.mesh.geometry import cell_vectors
from fshape.mesh.topology import without_unused
from fshape.model.geodesic import Flow, Shot

LEAST_AREA = 0.1  # of a triangle's first
LEAST_COSINE = 0.7  # of a triangle's tilt; two neighbours that tilt apart by 45° each meet at a right angle
TIGHTEST_BEND = 0.5  # the radius, in the kernel's finest width, to which a flow is taken to bend an edge at most
SHRINKING = 0.01  # the size of a copy that is too small to be bent


def thin_cells(points: Points, cells: Cells, width: float) -> Cells:
    """Those that are lower than such a bend would lift their longest edge. Cells without a direction are left out."""
    if cells.shape[1] == 2:
        return cells[:0]
    longest, areas = (
        norm(points[cells] - points[np.roll(cells, 1, axis=1)]).max(axis=1),
        norm(cell_vectors(points, cells)),
    )
    return cells[(16 * areas * TIGHTEST_BEND * width < longest**3) & (areas > 1e-2 * np.median(areas))]


@dataclass(frozen=True)
class Slivers:
    points: Points
    cells: Cells

    @classmethod
    def from_cells(cls, points: Points, cells: Cells) -> "Slivers":
        used, own = without_unused(cells)
        return cls(points[used], own)

    def facing(self, flow: Flow, controls: Array, momenta: Array) -> Array:
        """Each triangle's normal over its first area, as the flow turns a very small copy of it."""
        corners = self.points[self.cells]
        small = corners + (1 - SHRINKING) * (corners.mean(axis=1, keepdims=True) - corners)
        moved = _shot(flow, small.reshape(-1, 3), controls, momenta).points.reshape(len(momenta), -1, 3, 3)
        normals = unit(cross(moved[:, :, 1] - moved[:, :, 0], moved[:, :, 2] - moved[:, :, 0]))
        return normals / norm(cell_vectors(self.points, self.cells))[:, None]

    def penalty(self, flow: Flow, controls: Array, momenta: Array, facing: Array) -> tuple[float, Array, Array]:
        """½ Σ max(0, least area + least cosine · |a| - a·n)², and its gradients in the controls and the momenta.

        a is a triangle's area vector over its first area, and n the direction that it should face.
        """
        shot = _shot(flow, self.points, controls, momenta)
        corners = shot.points[:, self.cells]
        opposite = np.roll(corners, 1, axis=2) - np.roll(corners, -1, axis=2)
        vectors = cross(opposite[:, :, 1], opposite[:, :, 2]) / 2
        slopes = facing - LEAST_COSINE * norm(facing)[..., None] * unit(vectors)
        lack = np.maximum(LEAST_AREA - dot(vectors, slopes), 0)
        d_corners = cross(opposite, (lack[..., None] * slopes / 2)[:, :, None])
        d_points = np.array([sum_by(self.cells.ravel(), own.reshape(-1, 3), len(self.points)) for own in d_corners])
        _, d_controls, d_momenta, _ = shot.pullback(d_points, np.zeros(0))
        return float(np.sum(lack**2)) / 2, d_controls, d_momenta


def _shot(flow: Flow, points: Points, controls: Array, momenta: Array) -> Shot:
    return flow.shoot(np.repeat(points[None], len(momenta), axis=0), controls, momenta, np.zeros(0))
