"""The one energy: a template term plus one term a subject,

    ½ p·K p  +  ½ residual_weight (|h|² + ℓ² |∇ζ|²)  +  gain_weight cost(g)  +  ½ data_weight ‖μ - ν‖²,

where μ is the template, carried by the geodesic that starts with momenta p and signal speed h. Its signal is f + ζ plus
broad, cheap trends with gains g. The term in ∇ζ forbids the ripples by which a signal could cancel mass.
A registration is the case of one subject and a template that cannot change.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fshape.arrays import Array, Indices, Points, times
from fshape.model.flow import Flow, Shot
from fshape.model.metamorphosis import Metamorphosis
from fshape.model.overlap import Window
from fshape.model.signal_metric import SignalMetric
from fshape.model.trends import gain_cost
from fshape.model.varifold import Riders, Targets
from fshape.optimize.blocks import Blocks

SUBJECT_BLOCKS = ("momenta", "speeds", "gains")  # each has a row a subject


@dataclass(frozen=True)
class SubjectModel:
    """What all subjects share during a stage."""

    flow: Flow
    dynamics: Flow | Metamorphosis
    metric: SignalMetric
    controls: Indices  # the nodes that carry momenta
    riders: Riders
    ripples: sparse.csr_matrix | None  # the price of ℓ² |∇ζ|²
    trends: Array  # (patches, trends, channels)
    gain_weight: float
    data_weight: float

    def shoot(self, nodes: Points, own: Blocks) -> Shot:
        starts = np.repeat(nodes[None], len(own["momenta"]), axis=0)
        return self.dynamics.shoot(starts, starts[:, self.controls], own["momenta"], own["speeds"])

    def signal(self, change: Array, gains: Array) -> Array:
        """On the patches, for a change on the nodes."""
        gained = np.einsum("ntc,btc->bnc", self.trends, gains)
        return self.riders.patches.signal + times(self.riders.interpolation, change) + gained


class Batch(NamedTuple):
    """Some subjects' data for one stage."""

    targets: Targets
    window: Window | None


def subject_terms(model: SubjectModel, batch: Batch, nodes: Points, signal: Array, own: Blocks) -> tuple[float, Blocks]:
    """The sum of a batch's terms for the template's nodes and change of signal, and its gradient in all variables."""
    shot = model.shoot(nodes, own)
    change = signal + shot.residual
    diracs, to_nodes = model.riders.diracs(shot.points, model.signal(change, own["gains"]))
    if batch.window is None:
        distances, gradient = batch.targets.distances(model.flow.backend, diracs)
    else:
        diracs, through_window = batch.window.applied(diracs)
        distances, gradient = batch.targets.distances(model.flow.backend, diracs)
        gradient = through_window(gradient)
    on_change = 0.0 if model.ripples is None else times(model.ripples, change)
    d_signal = model.data_weight * times(model.riders.spreading, gradient.signal) + on_change
    d_gains = model.data_weight * np.einsum("ntc,bnc->btc", model.trends, gradient.signal)
    d_nodes, d_controls, d_momenta, d_speeds = shot.pullback(model.data_weight * to_nodes(gradient), d_signal)

    energies, on_controls, on_momenta = model.flow.energy(*shot.path.states[0][1:3])
    on_speeds, (of_gains, on_gains) = model.metric.lowered(own["speeds"]), gain_cost(own["gains"])
    d_nodes[:, model.controls] += d_controls + on_controls
    signal_cost = np.sum(on_speeds * own["speeds"]) + 2 * model.gain_weight * of_gains + np.sum(on_change * change)
    return float(energies.sum() + (signal_cost + model.data_weight * distances.sum()) / 2), {
        "nodes": d_nodes.sum(axis=0),
        "signal": d_signal.sum(axis=0),
        "momenta": d_momenta + on_momenta,
        "speeds": d_speeds + on_speeds,
        "gains": d_gains + model.gain_weight * on_gains,
    }
