"""Turns a fit's variables into deformed shapes, in the user's units and coordinates."""

from dataclasses import dataclass, replace

import numpy as np

from fshape._util.arrays import Array, Points, Values
from fshape._util.parallel import parallel_map
from fshape.fit.energy.subject import SUBJECT_BLOCKS, SubjectModel
from fshape.fit.readout.mean_signal import mean_signal
from fshape.fit.readout.quality import fit_quality, folded_cells, signal_agreement
from fshape.fit.readout.resample import Resampler
from fshape.fit.readout.verdict import Evidence, judge
from fshape.fit.solve.schedule import Solution
from fshape.fit.solve.state import FitState
from fshape.fit.study import Study
from fshape.mesh.geometry import Mesh
from fshape.mesh.similarity import Similarity
from fshape.model.gain import gain_basis, gain_cost, signal_floor
from fshape.model.geodesic import Shot, control_path
from fshape.model.metamorphosis import Metamorphosis
from fshape.optimize.blocks import Blocks
from fshape.optimize.descent import STALLED
from fshape.prepare.observations import AlignedObservation, Observation
from fshape.results.deformation import Deformation
from fshape.results.subject import SubjectFit
from fshape.shape import Fshape


@dataclass(frozen=True)
class _Deformed:
    """One subject's result, but for what depends on the other subjects."""

    subject: AlignedObservation
    deformation: Deformation
    points: Points
    arrays: dict[str, Array]
    quality: dict[str, float]
    residuals: Array  # on the nodes, after each time step
    gains: Array
    has_stalled: bool
    suspicion: Array  # on the nodes, like the next
    outlying: Array


def assemble_fits(
    study: Study, solutions: list[Solution]
) -> tuple[Fshape, dict[str, SubjectFit], list[str], list[str]]:
    """The template, its fit to each subject, what deserves a warning, and what was done unasked."""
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
    noted = []
    if study.template.is_estimated:
        template = _with_mean_signal(study, resampler, deformed)
        if folded := folded_cells(resampler, start.cleaned.shape.points, template.points):
            noted.append(f"The template has {folded} folded cells. Widen template_width, or give another start.")
    common = _common_region(study, resampler, deformed)
    deformed = parallel_map(lambda item: _with_shape_measures(study, resampler, template, common, item), deformed)

    evidence = [
        Evidence(
            _called(study, item.subject.observation),
            item.quality,
            item.subject.placement.scale,
            item.subject.observation.roughness + start.roughness * item.deformation.placement.scale,
            item.subject.doubt,
            item.has_stalled,
        )
        for item in deformed
    ]
    findings = judge(evidence, study.template.peers)
    fits = parallel_map(lambda item: _subject_fit(study, template, *item), zip(deformed, findings, strict=True))
    noted = [message for fit in fits for message in fit.concerns] + noted
    return (
        template,
        {item.observation.name: fit for item, fit in zip(study.subjects, fits, strict=True)},
        noted,
        _notes(study),
    )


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


def _deform(
    study: Study, resampler: Resampler, nodes: Points, subject: AlignedObservation, solution: Solution, row: int
) -> _Deformed:
    model, placement = solution.model, study.placement
    own = {name: solution.state.variables[name][row : row + 1] for name in SUBJECT_BLOCKS}
    shot, is_metamorphosis = model.shoot(nodes, own), isinstance(model.dynamics, Metamorphosis)
    controls, momenta = (part[0] for part in control_path(shot.path))
    path = np.stack([placement(controls), momenta @ placement.linear.T])
    onto_subject = subject.placement.after(solution.state.pose(row).inverse()).after(placement.inverse())
    deformation = Deformation(
        model.flow.kernel.scaled(placement.scale),
        model.flow.steps,
        path[0, 0].copy(),
        path[1, 0].copy(),
        onto_subject,
        onto_subject,
        path if is_metamorphosis else None,
    )
    flowed = deformation.flow(resampler.points, backend=model.flow.backend)
    points = deformation.placement(flowed)
    contact = resampler.contact(points, subject)
    arrays = resampler.arrays(contact, subject.observation.cleaned)
    quality = fit_quality(resampler, flowed, contact) | _lengths(model, shot, own)
    residuals = np.array([state[4][0] for state in shot.path.states[2::2]]) if is_metamorphosis else shot.residual
    found = solution.state.assessment
    has_stalled = solution.records[-1].stop_reason == STALLED
    return _Deformed(
        subject,
        deformation,
        points,
        arrays,
        quality,
        residuals,
        own["gains"][0],
        has_stalled,
        found.suspicion[row],
        found.outlying[row],
    )


def _common_region(study: Study, resampler: Resampler, deformed: list[_Deformed]) -> Values:
    """Weights on the template's vertices: their area, where nearly all subjects were scanned.

    A pose that was measured over each subject's own window would differ with the width and the centre of its scan.
    """
    seen = np.mean([~np.isnan(item.arrays["distance"]) for item in deformed], axis=0)
    if study.template.common is not None:
        seen = study.template.common
    weights = np.zeros(len(seen))
    weights[resampler.cleaned.original] = resampler.areas(resampler.points)
    return weights * (seen / max(seen.max(), 1e-9)) ** 12


def _with_shape_measures(
    study: Study, resampler: Resampler, template: Fshape, common: Values, item: _Deformed
) -> _Deformed:
    """Splits the map onto the subject into its alignment, and a change of shape that holds no rigid motion."""
    mode, placement, is_seen = study.frame.align, item.deformation.placement, ~np.isnan(item.arrays["distance"])
    alignment, weights = placement, common * (is_seen + 1e-9)
    if mode != "none":
        resizes = mode == "similarity" and item.subject.varifold.has_size
        within = Similarity.between(
            resampler.points, placement.inverse()(item.points), weights, mode != "translation", resizes
        )
        alignment = placement.after(within)
        if not resizes:
            alignment = alignment.resized(1.0, np.average(resampler.points, axis=0, weights=weights))
    shape = alignment.inverse()(item.points)
    ratios = np.log(resampler.areas(shape) / resampler.areas(resampler.points))[resampler.cleaned.stand_in]
    arrays = {
        "log_area_ratio": np.where(is_seen, ratios, np.nan),
        "displacement": (shape - resampler.points) @ alignment.linear.T,
    }
    quality: dict[str, float] = {"mirrored": int(placement.is_mirror)}
    if template.signal is not None:
        measured = item.arrays["measured"]
        suspicion = np.where(np.isnan(measured), 0, _on_vertices(study, item.suspicion, measured))
        arrays["suspect"] = suspicion.reshape(len(shape), -1).max(axis=1)
        quality["signal_agreement"] = signal_agreement(
            resampler,
            template.signal,
            np.where(suspicion > 0.5, np.nan, measured) if suspicion.mean() < 0.5 else measured,
        )
        quality["suspect_share"] = float(
            np.average(arrays["suspect"][resampler.cleaned.original], weights=resampler.areas(resampler.points))
        )
    return replace(
        item,
        deformation=replace(item.deformation, alignment=alignment),
        arrays=item.arrays | arrays,
        quality=item.quality | quality,
    )


def _on_vertices(study: Study, on_nodes: Array, like: Array) -> Array:
    return np.clip(study.coarse.to_fine @ on_nodes, 0, 1)[study.start.cleaned.stand_in].reshape(like.shape)


def _called(study: Study, observation: Observation) -> str:
    return observation.label if study.template.is_source else observation.name


def _notes(study: Study) -> list[str]:
    """Subjects of which the same is said share a sentence."""
    names: dict[str, list[str]] = {}
    for observation, is_mirrored in [
        (study.start, False),
        *((s.observation, s.placement.is_mirror) for s in study.subjects),
    ]:
        is_unasked = is_mirrored and observation.name not in study.told_to_mirror
        for note in (
            *observation.notes,
            *["it was mirrored for the match, since its mirror image fits decisively better (--no-mirror forbids that)"]
            * is_unasked,
        ):
            names.setdefault(note, []).append(_called(study, observation))
    return [f"{', '.join(group)}: {note}." for note, group in names.items()]


def _lengths(model: SubjectModel, shot: Shot, own: Blocks) -> dict[str, float]:
    """The geodesic's squared length is 2 H. The signal's part is ∫ q·h dt, with a constant momentum q."""
    velocity = own["signal_velocity"]
    momentum, gains = model.metric.lowered(velocity), 2 * model.gain_weight * gain_cost(own["gains"])[0]
    total = 2 * model.flow.energy(*shot.path.states[0][1:3])[0][0] + np.sum(momentum * velocity) + gains
    signal = np.sum(momentum * shot.residual) + gains
    parts = {"geodesic_length": total, "shape_length": total - signal, "signal_length": signal}
    return {name: float(np.sqrt(max(squared, 0))) for name, squared in parts.items()}


def _with_mean_signal(study: Study, resampler: Resampler, deformed: list[_Deformed]) -> Fshape:
    arrays = [item.arrays for item in deformed]
    outliers = [
        _on_vertices(study, item.outlying, item.arrays["measured"]) > 0.5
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
        partial=study.start.is_partial,
        side=sides.pop() if len(sides) == 1 else None,
    )


def _subject_fit(study: Study, template: Fshape, item: _Deformed, concerns: dict[str, str]) -> SubjectFit:
    deformation, signal, arrays = item.deformation, template.signal, item.arrays
    if signal is not None:
        *earlier, last = _residuals(study, template, signal, item)
        if deformation.path is not None:
            deformation = replace(deformation, residuals=np.array(earlier, np.float32).reshape(-1, *signal.shape))
        signal, arrays = signal + last, {"residual": last} | arrays
    shape = Fshape(item.points, template.cells, signal, arrays=arrays, signal_unit=template.signal_unit)
    return SubjectFit(shape, item.quality, template, deformation, list(concerns.values()), ", ".join(concerns) or "ok")


def _residuals(study: Study, template: Fshape, signal: Array, item: _Deformed) -> list[Array]:
    """ζ on the template's vertices after each time step, with the gain in it."""
    cleaned, coarse, spread = study.start.cleaned, study.coarse, np.array(study.units.signal_spread)
    channels, to_vertices = signal.reshape(len(signal), -1), coarse.to_fine[cleaned.stand_in]
    floor = signal_floor(Mesh(template.points[cleaned.original], cleaned.cells, channels[cleaned.original]))
    basis = gain_basis(to_vertices @ coarse.regions, np.nan_to_num(channels - floor) / spread)
    gained, shares = np.einsum("ntc,tc->nc", basis, item.gains), np.linspace(0, 1, len(item.residuals) + 1)[1:]
    paths = [
        (spread * (to_vertices @ residual + share * gained)).reshape(signal.shape)
        for share, residual in zip(shares, item.residuals, strict=True)
    ]
    # What was kept from steering is no less a difference from the template.
    unheard = 1 - np.sqrt(1 - _on_vertices(study, item.suspicion, signal))
    rest = unheard * np.nan_to_num(item.arrays["measured"] - signal - paths[-1])
    return [path + share * rest for share, path in zip(shares, paths, strict=True)]
