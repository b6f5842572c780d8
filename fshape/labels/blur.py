"""Adds the Gaussian blur of a few voxels to a block, in a small part of the time that filtering the block takes."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from fshape._util.arrays import Array, Indices, Values
from fshape._util.compiling import compiled, has_numba

TRUNCATE = 3.5  # in sigmas


def blurred(values: Array, sigmas: Sequence[float]) -> Array:
    """Beyond the block's edge, the outermost values go on."""
    return np.asarray(ndimage.gaussian_filter(values, sigmas, 0, np.float32, "nearest", truncate=TRUNCATE))


def add_blurred(total: Array, voxels: Indices, amounts: Values, sigmas: Sequence[float]) -> None:
    """`voxels` are ascending flat indices into `total`, which is C-ordered float32."""
    if has_numba():
        first, second, third = (_spreads(size, sigma) for size, sigma in zip(total.shape, sigmas, strict=True))
        _scatter(total, voxels, amounts.astype(np.float32), first, second, third)
    else:
        values = np.zeros_like(total)
        values.flat[voxels] = amounts
        total += blurred(values, sigmas)


def _spreads(size: int, sigma: float) -> Array:
    """For each slice, the weights that it has in the slices from one reach before it to one after; 0 past the edge."""
    reach, rows = int(TRUNCATE * sigma + 0.5), np.arange(size)[:, None]
    weights = np.pad(blurred(np.eye(size), (0, sigma)), ((0, 0), (reach, reach)))
    return np.ascontiguousarray(weights[rows, rows + np.arange(2 * reach + 1)])


@compiled
def _scatter(total: Array, voxels: Indices, amounts: Array, first: Array, second: Array, third: Array) -> None:
    """Blurs each slice's voxels within a padded plane, and adds the rows that they reach to the slices around it."""
    slices, rows, columns = total.shape
    before, above, left = first.shape[1] // 2, second.shape[1] // 2, third.shape[1] // 2
    plane, at = np.zeros((rows + 2 * above, columns + 2 * left), np.float32), 0
    while at < len(voxels):
        i = voxels[at] // (rows * columns)
        low = high = voxels[at] // columns - i * rows
        while at < len(voxels) and voxels[at] < (i + 1) * rows * columns:
            high, k = divmod(voxels[at] - i * rows * columns, columns)
            along = third[k]
            for j in range(second.shape[1]):
                weight, line = amounts[at] * second[high, j], plane[high + j, k:]
                for column in range(len(along)):
                    line[column] += weight * along[column]
            at += 1
        for j in range(max(low - above, 0), min(high + above + 1, rows)):
            line = plane[j + above, left:]
            for other in range(max(i - before, 0), min(i + before + 1, slices)):
                weight, out = first[i, other - i + before], total[other, j]
                for column in range(columns):
                    out[column] += weight * line[column]
            for column in range(columns):
                line[column] = 0
