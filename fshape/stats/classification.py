"""How well signal, shape and both tell two groups apart, in subjects that the classifier has not seen.

Ridge logistic regression in nested cross-validation. All that is learnt comes from training data alone.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from fshape._util.arrays import Array, Indices, Values
from fshape._util.parallel import use_threads
from fshape.errors import FshapeError, InputError
from fshape.figures.picture import Chart
from fshape.mesh.geometry import vertex_areas
from fshape.progress import Observer, Progress, ignore
from fshape.report.document import Table
from fshape.results.findings import Findings, Map, fingerprint
from fshape.results.runs import Atlas
from fshape.shape import Fshape
from fshape.stats.analysis import (
    Analysis,
    by_channel,
    capitalised,
    check_count,
    issued,
    left_out_sentence,
    on_template,
    subject_table,
)
from fshape.stats.data.covariates import Covariates, column_names, spelt
from fshape.stats.data.design import Model, Variable, model_of, variable
from fshape.stats.data.domain import displacement_map
from fshape.stats.data.missing import Missing
from fshape.stats.data.sample import SIGNAL_IN_SHAPE, Data, Sample, measured_on, sample_of

FOLDS, INNER_FOLDS = 5, 4
STRENGTHS = (
    0.1,
    1.0,
    10.0,
    100.0,
    1000.0,
)  # the inverse of the ridge penalty, for features whose variances add up to 1
Z_95 = 1.959964
# In cross-validation each pair of subjects counts twice, once with either in training. That up to doubles the variance.
CROSS_VALIDATION_FACTOR = 2.0
RIDGE = 1e-8  # keeps a regression solvable where gaps leave a covariate without data
FEWEST_IN_GROUP = 6  # so that every inner fold has both groups


class Block(NamedTuple):
    """Features of one kind."""

    values: Array  # (subjects, features); NaN is missing
    areas: Values  # what each feature stands for
    standardise: bool  # each feature by itself; displacements share a unit, and keep their proportions


@dataclass(frozen=True)
class TrainingSet:
    blocks: list[Block]
    nuisance: Array  # (subjects, regressors), with a column of ones
    labels: Indices  # 0 or 1
    persons: Indices

    def adjusted(self, block: Block, train: Indices, test: Indices) -> Array:
        """The rows `train` and then `test`, less what the nuisance explains in training. Gaps become zero."""
        values, nuisance = (item[np.concatenate([train, test])] for item in (block.values, self.nuisance))
        known, learnt = ~np.isnan(values), slice(len(train))
        counts = known[learnt].sum(axis=0)
        known &= 2 * counts >= len(train)
        values = np.where(known, values, 0.0)
        size = np.abs(values[learnt]).max(axis=0)
        values = np.where(known, values - values[learnt].sum(axis=0) / np.maximum(counts, 1), 0.0)
        if nuisance.shape[1] > 1:
            values = _residuals(values, known, nuisance, len(train))
        return values * (np.abs(values[learnt]).max(axis=0) > 1e-9 * size)

    def features(self, train: Indices, test: Indices) -> tuple[Array, Array]:
        """Coordinates in the span of the training subjects: the same ridge fit, from far fewer numbers."""
        count = len(train)
        products = np.zeros((count + len(test), count))
        for block in self.blocks:
            values = self.adjusted(block, train, test)
            variances = np.mean(values[:count] ** 2, axis=0)
            weights = block.areas / np.where(variances > 0, variances if block.standardise else 1.0, np.inf)
            products += values @ (values[:count] * weights).T / ((weights @ variances or 1.0) * len(self.blocks))
        squares, vectors = np.linalg.eigh(products[:count])
        is_kept = squares > 1e-10 * count
        coordinates = products @ (vectors / np.sqrt(np.where(is_kept, squares, np.inf)))
        return coordinates[:count], coordinates[count:]


def _residuals(values: Array, known: Array, nuisance: Array, learnt: int) -> Array:
    """Of each column's regression on the nuisance, in those of the first `learnt` rows that have it.

    Gaps that were filled first would flatten the slope, and leave a trace of the site in all other rows.
    """
    rest = nuisance[:, 1:] - nuisance[:learnt, 1:].mean(axis=0)
    design = np.column_stack([nuisance[:, 0], rest / np.maximum(rest[:learnt].std(axis=0), 1e-300)])
    design[:, ~design[:learnt].any(axis=0)] = 0
    size, has_gaps = design.shape[1], ~known[:learnt].all(axis=0)
    residuals = values - design @ (np.linalg.pinv(design[:learnt], 1e-10) @ values[:learnt])
    pairs = (design[:, :, None] * design[:, None]).reshape(len(design), -1)
    products = (known[:learnt, has_gaps].T @ pairs[:learnt]).reshape(-1, size, size)
    inverses = np.linalg.inv(products + RIDGE * np.eye(size))
    slopes = np.einsum("fij,jf->if", inverses, design[:learnt].T @ values[:learnt, has_gaps])
    is_estimable = pairs @ inverses.reshape(-1, size**2).T < RIDGE**-0.5  # not so for a site that nobody there is of
    residuals[:, has_gaps] = (values[:, has_gaps] - design @ slopes) * is_estimable
    return residuals * known


def held_out_scores(
    training: TrainingSet, rng: np.random.Generator, on_fold: Callable[[], None]
) -> tuple[Values, Indices]:
    """Each subject's log odds from a model that never saw that person, and the fold that it was in."""
    scores, folds = np.zeros(len(training.labels)), np.zeros(len(training.labels), np.int64)
    for fold, (train, test) in enumerate(_splits(training, np.arange(len(scores)), FOLDS, rng), 1):
        on_fold()
        scores[test], folds[test] = tuned_scores(training, train, test, rng), fold
    return scores, folds


def tuned_scores(training: TrainingSet, train: Indices, test: Indices, rng: np.random.Generator) -> Values:
    """With the strength that has the least loss, each group counting alike, in a cross-validation within `train`."""
    losses, sizes = np.zeros(len(STRENGTHS)), np.bincount(training.labels[train])
    for inner, held in _splits(training, train, INNER_FOLDS, rng):
        labels = training.labels[held]
        margins = _scores(training, inner, held, STRENGTHS) * (2 * labels - 1)
        losses += np.logaddexp(0, -margins) @ (1 / sizes[labels])
    return _scores(training, train, test, (STRENGTHS[np.argmin(losses)],))[0]


def scikit_learn() -> tuple[Any, Any]:
    try:
        from sklearn.linear_model import LogisticRegression
        from sklearn.model_selection import StratifiedGroupKFold
    except ImportError as error:
        raise FshapeError("Classification needs scikit-learn. Install it: pip install scikit-learn") from error
    return LogisticRegression, StratifiedGroupKFold


def _scores(training: TrainingSet, train: Indices, test: Indices, strengths: tuple[float, ...]) -> Array:
    known, unknown = training.features(train, test)
    model = scikit_learn()[0](class_weight="balanced", solver="newton-cg", warm_start=True, tol=1e-6, max_iter=200)
    has_alpha = "alpha" in model.get_params()  # from scikit-learn 1.10, in place of C
    choices = [{"alpha": 1 / strength} if has_alpha else {"C": strength} for strength in strengths]
    return np.array(
        [model.set_params(**choice).fit(known, training.labels[train]).decision_function(unknown) for choice in choices]
    )


def _splits(
    training: TrainingSet, among: Indices, count: int, rng: np.random.Generator
) -> Iterator[tuple[Indices, Indices]]:
    persons = rng.permutation(training.persons.max() + 1)[training.persons[among]]  # the splitter goes by their order
    for train, test in scikit_learn()[1](count).split(among, training.labels[among], persons):
        if len(test):
            yield among[train], among[test]


def area_under_curve(scores: Values, labels: Indices) -> float:
    """The chance that a subject with label 1 scores above one with label 0."""
    return float(np.mean(1 + np.sign(scores[labels == 1, None] - scores[labels == 0])) / 2)


def auc_interval(auc: float, labels: Indices, persons: Indices) -> tuple[float, float]:
    """A 95% score interval (Newcombe 2006), which keeps a width at an AUC of 1. A person counts once in a group."""
    first, second = (len(set(persons[labels == label])) for label in (0, 1))
    true = np.linspace(0, 1, 10_001)
    others = ((first + second) / 2 - 1) * ((1 - true) / (2 - true) + true / (1 + true))
    variance = CROSS_VALIDATION_FACTOR * true * (1 - true) * (1 + others) / (first * second)
    plausible = true[(auc - true) ** 2 <= Z_95**2 * variance]
    return float(plausible[0]), float(plausible[-1])


def roc_curve(scores: Values, labels: Indices) -> tuple[list[float], list[float]]:
    """The shares of either group that reach each score."""
    reached = scores >= np.append(np.inf, np.unique(scores)[::-1])[:, None]
    return reached[:, labels == 0].mean(axis=1).tolist(), reached[:, labels == 1].mean(axis=1).tolist()


@dataclass(frozen=True, eq=False)
class Classifier:
    """`scores` are held-out log odds of the second group; sensitivity and specificity are those of scores above 0.

    `patterns` has, for "signal" or "shape" or both, how the values at each vertex change with one SD of the score.
    """

    auc: float
    auc_interval: tuple[float, float]
    sensitivity: float
    specificity: float
    scores: Values = field(repr=False)
    patterns: dict[str, Array] = field(repr=False)


@dataclass(frozen=True, eq=False)
class Classification(Analysis):
    """`classifiers` has "signal", "shape" and "both", as far as the data allow.

    `labels`, which index `groups`, and `folds` have an entry for each of `ids`.
    """

    classifiers: dict[str, Classifier]
    groups: tuple[str, ...]
    ids: list[str] = field(repr=False)
    labels: Indices = field(repr=False)
    folds: Indices = field(repr=False)
    _sample: Sample = field(repr=False)
    _model: Model = field(repr=False)
    _seed: int = field(repr=False)

    @property
    def left_out(self) -> dict[str, str]:
        """Why, by id."""
        return self._sample.left_out

    def findings(self) -> Findings:
        sample, model, (negative, positive) = self._sample, self._model, self.groups
        contrast, (arrays, maps) = f"{positive} against {negative}", self._maps()
        figures = [
            [name, item.auc, *item.auc_interval, item.sensitivity, item.specificity, contrast]
            for name, item in self.classifiers.items()
        ]
        columns = ("features", "auc", "auc_low", "auc_high", "sensitivity", "specificity", "contrast")
        scores: dict[str, Sequence[object]] = {
            f"score_{name}": item.scores.tolist() for name, item in self.classifiers.items()
        }
        scores |= {"fold": self.folds.tolist(), "positive_means": [positive] * len(self.ids)}
        by, first = next(iter(self.classifiers.items()))
        headline = (
            f"{capitalised(sample.quantity.name if by == 'signal' else by)} tells {positive} from {negative} with an "
            f"AUC of {first.auc:.2f} (95% interval {first.auc_interval[0]:.2f} to {first.auc_interval[1]:.2f})."
        )
        summary = [headline, model.describe(sample.rows), left_out_sentence(self.left_out)] + [
            f"By {name}: AUC {item.auc:.2f} (95% interval {item.auc_interval[0]:.2f} to {item.auc_interval[1]:.2f}), "
            f"sensitivity {item.sensitivity:.0%} for '{positive}', specificity {item.specificity:.0%}."
            for name, item in self.classifiers.items()
        ]
        summary += [SIGNAL_IN_SHAPE] * (
            sample.template is not None and sample.template.signal is not None and "shape" in self.classifiers
        )
        summary += [caveat for caveat in sample.caveats if caveat not in summary]
        curves = {name: roc_curve(item.scores, self.labels) for name, item in self.classifiers.items()}
        return Findings(
            "classify",
            f"Classification by {model.tested.name}: {contrast}",
            summary,
            self._methods(),
            self.left_out,
            sample.warnings,
            fingerprint(sample.template),
            {"patterns.vtp": on_template(sample.template, arrays)} if sample.template else {},
            maps,
            [
                Table("performance.csv", "On held-out subjects", columns, figures),
                subject_table("scores.csv", "", sample.rows, scores),
            ],
            model.record() | {"positive": positive, "seed": self._seed},
            [Chart("ROC curves of the held-out scores", "1 − specificity", "Sensitivity", curves)],
            headline,
        )

    def _maps(self) -> tuple[dict[str, Array], list[Map]]:
        sample, arrays, maps = self._sample, {}, []
        for name, classifier in self.classifiers.items() if sample.template else ():
            for part, pattern in classifier.patterns.items():
                array, words, scale = (
                    f"pattern_{name}" + f"_{part}" * (name != part),
                    f"{sample.what}, in {sample.units}",
                    "signed",
                )
                if part == "shape" and sample.template:
                    pattern, words, scale = displacement_map(sample.template, pattern)
                for channel, values in by_channel(array, pattern).items():
                    arrays[channel], which = values, channel.removeprefix(array).replace("_", ", ")
                    label = f"Pattern by {name}{which}: {words}, for one SD of the score toward '{self.groups[1]}'"
                    maps.append(Map("patterns.vtp", channel, label, scale, sample.quantity.unit * (part == "signal")))
        return arrays, maps

    def _methods(self) -> str:
        names = {"signal": self._sample.what, "shape": "the displacement from the template", "both": "both"}
        model = self._model
        return (
            f"The groups were told apart by ridge logistic regression (scikit-learn), with the groups weighted alike, "
            f"on {'; on '.join(names[name] for name in self.classifiers)}. "
            f"Scores came from {FOLDS}-fold cross-validation "
            f"(seed {self._seed}){f' that kept each {model.person!r} in one fold' if model.person else ''}, and the "
            f"penalty from {INNER_FOLDS} inner folds. Filling of gaps, scaling and adjustment "
            f"(for {model.adjusted_for}) "
            "were learnt within each training set; the correspondence came from all subjects, without their groups. "
            "Intervals of the AUC are Newcombe's score intervals, counting persons, with the variance doubled for "
            "cross-validation. Patterns are covariances with the score of a classifier trained on all subjects."
        )


def classify(
    data: Data,
    test: str,
    *,
    adjust: str | Sequence[str] = (),
    person: str | None = None,
    reference: object = None,
    positive: object = None,
    categorical: str | Sequence[str] = (),
    covariates: Covariates | None = None,
    measure: str | None = None,
    units: str | None = None,
    missing: Missing = (),
    mesh: Fshape | None = None,
    seed: int = 0,
    progress: Observer = ignore,
) -> Classification:
    """Measures how well the groups of the column `test` can be told apart, in subjects held out of training.

    A score is w·x + b, for a subject's values x. The weights minimise  Σ log(1 + exp(−y (w·x + b))) + λ |w|²  over
    subjects of the groups y = ±1, and λ is chosen within the training folds.

    data, adjust, person, categorical, covariates, units, missing, mesh, progress: as in `linear_model`.
    positive: the group to tell from the `reference`, where there are more than two.
    measure: what stands for the signal. All its channels are used.
    seed: of the folds.

    Returns a `Classification`, with the AUC by signal, by shape and by both.
    """
    check_count("seed", seed, 0)
    scikit_learn()
    has_signal = not isinstance(data, Atlas) or data.template.signal is not None or measure is not None
    sample = sample_of(
        data, measure if has_signal else "displacement", None, covariates, mesh, units, missing, all_channels=True
    )
    everyone, test = list(sample.rows), spelt(test, column_names(sample.rows))
    sample = sample.without_codes([test]).complete_in([test])
    groups = _two_groups(variable(sample.rows, test, as_groups=True, reference=reference), positive)
    sample = sample.without(groups.outsiders(sample.rows))
    sample, model = model_of(sample, test, adjust, person, groups.levels[0], categorical, FEWEST_IN_GROUP)

    template, labels, parts = sample.template, model.tested.codes(sample.rows), {}
    areas = np.ones(sample.values.shape[1]) if template is None else vertex_areas(template.points, template.cells)
    if has_signal:
        parts["signal"] = sample.values
    if isinstance(data, Atlas):
        parts["shape"] = measured_on(data, "displacement")[0][[name in sample.rows for name in everyone]]
    blocks = {
        name: Block(values.reshape(len(values), -1), np.repeat(areas, values[0, 0].size), name == "signal")
        for name, values in parts.items()
    }
    choices = {name: [name] for name in parts} | ({"both": list(parts)} if len(parts) > 1 else {})
    classifiers, steps, everybody = {}, count(), np.arange(len(labels))
    with use_threads(1):
        for name, chosen in choices.items():
            training = TrainingSet(
                [blocks[part] for part in chosen], model.nuisance(sample.rows), labels, model.persons
            )
            rng = np.random.default_rng(seed)  # the same folds for each choice, so that they can be compared
            scores, folds = held_out_scores(
                training, rng, lambda: progress(Progress(next(steps) / FOLDS / len(choices), "Cross-validating"))
            )
            fitted = tuned_scores(training, everybody, everybody, rng)
            patterns = {
                part: _pattern(training, blocks[part], fitted).reshape(parts[part].shape[1:]) for part in chosen
            }
            auc, rates = (
                area_under_curve(scores, labels),
                [float(np.mean((scores[labels == k] > 0) == k)) for k in (1, 0)],
            )
            classifiers[name] = Classifier(
                auc, auc_interval(auc, labels, model.persons), rates[0], rates[1], scores, patterns
            )
    progress(Progress(1.0, "Done"))
    sample = replace(sample, warnings=issued(sample.all_warnings))
    return Classification(classifiers, model.tested.levels, list(sample.rows), labels, folds, sample, model, int(seed))


def _two_groups(tested: Variable, positive: object) -> Variable:
    reference, *others = tested.levels
    if positive is None and len(others) == 1:
        return tested
    if str(positive) not in others:
        raise InputError(
            f"Classification tells one group of '{tested.name}' from '{reference}'. "
            f"Choose it with --positive from: {', '.join(others[:20])}."
        )
    return Variable(tested.name, (reference, str(positive)))


def _pattern(training: TrainingSet, block: Block, scores: Values) -> Values:
    """Weights also cancel noise, and mislead as a map. Covariances with the score do not (Haufe et al. 2014)."""
    everybody, counts = np.arange(len(scores)), np.count_nonzero(~np.isnan(block.values), axis=0)
    standard = (scores - scores.mean()) / (scores.std() or 1.0)
    return (
        standard
        @ training.adjusted(block, everybody, everybody[:0])
        / np.where(2 * counts >= len(scores), counts, np.nan)
    )
