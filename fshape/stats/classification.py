"""How well signal, shape and both tell two groups apart, in subjects that the classifier has not seen."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import count

import numpy as np

from fshape.arrays import Array, Indices, Values
from fshape.errors import InputError
from fshape.fit.results import Atlas
from fshape.mesh.geometry import vertex_areas
from fshape.parallel import use_threads
from fshape.progress import Observer, Progress, ignore
from fshape.shape import Fshape
from fshape.stats.covariates import Covariates, column_names, spelt
from fshape.stats.design import Model, Variable, model_of, variable
from fshape.stats.domain import displacement_map
from fshape.stats.findings import (
    Analysis,
    Chart,
    Findings,
    Map,
    Table,
    by_channel,
    check_count,
    fingerprint,
    issued,
    left_out_sentence,
    on_template,
    subject_table,
)
from fshape.stats.learning import FOLDS, INNER_FOLDS, Block, Problem, held_out_scores, scikit_learn, tuned_scores
from fshape.stats.roc import area_under_curve, auc_interval, roc_curve
from fshape.stats.sample import SIGNAL_IN_SHAPE, Data, Sample, measured_on, sample_of

FEWEST_IN_GROUP = 6  # so that every inner fold has both groups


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

    def _findings(self) -> Findings:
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
        summary = [model.describe(sample.rows), left_out_sentence(self.left_out)] + [
            f"By {name}: AUC {item.auc:.2f} (95% interval {item.auc_interval[0]:.2f} to {item.auc_interval[1]:.2f}), "
            f"sensitivity {item.sensitivity:.0%} for '{positive}', specificity {item.specificity:.0%}."
            for name, item in self.classifiers.items()
        ]
        summary += [SIGNAL_IN_SHAPE] * (
            sample.template is not None and sample.template.signal is not None and "shape" in self.classifiers
        )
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
                    maps.append(Map("patterns.vtp", channel, label, scale))
        return arrays, maps

    def _methods(self) -> str:
        names = {"signal": self._sample.what, "shape": "the displacement from the template", "both": "both"}
        model = self._model
        return (
            f"The groups were told apart by ridge logistic regression (scikit-learn), with both weighted alike, on "
            f"{', on '.join(names[name] for name in self.classifiers)}. Scores came from {FOLDS}-fold cross-validation "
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
    mesh: Fshape | None = None,
    seed: int = 0,
    progress: Observer = ignore,
) -> Classification:
    """Classifies the groups of the column `test`. The arguments are those of `linear_model`.

    positive: the group to tell from the `reference`, where there are more than two.
    measure: what stands for the signal. All its channels are used.
    """
    check_count("seed", seed, 0)
    scikit_learn()
    has_signal = not isinstance(data, Atlas) or data.template.signal is not None or measure is not None
    sample = sample_of(
        data, measure if has_signal else "displacement", None, covariates, mesh, units, all_channels=True
    )
    everyone, test = list(sample.rows), spelt(test, column_names(sample.rows))
    sample = sample.complete_in([test])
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
            problem = Problem([blocks[part] for part in chosen], model.nuisance(sample.rows), labels, model.persons)
            rng = np.random.default_rng(seed)  # the same folds for each choice, so that they can be compared
            scores, folds = held_out_scores(
                problem, rng, lambda: progress(Progress(next(steps) / FOLDS / len(choices), "Cross-validating"))
            )
            fitted = tuned_scores(problem, everybody, everybody, rng)
            patterns = {part: _pattern(problem, blocks[part], fitted).reshape(parts[part].shape[1:]) for part in chosen}
            auc, rates = (
                area_under_curve(scores, labels),
                [float(np.mean((scores[labels == k] > 0) == k)) for k in (1, 0)],
            )
            classifiers[name] = Classifier(
                auc, auc_interval(auc, labels, model.persons), rates[0], rates[1], scores, patterns
            )
    progress(Progress(1.0, "Done"))
    sample = replace(sample, warnings=issued(sample.warnings))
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


def _pattern(problem: Problem, block: Block, scores: Values) -> Values:
    """Weights also cancel noise, and mislead as a map. Covariances with the score do not (Haufe et al. 2014)."""
    everybody, counts = np.arange(len(scores)), np.count_nonzero(~np.isnan(block.values), axis=0)
    standard = (scores - scores.mean()) / (scores.std() or 1.0)
    return (
        standard
        @ problem.adjusted(block, everybody, everybody[:0])
        / np.where(2 * counts >= len(scores), counts, np.nan)
    )
