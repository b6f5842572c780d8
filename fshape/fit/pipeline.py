"""The one sequence of every fit: prepare, solve, read out."""

from collections.abc import Callable, Iterator, Mapping, Set
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from functools import partial
from operator import getitem
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fshape._util.parallel import available_cores, use_threads
from fshape._util.version import VERSION
from fshape._util.workers import HERE, Handle, Workers, handle_to
from fshape.concerns import Concern, messages
from fshape.errors import InputError
from fshape.fit.parameters import Parameters, Stage
from fshape.fit.readout.assemble import Assembled, assemble_fits, preview
from fshape.fit.readout.deform import SubjectSolution
from fshape.fit.readout.visits import merged_visits
from fshape.fit.screening import outsiders_among, screen, with_unusable_signal, without_bad_landmarks
from fshape.fit.solve.checkpoint import Checkpoint, StageRecord, stored_identity
from fshape.fit.solve.schedule import Report, Solution, run_schedule
from fshape.fit.solve.state import FitState
from fshape.fit.study import Study, Subject, Template, prepare_study
from fshape.kernels.choice import choose_backend
from fshape.kernels.interface import Backend
from fshape.mesh.similarity import Similarity
from fshape.optimize.blocks import Blocks
from fshape.prepare.compatible import check_kinds, check_signals
from fshape.prepare.inputs import HeldShape, ShapeSummary, digest_of
from fshape.prepare.observations import AlignedObservation
from fshape.prepare.units import Units
from fshape.prepare.varifolds import DiscreteVarifold
from fshape.progress import Observer, Progress, ignore
from fshape.results.record import Run
from fshape.settings import Settings
from fshape.shape import Fshape

PREPARING, FITTING = 0.1, 0.75  # shares of the time
NEGLIGIBLE_SHARE = 0.02  # of a cohort; fewer odd scans move its mean too little to be worth a second fit
ODD = "the scans that have no part in the template"


class Fitted(NamedTuple):
    run: Run
    template: Fshape
    fits: dict[str, Handle]  # each to a `SubjectFit`
    concerns: list[Concern]  # from which the run's warnings are made


@dataclass(frozen=True)
class Execution:
    """How a fit is run."""

    backend: Backend
    workers: Workers
    progress: Observer
    checkpoint: str | Path | None


class Course(NamedTuple):
    parameters: Parameters
    records: list[StageRecord]


class Solved(NamedTuple):
    solutions: list[Handle]  # each to a `SubjectSolution`
    course: Course  # of the hardest problem
    state: FitState | None  # where the template is estimated


def run_pipeline(
    template: Template, shapes: Mapping[str, HeldShape], organs: Mapping[str, str], settings: Settings, how: Execution
) -> Fitted:
    """Lays the template on each subject. Subjects that `organs` gives the same name are visits of one organ."""
    inputs = input_records(template, shapes, how.workers)
    template, shapes, misplaced = without_bad_landmarks(template, shapes, how.workers)
    screened, path = screen(template, shapes, settings, how.workers), Path(how.checkpoint) if how.checkpoint else None

    def fitted(odd: Set[str], may_resume: bool) -> tuple[Assembled, Run]:
        """The `odd` scans are matched, but have no part in the template."""
        workers = how.workers
        distinct, visits = merged_visits(shapes, organs, settings, workers, odd) if organs else (shapes, {})
        outsiders = odd & distinct.keys()
        by_shape = with_unusable_signal(screened) & (distinct.keys() if template.atlas else outsiders)
        study, subjects = prepare_study(template, distinct, settings, workers, outsiders, by_shape)
        if template.is_estimated or len(subjects) == 1:
            identity = _identity(study, inputs, organs) | {ODD: sorted(odd)} if path else {}
            solved = _solve_together(study, subjects, Checkpoint(path, identity, may_resume), how)
        else:
            solved = _solve_each(study, subjects, how)
        how.progress(Progress(PREPARING + FITTING, "Measuring"))
        found = assemble_fits(study, subjects, solved.solutions, solved.state, visits, screened, workers)
        notes = found.notes + messages(Concern("outsider", name) for name in shapes if name in odd)
        history, said = _history(solved.course, study.units), messages(misplaced + found.concerns)
        return found, Run(solved.course.parameters.settings, history, said, notes, inputs, study.units, [])

    # A run that is resumed knows already which scans its first fit found odd.
    known = outsiders_among(template, shapes, organs, screened)
    resumed = set(stored_identity(path).get(ODD, ())) & shapes.keys()
    found, run = fitted(known | resumed, may_resume=True)
    odd = outsiders_among(template, shapes, organs, found.concerns)
    if resumed <= known and len(odd - known) > NEGLIGIBLE_SHARE * len(shapes):
        how.progress(Progress(PREPARING, "Fitting again, without the odd scans", is_notice=True))
        found, run = fitted(known | odd, may_resume=False)
    return Fitted(run, found.template, {name: found.fits[name] for name in shapes}, misplaced + found.concerns)


def check_inputs(template: Template, subjects: Mapping[str, ShapeSummary]) -> dict[str, ShapeSummary]:
    """All the shapes that were given, if they can be fitted together."""
    own = {name: item.summary for name, item in template.inputs.items()}
    inputs = {**subjects, **own} if template.is_estimated else {**own, **subjects}
    check_kinds(inputs)
    check_signals(subjects if template.is_estimated else inputs)
    return inputs


@contextmanager
def computing(settings: Settings | None, progress: Observer) -> Iterator[tuple[Settings, Backend]]:
    """The settings with backend and threads resolved, for a block in which the threads run."""
    if not isinstance(settings, Settings | None):
        raise InputError(f"The settings are a {type(settings).__name__}. Give fshape.Settings(...).")
    settings = settings or Settings()
    progress(Progress(0.0, "Preparing"))
    backend, threads = choose_backend(settings.backend, progress), settings.threads or available_cores()
    with use_threads(threads):
        yield replace(settings, backend=backend.name, threads=threads), backend


def _solve_together(study: Study, subjects: list[Subject], saved: Checkpoint, how: Execution) -> Solved:
    """Subjects that share an estimated template are one problem."""
    workers, is_atlas = how.workers, study.template.is_estimated
    members = [subject.handle for subject in subjects if subject.is_member]
    state = _first_state(study, members, how.backend, workers)
    solution = run_schedule(state, saved, _reporter(study, state, subjects[0].placement, how.progress))
    model = handle_to(solution.model, workers)
    rows = [SubjectSolution.from_row(solution, row, model) for row in range(len(members))]
    if outsiders := subjects[len(members) :]:
        rows += _solve_each(_finished(study, solution), outsiders, replace(how, progress=ignore)).solutions
    return Solved(rows, Course(state.parameters, solution.records), state if is_atlas else None)


def _finished(study: Study, solution: Solution) -> Study:
    """With the template as it was estimated, and with the members' controls, time steps and weights."""
    state, steps = solution.state, solution.state.flow.steps
    stages = zip(state.parameters.stages, solution.records, strict=True)
    parameters = replace(
        state.parameters,
        stages=[replace(stage, pull=record.pull) for stage, record in stages],
        time_steps=steps,
        most_time_steps=steps,
    )
    coarse = study.coarse.moved(state.template("nodes"), state.template_mesh(), state.template_landmarks())
    template = replace(study.template, is_estimated=False)
    return replace(study, template=template, coarse=coarse, derive=partial(_whatever_the_gap, parameters))


def _whatever_the_gap(parameters: Parameters, gap: float) -> Parameters:
    return parameters


def _solve_each(study: Study, subjects: list[Subject], how: Execution) -> Solved:
    """With a fixed template, each subject is a problem of its own, and is solved where it is held."""
    workers, solutions = how.workers, []
    courses: list[Course] = []
    shared, width = handle_to(study, workers), workers.width
    for first in range(0, len(subjects), width):
        how.progress(Progress(PREPARING + FITTING * first / len(subjects), f"Subject {first + 1} of {len(subjects)}"))
        group = workers.keep(
            _solve_one, [(shared, item.handle, how.backend) for item in subjects[first : first + width]]
        )
        solutions += workers.keep(getitem, [(item, 0) for item in group])
        courses += workers.fetch(getitem, [(item, 1) for item in group])
    return Solved(solutions, max(courses, key=lambda course: course.records[-1].energies[-1]), None)


def _solve_one(study: Study, subject: AlignedObservation, backend: Backend) -> tuple[SubjectSolution, Course]:
    state = _first_state(study, [subject], backend, HERE)
    solution = run_schedule(state, Checkpoint(None, {}), _reporter(study, state, subject.placement, ignore))
    return SubjectSolution.from_row(solution, 0, solution.model), Course(state.parameters, solution.records)


def _first_state(study: Study, subjects: list[Handle], backend: Backend, workers: Workers) -> FitState:
    varifolds = workers.keep(getattr, [(subject, "varifold") for subject in subjects])
    start = handle_to(study.coarse.fine, workers)
    gap = max(workers.fetch(DiscreteVarifold.gap_to, [(varifold, start) for varifold in varifolds]))
    return FitState(backend, workers, study.parameters_for(gap), study.coarse, varifolds, study.template.is_estimated)


def _reporter(study: Study, state: FitState, first: Similarity, progress: Observer) -> Report:
    stages = state.parameters.stages

    def report(stage: int, iteration: int, variables: Callable[[], Blocks]) -> None:
        # Most stages converge well before their limit, so the bar slows down toward it.
        done = (stage + 1 - (1 - iteration / stages[stage].iterations) ** 2) / len(stages)
        message = f"Stage {stage + 1} of {len(stages)}"
        progress(Progress(PREPARING + FITTING * done, message, lambda: preview(study, state, variables(), first)))

    return report


def _identity(study: Study, inputs: list[dict[str, Any]], organs: Mapping[str, str]) -> dict[str, Any]:
    """All that the result depends on."""
    digests = {item["id"]: item["digest"] for item in inputs}
    settings = asdict(study.parameters.settings)
    return (
        {f"the input {name}": digest for name, digest in digests.items()}
        | {"the list of inputs": list(digests), "the organs": dict(organs), "Fshape's version": VERSION}
        | {f"the setting {name}": value for name, value in settings.items() if name != "threads"}
    )


def _history(course: Course, units: Units) -> list[dict[str, Any]]:
    parameters, records = course

    def entry(stage: Stage, record: StageRecord) -> dict[str, Any]:
        learnt = {
            "signal_pull": record.pull,
            "residual_weight": stage.residual_weight,
            "signal_scatter": record.scatter,
        }
        return {
            "geometry_width": stage.kernel.geometry_width * units.length,
            "signal_width": np.multiply(stage.kernel.signal_widths, units.signal_spread).squeeze().tolist(),
            "data_weight": stage.data_weight,
            **(learnt if parameters.has_signal else {}),
            "time_steps": record.time_steps,
            "energy": record.energies,
            "stop_reason": record.stop_reason,
        }

    pairs = zip(parameters.stages, records, strict=True)
    return [entry(stage.steered(record.pull), record) for stage, record in pairs]


def input_records(template: Template, subjects: Mapping[str, HeldShape], workers: Workers) -> list[dict[str, Any]]:
    """Of all the shapes that were given, if they can be fitted together."""
    inputs = check_inputs(template, {name: item.summary for name, item in subjects.items()})
    held = template.inputs | dict(subjects)
    digests = workers.fetch(digest_of, [(held[name].handle,) for name in inputs])
    return [
        {"id": name, "signal": shape.signal_name if shape.channels else None, "digest": digest}
        | ({"landmarks": len(shape.landmarks)} if shape.landmarks else {})
        | ({"unit": shape.signal_unit} if shape.signal_unit else {})
        | (asdict(shape.origin) if shape.origin else {})
        for (name, shape), digest in zip(inputs.items(), digests, strict=True)
    ]
