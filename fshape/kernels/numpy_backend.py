"""The reference: every sum in float64, over blocks of rows of bounded size.

With d = x - y, a kernel's `slope` s and `bend` b are such that ∇k = s d and ∇s = b d.
"""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

from fshape.arrays import Array, Points, Values, dot, norm, sum_by, unit
from fshape.kernels.interface import DeformationKernel, Diracs, Pooling, VarifoldKernel, row_blocks
from fshape.mesh.geometry import cell_vectors, cell_vectors_pullback, spread_to_vertices
from fshape.parallel import parallel_map

BLOCK_PAIRS = 2**16  # a block's few matrices stay in the processor's cache
REACH = 6.0  # in widths; beyond it a Gaussian is below the precision of float64
LOWEST_EXPONENT = -200.0  # keeps products clear of slow subnormal numbers


class NumpyBackend:
    name = "numpy"

    def velocity(self, kernel: DeformationKernel, points: Points, controls: Points, momenta: Points) -> Points:
        def block(rows: slice) -> tuple[Array, ...]:
            return (gaussians(kernel, points[rows], controls, 0)[0] @ momenta,)

        return _by_rows(block, len(points), len(controls))[0]

    def velocity_pullback(
        self, kernel: DeformationKernel, points: Points, controls: Points, momenta: Points, d_velocity: Points
    ) -> tuple[Points, Points, Points]:
        def share(rows: slice) -> tuple[Points, Points, Points]:
            x, d_v = points[rows], d_velocity[rows]
            d_points, d_controls, d_momenta = np.empty_like(x), np.zeros_like(controls), np.zeros_like(controls)
            for block in row_blocks(len(x), _block_rows(len(controls))):
                k, slope = gaussians(kernel, x[block], controls, 1)
                slope *= d_v[block] @ momenta.T
                d_points[block] = _weighted_differences(slope, x[block], controls)
                d_controls += _weighted_differences(slope.T, controls, x[block])
                d_momenta += k.T @ d_v[block]
            return d_points, d_controls, d_momenta

        # Each share returns sums for all controls, so their number is bounded.
        size = max(_block_rows(len(controls)), len(points) // 16 + 1)
        d_points, d_controls, d_momenta = zip(*parallel_map(share, row_blocks(len(points), size)), strict=True)
        return np.concatenate(d_points), np.sum(d_controls, axis=0), np.sum(d_momenta, axis=0)

    def hamilton(self, kernel: DeformationKernel, controls: Points, momenta: Points) -> tuple[Points, Points]:
        def block(rows: slice) -> tuple[Array, ...]:
            k, slope = gaussians(kernel, controls[rows], controls, 1)
            return k @ momenta, -_weighted_differences(slope * (momenta[rows] @ momenta.T), controls[rows], controls)

        velocity, force = _by_rows(block, len(controls), len(controls))
        return velocity, force

    def hamilton_pullback(
        self, kernel: DeformationKernel, controls: Points, momenta: Points, d_velocity: Points, d_force: Points
    ) -> tuple[Points, Points]:
        c, p, a, b = controls, momenta, d_velocity, d_force
        own = dot(b, c)

        def block(i: slice) -> tuple[Array, ...]:
            k, slope, bend = gaussians(kernel, c[i], c, 2)
            alike = p[i] @ p.T
            along = own[i, None] + own - b[i] @ c.T - c[i] @ b.T  # (b_i - b_j)·(c_i - c_j)
            radial = slope * (a[i] @ p.T + p[i] @ a.T) - bend * alike * along
            d_controls = _weighted_differences(radial, c[i], c) - _weighted_differences(slope * alike, b[i], b)
            return d_controls, k @ a - (slope * along) @ p

        d_controls, d_momenta = _by_rows(block, len(c), len(c))
        return d_controls, d_momenta

    def varifold(self, kernel: VarifoldKernel, first: Diracs, second: Diracs) -> Diracs:
        geometry, signal, normal = kernel.geometry_width**-2, kernel.signal_width**-2, 2 * kernel.normal_width**-2

        def block(rows: slice) -> tuple[Array, ...]:
            x, u, f, mass = (part[rows] for part in first)
            gap = np.maximum(0, np.maximum(x.min(axis=0) - second.centres, second.centres - x.max(axis=0)))
            near = norm(gap) < REACH * kernel.geometry_width
            y, v, g, weight = (part[near] for part in second)
            cosine, contrast = u @ v.T, f[:, None] - g
            exponent = normal * (cosine**2 - 1) - geometry * cdist(x, y, "sqeuclidean") - signal * contrast**2
            k = np.exp(np.maximum(exponent, LOWEST_EXPONENT, out=exponent), out=exponent) * weight
            return (
                -2 * geometry * mass[:, None] * _weighted_differences(k, x, y),
                2 * normal * mass[:, None] * ((k * cosine) @ v),
                -2 * signal * mass * dot(k, contrast),
                k.sum(axis=1),
            )

        return Diracs(*_by_rows(block, len(first.masses), len(second.masses)))

    def diracs(self, pooling: Pooling, points: Points, signal: Values) -> Diracs:
        vectors, features, weights = _cell_terms(pooling, points, signal)
        means = sum_by(pooling.pools, norm(vectors)[:, None] * features, pooling.size) / weights[:, None]
        summed = sum_by(pooling.pools, vectors, pooling.size)
        return Diracs(means[:, :3].copy(), unit(summed), means[:, 3].copy(), norm(summed))

    def diracs_pullback(
        self, pooling: Pooling, points: Points, signal: Values, diracs: Diracs, gradient: Diracs
    ) -> tuple[Points, Values]:
        cells, pools, _ = pooling
        vectors, features, weights = _cell_terms(pooling, points, signal)
        d_means = (np.column_stack([gradient.centres, gradient.signal]) / weights[:, None])[pools]
        d_areas = dot(d_means, features - np.column_stack([diracs.centres, diracs.signal])[pools])
        d_vectors = summed_vector_gradient(diracs, gradient)[pools] + d_areas[:, None] * unit(vectors)
        d_features = spread_to_vertices(cells, norm(vectors)[:, None] * d_means, len(points))
        return d_features[:, :3] + cell_vectors_pullback(points, cells, d_vectors), d_features[:, 3]


def gaussians(kernel: DeformationKernel, x: Points, y: Points, order: int) -> list[Array]:
    """The matrices of the kernel, and up to `order` of its slope and bend."""
    squared = cdist(x, y, "sqeuclidean")
    sums = [np.zeros_like(squared) for _ in range(order + 1)]
    for width in kernel.widths:
        term = np.exp(np.maximum(squared * -(width**-2), LOWEST_EXPONENT))
        for total in sums:
            total += term
            term *= -2 / width**2
    return sums


def summed_vector_gradient(diracs: Diracs, gradient: Diracs) -> Points:
    """From the gradients in direction and mass to that in their product."""
    u = diracs.directions
    across = gradient.directions - dot(gradient.directions, u)[:, None] * u
    return gradient.masses[:, None] * u + across / np.maximum(diracs.masses, 1e-150)[:, None]


def _cell_terms(pooling: Pooling, points: Points, signal: Values) -> tuple[Points, Array, Values]:
    vectors = cell_vectors(points, pooling.cells)
    features = np.column_stack([points, signal])[pooling.cells.T].mean(axis=0)
    return vectors, features, np.maximum(sum_by(pooling.pools, norm(vectors), pooling.size), 1e-150)


def _weighted_differences(weights: Array, x: Points, y: Points) -> Points:
    """Σ_j w_ij (x_i - y_j)."""
    return weights.sum(axis=1)[:, None] * x - weights @ y


def _block_rows(columns: int) -> int:
    return max(8, BLOCK_PAIRS // max(columns, 1))


def _by_rows(block: Callable[[slice], tuple[Array, ...]], rows: int, columns: int) -> list[Array]:
    parts = parallel_map(block, row_blocks(rows, _block_rows(columns)))
    return [np.concatenate(part) for part in zip(*parts, strict=True)]
