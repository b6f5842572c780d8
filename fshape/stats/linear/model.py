"""Where a variable matters: a linear model at each vertex, with inference by permutation."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fshape._util.arrays import Array, Indices
from fshape.errors import InputError
from fshape.progress import Observer, Progress, ignore
from fshape.shape import Fshape
from fshape.stats.analysis import check_alpha, check_count, issued
from fshape.stats.data.covariates import Covariates
from fshape.stats.data.design import FEWEST_IN_GROUP, Model, design_matrix, model_of
from fshape.stats.data.domain import Domain
from fshape.stats.data.sample import Data, Sample, sample_of
from fshape.stats.data.strata import summing
from fshape.stats.linear.contrasts import CORRECTIONS, Contrast, Inference, LinearModel, significant_regions
from fshape.stats.linear.permutation import Regression, permutation_p_values

LEAST_COVERAGE = 0.5  # of each group; with less, a few subjects would speak for all
UNDERSTATED_ERROR = 1.15  # of an effect's true standard error over the one assumed


class _Fitted(NamedTuple):
    name: str
    direction: str
    regression: Regression


def linear_model(
    data: Data,
    test: str,
    *,
    adjust: str | Sequence[str] = (),
    person: str | None = None,
    reference: object = None,
    categorical: str | Sequence[str] = (),
    covariates: Covariates | None = None,
    measure: str | None = None,
    channel: int | None = None,
    units: str | None = None,
    mesh: Fshape | None = None,
    permutations: int = 5000,
    seed: int = 0,
    correction: str = "max",
    alpha: float = 0.05,
    tfce: bool = True,
    progress: Observer = ignore,
) -> LinearModel:
    """Tests at each vertex, two-sided, whether the values depend on the column `test`.

    data: an atlas; or (subjects, vertices) values in correspondence, or such rows by id, with NaN for missing ones.
    test: groups, each compared with the `reference`; or numbers, whose slope is tested.
    adjust: columns to hold constant. Numbers count as linear unless they are named in `categorical`.
    person: the column that tells which subjects are eyes or scans of one person.
    covariates: a table's path, values by column, or rows by id. They add to an atlas's own and correct them.
    measure: "measured" (the default), "residual", "normal_displacement", "log_area_ratio" or a carried array.
    channel: which of several channels, from 1. `units` names the values' unit in the output.
    mesh: the shape that plain arrays lie on. Cluster enhancement (`tfce`) and regions need one.
    correction: "max", "tfce" or "fdr": which corrected p value, at `alpha`, makes the significant regions.
    permutations, seed: how many rearrangements of the data give the p values, and which.
    progress: called as they are worked through.

    Returns a `LinearModel`, whose `contrasts` have the effect, t and p values at each vertex.
    """
    check_count("permutations", permutations, 1)
    check_count("seed", seed, 0)
    check_alpha(alpha)
    sample = sample_of(data, measure, channel, covariates, mesh, units)
    domain = None if sample.template is None else Domain.from_template(sample.template)
    if correction not in CORRECTIONS:
        raise InputError(f"The correction cannot be {correction!r}. Use one of: {', '.join(CORRECTIONS)}.")
    if correction == "tfce" and not (tfce and domain):
        raise InputError("The correction 'tfce' needs a mesh and cluster enhancement. Give both, or use 'max'.")
    sample, model = model_of(sample, test, adjust, person, reference, categorical)

    fitted, persons = list(_fit(sample, model)), model.persons
    regressions = [item.regression for item in fitted]
    found = permutation_p_values(regressions, persons.max() + 1, domain if tfce else None, permutations, seed, progress)

    contrasts, count = {}, np.count_nonzero(~np.isnan(sample.values), axis=0)
    for k, (name, direction, regression) in enumerate(fitted):
        p_values = found.p[k], found.p_fwer[k], found.q_fdr[k], None if found.p_tfce is None else found.p_tfce[k]
        contrast = Contrast(name, direction, _comparison(regression), regression.effect, regression.t, *p_values)
        contrasts[name] = significant_regions(contrast, correction, alpha, sample.template, domain)
    noted = [*sample.warnings, *_unequal_spreads(sample, model, contrasts)]
    if found.smallest > alpha:
        noted.append(
            f"With so few subjects or permutations, no p value can be below about {found.smallest:.2g}: "
            "that nothing is significant says nothing. Add subjects or permutations."
        )
    inference = Inference(int(permutations), int(seed), correction, float(alpha))
    progress(Progress(1.0, "Done"))
    return LinearModel(contrasts, count, replace(sample, warnings=issued(noted)), model, inference)


def _fit(sample: Sample, model: Model) -> Iterator[_Fitted]:
    """One regression for each contrast. The other groups' indicators are among its nuisance regressors."""
    tested, persons = model.tested, model.persons
    design = design_matrix(sample.rows, [tested, *model.adjusted])
    design[:, 1:] -= design[:, 1:].mean(axis=0)
    codes = tested.codes(sample.rows) if tested.levels else np.zeros(len(persons), np.int64)
    observed = ~np.isnan(sample.values)
    is_covered = [_is_covered(observed[codes == code], persons[codes == code]) for code in range(codes.max() + 1)]
    for column in range(1, max(2, len(tested.levels))):
        nuisance = np.delete(design, column, axis=1)
        nuisance /= np.linalg.norm(nuisance, axis=0)
        eligible = is_covered[0] & is_covered[column if tested.levels else 0]
        regression = Regression(sample.values, design[:, column], nuisance, persons, eligible)
        if tested.levels:
            name, direction = tested.levels[column], f"{tested.levels[column]} minus {tested.levels[0]}"
        else:
            name, direction = tested.name, f"change per unit of {tested.name}"
        _check_tested(regression, eligible, sample, f"'{tested.name}' ({direction})")
        yield _Fitted(name, direction, regression)


def _unequal_spreads(sample: Sample, model: Model, contrasts: dict[str, Contrast]) -> Iterator[str]:
    """Permutation takes the groups to vary alike. Where a small one varies more, it finds too much."""
    if not model.tested.levels:
        return
    codes = model.tested.codes(sample.rows)
    for code, contrast in enumerate(contrasts.values(), 1):
        if contrast.significant.any() and contrast.compared != "within persons":
            is_tested = ~np.isnan(contrast.t)
            groups = [sample.values[codes == k][:, is_tested] for k in range(codes.max() + 1)]
            counts = np.array([np.count_nonzero(~np.isnan(group), axis=0) for group in groups])
            squares = np.array([np.ma.masked_invalid(group).var(axis=0).filled(0) for group in groups]) * counts
            pair, freedom = [0, code], np.maximum(counts - 1, 0)
            own = (squares[pair] / freedom[pair] / counts[pair]).sum(axis=0)
            assumed = squares.sum(axis=0) / freedom.sum(axis=0) * (1 / counts[pair]).sum(axis=0)
            is_understated = own > UNDERSTATED_ERROR**2 * assumed
            if max(is_understated.mean(), is_understated[contrast.significant[is_tested]].mean()) > 0.5:
                yield (
                    f"For {contrast.direction}, the groups vary unequally, in a way that makes p values too small. "
                    "Confirm the finding with two groups of equal size."
                )


def _is_covered(observed: Array, persons: Indices) -> Array:
    present = np.count_nonzero(summing(persons) @ observed.astype(float), axis=0)
    return present >= max(FEWEST_IN_GROUP, LEAST_COVERAGE * len(set(persons)))


def _check_tested(regression: Regression, eligible: Array, sample: Sample, contrast: str) -> None:
    if regression.is_tested.any():
        return
    if not eligible.any():
        cause = f"too few subjects have data, for it takes half of each group and {FEWEST_IN_GROUP} persons at least"
    elif regression.freedom[eligible].max() < 2:
        cause = "there are too few persons for so many covariates. Add subjects, or adjust for less"
    else:
        cause = f"{sample.what} does not vary, beyond what the covariates explain. Choose another measure"
    raise InputError(f"{contrast} cannot be tested at any vertex: {cause}.")


def _comparison(regression: Regression) -> str:
    return " and ".join(["between"] * regression.between + ["within"] * regression.within) + " persons"
