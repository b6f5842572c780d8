"""Iterative closest points, from many poses at once, by place and by signal.

A pose's misfit is  log(gap²) + log(mismatch of the signals) + log(landmarks' gap²),  each with a floor. That is the
negative log likelihood of Gaussian errors whose variances are unknown, so only ratios count.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from fshape._util.arrays import Array, Indices, Values, cross, dot, nan_mean, norm, unit
from fshape.mesh.nearest import Nearest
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
    directions: Array  # d; a gap's metric is a I + b d dᵀ
    isotropic: Array  # a
    directed: Array  # b
    turns: Array  # the squared sine between the two directions
    contrasts: Array  # differences of the signals; NaN where either has none
    slopes: Array
    scaled_overlap: Values  # for each pose, times its scale; above all, the smaller scan should lie in the larger
    landmark_gap: Values  # squared
    penalty: float = 0.0  # of a bending

    @property
    def pulls(self) -> Array:
        """Each gap times its metric."""
        along = self.directed * dot(self.gaps, self.directions)
        return self.isotropic[..., None] * self.gaps + along[..., None] * self.directions

    @property
    def squares(self) -> Array:
        return self.isotropic * dot(self.gaps, self.gaps) + self.directed * dot(self.gaps, self.directions) ** 2

    @property
    def squared_gap(self) -> Values:
        return dot(self.weights, self.squares + DIRECTION_LENGTH**2 * self.turns) + GAP_FLOOR**2 + self.penalty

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
        bent = replace(moved, centres=centres, directions=directions, nearest=Nearest(centres))
        pairs = closest_pairs(bent, fixed, Poses.from_similarity(Similarity()))
        if not is_last:
            weights = weights + _bending_step(pairs, basis[pairs.samples[0]], weights)
    return pairs._replace(
        penalty=BENDING_PENALTY * float(np.sum(weights**2)), scaled_overlap=pairs.scaled_overlap * pose.scale
    )


def _bending_step(pairs: Pairs, basis: Array, weights: Array) -> Array:
    shares, rows = pairs.weights[0], (basis[:, :, None] * pairs.directions[0, :, None]).reshape(len(basis), -1)
    curvature = np.kron((basis.T * (shares * pairs.isotropic[0])) @ basis, np.eye(3))
    curvature += (rows.T * (shares * pairs.directed[0])) @ rows + BENDING_PENALTY * np.eye(weights.size)
    pull = (basis.T * shares) @ pairs.pulls[0] - BENDING_PENALTY * weights
    return np.linalg.solve(curvature, pull.ravel()).reshape(-1, 3)


def motion_jacobian(places: Array) -> Array:
    """(..., 3, 7): how a small turn, shift and growth move each place."""
    turns = cross(np.eye(3), places[..., None, :]).swapaxes(-1, -2)
    return np.concatenate([turns, np.broadcast_to(np.eye(3), turns.shape), places[..., None]], axis=-1)


def _along(vectors: Array, places: Array) -> Array:
    """Each vector times the `motion_jacobian` at its place."""
    return np.concatenate([cross(places, vectors), vectors, dot(places, vectors)[..., None]], axis=-1)


# The Jacobian J is linear in (place, 1), so the sum of JᵀJ follows from the second moments of that.
_AT_ORIGIN = motion_jacobian(np.zeros((1, 3)))
_PARTS = np.concatenate([motion_jacobian(np.eye(3)) - _AT_ORIGIN, _AT_ORIGIN])
_BY_MOMENTS = np.einsum("kai,laj->klij", _PARTS, _PARTS)


def _normal_equations(pairs: Pairs, weighting: Weighting) -> tuple[Array, Array]:
    """For each pose, the Gauss-Newton matrix and the right side, in the seven motions."""
    (of_gaps, of_contrasts, contrasts, by_signal), places = weighting, pairs.places

    def products(weights: Array, rows: Array) -> Array:
        return np.asarray((weights[..., None] * rows).swapaxes(1, 2) @ rows)

    moments = products(of_gaps * pairs.isotropic, np.dstack([places, np.ones(of_gaps.shape)]))
    curvature = np.tensordot(moments, _BY_MOMENTS) + products(
        of_gaps * pairs.directed, _along(pairs.directions, places)
    )
    pull = of_gaps[:, None] @ _along(pairs.pulls, places)
    for channel in np.flatnonzero(of_contrasts.any(axis=(0, 1))):
        changes = _along(pairs.slopes[:, :, channel], places) @ by_signal
        curvature += products(of_contrasts[..., channel], changes)
        pull += (of_contrasts[..., channel] * contrasts[..., channel])[:, None] @ changes
    return curvature + np.eye(7), pull.swapaxes(1, 2)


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
        curvature, pull = _normal_equations(pairs, weigh(pairs))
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
    forward, backward = fixed.nearest.to(moved), moving.nearest.to(returned)
    first, second = np.hstack([np.tile(own, (count, 1)), backward]), np.hstack([forward, np.tile(other, (count, 1))])
    places, turned = moving.centres.take(first, 0) @ transposed + offset, moving.directions.take(first, 0) @ transposed
    gaps, directions = fixed.centres.take(second, 0) - places, fixed.directions.take(second, 0)
    turned /= poses.scales[:, None, None]
    turns = 1 - dot(turned, directions) ** 2
    directions[:, len(own) :] = turned[:, len(own) :]
    # Sliding within a patch is free; a gap beyond its rim counts.
    squares, along = dot(gaps, gaps), dot(gaps, directions) ** 2
    sliding = np.sqrt(np.maximum(along if moving.is_curve else squares - along, fixed.spacing**2))
    beyond = (1 - fixed.spacing / sliding) ** 2
    there = fixed.covers(moved, forward) * own_shares
    back = moving.covers(returned, backward) * other_shares
    weights = np.hstack([there, back]) + 1e-12
    slopes, shares = fixed.slopes.take(second, 0), (there.sum(axis=1), back.sum(axis=1))
    nearness = fixed.spacing / np.sqrt(np.maximum(squares, fixed.spacing**2))
    misses = moving.landmarks @ transposed + offset - fixed.landmarks
    return Pairs(
        samples=first,
        partners=second,
        weights=weights / weights.sum(axis=1, keepdims=True),
        places=places,
        gaps=gaps,
        directions=directions,
        isotropic=np.ones(beyond.shape) if moving.is_curve else beyond,
        directed=beyond - 1 if moving.is_curve else 1 - beyond,
        turns=turns,
        contrasts=moving.signal.take(first, 0)
        - fixed.signal.take(second, 0)
        + nearness[..., None] * dot(slopes, gaps[..., None, :]),
        slopes=slopes,
        scaled_overlap=poses.scales * np.maximum(np.maximum(*shares) ** 2 * np.minimum(*shares) ** 0.5, 1e-6),
        landmark_gap=np.nan_to_num(nan_mean(dot(misses, misses).T)) + LANDMARK_FLOOR**2,
    )
