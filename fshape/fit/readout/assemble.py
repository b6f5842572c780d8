"""Turns a fit's variables into the template and its fits, in the user's units and coordinates."""

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from fshape._util.arrays import Array, Points, Values
from fshape._util.workers import Handle, Workers, handle_to
from fshape.concerns import Concern
from fshape.fit.problem import Problem, Subject
from fshape.fit.readout.deform import (
    Deformed,
    deform,
    deform_visits,
    on_vertices,
    residual_path,
    with_shape_measures,
    with_signal_measures,
)
from fshape.fit.readout.follow import Follower
from fshape.fit.readout.mean_signal import mean_signal
from fshape.fit.readout.quality import folded_cells
from fshape.fit.readout.resample import Resampler
from fshape.fit.readout.suspect import suspect_marks
from fshape.fit.readout.verdict import Evidence, judge
from fshape.fit.solve.schedule import SubjectSolution
from fshape.fit.solve.state import FitState
from fshape.fit.solve.subjects import Solved, estimated_template
from fshape.fit.visits import AlignedVisit
from fshape.model.landmarks import TemplateLandmarks
from fshape.prepare.observations import ObservationSummary
from fshape.results.record import Outcome, Run
from fshape.results.sizes import sizes_of
from fshape.results.subject import SubjectFit, judged_fit
from fshape.shape import Fshape


class Assembled(NamedTuple):
    """The result for one structure."""

    run: Run
    template: Fshape
    fits: dict[str, Handle[SubjectFit]]
    qualities: dict[str, dict[str, float]]
    concerns: list[Concern]
    notes: list[Concern]  # what was done unasked


class Tally(NamedTuple):
    """At each vertex of the template, how many subjects were scanned, have a value, and have an outlying one."""

    seen: Array
    known: Array  # by channel, like the next
    outlying: Array


def assemble_fits(
    problem: Problem,
    subjects: list[Subject],
    solved: Solved,
    visits: Mapping[str, Handle[list[AlignedVisit]]],
    screened: list[Concern],
    workers: Workers,
) -> Assembled:
    """Where a subject stands for an organ's `visits`, those get the fits. `screened` was found before the fit."""
    (solutions, stages, state), start, noted = solved, problem.start, []
    template = estimated_template(problem, state, state.variables) if state else problem.template.shape
    assert template is not None
    resampler = Resampler.from_template(start.cleaned, template.points, start.is_partial)
    nodes = state.template("nodes") if state else problem.coarse.nodes
    shared = handle_to(problem, workers), handle_to(resampler, workers), handle_to(nodes, workers)
    deformed = workers.keep(
        deform, [(*shared, item.handle, own) for item, own in zip(subjects, solutions, strict=True)]
    )
    seen, members = (
        problem.template.common,
        [own for own, item in zip(deformed, subjects, strict=True) if item.is_member],
    )
    if seen is None:
        tally = reduce(_added, workers.stream(_tally, [(shared[0], item) for item in members]))
        seen = tally.seen / len(members)
    if state:
        has_signal = subjects[0].summary.has_signal
        signal = _mean_signal(problem, resampler, members, tally, shared[0], workers) if has_signal else None
        template = _finished_template(problem, resampler, signal, tally, state, subjects[0].summary.signal_unit)
        if problem.parameters.stages[-1].guide_width:
            maps = workers.stream(getattr, [(item, "guide") for item in members])
            guide = mean_signal(maps, len(members), True, resampler, problem.units.length)
            template.arrays |= dict(zip(problem.parameters.settings.guide, guide.T.copy(), strict=True))
        if folded := folded_cells(resampler, start.cleaned.shape.points, template.points):
            noted.append(Concern("template folds", "The template", "", folded, "cells"))

    common, finished = handle_to(_common_region(resampler, seen), workers), handle_to(template, workers)
    follower = handle_to(Follower.from_template(problem.coarse, nodes), workers) if visits else None
    organs = [
        (own, visits[item.summary.name], follower) if item.summary.name in visits else None
        for item, own in zip(subjects, solutions, strict=True)
    ]
    scans = workers.keep(_measured, [(*shared, common, *pair) for pair in zip(deformed, organs, strict=True)])
    if template.signal is not None:
        marks = suspect_marks(problem, resampler, nodes, template, scans, workers) if state else [None] * len(scans)
        scans = workers.keep(_with_signals, [(*shared[:2], finished, *pair) for pair in zip(scans, marks, strict=True)])
    evidence = workers.fetch(_evidence, [(shared[0], items) for items in scans])
    places = {
        name: (items, index) for items, own in zip(scans, evidence, strict=True) for index, name in enumerate(own)
    }
    known = [[item for item in screened if item.scan == name] for name in places]
    signs = {name: item for own in evidence for name, item in own.items()}
    findings = judge(list(signs.values()), known, problem.template.peers, problem.parameters.has_signal)
    calls = [(shared[0], finished, *place, found) for place, found in zip(places.values(), findings, strict=True)]
    fits = dict(zip(places, workers.keep(_subject_fit, calls), strict=True))
    concerns = [item for found in findings for item in found]
    summaries, qualities = (
        [item.summary for item in subjects],
        {name: dict(item.quality) for name, item in signs.items()},
    )
    notes = [Concern(kind, _called(problem, item)) for item in (start.summary, *summaries) for kind in item.notes]
    is_partial = all(item.is_partial for item in (start.summary, *summaries))
    outcome = Outcome(any(item["mirrored"] for item in qualities.values()), is_partial, list(qualities.values()))
    run = Run(stages.parameters.settings, stages.history(problem.units), [], [], [], problem.units, [], outcome=outcome)
    return Assembled(run, template, fits, qualities, concerns + noted, notes)


def _tally(problem: Problem, item: Deformed) -> Tally:
    distance = item.arrays["distance"]
    values = item.arrays.get("measured", distance).reshape(len(distance), -1)
    is_outlying = _is_outlying(problem, item) if "measured" in item.arrays else np.zeros(values.shape, bool)
    return Tally(~np.isnan(distance), ~np.isnan(values), is_outlying)


def _added(total: Tally, own: Tally) -> Tally:
    return Tally(*(np.add(*pair, dtype=np.int32) for pair in zip(total, own, strict=True)))


def _is_outlying(problem: Problem, item: Deformed) -> Array:
    measured = item.arrays["measured"]
    return on_vertices(problem, item.outlying, measured).reshape(len(measured), -1) > 0.5


def _mean_signal(
    problem: Problem,
    resampler: Resampler,
    deformed: list[Handle[Deformed]],
    tally: Tally,
    held_problem: Handle[Problem],
    workers: Workers,
) -> Array:
    """Outlying values are left out, wherever they are the fewer."""
    are_few = 2 * tally.outlying < tally.known.min(axis=1)[:, None]
    has_gaps = bool((tally.known < len(deformed)).any() or tally.outlying[are_few].any())
    shared = held_problem, handle_to(are_few, workers)
    maps = workers.stream(_without_outliers, [(*shared, item) for item in deformed])
    return mean_signal(maps, len(deformed), has_gaps, resampler, problem.units.length)


def _without_outliers(problem: Problem, are_few: Array, item: Deformed) -> Array:
    return np.where(_is_outlying(problem, item) & are_few, np.nan, item.arrays["measured"].reshape(are_few.shape))


def _finished_template(
    problem: Problem, resampler: Resampler, signal: Array | None, tally: Tally, state: FitState, unit: str
) -> Fshape:
    """A landmark is the subjects' mean. One that only the start has moves with it."""
    coarse, guiding = problem.coarse, state.template_landmarks()
    own = TemplateLandmarks.from_points(coarse.landmarks, coarse.nodes, coarse.cells).on(state.template("nodes")[None])[
        0
    ]
    landmarks = np.where(np.isnan(guiding), own, guiding) if len(guiding) else own
    return Fshape(
        resampler.points,
        problem.start.cleaned.shape.cells,
        signal,
        arrays={"coverage": tally.known.min(axis=1)},
        signal_unit=unit,
        landmarks={
            label: point
            for label, point in zip(problem.landmark_labels, problem.placement(landmarks), strict=True)
            if not np.isnan(point).any()
        },
        partial=problem.start.is_partial,
    )


def _measured(
    problem: Problem,
    resampler: Resampler,
    nodes: Points,
    common: Values,
    item: Deformed,
    organ: tuple[SubjectSolution, list[AlignedVisit], Follower] | None,
) -> list[Deformed]:
    """The subject, or each of its visits."""
    scans = deform_visits(problem, resampler, nodes, item, *organ) if organ else [item]
    return [with_shape_measures(problem, resampler, common, scan) for scan in scans]


def _with_signals(
    problem: Problem, resampler: Resampler, template: Fshape, scans: list[Deformed], marks: Array | None
) -> list[Deformed]:
    """Without `marks` from a cohort, each scan's are those of its own fit."""
    assert template.signal is not None
    pairs = zip(scans, [scan.outlying for scan in scans] if marks is None else marks, strict=True)
    return [with_signal_measures(problem, resampler, template.signal, *pair) for pair in pairs]


def _subject_fit(
    problem: Problem, template: Fshape, scans: list[Deformed], index: int, concerns: list[Concern]
) -> SubjectFit:
    item = scans[index]
    deformation, signal, arrays = item.deformation, template.signal, item.arrays
    if signal is not None:
        *earlier, last = residual_path(problem, template, signal, item)
        if deformation.path is not None:
            deformation = replace(deformation, residuals=np.array(earlier, np.float32).reshape(-1, *signal.shape))
        signal, arrays = signal + last, {"residual": last} | arrays
    shape = Fshape(item.points, template.cells, signal, arrays=arrays, signal_unit=template.signal_unit)
    own = item.subject.observation
    sizes = {} if own.is_partial else {"": sizes_of(own.cleaned.mesh, False, signal is not None, template.signal_unit)}
    return judged_fit(shape, item.quality, template, deformation, concerns, sizes)


def _common_region(resampler: Resampler, seen: Values) -> Values:
    """Weights on the template's vertices: their area, where nearly all subjects were scanned.

    A pose that was measured over each subject's own window would differ with the width and the centre of its scan.
    """
    weights = np.zeros(len(seen))
    weights[resampler.cleaned.original] = resampler.areas(resampler.points)
    return weights * (seen / max(seen.max(), 1e-9)) ** 12


def _evidence(problem: Problem, scans: list[Deformed]) -> dict[str, Evidence]:
    found = {}
    for visit, item in enumerate(scans):
        subject, observation = item.subject, item.subject.observation
        roughness = observation.roughness + problem.start.roughness * item.deformation.placement.scale
        name, size = _called(problem, observation.summary), subject.placement.scale
        signs = roughness, subject.doubt, item.has_stalled, visit > 0
        found[observation.name] = Evidence(name, item.quality, size, *signs)
    return found


def _called(problem: Problem, observation: ObservationSummary) -> str:
    return observation.label if problem.template.is_source else observation.name
