"""Where each scan of an atlas has a signal that no other explains: the array `suspect`.

The fit is more cautious. It also keeps from steering what a third of the cohort shares, and it sees an organ's visits
as one mean. Neither says anything about a single scan.
"""

import numpy as np
from scipy.spatial import cKDTree

from fshape._util.arrays import Array, Indices, Points
from fshape._util.workers import Handle, Workers
from fshape.fit.problem import Problem
from fshape.fit.readout.deform import Deformed
from fshape.fit.readout.resample import Resampler
from fshape.model.robust import Surroundings, own_outliers
from fshape.shape import Fshape


def suspect_marks(
    problem: Problem,
    resampler: Resampler,
    nodes: Points,
    template: Fshape,
    scans: list[Handle[list[Deformed]]],
    workers: Workers,
) -> list[Array]:
    """For each list of `scans`, from 0 to 1 by scan, node and channel."""
    own = resampler.cleaned.original
    nearest = own[cKDTree(template.points[own]).query(problem.placement(nodes))[1]]
    parts = workers.fetch(_at_nodes, [(items, nearest) for items in scans])
    observed = problem.units.standardised(np.concatenate(parts))
    if not problem.parameters.settings.robust:
        return [np.zeros(part.shape) for part in parts]
    marks = own_outliers(observed, Surroundings(nodes, problem.coarse.cells))
    return np.split(marks, np.cumsum(list(map(len, parts)))[:-1])


def _at_nodes(scans: list[Deformed], nearest: Indices) -> Array:
    return np.array([scan.arrays["measured"][nearest].reshape(len(nearest), -1) for scan in scans])
