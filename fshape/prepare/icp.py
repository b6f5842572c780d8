"""Iterative closest points, from many poses at once, by place and by signal.

A pose's misfit is  log(gap² + floor) + SIGNAL_SAY · log(mismatch of the signals + floor),  so that only ratios count.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from fshape._util.arrays import Array, Indices, Values, cross, dot, norm, outer, unit
from fshape._util.parallel import parallel_map
from fshape.mesh.sampling import farthest_points
from fshape.mesh.similarity import MIRROR, Similarity
from fshape.prepare.samples import SPACING, AlignmentSamples

GAP_FLOOR = 0.012  # the samples' own error, which must not decide between poses that both fit
DIRECTION_LENGTH = 0.1  # the gap that weighs as much as a right angle between directions
SIGNAL_SAY, MISMATCH_FLOOR = 1.0, 0.1
UNRELATED = 1.7  # among signals that agree this badly, a little more or less says nothing
MOST_RESIZING = 1.6


class Bending(NamedTuple):
    width: float
    price: float
    rounds: int


USUAL_BENDING = Bending(1.0, 0.003, 3)  # as between two individuals
FREE_BENDING = Bending(1.5, 1e-5, 8)  # broader, and at almost no price: it takes out any lean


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


class _Pairs(NamedTuple):
    """Closest samples, both ways. Each array starts with the axes (poses, pairs)."""

    samples: Indices  # of the moved shape
    weights: Array
    places: Array  # on the moved shape
    gaps: Array
    metrics: Array  # of a gap
    turns: Array  # the squared sine between the two directions
    contrasts: Array  # between the signals; NaN where either has none
    slopes: Array
    overlap: Values  # for each pose, from 0 to 1; above all, the smaller scan should lie within the larger

    @property
    def squared_gap(self) -> Values:
        squares = dot(self.gaps, dot(self.metrics, self.gaps[..., None, :])) + DIRECTION_LENGTH**2 * self.turns
        return dot(self.weights, squares) + GAP_FLOOR**2

    @property
    def mismatch(self) -> Values:
        """2 for signals that have nothing in common, or are not there."""
        shares = self.weights[..., None] * ~np.isnan(self.contrasts)
        squares = np.nansum(shares * self.contrasts**2, axis=(1, 2))
        return (squares + 2e-3) / (shares.sum(axis=(1, 2)) + 1e-3) + MISMATCH_FLOOR


def misfits(moving: AlignmentSamples, fixed: AlignmentSamples, poses: Poses, is_rough: bool = False) -> Values:
    pairs = _pairs(moving, fixed, poses, is_rough)
    return np.log(pairs.squared_gap / poses.scales / pairs.overlap) + SIGNAL_SAY * np.log(
        np.minimum(pairs.mismatch, UNRELATED)
    )


def gap_and_mismatch(moving: AlignmentSamples, fixed: AlignmentSamples, pose: Poses) -> tuple[float, float]:
    """Of one pose. Without a signal, nothing mismatches."""
    pairs = _pairs(moving, fixed, pose, False)
    return float(np.sqrt(pairs.squared_gap[0])), float(pairs.mismatch[0]) * (moving.has_signal and fixed.has_signal)


def bent_misfits(
    moving: AlignmentSamples, fixed: AlignmentSamples, poses: Poses, bending: Bending = USUAL_BENDING
) -> Values:
    """The misfits after a broad displacement u has closed what it can of the gaps, at the price of its kernel norm."""
    controls = moving.centres[farthest_points(moving.centres, bending.width / 2, 40)]
    values, vectors = np.linalg.eigh(np.exp(-cdist(controls, controls, "sqeuclidean") / bending.width**2))
    offsets, whitening = (moving.centres[:, None] - controls) / bending.width, vectors / np.sqrt(values + 1e-4)
    bumps = np.exp(-dot(offsets, offsets))
    basis, slopes = bumps @ whitening, (-2 / bending.width * offsets * bumps[..., None]).swapaxes(1, 2) @ whitening
    still, found = Poses.from_similarity(Similarity()), []
    for pose in map(poses.similarity, range(len(poses.linear))):
        weights = np.zeros((len(controls), 3))
        for is_last in (*[False] * bending.rounds, True):
            jacobians = pose.linear + (slopes @ weights).swapaxes(1, 2)
            carriers = jacobians if moving.is_curve else np.linalg.inv(jacobians).swapaxes(1, 2)
            centres = pose(moving.centres) + basis @ weights
            inside = moving.inside._replace(inward=moving.inside.inward @ pose.linear.T / pose.scale**2)
            directions = unit(dot(carriers, moving.directions[:, None]))
            bent = replace(moving, centres=centres, directions=directions, tree=cKDTree(centres), inside=inside)
            pairs = _pairs(bent, fixed, still, False)
            if not is_last:
                weights = weights + _bending_step(pairs, basis[pairs.samples[0]], weights, bending.price)
        squared = pairs.squared_gap + bending.price * np.sum(weights**2)
        found.append(
            np.log(squared / pose.scale / pairs.overlap) + SIGNAL_SAY * np.log(np.minimum(pairs.mismatch, UNRELATED))
        )
    return np.concatenate(found)


def _bending_step(pairs: _Pairs, basis: Array, weights: Array, price: float) -> Array:
    metrics = pairs.weights[0, :, None, None] * pairs.metrics[0]
    blocks = (basis.T * metrics.transpose(1, 2, 0)[:, :, None]) @ basis
    curvature = blocks.transpose(2, 0, 3, 1).reshape(weights.size, -1) + price * np.eye(weights.size)
    pull = basis.T @ dot(metrics, pairs.gaps[0, :, None]) - price * weights
    return np.linalg.solve(curvature, pull.ravel()).reshape(-1, 3)


def settled(
    moving: AlignmentSamples,
    fixed: AlignmentSamples,
    poses: Poses,
    freedom: Array,
    rounds: int,
    is_rough: bool = False,
    least_step: float = 4e-3,
) -> Poses:
    """Damped Gauss-Newton steps on the misfit. Columns of `freedom` are the motions allowed: turn, shift, growth."""
    linear, offset, rows = poses.linear.copy(), poses.offset.copy(), np.arange(len(poses.linear))
    for _ in range(rounds):
        now = Poses(linear[rows], offset[rows])
        pairs = _pairs(moving, fixed, now, is_rough)
        places, weights = pairs.places, pairs.weights[..., None]
        turns = cross(np.eye(3), places[..., None, :]).swapaxes(-1, -2)
        jacobian = np.concatenate([turns, np.broadcast_to(np.eye(3), turns.shape), places[..., None]], axis=-1)
        say = (SIGNAL_SAY * pairs.squared_gap / pairs.mismatch)[:, None, None] * ~np.isnan(pairs.contrasts)
        slopes = (say[..., None] * pairs.slopes).swapaxes(-1, -2)
        metrics = weights[..., None] * (pairs.metrics + slopes @ pairs.slopes)
        pulls = dot(pairs.metrics, pairs.gaps[..., None, :]) + dot(slopes, np.nan_to_num(pairs.contrasts)[..., None, :])
        flat = jacobian.reshape(len(rows), -1, 7).swapaxes(1, 2)
        curvature = flat @ (metrics @ jacobian).reshape(len(rows), -1, 7) + pairs.squared_gap[:, None, None] * np.eye(7)
        pull = flat @ (weights * pulls).reshape(len(rows), -1, 1)
        steps = (freedom @ np.linalg.solve(freedom.T @ curvature @ freedom, freedom.T @ pull))[..., 0]
        usual = poses.scales[rows] / now.scales
        growth = np.clip(np.exp(steps[:, 6]), usual / MOST_RESIZING, usual * MOST_RESIZING)
        change = growth[:, None, None] * Rotation.from_rotvec(steps[:, :3]).as_matrix()
        linear[rows], offset[rows] = change @ now.linear, dot(change, now.offset[:, None]) + steps[:, 3:6]
        if not len(rows := rows[norm(steps) > least_step]):
            break
    return Poses(linear, offset)


def _pairs(moving: AlignmentSamples, fixed: AlignmentSamples, poses: Poses, is_rough: bool) -> _Pairs:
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
    beyond = np.maximum(0, 1 - SPACING / np.maximum(norm(sliding), SPACING)) ** 2
    there = fixed.covers(moved, forward) * own_shares
    back = moving.covers(returned, backward) * other_shares
    weights = np.hstack([there, back]) + 1e-12
    slopes, shares = fixed.slopes[second], (there.sum(axis=1), back.sum(axis=1))
    near = gaps * np.minimum(1, SPACING / np.maximum(norm(gaps), 1e-12))[..., None]
    return _Pairs(
        first,
        weights / weights.sum(axis=1, keepdims=True),
        places,
        gaps,
        across + beyond[..., None, None] * (np.eye(3) - across),
        1 - dot(turned, fixed.directions[second]) ** 2,
        moving.signal[first] - fixed.signal[second] + dot(slopes, near[..., None, :]),
        slopes,
        np.maximum(np.maximum(*shares) ** 2 * np.minimum(*shares) ** 0.5, 1e-6),
    )
