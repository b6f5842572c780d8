"""Turns a fit's variables into the template and its fits, in the user's units and coordinates."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fshape._util.arrays import Points, Values
from fshape._util.parallel import parallel_map
from fshape.fit.readout.deform import (
    Deformed,
    deform,
    deform_visits,
    on_vertices,
    residual_path,
    with_shape_measures,
    with_signal_measures,
)
from fshape.fit.readout.mean_signal import mean_signal
from fshape.fit.readout.quality import folded_cells
from fshape.fit.readout.resample import Resampler
from fshape.fit.readout.verdict import Evidence, judge
from fshape.fit.readout.visits import AlignedVisit
from fshape.fit.solve.schedule import Solution
from fshape.fit.solve.state import FitState
from fshape.fit.study import Study
from fshape.optimize.blocks import Blocks
from fshape.prepare.observations import Observation
from fshape.results.subject import SubjectFit
from fshape.shape import Fshape

MIRRORED = "it was mirrored for the match, since its mirror image fits decisively better (--no-mirror forbids that)"


class Assembled(NamedTuple):
    template: Fshape
    fits: dict[str, SubjectFit]
    warnings: list[str]
    notes: list[str]  # what was done unasked


def assemble_fits(study: Study, solutions: list[Solution], visits: Mapping[str, list[AlignedVisit]]) -> Assembled:
    """Where a subject of the study stands for an organ's `visits`, those get the fits in its place."""
    start, state, noted = study.start, solutions[0].state, []
    template = preview(study, state, state.variables) if study.template.is_estimated else start.cleaned.shape
    resampler = Resampler.from_template(start.cleaned, template.points, start.is_partial)
    nodes = state.template("nodes")
    rows = [(solution, row) for solution in solutions for row in range(len(solution.state.variables["momenta"]))]
    pairs = list(zip(study.subjects, rows, strict=True))
    deformed = parallel_map(lambda item: deform(study, resampler, nodes, item[0], *item[1]), pairs)
    if study.template.is_estimated:
        template = _finished_template(study, resampler, deformed, state.template_landmarks())
        if folded := folded_cells(resampler, start.cleaned.shape.points, template.points):
            noted.append(f"The template has {folded} folded cells. Widen template_width, or give another start.")
    common = _common_region(study, resampler, deformed)

    def measured(index: int) -> list[Deformed]:
        items, own = [deformed[index]], visits.get(study.subjects[index].observation.name)
        items = deform_visits(study, resampler, nodes, items[0], *rows[index], own) if own else items
        items = [with_shape_measures(study, resampler, common, item) for item in items]
        return (
            items
            if template.signal is None
            else [with_signal_measures(study, resampler, template.signal, item) for item in items]
        )

    scans = [item for items in parallel_map(measured, range(len(deformed))) for item in items]
    findings = judge([_evidence(study, item) for item in scans], study.template.peers)
    fits = parallel_map(lambda item: _subject_fit(study, template, *item), zip(scans, findings, strict=True))
    by_id = {item.subject.observation.name: fit for item, fit in zip(scans, fits, strict=True)}
    return Assembled(template, by_id, [message for fit in fits for message in fit.concerns] + noted, _notes(study))


def preview(study: Study, state: FitState, variables: Blocks) -> Fshape:
    """The template that these variables give or, where it is fixed, its deformation onto the first subject."""
    coarse, cleaned, units = study.coarse, study.start.cleaned, study.units
    given, rows = cleaned.shape, coarse.to_fine[cleaned.stand_in]
    if study.template.is_estimated:
        points = study.placement(state.template("points", variables)[cleaned.stand_in])
        signal = state.template_signal[cleaned.stand_in] + rows @ variables["signal"]
        signal = units.signal_mean + units.signal_spread * signal
        return Fshape(points, given.cells, signal if study.parameters.has_signal else None)
    nodes = coarse.nodes[None]
    moved = state.flow.shoot(nodes, nodes[:, coarse.controls], variables["momenta"], nodes).points
    points = study.subjects[0].placement.after(state.pose(0).inverse())(
        coarse.fine.points[cleaned.stand_in] + rows @ (moved - nodes)[0]
    )
    if given.signal is None:
        return Fshape(points, given.cells)
    change = np.multiply(units.signal_spread, rows @ variables["signal_velocity"][0])
    return Fshape(points, given.cells, given.signal + change.reshape(given.signal.shape))


def _finished_template(study: Study, resampler: Resampler, deformed: list[Deformed], landmarks: Points) -> Fshape:
    arrays = [item.arrays for item in deformed]
    outliers = [
        on_vertices(study, item.outlying, item.arrays["measured"]) > 0.5
        for item in deformed
        if "measured" in item.arrays
    ]
    signal, coverage = mean_signal(arrays, outliers, resampler, study.units.length)
    stated = {subject.observation.cleaned.shape.side for subject in study.subjects}
    sides = {"right"} if study.told_to_mirror else stated - {None} or stated
    return Fshape(
        resampler.points,
        study.start.cleaned.shape.cells,
        signal,
        arrays={"coverage": coverage},
        signal_unit=study.subjects[0].observation.cleaned.shape.signal_unit,
        landmarks={
            label: point
            for label, point in zip(study.landmark_labels, study.placement(landmarks), strict=True)
            if not np.isnan(point).any()
        },
        partial=study.start.is_partial,
        side=sides.pop() if len(sides) == 1 else None,
    )


def _subject_fit(study: Study, template: Fshape, item: Deformed, concerns: dict[str, str]) -> SubjectFit:
    deformation, signal, arrays = item.deformation, template.signal, item.arrays
    if signal is not None:
        *earlier, last = residual_path(study, template, signal, item)
        if deformation.path is not None:
            deformation = replace(deformation, residuals=np.array(earlier, np.float32).reshape(-1, *signal.shape))
        signal, arrays = signal + last, {"residual": last} | arrays
    shape = Fshape(item.points, template.cells, signal, arrays=arrays, signal_unit=template.signal_unit)
    return SubjectFit(shape, item.quality, template, deformation, list(concerns.values()), ", ".join(concerns) or "ok")


def _common_region(study: Study, resampler: Resampler, deformed: list[Deformed]) -> Values:
    """Weights on the template's vertices: their area, where nearly all subjects were scanned.

    A pose that was measured over each subject's own window would differ with the width and the centre of its scan.
    """
    seen = np.mean([~np.isnan(item.arrays["distance"]) for item in deformed], axis=0)
    if study.template.common is not None:
        seen = study.template.common
    weights = np.zeros(len(seen))
    weights[resampler.cleaned.original] = resampler.areas(resampler.points)
    return weights * (seen / max(seen.max(), 1e-9)) ** 12


def _evidence(study: Study, item: Deformed) -> Evidence:
    subject, observation = item.subject, item.subject.observation
    roughness = observation.roughness + study.start.roughness * item.deformation.placement.scale
    return Evidence(
        _called(study, observation), item.quality, subject.placement.scale, roughness, subject.doubt, item.has_stalled
    )


def _called(study: Study, observation: Observation) -> str:
    return observation.label if study.template.is_source else observation.name


def _notes(study: Study) -> list[str]:
    """Subjects of which the same is said share a sentence."""
    names: dict[str, list[str]] = {note: [_called(study, study.start)] for note in study.start.notes}
    for subject in study.subjects:
        observation = subject.observation
        is_unasked = subject.placement.is_mirror and observation.name not in study.told_to_mirror
        for note in (*observation.notes, *[MIRRORED] * is_unasked):
            names.setdefault(note, []).append(_called(study, observation))
    return [f"{', '.join(group)}: {note}." for note, group in names.items()]
