"""A template's signal: the mean of what was measured on the subjects, which no kernel has blurred.

A plain mean would jump wherever one subject's data ends. So its slopes are the mean of the subjects' slopes, and its
level is held to the plain mean only loosely. Where all subjects have data everywhere, that is the plain mean.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from fshape._util.arrays import Array, Cells, Values
from fshape.fit.readout.resample import Resampler
from fshape.mesh.geometry import edge_for
from fshape.mesh.topology import edges

BLENDING = 0.15  # of the shape's size: the distance over which a jump is evened out
FAINT = 1e-4  # in subjects; it carries the signal on into places that nobody covers


def mean_signal(
    subjects: list[dict[str, Array]], outliers: list[Array], resampler: Resampler, size: float
) -> tuple[Array | None, Array]:
    """From each subject's arrays: the signal, if there is one, and how many subjects cover each vertex.

    A subject's `outliers` are left out, wherever they are the fewer.
    """
    name, cleaned = "measured" if "measured" in subjects[0] else "distance", resampler.cleaned
    maps = [arrays[name].reshape(len(resampler.points), -1) for arrays in subjects]
    coverage = sum((~np.isnan(values) for values in maps), np.zeros(1, np.int32)).min(axis=1)
    if name == "distance":
        return None, coverage
    are_few = 2 * sum((mask.reshape(maps[0].shape) for mask in outliers), np.zeros(1, np.int32)) < coverage[:, None]
    maps = [
        np.where(mask.reshape(own.shape) & are_few, np.nan, own) if mask.any() else own
        for own, mask in zip(maps, outliers, strict=True)
    ]
    if not any(np.isnan(values).any() for values in maps):
        return np.mean([arrays[name] for arrays in subjects], axis=0), coverage
    cells = cleaned.mesh.cells
    pairs = edges(cells).ends
    hold = (edge_for(resampler.points[cleaned.original], cells, len(cleaned.original)) / (BLENDING * size)) ** 2
    channels = [
        _seamless([values[cleaned.original, channel] for values in maps], pairs, hold)
        for channel in range(maps[0].shape[1])
    ]
    return np.column_stack(channels)[cleaned.stand_in].reshape(subjects[0][name].shape), coverage


def _seamless(maps: list[Values], pairs: Cells, hold: float) -> Values:
    """Minimises Σ |∇f - ∇map|² + hold |f - map|², each term where that map has data."""
    entries = np.tile([1.0, -1.0], len(pairs)), pairs.ravel(), 2 * np.arange(len(pairs) + 1)
    slope = sparse.csr_matrix(entries, shape=(len(pairs), len(maps[0])))
    (levels, seen), (slopes, sloped) = _totals(maps), _totals([slope @ values for values in maps])
    if not seen.any():
        return np.full(len(seen), np.nan)
    means = levels[seen > 0] / seen[seen > 0]
    matrix = slope.T @ sparse.diags(sloped + FAINT) @ slope + hold * sparse.diags(seen + FAINT**2)
    solved = spsolve(sparse.csc_matrix(matrix), slope.T @ slopes + hold * (levels + FAINT**2 * means.mean()))
    return np.clip(solved, means.min(), means.max())


def _totals(maps: list[Values]) -> tuple[Values, Values]:
    """The sum of the values that are known, and their number."""
    start = np.zeros(len(maps[0]))
    return sum(map(np.nan_to_num, maps), start), sum((~np.isnan(values) for values in maps), start)
