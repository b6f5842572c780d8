"""Each compiled loop against the NumPy function that it stands in for."""

import numpy as np
import pytest
from scipy.spatial import cKDTree

from fshape._util.arrays import tie_breaker
from fshape.mesh import geometry, sampling, topology
from fshape.mesh.box_tree import BoxTree
from fshape.mesh.closest import CentreTrees, Closest
from fshape.mesh.nearest import Nearest
from Testing.shapes import sphere

RNG = np.random.default_rng(0)
POINTS = RNG.normal(size=(400, 3))
MESHES = {
    "closed": sphere(),
    "soup": (POINTS, RNG.integers(0, 40, (300, 3))),
    "scraps": (POINTS, RNG.integers(0, 400, (90, 3))),
    "fan": (POINTS, RNG.permutation([[0, k, k + 1] for k in range(1, 399)])),
    "segments": (POINTS, RNG.integers(0, 400, (300, 2))),
    "one triangle": (POINTS, np.array([[5, 2, 9]])),
}


@pytest.mark.parametrize("name", MESHES)
def test_a_twin_gives_what_its_original_gives(name):
    points, cells = MESHES[name]
    calls = {
        geometry.cell_vectors: (points, cells),
        geometry.cell_areas: (points, cells),
        geometry.longest_sides: (points, cells),
        geometry.moments: (points, cells),
        geometry._corner_means: (points, cells),
        geometry._corner_sums: (cells, points[cells[:, 0]], len(points)),
        topology._edges: (cells,),
        topology.facing_corners: (topology.edges(cells).of_cell,),
        topology.components: (cells, len(points)),
        sampling._spread_from: (points, 3, tie_breaker(len(points)), 0.4, 150),
    }
    for function, arguments in calls.items():
        found, expected = function(*arguments), function.__wrapped__(*arguments)
        for one, other in zip(found, expected, strict=True) if isinstance(found, tuple) else [(found, expected)]:
            assert one.shape == other.shape
            np.testing.assert_allclose(one, other, rtol=0, atol=1e-12, err_msg=function.__name__)


@pytest.mark.parametrize("name", MESHES)
def test_both_searches_find_the_same_closest_points(name):
    points, cells = MESHES[name]
    queries = np.vstack([points[:50], POINTS[:200] * np.geomspace(0.01, 100, 200)[:, None]])
    found, expected = (Closest(*search(points, cells).closest(queries)) for search in (BoxTree, CentreTrees))
    np.testing.assert_allclose(found.distances, expected.distances, atol=1e-10)
    np.testing.assert_allclose(found.interpolate(points), expected.interpolate(points), atol=1e-7)


@pytest.mark.parametrize("count", [1, 63, 700])
def test_the_nearest_point_is_as_near_as_a_trees(count):
    rng = np.random.default_rng(count)
    points, queries = rng.normal(size=(count, 3)), rng.normal(0, 2, (4, 90, 3))
    found = np.linalg.norm(points[Nearest(points).to(queries)] - queries, axis=2)
    np.testing.assert_allclose(found, cKDTree(points).query(queries)[0], rtol=1e-5)
