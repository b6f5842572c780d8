"""The metric on changes of signal: |h|² = h·G h, with G = D + ℓ² L, lumped areas D and the stiffness matrix L.

ℓ = 0 is the L² metric of the paper's section 6.3, and ℓ > 0 is Sobolev's H¹.
Signals are (subjects, vertices, channels).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fshape._util.arrays import Array, Cells, Points, Values, dot, times
from fshape.mesh.geometry import cell_areas, hat_gradients, vertex_areas

BV_LEVEL, BV_LENGTH = 0.15, 0.07  # s, below which the penalty is that of H¹, and ℓ
BV_SQUARE_SHARE = 0.05  # of the L² metric stays beside it, since a metamorphosis needs a metric


@dataclass(frozen=True)
class SignalMetric:
    """γ_f G, in its two parts."""

    areas: Values
    roughness: sparse.csr_matrix | None  # ℓ² L

    @classmethod
    def from_mesh(cls, points: Points, cells: Cells, length: float, weight: float) -> "SignalMetric":
        """γ_f G / area, so that a signal of 1 has the squared norm γ_f = `weight` on any shape (section 9.3.1)."""
        areas = vertex_areas(points, cells)
        areas = np.maximum(areas, 1e-6 * areas.mean())
        factor = weight / areas.sum()
        return cls(factor * areas, factor * length**2 * stiffness(points, cells) if length else None)

    def lowered(self, signal_velocity: Array) -> Array:
        """The momentum q = G h of equation (69), which is also the gradient of ½ |h|²."""
        plain = self.areas[:, None] * signal_velocity
        return plain if self.roughness is None else plain + times(self.roughness, signal_velocity)

    def raised(self, momentum: Array, ratios: Array) -> Array:
        """The velocity h = G⁻¹ q of equation (69), where areas have grown by these ratios. L stays as it is."""
        if self.roughness is None:
            return momentum / (ratios * self.areas)[..., None]
        return np.stack([self.factorised(ratio).solve(own) for own, ratio in zip(momentum, ratios, strict=True)])

    def factorised(self, ratios: Values | float = 1.0) -> Any:
        """A solver for G h = q, equation (69), with the areas D grown by these ratios."""
        matrix = sparse.diags(ratios * self.areas) + (0 if self.roughness is None else self.roughness)
        return splu(sparse.csc_matrix(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})


@dataclass(frozen=True)
class BoundedVariation:
    """γ_f s ∫ |ζ| + ℓ |∇ζ|, the penalty of Charlier, Nardi and Trouvé (arXiv 1503.07685), with |·| rounded at 0.

    It grows only linearly, so a sharp, deep residual costs far less than under L².
    """

    areas: Values  # of the vertices, with γ_f s in them, like those of the cells
    cell_areas: Values
    slopes: sparse.csr_matrix  # from a signal to ℓ ∇ζ on each cell

    @classmethod
    def from_mesh(cls, points: Points, cells: Cells, weight: float) -> "BoundedVariation":
        """∇ζ = Σ ζ ∇hat over a cell's corners. Areas are shares of the whole, as in `SignalMetric`."""
        hats, areas = BV_LENGTH * hat_gradients(points[cells]).transpose(0, 2, 1), cell_areas(points, cells)
        columns, starts = np.repeat(cells, 3, axis=0).ravel(), cells.shape[1] * np.arange(3 * len(cells) + 1)
        slopes, factor = (
            sparse.csr_matrix((hats.ravel(), columns, starts), (3 * len(cells), len(points))),
            weight * BV_LEVEL / areas.sum(),
        )
        return cls(factor * vertex_areas(points, cells), factor * areas, slopes)

    def cost(self, change: Array) -> tuple[float, Array]:
        """Σ area (√(ζ² + s²) - s) + Σ area (√(ℓ² |∇ζ|² + s²) - s), and its gradient."""
        slopes = times(self.slopes, change).reshape(len(change), -1, 3, change.shape[2])
        sizes, steepness = np.hypot(change, BV_LEVEL), np.sqrt(np.sum(slopes**2, axis=2) + BV_LEVEL**2)
        areas, cells = self.areas[:, None], self.cell_areas[:, None]
        on_slopes = (slopes * (cells / steepness)[:, :, None]).reshape(len(change), -1, change.shape[2])
        total = np.sum(areas * (sizes - BV_LEVEL)) + np.sum(cells * (steepness - BV_LEVEL))
        return float(total), areas * change / sizes + times(self.slopes.T, on_slopes)


def stiffness(points: Points, cells: Cells) -> sparse.csr_matrix:
    """L such that f·L f = ∫ |∇f|² for f linear on each cell. The paper has no such term."""
    hats = hat_gradients(points[cells])
    local = cell_areas(points, cells)[:, None, None] * dot(hats[:, :, None], hats[:, None])
    rows, columns = np.broadcast_arrays(cells[:, :, None], cells[:, None, :])
    return sparse.csr_matrix((local.ravel(), (rows.ravel(), columns.ravel())), shape=(len(points), len(points)))
