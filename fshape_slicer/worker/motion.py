"""A registration sampled in space and time. That takes many kernel sums, so the worker does it rather than Slicer."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import vtk
from vtk.util.numpy_support import numpy_to_vtk, vtk_to_numpy

from fshape import Match, SubjectFit
from fshape_slicer.arrays import Array

FRAMES = 11
REACH = 2.5  # kernel widths beyond which nothing moves
NODES_PER_WIDTH = 5
MOST_NODES = 70**3  # of each grid


@dataclass(frozen=True)
class Motion:
    """In LPS: a point moves by the fine grid, then by the coarse one, and is then placed by the matrix.

    Broad kernels reach far and fine ones need close nodes, which is too much for one grid. So the coarse grid holds the
    deformation as far as it reaches, and the fine one, around the source, what that misses.
    """

    origins: Array  # [fine or coarse, 3]
    steps: Array
    fine: Array  # displacements, [z, y, x, 3]
    coarse: Array
    placement: Array  # 4 × 4
    points: Array  # [frame, vertex, 3]
    signals: Array  # [frame, vertex, ...], or empty

    def save(self, path: Path) -> None:
        np.savez(path, **vars(self))

    @classmethod
    def load(cls, path: Path) -> "Motion":
        with np.load(path) as stored:
            return cls(**stored)


def fill_grid(transform: Any, origin: Array, step: float, displacements: Array) -> Any:
    """Makes a VTK grid transform interpolate these."""
    image = vtk.vtkImageData()
    image.SetDimensions(*displacements.shape[2::-1])
    image.SetSpacing(step, step, step)
    image.SetOrigin(*origin)
    image.GetPointData().SetScalars(numpy_to_vtk(displacements.reshape(-1, 3), deep=True))
    transform.SetDisplacementGridData(image)
    transform.SetInterpolationModeToCubic()
    transform.SetInverseTolerance(1e-4 * step)  # the default of 0.01 mm is coarse for a retina
    return transform


def transformed(transform: Any, points: Array) -> Array:
    before, after = vtk.vtkPoints(), vtk.vtkPoints()
    before.SetData(numpy_to_vtk(points, deep=True))
    after.SetDataTypeToDouble()
    transform.TransformPoints(before, after)
    return np.array(vtk_to_numpy(after.GetData()))


def sample_geodesic(fit: SubjectFit) -> tuple[Array, Array]:
    """The points and the signals of the frames."""
    frames = [fit.geodesic(float(time)) for time in np.linspace(0, 1, FRAMES)]
    signals = [frame.signal for frame in frames if frame.signal is not None]
    return np.array([frame.points for frame in frames]), np.array(signals)


def sample_motion(match: Match) -> Motion:
    deformation, source = match.deformation, match.source.points
    broadest, finest = max(deformation.kernel.widths), min(deformation.kernel.widths)
    reached = np.concatenate([deformation.controls, deformation.flow(deformation.controls), source])
    far, far_step = _nodes_around(reached, REACH * broadest, finest)
    coarse = deformation.flow(far.reshape(-1, 3)).reshape(far.shape) - far
    back = fill_grid(vtk.vtkGridTransform(), far[0, 0, 0], far_step, coarse).GetInverse()
    near, near_step = _nodes_around(source, REACH * finest, finest)
    fine = transformed(back, deformation.flow(near.reshape(-1, 3))).reshape(near.shape) - near
    fine = np.pad(fine[1:-1, 1:-1, 1:-1], [(1, 1)] * 3 + [(0, 0)])  # beyond a grid, its outermost values hold
    placement = np.eye(4)
    placement[:3] = np.column_stack([deformation.placement.linear, deformation.placement.offset])
    origins, steps = np.array([near[0, 0, 0], far[0, 0, 0]]), np.array([near_step, far_step])
    return Motion(origins, steps, fine, coarse, placement, *sample_geodesic(match))


def _nodes_around(points: Array, margin: float, width: float) -> tuple[Array, float]:
    """Positions [z, y, x, 3], and their step."""
    origin, extent = points.min(axis=0) - margin, np.ptp(points, axis=0) + 2 * margin
    step = max(width / NODES_PER_WIDTH, float(np.cbrt(extent.prod() / MOST_NODES)))
    counts = np.ceil(extent / step).astype(int) + 1
    return origin + step * np.moveaxis(np.indices(counts[::-1]), 0, -1)[..., ::-1], step
