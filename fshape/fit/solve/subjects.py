"""Solves for a structure's subjects: together where they share an estimated template, and else each by itself."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from operator import getitem
from typing import Any, NamedTuple

import numpy as np

from fshape._util.workers import HERE, Handle, Workers, handle_to, held_here
from fshape.fit.energy.guides import FINEST_SHIFT, LEAST_TRUST
from fshape.fit.parameters import Parameters, Stage
from fshape.fit.problem import Problem, Subject
from fshape.fit.solve.checkpoint import Checkpoint, StageRecord
from fshape.fit.solve.schedule import Report, Solution, SubjectSolution, run_schedule
from fshape.fit.solve.state import FitState
from fshape.kernels.interface import Backend
from fshape.mesh.patches import Patches
from fshape.mesh.similarity import Similarity
from fshape.optimize.blocks import Blocks
from fshape.prepare.observations import AlignedObservation
from fshape.prepare.units import Units
from fshape.prepare.varifolds import DiscreteVarifold
from fshape.progress import Observer, Progress, ignore
from fshape.shape import Fshape

PREPARING, FITTING = 0.1, 0.75  # shares of the time


@dataclass(frozen=True)
class Execution:
    """How a fit is run."""

    backend: Backend
    workers: Workers
    progress: Observer


class StageHistory(NamedTuple):
    parameters: Parameters
    records: list[StageRecord]

    @property
    def is_guide_idle(self) -> bool:
        return max(self.records[-1].guide.get("trust", [1.0])) < LEAST_TRUST

    @property
    def is_too_stiff(self) -> bool:
        """Whether the most trusted guide still shows a displacement that the deformation has not followed."""
        guide = self.records[-1].guide
        return bool(guide) and guide["shift"][np.argmax(guide["trust"])] > FINEST_SHIFT / 2

    def history(self, units: Units) -> list[dict[str, Any]]:
        def entry(stage: Stage, record: StageRecord) -> dict[str, Any]:
            learnt = {
                "signal_pull": record.pull,
                "residual_weight": stage.residual_weight,
                "signal_scatter": record.scatter,
            }
            guided = {
                "guide_width": stage.guide_width * units.length,
                **{f"guide_{name}": record.guide.get(name) for name in ("correlation", "weight")},
            }
            return {
                "geometry_width": stage.kernel.geometry_width * units.length,
                "signal_width": np.multiply(stage.kernel.signal_widths, units.signal_spread).squeeze().tolist(),
                "data_weight": stage.data_weight,
                **(learnt if self.parameters.has_signal else {}),
                **(guided if stage.guide_width else {}),
                "time_steps": record.time_steps,
                "energy": record.energies,
                "stop_reason": record.stop_reason,
            }

        pairs = zip(self.parameters.stages, self.records, strict=True)
        return [entry(stage.steered(record.pull), record) for stage, record in pairs]


class Solved(NamedTuple):
    solutions: list[Handle[SubjectSolution]]
    stages: StageHistory  # of the subject with the highest final energy, where each has its own
    state: FitState | None  # where the template is estimated


def solve(problem: Problem, subjects: list[Subject], saved: Checkpoint, how: Execution) -> Solved:
    is_one = problem.template.is_estimated or len(subjects) == 1
    return _solve_together(problem, subjects, saved, how) if is_one else _solve_each(problem, subjects, how)


def _solve_together(problem: Problem, subjects: list[Subject], saved: Checkpoint, how: Execution) -> Solved:
    workers, is_atlas = how.workers, problem.template.is_estimated
    members = [subject.handle for subject in subjects if subject.is_member]
    state = _first_state(problem, members, how.backend, workers)
    solution = run_schedule(state, saved, _reporter(problem, state, subjects[0].placement, how.progress))
    model = handle_to(solution.model, workers)
    rows = [held_here(SubjectSolution.from_row(solution, row, model)) for row in range(len(members))]
    if outsiders := subjects[len(members) :]:
        rows += _solve_each(_finished(problem, solution), outsiders, replace(how, progress=ignore)).solutions
    return Solved(rows, StageHistory(state.parameters, solution.records), state if is_atlas else None)


def _finished(problem: Problem, solution: Solution) -> Problem:
    """With the template as it was estimated, and with the members' controls, time steps and weights."""
    state, steps = solution.state, solution.state.flow.steps
    stages = zip(state.parameters.stages, solution.records, strict=True)
    parameters = replace(
        state.parameters,
        stages=[replace(stage, pull=record.pull) for stage, record in stages],
        time_steps=steps,
        most_time_steps=steps,
    )
    coarse = problem.coarse.moved(state.template("nodes"), state.template_mesh(), state.template_landmarks())
    if solution.guides:
        varifold = solution.model.template_varifold
        moved, _ = varifold.diracs(coarse.nodes[None], np.zeros(0))
        vectors = moved.directions[0] * moved.masses[0, :, None]
        coarse = replace(coarse, guide=Patches(moved.centres[0], vectors, solution.guides.mean, coarse.cells[:0, :2]))
    template = replace(problem.template, is_estimated=False)
    return replace(problem, template=template, coarse=coarse, derive=partial(_for_any_gap, parameters))


def _for_any_gap(parameters: Parameters, gap: float) -> Parameters:
    return parameters


def _solve_each(problem: Problem, subjects: list[Subject], how: Execution) -> Solved:
    """Each subject is solved where it is held."""
    workers, solutions = how.workers, list[Handle[Any]]()
    histories: list[StageHistory] = []
    shared, width = handle_to(problem, workers), workers.width
    for first in range(0, len(subjects), width):
        how.progress(Progress(PREPARING + FITTING * first / len(subjects), f"Subject {first + 1} of {len(subjects)}"))
        group = workers.keep(
            _solve_one, [(shared, item.handle, how.backend) for item in subjects[first : first + width]]
        )
        solutions += workers.keep(getitem, [(item, 0) for item in group])
        histories += workers.fetch(getitem, [(item, 1) for item in group])
    return Solved(solutions, max(histories, key=lambda stages: stages.records[-1].energies[-1]), None)


def _solve_one(problem: Problem, subject: AlignedObservation, backend: Backend) -> tuple[SubjectSolution, StageHistory]:
    state = _first_state(problem, [held_here(subject)], backend, HERE)
    solution = run_schedule(state, Checkpoint(None, {}), _reporter(problem, state, subject.placement, ignore))
    return SubjectSolution.from_row(solution, 0, held_here(solution.model)), StageHistory(
        state.parameters, solution.records
    )


def _first_state(
    problem: Problem, subjects: list[Handle[AlignedObservation]], backend: Backend, workers: Workers
) -> FitState:
    varifolds = workers.keep(getattr, [(subject, "varifold") for subject in subjects])
    start = handle_to(problem.coarse.fine, workers)
    gap = max(workers.fetch(DiscreteVarifold.gap_to, [(varifold, start) for varifold in varifolds]))
    parameters = problem.parameters_for(gap)
    return FitState(backend, workers, parameters, problem.coarse, varifolds, problem.template.is_estimated)


def _reporter(problem: Problem, state: FitState, first: Similarity, progress: Observer) -> Report:
    stages = state.parameters.stages

    def report(stage: int, iteration: int, variables: Callable[[], Blocks]) -> None:
        # Most stages converge well before their limit, so the bar slows down toward it.
        done = (stage + 1 - (1 - iteration / stages[stage].iterations) ** 2) / len(stages)
        message = f"Stage {stage + 1} of {len(stages)}"
        progress(Progress(PREPARING + FITTING * done, message, lambda: _preview(problem, state, variables(), first)))

    return report


def estimated_template(problem: Problem, state: FitState, variables: Blocks) -> Fshape:
    cleaned, units = problem.start.cleaned, problem.units
    points = problem.placement(state.template("points", variables)[cleaned.stand_in])
    signal = state.template_signal[cleaned.stand_in] + problem.coarse.to_fine[cleaned.stand_in] @ variables["signal"]
    signal = units.signal_mean + units.signal_spread * signal
    return Fshape(points, cleaned.shape.cells, signal if problem.parameters.has_signal else None)


def _preview(problem: Problem, state: FitState, variables: Blocks, first: Similarity) -> Fshape:
    """The template that these variables give or, where it is fixed, its deformation onto the subject placed `first`."""
    if problem.template.is_estimated:
        return estimated_template(problem, state, variables)
    coarse, cleaned = problem.coarse, problem.start.cleaned
    given, rows, nodes = cleaned.shape, coarse.to_fine[cleaned.stand_in], coarse.nodes[None]
    controls = coarse.controls[: variables["momenta"].shape[1]]
    moved = state.flow.shoot(nodes, nodes[:, controls], variables["momenta"], nodes).points
    points = first.after(state.pose(0).inverse())(coarse.fine.points[cleaned.stand_in] + rows @ (moved - nodes)[0])
    if given.signal is None or not problem.parameters.has_signal:
        return Fshape(points, given.cells, given.signal)
    change = np.multiply(problem.units.signal_spread, rows @ variables["signal_velocity"][0])
    return Fshape(points, given.cells, given.signal + change.reshape(given.signal.shape))
