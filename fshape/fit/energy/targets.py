"""What is worked out from a batch of subjects' data at the start of a stage, wherever that data is held."""

import numpy as np
from scipy.spatial import cKDTree

from fshape._util.arrays import Array, Indices, Points
from fshape.fit.energy.subject import Batch, SubjectModel
from fshape.fit.parameters import Stage
from fshape.mesh.patches import Patches
from fshape.mesh.rims import Inside
from fshape.mesh.similarity import Similarity
from fshape.model.geodesic import Flow
from fshape.model.overlap import Window
from fshape.model.varifold import TargetVarifolds, as_diracs
from fshape.optimize.blocks import Blocks
from fshape.prepare.varifolds import DiscreteVarifold


def landing_places(
    varifolds: list[DiscreteVarifold],
    poses: list[Similarity],
    flow: Flow,
    nodes: Points,
    controls: Indices,
    own: Blocks,
) -> tuple[Array, Array, Array]:
    """For each subject: where the nodes land now, which land within its scan, and whether its size is to be had."""
    starts = np.repeat(nodes[None], len(varifolds), axis=0)
    ends = flow.shoot(starts, starts[:, controls], own["momenta"], starts).points
    covered = [
        item.inside(pose.inverse()(end)).depths > 0 for item, pose, end in zip(varifolds, poses, ends, strict=True)
    ]
    return ends, np.array(covered), np.array([item.has_size for item in varifolds])


def observed_signal(
    varifolds: list[DiscreteVarifold],
    poses: list[Similarity],
    flow: Flow,
    nodes: Points,
    controls: Indices,
    own: Blocks,
) -> Array:
    """At each node, the sum of the subjects' signals where it lands now, and the number of subjects in that sum.

    Their ratio is where the template's f starts. The paper starts it at 0 (section 7.1).
    """
    ends, covered, _ = landing_places(varifolds, poses, flow, nodes, controls, own)
    totals = np.zeros((2, len(nodes), varifolds[0].patches.signal.shape[1]))
    for varifold, pose, end, is_inside in zip(varifolds, poses, ends, covered, strict=True):
        patches = varifold.patches
        ranks = np.arange(min(3, len(patches.centres))) + 1
        distances, nearest = cKDTree(patches.centres).query(pose.inverse()(end), ranks)
        weights = 1 / (distances + 1e-3)
        values = np.einsum("nk,nkc->nc", weights / weights.sum(axis=1)[:, None], patches.signal[nearest])
        known = ~np.isnan(values) & is_inside[:, None]
        totals += np.where(known, values, 0), known
    return totals


def stage_batch(
    varifolds: list[DiscreteVarifold],
    poses: list[Similarity],
    model: SubjectModel,
    stage: Stage,
    is_finest: bool,
    edge: tuple[Points, Array],
    own: Blocks,
) -> Batch:
    """The subjects' μ(xⁱ, fⁱ) of equation (63), at this stage's resolution.

    `edge` has the segments where a partial template ends, and the matrix that moves their ends with the nodes.
    """
    varifolds = [varifold.moved(pose) for varifold, pose in zip(varifolds, poses, strict=True)]
    template_varifold, width = model.template_varifold, stage.kernel.geometry_width
    shapes = [varifold.patches if is_finest else stage.resolution.patches(varifold.patches) for varifold in varifolds]
    nodes = model.shoot(template_varifold.nodes, own).points
    moved, _ = template_varifold.diracs(nodes, model.signal(np.zeros(own["signal_velocity"].shape), own["gains"]))
    targets = as_diracs([_filled(*parts) for parts in zip(shapes, moved.centres, moved.signal, strict=True)])
    if len(edge[0]) == 0 and not any(varifold.is_partial for varifold in varifolds):
        return Batch(TargetVarifolds.from_diracs(model.flow.backend, stage.kernel, targets), None)

    def window(centres: Array) -> Window:
        insides = []
        for index, varifold in enumerate(varifolds):
            template = template_varifold.patches._replace(centres=moved.centres[index], vectors=moved.directions[index])
            ends = edge[0] + (edge[1] @ (nodes[index] - template_varifold.nodes)).reshape(-1, 2, 3)
            insides.append(
                [varifold.inside(centres[index]), Inside.at(centres[index], template, ends, varifold.is_curve)]
            )
        return Window.from_depths(centres, insides, width)

    faded, _ = window(targets.centres).applied(targets)
    return Batch(TargetVarifolds.from_diracs(model.flow.backend, stage.kernel, faded), window(moved.centres))


def _filled(target: Patches, centres: Points, expected: Array) -> Patches:
    """Where a subject has no signal it is given the template's own, which pulls on nothing."""
    rows = np.flatnonzero(np.isnan(target.signal).any(axis=1))
    if len(rows) == 0:
        return target
    signal, there = target.signal.copy(), expected[cKDTree(centres).query(target.centres[rows])[1]]
    signal[rows] = np.where(np.isnan(signal[rows]), there, signal[rows])
    return target._replace(signal=signal)
