"""Landmarks as a data term, over those that the template and a subject both have. The paper has none."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fshape._util.arrays import Array, Cells, Points, dot, nan_mean, norm, times
from fshape.mesh.closest import Locator

USUAL_GAP = 0.04  # s; beyond it a landmark pulls no harder, so that one that is misplaced does little harm
FAR_OUT = 2.5  # times the median gap of that landmark


@dataclass(frozen=True)
class TemplateLandmarks:
    """Points l that move as the nodes beneath them do. NaN stands for one that is missing, here and in a subject."""

    offsets: Points  # from the nodes' interpolation
    interpolation: sparse.csr_matrix

    @classmethod
    def from_points(cls, points: Points, nodes: Points, cells: Cells) -> "TemplateLandmarks":
        """l = Σ w x + offset, over the corners of the closest cell."""
        interpolation = Locator(nodes, cells).closest(np.nan_to_num(points)).matrix(len(nodes))
        return cls(points - interpolation @ nodes, interpolation)

    def on(self, nodes: Array) -> Array:
        """φ(l) for each subject's moved nodes."""
        return self.offsets + times(self.interpolation, nodes)

    def distances(self, nodes: Array, targets: Array) -> tuple[float, Array]:
        """Σ s² (√(1 + |φ(l) - y|² / s²) - 1), which is ½ Σ |φ(l) - y|² for small gaps, and its gradient."""
        gaps = np.nan_to_num(self.on(nodes) - targets)
        roots = np.sqrt(1 + dot(gaps, gaps) / USUAL_GAP**2)
        return USUAL_GAP**2 * float(np.sum(roots - 1)), times(self.interpolation.T, gaps / roots[..., None])


def mean_landmarks(targets: Array, ends: Array, nodes: Points, cells: Cells) -> Points:
    """The l with Σ (y - φ(l)) = 0 over the subjects, whose nodes land at `ends`, but for those far out."""

    points = nan_mean(targets)
    for _ in range(4 * bool(len(points))):
        gaps = targets - TemplateLandmarks.from_points(points, nodes, cells).on(ends)
        lengths = np.ma.masked_invalid(norm(gaps))
        is_far = (lengths > np.maximum(FAR_OUT * np.ma.median(lengths, axis=0), USUAL_GAP)).filled(False)
        points = points + nan_mean(np.where(is_far[..., None], np.nan, gaps))
    return points
