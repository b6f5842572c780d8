"""Turns a fit's variables into the template and its fits, in the user's units and coordinates."""

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from fshape._util.arrays import Array, Points, Values
from fshape._util.workers import Handle, Workers, handle_to
from fshape.concerns import Concern
from fshape.fit.readout.deform import (
    Deformed,
    SubjectSolution,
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
from fshape.fit.readout.visits import AlignedVisit
from fshape.fit.solve.state import FitState
from fshape.fit.study import Study, Subject
from fshape.mesh.similarity import Similarity
from fshape.optimize.blocks import Blocks
from fshape.prepare.observations import ObservationSummary
from fshape.results.subject import SubjectFit, judged_fit
from fshape.shape import Fshape

MIRRORED = "it was mirrored for the match, since its mirror image fits decisively better (--no-mirror forbids that)"


class Assembled(NamedTuple):
    template: Fshape
    fits: dict[str, Handle]
    concerns: list[Concern]
    notes: list[str]  # what was done unasked


class Tally(NamedTuple):
    """At each vertex of the template, how many subjects were scanned, have a value, and have an outlying one."""

    seen: Array
    known: Array  # by channel, like the next
    outlying: Array


def assemble_fits(
    study: Study,
    subjects: list[Subject],
    solutions: list[Handle],
    state: FitState | None,
    visits: Mapping[str, Handle],
    screened: list[Concern],
    workers: Workers,
) -> Assembled:
    """`state` is that of an estimated template. Where a subject stands for an organ's `visits`, those get the fits.

    `screened` is what was found of the scans before the fit.
    """
    start, noted = study.start, []
    template = estimated_template(study, state, state.variables) if state else study.template.shape
    assert template is not None
    resampler = Resampler.from_template(start.cleaned, template.points, start.is_partial)
    nodes = state.template("nodes") if state else study.coarse.nodes
    shared = [handle_to(item, workers) for item in (study, resampler, nodes)]
    deformed = workers.keep(
        deform, [(*shared, item.handle, own) for item, own in zip(subjects, solutions, strict=True)]
    )
    seen, members = study.template.common, [own for own, item in zip(deformed, subjects, strict=True) if item.is_member]
    if seen is None:
        tally = reduce(_added, workers.stream(_tally, [(shared[0], item) for item in members]))
        seen = tally.seen / len(members)
    if state:
        signal = (
            _mean_signal(study, resampler, members, tally, shared[0], workers) if study.parameters.has_signal else None
        )
        template = _finished_template(study, resampler, signal, tally, state.template_landmarks())
        if folded := folded_cells(resampler, start.cleaned.shape.points, template.points):
            noted.append(Concern("template folds", "The template", "", folded, "cells"))

    common, finished = handle_to(_common_region(resampler, seen), workers), handle_to(template, workers)
    follower = handle_to(Follower.from_template(study.coarse, nodes), workers) if visits else None
    organs = [
        (own, visits[item.summary.name], follower) if item.summary.name in visits else None
        for item, own in zip(subjects, solutions, strict=True)
    ]
    scans = workers.keep(_measured, [(*shared, common, *pair) for pair in zip(deformed, organs, strict=True)])
    if template.signal is not None:
        marks = suspect_marks(study, resampler, nodes, template, scans, workers) if state else [None] * len(scans)
        scans = workers.keep(_with_signals, [(*shared[:2], finished, *pair) for pair in zip(scans, marks, strict=True)])
    evidence = workers.fetch(_evidence, [(shared[0], items) for items in scans])
    places = {
        name: (items, index) for items, own in zip(scans, evidence, strict=True) for index, name in enumerate(own)
    }
    known = [[item for item in screened if item.scan == name] for name in places]
    findings = judge([item for own in evidence for item in own.values()], known, study.template.peers)
    calls = [(shared[0], finished, *place, found) for place, found in zip(places.values(), findings, strict=True)]
    fits = dict(zip(places, workers.keep(_subject_fit, calls), strict=True))
    concerns = [item for found in findings for item in found]
    return Assembled(template, fits, concerns + noted, _notes(study, subjects))


def estimated_template(study: Study, state: FitState, variables: Blocks) -> Fshape:
    cleaned, units = study.start.cleaned, study.units
    points = study.placement(state.template("points", variables)[cleaned.stand_in])
    signal = state.template_signal[cleaned.stand_in] + study.coarse.to_fine[cleaned.stand_in] @ variables["signal"]
    signal = units.signal_mean + units.signal_spread * signal
    return Fshape(points, cleaned.shape.cells, signal if study.parameters.has_signal else None)


def preview(study: Study, state: FitState, variables: Blocks, first: Similarity) -> Fshape:
    """The template that these variables give or, where it is fixed, its deformation onto the subject placed `first`."""
    if study.template.is_estimated:
        return estimated_template(study, state, variables)
    coarse, cleaned = study.coarse, study.start.cleaned
    given, rows, nodes = cleaned.shape, coarse.to_fine[cleaned.stand_in], coarse.nodes[None]
    controls = coarse.controls[: variables["momenta"].shape[1]]
    moved = state.flow.shoot(nodes, nodes[:, controls], variables["momenta"], nodes).points
    points = first.after(state.pose(0).inverse())(coarse.fine.points[cleaned.stand_in] + rows @ (moved - nodes)[0])
    if given.signal is None:
        return Fshape(points, given.cells)
    change = np.multiply(study.units.signal_spread, rows @ variables["signal_velocity"][0])
    return Fshape(points, given.cells, given.signal + change.reshape(given.signal.shape))


def _tally(study: Study, item: Deformed) -> Tally:
    distance = item.arrays["distance"]
    values = item.arrays.get("measured", distance).reshape(len(distance), -1)
    is_outlying = _is_outlying(study, item) if "measured" in item.arrays else np.zeros(values.shape, bool)
    return Tally(~np.isnan(distance), ~np.isnan(values), is_outlying)


def _added(total: Tally, own: Tally) -> Tally:
    return Tally(*(np.add(*pair, dtype=np.int32) for pair in zip(total, own, strict=True)))


def _is_outlying(study: Study, item: Deformed) -> Array:
    measured = item.arrays["measured"]
    return on_vertices(study, item.outlying, measured).reshape(len(measured), -1) > 0.5


def _mean_signal(
    study: Study, resampler: Resampler, deformed: list[Handle], tally: Tally, held_study: Handle, workers: Workers
) -> Array:
    """Outlying values are left out, wherever they are the fewer."""
    are_few = 2 * tally.outlying < tally.known.min(axis=1)[:, None]
    has_gaps = bool((tally.known < len(deformed)).any() or tally.outlying[are_few].any())
    shared = held_study, handle_to(are_few, workers)
    maps = workers.stream(_without_outliers, [(*shared, item) for item in deformed])
    return mean_signal(maps, len(deformed), has_gaps, resampler, study.units.length)


def _without_outliers(study: Study, are_few: Array, item: Deformed) -> Array:
    return np.where(_is_outlying(study, item) & are_few, np.nan, item.arrays["measured"].reshape(are_few.shape))


def _finished_template(
    study: Study, resampler: Resampler, signal: Array | None, tally: Tally, landmarks: Points
) -> Fshape:
    sides = {"right"} if study.told_to_mirror else study.stated_sides - {None} or set(study.stated_sides)
    return Fshape(
        resampler.points,
        study.start.cleaned.shape.cells,
        signal,
        arrays={"coverage": tally.known.min(axis=1)},
        signal_unit=study.signal_unit,
        landmarks={
            label: point
            for label, point in zip(study.landmark_labels, study.placement(landmarks), strict=True)
            if not np.isnan(point).any()
        },
        partial=study.start.is_partial,
        side=sides.pop() if len(sides) == 1 else None,
    )


def _measured(
    study: Study,
    resampler: Resampler,
    nodes: Points,
    common: Values,
    item: Deformed,
    organ: tuple[SubjectSolution, list[AlignedVisit], Follower] | None,
) -> list[Deformed]:
    """The subject, or each of its visits."""
    scans = deform_visits(study, resampler, nodes, item, *organ) if organ else [item]
    return [with_shape_measures(study, resampler, common, scan) for scan in scans]


def _with_signals(
    study: Study, resampler: Resampler, template: Fshape, scans: list[Deformed], marks: Array | None
) -> list[Deformed]:
    """Without `marks` from a cohort, each scan's are those of its own fit."""
    assert template.signal is not None
    pairs = zip(scans, [scan.outlying for scan in scans] if marks is None else marks, strict=True)
    return [with_signal_measures(study, resampler, template.signal, *pair) for pair in pairs]


def _subject_fit(
    study: Study, template: Fshape, scans: list[Deformed], index: int, concerns: list[Concern]
) -> SubjectFit:
    item = scans[index]
    deformation, signal, arrays = item.deformation, template.signal, item.arrays
    if signal is not None:
        *earlier, last = residual_path(study, template, signal, item)
        if deformation.path is not None:
            deformation = replace(deformation, residuals=np.array(earlier, np.float32).reshape(-1, *signal.shape))
        signal, arrays = signal + last, {"residual": last} | arrays
    shape = Fshape(item.points, template.cells, signal, arrays=arrays, signal_unit=template.signal_unit)
    return judged_fit(shape, item.quality, template, deformation, concerns)


def _common_region(resampler: Resampler, seen: Values) -> Values:
    """Weights on the template's vertices: their area, where nearly all subjects were scanned.

    A pose that was measured over each subject's own window would differ with the width and the centre of its scan.
    """
    weights = np.zeros(len(seen))
    weights[resampler.cleaned.original] = resampler.areas(resampler.points)
    return weights * (seen / max(seen.max(), 1e-9)) ** 12


def _evidence(study: Study, scans: list[Deformed]) -> dict[str, Evidence]:
    found = {}
    for visit, item in enumerate(scans):
        subject, observation = item.subject, item.subject.observation
        roughness = observation.roughness + study.start.roughness * item.deformation.placement.scale
        name, size = _called(study, observation.summary), subject.placement.scale
        signs = roughness, subject.doubt, item.has_stalled, visit > 0
        found[observation.name] = Evidence(name, item.quality, size, *signs)
    return found


def _called(study: Study, observation: ObservationSummary) -> str:
    return observation.label if study.template.is_source else observation.name


def _notes(study: Study, subjects: list[Subject]) -> list[str]:
    """Subjects of which the same is said share a sentence."""
    names: dict[str, list[str]] = {note: [_called(study, study.start.summary)] for note in study.start.notes}
    for observation, placement, *_ in subjects:
        is_unasked = placement.is_mirror and observation.name not in study.told_to_mirror
        for note in (*observation.notes, *[MIRRORED] * is_unasked):
            names.setdefault(note, []).append(_called(study, observation))
    return [f"{', '.join(group)}: {note}." for note, group in names.items()]
