"""Finds the shapes in a cohort that look like mirror images of the rest.

A solid or curled shape is laid on a typical one, both as it is and mirrored. A flat sheet fits either way, so there
the part of its signal that changes sign under a mirror in x is compared with the cohort's.
"""

from collections.abc import Mapping
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from fshape._util.arrays import Array, Points, Values, norm
from fshape.shape import Fshape

SAMPLES = 4096
FLAT = 0.3  # a sheet is thinner than this share of its width
BETTER = 0.7  # the mirror image must leave less than this share of the distance
OPPOSED = -0.45  # the correlation of asymmetries below which a sheet is taken to be mirrored
_MIRROR = np.array([-1.0, 1.0, 1.0])
_BINS, _PROBES, _ROUNDS = 12, 128, 5


class PointSample(NamedTuple):
    """Points spread evenly over a shape, in random order."""

    points: Points
    signal: Values  # the first channel; NaN if there is none
    radius: float
    landmark: Values
    side: str | None


def sample_points(shape: Fshape, areas: Values) -> PointSample:
    rng, totals = np.random.default_rng(0), np.cumsum(areas)
    chosen = np.searchsorted(totals, (np.arange(SAMPLES) + 0.5) / SAMPLES * totals[-1])
    cells, weights = shape.cells[rng.permutation(chosen)], rng.dirichlet(np.ones(shape.cells.shape[1]), SAMPLES)
    points = np.einsum("nk,nki->ni", weights, shape.points[cells])
    signal = (
        np.full(len(shape.points), np.nan)
        if shape.signal is None
        else shape.signal.reshape(len(shape.points), -1)[:, 0]
    )
    centre = points.mean(axis=0)
    radius = float(np.sqrt(np.mean(norm(points - centre) ** 2)))
    return PointSample(points, (weights * signal[cells]).sum(axis=1), radius, centre, shape.side)


def likely_mirrored(samples: Mapping[str, PointSample]) -> list[str]:
    """The smaller group, once the sides that the shapes state are allowed for."""
    if len(samples) < 2 or not all(item.radius > 0 for item in samples.values()):
        return []
    cohort = [_as_right(item) for item in samples.values()]
    spreads = np.array([np.sqrt(abs(np.linalg.eigvalsh(np.cov(item.points.T)))) for item in cohort])
    usual = np.median(spreads, axis=0)
    if usual[0] <= FLAT * usual[1]:
        votes = _sheet_votes(cohort)
    else:
        votes = _solid_votes(cohort, int(np.argmin(norm(spreads - usual))))
    odd = -1 if (votes < 0).sum() <= (votes >= 0).sum() else 1
    if len(votes) == 2:
        return list(samples)[1:] if votes.min() < 0 else []
    return [name for name, vote in zip(samples, votes, strict=True) if vote == odd]


def _as_right(sample: PointSample) -> PointSample:
    """In units of its radius, too."""
    scale = (_MIRROR if sample.side == "left" else 1) / sample.radius
    return sample._replace(points=sample.points * scale, landmark=sample.landmark * scale)


def _sheet_votes(cohort: list[PointSample]) -> Array:
    """For each, 1 or -1 for the group that it belongs to, or 0 if that is not clear."""
    centred = [item.points - item.points.mean(axis=0) for item in cohort]
    normal = np.linalg.eigh(sum(points.T @ points for points in centred))[1][:, 0]
    if abs(normal[0]) > 0.7:  # a mirror in x hardly changes such a sheet
        return np.zeros(len(cohort))
    parts = np.array([_asymmetry(item, np.cross(normal, [1, 0, 0])) for item in cohort])
    signs = np.sign(parts @ np.linalg.svd(parts, full_matrices=False)[2][0])
    signs *= 1 if signs.sum() > 0 or (signs.sum() == 0 and signs[0] > 0) else -1
    others = signs @ parts - signs[:, None] * parts
    agreement = (parts * others).sum(axis=1) / np.maximum(norm(others), 1e-12)
    return np.where(signs * agreement > -OPPOSED, signs, 0)


def _asymmetry(sample: PointSample, upward: Values) -> Values:
    """A coarse picture of the signal minus its mirror image, of length 1; zero if it is nearly symmetric."""
    seen = ~np.isnan(sample.signal)
    offsets, signal = sample.points[seen] - sample.landmark, sample.signal[seen]
    signal = signal / (abs(signal).max(initial=0) or 1)
    counts, sums = (
        np.histogram2d(offsets[:, 0], offsets @ upward, _BINS, [(-1.2, 1.2)] * 2, weights=weights)[0]
        for weights in (None, signal)
    )
    picture = sums / np.where(counts > 3, counts, np.nan)
    odd = np.nan_to_num(picture - picture[::-1]).ravel()
    return odd / norm(odd) if odd.any() and odd.std() > max(0.2 * signal.std(), 1e-6) else 0 * odd


def _solid_votes(cohort: list[PointSample], typical: int) -> Array:
    fixed, fixed_axes = _centred(cohort[typical].points)
    tree, votes = cKDTree(fixed), []
    for item in cohort:
        points, axes = _centred(item.points)
        poses = np.array(
            [np.eye(3), np.diag(_MIRROR), *(fixed_axes * signs @ axes.T for signs in product((1, -1), repeat=3))]
        )
        gaps, is_proper = _gaps(points[:_PROBES] @ poses.transpose(0, 2, 1), fixed, tree), np.linalg.det(poses) > 0
        proper, mirrored = gaps[is_proper].min(), gaps[~is_proper].min()
        votes.append(-1 if mirrored < BETTER * proper else 1 if proper < BETTER * mirrored else 0)
    return np.array(votes)


def _centred(points: Points) -> tuple[Points, Array]:
    return points - points.mean(axis=0), np.linalg.eigh(np.cov(points.T))[1]


def _gaps(starts: Array, fixed: Points, tree: cKDTree) -> Values:
    """The distance that is left after a few rounds of iterative closest points, for several starts at once."""
    moving = starts
    for _ in range(_ROUNDS):
        targets = fixed[tree.query(moving, eps=0.5)[1]]
        moving, centres = moving - moving.mean(axis=1, keepdims=True), targets.mean(axis=1, keepdims=True)
        left, _, right = np.linalg.svd(moving.transpose(0, 2, 1) @ (targets - centres))
        left[:, :, 2] *= np.sign(np.linalg.det(left @ right))[:, None]
        moving = moving @ left @ right + centres
    return np.sqrt(np.mean(tree.query(moving)[0] ** 2, axis=1))
