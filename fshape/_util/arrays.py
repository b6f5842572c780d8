"""Names for the kinds of array that the package passes around."""

import math
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Points: TypeAlias = NDArray[np.float64]  # (n, 3); vectors too
Values: TypeAlias = NDArray[np.float64]  # (n,)
Cells: TypeAlias = NDArray[np.int64]  # (m, 3) triangles or (m, 2) segments
Indices: TypeAlias = NDArray[np.int64]  # (n,)


def dot(a: Array, b: Array) -> Array:
    """Dot products along the last axis."""
    return np.einsum("...i,...i->...", a, b)


def norm(vectors: Array) -> Array:
    return np.sqrt(dot(vectors, vectors))


def cross(a: Array, b: Array) -> Array:
    """Several times quicker than NumPy's own, which copies its arguments."""
    out = np.empty(np.broadcast_shapes(a.shape, b.shape))
    for axis in range(3):
        np.subtract(a[..., axis - 2] * b[..., axis - 1], a[..., axis - 1] * b[..., axis - 2], out=out[..., axis])
    return out


def outer(vectors: Array) -> Array:
    return vectors[..., :, None] * vectors[..., None, :]


def times(matrix: Any, batch: Array) -> Array:
    """A sparse matrix applied to each member of a batch."""
    return (matrix @ batch[0])[None] if len(batch) == 1 else np.stack([matrix @ member for member in batch])


def unit(vectors: Array) -> Array:
    """Unit vectors; a zero vector stays zero."""
    return vectors / np.maximum(norm(vectors), 1e-150)[..., None]


def sum_by(groups: Array, values: Array, count: int) -> Array:
    """Sums of the rows of `values` in each of `count` groups."""
    if values.ndim == 1:
        return np.bincount(groups, values, count).astype(float, copy=False)
    return np.stack([sum_by(groups, column, count) for column in values.T], axis=1)


def label_rows(rows: Array) -> tuple[Indices, Indices]:
    """A label for each row, equal for equal rows, and the first row that has each label."""
    if rows.dtype.kind == "i" and len(rows):
        columns = [column - column.min() for column in rows.T]
        spans = [int(column.max()) + 1 for column in columns]
        if math.prod(spans) < 2**62:  # one key sorts many times faster than several
            keys = reduce(lambda key, k: key * spans[k] + columns[k], range(1, len(spans)), columns[0].astype(np.int64))
            if math.prod(spans) < 4 * len(rows):  # and few keys need no sorting
                firsts = np.full(math.prod(spans), -1)
                np.maximum.at(firsts, keys, np.arange(len(rows))[::-1])
                return (np.cumsum(firsts >= 0) - 1)[keys], len(rows) - 1 - firsts[firsts >= 0]
            rows = keys[:, None]
    order = np.lexsort(rows.T[::-1])
    ordered = rows[order]
    is_new = np.ones(len(rows), bool)
    is_new[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    labels = np.empty(len(rows), np.int64)
    labels[order] = np.cumsum(is_new) - 1
    return labels, order[is_new]


def tie_breaker(count: int) -> Values:
    """Fixed factors close to 1, so that ties on a regular mesh are not decided by rounding noise."""
    return 1 + 0.02 * np.random.default_rng(0).random(count)


def nan_mean(values: Array) -> Array:
    """Along the first axis, of those that are not NaN. Unlike NumPy's, it does not warn where all are."""
    counts = np.count_nonzero(~np.isnan(values), axis=0)
    return np.nansum(values, axis=0) / np.where(counts > 0, counts, np.nan)
