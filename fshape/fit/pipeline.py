"""The one sequence of every fit: prepare, solve, read out."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fshape._util.parallel import available_cores, parallel_map, use_threads
from fshape._util.version import VERSION
from fshape._util.workers import Workers, workers_for
from fshape.errors import InputError
from fshape.fit.parameters import Stage
from fshape.fit.readout.assemble import assemble_fits, preview
from fshape.fit.readout.visits import merged_visits
from fshape.fit.solve.checkpoint import Checkpoint, StageRecord
from fshape.fit.solve.schedule import Report, Solution, run_schedule
from fshape.fit.solve.state import FitState
from fshape.fit.study import Study, Template, prepare_study
from fshape.kernels.choice import choose_backend
from fshape.kernels.interface import Backend
from fshape.optimize.blocks import Blocks
from fshape.prepare.compatible import check_kinds, check_signals
from fshape.prepare.observations import AlignedObservation
from fshape.prepare.units import Units
from fshape.progress import Observer, Progress, ignore
from fshape.results.layout import digest_of, name_of_signal
from fshape.results.record import Run
from fshape.results.subject import SubjectFit
from fshape.settings import Settings
from fshape.shape import Fshape

PREPARING, FITTING = 0.1, 0.75  # shares of the time


class Fitted(NamedTuple):
    run: Run
    template: Fshape
    fits: dict[str, SubjectFit]


@dataclass(frozen=True)
class Execution:
    """How a fit is run, which has no bearing on its result."""

    progress: Observer = ignore
    checkpoint: str | Path | None = None
    scheduler: Any = None


def run_pipeline(
    template: Template,
    subjects: Mapping[str, Fshape],
    organs: Mapping[str, str],
    settings: Settings | None,
    how: Execution,
) -> Fitted:
    """Lays the template on each subject. Subjects that `organs` gives the same name are visits of one organ."""
    inputs, progress = check_inputs(template, subjects), how.progress
    with computing(settings, progress) as (settings, backend), workers_for(how.scheduler) as workers:
        distinct, visits = merged_visits(subjects, organs, settings) if organs else (subjects, {})
        study = prepare_study(template, distinct, settings)
        saved = (
            Checkpoint(Path(how.checkpoint), _identity(study, inputs, organs))
            if how.checkpoint
            else Checkpoint(None, {})
        )
        solutions = _solve(study, backend, workers, saved, progress)
        progress(Progress(PREPARING + FITTING, "Measuring"))
        found = assemble_fits(study, solutions, visits)
    hardest = max(solutions, key=lambda solution: solution.records[-1].energies[-1])
    settings, history = hardest.state.parameters.settings, _history(hardest, study.units)
    run = Run(settings, history, found.warnings, found.notes, input_records(inputs), study.units, [])
    return Fitted(run, found.template, {name: found.fits[name] for name in subjects})


def check_inputs(template: Template, subjects: Mapping[str, Fshape]) -> dict[str, Fshape]:
    """All the shapes that were given, if they can be fitted together."""
    own = {} if template.shape is None else {template.name: template.shape}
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


def _solve(study: Study, backend: Backend, workers: Workers, saved: Checkpoint, progress: Observer) -> list[Solution]:
    """Subjects that share an estimated template are one problem. With a fixed one, each is a problem of its own."""

    def solve(subjects: list[AlignedObservation], observer: Observer) -> Solution:
        varifolds, parameters = [subject.varifold for subject in subjects], study.parameters_for(subjects)
        state = FitState(backend, workers, parameters, study.coarse, varifolds, study.template.is_estimated)
        return run_schedule(state, saved, _reporter(study, state, observer))

    subjects = study.subjects
    if study.template.is_estimated or len(subjects) == 1:
        return [solve(subjects, progress)]
    solutions, group = [], study.parameters.settings.threads or 1
    for first in range(0, len(subjects), group):
        progress(Progress(PREPARING + FITTING * first / len(subjects), f"Subject {first + 1} of {len(subjects)}"))
        solutions += parallel_map(lambda subject: solve([subject], ignore), subjects[first : first + group])
    return solutions


def _reporter(study: Study, state: FitState, progress: Observer) -> Report:
    stages = state.parameters.stages

    def report(stage: int, iteration: int, variables: Callable[[], Blocks]) -> None:
        # Most stages converge well before their limit, so the bar slows down toward it.
        done = (stage + 1 - (1 - iteration / stages[stage].iterations) ** 2) / len(stages)
        message = f"Stage {stage + 1} of {len(stages)}"
        progress(Progress(PREPARING + FITTING * done, message, lambda: preview(study, state, variables())))

    return report


def _identity(study: Study, inputs: Mapping[str, Fshape], organs: Mapping[str, str]) -> dict[str, Any]:
    """All that the result depends on."""
    digests = zip(inputs, parallel_map(digest_of, inputs.values()), strict=True)
    settings = asdict(study.parameters.settings)
    return (
        {f"the input {name}": digest for name, digest in digests}
        | {"the list of inputs": list(inputs), "the organs": dict(organs), "Fshape's version": VERSION}
        | {f"the setting {name}": value for name, value in settings.items() if name != "threads"}
    )


def _history(solution: Solution, units: Units) -> list[dict[str, Any]]:
    parameters = solution.state.parameters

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

    pairs = zip(parameters.stages, solution.records, strict=True)
    return [entry(stage.steered(record.pull), record) for stage, record in pairs]


def input_records(inputs: Mapping[str, Fshape]) -> list[dict[str, Any]]:
    return [
        {"id": name, "signal": name_of_signal(shape), "digest": digest_of(shape)}
        | ({"unit": shape.signal_unit} if shape.signal_unit else {})
        | (asdict(shape.origin) if shape.origin else {})
        for name, shape in inputs.items()
    ]
