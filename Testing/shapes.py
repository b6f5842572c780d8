"""Small shapes and numerical helpers for the tests."""

import numpy as np
from scipy.spatial import ConvexHull, Delaunay
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonDataModel import vtkImageData
from vtkmodules.vtkFiltersCore import vtkFlyingEdges3D
from vtkmodules.vtkFiltersModeling import vtkSelectEnclosedPoints

from fshape import Fshape
from fshape.mesh.geometry import Mesh
from fshape.mesh.refine import refined
from fshape.mesh.topology import without_unused
from fshape.shape import to_polydata


def sphere(count=400):
    """Evenly spread points on the unit sphere, and triangles that face outward."""
    height, angle = 1 - (2 * np.arange(count) + 1) / count, np.pi * (3 - np.sqrt(5)) * np.arange(count)
    points = np.column_stack([np.sqrt(1 - height**2) * [np.cos(angle), np.sin(angle)][k] for k in (0, 1)] + [height])
    cells = ConvexHull(points).simplices
    return points, np.where((np.linalg.det(points[cells]) < 0)[:, None], cells[:, ::-1], cells)


def blob(seed, count=400, signal=True, bumps=0.05):
    """A closed shape with no symmetry, whose signal is a spot that lies a little differently on each."""
    rng, (points, cells) = np.random.default_rng(seed), sphere(count)
    x, y, z = points.T
    radius = 1 + 0.25 * x * y + 0.2 * np.maximum(z + x, 0) ** 2 + bumps * np.sin(points @ rng.normal(0, 1.5, 3) + seed)
    spot = np.exp(-2 * np.sum((points - [0, 1, 0] - rng.normal(0, 0.1, 3)) ** 2, axis=1))
    return Fshape(points * radius[:, None] * [1.4, 1, 0.7], cells, 2 + spot if signal else None)


def sheet(side=12, height=lambda x, y: 0 * x, signal=None):
    """A surface over the square from -1 to 1."""
    plane = np.stack(np.meshgrid(*[np.linspace(-1, 1, side)] * 2), axis=-1).reshape(-1, 2)
    points = np.column_stack([plane, height(*plane.T)])
    return Fshape(points, Delaunay(plane).simplices, None if signal is None else signal(*plane.T))


def loop(count=60, axes=(1, 1), signal=None):
    angle = np.linspace(0, 2 * np.pi, count, endpoint=False)
    cells = np.column_stack([np.arange(count), np.roll(np.arange(count), -1)])
    return Fshape(np.column_stack([np.cos(angle), np.sin(angle)]) * axes, cells, signal and signal(angle))


def changed(shape, **parts):
    """A copy with other points, cells, signal or keywords."""
    names = ("points", "cells", "signal", "arrays", "partial", "side", "landmarks", "structures", "whole")
    return Fshape(**({name: getattr(shape, name) for name in names} | parts))


def turned(shape, rotation):
    return changed(shape, points=rotation.apply(shape.points))


def cropped(shape, reach):
    """What lies within that distance of the origin, along x and y."""
    used, cells = without_unused(shape.cells[(np.abs(shape.points[shape.cells, :2]) < reach).all(axis=(1, 2))])
    arrays = {name: values[used] for name, values in shape.arrays.items()}
    return changed(shape, points=shape.points[used], cells=cells, signal=shape.signal[used], arrays=arrays)


def joined(*shapes):
    """One mesh of several pieces."""
    starts = np.cumsum([0, *(len(shape.points) for shape in shapes)])
    signal = None if shapes[0].signal is None else np.concatenate([shape.signal for shape in shapes])
    cells = [shape.cells + start for shape, start in zip(shapes, starts, strict=False)]
    return Fshape(np.vstack([shape.points for shape in shapes]), np.vstack(cells), signal)


def with_longer_shaft(bone, length):
    """Its flat top, at the highest z, drawn out by that length."""
    top = bone.points[:, 2].max()
    share = np.clip((bone.points[:, 2] - (top - 6)) / 4, 0, 1)
    signal = np.zeros(len(share)) if bone.signal is None else bone.signal
    points, cells, signal = refined(Mesh(bone.points + np.outer(share, [0, 0, length]), bone.cells, signal[:, None]), 4)
    return Fshape(points, cells, None if bone.signal is None else signal)


def voxelised(shape, spacing):
    """Raw marching cubes of a closed surface."""
    origin = shape.points.min(axis=0) - 1.3 * np.array(spacing)
    image, inside, cubes = vtkImageData(), vtkSelectEnclosedPoints(), vtkFlyingEdges3D()
    image.SetDimensions(*(np.ptp(shape.points, axis=0) / spacing).astype(int) + 4)
    image.SetOrigin(origin)
    image.SetSpacing(spacing)
    inside.SetInputData(image)
    inside.SetSurfaceData(to_polydata(shape))
    inside.Update()
    labels = vtk_to_numpy(inside.GetOutput().GetPointData().GetArray("SelectedPoints")).astype(float)
    image.GetPointData().SetScalars(numpy_to_vtk(labels, deep=True))
    cubes.SetInputData(image)
    cubes.SetValue(0, 0.5)
    cubes.Update()
    mesh = cubes.GetOutput()
    return Fshape(
        vtk_to_numpy(mesh.GetPoints().GetData()), vtk_to_numpy(mesh.GetPolys().GetConnectivityArray()).reshape(-1, 3)
    )


def assert_gradient(function, variables, gradient, step=1e-6, tolerance=1e-6):
    """Compares each array of `gradient` with a central difference of `function` along a random direction."""
    rng = np.random.default_rng(0)
    for name, values in gradient.items():
        way = rng.normal(size=values.shape)
        ahead, behind = (function(variables | {name: variables[name] + sign * step * way}) for sign in (1, -1))
        error = abs((ahead - behind) / (2 * step) - np.sum(values * way))
        assert error <= tolerance * np.linalg.norm(values) + 1e-8, name
