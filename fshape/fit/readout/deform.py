"""Carries the template onto one subject, and measures it there."""

from dataclasses import dataclass, replace

import numpy as np

from fshape._util.arrays import Array, Points, Values
from fshape.fit.energy.subject import SubjectModel
from fshape.fit.problem import Problem
from fshape.fit.readout.follow import Follower
from fshape.fit.readout.quality import fit_quality, signal_agreement
from fshape.fit.readout.resample import Resampler
from fshape.fit.solve.schedule import SubjectSolution
from fshape.fit.visits import AlignedVisit
from fshape.mesh.geometry import Mesh
from fshape.mesh.scanned import Scanned
from fshape.mesh.similarity import Similarity
from fshape.model.gain import gain_basis, gain_cost, signal_floor
from fshape.model.geodesic import Shot, control_path
from fshape.model.metamorphosis import Metamorphosis
from fshape.optimize.blocks import Blocks
from fshape.prepare.observations import AlignedObservation
from fshape.results.deformation import Deformation
from fshape.shape import Fshape


@dataclass(frozen=True)
class Deformed:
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
    guide: Array | None  # standardised, at the template's vertices
    is_visit: bool = False  # whether its signal took part only through its organ's mean


def deform(
    problem: Problem,
    resampler: Resampler,
    nodes: Points,
    subject: AlignedObservation,
    solution: SubjectSolution,
    push: Array | float = 0.0,
) -> Deformed:
    """`push` is added to the subject's momenta."""
    model, placement = solution.model, problem.placement
    own = solution.own | {"momenta": solution.own["momenta"] + push}
    shot, is_metamorphosis = model.shoot(nodes, own), isinstance(model.dynamics, Metamorphosis)
    controls, momenta = (part[0] for part in control_path(shot.path))
    path = np.stack([placement(controls), momenta @ placement.linear.T])
    onto_subject = subject.placement.after(solution.pose.inverse()).after(placement.inverse())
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
    quality = fit_quality(resampler, flowed, contact, onto_subject, subject.placement.scale) | _lengths(
        model, shot, own
    )
    quality |= solution.guide_quality
    residuals = np.array([state[4][0] for state in shot.path.states[2::2]]) if is_metamorphosis else shot.residual
    signal = residuals, own["gains"][0], solution.has_stalled, solution.suspicion, solution.outlying
    return Deformed(
        subject, deformation, points, arrays, quality, *signal, resampler.guide(contact, subject.observation)
    )


def deform_visits(
    problem: Problem,
    resampler: Resampler,
    nodes: Points,
    organ: Deformed,
    solution: SubjectSolution,
    visits: list[AlignedVisit],
    follower: Follower,
) -> list[Deformed]:
    subject, own, found = organ.subject, solution.own, []
    to_first = organ.deformation.placement.after(problem.placement)

    def shoot(push: Array) -> Shot:
        return solution.model.shoot(nodes, own | {"momenta": own["momenta"] + push})

    def as_landed_on(visit: AlignedVisit) -> Scanned:
        mesh = visit.observation.mesh()
        mesh = mesh._replace(points=visit.motion.after(to_first).inverse()(mesh.points))
        return Scanned.from_mesh(mesh, visit.observation.is_partial, 1.0)

    visits = [
        item._replace(observation=item.observation.without([], subject.observation.is_partial)) for item in visits
    ]
    first, *later = map(as_landed_on, visits)
    pushes: list[Array | float] = [0.0, *(follower.push(shoot, own["momenta"].shape[1], first, scan) for scan in later)]
    for (observation, motion, doubt), push in zip(visits, pushes, strict=True):
        scan = replace(
            subject, observation=observation, placement=motion.after(subject.placement), doubt=doubt or subject.doubt
        )
        found.append(replace(deform(problem, resampler, nodes, scan, solution, push), is_visit=True))
    return found


def with_shape_measures(problem: Problem, resampler: Resampler, common: Values, item: Deformed) -> Deformed:
    """Splits the map onto the subject into its alignment, and a change of shape that holds no rigid motion."""
    mode, placement, is_seen = (
        problem.parameters.settings.align,
        item.deformation.placement,
        ~np.isnan(item.arrays["distance"]),
    )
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
    deformation = replace(item.deformation, alignment=alignment)
    return replace(item, deformation=deformation, arrays=item.arrays | arrays, quality=item.quality | quality)


def with_signal_measures(
    problem: Problem, resampler: Resampler, signal: Array, item: Deformed, marks: Array
) -> Deformed:
    """`marks` say on the nodes where this scan's signal is suspect."""
    measured, own = item.arrays["measured"], resampler.cleaned.original
    suspect, ignored = (
        np.where(np.isnan(measured), 0, on_vertices(problem, values, measured))
        for values in (marks, np.maximum(marks, item.suspicion))
    )
    suspect = suspect.reshape(len(measured), -1).max(axis=1)
    # A defect is no sign of a wrong match, unless most of the scan looks like one.
    is_sound = (ignored <= 0.5) | (ignored.mean() >= 0.5)
    quality = {
        "signal_agreement": signal_agreement(resampler, signal, measured, is_sound),
        "suspect_share": float(np.average(suspect[own], weights=resampler.areas(resampler.points))),
    }
    return replace(item, arrays=item.arrays | {"suspect": suspect}, quality=item.quality | quality)


def on_vertices(problem: Problem, on_nodes: Array, like: Array) -> Array:
    values = np.clip(problem.coarse.to_fine @ on_nodes, 0, 1)[problem.start.cleaned.stand_in]
    return np.broadcast_to(values, (len(like), like[0].size)).reshape(like.shape)


def _lengths(model: SubjectModel, shot: Shot, own: Blocks) -> dict[str, float]:
    """The geodesic's squared length is 2 H. The signal's part is ∫ q·h dt, with a constant momentum q."""
    velocity = own["signal_velocity"]
    momentum, gains = model.metric.lowered(velocity), 2 * model.gain_weight * gain_cost(own["gains"])[0]
    total = 2 * model.flow.energy(*shot.path.states[0][1:3])[0][0] + np.sum(momentum * velocity) + gains
    signal = np.sum(momentum * shot.residual) + gains
    parts = {"geodesic_length": total, "shape_length": total - signal, "signal_length": signal}
    return {name: float(np.sqrt(max(squared, 0))) for name, squared in parts.items()}


def residual_path(problem: Problem, template: Fshape, signal: Array, item: Deformed) -> list[Array]:
    """ζ on the template's vertices after each time step, with the gain in it."""
    if not problem.parameters.has_signal:  # it was only measured
        return [np.nan_to_num(item.arrays["measured"] - signal)]
    cleaned, coarse, spread = problem.start.cleaned, problem.coarse, np.array(problem.units.signal_spread)
    channels, to_vertices = signal.reshape(len(signal), -1), coarse.to_fine[cleaned.stand_in]
    floor = signal_floor(Mesh(template.points[cleaned.original], cleaned.cells, channels[cleaned.original]))
    basis = gain_basis(to_vertices @ coarse.regions, np.nan_to_num(channels - floor) / spread)
    gained, shares = np.einsum("ntc,tc->nc", basis, item.gains), np.linspace(0, 1, len(item.residuals) + 1)[1:]
    paths = [
        (spread * (to_vertices @ residual + share * gained)).reshape(signal.shape)
        for share, residual in zip(shares, item.residuals, strict=True)
    ]
    # What was kept from steering is no less a difference from the template.
    withheld = 1 - np.sqrt(1 - on_vertices(problem, item.suspicion, signal)) * (not item.is_visit)
    rest = withheld * np.nan_to_num(item.arrays["measured"] - signal - paths[-1])
    return [path + share * rest for share, path in zip(shares, paths, strict=True)]
