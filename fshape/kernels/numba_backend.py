"""The sums on Numba: compiled loops that release the interpreter, over blocks of rows that threads share."""

from collections.abc import Callable
from functools import cache

import numpy as np

from fshape.arrays import Array, Points, Values
from fshape.kernels import numba_cells, numba_pairs
from fshape.kernels.interface import DeformationKernel, Diracs, Pooling, VarifoldKernel, row_blocks
from fshape.kernels.numpy_backend import summed_vector_gradient
from fshape.parallel import parallel_map

Ladder = tuple[np.float32, ...]

BLOCK_PAIRS = 2**21  # enough to be worth handing to a thread
MOST_BLOCKS = 64


class NumbaBackend:
    name = "numba"

    def velocity(self, kernel: DeformationKernel, points: Points, controls: Points, momenta: Points) -> Points:
        points, controls, momenta = _plain(points, controls, momenta)
        velocity = np.zeros_like(points)

        def block(rows: slice) -> None:
            for ladder in _ladders(kernel):
                numba_pairs.add_velocity(ladder, points[rows], controls, momenta, velocity[rows])

        parallel_map(block, _blocks(len(points), len(controls)))
        return velocity

    def velocity_pullback(
        self, kernel: DeformationKernel, points: Points, controls: Points, momenta: Points, d_velocity: Points
    ) -> tuple[Points, Points, Points]:
        points, controls, momenta, d_velocity = _plain(points, controls, momenta, d_velocity)
        d_points = np.zeros_like(points)

        def block(rows: slice) -> Array:
            d_sources = np.zeros((len(controls), 6))
            for ladder in _ladders(kernel):
                numba_pairs.add_velocity_pullback(
                    ladder, points[rows], controls, momenta, d_velocity[rows], d_points[rows], d_sources
                )
            return d_sources

        total, *others = parallel_map(block, _blocks(len(points), len(controls)))
        for other in others:
            total += other
        return d_points, total[:, :3], total[:, 3:]

    def hamilton(self, kernel: DeformationKernel, controls: Points, momenta: Points) -> tuple[Points, Points]:
        return _among_controls(numba_pairs.add_hamilton, kernel, controls, momenta)

    def hamilton_pullback(
        self, kernel: DeformationKernel, controls: Points, momenta: Points, d_velocity: Points, d_force: Points
    ) -> tuple[Points, Points]:
        return _among_controls(numba_pairs.add_hamilton_pullback, kernel, controls, momenta, d_velocity, d_force)

    def varifold(self, kernel: VarifoldKernel, first: Diracs, second: Diracs) -> Diracs:
        sharpness = 2 / kernel.normal_width**2
        packed_first = _packed(kernel, first)
        packed_second = packed_first if second is first else _packed(kernel, second)
        sums = np.empty((len(first.masses), 8))

        def block(rows: slice) -> None:
            numba_pairs.varifold_sums(np.float32(sharpness), *packed_first, *packed_second, rows.start, sums[rows])

        parallel_map(block, _blocks(len(first.masses), len(second.masses)))
        mass = first.masses[:, None]
        return Diracs(
            sums[:, :3] * (-2 / kernel.geometry_width * mass),
            sums[:, 3:6] * (2 * sharpness * mass),
            sums[:, 6] * (-2 / kernel.signal_width * first.masses),
            sums[:, 7],
        )

    def diracs(self, pooling: Pooling, points: Points, signal: Values) -> Diracs:
        return Diracs(*numba_cells.pool_cells(*pooling, *_plain(points, signal)))

    def diracs_pullback(
        self, pooling: Pooling, points: Points, signal: Values, diracs: Diracs, gradient: Diracs
    ) -> tuple[Points, Values]:
        means = np.column_stack([diracs.centres, diracs.signal])
        d_means = np.column_stack([gradient.centres, gradient.signal])
        arrays = _plain(points, signal, means, d_means, summed_vector_gradient(diracs, gradient))
        return numba_cells.pool_cells_pullback(pooling.cells, pooling.pools, *arrays)


@cache
def _ladders(kernel: DeformationKernel) -> list[Ladder]:
    """Groups the widths so that each shares its exponential with its half and its quarter."""
    remaining, ladders = sorted(kernel.widths, reverse=True), []
    while remaining:
        rungs = np.isclose(np.outer(remaining, (1, 2, 4)), remaining[0], rtol=1e-9, atol=0)
        ladders.append(tuple(np.array([remaining[0] ** -2, *rungs.sum(axis=0)], np.float32)))
        remaining = [width for width, found in zip(remaining, rungs, strict=True) if not found.any()]
    return ladders


def _among_controls(loop: Callable[..., None], kernel: DeformationKernel, *vectors: Points) -> tuple[Points, Points]:
    count = len(vectors[0])
    state, out = numba_pairs.as_rows(*_plain(np.hstack(vectors))), np.zeros((count, 6))

    def block(rows: slice) -> None:
        for ladder in _ladders(kernel):
            loop(ladder, state, rows.start, out[rows])

    parallel_map(block, _blocks(count, 2 * count))
    return out[:, :3], out[:, 3:]


def _packed(kernel: VarifoldKernel, diracs: Diracs) -> tuple[Array, Array]:
    centres, directions, signal, masses = diracs
    columns = np.column_stack([centres / kernel.geometry_width, directions, signal / kernel.signal_width, masses])
    rows = numba_pairs.as_rows(*_plain(columns))
    return rows, numba_pairs.group_boxes(rows, len(masses))


def _blocks(rows: int, columns: int) -> list[slice]:
    """Whole tiles, cut by the size of the problem alone: the order of additions never depends on the threads."""
    size = max(BLOCK_PAIRS // max(columns, 1), rows // MOST_BLOCKS)
    return row_blocks(rows, max(1, size // numba_pairs.TILE) * numba_pairs.TILE)


def _plain(*arrays: Array) -> list[Array]:
    """Numba compiles anew for each layout, and for read-only arrays."""
    return [a if a.flags.carray and a.dtype == np.float64 else np.array(a, np.float64, order="C") for a in arrays]
