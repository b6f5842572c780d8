"""Iterative closest points, from many poses at once, by place and by signal.

A pose's misfit is  log(gap²) + log(mismatch of the signals) + log(landmarks' gap²),  each with a floor. That is the
negative log likelihood of Gaussian errors whose variances are unknown, so only ratios count.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from fshape._util.arrays import Array, Indices, Values, cross, dot, nan_mean, norm, outer, unit
from fshape._util.parallel import parallel_map
from fshape.mesh.sampling import farthest_points
from fshape.mesh.similarity import MIRROR, Similarity
from fshape.prepare.samples import AlignmentSamples

GAP_FLOOR = 0.012  # the samples' own error, which must not decide between poses that both fit
DIRECTION_LENGTH = 0.1  # the gap that weighs as much as a right angle between directions
MISMATCH_FLOOR, LANDMARK_FLOOR = 0.1, 0.03
UNRELATED = 1.7  # a mismatch from which on signals count as unrelated, whatever its value
MOST_RESIZING = 1.6
# A bending as between two individuals: little more than affine, and almost free.
BENDING_WIDTH, BENDING_PENALTY = 2.5, 1e-5
RIGID, SIMILAR = np.eye(7)[:, :6], np.eye(7)  # their columns are the motions allowed: turn, shift, growth


class Poses(NamedTuple):
    """Similarities that lay one shape on another."""

    linear: Array  # (poses, 3, 3)
    offset: Array

    @classmethod
    def joined(cls, *parts: "Poses") -> "Poses":
        return cls(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))

    @classmethod
    def from_similarity(cls, pose: Similarity) -> "Poses":
        return cls(pose.linear[None], pose.offset[None])

    def similarity(self, row: int) -> Similarity:
        return Similarity(self.linear[row], self.offset[row])

    def mirrored(self, pivot: Values) -> "Poses":
        """The same poses of the shape's mirror image in x, about that point."""
        return Poses(self.linear @ MIRROR, self.offset + self.linear @ (pivot - MIRROR @ pivot))

    def turns_from(self, other: "Poses") -> Values:
        """In radians, from one pose of the same side."""
        traces = np.einsum("nij,ij->n", self.linear, other.linear[0]) / (self.scales * other.scales)
        return np.arccos(np.clip((traces - 1) / 2, -1, 1))

    @property
    def is_mirror(self) -> Array:
        return np.linalg.det(self.linear) < 0

    def rows(self, rows: Any) -> "Poses":
        return Poses(self.linear[rows], self.offset[rows])

    @property
    def scales(self) -> Values:
        return np.cbrt(np.abs(np.linalg.det(self.linear)))


class Pairs(NamedTuple):
    """Closest samples, both ways. Each array starts with the axes (poses, pairs)."""

    samples: Indices  # of the moved shape
    partners: Indices  # of the fixed one
    weights: Array
    places: Array  # on the moved shape
    gaps: Array
    metrics: Array  # of a gap
    turns: Array  # the squared sine between the two directions
    contrasts: Array  # differences of the signals; NaN where either has none
    slopes: Array
    scaled_overlap: Values  # for each pose, times its scale; above all, the smaller scan should lie in the larger
    landmark_gap: Values  # squared
    penalty: float = 0.0  # of a bending

    @property
    def squared_gap(self) -> Values:
        squares = dot(self.gaps, dot(self.metrics, self.gaps[..., None, :])) + DIRECTION_LENGTH**2 * self.turns
        return dot(self.weights, squares) + GAP_FLOOR**2 + self.penalty

    @property
    def mismatch(self) -> Values:
        """2 for signals that have nothing in common, or are not there."""
        shares = self.weights[..., None] * ~np.isnan(self.contrasts)
        squares = np.nansum(shares * self.contrasts**2, axis=(1, 2))
        return (squares + 2e-3) / (shares.sum(axis=(1, 2)) + 1e-3) + MISMATCH_FLOOR

    @property
    def misfit(self) -> Values:
        return np.log(self.squared_gap / self.scaled_overlap * np.minimum(self.mismatch, UNRELATED) * self.landmark_gap)


class Weighting(NamedTuple):
    """How much each pair counts in a step."""

    of_gaps: Array
    of_contrasts: Array
    contrasts: Array
    by_signal: Array  # the projection onto the motions that the signal may decide


def _by_area(pairs: Pairs) -> Weighting:
    of_contrasts = (pairs.weights / pairs.mismatch[:, None])[..., None] * ~np.isnan(pairs.contrasts)
    return Weighting(pairs.weights / pairs.squared_gap[:, None], of_contrasts, np.nan_to_num(pairs.contrasts), SIMILAR)


def bent_pairs(moving: AlignmentSamples, fixed: AlignmentSamples, pose: Similarity) -> Pairs:
    """After a broad displacement has closed what it can of the gaps, with its squared kernel norm as a penalty."""
    controls = moving.centres[farthest_points(moving.centres, BENDING_WIDTH / 2, 40)]
    values, vectors = np.linalg.eigh(np.exp(-cdist(controls, controls, "sqeuclidean") / BENDING_WIDTH**2))
    offsets, whitening = (moving.centres[:, None] - controls) / BENDING_WIDTH, vectors / np.sqrt(values + 1e-4)
    bumps = np.exp(-dot(offsets, offsets))
    basis, slopes = bumps @ whitening, (-2 / BENDING_WIDTH * offsets * bumps[..., None]).swapaxes(1, 2) @ whitening
    inside = moving.inside._replace(inward=moving.inside.inward @ pose.linear.T / pose.scale**2)
    moved, weights = replace(moving, inside=inside, landmarks=pose(moving.landmarks)), np.zeros((len(controls), 3))
    for is_last in (False, False, False, False, True):
        jacobians = pose.linear + (slopes @ weights).swapaxes(1, 2)
        carriers = jacobians if moving.is_curve else np.linalg.inv(jacobians).swapaxes(1, 2)
        centres, directions = pose(moving.centres) + basis @ weights, unit(dot(carriers, moving.directions[:, None]))
        bent = replace(moved, centres=centres, directions=directions, tree=cKDTree(centres))
        pairs = closest_pairs(bent, fixed, Poses.from_similarity(Similarity()))
        if not is_last:
            weights = weights + _bending_step(pairs, basis[pairs.samples[0]], weights)
    return pairs._replace(
        penalty=BENDING_PENALTY * float(np.sum(weights**2)), scaled_overlap=pairs.scaled_overlap * pose.scale
    )


def _bending_step(pairs: Pairs, basis: Array, weights: Array) -> Array:
    metrics = pairs.weights[0, :, None, None] * pairs.metrics[0]
    blocks = (basis.T * metrics.transpose(1, 2, 0)[:, :, None]) @ basis
    curvature = blocks.transpose(2, 0, 3, 1).reshape(weights.size, -1) + BENDING_PENALTY * np.eye(weights.size)
    pull = basis.T @ dot(metrics, pairs.gaps[0, :, None]) - BENDING_PENALTY * weights
    return np.linalg.solve(curvature, pull.ravel()).reshape(-1, 3)


def motion_jacobian(places: Array) -> Array:
    """(..., 3, 7): how a small turn, shift and growth move each place."""
    turns = cross(np.eye(3), places[..., None, :]).swapaxes(-1, -2)
    return np.concatenate([turns, np.broadcast_to(np.eye(3), turns.shape), places[..., None]], axis=-1)


def refined_poses(
    moving: AlignmentSamples,
    fixed: AlignmentSamples,
    poses: Poses,
    freedom: Array,
    rounds: int,
    is_rough: bool = False,
    weigh: Callable[[Pairs], Weighting] = _by_area,
    least_step: float = 4e-3,
) -> Poses:
    """Damped Gauss-Newton steps on the misfit. The columns of `freedom` are the motions allowed."""
    linear, offset, rows = poses.linear.copy(), poses.offset.copy(), np.arange(len(poses.linear))
    for _ in range(rounds):
        now = Poses(linear[rows], offset[rows])
        pairs = closest_pairs(moving, fixed, now, is_rough)
        of_gaps, of_contrasts, contrasts, by_signal = weigh(pairs)
        moves = motion_jacobian(pairs.places)
        changes = pairs.slopes @ moves @ by_signal
        # One row for each coordinate of a gap, and for each channel of a contrast.
        jacobian, weighted = (
            np.concatenate(item, axis=2).reshape(len(rows), -1, 7)
            for item in (
                (moves, changes),
                (of_gaps[..., None, None] * pairs.metrics @ moves, of_contrasts[..., None] * changes),
            )
        )
        curvature = weighted.swapaxes(1, 2) @ jacobian + np.eye(7)
        pull = weighted.swapaxes(1, 2) @ np.concatenate([pairs.gaps, contrasts], axis=2).reshape(len(rows), -1, 1)
        steps = (freedom @ np.linalg.solve(freedom.T @ curvature @ freedom, freedom.T @ pull))[..., 0]
        usual = poses.scales[rows] / now.scales
        growth = np.clip(np.exp(steps[:, 6]), usual / MOST_RESIZING, usual * MOST_RESIZING)
        change = growth[:, None, None] * Rotation.from_rotvec(steps[:, :3]).as_matrix()
        linear[rows], offset[rows] = change @ now.linear, dot(change, now.offset[:, None]) + steps[:, 3:6]
        if not len(rows := rows[norm(steps) > least_step]):
            break
    return Poses(linear, offset)


def closest_pairs(moving: AlignmentSamples, fixed: AlignmentSamples, poses: Poses, is_rough: bool = False) -> Pairs:
    (own, own_shares), (other, other_shares) = moving.probed(is_rough), fixed.probed(is_rough)
    transposed, offset, count = poses.linear.swapaxes(1, 2), poses.offset[:, None], len(poses.linear)
    moved, returned = (
        moving.centres[own] @ transposed + offset,
        (fixed.centres[other] - offset) @ np.linalg.inv(transposed),
    )
    searches = (fixed.tree, moved), (moving.tree, returned)
    forward, backward = parallel_map(lambda search: search[0].query(search[1])[1], searches)
    first, second = np.hstack([np.tile(own, (count, 1)), backward]), np.hstack([forward, np.tile(other, (count, 1))])
    places = moving.centres[first] @ transposed + offset
    gaps, turned = fixed.centres[second] - places, unit(moving.directions[first] @ transposed)
    across = outer(np.concatenate([fixed.directions[forward], turned[:, len(own) :]], axis=1))
    if moving.is_curve:
        across = np.eye(3) - across
    # Sliding within a patch is free; a gap beyond its rim counts.
    sliding = gaps - dot(across, gaps[..., None, :])
    beyond = np.maximum(0, 1 - fixed.spacing / np.maximum(norm(sliding), fixed.spacing)) ** 2
    there = fixed.covers(moved, forward) * own_shares
    back = moving.covers(returned, backward) * other_shares
    weights = np.hstack([there, back]) + 1e-12
    slopes, shares = fixed.slopes[second], (there.sum(axis=1), back.sum(axis=1))
    near = gaps * np.minimum(1, fixed.spacing / np.maximum(norm(gaps), 1e-12))[..., None]
    misses = moving.landmarks @ transposed + offset - fixed.landmarks
    return Pairs(
        samples=first,
        partners=second,
        weights=weights / weights.sum(axis=1, keepdims=True),
        places=places,
        gaps=gaps,
        metrics=across + beyond[..., None, None] * (np.eye(3) - across),
        turns=1 - dot(turned, fixed.directions[second]) ** 2,
        contrasts=moving.signal[first] - fixed.signal[second] + dot(slopes, near[..., None, :]),
        slopes=slopes,
        scaled_overlap=poses.scales * np.maximum(np.maximum(*shares) ** 2 * np.minimum(*shares) ** 0.5, 1e-6),
        landmark_gap=np.nan_to_num(nan_mean(dot(misses, misses).T)) + LANDMARK_FLOOR**2,
    )
