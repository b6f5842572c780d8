"""Estimation of a cohort's mean template."""

from collections.abc import Iterable, Mapping

import numpy as np

from fshape.errors import InputError
from fshape.fit.job import Job, computing
from fshape.fit.measure import folded_cells
from fshape.fit.plan import Plan, make_plan
from fshape.fit.results import Atlas
from fshape.fit.schedule import Fit
from fshape.ids import check_ids, default_id
from fshape.mesh.topology import neighbours
from fshape.optimize.blocks import Blocks
from fshape.prepare.clean import clean
from fshape.prepare.cohort import Member, Units, aligned, check_alike, in_common_units, visitor
from fshape.prepare.placement import Placement
from fshape.prepare.start import starting_template
from fshape.progress import Observer, Progress, ignore
from fshape.settings import Settings
from fshape.shape import Fshape

SMOOTHING = 0.5


def estimate_atlas(
    subjects: Mapping[str, Fshape] | Iterable[Fshape],
    settings: Settings | None = None,
    *,
    template: Fshape | None = None,
    covariates: Mapping[str, Mapping[str, object]] | None = None,
    progress: Observer = ignore,
) -> Atlas:
    """Estimates the mean shape and signal of two or more subjects, and lays that template on each.

    subjects: shapes by id. In a list, a shape's id is its file's stem, or else its position from 1.
    template: a starting shape, whose mesh the template keeps; its signal is not used. By default one is made.
    covariates: each subject's values by column, kept with the result.
    progress: called after each iteration; an exception that it raises ends the fit.
    """
    shapes = _by_id(subjects)
    columns = _covariates(shapes, covariates or {})
    check_alike(shapes)
    inputs = shapes | ({"(template)": template} if template is not None else {})
    check_alike(inputs, signals=False)
    with computing(settings, progress) as (settings, backend):
        members, units = in_common_units(shapes, settings.align)
        members, typical = aligned(members, settings.align)
        plan = make_plan(settings, units, [member.mesh for member in members])
        start = _start(template, members[typical], units, plan)
        has_signal = members[0].shape.signal is not None
        fit = Fit(backend, plan, start.mesh, [member.mesh for member in members], is_atlas=True, has_signal=has_signal)
        centre = np.mean([member.placement.offset for member in members], axis=0)
        job = Job(fit, units, Placement(units.length * np.eye(3), centre), dict(zip(shapes, members, strict=True)))

        def current(variables: Blocks) -> Fshape:
            points, _, signal = fit.template(variables)
            stand_in = start.cleaned.stand_in
            values = units.signal_mean + units.signal_spread * signal[stand_in] if has_signal else None
            return Fshape(job.frame(points[stand_in]), start.shape.cells, values)

        job.run(progress, current)
        mean = current(fit.variables)
        fits = job.subject_fits(mean, start.cleaned)
    atlas = Atlas(template=mean, subjects=fits, covariates=columns, **job.record(fits, inputs, _folds(start, mean)))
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
        raise InputError("The subjects must be a list of shapes, or a dictionary of them by id.")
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


def _start(given: Fshape | None, typical: Member, units: Units, plan: Plan) -> Member:
    if given is not None:
        bare = Fshape(given.points, given.cells)
        bare.origin = given.origin
        return visitor(bare, "the template", typical, units, plan.settings.align)
    mesh = starting_template(typical.mesh, plan.template_vertices, SMOOTHING * min(plan.deformation.widths))
    shape = Fshape(mesh.points, mesh.cells)
    cleaned = clean(shape, "the template")
    return Member(shape, cleaned, cleaned.mesh, Placement())


def _folds(start: Member, template: Fshape) -> list[str]:
    points, cells, _ = start.mesh
    count = folded_cells(points, template.points[start.cleaned.original], cells, neighbours(cells))
    return [f"The template has {count} folded cells. Widen template_width, or give another start."] if count else []
