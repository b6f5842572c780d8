import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import cKDTree
from vtkmodules.vtkFiltersCore import vtkImplicitPolyDataDistance

from fshape import Fshape
from fshape._util.arrays import norm
from fshape.mesh.closest import Locator
from fshape.mesh.geometry import Mesh, cell_areas, cell_vectors, longest_sides, moments
from fshape.mesh.patches import Patches
from fshape.mesh.refine import refined
from fshape.mesh.rims import Rims
from fshape.mesh.sampling import farthest_points
from fshape.mesh.topology import neighbours, topology, wound_alike
from fshape.shape import to_polydata
from fshape.synthetic import DISC_OFFSET, synthetic_eyes
from Testing.shapes import blob, loop, sheet, sphere

SEEDS = st.integers(0, 10**6)


@given(SEEDS)
def test_closest_points_are_those_of_vtk(seed):
    shape, queries = blob(seed, 60), np.random.default_rng(seed).normal(size=(40, 3))
    points, cells, _ = refined(Mesh(shape.points, shape.cells, shape.signal[:, None]), 0.7)
    other = vtkImplicitPolyDataDistance()
    other.SetInput(to_polydata(Fshape(points, cells)))
    found = Locator(points, cells).closest(queries)
    np.testing.assert_allclose(found.distances, [abs(other.EvaluateFunction(query)) for query in queries], atol=1e-6)
    np.testing.assert_allclose(norm(found.interpolate(points) - queries), found.distances, atol=1e-12)


def test_moments_are_exact_on_a_coarse_mesh():
    square = sheet(2)
    centroid, covariance = moments(square.points + 5, square.cells)
    np.testing.assert_allclose(centroid, 5)
    np.testing.assert_allclose(covariance, np.diag([1 / 3, 1 / 3, 0]), atol=1e-12)


@pytest.mark.parametrize("shape", [blob(0, 30), sheet(3, signal=np.add), loop(7, signal=np.sin)])
def test_refining_keeps_the_shape(shape):
    points, cells, _ = refined(Mesh(shape.points, shape.cells, shape.signal[:, None]), 0.2)
    assert longest_sides(points, cells).max() <= 0.2
    assert topology(cells) == topology(shape.cells)
    assert cell_areas(points, cells).sum() == pytest.approx(cell_areas(shape.points, shape.cells).sum())


@given(SEEDS)
def test_winding_is_repaired_by_majority(seed):
    _, cells = sphere(50)
    flipped = np.random.default_rng(seed).random(len(cells)) < 0.25
    np.testing.assert_array_equal(wound_alike(np.where(flipped[:, None], cells[:, ::-1], cells)), cells)


@given(SEEDS)
def test_farthest_points_cover_evenly(seed):
    points = np.random.default_rng(seed).normal(size=(300, 3))
    picks = cKDTree(points[farthest_points(points, 0.8)])
    assert picks.query(points)[0].max() <= 0.8
    assert picks.query(picks.data, 2)[0][:, 1].min() > 0.75


def test_pooling_keeps_area_and_the_two_faces_of_a_thin_shape():
    points, cells = sphere(4000)
    points = points * [1, 1, 0.02]
    pooled = Patches.from_mesh(Mesh(points, cells, np.zeros((4000, 1))), neighbours(cells)).pooled(0.15)
    assert len(pooled.centres) < len(cells) / 5
    assert pooled.masses.sum() == pytest.approx(norm(cell_vectors(points, cells)).sum(), rel=0.01)
    assert np.abs(pooled.centres[norm(pooled.centres) < 0.5, 2]).min() > 0.015


def test_the_outer_edge_is_told_from_the_disc():
    (eye,) = synthetic_eyes(1, 900).values()
    rims = Rims.from_mesh(eye.shape.points, eye.shape.cells)
    np.testing.assert_allclose(np.abs(eye.shape.points[rims.outer.ravel(), :2]).max(axis=1), 3)
    np.testing.assert_allclose(rims.hub[:2], DISC_OFFSET, atol=0.25)
