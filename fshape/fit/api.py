"""The three fits that users ask for. They differ in their template alone."""

import logging
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from fshape._util.ids import check_ids, default_id
from fshape._util.parallel import available_cores, use_threads
from fshape._util.text import name_key, plain_text
from fshape._util.workers import workers_for
from fshape.errors import FshapeWarning, InputError
from fshape.fit.inputs import Template, structure_names
from fshape.fit.pipeline import run_pipeline
from fshape.fit.precompile import start_precompiling
from fshape.fit.solve.subjects import Execution
from fshape.io.cohort import files_of
from fshape.io.folder import OutputFolder, output_folder
from fshape.io.held import ShapesInFiles, held_shapes, summaries_of
from fshape.kernels.choice import choose_backend
from fshape.kernels.interface import Backend
from fshape.progress import Observer, Progress, ignore
from fshape.results.gather import gathered_fits
from fshape.results.layout import atlas_files
from fshape.results.record import Run
from fshape.results.runs import Atlas, Match, write_result
from fshape.results.subject import SubjectFit
from fshape.settings import Settings
from fshape.shape import Fshape

START, TEMPLATE = "<the starting template>", "<the atlas's template>"  # can be no subject's id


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

    It finds the smallest smooth deformation and change of signal that make the one look like the other: the paper's
    functional (78) with one subject and a template that cannot change,

        ½ |v|²_V  +  ½ γ_f |ζ|²  +  ½ γ_W ‖μ(φ₁(x), f + ζ) − ν‖².

    φ₁ is the flow of the velocity v, ζ the change of the source's signal f, and μ and ν are the two varifolds.

    source, target: both surfaces or both curves, both with a signal or both without. Their meshes may differ freely.
    settings: how to fit. What is left out is derived from the two shapes.
    progress, checkpoint, scheduler: as in `estimate_atlas`.

    Returns a `Match`, which has the deformed source and the target's signal at each of its vertices.
    """
    run, _, fits = _fit(Template("source", source), {"target": target}, {}, settings, progress, checkpoint, scheduler)
    return Match(**vars(fits["target"]), **vars(run))


def estimate_atlas(
    subjects: Mapping[str, Fshape] | Iterable[Fshape],
    settings: Settings | None = None,
    *,
    template: Fshape | Atlas | None = None,
    covariates: Mapping[str, Mapping[str, object]] | None = None,
    organs: Mapping[str, object] | None = None,
    progress: Observer = ignore,
    checkpoint: str | Path | None = None,
    scheduler: Any = None,
    output: str | Path | None = None,
    overwrite: bool = False,
) -> Atlas:
    """Estimates the mean shape and signal of two or more subjects, and lays that template on each.

    The mean is the template from which all subjects are reached with the least deformation and change of signal: the
    minimum of the paper's functional (78), or of (80) under `method="free"`. That is the sum over subjects of the
    energy of `register`, plus ½ γ_V₀ |v₀|²_V for the flow that takes a rough start to the template.

    subjects: shapes by id. In a list, a shape's id is its file's stem, or else its position from 1.
    settings: how to fit. What is left out is derived from the subjects.
    template: a starting shape (the paper's hypertemplate), whose mesh the template keeps; its signal is not used,
        and its landmarks set its pose and stay on the template. By default one is made. Or a finished
        `Atlas`, whose template and settings are then used unchanged, for any number of subjects.
    covariates: each subject's values by column. They are kept with the result, and the fit never sees them.
    organs: by id, a name for the eye or joint that was scanned. Scans with one name count once in the template, and are
        matched to each other nearly rigidly. One that has no name is an organ of its own.
    progress: called after each iteration; an exception that it raises ends the fit.
    checkpoint: a file in which the fit is saved every few seconds. If it exists, the fit goes on from it.
    scheduler: a Dask client, or a scheduler's address, over whose workers the subjects are spread. They read the
        files themselves if the subjects are the `shapes` of `read_cohort` with a scheduler.
    output, overwrite: a folder to which the result is written, as by its `save`. With a scheduler, each subject's
        `deformed` then stays out of memory, and is read from there when it is used, so a change to it is lost.

    Returns an `Atlas`, which has the template and its fit to each subject.
    """
    shapes = _by_id(subjects, least=1 if isinstance(template, Atlas) else 2)
    with nullcontext() if output is None else output_folder(output, overwrite) as folder:
        return fit_atlas(shapes, settings, template, covariates, organs, progress, checkpoint, scheduler, folder)


def fit_atlas(
    subjects: Mapping[str, Fshape],
    settings: Settings | None,
    template: Fshape | Atlas | None,
    covariates: Mapping[str, Mapping[str, object]] | None,
    organs: Mapping[str, object] | None,
    progress: Observer,
    checkpoint: str | Path | None,
    scheduler: Any,
    folder: OutputFolder | None,
    noted: Sequence[str] = (),
    corrected: Sequence[str] = (),
) -> Atlas:
    """`estimate_atlas` into a folder that is claimed already. `noted` has earlier warnings for the result to keep."""
    start = _fixed(template) if isinstance(template, Atlas) else Template(START, template, True, corrected=corrected)
    shapes = _by_id(subjects, least=2 if start.is_estimated else 1)
    columns, spellings = _covariates(shapes, covariates or {}), dict[str, str]()
    named = {
        name: spellings.setdefault(name_key(row["organ"]), plain_text(row["organ"]))
        for name, row in _covariates(shapes, {name: {"organ": organ} for name, organ in (organs or {}).items()}).items()
        if plain_text(row.get("organ", ""))
    }
    if folder:
        folder.spare(files_of([*summaries_of(shapes).values(), *(item.summary for item in start.inputs.values())]))
        folder.reserve(atlas_files(shapes))
    given = start.settings(settings or Settings()) if start.atlas else settings
    run, mean, fits = _fit(start, shapes, named, given, progress, checkpoint, scheduler, folder)
    run = replace(run, warnings=[*noted, *run.warnings])
    if isinstance(template, Atlas):
        outcome = replace(run.outcome, fixed_from=template.outcome.fixed_from or len(template.subjects))
        run = replace(run, inputs=[item for item in run.inputs if item["id"] != TEMPLATE], outcome=outcome)
    atlas = Atlas(template=mean, subjects=fits, covariates=columns, organs=named, **vars(run))
    if folder:
        write_result(atlas, folder)
    return atlas


def _fixed(atlas: Atlas) -> Template:
    fits = atlas.subjects.values()
    common = sum((~np.isnan(fit.deformed.arrays["distance"]) for fit in fits), np.zeros(1)) / len(fits)
    finished = Run(**{item.name: getattr(atlas, item.name) for item in fields(Run)})  # workers need not its subjects
    return Template(TEMPLATE, atlas.template, atlas=finished, common=common, peers=[fit.quality for fit in fits])


def _fit(
    template: Template,
    subjects: Mapping[str, Fshape],
    organs: Mapping[str, str],
    given: Settings | None,
    progress: Observer,
    checkpoint: str | Path | None,
    scheduler: Any,
    folder: OutputFolder | None = None,
) -> tuple[Run, Fshape, dict[str, SubjectFit]]:
    """The fits of a cluster go straight into the `folder`, if there is one."""
    summaries = summaries_of(subjects)
    names = structure_names(template, summaries, getattr(given, "guide", ()))
    with computing(given, progress) as (settings, backend), workers_for(scheduler, settings.threads or 1) as workers:
        shapes, how = held_shapes(subjects, summaries, workers), Execution(backend, workers, progress)
        run, fitted, held = run_pipeline(template, shapes, names, organs, settings, how, checkpoint)
        fits = gathered_fits(held, fitted, workers, None if scheduler is None else folder)
    for note in run.notes if progress is ignore else ():  # a front end shows them in its own summary
        logging.getLogger("fshape").warning(note)
    for message in run.warnings:
        warnings.warn(message, FshapeWarning, stacklevel=3 if template.is_source else 4)
    progress(Progress(1.0, "Done"))
    return run, fitted, fits


@contextmanager
def computing(settings: Settings | None, progress: Observer) -> Iterator[tuple[Settings, Backend]]:
    """The settings with backend and threads resolved, for a block in which the threads run."""
    if not isinstance(settings, Settings | None):
        raise InputError(f"The settings are a {type(settings).__name__}. Give fshape.Settings(...).")
    settings = settings or Settings()
    progress(Progress(0.0, "Preparing"))
    if settings.backend in ("auto", "numba"):
        start_precompiling(settings.threads)
    backend, threads = choose_backend(settings.backend, progress), settings.threads or available_cores()
    with use_threads(threads):
        yield replace(settings, backend=backend.name, threads=threads), backend


def _by_id(subjects: Mapping[str, Fshape] | Iterable[Fshape], least: int) -> Mapping[str, Fshape]:
    if isinstance(subjects, ShapesInFiles) and len(subjects) >= least:
        return subjects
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
    if len(named) < least:
        raise InputError(
            f"An atlas needs at least {least} subject{'s' * (least > 1)}, but got {len(named)}. Give more."
        )
    check_ids([name for name, _ in named])
    return dict(named)


def _covariates(shapes: Mapping[str, Fshape], given: Mapping[str, Mapping[str, object]]) -> dict[str, dict[str, str]]:
    rows = {str(name): row for name, row in given.items()}
    if strangers := [name for name in rows if name not in shapes]:
        raise InputError(
            f"There are covariates or an organ for '{strangers[0]}', which is no subject. Use the subjects' ids."
        )
    return {
        name: {str(column): "" if value is None else str(value) for column, value in rows.get(name, {}).items()}
        for name in shapes
    }
