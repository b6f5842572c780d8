"""How well scores tell two groups apart."""

import numpy as np

from fshape.arrays import Indices, Values

Z_95 = 1.959964
# In cross-validation each pair of subjects counts twice, once with either in training. That up to doubles the variance.
CROSS_VALIDATION_FACTOR = 2.0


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
