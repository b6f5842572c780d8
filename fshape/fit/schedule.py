"""Minimises the energy stage by stage, from wide varifold kernels to narrow ones."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from fshape.arrays import Array, Values
from fshape.fit.checkpoint import Checkpoint, StageRecord
from fshape.fit.precondition import (
    AboutTheMean,
    GainScaling,
    MomentumScaling,
    Scaling,
    SignalScaling,
    Spectrum,
    Uniform,
    resistance,
)
from fshape.fit.state import Energy, Fit
from fshape.optimize import adaptive, lbfgs
from fshape.optimize.blocks import Blocks, Layout
from fshape.optimize.descent import Descent, minimise
from fshape.parallel import parallel_map

Report = Callable[[int, int, Callable[[], Blocks]], None]  # gets the stage, the iteration and a way to the variables


def run_schedule(fit: Fit, checkpoint: Checkpoint, report: Report) -> tuple[Energy, list[StageRecord]]:
    """Leaves the minimum in `fit.state`, and returns the last stage's energy and what happened in each."""
    with checkpoint.guarding():
        return _run_stages(fit, checkpoint, report)


def _run_stages(fit: Fit, checkpoint: Checkpoint, report: Report) -> tuple[Energy, list[StageRecord]]:
    plan = fit.plan
    records, descent = checkpoint.restore(fit.state)
    for stage in plan.stages[len(records) :]:
        if descent is None:
            fit.begin_stage()
        problem = Problem.of(fit.energy(stage))
        descent = descent or Descent.at(problem, np.zeros(problem.layout.size))

        def after_iteration(problem: Problem = problem, descent: Descent = descent) -> None:
            checkpoint.offer(fit.state, records, descent)
            report(len(records), len(descent.values) - 1, partial(problem.variables, descent.position))

        if plan.settings.optimizer == "descent":
            iterate = partial(adaptive.iterate, problem, list(problem.layout.slices.values()))
        else:
            iterate = partial(lbfgs.iterate, problem)
        reason = minimise(iterate, descent, stage.iterations, plan.tolerance, after_iteration)
        fit.state = problem.variables(descent.position)
        records.append(StageRecord(descent.values, reason, fit.flow.steps))
        descent = None
    return problem.energy, records


@dataclass(frozen=True)
class Problem:
    """A stage's energy as the optimiser sees it: of one vector, the scaled change since the stage began."""

    energy: Energy
    origin: Blocks
    scalings: dict[str, Scaling]  # one for each block that may change
    layout: Layout

    @classmethod
    def of(cls, energy: Energy) -> "Problem":
        origin, scalings = energy.fit.state, _scalings(energy)
        return cls(energy, origin, scalings, Layout({name: origin[name].shape for name in scalings}))

    def variables(self, position: Values) -> Blocks:
        free = self.layout.split(position)
        return self.origin | self._by_block(lambda name: self.origin[name] + self.scalings[name].apply(free[name]))

    def __call__(self, position: Values) -> tuple[float, Values]:
        value, gradient = self.energy(self.variables(position))
        return value, self.layout.join(self._by_block(lambda name: self.scalings[name].transpose(gradient[name])))

    def _by_block(self, function: Callable[[str], Array]) -> Blocks:
        return dict(zip(self.scalings, parallel_map(function, self.scalings), strict=True))


def _scalings(energy: Energy) -> dict[str, Scaling]:
    fit, stage, mesh = energy.fit, energy.stage, energy.nodes
    plan, carrier = fit.plan, fit.carrier
    is_plain = plan.settings.optimizer == "descent"  # the paper's gradients, scaled for the mesh's density alone
    matrices = resistance(mesh, stage, has_outer_edge=len(carrier.fine_edge) == 0) * (not is_plain)
    controls = mesh.points[carrier.controls]
    momenta: Scaling = Uniform(len(controls) ** -0.5)
    if not is_plain:
        momenta = MomentumScaling(plan.deformation, carrier.spectrum, controls, mesh, matrices)
    own: dict[str, Scaling] = {"momenta": momenta}
    if plan.has_signal:
        own |= _signal_scalings(energy)
    if not fit.is_atlas:
        return own

    if plan.template_deformation != plan.deformation or (is_plain and plan.settings.method == "free"):
        kernel, controls = plan.template_deformation, mesh.points[fit.template_controls]
        momenta = MomentumScaling(kernel, Spectrum.of(kernel, controls), controls, mesh, matrices)
    share = len(fit.state["momenta"]) ** -0.5
    shared: dict[str, Scaling] = {"template": Uniform(share, momenta)}
    if plan.has_signal:
        shared["signal"] = Uniform(share, _signal_scalings(energy)["speeds"])  # its own solver, for its own thread
    return shared | {name: AboutTheMean(scaling) for name, scaling in own.items()}


def _signal_scalings(energy: Energy) -> dict[str, Scaling]:
    plan, model, kernel = energy.fit.plan, energy.model, energy.stage.kernel
    from_data = 2 * energy.stage.data_weight / np.array(kernel.signal_widths) ** 2
    length = float(np.hypot(energy.stage.ripple_length, plan.roughness_length)) / 2.5
    scalings: dict[str, Scaling] = {"speeds": SignalScaling(energy.nodes, length, plan.residual_weight + from_data)}
    if count := model.trends.shape[1]:
        masses = model.riders.patches.masses
        weights = (masses / masses.sum())[:, None] * from_data
        hessians = np.einsum("nc,nic,njc->cij", weights, model.trends, model.trends)
        scalings["gains"] = GainScaling(hessians + model.gain_weight * np.eye(count))
    return scalings
