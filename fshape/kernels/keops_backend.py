"""The sums as KeOps formulas, in float32, on CUDA where there is one.

Widths are parameters, so each formula is compiled once for a number of Gaussians and serves all data.
"""

import threading
from functools import cache
from typing import Any

import numpy as np
import pykeops
from pykeops.numpy import Genred

from fshape.arrays import Array, Points
from fshape.kernels.interface import DeformationKernel, Diracs, VarifoldKernel
from fshape.kernels.numpy_backend import NumpyBackend

# `rates` holds -1/σ² for each Gaussian, `slopes` twice that, and `bends` the squares of those.
_GAUSSIANS = "Exp(SqDist(x, y) * rates)"
_KERNEL, _SLOPE, _BEND = f"Sum({_GAUSSIANS})", f"({_GAUSSIANS} | slopes)", f"({_GAUSSIANS} | bends)"
_ALONG = "((bi - bj) | (x - y))"
_VARIFOLD = "(mass * Exp(sharpness * (Square(u | v) - IntCst(1)) - SqDist(x, y) - Square(f - g)))"

VELOCITY = f"{_KERNEL} * q"
VELOCITY_PULLBACK = f"Concat(({_SLOPE} * (p | q)) * (x - y), {_KERNEL} * q)"
HAMILTON_PULLBACK = (
    f"Concat(({_SLOPE} * ((ai | q) + (aj | p)) - {_BEND} * (p | q) * {_ALONG}) * (x - y)"
    f" - ({_SLOPE} * (p | q)) * (bi - bj), {_KERNEL} * aj - ({_SLOPE} * {_ALONG}) * q)"
)
VARIFOLD = f"{_VARIFOLD} * Concat(Concat(x - y, (u | v) * v), Concat(f - g, IntCst(1)))"

_one_at_a_time = threading.Lock()  # KeOps keeps a call's state on a shared object, and has threads of its own


class KeopsBackend(NumpyBackend):
    """Pooling cells is no sum over pairs, and stays on NumPy."""

    name = "keops"

    def velocity(self, kernel: DeformationKernel, points: Points, controls: Points, momenta: Points) -> Points:
        return _reduce(VELOCITY, {"x": points}, {"y": controls, "q": momenta}, _parameters(kernel))

    def velocity_pullback(
        self, kernel: DeformationKernel, points: Points, controls: Points, momenta: Points, d_velocity: Points
    ) -> tuple[Points, Points, Points]:
        d_points, _ = _slope_and_kernel_sums(kernel, points, d_velocity, controls, momenta)
        return d_points, *_slope_and_kernel_sums(kernel, controls, momenta, points, d_velocity)

    def hamilton(self, kernel: DeformationKernel, controls: Points, momenta: Points) -> tuple[Points, Points]:
        pull, velocity = _slope_and_kernel_sums(kernel, controls, momenta, controls, momenta)
        return velocity, -pull

    def hamilton_pullback(
        self, kernel: DeformationKernel, controls: Points, momenta: Points, d_velocity: Points, d_force: Points
    ) -> tuple[Points, Points]:
        rows = {"x": controls, "p": momenta, "ai": d_velocity, "bi": d_force}
        columns = {"y": controls, "q": momenta, "aj": d_velocity, "bj": d_force}
        sums = _reduce(HAMILTON_PULLBACK, rows, columns, _parameters(kernel))
        return sums[:, :3], sums[:, 3:]

    def varifold(self, kernel: VarifoldKernel, first: Diracs, second: Diracs) -> Diracs:
        length, level, sharpness = kernel.geometry_width, kernel.signal_width, 2 / kernel.normal_width**2
        rows = {"x": first.centres / length, "u": first.directions, "f": first.signal[:, None] / level}
        columns = {"y": second.centres / length, "v": second.directions, "g": second.signal[:, None] / level}
        sums = _reduce(VARIFOLD, rows, columns | {"mass": second.masses[:, None]}, {"sharpness": np.array([sharpness])})
        weighted = first.masses[:, None] * sums
        return Diracs(
            -2 / length * weighted[:, :3], 2 * sharpness * weighted[:, 3:6], -2 / level * weighted[:, 6], sums[:, 7]
        )


def has_gpu() -> bool:
    return bool(pykeops.config.gpu_available)


def _slope_and_kernel_sums(
    kernel: DeformationKernel, x: Points, p: Points, y: Points, q: Points
) -> tuple[Points, Points]:
    """The gradients in x and p of Σ k(x, y) p·q."""
    sums = _reduce(VELOCITY_PULLBACK, {"x": x, "p": p}, {"y": y, "q": q}, _parameters(kernel))
    return sums[:, :3], sums[:, 3:]


def _parameters(kernel: DeformationKernel) -> dict[str, Array]:
    rates = -(np.array(kernel.widths, float) ** -2)
    return {"rates": rates, "slopes": 2 * rates, "bends": 4 * rates**2}


def _reduce(formula: str, rows: dict[str, Array], columns: dict[str, Array], parameters: dict[str, Array]) -> Array:
    used = {name: value for name, value in parameters.items() if name in formula}
    groups = {"Vi": rows, "Vj": columns, "Pm": used}
    aliases = tuple(f"{name}={kind}({a.shape[-1]})" for kind, group in groups.items() for name, a in group.items())
    arrays = [np.ascontiguousarray(array, np.float32) for group in groups.values() for array in group.values()]
    with _one_at_a_time:
        return np.asarray(_routine(formula, aliases)(*arrays), np.float64)


@cache
def _routine(formula: str, aliases: tuple[str, ...]) -> Any:
    return Genred(formula, list(aliases), reduction_op="Sum", axis=1)
