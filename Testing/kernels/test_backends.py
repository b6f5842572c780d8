import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from fshape import BackendError, FshapeWarning, Settings, register
from fshape._util.arrays import unit
from fshape.kernels import choice
from fshape.kernels.interface import DeformationKernel, Diracs, DirectionKernel, VarifoldKernel
from fshape.kernels.numpy_backend import NumpyBackend
from fshape.mesh.sampling import spatial_order
from Testing.shapes import assert_gradient, blob, loop

REFERENCE = NumpyBackend()
HALVES = DeformationKernel((1.6, 0.8, 0.4, 0.2), (1, 0.5, 0.25, 0.1))
UNRELATED = DeformationKernel((1.0, 0.7, 0.35, 0.3), (0.3, 1, 2, 0.5))
DATA_TERMS = {
    "gaussian": lambda t: np.exp(2 * (t**2 - 1) / 0.8**2),
    "oriented": lambda t: np.exp(2 * (t - 1) / 0.8**2),
    "binet": lambda t: t**2,
    "currents": lambda t: t,
}


def vectors(*counts):
    rng = np.random.default_rng(1)
    return [rng.normal(size=(2, count, 3)) for count in counts]


def diracs(count, channels, seed):
    rng = np.random.default_rng(seed)
    centres = np.stack([points[spatial_order(points)] for points in rng.normal(size=(2, count, 3))])
    directions, signal = unit(rng.normal(size=(2, count, 3))), rng.normal(size=(2, count, channels))
    return Diracs(centres, directions, signal, rng.random((2, count)))


def kernel_matrix(kernel, x, y):
    squared = np.sum((x[:, :, None] - y[:, None]) ** 2, axis=-1)
    return sum(w * np.exp(-squared / width**2) for width, w in zip(kernel.widths, kernel.weights, strict=True))


def assert_agree(found, expected):
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(one, other, rtol=0, atol=3e-5 * np.abs(other).max() + 1e-12)


@pytest.mark.parametrize("kernel", [HALVES, UNRELATED])
@pytest.mark.parametrize(("points", "controls"), [(1, 1), (37, 17), (1100, 530)])
def test_deformation_sums_agree(backend, kernel, points, controls):
    x, d_x, c, p, a, b = vectors(points, points, *[controls] * 4)
    assert_agree([backend.velocity(kernel, x, c, p)], [kernel_matrix(kernel, x, c) @ p])
    calls = {"velocity_pullback": (x, c, p, d_x), "hamilton": (c, p), "hamilton_pullback": (c, p, a, b)}
    for name, arguments in calls.items():
        assert_agree(getattr(backend, name)(kernel, *arguments), getattr(REFERENCE, name)(kernel, *arguments))


def test_deformation_gradients_match_finite_differences():
    x, d_x, c, p, a, b = vectors(9, 9, 6, 6, 6, 6)
    variables = {"x": x, "c": c, "p": p}
    gradient = dict(zip("xcp", REFERENCE.velocity_pullback(UNRELATED, x, c, p, d_x), strict=True))
    assert_gradient(lambda v: np.sum(d_x * (kernel_matrix(UNRELATED, v["x"], v["c"]) @ v["p"])), variables, gradient)

    velocity, force = REFERENCE.hamilton(UNRELATED, c, p)
    assert_gradient(
        lambda v: np.sum(v["p"] * (kernel_matrix(UNRELATED, v["c"], v["c"]) @ v["p"])) / 2,
        variables,
        {"p": velocity, "c": -force},
    )
    gradient = dict(zip("cp", REFERENCE.hamilton_pullback(UNRELATED, c, p, a, b), strict=True))
    assert_gradient(lambda v: np.vdot([a, b], REFERENCE.hamilton(UNRELATED, v["c"], v["p"])), variables, gradient)


@pytest.mark.parametrize("term", DATA_TERMS)
@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize("cutoff", [True, False])
def test_varifold_sums_agree(backend, term, channels, cutoff):
    kernel = VarifoldKernel(0.3, (1.5, 0.9)[:channels], DirectionKernel.named(term, 0.8), cutoff)
    first, second = diracs(333, channels, 0), diracs(450, channels, 1)
    exact = VarifoldKernel(kernel.geometry_width, kernel.signal_widths, kernel.direction, cutoff=False)
    assert_agree(backend.varifold(kernel, first, second), REFERENCE.varifold(exact, first, second))


def test_shapes_out_of_reach_have_no_product(backend):
    kernel, first = VarifoldKernel(0.3, (1.0,), DirectionKernel.named("gaussian", 1)), diracs(40, 1, 0)
    for part in backend.varifold(kernel, first, first._replace(centres=first.centres + 100)):
        np.testing.assert_allclose(part, 0, atol=1e-12)


@pytest.mark.parametrize("term", DATA_TERMS)
def test_varifold_gradient_is_that_of_the_formula(term):
    kernel = VarifoldKernel(1.1, (1.5, 0.9), DirectionKernel.named(term, 0.8))
    first, second = diracs(7, 2, 0), diracs(5, 2, 1)

    def product(own):
        places = np.sum((own["centres"][:, :, None] - second.centres[:, None]) ** 2, axis=-1) / 1.1**2
        levels = np.sum(((own["signal"][:, :, None] - second.signal[:, None]) / [1.5, 0.9]) ** 2, axis=-1)
        turns = DATA_TERMS[term](own["directions"] @ second.directions.transpose(0, 2, 1))
        return np.einsum("bi,bij,bj->", own["masses"], np.exp(-places - levels) * turns, second.masses)

    assert_gradient(product, first._asdict(), REFERENCE.varifold(kernel, first, second)._asdict())


@pytest.mark.parametrize("model", ["tangential", "metamorphosis"])
def test_a_whole_registration_agrees(backend, model):
    source, target = loop(40, signal=np.cos), loop(50, (1.3, 0.8), lambda angle: 1.2 * np.cos(angle - 0.2))
    found, expected = (
        register(source, target, Settings(backend=name, model=model, iterations=30, threads=1))
        for name in (backend.name, "numpy")
    )
    assert found.settings.backend == backend.name
    assert found.quality["mean_distance"] < 0.005
    np.testing.assert_allclose(found.deformed.points, expected.deformed.points, atol=0.01)
    np.testing.assert_allclose(found.residual, expected.residual, atol=0.01)


def test_a_surface_registration_agrees(backend):
    found, expected = (
        register(blob(0, 100), blob(1, 120), Settings(backend=name, stages=1, iterations=4, control_spacing=0.4))
        for name in (backend.name, "numpy")
    )
    np.testing.assert_allclose(found.history[0]["energy"], expected.history[0]["energy"], rtol=2e-3)
    np.testing.assert_allclose(found.deformed.points, expected.deformed.points, atol=1e-3)


def test_the_reference_holds_no_matrix_of_all_pairs():
    x, p = vectors(3000, 3000)
    tracemalloc.start()
    REFERENCE.velocity(UNRELATED, x, x, p)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3000**2


def test_auto_takes_numba_without_a_gpu(monkeypatch):
    monkeypatch.setattr(choice, "_has_cuda_device", lambda: False)
    assert choice.choose_backend("auto").name == "numba"


def test_without_numba_auto_warns_and_a_request_fails(monkeypatch):
    monkeypatch.setattr(choice, "_has_cuda_device", lambda: False)
    monkeypatch.setitem(sys.modules, "fshape.kernels.numba_backend", None)
    with pytest.warns(FshapeWarning, match="NumPy, which is much slower"):
        assert choice.choose_backend("auto").name == "numpy"
    with pytest.raises(BackendError, match="pip install numba"):
        choice.choose_backend("numba")


def test_numba_runs_where_no_cache_can_be_written():
    script = (
        "import tempfile\n"
        "def refuse(*_, **__): raise PermissionError\n"
        "tempfile.TemporaryFile = refuse\n"  # by which Numba tries a folder; permissions would not bind root
        "from fshape.kernels.choice import choose_backend\n"
        "choose_backend('numba', lambda progress: print(progress.message))"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "NUMBA_CACHE_DIR" in done.stdout


def test_keops_without_a_compiler_says_so(monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")
    with pytest.raises(BackendError, match=r"compiler|Windows"):
        choice.choose_backend("keops")
