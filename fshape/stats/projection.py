"""How single subjects deviate from a reference group. For research, not for diagnosis."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from fshape.errors import InputError
from fshape.fit.results import Atlas
from fshape.ids import check_ids
from fshape.progress import Observer, ignore
from fshape.shape import Fshape
from fshape.stats.covariates import Covariates, in_spelling_of, stranger_warnings, updated
from fshape.stats.deviations import Deviations
from fshape.stats.findings import fingerprint, issued
from fshape.stats.reference import Reference, reference_of
from fshape.stats.sample import Data, Sample, check_atlas, sample_of


def project(
    atlas: Atlas,
    subjects: Mapping[str, Fshape],
    *,
    group: str | None = None,
    reference: object = None,
    adjust: str | Sequence[str] = (),
    person: str | None = None,
    categorical: str | Sequence[str] = (),
    covariates: Covariates | None = None,
    measure: str | None = None,
    channel: int | None = None,
    units: str | None = None,
    alpha: float = 0.05,
    progress: Observer = ignore,
) -> Deviations:
    """Registers new `subjects`, by id, to the atlas, which stays as it is, and maps how each deviates.

    group, reference: the column and the level that make the reference group among the atlas's subjects. By default
        it is those called "normal", "control" or "healthy", if any are, and else everyone. "all" is everyone.
    covariates: by id, of the new subjects, and of the atlas's if theirs are to be corrected.
    measure: as for `linear_model`, like the other arguments. Without a signal, "normal_displacement" is the default.
    """
    from fshape.fit.project import fit_to_atlas

    check_atlas(atlas)
    if not isinstance(subjects, Mapping) or not subjects:
        raise InputError("The new subjects must be shapes by id, such as {'eye1': shape}.")
    subjects = {str(name): shape for name, shape in subjects.items()}
    check_ids(list(subjects))
    measure = measure or ("normal_displacement" if atlas.template.signal is None else "measured")
    known, strangers = updated({name: {} for name in (*atlas.subjects, *subjects)}, covariates)
    corrections = {name: known[name] for name in atlas.subjects}
    sample = sample_of(atlas, measure, channel, corrections, None, units)
    standard = reference_of(sample, group, reference, adjust, person, categorical, alpha)
    rows = in_spelling_of(sample.rows, {name: known[name] for name in subjects})
    standard.regressors(rows)  # refuses before the long work
    fits = replace(fit_to_atlas(atlas, subjects, progress=progress), covariates=rows)
    new = sample_of(fits, measure, channel)
    noted = stranger_warnings(strangers) + _seen_before(atlas, standard, subjects)
    deviations = _compare(standard, replace(new, warnings=noted), fits)
    return replace(deviations, _warnings=fits.warnings + deviations._warnings)


def deviation_maps(
    data: Data,
    new: Data,
    *,
    group: str | None = None,
    reference: object = None,
    adjust: str | Sequence[str] = (),
    person: str | None = None,
    categorical: str | Sequence[str] = (),
    covariates: Covariates | None = None,
    new_covariates: Covariates | None = None,
    measure: str | None = None,
    channel: int | None = None,
    units: str | None = None,
    mesh: Fshape | None = None,
    alpha: float = 0.05,
) -> Deviations:
    """Like `project`, for `new` subjects already in correspondence with `data`: plain arrays, or its `fits`."""
    sample = sample_of(data, measure, channel, covariates, mesh, units)
    others = sample_of(new, measure, channel, new_covariates)
    if others.values.shape[1] != sample.values.shape[1]:
        raise InputError(f"The new subjects have {others.values.shape[1]} vertices, not {sample.values.shape[1]}.")
    if others.template is not None and fingerprint(others.template) != fingerprint(sample.template):
        raise InputError("The new subjects were fitted to another template. Register them with fshape.stats.project.")
    check_ids(list(others.rows))
    others = replace(others, rows=in_spelling_of(sample.rows, others.rows))
    standard = reference_of(sample, group, reference, adjust, person, categorical, alpha)
    return _compare(standard, others, new if isinstance(new, Atlas) else None)


def _compare(standard: Reference, new: Sample, fits: Atlas | None) -> Deviations:
    pairs = zip(new.values, standard.regressors(new.rows), strict=True)
    maps = {name: standard.norm.compare(*pair) for name, pair in zip(new.rows, pairs, strict=True)}
    noted = standard.sample.warnings + new.warnings + standard.concerns(new.rows)
    noted += [f"{name} has no data where the reference has." for name, item in maps.items() if np.isnan(item.z).all()]
    return Deviations(maps, fits, standard, new.rows, issued(noted))


def _seen_before(atlas: Atlas, standard: Reference, subjects: Mapping[str, Fshape]) -> list[str]:
    members = {item["sha256"] for item in atlas.inputs if item["id"] in standard.sample.rows and "sha256" in item}
    return [
        f"{name} is itself in the reference group, and so looks more normal than it is."
        for name, shape in subjects.items()
        if shape.origin and shape.origin.sha256 in members
    ]
