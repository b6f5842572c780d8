"""Names for the kinds of array that the package passes around."""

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
