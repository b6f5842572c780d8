"""Finds how one shape lies against another, whatever their pose, size and side.

Many poses are tried, and the best few are compared after a broad bending, since two individuals can differ by more than
two poses do. Leaving the pose as scanned needs evidence: sheets and round shapes fit about as well in many poses, and
choosing among those by small differences would scramble the anatomy. Margins are differences of `icp.misfits`.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import compress, permutations, product
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.spatial.transform import Rotation

from fshape._util.arrays import Array, Values, cross, norm, unit
from fshape._util.workers import HERE, Handle, Workers
from fshape.mesh.similarity import MIRROR, Similarity
from fshape.prepare.icp import FREE_BENDING, Poses, bent_misfits, gap_and_mismatch, misfits, settled
from fshape.prepare.samples import AlignmentSamples
from fshape.prepare.unchanged import open_motions

USUAL_TURN = 0.7  # in radians; a pose that had to turn further has no claim to be the one as scanned
TURN_EVIDENCE, MIRROR_EVIDENCE = 0.3, 0.05  # the margins that it takes to leave that pose, and to mirror
FLAT_EVIDENCE = 0.55  # more for both on a flat shape, which has little but its signal to go by
SYMMETRIC_EVIDENCE = 0.6  # the margin between two poses in which the shape looks almost the same
CLOSE = 0.08  # a smaller margin leaves a doubt
WORTH_A_LOOK = 0.7
CHANCE_AGREEMENT = 0.95  # of the mean mismatch over all turns
WEAK_AGREEMENT = 1.3  # the mismatch of signals that correlate by 0.4
SYMMETRIC_GAP, SYMMETRIC_MISMATCH = 0.055, 0.4
LEANING_GAP = 0.1  # to its own mirror image; a symmetric shape whose end leans by a tenth of its length has less
PLAIN_GAP, PLAIN_MISMATCH = 0.03, 0.6  # a pose as scanned that fits this well needs no search; a curve's costs little
LEAST_SPAN, LANDMARK_FLOOR = 0.15, 0.03
MOST_RIVALS, WITNESSES = 4, 3
OTHER_POSE, OTHER_SIDE = "pose", "side"
_RIGID, _SIMILAR = np.eye(7)[:, :6], np.eye(7)


class Alignment(NamedTuple):
    pose: Similarity
    doubt: str = ""  # OTHER_POSE fits about as well, or the OTHER_SIDE fits better but was not to be taken


Witness: TypeAlias = tuple[AlignmentSamples, Similarity]  # another shape, and the pose that lays it on the fixed one


def align(
    moving: AlignmentSamples,
    fixed: AlignmentSamples,
    may_mirror: bool,
    witnesses: Sequence[Witness] = (),
    is_placed: bool = False,
) -> Alignment:
    """The similarity that lays `moving` on `fixed`. It mirrors only if it may, and resizes no partial sheet.

    If it `is_placed` already, no other pose is tried.
    """
    scanned = _as_scanned(moving, fixed)
    is_partial = moving.is_partial or fixed.is_partial
    freedom = _RIGID if is_partial and (moving.is_sheet or fixed.is_sheet) else _SIMILAR
    if by_landmarks := _by_landmarks(moving, fixed, may_mirror, freedom is _SIMILAR):
        return by_landmarks
    first = settled(moving, fixed, scanned, freedom, 8)
    gap, mismatch = gap_and_mismatch(moving, fixed, first)
    is_near = first.turns_from(scanned)[0] < USUAL_TURN / 2
    if is_placed or (gap < PLAIN_GAP and mismatch < PLAIN_MISMATCH and is_near and not moving.is_curve):
        return Alignment(_least_moved(moving, fixed, scanned, first))

    starts = Poses.joined(scanned.mirrored(moving.centroid), *_starts(moving, fixed))
    rough = settled(moving, fixed, starts, _RIGID, 6, is_rough=True)
    best = _distinct(rough, misfits(moving, fixed, rough, is_rough=True) - 1e9 * (np.arange(len(starts.linear)) == 0))
    poses = Poses.joined(first, settled(moving, fixed, rough.rows(best[:8]), freedom, 10))
    prices = _prices(moving, fixed, poses, scanned)
    scores = misfits(moving, fixed, poses)
    order = _distinct(poses, scores + prices)
    near = [
        row
        for row in order
        if min(scores[row], (scores + prices)[row] - prices[order[0]]) < scores[order[0]] + WORTH_A_LOOK
    ]
    kept = near[:MOST_RIVALS]
    contenders = len(kept) if may_mirror else MOST_RIVALS + 1
    if poses.is_mirror[kept].all():
        kept.append(next(row for row in order if not poses.is_mirror[row]))
    poses, prices, scores = poses.rows(kept), prices[kept], scores[kept]
    if len(kept) > 1:
        scores = np.mean([_bent_against(moving, poses, *item) for item in [(fixed, Similarity()), *witnesses]], axis=0)
    row, doubt = _choose(moving, fixed, poses, scanned, scores, prices, may_mirror, contenders)
    chosen = settled(moving, fixed, poses.rows([row]), freedom, 15)
    if chosen.is_mirror[0]:
        scanned = _as_scanned(moving, fixed, MIRROR)
    return Alignment(_least_moved(moving, fixed, scanned, chosen), doubt)


def align_rigidly(moving: AlignmentSamples, fixed: AlignmentSamples) -> Alignment:
    """For two scans of one organ, which a rigid motion can lay on each other exactly."""
    found = align(moving, fixed, False)
    start = Poses.from_similarity(found.pose.resized(moving.size / fixed.size, moving.centroid))
    if moving.is_curve or open_motions(fixed.centres, fixed.directions, fixed.weights).any():
        # A loss between the scans is broad, and would drag the pose. The signal's fine pattern stays where it is.
        moving, fixed = moving.in_detail(), fixed.in_detail()
    else:
        moving, fixed = (replace(item, signal=np.full_like(item.signal, np.nan)) for item in (moving, fixed))
    return found._replace(pose=settled(moving, fixed, start, _RIGID, 40, least_step=2e-4).similarity(0))


def align_cohort(
    cohort: Sequence[Handle],
    reference: int,
    may_mirror: Sequence[bool],
    is_placed: bool = False,
    workers: Workers = HERE,
) -> list[Alignment]:
    """Lays all samples on the reference, then moves them together so that their usual pose, size and side remain."""
    rows, fixed = range(len(cohort)), cohort[reference]
    outcomes = workers.fetch(_aligned_and_size, [(cohort[row], fixed, may_mirror[row], (), is_placed) for row in rows])
    found, sizes = [alignment for alignment, _ in outcomes], [size for _, size in outcomes]
    witnesses = [(cohort[row], found[row].pose) for row in rows if row != reference and not found[row].doubt][
        :WITNESSES
    ]
    doubted = [row for row in rows if found[row].doubt and witnesses]
    again = workers.fetch(align, [(cohort[row], fixed, may_mirror[row], witnesses) for row in doubted])
    for row, alignment in zip(doubted, again, strict=True):
        found[row] = alignment

    poses = [item.pose for item in found]
    if all(may_mirror) and 2 * sum(pose.is_mirror for pose in poses) > len(poses):
        poses = [Similarity(MIRROR).after(pose) for pose in poses]
    sides = [item.doubt == OTHER_SIDE for item in found]
    if 2 * sum(sides) > len(sides):  # then it is the reference that is odd
        found = [item._replace(doubt="" if odd else OTHER_SIDE) for item, odd in zip(found, sides, strict=True)]
    turn = _usual_rotation(Rotation.concatenate([pose.rotation for pose in poses if not pose.is_mirror]))
    growth = np.mean([np.log(pose.scale * sizes[reference] / size) for pose, size in zip(poses, sizes, strict=True)])
    back = Similarity(turn.as_matrix().T * sizes[reference] / np.exp(growth))
    return [item._replace(pose=back.after(pose)) for item, pose in zip(found, poses, strict=True)]


def _aligned_and_size(moving: AlignmentSamples, *others: Any) -> tuple[Alignment, float]:
    return align(moving, *others), moving.size


def shifted(moving: AlignmentSamples, fixed: AlignmentSamples, linear: Array) -> Similarity:
    """That linear map, and the shift that then brings centre onto centre."""
    # The centroid of a partial scan says only where it was cut.
    hubs = [item.hub for item in (moving, fixed) if item.hub is not None]
    start, goal = hubs if len(hubs) == 2 else (moving.centroid, fixed.centroid)
    return Similarity(linear, goal - linear @ start)


def _by_landmarks(
    moving: AlignmentSamples, fixed: AlignmentSamples, may_mirror: bool, resizes: bool
) -> Alignment | None:
    """None unless the two share landmarks that span a plane. Those that span no more cannot tell the sides apart."""
    is_shared = ~np.isnan(moving.landmarks + fixed.landmarks).any(axis=1)
    start, goal = moving.landmarks[is_shared], fixed.landmarks[is_shared]
    if len(start) < 3 or np.linalg.svd(start - start.mean(axis=0), compute_uv=False)[1] < LEAST_SPAN:
        return None
    sides = [Similarity(side * moving.size / fixed.size) for side in (np.eye(3), MIRROR)]
    found = [Similarity.between(side(start), goal, np.ones(len(start)), True, resizes).after(side) for side in sides]
    scores = np.log([np.mean(norm(pose(start) - goal) ** 2) + LANDMARK_FLOOR**2 for pose in found])
    scores += misfits(moving, fixed, Poses.joined(*map(Poses.from_similarity, found)))
    is_mirror = scores[1] + SYMMETRIC_EVIDENCE < scores[0]
    pose = found[int(is_mirror and may_mirror)]
    # A few landmarks give a noisy pose. The surface has the last word, as long as they hardly object.
    closer = settled(moving, fixed, Poses.from_similarity(pose), _SIMILAR if resizes else _RIGID, 15).similarity(0)
    pose = closer if norm(closer(start) - goal).mean() < 1.6 * norm(pose(start) - goal).mean() else pose
    return Alignment(pose, OTHER_SIDE if is_mirror and not may_mirror else "")


def _as_scanned(moving: AlignmentSamples, fixed: AlignmentSamples, side: Array | None = None) -> Poses:
    """Centre on centre. Flat shapes are also tilted into one plane."""
    is_partial = moving.is_partial or fixed.is_partial
    linear = (np.eye(3) if side is None else side) * (moving.size / fixed.size if is_partial else 1.0)
    normal = fixed.axes[:, 0]
    if not (moving.is_flat and fixed.is_flat and min(moving.extents[1], fixed.extents[1]) > 0.05):
        return Poses.from_similarity(shifted(moving, fixed, linear))
    pose = shifted(moving, fixed, _tilt(unit(linear @ moving.axes[:, 0]), normal) @ linear)
    if not is_partial:
        return Poses.from_similarity(pose)
    within = fixed.axes[:, 1:]
    tilts = np.vstack([within, cross(fixed.centroid if fixed.hub is None else fixed.hub, within.T).T, np.zeros(2)])
    return settled(moving, fixed, Poses.from_similarity(pose), np.column_stack([tilts, [0, 0, 0, *normal, 0]]), 10)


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
    scale = moving.size / fixed.size if is_partial else 1.0
    is_cut = is_partial and not (moving.is_sheet or fixed.is_sheet)
    if not is_cut or (moving.is_partial and fixed.is_partial):
        linear = (1.0 if is_cut else scale) * fixed.axes @ turns @ moving.axes.T
        yield Poses(linear, np.array([shifted(moving, fixed, item).offset for item in linear]))
    if is_cut:
        length = min(item.size * item.inside.depths.max() for item in (moving, fixed))
        for (start, own), (goal, axes) in product(moving.ends(length), fixed.ends(length)):
            linear = scale * axes @ turns @ own.T
            yield Poses(linear, goal - linear @ start)


def _distinct(poses: Poses, scores: Values) -> list[int]:
    """The best of each bunch of poses, the best first."""
    rows: list[int] = []
    for row in np.argsort(scores, kind="stable").tolist():
        alike = (poses.rows(rows).turns_from(poses.rows([row])) < 0.45) & (
            norm(poses.offset[rows] - poses.offset[row]) < 0.5
        )
        if not (alike & (poses.is_mirror[rows] == poses.is_mirror[row])).any():
            rows.append(row)
    return rows


def _turns(poses: Poses, scanned: Poses) -> Values:
    """How far each has turned from the pose as scanned, or from its mirror image in x."""
    return np.where(poses.is_mirror, poses.turns_from(scanned.mirrored(np.zeros(3))), poses.turns_from(scanned))


def _prices(moving: AlignmentSamples, fixed: AlignmentSamples, poses: Poses, scanned: Poses) -> Values:
    more = FLAT_EVIDENCE * (moving.is_flat and fixed.is_flat and moving.has_signal)
    prices = (TURN_EVIDENCE + more) * (_turns(poses, scanned) > USUAL_TURN) + (MIRROR_EVIDENCE + more) * poses.is_mirror
    # a large deformation may turn the pose as scanned further before it settles
    prices[0] *= poses.turns_from(scanned)[0] > 1.5 * USUAL_TURN
    # Turning a sheet over mirrors its map just as well.
    own, other = moving.axes[:, 0], fixed.axes[:, 0]
    facing = own @ other
    return (
        prices
        + more * (abs(facing) > np.cos(USUAL_TURN)) * (facing * (poses.linear @ own @ other) < 0) * ~poses.is_mirror
    )


def _bent_against(moving: AlignmentSamples, poses: Poses, other: AlignmentSamples, its_pose: Similarity) -> Values:
    back = its_pose.inverse()
    return bent_misfits(moving, other, Poses(back.linear @ poses.linear, back(poses.offset)))


def _choose(
    moving: AlignmentSamples,
    fixed: AlignmentSamples,
    poses: Poses,
    scanned: Poses,
    scores: Values,
    prices: Values,
    may_mirror: bool,
    contenders: int,
) -> tuple[int, str]:
    """A pose after the first `contenders` fitted clearly worse, and can win only as a shape that leans."""
    turns, is_mirror, rows = _turns(poses, scanned), poses.is_mirror, range(len(scores))

    def unlikeness(first: int, second: int) -> tuple[float, float]:
        """The gap and the mismatch between the shape in one pose, and itself in the other."""
        between = poses.similarity(first).inverse().after(poses.similarity(second))
        return gap_and_mismatch(
            moving, moving, settled(moving, moving, Poses.from_similarity(between), _RIGID, 4, True)
        )

    def are_alike(first: int, second: int) -> bool:
        gap, mismatch = unlikeness(first, second)
        return gap < SYMMETRIC_GAP and mismatch < SYMMETRIC_MISMATCH

    def best_of(allowed: Iterable[int]) -> tuple[int, list[int]]:
        """Among poses that truly tie with the best, the least changed. Also those that are real alternatives."""
        best, *others = sorted(allowed, key=lambda row: scores[row] + prices[row])
        ties = [row for row in others if abs(scores[row] - scores[best]) < SYMMETRIC_EVIDENCE and are_alike(best, row)]
        chosen = min([best, *ties], key=lambda row: (turns[row] > USUAL_TURN, is_mirror[row], turns[row]))
        return chosen, [row for row in others if row not in ties]

    chosen, rivals = best_of(rows[:contenders])
    if is_mirror[chosen]:
        plain = best_of(row for row in rows if not is_mirror[row])[0]
        # A two-sided shape that leans the other way fits better mirrored, but no longer once the lean is taken out.
        if not moving.is_flat and unlikeness(chosen, plain)[0] < LEANING_GAP:
            margin = float(np.diff(bent_misfits(moving, fixed, poses.rows([chosen, plain]), FREE_BENDING))[0])
            if margin < TURN_EVIDENCE:
                return plain, OTHER_POSE if may_mirror and margin > TURN_EVIDENCE - CLOSE else ""
        if not may_mirror:
            is_clear = scores[chosen] + prices[chosen] + TURN_EVIDENCE < scores[plain] + prices[plain]
            return plain, OTHER_SIDE if is_clear else ""
    # A rival counts with half of its price, so the pose as scanned is doubted once another has half overcome it.
    totals, margin = scores + prices / 2, CLOSE if prices[chosen] else -CLOSE
    if moving.is_flat and moving.has_signal and prices[chosen]:
        margin = FLAT_EVIDENCE  # two individuals' maps agree that much better or worse by chance
    elif moving.is_flat and moving.has_signal and _agrees_by_chance(moving, fixed, scanned):
        # Nothing then speaks for the pose as scanned, so no other pose is penalised, not even one that looks alike.
        totals, rivals = scores, list(rows)
    is_close = any(totals[row] < totals[chosen] + margin for row in rivals if may_mirror or not is_mirror[row])
    return chosen, OTHER_POSE if is_close else ""


def _agrees_by_chance(moving: AlignmentSamples, fixed: AlignmentSamples, pose: Poses) -> bool:
    """Whether two flat maps agree poorly in this pose, and hardly better than when turned at random in their plane."""
    turns = Rotation.from_rotvec(np.outer(np.arange(12) * np.pi / 6, fixed.axes[:, 0])).as_matrix()
    centre = fixed.centroid if fixed.hub is None else fixed.hub
    turned = Poses(turns @ pose.linear[0], turns @ (pose.offset[0] - centre) + centre)
    own, *others = (gap_and_mismatch(moving, fixed, turned.rows([row]))[1] for row in range(len(turns)))
    is_poor = own > max(PLAIN_MISMATCH, min(WEAK_AGREEMENT, 2 * min(others)))
    return bool(is_poor and own > CHANCE_AGREEMENT * np.mean([own, *others]))


def _least_moved(moving: AlignmentSamples, fixed: AlignmentSamples, scanned: Poses, found: Poses) -> Similarity:
    """A sheet that is roughly in place stays as scanned, and so does a shape to which a turn makes no difference."""
    turn, evidence = found.turns_from(scanned)[0], CLOSE
    if moving.is_flat and fixed.is_flat and turn < USUAL_TURN:
        evidence = np.inf if turn < USUAL_TURN / 3 else TURN_EVIDENCE + FLAT_EVIDENCE
    as_scanned, turned = misfits(moving, fixed, Poses.joined(scanned, found))
    return (scanned if as_scanned < turned + evidence else found).similarity(0)


def _usual_rotation(rotations: Rotation) -> Rotation:
    """The mean of the largest bunch, so that a few specimens that lie otherwise do not tilt the template."""
    quaternions = rotations.as_quat()
    is_near = np.abs(quaternions[:200] @ quaternions.T) > np.cos(USUAL_TURN / 2)
    return rotations[is_near[is_near.sum(axis=1).argmax()]].mean()


def _tilt(normal: Values, onto: Values) -> Array:
    """The smallest rotation that makes two planes parallel."""
    axis, cosine = np.cross(normal, onto), float(normal @ onto)
    return Rotation.from_rotvec(unit(axis) * np.copysign(np.arctan2(norm(axis), abs(cosine)), cosine)).as_matrix()
