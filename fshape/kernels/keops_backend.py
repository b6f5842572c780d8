"""The sums as KeOps formulas, in float32, on CUDA where there is one. One call serves a whole batch of subjects.

Widths are parameters, so a formula is compiled once for each number of Gaussians or channels and serves all data.
"""

import threading
from contextlib import nullcontext
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from fshape._util.arrays import Array, norm
from fshape.kernels.interface import DeformationKernel, Diracs, VarifoldKernel, in_widths, varifold_gradient
from fshape.kernels.keops_cache import compiling

with compiling():  # its first import compiles too
    import pykeops
    from pykeops.numpy import Genred
    from pykeops.numpy.cluster import from_matrix

GROUP = 128  # neighbouring Diracs that are kept or skipped together
REACH = 3.72  # in widths; beyond it a Gaussian is below 1e-6

_GAUSSIANS = "Exp(SqDist(x, y) * rates)"
_KERNEL, _SLOPE, _BEND = (f"({_GAUSSIANS} | {name})" for name in ("weights", "slopes", "bends"))
_ALONG = "((bi - bj) | (x - y))"
VELOCITY = f"{_KERNEL} * q"
VELOCITY_PULLBACK = f"Concat(({_SLOPE} * (p | q)) * (x - y), {_KERNEL} * q)"
HAMILTON_PULLBACK = (
    f"Concat(({_SLOPE} * ((ai | q) + (aj | p)) - {_BEND} * (p | q) * {_ALONG}) * (x - y)"
    f" - ({_SLOPE} * (p | q)) * (bi - bj), {_KERNEL} * aj - ({_SLOPE} * {_ALONG}) * q)"
)

_T = "(u | v)"
_FACTOR = f"(constant + (linear + square * {_T}) * {_T})"
_TURN = f"(linear + IntCst(2) * square * {_T} + {_FACTOR} * (IntCst(2) * even * {_T} + odd))"
VARIFOLD = (
    f"(mass * Exp((even * {_T} + odd) * {_T} - even - odd - SqDist(x, y) - SqDist(f, g)))"
    f" * Concat(Concat({_FACTOR} * (x - y), {_TURN} * v), Concat({_FACTOR}, {_FACTOR} * (f - g)))"
)

_routines: dict[tuple[str, tuple[str, ...]], Any] = {}
_one_at_a_time = threading.Lock()  # KeOps keeps a call's state on a shared object, and has threads of its own


class KeopsBackend:
    name = "keops"

    def velocity(self, kernel: DeformationKernel, points: Array, controls: Array, momenta: Array) -> Array:
        return _deformation_sums(VELOCITY, kernel, {"x": points}, {"y": controls, "q": momenta})[0]

    def velocity_pullback(
        self, kernel: DeformationKernel, points: Array, controls: Array, momenta: Array, d_velocity: Array
    ) -> tuple[Array, ...]:
        d_points, _ = _pull_and_velocity(kernel, points, d_velocity, controls, momenta)
        return d_points, *_pull_and_velocity(kernel, controls, momenta, points, d_velocity)

    def hamilton(self, kernel: DeformationKernel, controls: Array, momenta: Array) -> tuple[Array, ...]:
        pull, velocity = _pull_and_velocity(kernel, controls, momenta, controls, momenta)
        return velocity, -pull

    def hamilton_pullback(
        self, kernel: DeformationKernel, controls: Array, momenta: Array, d_velocity: Array, d_force: Array
    ) -> tuple[Array, ...]:
        rows = {"x": controls, "p": momenta, "ai": d_velocity, "bi": d_force}
        columns = {"y": controls, "q": momenta, "aj": d_velocity, "bj": d_force}
        return _deformation_sums(HAMILTON_PULLBACK, kernel, rows, columns)

    def varifold(self, kernel: VarifoldKernel, first: Diracs, second: Diracs) -> Diracs:
        (x, u, f, _), (y, v, g, masses) = in_widths(kernel, first), in_widths(kernel, second)
        (row_ranges, low, high), (column_ranges, other_low, other_high) = _groups(x), _groups(y)
        gaps = np.maximum(0, np.maximum(low[:, :, None] - other_high[:, None], other_low[:, None] - high[:, :, None]))
        ranges = from_matrix(
            row_ranges, column_ranges, block_diag(*(norm(gaps) < (REACH if kernel.cutoff else np.inf)))
        )
        rows, columns = {"x": x, "u": u, "f": f}, {"y": y, "v": v, "g": g, "mass": masses[..., None]}
        parameters = {name: np.array([value]) for name, value in kernel.direction._asdict().items()}
        return varifold_gradient(kernel, first, _reduce(VARIFOLD, rows, columns, parameters, ranges))


def has_gpu() -> bool:
    return bool(pykeops.config.gpu_available)


def _pull_and_velocity(kernel: DeformationKernel, x: Array, p: Array, y: Array, q: Array) -> tuple[Array, ...]:
    """The gradients in x and p of Σ k(x, y) p·q."""
    return _deformation_sums(VELOCITY_PULLBACK, kernel, {"x": x, "p": p}, {"y": y, "q": q})


def _deformation_sums(
    formula: str, kernel: DeformationKernel, rows: dict[str, Array], columns: dict[str, Array]
) -> tuple[Array, ...]:
    rates, weights = -(np.array(kernel.widths, float) ** -2), np.array(kernel.weights)
    parameters = {"rates": rates, "weights": weights, "slopes": 2 * rates * weights, "bends": 4 * rates**2 * weights}
    used = {name: value for name, value in parameters.items() if name in formula}
    subjects = np.arange(len(rows["x"]))
    own_rows, own_columns = (np.column_stack([subjects, subjects + 1]) * a.shape[1] for a in (rows["x"], columns["y"]))
    sums = _reduce(formula, rows, columns, used, from_matrix(own_rows, own_columns, np.eye(len(subjects), dtype=bool)))
    return tuple(np.split(sums, sums.shape[2] // 3, axis=2))


def _groups(centres: Array) -> tuple[Array, Array, Array]:
    """Ranges of rows in the flattened batch, and the corners of each range's box."""
    subjects, count, _ = centres.shape
    starts = np.arange(0, count, GROUP)
    ranges = np.column_stack([starts, np.minimum(starts + GROUP, count)]) + count * np.arange(subjects)[:, None, None]
    return ranges.reshape(-1, 2), np.minimum.reduceat(centres, starts, 1), np.maximum.reduceat(centres, starts, 1)


def _reduce(
    formula: str, rows: dict[str, Array], columns: dict[str, Array], parameters: dict[str, Array], ranges: Any
) -> Array:
    """Subjects lie end to end, and `ranges` says which blocks of pairs count."""
    groups = {"Vi": rows, "Vj": columns, "Pm": parameters}
    aliases = tuple(f"{name}={kind}({a.shape[-1]})" for kind, group in groups.items() for name, a in group.items())
    flat = [array.reshape(-1, array.shape[-1]) for array in (*rows.values(), *columns.values())]
    arrays = [np.ascontiguousarray(array, np.float32) for array in (*flat, *parameters.values())]
    shape = (*rows["x"].shape[:2], _width(formula, rows))
    if len(ranges[2]) == 0 or len(flat[0]) == 0:  # KeOps leaves its output unset where it has no pair to sum
        return np.zeros(shape)
    with _one_at_a_time, nullcontext() if (formula, aliases) in _routines else compiling():
        routine = _routines.get((formula, aliases)) or Genred(formula, list(aliases), reduction_op="Sum", axis=1)
        sums, _routines[formula, aliases] = routine(*arrays, ranges=ranges), routine
    return sums.astype(float).reshape(shape)


def _width(formula: str, rows: dict[str, Array]) -> int:
    return 7 + rows["f"].shape[2] if formula == VARIFOLD else 3 if formula == VELOCITY else 6
