"""Turns columns of text into the regressors of a linear model, and refuses what cannot be estimated."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fshape._util.arrays import Array, Indices
from fshape.errors import InputError
from fshape.stats.data.covariates import Rows, check_columns, column_names, spelt
from fshape.stats.data.sample import Sample

FEWEST_IN_GROUP = 3
SPARE = 2  # subjects beyond the parameters, from which the variance is estimated
COLLINEAR = 1e-7  # the share of a regressor's spread that the others must leave unexplained
HEALTHY = ("normal", "normals", "control", "controls", "healthy", "hc", "ctrl")
_USUAL_REFERENCES = (*HEALTHY, "baseline", "no")
_USUAL_PERSON_COLUMNS = re.compile(r"(person|patient|participant|subject)[ _]?(id)?", re.IGNORECASE)
_USUAL_GROUP_COLUMNS = re.compile(r"(group|diagnosis|dx|site|cent(re|er)|scanner|device)[ _]?(id|code)?", re.IGNORECASE)


@dataclass(frozen=True, order=True)
class Variable:
    """A column: numbers if it has no `levels`, else groups, of which the first is the reference."""

    name: str
    levels: tuple[str, ...] = ()

    def regressors(self, rows: Rows) -> Array:
        """(subjects, 1) numbers, or an indicator for each group but the reference."""
        if self.levels:
            return (self.codes(rows)[:, None] == np.arange(1, len(self.levels))).astype(float)
        for name, row in rows.items():
            if _number(row[self.name]) is None:
                raise InputError(f"'{self.name}' of {name} is '{row[self.name]}', which is no number. Correct it.")
        return np.array([[_number(row[self.name])] for row in rows.values()], float)

    def codes(self, rows: Rows) -> Indices:
        """Each subject's group, as an index into `levels`."""
        index = {_key(level): code for code, level in enumerate(self.levels)}
        for name, row in rows.items():
            if _key(row[self.name]) not in index:
                known = ", ".join(self.levels)
                raise InputError(f"'{self.name}' of {name} is '{row[self.name]}', but the model knows only: {known}.")
        return np.array([index[_key(row[self.name])] for row in rows.values()], np.int64)

    def outsiders(self, rows: Rows) -> dict[str, str]:
        """The subjects that are in none of the `levels`, each with the reason to leave it out."""
        keys, cells = set(map(_key, self.levels)), {name: row.get(self.name, "") for name, row in rows.items()}
        return {name: f"its {self.name} is '{text}'" for name, text in cells.items() if _key(text) not in keys}

    def describe(self) -> str:
        return f"{self.name} ({len(self.levels)} groups)" if self.levels else f"{self.name} (linear)"


@dataclass(frozen=True)
class Model:
    """The roles of the columns. `persons` has each subject's person, numbered from 0."""

    tested: Variable  # nameless where nothing is tested
    adjusted: list[Variable]
    person: str | None
    persons: Indices

    @property
    def adjusted_for(self) -> str:
        return ", ".join(item.describe() for item in self.adjusted) or "nothing"

    def nuisance(self, rows: Rows) -> Array:
        return design_matrix(rows, self.adjusted)

    def describe(self, rows: Rows) -> str:
        who, levels = head_count(self.persons), self.tested.levels
        if levels:
            sizes = np.bincount(self.tested.codes(rows))
            who += ": " + ", ".join(f"{size} in '{level}'" for size, level in zip(sizes, levels, strict=True))
        return f"{who}. Adjusted for {self.adjusted_for}."

    def record(self) -> dict[str, object]:
        tested = (
            {"test": self.tested.name, "reference": next(iter(self.tested.levels), None)} if self.tested.name else {}
        )
        return tested | {"adjust": [item.name for item in self.adjusted], "person": self.person}


def model_of(
    sample: Sample,
    test: str | None,
    adjust: str | Sequence[str],
    person: str | None,
    reference: object,
    categorical: str | Sequence[str],
    fewest_in_group: int = FEWEST_IN_GROUP,
) -> tuple[Sample, Model]:
    """The subjects that have all these columns, and a model that can be estimated from them."""
    columns = column_names(sample.rows)
    test, person = (name and spelt(name, columns) for name in (test, person))
    adjust, categorical = (
        [spelt(name, columns) for name in ([names] if isinstance(names, str) else names)]
        for names in (adjust, categorical)
    )
    check_columns(sample.rows, categorical)
    sample = sample.complete_in([name for name in (test, *adjust, person) if name is not None])
    rows, persons = sample.rows, _person_indices(sample.rows, person)
    tested = [] if test is None else [variable(rows, test, as_groups=test in categorical, reference=reference)]
    if tested and tested[0].levels:
        _check_group_sizes(rows, tested[0], persons, fewest_in_group)
    _check_enough(
        len(rows) if tested else persons.max() + 1, 1 + len(tested) + len(adjust), [*filter(None, [test]), *adjust]
    )
    adjusted = [variable(rows, name, as_groups=name in categorical) for name in adjust]
    _check_estimable(rows, tested + adjusted)
    noted = _overlooked_persons(rows, person) + _overlooked_groups(tested + adjusted)
    sample = replace(sample, warnings=sample.warnings + noted)
    return sample, Model(tested[0] if tested else Variable(""), adjusted, person, persons)


def variable(rows: Rows, name: str, *, as_groups: bool = False, reference: object = None) -> Variable:
    """Text makes groups, and so do numbers that take only two values, or that are to be read `as_groups`."""
    distinct = {_key(row[name]): row[name] for row in reversed(rows.values())}
    numbers = sorted(key for key in distinct if isinstance(key, float))
    words = sorted(key for key in distinct if isinstance(key, str))
    levels = [distinct[number] for number in numbers] + words
    if len(levels) == 1:
        raise InputError(f"'{name}' is constant: all subjects in this analysis have '{levels[0]}'. Leave it out.")
    if not as_groups and reference is None:
        if not words and len(numbers) > 2:
            return Variable(name)
        if odd := [word for word in words if len(numbers) > 2 or re.fullmatch(r"-?\d+,\d+", word)]:
            raise InputError(
                f"'{name}' looks like numbers, but holds '{odd[0]}'. Correct or empty that cell (decimals take a "
                f"point) in a table given with --covariates, or read the column as groups with --categorical."
            )
    spellings = {word.casefold(): word for word in words}
    if twins := [word for word in words if spellings[word.casefold()] != word]:
        raise InputError(
            f"'{name}' has both '{twins[0]}' and '{spellings[twins[0].casefold()]}'. "
            "Spell them alike in a table given with --covariates; the atlas can stay as it is."
        )
    usual = [spellings[word] for word in _USUAL_REFERENCES if word in spellings]
    first = (usual or levels)[0] if reference is None else distinct.get(_key(str(reference).strip()))
    if first is None:
        raise InputError(f"'{name}' has no group '{reference}'. Choose the reference from: {', '.join(levels)}.")
    return Variable(name, (first, *(level for level in levels if level != first)))


def design_matrix(rows: Rows, variables: Sequence[Variable]) -> Array:
    """A column of ones, then each variable's regressors."""
    return np.column_stack([np.ones(len(rows)), *(item.regressors(rows) for item in variables)])


def _check_enough(subjects: int, parameters: int, terms: Sequence[str]) -> None:
    if subjects < parameters + SPARE:
        raise InputError(
            f"Too few subjects: a model of {', '.join(terms) or 'the mean'} needs at least {parameters + SPARE} "
            f"independent ones, but there are {subjects}. Add subjects, or adjust for less."
        )


def _check_estimable(rows: Rows, variables: Sequence[Variable]) -> None:
    blocks = [item.regressors(rows) for item in variables]
    _check_enough(len(rows), 1 + sum(block.shape[1] for block in blocks), [item.describe() for item in variables])
    blocks = [(block - block.mean(axis=0)) / block.std(axis=0) for block in blocks]
    for index in range(1, len(blocks)):
        if _is_redundant(blocks[: index + 1]):
            others = [k for k in range(index) if not _is_redundant([*blocks[:k], *blocks[k + 1 : index + 1]])]
            names = " and ".join(f"'{variables[k].name}'" for k in others or range(index))
            raise InputError(
                f"'{variables[index].name}' is collinear with {names}, so their effects cannot be told apart. "
                "Leave one of them out."
            )


def _check_group_sizes(rows: Rows, tested: Variable, persons: Indices, fewest: int) -> None:
    codes = tested.codes(rows)
    for code, level in enumerate(tested.levels):
        if (count := len(set(persons[codes == code]))) < fewest:
            raise InputError(
                f"Too few subjects: the group '{level}' of '{tested.name}' has {count} independent ones, and needs "
                f"{fewest}. Add subjects, or leave the group out by emptying its cells (--covariates)."
            )


def _person_indices(rows: Rows, column: str | None) -> Indices:
    """Each subject's person, numbered from 0. Without a column, each subject is a person."""
    if column is None:
        return np.arange(len(rows))
    names = [row[column].casefold() for row in rows.values()]
    index = {name: number for number, name in enumerate(dict.fromkeys(names))}
    return np.array([index[name] for name in names], np.int64)


def _overlooked_persons(rows: Rows, person: str | None) -> list[str]:
    """A warning if the table seems to hold several subjects a person, and no column was named for that."""
    for column in filter(_USUAL_PERSON_COLUMNS.fullmatch, [] if person else column_names(rows)):
        names = [row[column] for row in rows.values() if row.get(column)]
        if 2 < len(set(names)) < len(names):
            return [f"Some subjects share a '{column}', yet count as independent. Give --person {column} if not."]
    return []


def _overlooked_groups(variables: Sequence[Variable]) -> list[str]:
    return [
        f"'{item.name}' holds numbers, and so counts as a linear trend. If they name groups, give --categorical."
        for item in variables
        if not item.levels and _USUAL_GROUP_COLUMNS.fullmatch(item.name)
    ]


def _is_redundant(blocks: list[Array]) -> bool:
    spreads = np.linalg.svd(np.column_stack(blocks), compute_uv=False)
    return bool(spreads[-1] < COLLINEAR * spreads[0])


def _number(text: str) -> float | None:
    is_number = re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", text) and math.isfinite(float(text))
    return float(text) if is_number else None


def _key(text: str) -> float | str:
    """What makes two cells the same group: "1" and "1.0" are."""
    number = _number(text)
    return text if number is None else number


def head_count(persons: Array) -> str:
    people = len(np.unique(persons))
    return f"{len(persons)} subjects" + (f" of {people} persons" if people < len(persons) else "")
