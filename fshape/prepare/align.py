"""Finds how one shape lies against another, whatever their pose, size and side.

Many poses are tried, and each gets one score, which is a negative log posterior:

    misfit after a broad bending  +  penalty for leaving the pose and the side as scanned.

The bending is there since two individuals can differ by more than two poses do. Where the shape itself is about the
same in two poses, as a sheet or a skull is, a small difference of their misfits is individual variation, and does not
count against the pose with the lower penalty. The lowest score wins, and a small margin to the next is the doubt.

Sheets need two more steps, since all poses within their plane fit their shape: `_least_moved` and `_agrees_by_chance`.
"""

from collections.abc import Iterator, Sequence
from itertools import compress, islice, permutations, product
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.spatial.transform import Rotation

from fshape._util.arrays import Array, Values, cross, norm, unit
from fshape.mesh.similarity import MIRROR, Similarity
from fshape.prepare.icp import RIGID, SIMILAR, Poses, bent_pairs, closest_pairs, refined_poses
from fshape.prepare.samples import AlignmentSamples

USUAL_TURN = 0.7  # in radians: how far scans that were taken in one pose can differ
TURN_PENALTY, MIRROR_PENALTY = 0.3, 0.08
DOUBT = 0.05  # below the least penalty, so that a tie which the penalty decides is no doubt
BY_CHANCE = 0.5  # the difference of misfits that individual variation can make between two poses that look alike
ALIKE_GAP = 0.07  # to itself in the other pose; skulls have up to 0.056 to their mirror image, and molars from 0.087
CLOSE_GAP, CLOSE_MISMATCH = 0.03, 0.6  # a pose as scanned that fits this well needs no search; a curve's costs little
WEAK_AGREEMENT = 1.3  # the mismatch of signals that correlate by 0.4
LEAST_SPAN = 0.15  # of landmarks that are to give a pose
MOST_CANDIDATES = 4
OTHER_POSE, OTHER_SIDE = "pose", "side"


class Alignment(NamedTuple):
    pose: Similarity
    doubt: str = ""  # OTHER_POSE fits about as well, or the OTHER_SIDE fits better but was not to be taken


Reference: TypeAlias = tuple[AlignmentSamples, Similarity]  # another shape, and the pose that lays it on the fixed one


def align(moving: AlignmentSamples, fixed: AlignmentSamples, references: Sequence[Reference] = ()) -> Alignment:
    """The similarity that lays `moving` on `fixed`. It mirrors only if it may, and resizes no partial sheet.

    With further `references`, a misfit is the mean over them and `fixed`.
    """
    scanned, is_partial = _as_scanned(moving, fixed), moving.is_partial or fixed.is_partial
    freedom = RIGID if is_partial and (moving.is_sheet or fixed.is_sheet) else SIMILAR
    if by_landmarks := _by_landmarks(moving, fixed, freedom is SIMILAR):
        poses, penalties = by_landmarks, MIRROR_PENALTY * by_landmarks.is_mirror
    else:
        poses, penalties = _candidates(moving, fixed, scanned, freedom)
    scores = _scores(moving, fixed, poses, penalties, references) if len(penalties) > 1 else penalties
    is_allowed = moving.prior.may_mirror | ~poses.is_mirror
    best, *others = (row for row in np.argsort(scores, kind="stable") if is_allowed[row])
    doubt = OTHER_SIDE if scores.min() + TURN_PENALTY < scores[best] else ""
    chosen = poses.rows([best])
    if by_landmarks:  # a few landmarks give a noisy pose, so the surface's is taken if they fit about as well
        both = Poses.joined(chosen, refined_poses(moving, fixed, chosen, freedom, 15))
        before, after = np.log(closest_pairs(moving, fixed, both).landmark_gap)
        return Alignment(both.similarity(int(after < before + BY_CHANCE)), doubt)
    start = _as_scanned(moving, fixed, MIRROR) if chosen.is_mirror[0] else scanned
    pose = _least_moved(moving, fixed, start, chosen, freedom)
    is_close = others and scores[others[0]] < scores[best] + DOUBT
    if is_close or (
        others and _agrees_by_chance(moving, fixed, pose if penalties[best] else scanned, penalties[best] > 0)
    ):
        doubt = doubt or OTHER_POSE
    return Alignment(pose.similarity(0), doubt)


def _candidates(
    moving: AlignmentSamples, fixed: AlignmentSamples, scanned: Poses, freedom: Array
) -> tuple[Poses, Values]:
    """The distinct poses that may win, and their penalties. At least one is no mirror image."""
    first = refined_poses(moving, fixed, scanned, freedom, 8)
    pairs = closest_pairs(moving, fixed, first)
    agrees = pairs.mismatch[0] < CLOSE_MISMATCH or not (moving.has_signal and fixed.has_signal)
    is_near = first.turns_from(scanned)[0] < USUAL_TURN / 2
    fits = pairs.squared_gap[0] < (ALIKE_GAP if moving.prior.is_joint else CLOSE_GAP) ** 2
    if fits and is_near and (moving.prior.is_joint or (agrees and not moving.is_curve)):
        return first, np.zeros(1)
    starts = Poses.joined(scanned.mirrored(moving.centroid), *_starts(moving, fixed))
    starts = starts.rows(~starts.is_mirror) if moving.prior.is_joint else starts
    rough = refined_poses(moving, fixed, starts, RIGID, 6, is_rough=True)
    scores = closest_pairs(moving, fixed, rough, is_rough=True).misfit
    scores[0] = scores[0] if moving.prior.is_joint else -np.inf  # the mirror image as scanned is always tried
    poses = Poses.joined(
        first, refined_poses(moving, fixed, rough.rows([*islice(_distinct(rough, scores), 8)]), freedom, 10)
    )
    # A nearly round map may drift far from the pose as scanned, which must stay a candidate.
    poses = Poses.joined(poses, scanned) if moving.is_flat and fixed.is_flat else poses
    penalties, misfits = _penalties(moving, fixed, poses, scanned), closest_pairs(moving, fixed, poses).misfit
    order = list(_distinct(poses, misfits + penalties + (BY_CHANCE * (penalties > 0))))
    kept = [row for row in order if misfits[row] < misfits[order[0]] + BY_CHANCE + TURN_PENALTY][:MOST_CANDIDATES]
    if poses.is_mirror[kept].all():
        kept.append(next(row for row in order if not poses.is_mirror[row]))
    return poses.rows(kept), penalties[kept]


def _penalties(moving: AlignmentSamples, fixed: AlignmentSamples, poses: Poses, scanned: Poses) -> Values:
    """A scan lies about as scanned, or else in any pose. A joint is more likely to bend a little than a lot."""
    turns = np.where(poses.is_mirror, poses.turns_from(scanned.mirrored(np.zeros(3))), poses.turns_from(scanned))
    # Turning a sheet over mirrors its map just as well.
    own, other = moving.axes[:, 0], fixed.axes[:, 0]
    is_sheet = moving.is_flat and fixed.is_flat and abs(own @ other) > np.cos(USUAL_TURN)
    is_mirror = poses.is_mirror | (is_sheet & ((own @ other) * (poses.linear @ own @ other) < 0))
    steps = (turns > USUAL_TURN) * (turns / USUAL_TURN if moving.prior.is_joint else 1)
    return np.asarray(TURN_PENALTY * steps + MIRROR_PENALTY * is_mirror)


def _scores(
    moving: AlignmentSamples, fixed: AlignmentSamples, poses: Poses, penalties: Values, references: Sequence[Reference]
) -> Values:
    """Each shape is bent onto the other in turn."""
    found = np.zeros(len(poses.linear))
    for (other, its_pose), row in product([(fixed, Similarity()), *references], range(len(found))):
        pose = its_pose.inverse().after(poses.similarity(row))
        found[row] += bent_pairs(moving, other, pose).misfit[0] + bent_pairs(other, moving, pose.inverse()).misfit[0]
    found = (found - found.min()) / (2 + 2 * len(references))
    back = poses.similarity(int(found.argmin())).inverse()
    for row in np.flatnonzero(penalties < penalties[found.argmin()]).tolist():
        if bent_pairs(moving, moving, back.after(poses.similarity(row))).squared_gap[0] < ALIKE_GAP**2:
            found[row] = max(0.0, found[row] - BY_CHANCE)
    return found + penalties


def _agrees_by_chance(moving: AlignmentSamples, fixed: AlignmentSamples, pose: Poses, is_searched: bool) -> bool:
    """Whether two flat maps agree poorly in this pose, and no better than a search or a random turn would give."""
    if not (moving.is_flat and moving.has_signal and fixed.has_signal):
        return False
    turns = Rotation.from_rotvec(np.outer(np.arange(12) * np.pi / 6, fixed.axes[:, 0])).as_matrix()
    centre = fixed.centroid if fixed.hub is None else fixed.hub
    found = closest_pairs(moving, fixed, Poses(turns @ pose.linear[0], turns @ (pose.offset[0] - centre) + centre))
    own, *others = found.mismatch
    is_random = own > min(WEAK_AGREEMENT, 2 * min(others)) and np.log(found.mismatch.mean() / own) < DOUBT
    return bool(own > CLOSE_MISMATCH and (is_searched or is_random))


def _least_moved(
    moving: AlignmentSamples, fixed: AlignmentSamples, start: Poses, chosen: Poses, freedom: Array
) -> Poses:
    """A sheet that is roughly in place stays at its start, and so does a shape to which a turn makes no difference."""
    found, turn, penalty = refined_poses(moving, fixed, chosen, freedom, 15), chosen.turns_from(start)[0], DOUBT
    if moving.is_flat and fixed.is_flat and turn < USUAL_TURN:
        penalty = np.inf if turn < USUAL_TURN / 3 else TURN_PENALTY + BY_CHANCE
    unmoved, moved = closest_pairs(moving, fixed, Poses.joined(start, found)).misfit
    return start if unmoved < moved + penalty else found


def _by_landmarks(moving: AlignmentSamples, fixed: AlignmentSamples, resizes: bool) -> Poses | None:
    """A pose for each side, if the two share landmarks that span a plane."""
    is_shared = ~np.isnan(moving.landmarks + fixed.landmarks).any(axis=1)
    start, goal = moving.landmarks[is_shared], fixed.landmarks[is_shared]
    if len(start) < 3 or np.linalg.svd(start - start.mean(axis=0), compute_uv=False)[1] < LEAST_SPAN:
        return None
    sides = [Similarity(side * moving.size_ratio(fixed)) for side in (np.eye(3), MIRROR)[: 2 - moving.prior.is_joint]]
    found = [Similarity.between(side(start), goal, np.ones(len(start)), True, resizes).after(side) for side in sides]
    return Poses.joined(*map(Poses.from_similarity, found))


def shifted(moving: AlignmentSamples, fixed: AlignmentSamples, linear: Array) -> Similarity:
    """That linear map, and the shift that then brings centre onto centre."""
    # The centroid of a partial scan says only where it was cut.
    hubs = [item.hub for item in (moving, fixed) if item.hub is not None]
    start, goal = hubs if len(hubs) == 2 else (moving.centroid, fixed.centroid)
    return Similarity(linear, goal - linear @ start)


def _as_scanned(moving: AlignmentSamples, fixed: AlignmentSamples, side: Array | None = None) -> Poses:
    """Centre on centre. Flat shapes are also tilted into one plane."""
    is_partial = moving.is_partial or fixed.is_partial
    linear = (np.eye(3) if side is None else side) * (moving.size_ratio(fixed) if is_partial else 1.0)
    normal = fixed.axes[:, 0]
    if not (moving.is_flat and fixed.is_flat and min(moving.extents[1], fixed.extents[1]) > 0.05):
        return Poses.from_similarity(shifted(moving, fixed, linear))
    pose = shifted(moving, fixed, _tilt(unit(linear @ moving.axes[:, 0]), normal) @ linear)
    if not is_partial:
        return Poses.from_similarity(pose)
    within = fixed.axes[:, 1:]
    tilts = np.vstack([within, cross(fixed.centroid if fixed.hub is None else fixed.hub, within.T).T, np.zeros(2)])
    return refined_poses(
        moving, fixed, Poses.from_similarity(pose), np.column_stack([tilts, [0, 0, 0, *normal, 0]]), 10
    )


def _starts(moving: AlignmentSamples, fixed: AlignmentSamples) -> Iterator[Poses]:
    """Every way to lay the principal axes on each other, and halfway between where two axes are about equal."""
    turns = np.array(
        [np.diag(signs)[list(order)] for signs in product((1.0, -1), repeat=3) for order in permutations(range(3))]
    )
    is_flat = moving.is_flat and fixed.is_flat
    turns = turns[turns[:, 0, 0] != 0] if is_flat else turns
    is_round = fixed.extents[:2] > 0.8 * fixed.extents[1:]
    halfway = [Rotation.from_rotvec(np.pi / 4 * np.eye(3)[axis]).as_matrix() for axis in (2, 0)]
    turns = np.concatenate([turns, *(turn @ turns for turn in compress(halfway, is_round | [False, is_flat]))])
    is_partial = moving.is_partial or fixed.is_partial
    scale = moving.size_ratio(fixed) if is_partial else 1.0
    is_cut = is_partial and not (moving.is_sheet or fixed.is_sheet)
    if not is_cut or (moving.is_partial and fixed.is_partial):
        linear = (1.0 if is_cut else scale) * fixed.axes @ turns @ moving.axes.T
        yield Poses(linear, np.array([shifted(moving, fixed, item).offset for item in linear]))
    if is_cut:
        length = min(item.size * item.inside.depths.max() for item in (moving, fixed))
        for (start, own), (goal, axes) in product(moving.ends(length), fixed.ends(length)):
            linear = scale * axes @ turns @ own.T
            yield Poses(linear, goal - linear @ start)


def _distinct(poses: Poses, scores: Values) -> Iterator[int]:
    """The best of each cluster of poses, the best first."""
    is_open, is_mirror = np.ones(len(scores), bool), poses.is_mirror
    for row in (row for row in np.argsort(scores, kind="stable").tolist() if is_open[row]):
        yield row
        is_near = (poses.turns_from(poses.rows([row])) < 0.45) & (norm(poses.offset - poses.offset[row]) < 0.5)
        is_open &= ~is_near | (is_mirror != is_mirror[row])


def _tilt(normal: Values, onto: Values) -> Array:
    """The smallest rotation that makes two planes parallel."""
    axis, cosine = np.cross(normal, onto), float(normal @ onto)
    return Rotation.from_rotvec(unit(axis) * np.copysign(np.arctan2(norm(axis), abs(cosine)), cosine)).as_matrix()
