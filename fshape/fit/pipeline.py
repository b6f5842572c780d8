"""The one sequence of every fit: observe, screen, pose, solve, read out.

A subject's structures, such as femur and tibia, are posed and mirrored together. From there each finds its own pose,
and has its own scale and geodesic, since a single flow could not let two of them slide.
"""

from collections.abc import Callable, Mapping, Set
from contextlib import AbstractContextManager, nullcontext
from copy import copy
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fshape._util.parallel import counting
from fshape._util.version import VERSION
from fshape._util.workers import Handle, Workers
from fshape.concerns import Concern, messages
from fshape.errors import InputError
from fshape.fit.inputs import Template, input_records, organ_sides, stated_priors
from fshape.fit.problem import prepare_problem
from fshape.fit.readout.assemble import Assembled, assemble_fits
from fshape.fit.readout.join import joined_fits, joined_template
from fshape.fit.screening import outsiders_among, screen, screened_landmarks, with_unusable_signal
from fshape.fit.solve.checkpoint import Checkpoint
from fshape.fit.solve.subjects import FITTING, PREPARING, Execution, solve
from fshape.fit.visits import merged_visits, visits_by_organ
from fshape.prepare.frame import Scan, jointly_posed
from fshape.prepare.inputs import HeldShape
from fshape.prepare.observations import Observation, observed
from fshape.progress import Observer, Progress, ignore
from fshape.results.record import Outcome, Run
from fshape.results.subject import SubjectFit
from fshape.settings import Settings
from fshape.shape import Fshape, combine

NEGLIGIBLE_SHARE = 0.02  # of a cohort; fewer odd scans move its mean too little to be worth a second fit


@dataclass(frozen=True)
class Structure:
    """One structure of all the scans that have it, the template's first."""

    name: str
    template: Template
    settings: Settings
    observations: dict[str, Handle[Observation]]
    landmark_labels: list[str]
    concerns: list[Concern]  # from screening


def run_pipeline(
    template: Template,
    subjects: Mapping[str, HeldShape],
    names: list[str],
    organs: Mapping[str, str],
    settings: Settings,
    how: Execution,
    checkpoint: str | Path | None,
) -> tuple[Run, Fshape, dict[str, Handle[SubjectFit]]]:
    """Lays the template's structures, by these `names`, on each subject. `organs` says which are visits of one."""
    workers, groups = how.workers, visits_by_organ(list(subjects), organs)
    inputs, sides = input_records(template, subjects, settings.guide, workers), organ_sides(subjects, groups)
    saved = Checkpoint(Path(checkpoint) if checkpoint else None, _identity(inputs, organs, settings))
    stated = stated_priors(template, sides, settings.mirror)
    with _step(how.progress, 0.0, "Checking the scans"):
        template, structures, concerns = _observed(template, subjects, names, settings, workers)
    scans = {
        key: Scan(
            key, {item.name: item.observations[key] for item in structures if key in item.observations}, stated[key]
        )
        for key in (*template.inputs, *subjects)
    }
    doubts: dict[str, str] = {}
    if len(names) > 1:
        with _step(how.progress, 0.0, "Finding the poses"):
            scans, doubts = jointly_posed(scans, groups, template.is_estimated, settings.align, workers)

    parts, watch = {}, _Watch(how.progress, [item.name for item in structures])
    for item in structures:
        own = {key: scans[key].only(item.name) for key in item.observations}
        visits = [having for group in groups if (having := [key for key in group if key in own])]
        with saved.guarding():
            parts[item.name] = _fitted(item, own, visits, saved, replace(how, progress=watch.observer(item.name)))

    whole = joined_template(parts) if template.is_estimated or template.shape is None else template.shape
    as_stated = {key for key in subjects if stated[key].pose.is_mirror}
    if template.is_estimated:
        known = {"right"} if as_stated else set(sides.values()) - {None}
        whole.side = known.pop() if len(known) == 1 else None
    fits = joined_fits(whole, parts, list(subjects), doubts, settings.align, workers)
    mirrored = {key for part in parts.values() for key, quality in part.qualities.items() if quality["mirrored"]}
    notes = [Concern("mirror image fits", key) for key in subjects if key in mirrored - as_stated]
    notes += [Concern("lacking", key, other=name) for key in subjects for name in names if name not in scans[key].parts]
    concerns += [Concern(doubt, key) for key, doubt in doubts.items()]
    return _run_of(whole, parts, settings, inputs, concerns, notes), whole, fits


def _run_of(
    whole: Fshape,
    parts: Mapping[str, Assembled],
    given: Settings,
    inputs: list[dict[str, Any]],
    concerns: list[Concern],
    notes: list[Concern],
) -> Run:
    """The `concerns` and `notes` are those about whole scans."""
    concerns = concerns + [replace(item, structure=name) for name, part in parts.items() for item in part.concerns]
    notes = notes + [replace(item, structure=name) for name, part in parts.items() for item in part.notes]
    first, *_ = runs = [part.run for part in parts.values()]
    return replace(
        first,
        settings=given if len(whole.structures) > 1 else first.settings,  # widths differ from structure to structure
        warnings=messages(concerns),
        notes=messages(notes),
        inputs=inputs,
        by_structure=[parts[name].run if name in parts else first for name in whole.structures],
        outcome=Outcome(any(run.outcome.is_mirrored for run in runs), all(run.outcome.is_partial for run in runs)),
    )


def _observed(
    template: Template, subjects: Mapping[str, HeldShape], names: list[str], given: Settings, workers: Workers
) -> tuple[Template, list[Structure], list[Concern]]:
    """The template with its usable landmarks, the structures that any subject has, and what is amiss in landmarks."""
    shapes = template.inputs | dict(subjects)
    labels, points, misplaced = screened_landmarks(shapes, template.is_source, workers)
    if template.shape:
        shape = copy(template.shape)
        shape.landmarks = {label: at for label, at in zip(labels, points[0], strict=True) if not np.isnan(at).any()}
        shape.signal = None if template.is_estimated else shape.signal
        template = replace(template, shape=shape)
        shapes |= template.inputs
    structures, landmarks = [], dict(zip(shapes, points, strict=True))
    guides = {key: () if template.is_estimated and key == template.name else given.guide for key in shapes}
    for name in names:
        own, having = template.part(name), [key for key in shapes if name in (shapes[key].summary.structures or [""])]
        if having == [template.name]:
            continue
        settings = own.settings(given)
        # What is matched to an atlas of partial scans is taken to be one too.
        partial = True if settings.partial is None and own.atlas and own.atlas.outcome.is_partial else settings.partial
        calls = [(key, shapes[key].handle, name, partial, labels, landmarks[key], guides[key]) for key in having]
        handles = workers.keep(observed, calls)
        if given.guide and partial is None and not own.atlas:
            handles = workers.keep(Observation.as_window, [(item,) for item in handles])
        summaries = dict(zip(having, workers.fetch(getattr, [(item, "summary") for item in handles]), strict=True))
        screened = screen(own, name, summaries, settings.align)
        structures.append(Structure(name, own, settings, dict(zip(having, handles, strict=True)), labels, screened))
    return template, structures, misplaced


def _fitted(
    structure: Structure, scans: Mapping[str, Scan], organs: list[list[str]], saved: Checkpoint, how: Execution
) -> Assembled:
    template, settings, screened, workers = structure.template, structure.settings, structure.concerns, how.workers
    if template.is_estimated and len(organs) < 2:
        raise InputError("An atlas needs at least 2 organs, but all scans are given as one. Check the organs' column.")

    useless: list[Concern] = []

    def again(message: str) -> None:
        if not saved.is_resuming:
            how.progress(Progress(0.0, message, is_notice=True))

    def fit_excluding(odd: Set[str]) -> Assembled:
        """The `odd` scans are matched, but have no part in the template."""
        nonlocal scans, settings
        with (
            _step(how.progress, 0.0, "Laying visits on each other")
            if len(organs) < sum(map(len, organs))
            else nullcontext()
        ):
            distinct, visits = merged_visits(scans, organs, settings.align, odd, workers)
        outsiders = odd & distinct.keys()
        for name in with_unusable_signal(screened) & (distinct.keys() if template.atlas else outsiders):
            (blind,) = workers.keep(Observation.without_signal, [(distinct[name].observation,)])
            distinct[name] = distinct[name].holding(blind)
        with _step(how.progress, PREPARING / 2, "Aligning the scans"):
            problem, subjects = prepare_problem(
                template, distinct, structure.landmark_labels, settings, outsiders, workers
            )
        solved = solve(problem, subjects, saved, how)
        if not template.atlas and solved.stages.is_guide_idle:
            useless.extend(_guide_concerns(solved.stages.records[-1].guide["correlation"], settings.guide))
            again("Fitting again, without the guide")
            bare = workers.keep(
                Observation.without_guide, [(scan.observation, settings.partial) for scan in scans.values()]
            )
            scans = {name: scan.holding(own) for (name, scan), own in zip(scans.items(), bare, strict=True)}
            return fit_excluding(odd)
        if (
            settings.broad_first is None
            and solved.stages.parameters.settings.broad_first
            and solved.stages.is_too_stiff
        ):
            again("Fitting again, as finely as the guide asks")
            settings = replace(settings, broad_first=False)
            return fit_excluding(odd)
        with _step(how.progress, PREPARING + FITTING, "Measuring"):
            found = assemble_fits(problem, subjects, solved, visits, screened, workers)
        notes = found.notes + [Concern("outsider", name) for name in scans if name in odd]
        return found._replace(concerns=found.concerns + useless, notes=notes)

    if not template.is_estimated:
        return fit_excluding(set())
    found = fit_excluding(known := outsiders_among(organs, screened, settings))
    odd = outsiders_among(organs, found.concerns, settings)
    if len(odd - known) > NEGLIGIBLE_SHARE * sum(map(len, organs)):
        again("Fitting again, without the odd scans")
        return fit_excluding(known | odd)
    return found


def _step(progress: Observer, fraction: float, message: str) -> AbstractContextManager[None]:
    """Announces it, and within the block counts the scans of each pass over them."""
    progress(Progress(fraction, message))
    return counting(lambda done, total: progress(Progress(fraction, f"{message}: {done} of {total}")))


def _guide_concerns(correlations: list[float], names: tuple[str, ...]) -> list[Concern]:
    pairs = zip(names, correlations, strict=True)
    return [Concern("idle guide", f"The guide {name!r}", figure=correlation) for name, correlation in pairs]


def _identity(inputs: list[dict[str, Any]], organs: Mapping[str, str], settings: Settings) -> dict[str, Any]:
    """All that the result depends on."""
    digests = {item["id"]: item["digest"] for item in inputs}
    return (
        {f"the input {name}": digest for name, digest in digests.items()}
        | {"the list of inputs": list(digests), "the organs": dict(organs), "Fshape's version": VERSION}
        | {f"the setting {name}": value for name, value in asdict(settings).items() if name != "threads"}
    )


class _Watch:
    """Gives each structure its share of the progress, and previews it beside those that are finished."""

    def __init__(self, progress: Observer, names: list[str]) -> None:
        self._progress, self._names = progress, names
        self._preview: Callable[[], dict[str, Fshape]] = dict

    def observer(self, name: str) -> Observer:
        if self._progress is ignore or not name:
            return self._progress
        finished = self._preview()  # computed now, since it keeps the whole of its fit in memory
        self._preview = finished.copy

        def progress(step: Progress) -> None:
            if own := step.preview:
                self._preview = parts = lambda: finished | {name: own()}
                step = replace(step, preview=lambda: combine(parts()))
            fraction = (self._names.index(name) + step.fraction) / len(self._names)
            message = step.message if step.is_notice else f"{name}: {step.message}"
            self._progress(replace(step, fraction=fraction, message=message))

        return progress
