"""Ridge logistic regression in nested cross-validation. All that is learnt comes from training data alone."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fshape.arrays import Array, Indices, Values
from fshape.errors import FshapeError

FOLDS, INNER_FOLDS = 5, 4
STRENGTHS = (0.1, 1.0, 10.0, 100.0, 1000.0)  # scikit-learn's C, for features whose variances add up to 1


class Block(NamedTuple):
    """Features of one kind."""

    values: Array  # (subjects, features); NaN is missing
    areas: Values  # what each feature stands for
    standardise: bool  # each feature by itself; displacements share a unit, and keep their proportions


@dataclass(frozen=True)
class Problem:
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
            nuisance = nuisance - nuisance[learnt].mean(axis=0)
            values = np.where(
                known, values - nuisance @ (np.linalg.pinv(nuisance[learnt], 1e-10) @ values[learnt]), 0.0
            )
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


def held_out_scores(problem: Problem, rng: np.random.Generator, on_fold: Callable[[], None]) -> tuple[Values, Indices]:
    """Each subject's log odds from a model that never saw that person, and the fold that it was in."""
    scores, folds = np.zeros(len(problem.labels)), np.zeros(len(problem.labels), np.int64)
    for fold, (train, test) in enumerate(_splits(problem, np.arange(len(scores)), FOLDS, rng), 1):
        on_fold()
        scores[test], folds[test] = tuned_scores(problem, train, test, rng), fold
    return scores, folds


def tuned_scores(problem: Problem, train: Indices, test: Indices, rng: np.random.Generator) -> Values:
    """With the strength that has the least loss, each group counting alike, in a cross-validation within `train`."""
    losses, sizes = np.zeros(len(STRENGTHS)), np.bincount(problem.labels[train])
    for inner, held in _splits(problem, train, INNER_FOLDS, rng):
        labels = problem.labels[held]
        margins = _scores(problem, inner, held, STRENGTHS) * (2 * labels - 1)
        losses += np.logaddexp(0, -margins) @ (1 / sizes[labels])
    return _scores(problem, train, test, (STRENGTHS[np.argmin(losses)],))[0]


def scikit_learn() -> tuple[Any, Any]:
    try:
        from sklearn.linear_model import LogisticRegression
        from sklearn.model_selection import StratifiedGroupKFold
    except ImportError as error:
        raise FshapeError("Classification needs scikit-learn. Install it: pip install scikit-learn") from error
    return LogisticRegression, StratifiedGroupKFold


def _scores(problem: Problem, train: Indices, test: Indices, strengths: tuple[float, ...]) -> Array:
    known, unknown = problem.features(train, test)
    model = scikit_learn()[0](class_weight="balanced", solver="newton-cg", warm_start=True, tol=1e-6, max_iter=200)
    return np.array(
        [
            model.set_params(C=strength).fit(known, problem.labels[train]).decision_function(unknown)
            for strength in strengths
        ]
    )


def _splits(
    problem: Problem, among: Indices, count: int, rng: np.random.Generator
) -> Iterator[tuple[Indices, Indices]]:
    persons = rng.permutation(problem.persons.max() + 1)[problem.persons[among]]  # the splitter goes by their order
    for train, test in scikit_learn()[1](count).split(among, problem.labels[among], persons):
        if len(test):
            yield among[train], among[test]
