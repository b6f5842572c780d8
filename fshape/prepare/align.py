"""Removes differences in position, orientation and size between meshes that are centred and about 1 in radius.

Shapes are taken to be scanned in roughly the same pose. A turn away from it needs evidence: sheets and round shapes
fit about as well in many poses, and choosing among those by small differences would scramble the anatomy.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from fshape.arrays import Array, Points, Values, dot, norm, unit
from fshape.kernels.interface import VarifoldKernel
from fshape.kernels.numpy_backend import NumpyBackend
from fshape.mesh.geometry import Mesh, moments
from fshape.mesh.refine import refined
from fshape.mesh.topology import neighbours
from fshape.model.varifold import pooled
from fshape.parallel import parallel_map
from fshape.prepare.placement import Placement

SPACING = 0.1  # between the patches that stand for a shape
FLAT = 0.3  # a sheet is thinner than this share of its width
DECISIVE = 0.5  # another pose must leave less than this share of the distance
TURN_PRICE = 2.0  # a turn of θ radians must lower the logarithm of the squared distance by this times θ²
ROUNDS = 30


@dataclass(frozen=True)
class Sketch:
    """A shape as a few hundred flat patches."""

    centres: Points
    directions: Points
    weights: Values
    is_curve: bool
    centroid: Values
    axes: Array  # principal axes as columns, the shortest first
    extents: Values
    tree: cKDTree

    @classmethod
    def of(cls, mesh: Mesh) -> "Sketch":
        fine = refined(mesh, 2 * SPACING)
        pooling = pooled(fine, neighbours(fine.cells), VarifoldKernel(2 * SPACING, np.inf, 1.0))
        centres, directions, _, masses = NumpyBackend().diracs(pooling, fine.points, fine.signal)
        centroid, covariance = moments(mesh.points, mesh.cells)
        variances, axes = np.linalg.eigh(covariance)
        extents, is_curve = np.sqrt(np.maximum(variances, 0)), mesh.cells.shape[1] == 2
        return cls(centres, directions, masses / masses.sum(), is_curve, centroid, axes, extents, cKDTree(centres))

    @property
    def is_flat(self) -> bool:
        return bool(self.extents[0] <= FLAT * self.extents[1])


def align(moving: Sketch, fixed: Sketch, mode: str) -> Placement:
    """The translation, rigid motion or similarity that lays `moving` on `fixed`."""

    def centred(rotation: Array) -> Placement:
        scale = float(norm(fixed.extents) / norm(moving.extents)) if mode == "similarity" else 1.0
        return Placement(scale * rotation, fixed.centroid - scale * rotation @ moving.centroid)

    if mode == "translation":
        return centred(np.eye(3))
    if moving.is_flat and fixed.is_flat:
        has_plane = min(moving.extents[1], fixed.extents[1]) > 0.05
        usual = centred(_tilt(moving.axes[:, 0], fixed.axes[:, 0]) if has_plane else np.eye(3))
        others = [usual]
    else:
        usual = _settled(moving, fixed, centred(np.eye(3)))
        flips = (fixed.axes * signs @ moving.axes.T for signs in product((1, -1), repeat=3))
        others = [centred(rotation) for rotation in flips if np.linalg.det(rotation) > 0]
    best = min((_settled(moving, fixed, pose) for pose in others), key=lambda pose: _gap(moving, fixed, pose))
    # The margin stands for the patches' own error, which must not decide between poses that both fit.
    return best if _gap(moving, fixed, best) + 0.003 < DECISIVE * _gap(moving, fixed, usual) else usual


def align_cohort(sketches: list[Sketch], reference: int, mode: str) -> list[Placement]:
    """Lays all on the reference, then moves them together so that their mean pose and size are unchanged."""
    poses = parallel_map(lambda sketch: align(sketch, sketches[reference], mode), sketches)
    turn = Rotation.concatenate([pose.rotation for pose in poses]).mean().as_matrix()
    mean = Placement(turn * np.exp(np.mean([np.log(pose.scale) for pose in poses])))
    return [mean.inverse().after(pose) for pose in poses]


def _tilt(normal: Values, onto: Values) -> Array:
    """The smallest rotation that makes two planes parallel."""
    axis, cosine = np.cross(normal, onto), float(normal @ onto)
    return Rotation.from_rotvec(unit(axis) * np.copysign(np.arctan2(norm(axis), abs(cosine)), cosine)).as_matrix()


def _settled(moving: Sketch, fixed: Sketch, start: Placement) -> Placement:
    """Gauss-Newton steps of a rigid motion on the distances between closest patches, both ways."""
    pose = start
    for _ in range(ROUNDS):
        places, gaps, metrics = _pairs(moving, fixed, pose)
        turns = np.cross(np.eye(3), places[:, None]).transpose(0, 2, 1)
        jacobian = np.concatenate([turns, np.broadcast_to(np.eye(3), turns.shape)], axis=2)
        weighted = (metrics @ jacobian).reshape(-1, 6)
        price = TURN_PRICE * _squared(gaps, metrics) * np.array([1, 1, 1, 0, 0, 0])
        turned = np.append(pose.after(start.inverse()).rotation.as_rotvec(), np.zeros(3))
        curvature = jacobian.reshape(-1, 6).T @ weighted + np.diag(price + 1e-3)
        step = np.linalg.solve(curvature, gaps.ravel() @ weighted - price * turned)
        pose = Placement(Rotation.from_rotvec(step[:3]).as_matrix(), step[3:]).after(pose)
        if norm(step) < 1e-3:
            break
    return pose


def _gap(moving: Sketch, fixed: Sketch, pose: Placement) -> float:
    return float(np.sqrt(_squared(*_pairs(moving, fixed, pose)[1:])))


def _squared(gaps: Points, metrics: Array) -> float:
    return max(0.0, float(np.einsum("ni,nij,nj->", gaps, metrics, gaps)))


def _pairs(moving: Sketch, fixed: Sketch, pose: Placement) -> tuple[Points, Points, Array]:
    """Places on the moved shape, the gap from each to its partner, and the weighted metric of that gap."""
    moved = pose(moving.centres)
    forward, backward = fixed.tree.query(moved)[1], moving.tree.query(pose.inverse()(fixed.centres))[1]
    places = np.concatenate([moved, moved[backward]])
    gaps = np.concatenate([fixed.centres[forward], fixed.centres]) - places
    directions = np.concatenate([fixed.directions[forward], unit(moving.directions @ pose.linear.T)[backward]])
    across = directions[:, :, None] * directions[:, None]
    if moving.is_curve:
        across = np.eye(3) - across
    # Sliding within a patch is free; a gap beyond its rim counts.
    sliding = gaps - dot(across, gaps[:, None])
    beyond = np.maximum(0, 1 - SPACING / np.maximum(norm(sliding), SPACING)) ** 2
    weights = np.concatenate([moving.weights, fixed.weights]) / 2
    return places, gaps, weights[:, None, None] * (across + beyond[:, None, None] * (np.eye(3) - across))
