"""The nearest of some thousands of points that lie in spatial order, near the origin.

The compiled search compares whole runs of points at once, in single precision. It is several times as fast as a k-d
tree, above all from far away, as in a poor pose.
"""

from functools import partial

import numpy as np
from scipy.spatial import cKDTree

from fshape._util.arrays import Array, Indices, Points
from fshape._util.compiling import compiled, has_numba, uniform

RUN = 64  # a power of 2


class Nearest:
    def __init__(self, points: Points) -> None:
        self._count, self._tree = len(points), None if has_numba() else cKDTree(points)
        padded = points[np.arange(-(-len(points) // RUN) * RUN).clip(max=len(points) - 1)]
        self._runs = np.ascontiguousarray(padded.reshape(-1, RUN, 3).swapaxes(1, 2), np.float32)
        self._boxes = np.ascontiguousarray(np.hstack([self._runs.min(axis=2), self._runs.max(axis=2)]).T)

    def to(self, queries: Array) -> Indices:
        """Queries may have any leading axes."""
        if self._tree is not None:
            return np.asarray(self._tree.query(queries)[1])
        found = np.empty(queries.shape[:-1], np.int64)
        _search(self._runs, self._boxes, uniform(queries.reshape(-1, 3)), found.reshape(-1))
        return found.clip(max=self._count - 1)


@partial(compiled, fastmath=True)
def _search(runs: Array, boxes: Array, queries: Points, found: Indices) -> None:
    """A squared distance is compared by its bits, of which the lowest are replaced by the point's place in its run."""
    gaps, first, zero = np.empty(len(runs), np.int32), 0, np.float32(0)
    for row in range(len(queries)):
        x, y, z = np.float32(queries[row, 0]), np.float32(queries[row, 1]), np.float32(queries[row, 2])
        for run in range(len(runs)):
            dx = max(zero, max(boxes[0, run] - x, x - boxes[3, run]))
            dy = max(zero, max(boxes[1, run] - y, y - boxes[4, run]))
            dz = max(zero, max(boxes[2, run] - z, z - boxes[5, run]))
            gaps[run] = np.float32(dx * dx + dy * dy + dz * dz).view(np.int32) & -RUN
        best, winner = np.int32(2**31 - 1), first
        for turn in range(-1, len(runs)):
            run = first if turn < 0 else turn  # the last query's answer is likely near
            if gaps[run] > best or turn == first:
                continue
            least = np.int32(2**31 - 1)
            for place in range(runs.shape[2]):
                dx, dy, dz = runs[run, 0, place] - x, runs[run, 1, place] - y, runs[run, 2, place] - z
                least = min(least, np.int32(np.float32(dx * dx + dy * dy + dz * dz).view(np.int32) & -RUN | place))
            if least < best or (least == best and run < winner):
                best, winner = least, run
        first, found[row] = winner, winner * RUN + (best & (RUN - 1))
