"""Where a variable matters: runs the tests that answer the user's question, and says what casts doubt on them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from fshape._util.arrays import Array, Values
from fshape.errors import InputError
from fshape.oct.sectors import Compass
from fshape.progress import Observer, Progress, ignore
from fshape.shape import Fshape
from fshape.stats.analysis import check_alpha, check_count, issued
from fshape.stats.data.covariates import Covariates
from fshape.stats.data.design import FEWEST_IN_GROUP, Model, model_of
from fshape.stats.data.domain import Domain
from fshape.stats.data.missing import Missing
from fshape.stats.data.orientation import with_compass
from fshape.stats.data.sample import Data, Sample, sample_of, usual_measure
from fshape.stats.linear.contrast import CORRECTIONS, Contrast, Estimate, Inference, JointTest, significant_regions
from fshape.stats.linear.correction import Resampled, Test, p_values
from fshape.stats.linear.regression import LEAST_FREEDOM, JointBootstrap, Permutation, Term, WildBootstrap
from fshape.stats.linear.result import LinearModel
from fshape.stats.linear.terms import Design

METHODS: dict[str, type[WildBootstrap | Permutation]] = {"bootstrap": WildBootstrap, "permutation": Permutation}
UNDERSTATED_ERROR = 1.15  # of an effect's true standard error over the one that permutation assumes
SKEWED = 0.08  # the skewness of an effect's error from which changing signs misjudges its tails
CLEARLY = 1.4  # standard errors; symmetric values reach that in about one study of thirty, or fewer on a large map
UNEQUAL_GAPS = 0.02  # a difference in the share that is missing
FEW_DEGREES = 3.5  # below this p values are rough, and below twice this they are at levels under 0.05


def linear_model(
    data: Data,
    test: str,
    *,
    adjust: str | Sequence[str] = (),
    person: str | None = None,
    organ: str | None = None,
    reference: object = None,
    categorical: str | Sequence[str] = (),
    covariates: Covariates | None = None,
    measure: str | None = None,
    channel: int | None = None,
    units: str | None = None,
    missing: Missing = (),
    mesh: Fshape | None = None,
    temporal: str | None = None,
    superior: str | None = None,
    method: str = "bootstrap",
    permutations: int = 5000,
    seed: int = 0,
    correction: str = "max",
    alpha: float = 0.05,
    tfce: bool = True,
    progress: Observer = ignore,
) -> LinearModel:
    """Tests at each vertex, two-sided, whether the values depend on `test`.

    The model at a vertex is  y = x β + z γ + u + ε,  with the tested regressor x, the covariates z and a level u for
    each person. β is estimated by generalised least squares. Its t is ranked among those of resamples in which β is 0,
    and `p_fwer` among their maxima over the map.

    data: an atlas; or (subjects, vertices) values in correspondence, or such rows by id, with NaN for missing ones.
    test: a column of groups, each compared with the `reference`; a column of numbers, whose slope is tested; or two
        columns, as in "group:years", which asks whether the groups differ in their change per year.
    reference: that group. With two columns of groups, it may be of either, or one of each: "control:pre".
    adjust: columns to hold constant. Numbers count as linear unless they are named in `categorical`.
    person: the column that tells which subjects are eyes or scans of one person.
    organ: the column that tells which of a person's scans are of one eye or knee. By default as the atlas was told.
    covariates: a table's path, values by column, or rows by id. They add to an atlas's own and correct them.
    measure: "measured" (the default), "residual", "normal_displacement", "log_area_ratio" or a carried array.
        Without a signal, "normal_displacement" is the default.
    channel: which of several channels, from 1. `units` names the values' unit, where the files do not.
    missing: numbers that stand for a missing value, such as 999, or "age=0" for those of one column.
    mesh: the shape that plain arrays lie on. Cluster enhancement (`tfce`) and regions need one.
    temporal, superior: which way an eye lies, as in `Sectors`. They label the maps, and add profiles around the disc.
    method: "bootstrap", or "permutation", which holds only if all persons vary alike.
    correction: "max", "tfce" or "fdr": which corrected p value, at `alpha`, makes the significant regions.
    permutations, seed: how many resamples of the data give the p values, and which.
    progress: called as they are worked through.

    Returns a `LinearModel`, whose `contrasts` have the effect, its interval and the p values at each vertex.
    """
    inference = inference_of(method, permutations, seed, correction, alpha)
    sample = sample_of(data, measure or usual_measure(data), channel, covariates, mesh, units, missing)
    if correction == "tfce" and not (tfce and sample.template):
        raise InputError("The correction 'tfce' needs a mesh and cluster enhancement. Give both, or use 'max'.")
    sample, compass = with_compass(sample, temporal, superior)
    sample, model = model_of(sample, test, adjust, person, reference, categorical, organ=organ)
    return fit_model(sample, model, inference, progress, tfce, compass)


def inference_of(method: str, permutations: int, seed: int, correction: str, alpha: float) -> Inference:
    check_count("permutations", permutations, 1)
    check_count("seed", seed, 0)
    check_alpha(alpha)
    for name, value, choices in (("method", method, METHODS), ("correction", correction, CORRECTIONS)):
        if value not in choices:
            raise InputError(f"The {name} cannot be {value!r}. Use one of: {', '.join(choices)}.")
    return Inference(method, int(permutations), int(seed), correction, float(alpha))


def fit_model(
    sample: Sample,
    model: Model,
    inference: Inference,
    progress: Observer,
    tfce: bool = False,
    compass: Compass | None = None,
    gaps: Array | None = None,
) -> LinearModel:
    """The main contrasts are corrected together. A slope between persons and a joint test are each corrected apart.

    `gaps` has, for values that are means, the share of each that was missing.
    """
    gaps = np.isnan(sample.values) if gaps is None else gaps
    values, design, engine = sample.values, Design(sample, model), METHODS[inference.method]
    domain = None if sample.template is None else Domain.from_template(sample.template)
    families, joint_terms = design.families(), design.joint_terms() if engine is WildBootstrap else []
    steps, noted, contrasts = len(families) + bool(joint_terms), [*sample.all_warnings, *design.warnings()], {}

    def resample(tests: Sequence[Test], step: int) -> Resampled:
        def share(report: Progress) -> None:
            progress(replace(report, fraction=(step + report.fraction) / steps))

        return p_values(tests, domain if tfce else None, inference.permutations, inference.seed, share)

    for step, family in enumerate(families):
        fits, is_asked = [engine(values, question.term) for question in family], step == 0
        pairs = zip(family, fits, strict=True)
        if causes := [(item, _obstacle(fit, item.term, sample)) for item, fit in pairs if not fit.is_tested.any()]:
            question, (cause, remedy) = causes[0]
            if is_asked:
                raise InputError(
                    f"'{model.test}' ({question.direction}) cannot be tested at any vertex: {cause}. {remedy}."
                )
            continue
        found, smallest, every = resample(fits, step)
        inference = inference._replace(every=every) if is_asked else inference
        doubts = noted if is_asked else design.caveats  # only the question that was asked gets warnings
        for question, fit, p in zip(family, fits, found, strict=True):
            words = question.name, question.suffix, question.direction, design.compared(question.term)
            contrast = Contrast(*_interval(fit, p.p), *words, fit.t, np.asarray(fit.freedom, float), *p)
            contrasts[question.name] = contrast = significant_regions(contrast, inference, sample.template, domain)
            doubts += _doubts(values, gaps, question.term, fit, contrast, inference.alpha)
        if smallest > inference.alpha:
            doubts.append(_hopeless(smallest))
    joint = None
    if joint_terms and (together := JointBootstrap(values, joint_terms)).is_tested.any():
        (p,) = resample([together], steps - 1).p
        joint = JointTest(together.statistic**2, *p, getattr(p, inference.array) <= inference.alpha)
    slopes = {name: Estimate(*_interval(engine(values, term))) for name, term in design.slope_terms().items()}
    count = np.count_nonzero(~np.isnan(values), axis=0)
    sample = replace(sample, warnings=issued(noted), caveats=sample.caveats + design.caveats)
    progress(Progress(1.0, "Done"))
    return LinearModel(
        contrasts, joint, slopes, design.organ_slopes(), count, sample, model, inference, compass, design.is_compared
    )


def _interval(fit: WildBootstrap | Permutation, p: Values | None = None) -> tuple[Values, Values, Values, Values]:
    """The effect, its standard error, and the ends of its 95% interval, which holds 0 just where `p` is over 0.05.

    Where Student's interval would not, it is the one whose error would give that p.
    """
    freedom, size = np.maximum(fit.freedom, 1), np.abs(fit.effect)
    distinct, where = np.unique(freedom, return_inverse=True)
    quantiles = special.stdtrit(distinct, 0.975)[where]
    reach = quantiles * fit.se
    if p is not None:
        odd = np.flatnonzero(np.where(p <= 0.05, reach >= size, reach < size))
        reach[odd] = size[odd] * quantiles[odd] / special.stdtrit(freedom[odd], 1 - np.minimum(p[odd], 0.5) / 2.000001)
    return fit.effect, fit.se, fit.effect - reach, fit.effect + reach


def _obstacle(fit: WildBootstrap | Permutation, term: Term, sample: Sample) -> tuple[str, str]:
    """Why no vertex could be tested, and the remedy."""
    varies = term.eligible & (np.fmax.reduce(sample.values) > np.fmin.reduce(sample.values))
    if not term.eligible.any():
        cause = f"too few subjects have data, for it takes half of each group and {FEWEST_IN_GROUP} persons at least"
        return (cause, "Look at what is missing, or add subjects")
    if varies.any() and fit.freedom[varies].max() < LEAST_FREEDOM:
        return ("it rests on one or two persons", "Look for an outlying number, add subjects, or adjust for less")
    return (f"{sample.what} does not vary, beyond what the model explains", "Choose another measure")


def _doubts(
    values: Array, gaps: Array, term: Term, fit: WildBootstrap | Permutation, contrast: Contrast, alpha: float
) -> Iterator[str]:
    """Why this contrast's p values may not hold."""
    robust = fit if isinstance(fit, WildBootstrap) else WildBootstrap(values, term)
    places = [where for where in (robust.is_tested, robust.is_tested & contrast.significant) if where.any()]
    about, fewest = f"For {contrast.direction},", FEW_DEGREES * (1 + (alpha < 0.05))
    if not places:
        return
    if robust is not fit and places[1:]:
        if max(np.mean((robust.se / fit.se)[where] ** 2) for where in places) > UNDERSTATED_ERROR**2:
            yield f"{about} the subjects vary unequally, which makes permutation's p too small. Use --method bootstrap."
    elif robust is fit and fit.least_p[places[0]].min() <= alpha and np.median(fit.freedom[places[0]]) < fewest:
        yield f"{about} the result rests on so few persons that its p values are only rough. Add subjects."

    cubes = np.mean(robust.influence[:, places[0]] ** 3, axis=1)
    if (robust is fit or not term.between) and abs(cubes.sum()) > max(SKEWED, CLEARLY * np.linalg.norm(cubes)):
        yield (
            f"{about} the values are skewed, or a few subjects lie far to one side, which can make p values too small "
            "and intervals too narrow. Look at those subjects, or test the values' logarithm."
        )

    shares = np.column_stack([gaps[:, where].mean(axis=1) for where in places])
    if shares.any():
        lack = WildBootstrap(shares, term._replace(eligible=np.ones(len(places), bool)))
        is_clear = np.abs(lack.t) > special.stdtrit(np.maximum(lack.freedom, 1), 0.99)
        if (is_clear & (np.abs(lack.effect) * np.ptp(term.design[:, -1]) > UNEQUAL_GAPS)).any():
            yield (
                f"{about} the subjects also differ in how much of their data is missing. If it is thin tissue that "
                "failed to segment, what remains is too thick, and no test can allow for that. Look at the gaps."
            )


def _hopeless(smallest: float) -> str:
    return (
        f"With so few subjects or permutations, no p value can be below about {smallest:.2g}: "
        "that nothing is significant says nothing. Add subjects or permutations."
    )
