"""Registration of one shape onto another."""

from fshape.fit.job import Job, computing
from fshape.fit.plan import make_plan
from fshape.fit.results import Match
from fshape.fit.schedule import Fit
from fshape.optimize.blocks import Blocks
from fshape.prepare.cohort import check_alike, describe, in_common_units, laid_on
from fshape.progress import Observer, Progress, ignore
from fshape.settings import Settings
from fshape.shape import Fshape


def register(source: Fshape, target: Fshape, settings: Settings | None = None, *, progress: Observer = ignore) -> Match:
    """Deforms `source` onto `target`, in shape and signal together.

    Both are surfaces or both are curves, and both have a signal or neither has. Their meshes may differ freely.
    `progress` is called after each iteration; an exception that it raises ends the fit.
    """
    inputs = {"source": source, "target": target}
    check_alike(inputs)
    with computing(settings, progress) as (settings, backend):
        (start, goal), units = in_common_units(inputs, settings.align)
        goal = laid_on(goal, start, settings.align)
        plan = make_plan(settings, units, [start.mesh, goal.mesh])
        fit = Fit(backend, plan, start.mesh, [goal.mesh], is_atlas=False, has_signal=source.signal is not None)
        job = Job(fit, units, start.placement, {describe("target", target): goal})

        def preview(variables: Blocks) -> Fshape:
            points = job.deformation(fit.start.points, variables["momenta"][0], goal).warp(source.points)
            residual = units.signal_spread * variables["residuals"][0][start.cleaned.stand_in]
            return Fshape(points, source.cells, None if source.signal is None else source.signal + residual)

        job.run(progress, preview)
        fits = job.subject_fits(source, start.cleaned)
    match = Match(**vars(*fits.values()), **job.record(fits, inputs, []))
    progress(Progress(1.0, "Done"))
    return match
