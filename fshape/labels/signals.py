"""What is measured along a surface's normals: a thickness, or an image's intensity.

A thickness is the integral of the segment's blurred voxels along the normal. Blurring keeps that integral, so it is
unbiased even for a layer that is thinner than a voxel, where the distance between two surfaces is not.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from fshape._util.arrays import Array, Points, Values
from fshape.labels.blur import blurred
from fshape.labels.masks import Grid
from fshape.labels.surface import Surface
from fshape.mesh.topology import adjacency, edges

BLUR = 1.1  # in typical voxels
GAP = 3.0  # in voxels along the normal: two between a layer and the surface, and one for their steps
FAINT = 0.003  # where a blurred segment has ended
BARE = 0.1  # of a voxel: a thickness that is only the blur of a layer nearby
ASKEW = 0.42  # a ray whose middle is nearer to the segment's outside than this share of its length runs along it


def layer_thickness(surface: Surface, layer: Grid) -> Values:
    """0 where the surface is bare, and NaN where the layer runs out of the scan."""
    return _thickness(layer, surface.points, surface.normals, GAP * layer.reach_along(surface.normals))


def detached_heights(surface: Surface, layer: Grid, thickness: Values) -> Values:
    """How far the layer lies over each vertex that would pass for bare, and 0 elsewhere.

    A layer's edge overhangs the bare surface beside it, so only a patch that is several vertices wide counts.
    """
    distances, feet = cKDTree(surface.points).query(layer.skin(), eps=0.02)
    heights = np.full(len(thickness), np.inf)
    np.minimum.at(heights, feet, distances)
    graph, is_foot = adjacency(edges(surface.cells).ends, len(thickness)).astype(float), np.isfinite(heights)
    # The few vertices of a slight hollow are the nearest to no voxel, though their neighbours are.
    while (is_missed := ~is_foot & (graph @ is_foot > graph @ ~is_foot)).any():
        heights[is_missed] = (graph @ np.where(is_foot, heights, 0))[is_missed] / (graph @ is_foot)[is_missed]
        is_foot |= is_missed
    is_under = is_foot & (thickness < BARE * layer.voxel)
    is_inner = is_under & (graph @ ~is_under == 0)
    return np.where(is_under & (graph @ is_inner + is_inner > 0), heights - layer.voxel / 2, 0)


def wall_thickness(surface: Surface, wall: Grid) -> Values:
    return _thickness(wall, surface.points, -surface.normals, np.full(len(surface.points), wall.spacing.max()))


def intensity(surface: Surface, image: Grid, depth: tuple[float, float]) -> Values:
    """The mean between two heights over the surface, and NaN where any of that lies outside the image."""
    count = int(min(np.ceil(2 * abs(depth[1] - depth[0]) / image.spacing.min()), 200)) or 1
    heights = depth[0] + (np.arange(count) + 0.5) / count * (depth[1] - depth[0])
    total = sum(image.at(surface.points + height * surface.normals) for height in heights)
    return np.where(np.isfinite(total), total / count, np.nan)


def _thickness(segment: Grid, starts: Points, directions: Points, gap: Values) -> Values:
    """At a rim or under a spur, a ray runs along the layer.

    It then counts for no more than the rays nearby that cross it, or the ball that fits around its middle.
    """
    lengths, middles = _crossing(segment, starts, directions, gap)
    room = _depths(segment, starts + middles[:, None] * directions)
    is_askew = room < ASKEW * lengths - segment.voxel / 4
    across = np.flatnonzero(~is_askew & (lengths > segment.voxel))
    if len(across):
        nearest = cKDTree(starts[across]).query(starts[is_askew], np.arange(min(8, len(across))) + 1, eps=0.1)[1]
        most = np.maximum(lengths[across[nearest]].max(axis=1), 2 * room[is_askew])
        lengths[is_askew] = np.minimum(lengths[is_askew], most)
    return lengths


def _depths(segment: Grid, points: Points) -> Values:
    """The distance to the nearest voxel outside the segment, interpolated between the voxels around each point."""
    corners = np.floor(segment.indices(points)).astype(int)[:, None] + list(np.ndindex(2, 2, 2))
    flat = np.unique(np.ravel_multi_index(tuple(corners.T), segment.values.shape, "clip"))
    flat, depths = flat[segment.values.flat[flat]], np.zeros(segment.values.shape, np.float32)
    outside = cKDTree(replace(segment, values=~segment.values).skin(), balanced_tree=False)
    depths.flat[flat] = outside.query(segment.places(np.column_stack(np.unravel_index(flat, depths.shape))))[0]
    return replace(segment, values=depths).at(points)


def _crossing(segment: Grid, starts: Points, directions: Points, gap: Values) -> tuple[Values, Values]:
    """The length of each ray's first run through the segment, if that begins within the gap, and its middle."""
    density, step = replace(segment, values=blurred(segment.values, segment.sigmas(BLUR))), segment.voxel / 2
    ahead, moment, is_timely = _run(density, starts, step * directions, gap / step)
    behind = _run(density, starts, -step * directions, None)[0]  # the blur spills back over the start
    lengths = np.where(is_timely, step * (ahead + behind), 0.0)
    return lengths, step * moment / np.fmax(ahead + behind, FAINT)


def _run(density: Grid, starts: Points, steps: Points, gap: Values | None) -> tuple[Values, Values, Array]:
    """The sum over the steps up to the first valley, its first moment, and whether it rose within the gap, in steps.

    Without a gap, the run is on its way down from the start.
    """
    total, moment, peak, early = np.zeros((4, len(starts)))
    rows, last, count = np.arange(len(starts)), np.nan_to_num(density.at(starts)), 0.5
    while len(rows):
        values = density.at(starts[rows] + count * steps[rows])
        is_outside = np.isnan(values)
        if gap is not None:
            total[rows[is_outside & (last > 0.05)]] = np.nan
        is_early = np.zeros(len(rows), bool) if gap is None else count <= gap[rows]
        is_past = True if gap is None else (last < 0.6 * peak[rows]) & (peak[rows] > 0.1)
        goes_on = ~is_outside & ~(is_past & (values > last)) & (is_early | (values > FAINT))
        timely, rows, last = rows[goes_on & is_early], rows[goes_on], values[goes_on]
        total[rows] += last
        moment[rows] += count * last
        peak[rows] = np.maximum(peak[rows], last)
        early[timely] = peak[timely]
        count += 1
    return total, moment, early >= peak / 2
