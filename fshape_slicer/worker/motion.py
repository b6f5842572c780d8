"""A registration sampled in space and time. That takes many kernel sums, so the worker does it rather than Slicer."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fshape.arrays import Array, Values
from fshape.fit.results import Match, SubjectFit

FRAMES = 11
REACH = 2.5  # kernel widths beyond which nothing moves
NODES_PER_WIDTH = 5
MOST_NODES = 80**3


@dataclass(frozen=True)
class Motion:
    """In LPS: a point moves by the grid's displacement and is then placed by the matrix."""

    origin: Values
    spacing: Values
    displacements: Array  # [z, y, x, 3]
    placement: Array  # 4 × 4
    points: Array  # [frame, vertex, 3]
    signals: Array  # [frame, vertex, ...], or empty

    def save(self, path: Path) -> None:
        np.savez(path, **vars(self))

    @classmethod
    def load(cls, path: Path) -> "Motion":
        with np.load(path) as stored:
            return cls(**stored)


def sample_geodesic(fit: SubjectFit) -> tuple[Array, Array]:
    """The points and the signals of the frames."""
    frames = [fit.geodesic(float(time)) for time in np.linspace(0, 1, FRAMES)]
    signals = [frame.signal for frame in frames if frame.signal is not None]
    return np.array([frame.points for frame in frames]), np.array(signals)


def sample_motion(match: Match) -> Motion:
    deformation = match._deformation
    reached = np.concatenate([deformation.controls, deformation.flow(deformation.controls), match.source.points])
    margin = REACH * max(deformation.kernel.widths)
    origin, extent = reached.min(axis=0) - margin, np.ptp(reached, axis=0) + 2 * margin
    step = max(min(deformation.kernel.widths) / NODES_PER_WIDTH, float(np.cbrt(extent.prod() / MOST_NODES)))
    counts = np.ceil(extent / step).astype(int) + 1
    nodes = origin + step * np.indices(counts[::-1]).reshape(3, -1).T[:, ::-1]
    displacements = (deformation.flow(nodes) - nodes).reshape(*counts[::-1], 3)
    placement = np.eye(4)
    placement[:3] = np.column_stack([deformation.placement.linear, deformation.placement.offset])
    return Motion(origin, np.full(3, step), displacements, placement, *sample_geodesic(match))
