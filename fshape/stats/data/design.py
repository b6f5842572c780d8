"""Turns columns of text into the regressors of a linear model, and refuses what cannot be estimated."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fshape._util.arrays import Array, Indices
from fshape._util.text import plain_text
from fshape.errors import InputError
from fshape.stats.data.covariates import Rows, as_number, check_columns, column_names, spelt
from fshape.stats.data.missing import codes_in_cells
from fshape.stats.data.persons import head_count, nesting_of
from fshape.stats.data.sample import Sample

FEWEST_IN_GROUP = 3
SPARE = 2  # subjects beyond the parameters, from which the variance is estimated
COLLINEAR = 1e-7  # the share of a regressor's spread that the others must leave unexplained
HEALTHY = ("normal", "normals", "control", "controls", "healthy", "hc", "ctrl")
_USUAL_REFERENCES = (*HEALTHY, "baseline", "no")
_USUAL_GROUP_COLUMNS = re.compile(r"(group|diagnosis|dx|site|cent(re|er)|scanner|device)[ _]?(id|code)?", re.IGNORECASE)
_NUMBER_WITH_UNIT = re.compile(r"[+-]?[\d.,]+\s*([^\d\s.,]\D*)")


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
            if as_number(row[self.name]) is None:
                raise InputError(f"'{self.name}' of {name} is '{row[self.name]}', which is no number. Correct it.")
        return np.array([[as_number(row[self.name])] for row in rows.values()], float)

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
    """The roles of the columns. `persons` and `organs` have each subject's, numbered from 0."""

    tested: Variable  # nameless where nothing is tested
    crossed: Variable | None  # in an interaction, the one whose effect may depend on `tested`
    adjusted: list[Variable]
    person: str | None
    persons: Indices
    organs: Indices
    organ_names: list[str]

    @property
    def factors(self) -> list[Variable]:
        return [self.tested] if self.crossed is None else [self.tested, self.crossed]

    @property
    def test(self) -> str:
        return ":".join(item.name for item in self.factors)

    @property
    def has_organs(self) -> bool:
        """Whether any person has several."""
        return bool(self.organs.max() > self.persons.max())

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
        tested = {"test": self.test, "reference": next(iter(self.tested.levels), None)} if self.tested.name else {}
        return tested | {"adjust": [item.name for item in self.adjusted], "person": self.person}


def model_of(
    sample: Sample,
    test: str | None,
    adjust: str | Sequence[str],
    person: str | None,
    reference: object,
    categorical: str | Sequence[str],
    fewest_in_group: int = FEWEST_IN_GROUP,
    organ: str | None = None,
) -> tuple[Sample, Model]:
    """The subjects that have all these columns, and a model that can be estimated from them."""
    columns = column_names(sample.rows)
    person, organ = (name and spelt(name, columns) for name in (person, organ))
    tests, adjust, categorical = (
        [spelt(name, columns) for name in ([names] if isinstance(names, str) else names)]
        for names in (_factor_names(test, columns), adjust, categorical)
    )
    check_columns(sample.rows, categorical)
    sample = sample.without_codes(tests + adjust)
    sample = sample.complete_in([name for name in (*tests, *adjust, person) if name is not None])
    if organ is not None:  # it may have a second role, as a side that is adjusted for
        sample = sample.complete_in([organ])
        sample = replace(sample, organs={name: row[organ] for name, row in sample.rows.items()})
    rows = sample.rows
    persons, organs, organ_names, noted = nesting_of(rows, person, sample.organs)
    tested = _factors(rows, tests, categorical, reference, organs, bool(sample.organs))
    for item in tested:
        _check_group_sizes(rows, item, persons, fewest_in_group)
    _check_enough(len(rows) if tested else int(persons.max()) + 1, 1 + len(tested) + len(adjust), tests + adjust)
    adjusted = [variable(rows, name, as_groups=name in categorical) for name in adjust]
    _check_estimable(rows, tested + adjusted)
    noted += _overlooked_groups(tested + adjusted) + codes_in_cells(rows, tests + adjust)
    first, crossed = tested[0] if tested else Variable(""), tested[1] if tested[1:] else None
    model = Model(first, crossed, adjusted, person, persons, organs, organ_names)
    return replace(sample, warnings=sample.warnings + noted), model


def is_varying(values: Array, blocks: Indices) -> Array:
    """For each person or organ, whether its scans differ in these values."""
    first_scans = np.unique(blocks, return_index=True)[1]
    return np.bincount(blocks, values != values[first_scans][blocks]) > 0


def _factor_names(test: str | None, columns: Sequence[str]) -> list[str]:
    if test is None or spelt(test, columns) in columns:
        return [] if test is None else [test]
    if len(names := [name.strip() for name in str(test).split(":")]) > 2:
        raise InputError(f"'{test}' crosses {len(names)} columns. Test one, or two as in group:years.")
    return names


def _factors(
    rows: Rows, names: Sequence[str], categorical: Sequence[str], reference: object, organs: Indices, has_visits: bool
) -> list[Variable]:
    """Groups come before numbers, and else what is fixed for an organ before what changes.

    A reference is that of the first column that has such a group.
    Visits at 0 and 2 years give a change per year, as more of them would, though two numbers otherwise make groups.
    """
    if len(names) == 1 and (reference is not None or not has_visits):
        return [variable(rows, names[0], as_groups=names[0] in categorical, reference=reference)]
    found: list[tuple[bool, bool, int, Variable]] = []
    for name in names:
        item = variable(rows, name, as_groups=name in categorical)
        changes = is_varying(item.codes(rows) if item.levels else item.regressors(rows)[:, 0], organs).any()
        if changes and name not in categorical and None not in map(as_number, item.levels):
            item = Variable(name)
        found.append((not item.levels, bool(changes), len(found), item))
    factors = [item for *_, item in sorted(found)]
    left = list(range(len(factors)))
    for level in _references(rows, factors, reference):
        if not (having := [at for at in left if _has_level(rows, factors[at].name, level)]):
            known = "; ".join(f"{', '.join(item.levels)} of '{item.name}'" for item in factors if item.levels)
            raise InputError(
                f"There is no group '{level}' to compare with. Choose the reference from: {known or 'their values'}."
            )
        left.remove(at := having[0])
        factors[at] = variable(rows, factors[at].name, as_groups=True, reference=level)
    return factors


def _references(rows: Rows, factors: Sequence[Variable], reference: object) -> list[object]:
    if reference is None or not factors:
        return []
    is_one = any(_has_level(rows, item.name, reference) for item in factors)
    return [reference] if is_one else [*str(reference).split(":")]


def _has_level(rows: Rows, column: str, level: object) -> bool:
    return _key(plain_text(str(level))) in {_key(row[column]) for row in rows.values()}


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
        units = Counter(found[1] for word in words if (found := _NUMBER_WITH_UNIT.fullmatch(word)))
        has_units = max(units.values(), default=0) + len(numbers) > 2
        if odd := [word for word in words if len(numbers) > 2 or has_units or re.fullmatch(r"-?\d+,\d+", word)]:
            raise InputError(
                f"'{name}' looks like numbers, but holds '{odd[0]}'. Write numbers alone, with a point for "
                "decimals, in a table given with --covariates; or read the column as groups with --categorical."
            )
    spellings = {word.casefold(): word for word in words}
    if twins := [word for word in words if spellings[word.casefold()] != word]:
        raise InputError(
            f"'{name}' has both '{twins[0]}' and '{spellings[twins[0].casefold()]}'. "
            "Spell them alike in a table given with --covariates; the atlas can stay as it is."
        )
    usual = [spellings[word] for word in _USUAL_REFERENCES if word in spellings]
    first = (usual or levels)[0] if reference is None else distinct.get(_key(plain_text(str(reference))))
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
    for code, level in enumerate(tested.levels):
        if (count := len(set(persons[tested.codes(rows) == code]))) < fewest:
            raise InputError(
                f"Too few subjects: the group '{level}' of '{tested.name}' has {count} independent ones, and needs "
                f"{fewest}. Add subjects, or leave the group out by emptying its cells (--covariates)."
            )


def _overlooked_groups(variables: Sequence[Variable]) -> list[str]:
    return [
        f"'{item.name}' holds numbers, and so counts as a linear trend. If they name groups, give --categorical."
        for item in variables
        if not item.levels and _USUAL_GROUP_COLUMNS.fullmatch(item.name)
    ]


def _is_redundant(blocks: list[Array]) -> bool:
    spreads = np.linalg.svd(np.column_stack(blocks), compute_uv=False)
    return bool(spreads[-1] < COLLINEAR * spreads[0])


def _key(text: str) -> float | str:
    """What makes two cells the same group: "1" and "1.0" are."""
    number = as_number(text)
    return text if number is None else number
