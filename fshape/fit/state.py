"""A fit on its way to the minimum, in the fit's units, and the energy that it has at each stage."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from fshape.arrays import Array, Points, norm
from fshape.fit.carrier import Carrier, pick_controls
from fshape.fit.energy import SUBJECT_BLOCKS, SubjectModel, subject_terms
from fshape.fit.plan import Plan, Stage
from fshape.fit.subjects import observed_signal, stage_batch
from fshape.fit.template import FixedTemplate, FreeTemplate, Hypertemplate, TemplateModel
from fshape.fit.workers import Workers, itself
from fshape.kernels.interface import Backend, DirectionKernel
from fshape.mesh.geometry import Mesh
from fshape.mesh.patches import Patches
from fshape.model.flow import Flow
from fshape.model.metamorphosis import AreaRatios, Metamorphosis
from fshape.model.signal_metric import SignalMetric
from fshape.model.trends import signal_floor, trend_count, trends
from fshape.model.varifold import Riders, Targets, as_diracs
from fshape.optimize.blocks import Blocks
from fshape.prepare.outline import Outline

STEP_ERROR = 0.05  # of the finest deformation width; beyond it the time steps are doubled
MOST_STEPS = 24


@dataclass(frozen=True)
class Energy:
    """A function of the blocks `template` and `signal`, and of those with a row a subject."""

    fit: "Fit"
    stage: Stage
    nodes: Mesh  # the template as it was when the stage began, on which metrics are frozen
    model: SubjectModel
    shared: Any  # handles to the model and to each batch's data
    batches: list[Any]

    def __call__(self, variables: Blocks) -> tuple[float, Blocks]:
        fit = self.fit
        nodes, cost, pullback = fit.template_model().build(fit.state["nodes"], variables["template"])
        calls = [
            (self.shared, batch, nodes, variables["signal"], own)
            for batch, own in zip(self.batches, fit.by_batch(variables), strict=True)
        ]
        values, parts = zip(*fit.workers.fetch(subject_terms, calls), strict=True)
        gradient = {name: np.concatenate([part[name] for part in parts]) for name in SUBJECT_BLOCKS}
        d_nodes, d_signal = (np.sum([part[name] for part in parts], axis=0) for name in ("nodes", "signal"))
        return cost + sum(values), gradient | {"template": pullback(d_nodes), "signal": d_signal}


class Fit:
    """`state` holds the variables, the template's start on the nodes and on its own mesh, and the time steps."""

    def __init__(
        self, backend: Backend, workers: Workers, plan: Plan, carrier: Carrier, outlines: list[Outline], is_atlas: bool
    ) -> None:
        self.backend, self.workers, self.plan, self.carrier, self.is_atlas = backend, workers, plan, carrier, is_atlas
        count, nodes, channels = len(outlines), len(carrier.nodes), carrier.fine.signal.shape[1]
        if plan.stages[-1].grain.is_oriented:
            reference = Patches.of(carrier.fine, carrier.fine_neighbours)
            outlines = [outline.facing_as(reference) for outline in outlines]
        self._rows = _batches(count, backend)
        self._outlines = workers.keep(itself, [(outlines[rows],) for rows in self._rows])
        self.template_controls = carrier.controls[:0]
        if is_atlas:
            self.template_controls = pick_controls(carrier.nodes, plan, plan.template_spacing)
        self.template_signal = carrier.fine.signal  # on its own mesh, as it was when the stage began
        self.state: Blocks = {
            "nodes": carrier.nodes,
            "points": carrier.fine.points,
            "steps": np.array([plan.time_steps] * 2),  # of the subjects' geodesics, and of the hypertemplate's
            "template": np.zeros((len(self.template_controls), 3)),
            "signal": np.zeros((nodes, channels)),
            "momenta": np.zeros((count, len(carrier.controls), 3)),
            "speeds": np.zeros((count, nodes, channels)),
            "gains": np.zeros((count, trend_count(carrier.regions), channels)),
        }

    @property
    def flow(self) -> Flow:
        return Flow(self.backend, self.plan.deformation, int(self.state["steps"][0]))

    @property
    def template_flow(self) -> Flow:
        return Flow(self.backend, self.plan.template_deformation, int(self.state["steps"][1]))

    def template_model(self) -> TemplateModel:
        if not self.is_atlas:
            return FixedTemplate()
        controls = self.state["nodes"][self.template_controls]
        if self.plan.settings.method == "free":
            is_damped = self.plan.settings.optimizer != "descent"
            return FreeTemplate(self.template_flow, controls, float(is_damped))
        return Hypertemplate(self.template_flow, controls, self.plan.template_weight)

    def template(self, which: str, variables: Blocks | None = None) -> Points:
        """Its "nodes", or the "points" of its own mesh."""
        return self.template_model().build(self.state[which], (variables or self.state)["template"]).points

    def by_batch(self, variables: Blocks) -> list[Blocks]:
        return [{name: variables[name][rows] for name in SUBJECT_BLOCKS} for rows in self._rows]

    def begin_stage(self) -> None:
        """Adds time steps where the deformations have outgrown them, and restarts a free template where it is."""
        state, nodes = self.state, self.template("nodes")
        steps = [_enough_steps(self.flow, nodes[self.carrier.controls], state["momenta"]), self.template_flow.steps]
        if self.is_atlas and self.plan.settings.method == "free":
            state |= {"nodes": nodes, "points": self.template("points"), "template": np.zeros_like(state["template"])}
        elif self.is_atlas:
            steps[1] = _enough_steps(
                self.template_flow, state["nodes"][self.template_controls], state["template"][None]
            )
        state |= {"steps": np.array(steps), "signal": np.zeros_like(state["signal"])}

    def energy(self, stage: Stage) -> Energy:
        """The data weight is divided by the template's own squared norm, so it depends on neither area nor width."""
        carrier, plan, nodes = self.carrier, self.plan, self.template("nodes")
        self.template_signal = self._starting_signal(nodes)
        fine = Mesh(self.template("points"), carrier.fine.cells, self.template_signal)
        finest = plan.stages[-1].grain.patches(Patches.of(fine, carrier.fine_neighbours))
        patches = finest if stage is plan.stages[-1] else stage.grain.patches(finest)
        mesh = Mesh(nodes, carrier.cells, fine.signal[cKDTree(fine.points).query(nodes)[1]])
        riders, metric = (
            Riders.on(mesh, patches),
            SignalMetric.on(nodes, mesh.cells, plan.roughness_length, plan.residual_weight),
        )
        is_metamorphosis = plan.settings.model == "metamorphosis" and plan.has_signal
        unsigned = replace(stage.kernel, direction=DirectionKernel.named("gaussian", 1.0))
        model = SubjectModel(
            self.flow,
            Metamorphosis(self.flow, metric, AreaRatios.of(mesh, carrier.controls)) if is_metamorphosis else self.flow,
            metric,
            carrier.controls,
            riders,
            SignalMetric.on(nodes, mesh.cells, stage.ripple_length, plan.residual_weight).roughness,
            trends(riders.interpolation @ carrier.regions, patches.signal - signal_floor(fine)),
            plan.gain_weight,
            stage.data_weight / float(Targets.of(self.backend, unsigned, as_diracs([patches])).squared_norms[0]),
        )
        (shared,) = self.workers.keep(itself, [(model,)])
        edge = fine.points[carrier.fine_edge], carrier.to_fine[carrier.fine_edge.ravel()]
        calls = [
            (outlines, shared, stage, stage is plan.stages[-1], edge, own)
            for outlines, own in zip(self._outlines, self.by_batch(self.state), strict=True)
        ]
        return Energy(self, stage, mesh, model, shared, self.workers.keep(stage_batch, calls))

    def _starting_signal(self, nodes: Points) -> Array:
        """The source's signal, or the subjects' mean. Far from the data the signal's kernel would have no gradient."""
        given = self.carrier.fine.signal
        if not self.plan.has_signal or not (self.is_atlas or np.isnan(given).any()):
            return given
        calls = [
            (outlines, self.flow, nodes, self.carrier.controls, self.state["momenta"][rows])
            for outlines, rows in zip(self._outlines, self._rows, strict=True)
        ]
        totals, counts = np.sum(self.workers.fetch(observed_signal, calls), axis=0)
        mean = totals / np.maximum(counts, 1)
        for channel, seen in enumerate(counts.T > 0):
            if seen.any():
                mean[~seen, channel] = mean[seen, channel][cKDTree(nodes[seen]).query(nodes[~seen])[1]]
        return np.where(self.is_atlas | np.isnan(given), self.carrier.to_fine @ mean, given)


def _batches(count: int, backend: Backend) -> list[slice]:
    """They depend on the cohort alone, so sums are added in one order on any number of threads or workers."""
    number = -(-count // 64) if backend.name == "keops" else min(count, 12 * -(-count // 72))
    bounds = np.linspace(0, count, number + 1).round().astype(int).tolist()
    return [slice(start, stop) for start, stop in pairwise(bounds)]


def _enough_steps(flow: Flow, controls: Points, momenta: Array) -> int:
    """Doubles the time steps until doubling them again would hardly move the controls."""
    starts = np.repeat(controls[None], len(momenta), axis=0)

    def ends(steps: int) -> Array:
        return replace(flow, steps=steps).shoot(starts[:, :1], starts, momenta, starts).path.states[-1][1]

    steps = flow.steps
    while momenta.any() and steps < MOST_STEPS:
        if norm(ends(steps) - ends(2 * steps)).max() < STEP_ERROR * min(flow.kernel.widths):
            break
        steps *= 2
    return steps
