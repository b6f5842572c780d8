"""What is worked out from a batch of subjects' data at the start of a stage, wherever that data is held."""

import numpy as np

from fshape._util.arrays import Array, Indices, Points, dot, times
from fshape.fit.energy.subject import Batch, SubjectModel
from fshape.fit.parameters import Stage
from fshape.mesh.closest import between_points, slope_operator
from fshape.mesh.nearest import Nearest
from fshape.mesh.patches import Patches
from fshape.mesh.rims import Inside
from fshape.mesh.similarity import Similarity
from fshape.model.geodesic import Flow
from fshape.model.overlap import BlindSpots, Window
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
    """(subjects, nodes, channels): each subject's signal where the nodes land now, or NaN."""
    ends, covered, _ = landing_places(varifolds, poses, flow, nodes, controls, own)
    found = []
    for varifold, pose, end, is_inside in zip(varifolds, poses, ends, covered, strict=True):
        values = between_points(varifold.patches.centres, pose.inverse()(end)).interpolate(varifold.patches.signal)
        found.append(np.where(is_inside[:, None], values, np.nan))
    return np.array(found)


def stage_batch(
    varifolds: list[DiscreteVarifold],
    poses: list[Similarity],
    model: SubjectModel,
    stage: Stage,
    is_finest: bool,
    edge: tuple[Points, Array],
    own: Blocks,
    trust: Array,
) -> Batch:
    """The subjects' μ(xⁱ, fⁱ) of equation (63), at this stage's resolution.

    `edge` has the segments where a partial template ends, and the matrix that moves their ends with the nodes.
    `trust` says at each node how far the subject's signal may steer there.
    """
    varifolds = [varifold.moved(pose) for varifold, pose in zip(varifolds, poses, strict=True)]
    template, width = model.template_varifold, stage.kernel.geometry_width
    shot = model.shoot(template.nodes, own)
    nodes, weights = shot.points, np.sqrt(trust)
    moved, _ = template.diracs(nodes, model.signal(np.zeros(own["signal_velocity"].shape), own["gains"]))
    shapes, blind = [varifold.patches for varifold in varifolds], None
    if (weights < 1).any():
        slopes = times(slope_operator(template.patches.centres, width / 2), moved.signal)
        slopes = slopes.reshape(len(shapes), 3, *moved.signal.shape[1:]).transpose(0, 2, 3, 1)
        shapes = [
            _downweighted(*parts)
            for parts in zip(shapes, nodes, weights, moved.centres, moved.signal, slopes, strict=True)
        ]
        blind = BlindSpots(moved.centres, (1 - times(template.interpolation, weights))[..., None] * slopes)
    facing = model.slivers.facing(model.flow, *shot.path.states[0][1:3]) if model.slivers else None
    rest = np.array([varifold.landmarks for varifold in varifolds]), facing
    targets = as_diracs(shapes if is_finest else [stage.resolution.patches(item) for item in shapes])
    if len(edge[0]) == 0 and not any(varifold.is_partial for varifold in varifolds):
        return Batch(TargetVarifolds.from_diracs(model.flow.backend, stage.kernel, targets), None, blind, *rest)

    def window(centres: Array) -> Window:
        insides = []
        for index, varifold in enumerate(varifolds):
            patches = template.patches._replace(centres=moved.centres[index], vectors=moved.directions[index])
            ends = edge[0] + (edge[1] @ (nodes[index] - template.nodes)).reshape(-1, 2, 3)
            insides.append(
                [varifold.inside(centres[index]), Inside.at(centres[index], patches, ends, varifold.is_curve)]
            )
        return Window.from_depths(centres, insides, width)

    faded, _ = window(targets.centres).applied(targets)
    return Batch(
        TargetVarifolds.from_diracs(model.flow.backend, stage.kernel, faded), window(moved.centres), blind, *rest
    )


def _downweighted(
    target: Patches, nodes: Points, weights: Array, centres: Points, expected: Array, slopes: Array
) -> Patches:
    """m + a (fⁱ - m): the subject's signal, drawn to the expected m where its weight a is low or it has no value."""
    nearest = Nearest(centres).to(target.centres)
    there = expected[nearest] + dot(slopes[nearest], (target.centres - centres[nearest])[:, None])
    share = between_points(nodes, target.centres).interpolate(weights)
    return target._replace(signal=there + np.nan_to_num(share * (target.signal - there)))
