"""Estimation of a cohort's mean template."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fshape.errors import InputError
from fshape.fit.carrier import Carrier
from fshape.fit.job import FITTING, PREPARING, Job, all_concerns, check_sizes, computing
from fshape.fit.mean_signal import mean_signal
from fshape.fit.measure import Gauge
from fshape.fit.outcome import Outcome
from fshape.fit.plan import FOR_ATLAS
from fshape.fit.results import Atlas
from fshape.fit.schedule import run_schedule
from fshape.fit.state import Fit
from fshape.fit.workers import workers_for
from fshape.ids import check_ids, default_id
from fshape.mesh.geometry import Mesh
from fshape.optimize.blocks import Blocks
from fshape.prepare.cohort import Entrant, Member, left_among_right
from fshape.prepare.compatible import check_kinds, check_signals
from fshape.prepare.placement import Placement
from fshape.prepare.start import starting_template
from fshape.progress import Observer, Progress, ignore
from fshape.settings import Settings
from fshape.shape import Fshape

START = "<the starting template>"  # can be no subject's id
SMOOTHING = 0.5  # of the finest deformation width


def estimate_atlas(
    subjects: Mapping[str, Fshape] | Iterable[Fshape],
    settings: Settings | None = None,
    *,
    template: Fshape | None = None,
    covariates: Mapping[str, Mapping[str, object]] | None = None,
    progress: Observer = ignore,
    checkpoint: str | Path | None = None,
    scheduler: Any = None,
) -> Atlas:
    """Estimates the mean shape and signal of two or more subjects, and lays that template on each.

    subjects: shapes by id. In a list, a shape's id is its file's stem, or else its position from 1.
    template: a starting shape, whose mesh the template keeps; its signal is not used. By default one is made.
    covariates: each subject's values by column, kept with the result.
    progress: called after each iteration; an exception that it raises ends the fit.
    checkpoint: a file in which the fit is saved every few seconds. If it exists, the fit goes on from it.
    scheduler: a Dask client, or a scheduler's address, over whose workers the subjects are spread.
    """
    shapes = _by_id(subjects)
    columns, inputs = _covariates(shapes, covariates or {}), shapes | ({} if template is None else {START: template})
    check_kinds(inputs)
    check_signals(shapes)
    with computing(settings, progress) as (settings, backend), workers_for(scheduler) as workers:
        job = Job.of(shapes, left_among_right(shapes, settings.mirror), settings, FOR_ATLAS)
        saved, units = job.checkpoint(checkpoint, inputs), job.frame.units
        members, typical = job.frame.in_mean_pose(job.entrants)
        start, mesh = _start(template, typical, job)
        carrier = Carrier.under(mesh, job.plan, start.is_partial)
        job = job.reaching(carrier.fine, members)
        fit = Fit(backend, workers, job.plan, carrier, [member.outline for member in members], is_atlas=True)
        centre = np.mean([member.placement.offset for member in members if not member.entrant.is_mirrored], axis=0)
        placement, cells = Placement(units.length * np.eye(3), centre), start.cleaned.shape.cells

        def preview(variables: Blocks) -> Fshape:
            signal = fit.template_signal + carrier.to_fine @ variables["signal"]
            signal = (units.signal_mean + units.signal_spread * signal)[start.cleaned.stand_in]
            points = placement(fit.template("points", variables)[start.cleaned.stand_in])
            return Fshape(points, cells, signal if job.plan.has_signal else None)

        energy, records = run_schedule(fit, saved, job.reporter(progress, preview))
        progress(Progress(PREPARING + FITTING, "Measuring"))
        gauge = Gauge.of(start.cleaned, preview(fit.state).points, start.is_partial)
        outcome = Outcome(fit, energy.model, units, placement, gauge)
        laid = outcome.lay_on(members)
        signal, coverage = mean_signal([item.arrays for item in laid], gauge, units.length)
        sides = {"right"} if job.plan.settings.mirror else {shape.side for shape in shapes.values()}
        side = sides.pop() if len(sides) == 1 else None
        mean = Fshape(gauge.points, cells, signal, arrays={"coverage": coverage}, partial=start.is_partial, side=side)
        fits = dict(zip(shapes, outcome.subject_fits(laid, mean), strict=True))
    noted = all_concerns(fits, members)
    if folded := gauge.folded_cells(start.cleaned.shape.points, mean.points):
        noted.append(f"The template has {folded} folded cells. Widen template_width, or give another start.")
    atlas = Atlas(template=mean, subjects=fits, covariates=columns, **job.record(records, inputs, noted))
    progress(Progress(1.0, "Done"))
    return atlas


def _by_id(subjects: Mapping[str, Fshape] | Iterable[Fshape]) -> dict[str, Fshape]:
    if isinstance(subjects, Mapping):
        named = [(str(name), shape) for name, shape in subjects.items()]
    elif isinstance(subjects, Iterable) and not isinstance(subjects, str):
        shapes = list(subjects)
        stems = [default_id(shape.origin.path) for shape in shapes if getattr(shape, "origin", None) and shape.origin]
        is_named = len({stem.casefold() for stem in stems}) == len(shapes)
        named = [(stems[i] if is_named else str(i + 1), shape) for i, shape in enumerate(shapes)]
    else:
        raise InputError(
            "The subjects must be a list of shapes, or a dictionary of them by id, as a cohort's .shapes is."
        )
    if len(named) < 2:
        raise InputError(f"An atlas needs at least 2 subjects, but got {len(named)}. Give more.")
    check_ids([name for name, _ in named])
    return dict(named)


def _covariates(shapes: Mapping[str, Fshape], given: Mapping[str, Mapping[str, object]]) -> dict[str, dict[str, str]]:
    rows = {str(name): row for name, row in given.items()}
    if strangers := [name for name in rows if name not in shapes]:
        raise InputError(f"There are covariates for '{strangers[0]}', which is no subject. Use the subjects' ids.")
    return {
        name: {str(column): "" if value is None else str(value) for column, value in rows.get(name, {}).items()}
        for name in shapes
    }


def _start(given: Fshape | None, typical: Member, job: Job) -> tuple[Entrant, Mesh]:
    """The starting shape, and its mesh in the fit's frame."""
    frame, plan, is_partial = job.frame, job.plan, any(entrant.is_partial for entrant in job.entrants)
    if given is None:
        source, smoothing = frame.mesh(typical.entrant, typical.placement), SMOOTHING * min(plan.deformation.widths)
        start = Entrant.of(START, Fshape(*starting_template(source, plan.template_vertices, smoothing)), is_partial)
        return start, frame.mesh(start, Placement())
    bare = Fshape(given.points, given.cells)
    bare.origin = given.origin
    start = Entrant.of(START, bare, is_partial)
    check_sizes([start, typical.entrant], plan.settings)
    return start, frame.mesh(start, frame.laid_on(frame.centred(start), typical).placement)
