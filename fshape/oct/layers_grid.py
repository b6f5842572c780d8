"""Meshes a grid of samples: finds the optic disc, cuts it out along a smooth rim, and bridges gaps in the heights."""

import warnings

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve

from fshape._util.arrays import Array, Cells
from fshape.errors import FshapeWarning, InputError
from fshape.mesh.topology import edges, pieces, without_unused

RIM_SMOOTHING = 0.15  # of the disc's radius
_AROUND = np.ones((3, 3), bool)


def find_disc(marked: Array, spacing: Array) -> Array:
    """The widest patch, whole. Scanners also leave the disc's code in specks, and in fringes along failed bands."""
    solid = ndimage.binary_opening(marked, _AROUND)
    patches, count = ndimage.label(solid)
    if not count:
        raise InputError("no patch of at least 3 by 3 samples is marked as the disc. Check its code, or give none.")
    depths = ndimage.distance_transform_edt(np.pad(solid, 1), spacing)[1:-1, 1:-1]
    radii = ndimage.maximum(depths, patches, np.arange(count + 1))
    enclosed = radii.copy()
    enclosed[np.concatenate([patches[0], patches[-1], patches[:, 0], patches[:, -1]])] = 0
    radii = enclosed if enclosed.max() > radii.max() / 2 else radii
    second, widest = np.argsort(radii, kind="stable")[-2:]
    if radii[second] > radii[widest] / 2:
        message = "Two patches of similar width are marked as the disc. The wider one was cut out: look at the surface."
        warnings.warn(message, FshapeWarning, stacklevel=4)
    # What is narrower than half the disc is a band that runs into it.
    core = (patches == widest) & (
        ndimage.distance_transform_edt(ndimage.binary_fill_holes(solid), spacing) > radii[widest] / 2
    )
    near = ndimage.distance_transform_edt(~core, spacing) <= 0.6 * radii[widest] + spacing.max()
    parts = ndimage.label(marked & near)[0]
    return ndimage.binary_fill_holes(parts == np.bincount(parts[core]).argmax())


def grid_mesh(disc: Array, spacing: Array) -> tuple[Array, Cells]:
    """Vertices as fractional (row, column), and triangles that cover all but the disc."""
    places = np.indices(disc.shape).reshape(2, -1).T.astype(float)
    index = np.arange(disc.size).reshape(disc.shape)
    a, b, c, d = index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]
    triangles = np.stack([a, b, c, a, c, d], axis=-1).reshape(-1, 3)
    if disc.any():
        level = _rim_level(disc, spacing).ravel()
        _snap_to_rim(places, level, triangles)
        triangles = triangles[(level[triangles] > 0).any(axis=1)]
        if not len(triangles):
            raise InputError("the disc covers the whole scan. Check its code.")
        piece = pieces(triangles)
        triangles = triangles[piece == np.bincount(piece).argmax()]
    used, triangles = without_unused(triangles)
    return places[used], triangles


def sampled(values: Array, places: Array) -> Array:
    """Bilinear, and NaN wherever a NaN has any weight."""
    missing = np.isnan(values)
    known, share = (
        ndimage.map_coordinates(grid, places.T, float, order=1, mode="nearest")
        for grid in (np.where(missing, 0, values), missing.astype(float))
    )
    return np.where(share > 0, np.nan, known)


def continued_into(values: Array, region: Array, spacing: Array) -> Array:
    """The samples along the region's edge take the value of the nearest one outside, and those further in none."""
    distances, nearest = ndimage.distance_transform_edt(region, spacing, return_indices=True)
    return np.where(distances < 2 * spacing.max(), values[tuple(nearest)], np.nan)


def with_margin(failed: Array, samples: int, spacing: Array) -> Array:
    """The failures, and the samples into which resampling may have blended their code.

    Nothing was blended from one B-scan to the next. They are known by lying over twice as far apart as the A-scans do,
    or by one that failed whole and alone.
    """
    lone = np.zeros(failed.shape, bool)
    for axis in (0, 1):
        whole = failed.all(axis=axis)
        lone |= np.expand_dims(whole & (np.convolve(whole, np.ones(3))[1:-1] == 1), axis)
    reach = np.where(spacing > 2 * spacing.min(), 0, min(samples, max(failed.shape)))
    return failed | ndimage.maximum_filter(failed & ~lone, 2 * reach + 1)


def bridged(heights: Array, spacing: Array) -> Array:
    """With its NaN filled: the scan's overall bowl, plus a membrane stretched between the edges of each gap."""
    missing = np.isnan(heights).ravel()
    if not missing.any():
        return heights
    u, v = (axis.ravel() for axis in np.meshgrid(*(np.linspace(-1, 1, n) for n in heights.shape), indexing="ij"))
    terms = np.column_stack([np.ones_like(u), u, v, u * u, u * v, v * v])
    # The cut-off drops what a narrow strip of data cannot tell, which would be extrapolated without bound.
    bowl = terms @ np.linalg.lstsq(terms[~missing], heights.ravel()[~missing], rcond=0.02)[0]
    rest = heights.ravel() - bowl
    down, across = (_chain_laplacian(n) / step**2 for n, step in zip(heights.shape, spacing, strict=True))
    rows = sparse.kronsum(across, down, format="csr")[missing]
    rest[missing] = spsolve(rows[:, missing].tocsc(), -rows[:, ~missing] @ rest[~missing])
    return np.where(missing, bowl + rest, heights.ravel()).reshape(heights.shape)


def _chain_laplacian(count: int) -> sparse.spmatrix:
    steps = sparse.diags([-1.0, 1.0], [0, 1], shape=(count - 1, count))
    return steps.T @ steps


def _rim_level(disc: Array, spacing: Array) -> Array:
    """A smooth function that is negative within the disc and zero on its rim."""
    radius = np.sqrt(disc.sum() * spacing.prod() / np.pi)
    width = min(max(RIM_SMOOTHING * radius, spacing.max()), radius / 3)
    blurred = ndimage.gaussian_filter(disc.astype(float), width / spacing, mode="nearest")
    # Blurring shrinks a round patch; this level gives it its area back.
    return np.partition(blurred.ravel(), -disc.sum())[-disc.sum()] * (1 - 1e-9) - blurred


def _snap_to_rim(places: Array, level: Array, triangles: Cells) -> None:
    """Of each edge that crosses the rim, the nearer end moves onto it, so that no triangle needs cutting."""
    is_outside = level[triangles] > 0
    crossed = triangles[is_outside.any(axis=1) & ~is_outside.all(axis=1)]
    if not len(crossed):
        return
    ends = edges(crossed).ends
    ends = ends[(level[ends[:, 0]] > 0) != (level[ends[:, 1]] > 0)]
    near, far = np.take_along_axis(ends, np.argsort(abs(level[ends]), axis=1, kind="stable"), axis=1).T
    moves = (level[near] / (level[near] - level[far]))[:, None] * (places[far] - places[near])
    shortest_first = np.argsort((moves**2).sum(axis=1), kind="stable")
    movers, firsts = np.unique(near[shortest_first], return_index=True)
    places[movers] += moves[shortest_first[firsts]]
    level[movers] = 0
