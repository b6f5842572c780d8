from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp, trapezoid

from fshape.kernels.interface import DeformationKernel
from fshape.kernels.numpy_backend import NumpyBackend
from fshape.mesh.geometry import Mesh, vertex_areas
from fshape.model.geodesic import Flow, control_path
from fshape.model.metamorphosis import AreaRatios, Metamorphosis
from fshape.model.signal_metric import SignalMetric, stiffness
from Testing.shapes import loop, sheet, sphere

KERNEL = DeformationKernel((1.0, 0.5), (1.0, 0.5))
SHAPES = {"surface": sphere(40), "curve": (loop(24).points, loop(24).cells)}


def start(kind, push=0.05):
    """Points, with a momentum and a signal's speed at each, as a batch of one."""
    points = SHAPES[kind][0]
    momenta = push * (np.sin(2 * points[:, ::-1] + 1) + 2 * points * points[:, :1])
    return points[None], momenta[None], (1 + points[None, :, :1] + points[None, :, 1:2] ** 2)


def metamorphosis(kind, steps, roughness=0.0):
    points, cells = SHAPES[kind]
    areas = AreaRatios.from_mesh(Mesh(points, cells, np.zeros((len(points), 1))), np.arange(len(points)))
    return Metamorphosis(
        Flow(NumpyBackend(), KERNEL, steps), SignalMetric.from_mesh(points, cells, roughness, 1.0), areas
    )


def hamiltonian(model, kind, state):
    """From the formula, with the areas measured on the deformed mesh itself."""
    (points, cells), momentum = SHAPES[kind], state[5][0, :, 0]
    metric = np.diag(vertex_areas(state[0][0], cells) / vertex_areas(points, cells).sum())
    if model.metric.roughness is not None:
        metric += model.metric.roughness.toarray()
    return model.flow.energy(*state[1:3])[0][0] + momentum @ np.linalg.solve(metric, momentum) / 2


def test_the_flow_is_that_of_an_independent_integrator():
    controls, momenta, _ = start("curve")

    def rate(_, state):
        c, p = state.reshape(2, -1, 3)
        gaps = c[:, None] - c
        terms = [(w * np.exp(-np.sum(gaps**2, axis=2) / s**2), s) for s, w in ((1.0, 1.0), (0.5, 0.5))]
        force = sum(np.einsum("ij,ijk->ik", 2 / s**2 * k * (p @ p.T), gaps) for k, s in terms)
        return np.ravel([sum(k for k, _ in terms) @ p, force])

    exact = solve_ivp(rate, (0, 1), np.ravel([controls, momenta]), rtol=1e-10, atol=1e-12).y[:, -1].reshape(2, -1, 3)
    shot = Flow(NumpyBackend(), KERNEL, 100).shoot(controls, controls, momenta, np.zeros(0))
    np.testing.assert_allclose(shot.points[0], exact[0], atol=2e-5)


def test_the_hamiltonian_is_conserved_to_second_order():
    controls, momenta, _ = start("surface")

    def drift(steps):
        flow = Flow(NumpyBackend(), KERNEL, steps)
        end = flow.shoot(controls, controls, momenta, np.zeros(0)).path.states[-1]
        return abs(flow.energy(*end[1:])[0][0] / flow.energy(controls, momenta)[0][0] - 1)

    assert drift(32) < 1e-4
    assert 3.5 < drift(32) / drift(64) < 4.5


def test_shooting_back_returns_to_the_start(backend):
    controls, momenta, _ = start("surface")
    flow = Flow(backend, DeformationKernel((1.0, 0.5, 0.4, 0.3), (1.0, 0.5, 0.1, 0.1)), 20)
    points, ends, reached = flow.shoot(0.9 * controls, controls, momenta, np.zeros(0)).path.states[-1]
    assert np.abs(points - 0.9 * controls).max() > 0.3
    np.testing.assert_allclose(flow.shoot(points, ends, -reached, np.zeros(0)).points, 0.9 * controls, atol=1e-4)


def test_riding_a_stored_path_repeats_the_shot():
    controls, momenta, _ = start("surface")
    flow = Flow(NumpyBackend(), KERNEL, 4)
    shot = flow.shoot(0.7 * controls, controls, momenta, np.zeros(0))
    path = [part[0] for part in control_path(shot.path)]
    np.testing.assert_allclose(flow.carry(0.7 * controls[0], *path), shot.points[0], atol=1e-12)
    np.testing.assert_allclose(flow.carry(0.7 * controls[0], *path, time=0.5), shot.path.states[4][0][0], atol=1e-12)


@pytest.mark.parametrize("kind", SHAPES)
@pytest.mark.parametrize("roughness", [0.0, 0.3])
def test_the_metamorphosis_hamiltonian_is_conserved_to_second_order(kind, roughness):
    points, momenta, speed = start(kind)

    def drift(steps):
        model = metamorphosis(kind, steps, roughness)
        states = model.shoot(points, points, momenta, speed).path.states
        return abs(hamiltonian(model, kind, states[-1]) / hamiltonian(model, kind, states[0]) - 1)

    assert drift(64) < 2e-4
    assert drift(32) / drift(64) > 3.3


@pytest.mark.parametrize("kind", SHAPES)
def test_the_signal_moves_inversely_with_the_local_area(kind):
    (points, momenta, speed), cells = start(kind), SHAPES[kind][1]
    shot = metamorphosis(kind, 60).shoot(points, points, momenta, speed)
    growth = np.array([vertex_areas(state[0][0], cells) for state in shot.path.states[::2]])
    expected = speed[0, :, 0] * trapezoid(growth[0] / growth, dx=1 / 60, axis=0)
    assert np.abs(expected - speed[0, :, 0]).max() > 0.2
    np.testing.assert_allclose(shot.residual[0, :, 0], expected, atol=1e-3)


@pytest.mark.parametrize("kind", SHAPES)
def test_a_metamorphosis_has_the_same_length_backwards(kind):
    (points, momenta, speed), cells = start(kind), SHAPES[kind][1]
    forth = metamorphosis(kind, 60)
    shot = forth.shoot(points, points, momenta, speed)
    ends, _, reached, _, _, momentum = shot.path.states[-1]

    weight = vertex_areas(ends[0], cells).sum() / vertex_areas(points[0], cells).sum()
    areas = AreaRatios.from_mesh(Mesh(ends[0], cells, speed[0]), np.arange(len(ends[0])))
    back = replace(forth, metric=SignalMetric.from_mesh(ends[0], cells, 0, weight), areas=areas)
    back_speed = -momentum / back.metric.areas[:, None]
    returned = back.shoot(ends, ends, -reached, back_speed)

    def squared_length(model, controls, momenta, speed):
        return 2 * model.flow.energy(controls, momenta)[0][0] + np.sum(speed * model.metric.lowered(speed))

    np.testing.assert_allclose(returned.points, points, atol=1e-3)
    np.testing.assert_allclose(returned.residual, -shot.residual, atol=2e-3)
    expected = squared_length(forth, points, momenta, speed)
    assert squared_length(back, ends, reached, back_speed) == pytest.approx(expected, rel=1e-3)


def test_metamorphosis_tends_to_the_tangential_model():
    points, momenta, speed = start("surface")
    model = metamorphosis("surface", 5)

    def gap(size):
        full, tangential = (m.shoot(points, points, size * momenta, size * speed) for m in (model, model.flow))
        return np.abs(full.points - tangential.points).max() + np.abs(full.residual - tangential.residual).max()

    assert gap(0.02) / gap(0.01) == pytest.approx(4, rel=0.05)


def test_area_ratios_from_few_controls_follow_an_affine_map():
    flat = sheet(15)
    controls = np.arange(0, 225, 4)
    areas = AreaRatios.from_mesh(Mesh(flat.points, flat.cells, np.zeros((225, 1))), controls)
    shift = flat.points[controls] * [0.5, -0.2, 0]
    np.testing.assert_allclose(areas.ratios(areas.frames.moved(shift[None])), 1.5 * 0.8, rtol=0.02)


def test_stiffness_integrates_the_squared_slope():
    flat = sheet(7, signal=lambda x, y: 2 * x - y)
    assert flat.signal @ stiffness(flat.points, flat.cells) @ flat.signal == pytest.approx(5 * 4)
