"""The reference: every sum in float64, a subject at a time, over blocks of rows of bounded size.

With d = x - y, a kernel's `slope` s and `bend` b are such that ∇k = s d and ∇s = b d.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from fshape._util.arrays import Array, Points, dot, norm
from fshape._util.parallel import parallel_map
from fshape.kernels.interface import (
    DeformationKernel,
    Diracs,
    VarifoldKernel,
    in_widths,
    row_blocks,
    varifold_gradient,
)

BLOCK_PAIRS = 2**16  # a block's few matrices stay in the processor's cache
REACH = 6.0  # in widths; beyond it a Gaussian is below the precision of float64
LOWEST_EXPONENT = -200.0  # keeps products clear of slow subnormal numbers


class NumpyBackend:
    name = "numpy"

    def velocity(self, kernel: DeformationKernel, points: Array, controls: Array, momenta: Array) -> Array:
        return _each(partial(_velocity, kernel), points, controls, momenta)[0]

    def velocity_pullback(
        self, kernel: DeformationKernel, points: Array, controls: Array, momenta: Array, d_velocity: Array
    ) -> tuple[Array, ...]:
        return _each(partial(_velocity_pullback, kernel), points, controls, momenta, d_velocity)

    def hamilton(self, kernel: DeformationKernel, controls: Array, momenta: Array) -> tuple[Array, ...]:
        return _each(partial(_hamilton, kernel), controls, momenta)

    def hamilton_pullback(
        self, kernel: DeformationKernel, controls: Array, momenta: Array, d_velocity: Array, d_force: Array
    ) -> tuple[Array, ...]:
        return _each(partial(_hamilton_pullback, kernel), controls, momenta, d_velocity, d_force)

    def varifold(self, kernel: VarifoldKernel, first: Diracs, second: Diracs) -> Diracs:
        subjects = [list(zip(*in_widths(kernel, diracs), strict=True)) for diracs in (first, second)]
        return varifold_gradient(kernel, first, _each(partial(_varifold, kernel), *subjects)[0])


def gaussians(kernel: DeformationKernel, x: Points, y: Points, order: int = 0) -> list[Array]:
    """The matrices of the kernel, and up to `order` of its slope and bend."""
    squared = cdist(x, y, "sqeuclidean")
    sums, term = [np.zeros_like(squared) for _ in range(order + 1)], np.empty_like(squared)
    for width, weight in zip(kernel.widths, kernel.weights, strict=True):
        np.exp(np.maximum(np.multiply(squared, -(width**-2), out=term), LOWEST_EXPONENT, out=term), out=term)
        for total, factor in zip(sums, (weight, -2 / width**2, -2 / width**2), strict=False):
            term *= factor
            total += term
    return sums


def _velocity(kernel: DeformationKernel, x: Points, c: Points, p: Points) -> tuple[Array, ...]:
    return _by_rows(lambda rows: (gaussians(kernel, x[rows], c)[0] @ p,), len(x), len(c))


def _velocity_pullback(kernel: DeformationKernel, x: Points, c: Points, p: Points, a: Points) -> tuple[Array, ...]:
    d_x = np.empty_like(x)

    def share(blocks: list[slice]) -> Array:
        d_sources = np.zeros((2, len(c), 3))
        for rows in blocks:
            k, slope = gaussians(kernel, x[rows], c, 1)
            slope *= a[rows] @ p.T
            d_x[rows] = _weighted_differences(slope, x[rows], c)
            d_sources += _weighted_differences(slope.T, c, x[rows]), k.T @ a[rows]
        return d_sources

    # Each share returns sums for all controls, so their number is bounded.
    blocks = row_blocks(len(x), _block_rows(len(c)))
    return d_x, *np.sum(parallel_map(share, [blocks[start::16] for start in range(min(16, len(blocks)))]), axis=0)


def _hamilton(kernel: DeformationKernel, c: Points, p: Points) -> tuple[Array, ...]:
    def block(i: slice) -> tuple[Array, ...]:
        k, slope = gaussians(kernel, c[i], c, 1)
        return k @ p, -_weighted_differences(slope * (p[i] @ p.T), c[i], c)

    return _by_rows(block, len(c), len(c))


def _hamilton_pullback(kernel: DeformationKernel, c: Points, p: Points, a: Points, b: Points) -> tuple[Array, ...]:
    own = dot(b, c)

    def block(i: slice) -> tuple[Array, ...]:
        k, slope, bend = gaussians(kernel, c[i], c, 2)
        alike = p[i] @ p.T
        along = own[i, None] + own - b[i] @ c.T - c[i] @ b.T  # (b_i - b_j)·(c_i - c_j)
        radial = slope * (a[i] @ p.T + p[i] @ a.T) - bend * alike * along
        d_controls = _weighted_differences(radial, c[i], c) - _weighted_differences(slope * alike, b[i], b)
        return d_controls, k @ a - (slope * along) @ p

    return _by_rows(block, len(c), len(c))


def _varifold(kernel: VarifoldKernel, first: tuple[Array, ...], second: tuple[Array, ...]) -> tuple[Array, ...]:
    constant, linear, square, even, odd = kernel.direction

    def block(rows: slice) -> tuple[Array, ...]:
        x, u, f, _ = (part[rows] for part in first)
        gap = np.maximum(0, np.maximum(x.min(axis=0) - second[0], second[0] - x.max(axis=0)))
        y, v, g, masses = (part[norm(gap) < REACH] for part in second) if kernel.cutoff else second
        t = u @ v.T
        exponent = (even * t + odd) * t - (even + odd) - cdist(np.hstack([x, f]), np.hstack([y, g]), "sqeuclidean")
        gaussian = np.exp(np.maximum(exponent, LOWEST_EXPONENT, out=exponent), out=exponent) * masses
        k = gaussian * (constant + (linear + square * t) * t)
        turn = gaussian * (linear + 2 * square * t) + k * (2 * even * t + odd)
        sums = _weighted_differences(k, x, y), turn @ v, k.sum(axis=1), _weighted_differences(k, f, g)
        return (np.column_stack(sums),)

    return _by_rows(block, len(first[0]), len(second[0]))


def _weighted_differences(weights: Array, x: Array, y: Array) -> Array:
    """Σ_j w_ij (x_i - y_j)."""
    return weights.sum(axis=1)[:, None] * x - weights @ y


def _block_rows(columns: int) -> int:
    return max(8, BLOCK_PAIRS // max(columns, 1))


def _by_rows(block: Callable[[slice], tuple[Array, ...]], rows: int, columns: int) -> tuple[Array, ...]:
    parts = parallel_map(block, row_blocks(rows, _block_rows(columns)))
    return tuple(np.concatenate(part) for part in zip(*parts, strict=True))


def _each(function: Callable[..., tuple[Array, ...]], *batches: Any) -> tuple[Array, ...]:
    return tuple(np.stack(part) for part in zip(*map(function, *batches), strict=True))
