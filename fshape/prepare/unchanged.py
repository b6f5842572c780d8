"""Lays two scans of one organ on each other by the parts that have not changed.

The search for the pose is that for any two shapes. It goes on with finer samples, and with other weights: a loss or an
outgrowth would drag the pose, and the shift then shows as change in healthy tissue. So each part counts by how well it
and its surroundings agree. The shape alone decides every motion that it can. The signal decides the rest, such as a
flat retina's shift in its own plane, after one gain and offset for the whole scan.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import linalg, sparse

from fshape._util.arrays import Array, Values, dot, outer, sum_by
from fshape.mesh.sampling import smoothing_operator
from fshape.prepare.align import Alignment, align
from fshape.prepare.icp import RIGID, Pairs, Poses, Weighting, motion_jacobian, settled
from fshape.prepare.observations import Observation
from fshape.prepare.samples import SPACING, AlignmentSamples, Start

FINE_SPACING, SURROUNDINGS = 0.03, 0.1  # these three in units of the shape's size
LEAST_GAP = 1e-4
LEAST_CONTRAST = 0.01  # in the signal's deviations
UNCHANGED_SHARE = 0.3  # of a scan; that part shows the noise
CHANGED = 1.5  # in that noise; there a part counts half
# The share of a motion's square that must run across the surface for the shape to decide it. Bones have at least 0.07.
# A sheet decides only what leaves its plane, since its relief, such as an optic cup, changes with disease.
ACROSS_A_SOLID, ACROSS_A_SHEET = 0.015, 0.5


def align_visits(scans: Sequence[tuple[Observation, Start]]) -> list[Alignment]:
    """For each scan after the first, the rigid motion from the first's coordinates to its own."""
    (first, lead), found = scans[0], []
    stages = [AlignmentSamples.from_parts([first], lead, spacing) for spacing in (SPACING, FINE_SPACING)]
    weightings = [partial(_by_agreement, smoothing_operator(item.centres, SURROUNDINGS)) for item in stages]
    for observation, start in scans[1:]:
        moving = AlignmentSamples.from_parts([observation], start._replace(may_mirror=False))
        pose, doubt = align(moving, stages[0])
        to_own = start.pose.after(moving.placement), lead.pose.after(stages[0].placement)
        pose = pose.resized(to_own[0].scale / to_own[1].scale, moving.centroid)
        poses = Poses.from_similarity(pose)
        for fixed, weighting in zip(stages, weightings, strict=True):
            moving = AlignmentSamples.from_parts([observation], start, fixed.spacing)
            weigh = partial(weighting, _open_motions(fixed), fixed.signal)
            poses = settled(moving, fixed, poses, RIGID, 30, weigh=weigh, least_step=LEAST_GAP)
        motion = to_own[0].after(poses.similarity(0).inverse()).after(to_own[1].inverse())
        found.append(Alignment(motion, doubt))
    return found


def _open_motions(shape: AlignmentSamples) -> Array:
    """The 7 by 7 projection onto the small rigid motions that the shape leaves undecided."""
    moves, across = motion_jacobian(shape.centres) @ RIGID, outer(shape.directions)
    across = np.eye(3) - across if shape.is_curve else across
    size, crossing = (np.einsum("n,nij,nik->jk", shape.weights, moves, item) for item in (moves, across @ moves))
    shares, motions = linalg.eigh(crossing, size + 1e-9 * np.eye(6))
    motions = motions[:, shares < (ACROSS_A_SHEET if shape.is_sheet and not shape.is_curve else ACROSS_A_SOLID)]
    return np.asarray(RIGID @ motions @ motions.T @ size @ RIGID.T)


def _by_agreement(near: sparse.csr_matrix, undecided: Array, levels: Array, pairs: Pairs) -> Weighting:
    """`near` averages over the fixed shape's samples, whose signal has those `levels`."""
    weights, places, contrasts = pairs.weights[0], pairs.partners[0], np.zeros(pairs.contrasts.shape)

    def precisions(squares: Values, shares: Values, least: float) -> Values:
        """1 / noise² where the differences around a place are noise, and far less where they are more."""
        total, count = (near @ sum_by(places, item, near.shape[0]) for item in (shares * squares, shares))
        local = (total / (count + 1e-300))[places] + least**2
        noise = np.quantile(local[shares >= shares.mean() / 100], UNCHANGED_SHARE)
        return np.asarray(shares / (noise * (1 + (local / (CHANGED**2 * noise)) ** 3)))

    of_gaps = precisions(dot(pairs.gaps, dot(pairs.metrics, pairs.gaps[..., None, :]))[0], weights, LEAST_GAP)
    of_contrasts = np.zeros(contrasts.shape)
    for channel, given in enumerate(pairs.contrasts[0].T if undecided.any() else ()):
        trend = np.column_stack([np.ones(len(given)), np.nan_to_num(levels[places, channel])])
        given, known = np.nan_to_num(given), weights * ~np.isnan(given)
        shares = known
        for _ in range(3 * bool(known.any())):
            gain = np.linalg.lstsq((trend.T * shares) @ trend, (trend.T * shares) @ given, rcond=None)[0]
            contrasts[0, :, channel] = rest = given - trend @ gain
            of_contrasts[0, :, channel] = shares = precisions(rest**2, known, LEAST_CONTRAST)
    return Weighting(of_gaps[None], of_contrasts, contrasts, undecided)
