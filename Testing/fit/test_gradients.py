"""The whole energy, as the optimiser gets it, against finite differences in float64."""

from itertools import product

import numpy as np
import pytest

from fshape import Settings, estimate_atlas, register
from fshape.fit.solve import schedule
from Testing.shapes import assert_gradient, blob, changed, loop, sheet

COARSE = {"backend": "numpy", "threads": 1, "stages": 1, "geometry_width": 0.5, "deformation_width": (1.5, 0.9)}
CLOSED = [blob(seed, 40) for seed in range(3)]
CURVES = [loop(20 + k, (1 + k / 10, 1), np.sin) for k in range(3)]


class Caught(Exception):
    pass


@pytest.fixture
def check(monkeypatch):
    """Stops a fit as it begins, and checks its problem away from the start, where no term vanishes."""

    def catch(problem, position):
        raise Caught(problem)

    def run(job, *shapes, blocks, **settings):
        monkeypatch.setattr(schedule.Descent, "at", catch)
        with pytest.raises(Caught) as caught:
            job(*shapes, Settings(**COARSE | settings))
        (problem,) = caught.value.args
        position = np.random.default_rng(1).normal(0, 0.03, problem.layout.size)
        gradient = problem.layout.split(problem(position)[1])
        assert {name for name, values in gradient.items() if np.abs(values).max() > 1e-6} == set(blocks.split())
        assert_gradient(lambda free: problem(problem.layout.join(free))[0], problem.layout.split(position), gradient)

    return run


@pytest.mark.parametrize("shapes", [CLOSED, CURVES], ids=["surface", "curve"])
@pytest.mark.parametrize(
    ("model", "metric", "term"),
    list(product(("tangential", "metamorphosis"), ("l2", "h1"), ("gaussian", "binet", "oriented", "currents"))),
)
def test_registration(check, shapes, model, metric, term):
    check(
        register, *shapes[:2], blocks="momenta signal_velocity gains", model=model, signal_metric=metric, data_term=term
    )


@pytest.mark.parametrize("model", ["tangential", "metamorphosis"])
@pytest.mark.parametrize("method", ["hypertemplate", "free"])
@pytest.mark.parametrize("preset", ["fast", "paper"])
def test_atlas(check, model, method, preset):
    blocks = "template signal momenta signal_velocity" + " gains" * (preset == "fast")
    check(estimate_atlas, CLOSED, blocks=blocks, model=model, method=method, preset=preset, template_vertices=40)


def test_a_template_with_its_own_kernel(check):
    check(estimate_atlas, CURVES, blocks="template signal momenta signal_velocity gains", template_width=0.6)


@pytest.mark.parametrize("shapes", [CLOSED, CURVES], ids=["surface", "curve"])
@pytest.mark.parametrize("model", ["tangential", "metamorphosis"])
def test_bounded_variation(check, shapes, model):
    check(register, *shapes[:2], blocks="momenta signal_velocity gains", model=model, signal_metric="bv")


def test_landmarks(check):
    marked = [
        changed(shape, landmarks=dict(zip("abcd"[k:], shape.points[5 * k :: 5], strict=False)))
        for k, shape in enumerate(CLOSED)
    ]
    check(estimate_atlas, marked, blocks="template signal momenta signal_velocity gains", template_vertices=40)


@pytest.mark.parametrize("shapes", [CLOSED, CURVES], ids=["surface", "curve"])
@pytest.mark.parametrize("broad_first", [True, False])
def test_guides(check, shapes, broad_first):
    guided = [
        changed(shape, arrays={"x": np.where(shape.points[:, 1] > 0.8, np.nan, x), "y": shape.points[:, 1] + x**2})
        for shape in shapes
        for x in [shape.points[:, 0]]
    ]
    settings = {"guide": ("x", "y"), "broad_first": broad_first}
    check(estimate_atlas, guided, blocks="template momenta", template_vertices=40, **settings)
    check(register, *guided[:2], blocks="momenta", **settings)


def test_no_signal(check):
    check(estimate_atlas, [changed(shape, signal=None) for shape in CURVES], blocks="template momenta")


@pytest.mark.parametrize("model", ["tangential", "metamorphosis"])
def test_several_channels(check, model):
    pair = [changed(shape, signal=np.column_stack([shape.signal, 9 * shape.points[:, 0]])) for shape in CLOSED[:2]]
    check(register, *pair, blocks="momenta signal_velocity gains", model=model, signal_metric="h1")


def test_partial_overlap_and_missing_signal(check):
    source = sheet(8, lambda x, y: 0.2 * x * y, lambda x, y: x + y**2)
    target = sheet(9, lambda x, y: 0.3 * x**2, lambda x, y: np.where(x + y > 1, np.nan, x))
    check(
        register,
        source,
        changed(target, points=1.2 * target.points),
        blocks="momenta signal_velocity gains",
        partial=True,
    )
