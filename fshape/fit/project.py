"""Lays a finished atlas's template, unchanged, on new subjects."""

from collections.abc import Mapping
from dataclasses import replace

from fshape.errors import InputError
from fshape.fit.carrier import Carrier
from fshape.fit.checkpoint import Checkpoint, StageRecord
from fshape.fit.job import Job, all_concerns, computing
from fshape.fit.measure import Gauge
from fshape.fit.outcome import Outcome
from fshape.fit.plan import FOR_ATLAS
from fshape.fit.results import Atlas, SubjectFit
from fshape.fit.schedule import run_schedule
from fshape.fit.state import Fit
from fshape.fit.workers import Threads
from fshape.ids import check_ids
from fshape.parallel import parallel_map
from fshape.prepare.cohort import Member
from fshape.prepare.compatible import check_kinds, check_signals
from fshape.progress import Observer, Progress, ignore
from fshape.shape import Fshape

TEMPLATE = "<the atlas's template>"  # can be no subject's id


def fit_to_atlas(atlas: Atlas, shapes: Mapping[str, Fshape], *, progress: Observer = ignore) -> Atlas:
    """An atlas with the same template and settings, and these subjects. Each is fitted on its own."""
    template = atlas.template
    inputs = {TEMPLATE: template, **shapes}
    check_ids(list(shapes))
    check_kinds(inputs)
    check_signals(inputs)
    mirrored = [False, *(_is_mirrored(atlas, name, shape) for name, shape in shapes.items())]
    with computing(replace(atlas.settings, backend="auto", threads=None), progress) as (settings, backend):
        job = Job.of(inputs, mirrored, settings, FOR_ATLAS, atlas._units)
        frame, start = job.frame, job.frame.centred(job.entrants[0])
        carrier = Carrier.under(frame.mesh(start.entrant, start.placement), job.plan, start.entrant.is_partial)
        gauge = Gauge.of(start.entrant.cleaned, template.points, start.entrant.is_partial)
        members = parallel_map(lambda entrant: frame.laid_on(frame.centred(entrant), start), job.entrants[1:])

        def one(member: Member) -> tuple[SubjectFit, list[StageRecord]]:
            plan = job.reaching(carrier.fine, [member]).plan
            fit = Fit(backend, Threads(), plan, carrier, [member.outline], is_atlas=False)
            energy, records = run_schedule(fit, Checkpoint(None, {}), lambda *_: None)
            outcome = Outcome(fit, energy.model, frame.units, start.placement, gauge)
            return outcome.subject_fits(outcome.lay_on([member]), template)[0], records

        done, group = [], settings.threads or 1
        for first in range(0, len(members), group):
            progress(Progress(first / len(members), f"Subject {first + 1} of {len(members)}"))
            done += parallel_map(one, members[first : first + group])
    fits = {name: fit for name, (fit, _) in zip(shapes, done, strict=True)}
    hardest = max((records for _, records in done), key=lambda records: records[-1].energies[-1])
    record = job.record(hardest, shapes, all_concerns(fits, members))
    progress(Progress(1.0, "Done"))
    return Atlas(template=template, subjects=fits, covariates={name: {} for name in shapes}, **record)


def _is_mirrored(atlas: Atlas, name: str, shape: Fshape) -> bool:
    if atlas.settings.mirror and shape.side is None:
        raise InputError(f"The atlas holds both sides, but the side of {name} is not given. State left or right.")
    return {atlas.template.side, shape.side} == {"left", "right"}
