"""The sums on Numba: compiled loops that release the interpreter, over blocks of rows that threads share."""

from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np

from fshape._util.arrays import Array
from fshape._util.parallel import parallel_map
from fshape.kernels import numba_loops as loops
from fshape.kernels.interface import (
    DeformationKernel,
    Diracs,
    VarifoldKernel,
    in_widths,
    row_blocks,
    varifold_gradient,
)

BLOCK_PAIRS = 2**19  # enough to be worth handing to a thread
MOST_BLOCKS = 32
REACH = 3.4  # in widths; beyond it a Gaussian is below 1e-5


class NumbaBackend:
    name = "numba"

    def velocity(self, kernel: DeformationKernel, points: Array, controls: Array, momenta: Array) -> Array:
        arrays, velocity = _plain(points, controls, momenta), np.zeros(points.shape)

        def block(rows: slice) -> None:
            for ladder in _ladders(kernel):
                loops.add_velocity(ladder, rows.start, rows.stop, *arrays, velocity)

        parallel_map(block, _blocks(points.shape[1], controls.shape[1]))
        return velocity

    def velocity_pullback(
        self, kernel: DeformationKernel, points: Array, controls: Array, momenta: Array, d_velocity: Array
    ) -> tuple[Array, ...]:
        arrays, d_points = _plain(points, controls, momenta, d_velocity), np.zeros(points.shape)

        def block(rows: slice) -> Array:
            d_sources = np.zeros((*controls.shape[:2], 6))
            for ladder in _ladders(kernel):
                loops.add_velocity_pullback(ladder, rows.start, rows.stop, *arrays, d_points, d_sources)
            return d_sources

        total, *others = parallel_map(block, _blocks(points.shape[1], controls.shape[1]))
        for other in others:
            total += other
        return d_points, total[..., :3], total[..., 3:]

    def hamilton(self, kernel: DeformationKernel, controls: Array, momenta: Array) -> tuple[Array, ...]:
        return _among_controls(loops.add_hamilton, kernel, controls, momenta)

    def hamilton_pullback(
        self, kernel: DeformationKernel, controls: Array, momenta: Array, d_velocity: Array, d_force: Array
    ) -> tuple[Array, ...]:
        return _among_controls(loops.add_hamilton_pullback, kernel, controls, momenta, d_velocity, d_force)

    def varifold(self, kernel: VarifoldKernel, first: Diracs, second: Diracs) -> Diracs:
        direction, reach = tuple(map(np.float32, kernel.direction)), np.float32(REACH if kernel.cutoff else 1e18)
        packed_first = _packed(kernel, first)
        packed_second = packed_first if second is first else _packed(kernel, second)
        sums = np.empty((*first.masses.shape, 7 + first.signal.shape[2]))

        def block(rows: slice) -> None:
            loops.varifold_sums(direction, reach, rows.start, rows.stop, packed_first, packed_second, sums)

        parallel_map(block, _blocks(first.masses.shape[1], second.masses.shape[1]))
        return varifold_gradient(kernel, first, sums)


def has_cache() -> bool:
    return loops.varifold_sums.stats.cache_path is not None


def needs_compiling() -> bool:
    """Whether the loops are neither in memory nor in a cache that is newer than their source."""
    loop, written = loops.varifold_sums, Path(loops.__file__).stat().st_mtime
    indexes = Path(loop.stats.cache_path).glob(f"*.{loop.__name__}-*.nbi") if has_cache() else ()
    return not loop.signatures and not any(index.stat().st_mtime >= written for index in indexes)


@cache
def _ladders(kernel: DeformationKernel) -> list[tuple[np.float32, ...]]:
    """Groups the widths so that each shares its exponential with its half, its quarter and its eighth."""
    widths, weights, ladders = np.array(kernel.widths), np.array(kernel.weights), []
    while len(widths):
        rungs = np.isclose(np.outer(widths, (1, 2, 4, 8)), widths.max(), rtol=1e-8, atol=0)
        ladders.append(tuple(np.array([widths.max() ** -2.0, *(weights @ rungs)], np.float32)))
        widths, weights = widths[~rungs.any(axis=1)], weights[~rungs.any(axis=1)]
    return ladders


def _among_controls(loop: Callable[..., None], kernel: DeformationKernel, *vectors: Array) -> tuple[Array, ...]:
    subjects, count, _ = vectors[0].shape
    states, out = _as_rows(*vectors), np.zeros((subjects, count, 6))

    def block(rows: slice) -> None:
        for ladder in _ladders(kernel):
            loop(ladder, rows.start, rows.stop, states, out)

    parallel_map(block, _blocks(count, count))
    return out[..., :3], out[..., 3:]


def _packed(kernel: VarifoldKernel, diracs: Diracs) -> tuple[Array, Array]:
    centres, directions, signal, masses = in_widths(kernel, diracs)
    rows = _as_rows(centres, directions, masses[..., None], signal)
    return rows, loops.group_boxes(rows, masses.shape[1])


def _as_rows(*columns: Array) -> Array:
    """Each subject's transposes, one below the other, in float32 and padded with zeros."""
    (subjects, count, _), first = columns[0].shape, 0
    rows = np.zeros(
        (subjects, sum(item.shape[2] for item in columns), -(-count // loops.LANES) * loops.LANES), np.float32
    )
    for item in _plain(*columns):
        first = loops.set_rows(rows, first, item)
    return rows


def _blocks(rows: int, columns: int) -> list[slice]:
    """Whole tiles, cut by the size of the problem alone: the order of additions never depends on the threads."""
    size = max(BLOCK_PAIRS // max(columns, 1), rows // MOST_BLOCKS)
    return row_blocks(rows, max(1, size // loops.TILE) * loops.TILE)


def _plain(*arrays: Array) -> list[Array]:
    """Numba compiles anew for each layout, and for read-only arrays."""
    return [a if a.flags.carray and a.dtype == np.float64 else np.array(a, np.float64, order="C") for a in arrays]
