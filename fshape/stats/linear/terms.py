"""From a model's variables to the regressors of each question that it asks."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import linalg

from fshape._util.arrays import Array, Indices, Values
from fshape.stats.data.design import FEWEST_IN_GROUP, Model, Variable, is_varying
from fshape.stats.data.sample import Sample
from fshape.stats.data.strata import Adjustment, Strata, summing
from fshape.stats.linear.regression import Term

LEAST_COVERAGE = 0.5  # of each group; with less, the result would rest on a few subjects
FEWEST_TO_FLIP = 6  # persons; the signs of fewer cannot give p < 0.05
LEAST_WITHIN, LEAST_BETWEEN = 1e-3, 0.05  # shares of a number's variance that are worth a slope of their own
IN_STEP = 0.9  # the correlation with time, within organs, of a covariate that only measures time


class _Question(NamedTuple):
    name: str
    suffix: str
    direction: str
    term: Term


class Design:
    """The model's regressors, and which comparisons among the scans each term is estimated from.

    A number that changes from visit to visit has two slopes: within organs, which is change, and between persons,
    which also holds whatever else sets early and late entrants apart. They are never blended.
    """

    def __init__(self, sample: Sample, model: Model) -> None:
        self._values, self._rows, self._model = sample.values, sample.rows, model
        self.caveats: list[str] = []
        self._last = model.factors[-1]
        last = self._last.regressors(self._rows)
        self._number, centred = last[:, 0], _centred(last)
        is_by_organ = model.has_organs and _varies_within(last @ np.arange(1, last.shape[1] + 1), model.organs)
        self._blocks = model.organs if is_by_organ else model.persons
        self._is_change = (
            not self._last.levels
            and _varies_within(self._number, self._blocks)
            and np.var(self._within(last)) > LEAST_WITHIN * np.var(last)
        )
        # A change takes two visits.
        self.is_compared: Array = is_varying(self._number, self._blocks)[self._blocks] | (not self._is_change)
        covariates = [_centred(self._covariate(item)) for item in model.adjusted]
        self._tested, self._others = centred, [np.ones((len(last), 1)), *covariates]
        if model.crossed is not None:
            first = _centred(model.tested.regressors(self._rows))
            self._tested = (first[:, :, None] * centred[:, None]).reshape(len(last), -1)
            self._others += [first, centred]
            if self._is_change and covariates:  # a covariate that is fixed for an organ acts on its rate of change
                self._others += [(item - self._within(item)) * centred for item in covariates]
                self.caveats.append(f"The covariates also adjust the change per unit of {self._last.name}.")

    def families(self) -> list[list[_Question]]:
        """The contrasts, in the sets that are corrected together."""
        sides = [range(1, len(item.levels)) if item.levels else [0] for item in self._model.factors]
        cells, main = list(product(*sides)), []
        for cell, weights in zip(cells, np.eye(len(cells)), strict=True):
            pairs = list(zip(self._model.factors, cell, strict=True))
            name = "_".join(item.levels[k] for item, k in pairs if item.levels) or self._model.test
            words = [
                f"{item.levels[k]} minus {item.levels[0]}" if item.levels else f"change per unit of {item.name}"
                for item, k in reversed(pairs)
            ]
            term = self._term(self._tested, weights, self._covered([(0, k) for k in cell]))
            main.append(_Question(name, f"_{name}" * (len(cells) > 1), ", ".join(words), term))
        persons, term = self._model.persons, main[0].term
        means = (np.bincount(persons, self._number) / np.bincount(persons))[persons]
        if not self._is_change or self._model.crossed or means.var() < LEAST_BETWEEN * self._number.var():
            return [main]
        term = term._replace(blocks=persons, between=True, within=False)
        if not _is_estimable(term, between=True) or persons.max() + 1 < term.design.shape[1] + FEWEST_TO_FLIP:
            return [main]
        direction = f"difference between persons per unit of {self._last.name}"
        return [main, [_Question(f"{self._last.name}_between", "_between", direction, term)]]

    def joint_terms(self) -> list[Term]:
        """Each group against the mean of all, where there are more than two."""
        count = self._tested.shape[1]
        combinations: Array = np.ones((1, 1))
        for size in (len(item.levels) for item in self._model.factors):
            combinations = np.kron(combinations, (np.eye(size) - 1 / size)[:, 1:] if size > 2 else [[1.0]])
        covered = self._covered([range(len(item.levels)) for item in self._model.factors])
        return [self._term(self._tested, row, covered)._replace(dropped=count) for row in combinations if count > 1]

    def slope_terms(self) -> dict[str, Term]:
        """Each group's own slope, at the cohort's mean covariates, where groups are crossed with a number."""
        groups = self._model.tested
        if self._model.crossed is None or self._last.levels or not groups.levels:
            return {}
        units = np.eye(len(groups.levels))
        columns = units[groups.codes(self._rows)] * _centred(self._number[:, None])
        others = [item for item in self._others if not np.array_equal(item, _centred(self._number[:, None]))]
        return {
            level: self._term(columns, units[code], self._covered([[code], []]), others)
            for code, level in enumerate(groups.levels)
        }

    def organ_slopes(self) -> dict[str, Values]:
        """Each organ's own change per unit, by least squares on the visits that it has at each vertex."""
        model = self._model
        if not self._is_change or self._blocks.max() < model.organs.max():
            return {}
        strata = Strata(model.organs, ~np.isnan(self._values), np.zeros(self._values.shape[1]), False, True)
        times, by_organ = strata.rows(self._number[:, None]), summing(model.organs)
        squares = by_organ @ times**2
        slopes = (
            by_organ @ (times * strata.rows(self._values)) / np.where(squares > 1e-12 * squares.max(), squares, np.nan)
        )
        return {name: row for name, row in zip(model.organ_names, slopes, strict=True) if not np.isnan(row).all()}

    def compared(self, term: Term) -> str:
        inside = "organs" if term.blocks.max() > term.persons.max() else "persons"
        return " and ".join(["between"] * term.between + ["within"] * term.within) + f" {inside}"

    def warnings(self) -> Iterator[str]:
        repeats = len(self._number) - len(set(zip(self._model.organs, self._number, strict=True)))
        if self._is_change and not self._model.has_organs and repeats > len(self._number) / 10:
            yield (
                f"Some persons have several scans at the same {self._last.name}. If those are of two eyes or knees, "
                "give --organ with the column that tells them apart, or their difference can pass for change."
            )

    def _term(self, columns: Array, weights: Values, eligible: Array, others: Sequence[Array] = ()) -> Term:
        """Its coefficient is the sum of those of `columns`, each times its weight."""
        nuisance = np.column_stack([*(others or self._others), columns @ linalg.null_space(weights[None])])
        regressor = columns @ weights / (weights @ weights)
        design = np.column_stack([nuisance / np.maximum(np.linalg.norm(nuisance, axis=0), 1e-300), regressor])
        term = Term(design, self._model.persons, self._blocks, False, True, eligible)
        if self._is_change:
            return term
        between, within = _is_estimable(term, between=True), _is_estimable(term, between=False)
        if between and within:
            is_slope = not (self._last.levels or self._model.crossed)
            within = not is_slope and _varies_within(regressor, self._blocks)
        return term._replace(between=between or not within, within=within)

    def _covered(self, codes: Sequence[Sequence[int]]) -> Array:
        """The vertices where enough persons have data, in each of these groups of each factor."""
        observed, persons = ~np.isnan(self._values), self._model.persons
        if self._is_change:
            observed = observed & (summing(self._blocks) @ observed.astype(np.float32) > 1)[self._blocks]
        members = [
            [item.codes(self._rows) == code for code in own] if item.levels else [persons >= 0]
            for item, own in zip(self._model.factors, codes, strict=True)
        ]
        covered = np.ones(observed.shape[1], bool)
        for cell in (self.is_compared & np.all(parts, axis=0) for parts in product(*members)):
            present = np.count_nonzero(summing(persons) @ (observed & cell[:, None]).astype(np.float32), axis=0)
            covered &= present >= max(FEWEST_IN_GROUP, LEAST_COVERAGE * len(set(persons[cell])))
        return covered

    def _covariate(self, item: Variable) -> Array:
        """One that advances with time, as age does, would take the change for itself; so it is held fixed."""
        columns = item.regressors(self._rows)
        own, time = self._within(columns)[:, 0], self._within(self._number[:, None])[:, 0]
        if not self._is_change or item.levels or (own @ time) ** 2 <= IN_STEP**2 * (own @ own) * (time @ time):
            return columns
        self.caveats.append(f"'{item.name}' moves in step with {self._last.name}, and counts as at the first visit.")
        order = np.argsort(self._number, kind="stable")
        return columns[order[np.unique(self._blocks[order], return_index=True)[1]]][self._blocks]

    def _within(self, columns: Array) -> Array:
        return columns - (summing(self._blocks) @ columns / np.bincount(self._blocks)[:, None])[self._blocks]


def _centred(columns: Array) -> Array:
    return columns - columns.mean(axis=0)


def _varies_within(values: Values, blocks: Indices) -> bool:
    """In enough persons or organs to be judged there."""
    varies = is_varying(values, blocks)
    return bool(varies.sum() >= FEWEST_TO_FLIP or varies.mean() > 0.5)


def _is_estimable(term: Term, between: bool) -> bool:
    """From the blocks' means alone, or else from the deviations from them alone."""
    strata = Strata(term.blocks, np.ones((len(term.blocks), 1), bool), np.ones(1), between, not between)
    return bool(Adjustment(term.design[:, -1:], term.design[:, :-1], strata).squares[0] > 0)
