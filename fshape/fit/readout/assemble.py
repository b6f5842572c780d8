"""Turns a fit's variables into deformed shapes, in the user's units and coordinates."""

from dataclasses import dataclass, replace

import numpy as np

from fshape._util.arrays import Array, Points
from fshape._util.parallel import parallel_map
from fshape.fit.energy.subject import SUBJECT_BLOCKS, SubjectModel
from fshape.fit.readout.mean_signal import mean_signal
from fshape.fit.readout.quality import concerns, fit_quality, folded_cells
from fshape.fit.readout.resample import Resampler
from fshape.fit.solve.schedule import Solution
from fshape.fit.solve.state import FitState
from fshape.fit.study import Study
from fshape.mesh.geometry import Mesh
from fshape.model.gain import gain_basis, gain_cost, signal_floor
from fshape.model.geodesic import Shot, control_path
from fshape.model.metamorphosis import Metamorphosis
from fshape.optimize.blocks import Blocks
from fshape.prepare.observations import AlignedObservation
from fshape.results.deformation import Deformation
from fshape.results.subject import SubjectFit
from fshape.shape import Fshape


@dataclass(frozen=True)
class _Deformed:
    """One subject's result, but for what depends on the template's signal."""

    deformation: Deformation
    points: Points
    arrays: dict[str, Array]
    quality: dict[str, float]
    residuals: Array  # on the nodes, after each time step
    gains: Array


def assemble_fits(study: Study, solutions: list[Solution]) -> tuple[Fshape, dict[str, SubjectFit], list[str]]:
    """The template, its fit to each subject, and what deserves a warning."""
    start, state = study.start, solutions[0].state
    template = preview(study, state, state.variables) if study.template.is_estimated else start.cleaned.shape
    resampler, nodes = (
        Resampler.from_template(start.cleaned, template.points, start.is_partial),
        state.template("nodes"),
    )
    rows = [(solution, row) for solution in solutions for row in range(len(solution.state.variables["momenta"]))]
    deformed = parallel_map(
        lambda item: _deform(study, resampler, nodes, item[0], *item[1]), zip(study.subjects, rows, strict=True)
    )
    if study.template.is_estimated:
        template = _with_mean_signal(study, resampler, deformed)
    fits, noted = {}, []
    for subject, fit in zip(study.subjects, _subject_fits(study, template, deformed), strict=True):
        observation = subject.observation
        name = observation.label if study.template.is_source else observation.name
        fits[observation.name] = replace(fit, concerns=concerns(name, fit.quality, subject.placement.scale))
        noted += fits[observation.name].concerns
    if study.template.is_estimated and (folded := folded_cells(resampler, start.cleaned.shape.points, template.points)):
        noted.append(f"The template has {folded} folded cells. Widen template_width, or give another start.")
    return template, fits, noted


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
    points = study.subjects[0].placement(coarse.fine.points[cleaned.stand_in] + rows @ (moved - nodes)[0])
    if given.signal is None:
        return Fshape(points, given.cells)
    change = np.multiply(units.signal_spread, rows @ variables["signal_velocity"][0])
    return Fshape(points, given.cells, given.signal + change.reshape(given.signal.shape))


def _deform(
    study: Study, resampler: Resampler, nodes: Points, subject: AlignedObservation, solution: Solution, row: int
) -> _Deformed:
    model, placement = solution.model, study.placement
    own = {name: solution.state.variables[name][row : row + 1] for name in SUBJECT_BLOCKS}
    shot, is_metamorphosis = model.shoot(nodes, own), isinstance(model.dynamics, Metamorphosis)
    controls, momenta = (part[0] for part in control_path(shot.path))
    path = np.stack([placement(controls), momenta @ placement.linear.T])
    deformation = Deformation(
        model.flow.kernel.scaled(placement.scale),
        model.flow.steps,
        path[0, 0].copy(),
        path[1, 0].copy(),
        subject.placement.after(placement.inverse()),
        path if is_metamorphosis else None,
    )
    flowed = deformation.flow(resampler.points, backend=model.flow.backend)
    points = deformation.placement(flowed)
    contact = resampler.contact(points, subject)
    arrays = resampler.arrays(flowed, contact, subject.observation.cleaned)
    arrays["displacement"] = (flowed - resampler.points) @ deformation.placement.linear.T
    quality = fit_quality(resampler, flowed, contact) | _lengths(model, shot, own)
    residuals = np.array([state[4][0] for state in shot.path.states[2::2]]) if is_metamorphosis else shot.residual
    return _Deformed(deformation, points, arrays, quality, residuals, own["gains"][0])


def _lengths(model: SubjectModel, shot: Shot, own: Blocks) -> dict[str, float]:
    """The geodesic's squared length is 2 H. The signal's part is ∫ q·h dt, with a constant momentum q."""
    velocity = own["signal_velocity"]
    momentum, gains = model.metric.lowered(velocity), 2 * model.gain_weight * gain_cost(own["gains"])[0]
    total = 2 * model.flow.energy(*shot.path.states[0][1:3])[0][0] + np.sum(momentum * velocity) + gains
    signal = np.sum(momentum * shot.residual) + gains
    parts = {"geodesic_length": total, "shape_length": total - signal, "signal_length": signal}
    return {name: float(np.sqrt(max(squared, 0))) for name, squared in parts.items()}


def _with_mean_signal(study: Study, resampler: Resampler, deformed: list[_Deformed]) -> Fshape:
    signal, coverage = mean_signal([item.arrays for item in deformed], resampler, study.units.length)
    stated = {subject.observation.cleaned.shape.side for subject in study.subjects}
    sides = {"right"} if study.parameters.settings.mirror else stated
    return Fshape(
        resampler.points,
        study.start.cleaned.shape.cells,
        signal,
        arrays={"coverage": coverage},
        partial=study.start.is_partial,
        side=sides.pop() if len(sides) == 1 else None,
    )


def _subject_fits(study: Study, template: Fshape, deformed: list[_Deformed]) -> list[SubjectFit]:
    if template.signal is None:
        return [
            SubjectFit(
                Fshape(item.points, template.cells, arrays=item.arrays), item.quality, template, item.deformation, []
            )
            for item in deformed
        ]
    signal, cleaned, coarse = template.signal, study.start.cleaned, study.coarse
    channels, to_vertices = signal.reshape(len(signal), -1), coarse.to_fine[cleaned.stand_in]
    floor = signal_floor(Mesh(template.points[cleaned.original], cleaned.cells, channels[cleaned.original]))
    spread = np.array(study.units.signal_spread)
    basis = gain_basis(to_vertices @ coarse.regions, np.nan_to_num(channels - floor) / spread)

    def one(item: _Deformed) -> SubjectFit:
        gained = np.einsum("ntc,tc->nc", basis, item.gains)
        shares = np.linspace(0, 1, len(item.residuals) + 1)[1:]
        *earlier, last = (
            (spread * (to_vertices @ residual + share * gained)).reshape(signal.shape)
            for share, residual in zip(shares, item.residuals, strict=True)
        )
        deformation = item.deformation
        if deformation.path is not None:
            deformation = replace(deformation, residuals=np.array(earlier, np.float32).reshape(-1, *signal.shape))
        shape = Fshape(item.points, template.cells, signal + last, arrays={"residual": last} | item.arrays)
        return SubjectFit(shape, item.quality, template, deformation, [])

    return parallel_map(one, deformed)
