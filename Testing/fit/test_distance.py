from itertools import pairwise

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from fshape import Fshape, InputError, distance
from Testing.shapes import blob, changed, loop, sheet, sphere

WIDTHS = {"geometry_width": 0.7, "signal_width": 0.5, "normal_width": 0.9}
TRIANGLE = np.array([[0.0, 0, 0], [2, 0, 0], [0, 1, 0]])


def test_two_triangles_have_the_closed_form():
    centred = TRIANGLE - TRIANGLE.mean(axis=0)
    turned = Rotation.from_rotvec([0.4, 0, 0]).apply(1.5 * centred) + np.array([0, 0, 0.3])
    a, b = Fshape(centred, [[0, 1, 2]], [1, 2, 3]), Fshape(turned, [[0, 1, 2]], [2.2] * 3)
    kernel = np.exp(-((0.3 / 0.7) ** 2) - (0.2 / 0.5) ** 2 - 2 * np.sin(0.4) ** 2 / 0.9**2)
    assert distance(a, b, **WIDTHS) == pytest.approx(1 + 2.25**2 - 2 * 2.25 * kernel, rel=1e-12)


def test_concentric_spheres_approach_the_integral():
    points, cells = sphere(1500)

    def product(r, s):
        return np.pi * 0.7**2 * 4 * np.pi * r * s * (np.exp(-(((r - s) / 0.7) ** 2)) - np.exp(-(((r + s) / 0.7) ** 2)))

    found = distance(Fshape(points, cells), Fshape(1.4 * points, cells), geometry_width=0.7, normal_width=1e3)
    assert found == pytest.approx(product(1, 1) + product(1.4, 1.4) - 2 * product(1, 1.4), rel=0.01)


def test_it_is_symmetric_and_ignores_winding_and_pose():
    a, b, turn = blob(0, 150), blob(1, 200), Rotation.from_rotvec([1, 2, 3])
    expected = pytest.approx(distance(a, b, **WIDTHS), rel=1e-8)
    mixed = np.where((np.arange(len(a.cells)) % 3 == 0)[:, None], a.cells[:, ::-1], a.cells)
    assert distance(b, a, **WIDTHS) == expected
    assert distance(changed(a, cells=mixed), b, **WIDTHS) == expected
    assert distance(*(changed(s, points=turn.apply(s.points) + 1e4) for s in (a, b)), **WIDTHS) == expected


def test_it_is_never_negative(backend):
    shape = blob(0)
    near = changed(shape, points=shape.points + 1e-9)
    assert 0 <= distance(shape, near, backend=backend.name, **WIDTHS) < 1e-3


def test_a_fold_cancels_under_currents_and_not_under_varifolds():
    def line(stops):
        x = np.concatenate([np.arange(a, b, 0.02 * np.sign(b - a)) for a, b in pairwise(stops)])
        points = np.column_stack([np.append(x, stops[-1]), 1e-5 * np.arange(len(x) + 1)])
        return Fshape(points, np.column_stack([np.arange(len(x)), np.arange(len(x)) + 1]))

    straight, folded = line([0, 3]), line([0, 2, 1, 3])
    found = {
        term: distance(straight, folded, geometry_width=0.3, data_term=term)
        for term in ("currents", "gaussian", "binet", "oriented")
    }
    assert found.pop("currents") < 1e-3
    assert min(found.values()) > 0.5


def test_oriented_terms_repair_mixed_winding():
    shape = blob(0, 200)
    mixed = np.where((np.arange(len(shape.cells)) % 4 == 0)[:, None], shape.cells[:, ::-1], shape.cells)
    assert distance(shape, changed(shape, cells=mixed), data_term="currents") < 1e-10
    assert distance(shape, changed(shape, cells=shape.cells[:, ::-1]), data_term="currents") > 0.1


def test_a_one_sided_strip_is_refused_by_oriented_terms():
    angle = np.linspace(0, 2 * np.pi, 5, endpoint=False)
    points = np.column_stack([np.cos(angle), np.sin(angle), np.cos(2 * angle)])
    strip = Fshape(points, (np.arange(5)[:, None] + np.arange(3)) % 5)
    with pytest.raises(InputError, match="only one side"):
        distance(strip, strip, data_term="oriented")


def test_each_channel_has_its_own_width():
    a = sheet(6, signal=lambda x, y: np.column_stack([x, 0 * y]))
    b = changed(a, signal=a.signal + np.array([0, 3]))
    single = changed(a, signal=a.signal[:, 0])
    own = distance(single, changed(single, points=a.points + 100), **WIDTHS) / 2
    found = distance(a, b, **WIDTHS | {"signal_width": (0.5, 4)})
    assert found == pytest.approx(2 * own * (1 - np.exp(-((3 / 4) ** 2))))


def test_a_curve_against_a_surface_is_refused():
    with pytest.raises(InputError, match="is a surface, but the first shape is a curve"):
        distance(loop(), sheet())
