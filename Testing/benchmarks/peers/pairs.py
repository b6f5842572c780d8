"""The pairs that are raced on, and the distance by which all are judged."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import ConvexHull, cKDTree
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonDataModel import vtkIterativeClosestPointTransform
from vtkmodules.vtkFiltersCore import vtkQuadricDecimation

import fshape
from fshape import Fshape
from fshape.mesh.closest import Locator
from fshape.mesh.geometry import cell_areas, moments, vertex_areas
from fshape.shape import to_polydata
from fshape.synthetic import synthetic_eyes

CUT_MARGIN = 0.15  # in radii; nearer to either femur's cut, only the peers try to match


@dataclass(frozen=True)
class Pair:
    """Rigidly aligned, centred and of radius 1, so that one scale of settings and of float32 suits all."""

    source: Fshape
    target: Fshape
    microns: float  # in a unit of length
    judged: tuple = (1, 1)  # for each vertex of the source and of the target, whether it counts

    @classmethod
    def aligned(cls, source, target):
        icp = vtkIterativeClosestPointTransform()
        icp.SetSource(to_polydata(source))
        icp.SetTarget(to_polydata(target))
        icp.GetLandmarkTransform().SetModeToRigidBody()
        icp.StartByMatchingCentroidsOn()
        icp.SetMaximumNumberOfLandmarks(1000)
        icp.Update()
        matrix = np.array([[icp.GetMatrix().GetElement(row, column) for column in range(4)] for row in range(3)])
        centre, covariance = moments(target.points, target.cells)
        radius = np.sqrt(np.trace(covariance))
        placed = (source, source.points @ matrix[:, :3].T + matrix[:, 3]), (target, target.points)
        return cls(*(Fshape((at - centre) / radius, shape.cells, shape.signal) for shape, at in placed), 1000 * radius)

    def distance(self, points):
        """In µm: the mean by area from the source's vertices, so placed, to the target's surface, and back."""
        if not abs(points).max() < 10:  # a line search may try a wild step
            return np.inf
        points, cells, target = points.astype(float), self.source.cells, self.target
        there = np.average(
            self._on_target.closest(points).distances, weights=vertex_areas(points, cells) * self.judged[0]
        )
        back = Locator(points, cells).closest(target.points).distances
        areas = vertex_areas(target.points, target.cells) * self.judged[1]
        return self.microns * (there + np.average(back, weights=areas)) / 2

    @cached_property
    def _on_target(self):
        return Locator(self.target.points, self.target.cells)

    def write(self, folder, control_spacing):
        """In the forms that the peers read. The control points lie on the source, where none is wasted."""
        folder.mkdir(parents=True, exist_ok=True)
        arrays = {"controls": _spaced(self.source.points, control_spacing).astype(np.float32)}
        for name, shape in (("source", self.source), ("target", self.target)):
            Fshape(shape.points, shape.cells).save(folder / f"{name}.vtk")
            arrays |= {f"{name}_points": shape.points.astype(np.float32), f"{name}_cells": shape.cells}
        np.savez(folder / "pair.npz", **arrays)
        np.savetxt(folder / "controls.txt", arrays["controls"])


def eyes(vertices):
    return Pair.aligned(*(eye.shape for eye in synthetic_eyes(2, vertices).values()))


def femurs(data, vertices):
    shapes = (fshape.read(data / f"femurs/femur_{number}.vtk", "thickness (mm)") for number in (3, 4))
    pair = Pair.aligned(*(_decimated(shape, vertices) for shape in shapes))
    both = pair.source, pair.target
    cuts = [_cut(shape) for shape in both]
    judged = [np.all([shape.points @ up < height - CUT_MARGIN for up, height in cuts], axis=0) for shape in both]
    return replace(pair, judged=tuple(judged))


def _cut(shape):
    """The outward normal and the height of its flat end, the face of its hull with the most of its area."""
    planes, areas = ConvexHull(shape.points).equations, vertex_areas(shape.points, shape.cells)
    plane = max(planes, key=lambda plane: areas @ (shape.points @ plane[:3] + plane[3] > -0.01))
    return plane[:3], -plane[3]


def _decimated(shape, vertices):
    """As a user of the peers would, whose sums grow with the square of the mesh."""
    if vertices >= len(shape.points):
        return shape
    decimation = vtkQuadricDecimation()
    decimation.SetInputData(to_polydata(Fshape(shape.points, shape.cells)))
    decimation.SetTargetReduction(1 - vertices / len(shape.points))
    decimation.Update()
    mesh = decimation.GetOutput()
    points = vtk_to_numpy(mesh.GetPoints().GetData()).astype(float)
    cells = vtk_to_numpy(mesh.GetPolys().GetConnectivityArray()).reshape(-1, 3)
    signal = Locator(shape.points, shape.cells).closest(points).interpolate(shape.signal)
    return Fshape(points, cells[cell_areas(points, cells) > 0], signal)


def _spaced(points, spacing):
    tree, is_free, chosen = cKDTree(points), np.ones(len(points), bool), []
    for index, point in enumerate(points):
        if is_free[index]:
            chosen.append(index)
            is_free[tree.query_ball_point(point, spacing)] = False
    return points[chosen]
