"""Minimises the energy stage by stage, from wide varifold kernels to narrow ones."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from fshape._util.arrays import Array, Values
from fshape._util.parallel import parallel_map
from fshape._util.workers import Handle
from fshape.fit.energy.guides import GuideAssessment
from fshape.fit.energy.subject import LANDMARK_WEIGHT, SUBJECT_BLOCKS, SubjectModel
from fshape.fit.solve.checkpoint import Checkpoint, StageRecord
from fshape.fit.solve.precondition import (
    AboutTheMean,
    GainScaling,
    MomentumScaling,
    Scaling,
    SignalScaling,
    Uniform,
    resistance,
)
from fshape.fit.solve.state import Energy, FitState
from fshape.fit.spectrum import Spectrum
from fshape.mesh.similarity import Similarity
from fshape.optimize import adaptive, lbfgs
from fshape.optimize.blocks import Blocks, Layout
from fshape.optimize.descent import STALLED, Descent, minimise

Report = Callable[[int, int, Callable[[], Blocks]], None]  # gets the stage, the iteration and a way to the variables


class Solution(NamedTuple):
    state: FitState  # at the minimum
    records: list[StageRecord]
    model: SubjectModel  # of the last stage
    guides: GuideAssessment | None  # likewise


class SubjectSolution(NamedTuple):
    """One subject's rows of a `Solution`."""

    model: SubjectModel
    own: Blocks
    pose: Similarity
    has_stalled: bool
    suspicion: Array
    outlying: Array
    guide_quality: dict[str, float]

    @classmethod
    def from_row(cls, solution: Solution, row: int, model: Handle[SubjectModel]) -> "SubjectSolution":
        """The workers open the handle to the model when they are sent the solution."""
        state, has_stalled = solution.state, solution.records[-1].stop_reason == STALLED
        own, found = {name: state.variables[name][row : row + 1] for name in SUBJECT_BLOCKS}, state.assessment
        signs = has_stalled, found.suspicion[row], found.outlying[row]
        quality = solution.guides.agreement.quality(row) if solution.guides else {}
        return cls(cast(SubjectModel, model), own, state.pose(row), *signs, quality)


def run_schedule(state: FitState, checkpoint: Checkpoint, report: Report) -> Solution:
    parameters, records, descent, ended = state.parameters, list[StageRecord](), None, ""
    if saved := checkpoint.next_fit():
        state.variables, records = dict(saved.state), list(saved.records)
        descent, ended = replace(saved.descent, values=list(saved.descent.values)), saved.stop_reason
    for stage in parameters.stages[len(records) :]:
        if descent is None:
            state.begin_stage(stage)
        objective = ScaledEnergy.from_energy(state.energy(stage))
        descent = descent or Descent.at(objective, np.zeros(objective.layout.size))

        def after_iteration(objective: ScaledEnergy = objective, descent: Descent = descent) -> None:
            checkpoint.offer(state.variables, records, descent)
            report(len(records), len(descent.values) - 1, partial(objective.variables, descent.position))

        if parameters.settings.optimizer == "descent":
            iterate = partial(adaptive.iterate, objective, list(objective.layout.slices.values()))
        else:
            iterate = partial(lbfgs.iterate, objective)
        reason = ended or minimise(iterate, descent, stage.iterations, parameters.tolerance, after_iteration)
        if stage is parameters.stages[-1]:
            checkpoint.offer(state.variables, records, descent, reason)
        state.variables = objective.variables(descent.position)
        records.append(_record(objective.energy, descent, reason))
        descent = None
    if state.is_atlas:  # modes of shape are made of these momenta
        state.take_out_poses(state.template("nodes"))
    return Solution(state, records, objective.energy.model, objective.energy.guides)


def _record(energy: Energy, descent: Descent, reason: str) -> StageRecord:
    state, figures = energy.state, energy.guides.agreement._asdict() if energy.guides else {}
    guide = {name: np.median(values, axis=0).tolist() for name, values in figures.items()}
    pull = energy.stage.pull or 1.0
    return StageRecord(descent.values, reason, state.flow.steps, pull, state.assessment.scatter, guide)


@dataclass(frozen=True)
class ScaledEnergy:
    """A stage's energy as the optimiser sees it: of one vector, the scaled change since the stage began."""

    energy: Energy
    origin: Blocks
    scalings: dict[str, Scaling]  # one for each block that may change
    layout: Layout

    @classmethod
    def from_energy(cls, energy: Energy) -> "ScaledEnergy":
        origin, scalings = energy.state.variables, _scalings(energy)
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
    state, stage, mesh = energy.state, energy.stage, energy.nodes
    parameters, coarse = state.parameters, state.coarse
    is_plain = parameters.settings.optimizer == "descent"  # the paper's gradients, scaled for the mesh's density alone
    matrices = resistance(mesh, stage, parameters.sliding, has_outer_edge=len(coarse.fine_edge) == 0) * (not is_plain)
    if landmarks := energy.model.landmarks:
        pinned = np.asarray(landmarks.interpolation.sum(axis=0)).ravel() / np.bincount(mesh.cells.ravel())
        matrices += LANDMARK_WEIGHT * (not is_plain) * pinned[mesh.cells].sum(axis=1)[:, None, None] * np.eye(3)
    if energy.guides and not is_plain:
        matrices += (energy.guides.stiffness / np.bincount(mesh.cells.ravel())[:, None, None])[mesh.cells].sum(axis=1)
    controls = mesh.points[coarse.controls]
    momenta: Scaling = Uniform(len(controls) ** -0.5)
    if not is_plain:
        momenta = MomentumScaling(parameters.deformation, coarse.spectrum, controls, mesh, matrices)
    own: dict[str, Scaling] = {"momenta": momenta}
    if parameters.has_signal:
        own |= _signal_scalings(energy)
    if not state.is_atlas:
        return own

    if parameters.template_deformation != parameters.deformation or (is_plain and parameters.settings.method == "free"):
        kernel, controls = parameters.template_deformation, mesh.points[state.template_controls]
        momenta = MomentumScaling(kernel, Spectrum.from_kernel(kernel, controls), controls, mesh, matrices)
    share = len(state.variables["momenta"]) ** -0.5
    shared: dict[str, Scaling] = {"template": Uniform(share, momenta)}
    if parameters.has_signal:
        shared["signal"] = Uniform(
            share, _signal_scalings(energy)["signal_velocity"]
        )  # its own solver, for its own thread
    return shared | {name: AboutTheMean(scaling, stage.common_pace) for name, scaling in own.items()}


def _signal_scalings(energy: Energy) -> dict[str, Scaling]:
    parameters, model, kernel = energy.state.parameters, energy.model, energy.stage.kernel
    from_data = 2 * energy.stage.data_weight / np.array(kernel.signal_widths) ** 2
    length = float(np.hypot(energy.stage.penalty_length, parameters.roughness_length)) / 2.5
    scalings: dict[str, Scaling] = {
        "signal_velocity": SignalScaling(energy.nodes, length, energy.stage.residual_weight + from_data)
    }
    if count := model.gain_basis.shape[1]:
        masses = model.template_varifold.patches.masses
        weights = (masses / masses.sum())[:, None] * from_data
        hessians = np.einsum("nc,nic,njc->cij", weights, model.gain_basis, model.gain_basis)
        scalings["gains"] = GainScaling(hessians + model.gain_weight * np.eye(count))
    return scalings
