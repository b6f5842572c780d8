"""Lays two scans of one organ on each other by the parts that have not changed.

The search for the pose is that for any two shapes. It goes on with finer samples, and with other weights: a loss or an
outgrowth would drag the pose, and the shift then shows as change in healthy tissue. So each part counts by how well it
and its surroundings agree. The shape alone decides every motion that it can. The signal decides the rest, such as a
flat retina's shift in its own plane, after one gain and offset for the whole scan.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from fshape._util.arrays import Array, Indices, Values, label_rows, outer, sum_by
from fshape.mesh.sampling import grid_cells, smoothing_operator
from fshape.prepare.align import Alignment, align, shifted
from fshape.prepare.icp import RIGID, Pairs, Poses, Weighting, motion_jacobian, refined_poses
from fshape.prepare.observations import Observation
from fshape.prepare.samples import SPACING, AlignmentSamples, PosePrior

FINE_SPACING, SURROUNDINGS = 0.03, 0.1  # these three in units of the shape's size
LEAST_GAP = 1e-4
LEAST_CONTRAST = 0.01  # in the signal's deviations
UNCHANGED_SHARE = 0.3  # of a scan; that part shows the noise
CHANGED = 1.5  # in that noise; there a part counts half
# The share of a motion's square that must run across the surface for the shape to decide it. Bones have at least 0.07.
# A sheet decides only what leaves its plane, since its relief, such as an optic cup, changes with disease.
ACROSS_A_SOLID, ACROSS_A_SHEET = 0.015, 0.5


def align_visits(scans: Sequence[tuple[Observation, PosePrior]], may_turn: bool = True) -> list[Alignment]:
    """For each scan after the first, the rigid motion from the first's coordinates to its own.

    Unless it `may_turn`, the scans lie about alike, so no other pose is searched. A small turn is still taken out.
    """
    (first, lead), found = scans[0], []
    stages = [AlignmentSamples.from_parts([first], lead, spacing) for spacing in (SPACING, FINE_SPACING)]
    undecided = [_open_motions(item) for item in stages]
    if not undecided[1].any():  # the signal's fine slopes would cost much, and decide nothing
        stages[1] = replace(stages[1], signal=np.full_like(stages[1].signal, np.nan))
    weightings = [partial(_by_agreement, a, _Surroundings.of(a), b) for a, b in zip(stages, undecided, strict=True)]
    for observation, prior in scans[1:]:
        own = [
            AlignmentSamples.from_parts([observation], prior._replace(may_mirror=False), item.spacing)
            for item in stages
        ]
        to_later, to_first = prior.pose.after(own[0].placement), lead.pose.after(stages[0].placement)
        pose, doubt = align(own[0], stages[0]) if may_turn else (shifted(own[0], stages[0], np.eye(3)), "")
        poses = Poses.from_similarity(pose.resized(to_later.scale / to_first.scale, own[0].centroid))
        for moving, fixed, weigh in zip(own, stages, weightings, strict=True):
            poses = refined_poses(moving, fixed, poses, RIGID, 30, weigh=weigh, least_step=LEAST_GAP)
        found.append(Alignment(to_later.after(poses.similarity(0).inverse()).after(to_first.inverse()), doubt))
    return found


class _Surroundings(NamedTuple):
    boxes: Indices  # of each sample
    near: sparse.csr_matrix  # averages over the boxes

    @classmethod
    def of(cls, shape: AlignmentSamples) -> "_Surroundings":
        boxes, leaders = label_rows(grid_cells(shape.centres, SURROUNDINGS / 2))
        return cls(boxes, smoothing_operator(shape.centres[leaders], SURROUNDINGS))


def _open_motions(shape: AlignmentSamples) -> Array:
    """The 7 by 7 projection onto the small rigid motions that the shape leaves undecided."""
    moves, across = motion_jacobian(shape.centres) @ RIGID, outer(shape.directions)
    across = np.eye(3) - across if shape.is_curve else across
    size, crossing = (np.einsum("n,nij,nik->jk", shape.weights, moves, item) for item in (moves, across @ moves))
    shares, motions = linalg.eigh(crossing, size + 1e-9 * np.eye(6))
    motions = motions[:, shares < (ACROSS_A_SHEET if shape.is_sheet and not shape.is_curve else ACROSS_A_SOLID)]
    return np.asarray(RIGID @ motions @ motions.T @ size @ RIGID.T)


def _by_agreement(fixed: AlignmentSamples, around: _Surroundings, undecided: Array, pairs: Pairs) -> Weighting:
    weights, contrasts = pairs.weights[0], np.zeros(pairs.contrasts.shape)
    near, places, levels = around.near, around.boxes[pairs.partners[0]], np.nan_to_num(fixed.signal[pairs.partners[0]])

    def precisions(squares: Values, shares: Values, least: float) -> Values:
        """1 / noise² where the differences around a place are noise, and far less where they are more."""
        total, count = (near @ sum_by(places, item, near.shape[0]) for item in (shares * squares, shares))
        local = (total / (count + 1e-300))[places] + least**2
        noise = np.quantile(local[shares >= shares.mean() / 100], UNCHANGED_SHARE)
        return np.asarray(shares / (noise * (1 + (local / (CHANGED**2 * noise)) ** 3)))

    of_gaps = precisions(pairs.squares[0], weights, LEAST_GAP)
    of_contrasts = np.zeros(contrasts.shape)
    for channel, given in enumerate(pairs.contrasts[0].T if undecided.any() else ()):
        trend = np.column_stack([np.ones(len(given)), levels[:, channel]])
        given, known = np.nan_to_num(given), weights * ~np.isnan(given)
        shares = known
        for _ in range(3 * bool(known.any())):
            gain = np.linalg.lstsq((trend.T * shares) @ trend, (trend.T * shares) @ given, rcond=None)[0]
            contrasts[0, :, channel] = rest = given - trend @ gain
            of_contrasts[0, :, channel] = shares = precisions(rest**2, known, LEAST_CONTRAST)
    return Weighting(of_gaps[None], of_contrasts, contrasts, undecided)
