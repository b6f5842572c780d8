"""Registration of one shape onto another."""

from pathlib import Path
from typing import Any

import numpy as np

from fshape.fit.carrier import Carrier
from fshape.fit.job import FITTING, PREPARING, Job, all_concerns, computing
from fshape.fit.measure import Gauge
from fshape.fit.outcome import Outcome
from fshape.fit.plan import FOR_PAIR
from fshape.fit.results import Match
from fshape.fit.schedule import run_schedule
from fshape.fit.state import Fit
from fshape.fit.workers import workers_for
from fshape.optimize.blocks import Blocks
from fshape.parallel import parallel_map
from fshape.prepare.compatible import check_kinds, check_signals
from fshape.progress import Observer, Progress, ignore
from fshape.settings import Settings
from fshape.shape import Fshape


def register(
    source: Fshape,
    target: Fshape,
    settings: Settings | None = None,
    *,
    progress: Observer = ignore,
    checkpoint: str | Path | None = None,
    scheduler: Any = None,
) -> Match:
    """Deforms `source` onto `target`, in shape and signal together.

    Both are surfaces or both are curves, and both have a signal or neither has. Their meshes may differ freely.
    The keywords are those of `estimate_atlas`.
    """
    inputs = {"source": source, "target": target}
    check_kinds(inputs)
    check_signals(inputs)
    with computing(settings, progress) as (settings, backend), workers_for(scheduler) as workers:
        is_mirrored = {source.side, target.side} == {"left", "right"} if settings.mirror is None else settings.mirror
        job = Job.of(inputs, [False, is_mirrored], settings, FOR_PAIR)
        saved, frame, cleaned = job.checkpoint(checkpoint, inputs), job.frame, job.entrants[0].cleaned
        start, goal = parallel_map(frame.centred, job.entrants)
        goal = frame.laid_on(goal, start)
        carrier = Carrier.under(frame.mesh(start.entrant, start.placement), job.plan, start.entrant.is_partial)
        job = job.reaching(carrier.fine, [goal])
        fit = Fit(backend, workers, job.plan, carrier, [goal.outline], is_atlas=False)

        def preview(variables: Blocks) -> Fshape:
            nodes, rows = carrier.nodes[None], carrier.to_fine[cleaned.stand_in]
            moved = fit.flow.shoot(nodes, nodes[:, carrier.controls], variables["momenta"], nodes).points
            points = goal.placement(carrier.fine.points[cleaned.stand_in] + rows @ (moved - nodes)[0])
            if source.signal is None:
                return Fshape(points, source.cells)
            change = np.multiply(frame.units.signal_spread, rows @ variables["speeds"][0])
            return Fshape(points, source.cells, source.signal + change.reshape(source.signal.shape))

        energy, records = run_schedule(fit, saved, job.reporter(progress, preview))
        progress(Progress(PREPARING + FITTING, "Measuring"))
        gauge = Gauge.of(cleaned, source.points, start.entrant.is_partial)
        outcome = Outcome(fit, energy.model, frame.units, start.placement, gauge)
        (laid,) = outcome.subject_fits(outcome.lay_on([goal]), source)
    match = Match(**vars(laid), **job.record(records, inputs, all_concerns({goal.entrant.label: laid}, [goal])))
    progress(Progress(1.0, "Done"))
    return match
