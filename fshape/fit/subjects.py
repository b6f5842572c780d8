"""What is worked out from a batch of subjects' data at the start of a stage, wherever that data is held."""

import numpy as np
from scipy.spatial import cKDTree

from fshape.arrays import Array, Indices, Points
from fshape.fit.energy import Batch, SubjectModel
from fshape.fit.plan import Stage
from fshape.mesh.patches import Patches
from fshape.mesh.rims import Inside
from fshape.model.flow import Flow
from fshape.model.overlap import Window
from fshape.model.varifold import Targets, as_diracs
from fshape.optimize.blocks import Blocks
from fshape.prepare.outline import Outline


def observed_signal(outlines: list[Outline], flow: Flow, nodes: Points, controls: Indices, momenta: Array) -> Array:
    """At each node, the sum of the subjects' signals where it lands now, and the number of subjects in that sum."""
    starts = np.repeat(nodes[None], len(outlines), axis=0)
    totals = np.zeros((2, len(nodes), outlines[0].patches.signal.shape[1]))
    for outline, places in zip(outlines, flow.shoot(starts, starts[:, controls], momenta, starts).points, strict=True):
        patches = outline.patches
        distances, nearest = cKDTree(patches.centres).query(places, np.arange(min(3, len(patches.centres))) + 1)
        weights = 1 / (distances + 1e-3)
        values = np.einsum("nk,nkc->nc", weights / weights.sum(axis=1)[:, None], patches.signal[nearest])
        known = ~np.isnan(values) & (outline.inside(places).depths > 0)[:, None]
        totals += np.where(known, values, 0), known
    return totals


def stage_batch(
    outlines: list[Outline], model: SubjectModel, stage: Stage, is_finest: bool, edge: tuple[Points, Array], own: Blocks
) -> Batch:
    """`edge` has the segments where a partial template ends, and the matrix that moves their ends with the nodes."""
    riders, width = model.riders, stage.kernel.geometry_width
    shapes = [outline.patches if is_finest else stage.grain.patches(outline.patches) for outline in outlines]
    nodes = model.shoot(riders.nodes, own).points
    moved, _ = riders.diracs(nodes, model.signal(np.zeros(own["speeds"].shape), own["gains"]))
    targets = as_diracs([_filled(*parts) for parts in zip(shapes, moved.centres, moved.signal, strict=True)])
    if len(edge[0]) == 0 and not any(outline.is_partial for outline in outlines):
        return Batch(Targets.of(model.flow.backend, stage.kernel, targets), None)

    def window(centres: Array) -> Window:
        insides = []
        for index, outline in enumerate(outlines):
            template = riders.patches._replace(centres=moved.centres[index], vectors=moved.directions[index])
            ends = edge[0] + (edge[1] @ (nodes[index] - riders.nodes)).reshape(-1, 2, 3)
            insides.append(
                [outline.inside(centres[index]), Inside.at(centres[index], template, ends, outline.is_curve)]
            )
        return Window.of(centres, insides, width)

    faded, _ = window(targets.centres).applied(targets)
    return Batch(Targets.of(model.flow.backend, stage.kernel, faded), window(moved.centres))


def _filled(target: Patches, centres: Points, expected: Array) -> Patches:
    """Where a subject has no signal it is given the template's own, which pulls on nothing."""
    rows = np.flatnonzero(np.isnan(target.signal).any(axis=1))
    if len(rows) == 0:
        return target
    signal, there = target.signal.copy(), expected[cKDTree(centres).query(target.centres[rows])[1]]
    signal[rows] = np.where(np.isnan(signal[rows]), there, signal[rows])
    return target._replace(signal=signal)
