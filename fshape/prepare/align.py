"""Removes differences in position, orientation and size between meshes that are centred and about 1 in radius.

Shapes are taken to be scanned in roughly the same pose. A turn away from it needs evidence: sheets and round shapes
fit about as well in many poses, and choosing among those by small differences would scramble the anatomy.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from fshape._util.arrays import Array, Points, Values, cross, dot, norm, outer, unit
from fshape._util.parallel import parallel_map
from fshape.mesh.rims import Inside
from fshape.mesh.similarity import Similarity
from fshape.prepare.varifolds import DiscreteVarifold

SPACING = 0.12  # between the patches that stand for a shape
FLAT = 0.3  # a sheet is thinner than this share of its width
DECISIVE = 0.5  # another pose must leave less than this share of the distance
USUAL_TURN = 0.7  # in radians; a pose that had to turn further has no claim to be preferred
TURN_PRICE = 2.0  # a turn of θ radians must lower the logarithm of the squared distance by this times θ²
ROUNDS = 30


@dataclass(frozen=True)
class AlignmentSamples:
    """A shape as a few hundred flat patches."""

    varifold: DiscreteVarifold
    centres: Points
    directions: Points
    weights: Values
    inside: Inside
    axes: Array  # principal axes as columns, the shortest first
    extents: Values
    tree: cKDTree

    @classmethod
    def from_varifold(cls, varifold: DiscreteVarifold) -> "AlignmentSamples":
        patches = varifold.patches.pooled(SPACING)
        variances, axes = np.linalg.eigh(varifold.covariance)
        centres, weights = patches.centres, patches.masses / patches.masses.sum()
        inside, extents = varifold.inside(centres), np.sqrt(np.maximum(variances, 0))
        return cls(varifold, centres, patches.directions, weights, inside, axes, extents, cKDTree(centres))

    @property
    def is_flat(self) -> bool:
        return bool(self.extents[0] <= FLAT * self.extents[1])

    def covers(self, places: Points, nearest: Array) -> Array:
        """False beyond the edge of a partial scan."""
        return self.inside.depths[nearest] + dot(self.inside.inward[nearest], places - self.centres[nearest]) > 0


def align(moving: AlignmentSamples, fixed: AlignmentSamples, mode: str) -> Similarity:
    """The translation, rigid motion or similarity that lays `moving` on `fixed`."""
    varifolds = moving.varifold, fixed.varifold
    is_partial = any(varifold.is_partial for varifold in varifolds)
    # The centroid and size of a partial scan say only where it was cut.
    hubs = [varifold.hub for varifold in varifolds if is_partial and varifold.hub is not None]
    start, goal = hubs if len(hubs) == 2 else (varifold.centroid for varifold in varifolds)
    scale = float(norm(fixed.extents) / norm(moving.extents)) if mode == "similarity" and not is_partial else 1.0

    def centred(rotation: Array) -> Similarity:
        return Similarity(scale * rotation, goal - scale * rotation @ start)

    if mode == "translation":
        return centred(np.eye(3))
    if moving.is_flat and fixed.is_flat:
        has_plane, normal = min(moving.extents[1], fixed.extents[1]) > 0.05, fixed.axes[:, 0]
        usual = centred(_tilt(moving.axes[:, 0], normal) if has_plane else np.eye(3))
        if is_partial:
            tilts = np.vstack([fixed.axes[:, 1:], cross(goal, fixed.axes[:, 1:].T).T])
            return _settled(moving, fixed, usual, np.column_stack([tilts, np.append(np.zeros(3), normal)]))
        others = [usual]
    else:
        usual = _settled(moving, fixed, centred(np.eye(3)))
        if is_partial:
            return usual
        flips = (fixed.axes * signs @ moving.axes.T for signs in product((1, -1), repeat=3))
        others = [centred(rotation) for rotation in flips if np.linalg.det(rotation) > 0]
    # The margin stands for the patches' own error, which must not decide between poses that both fit.
    share = DECISIVE if usual.rotation.magnitude() < USUAL_TURN else 1.0
    bar = share * _gap(moving, fixed, usual) - 0.003
    if bar <= 0:
        return usual
    best = min((_settled(moving, fixed, pose) for pose in others), key=lambda pose: _gap(moving, fixed, pose))
    return best if _gap(moving, fixed, best) < bar else usual


def align_cohort(cohort: list[AlignmentSamples], reference: int, mode: str) -> list[Similarity]:
    """Lays all on the reference, then moves them together so that their mean pose and size are unchanged."""
    poses = parallel_map(lambda samples: align(samples, cohort[reference], mode), cohort)
    turn = Rotation.concatenate([pose.rotation for pose in poses]).mean().as_matrix()
    mean = Similarity(turn * np.exp(np.mean([np.log(pose.scale) for pose in poses])))
    return [mean.inverse().after(pose) for pose in poses]


def _tilt(normal: Values, onto: Values) -> Array:
    """The smallest rotation that makes two planes parallel."""
    axis, cosine = np.cross(normal, onto), float(normal @ onto)
    return Rotation.from_rotvec(unit(axis) * np.copysign(np.arctan2(norm(axis), abs(cosine)), cosine)).as_matrix()


def _settled(
    moving: AlignmentSamples, fixed: AlignmentSamples, start: Similarity, freedom: Array | None = None
) -> Similarity:
    """Gauss-Newton steps of a rigid motion on the distances between closest patches, both ways.

    The columns of `freedom` are the motions allowed, each a turn and a shift.
    """
    pose, freedom = start, np.eye(6) if freedom is None else freedom
    for _ in range(ROUNDS):
        places, gaps, metrics = _pairs(moving, fixed, pose)
        turns = cross(np.eye(3), places[:, None]).transpose(0, 2, 1)
        jacobian = np.concatenate([turns, np.broadcast_to(np.eye(3), turns.shape)], axis=2)
        weighted = (metrics @ jacobian).reshape(-1, 6)
        price = TURN_PRICE * _squared(gaps, metrics) * np.array([1, 1, 1, 0, 0, 0])
        turned = np.append(pose.after(start.inverse()).rotation.as_rotvec(), np.zeros(3))
        curvature = jacobian.reshape(-1, 6).T @ weighted + np.diag(price + 1e-3)
        pull = gaps.ravel() @ weighted - price * turned
        step = freedom @ np.linalg.solve(freedom.T @ curvature @ freedom, freedom.T @ pull)
        pose = Similarity(Rotation.from_rotvec(step[:3]).as_matrix(), step[3:]).after(pose)
        if norm(step) < 2e-3:
            break
    return pose


def _gap(moving: AlignmentSamples, fixed: AlignmentSamples, pose: Similarity) -> float:
    return float(np.sqrt(_squared(*_pairs(moving, fixed, pose)[1:])))


def _squared(gaps: Points, metrics: Array) -> float:
    return max(0.0, float(np.einsum("ni,nij,nj->", gaps, metrics, gaps)))


def _pairs(moving: AlignmentSamples, fixed: AlignmentSamples, pose: Similarity) -> tuple[Points, Points, Array]:
    """Places on the moved shape, the gap from each to its partner, and the weighted metric of that gap."""
    moved, returned = pose(moving.centres), pose.inverse()(fixed.centres)
    forward, backward = fixed.tree.query(moved)[1], moving.tree.query(returned)[1]
    places = np.concatenate([moved, moved[backward]])
    gaps = np.concatenate([fixed.centres[forward], fixed.centres]) - places
    directions = np.concatenate([fixed.directions[forward], unit(moving.directions @ pose.linear.T)[backward]])
    across = outer(directions)
    if moving.varifold.is_curve:
        across = np.eye(3) - across
    # Sliding within a patch is free; a gap beyond its rim counts.
    sliding = gaps - dot(across, gaps[:, None])
    beyond = np.maximum(0, 1 - SPACING / np.maximum(norm(sliding), SPACING)) ** 2
    weights = (
        np.concatenate(
            [moving.weights * fixed.covers(moved, forward), fixed.weights * moving.covers(returned, backward)]
        )
        / 2
    )
    return places, gaps, weights[:, None, None] * (across + beyond[:, None, None] * (np.eye(3) - across))
