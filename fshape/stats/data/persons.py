"""Which scans belong together: visits are of one organ, such as an eye, and organs of one person."""

import re
from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np

from fshape._util.arrays import Indices
from fshape._util.text import name_key
from fshape.stats.data.covariates import Rows, column_names

_USUAL_COLUMNS = re.compile(r"(person|patient|participant|subject)[ _]?(id)?", re.IGNORECASE)
_SIDE_OR_VISIT = re.compile(
    r"(?<![a-z])(od|os|l|r|lh|rh|le|re|left|right|baseline|bl|follow[ _-]?up)(?![a-z])"
    r"|(?<=[\d_. -])(v|visit|ses|session|tp|year|month|fu)[_-]?\d+|(19|20)\d\d-?[01]\d-?[0-3]\d"
)


class Nesting(NamedTuple):
    """Each scan's person and organ, numbered from 0. Where nothing tells organs apart, a person has one."""

    persons: Indices
    organs: Indices
    organ_names: list[str]
    warnings: list[str]


def nesting_of(rows: Rows, person: str | None, organs: dict[str, str]) -> Nesting:
    """`person` is a column. `organs` has names by id, which need differ only within a person, as OD and OS do."""
    owners = [row[person] if person else organs.get(name, name) for name, row in rows.items()]
    parts = [organs.get(name, name if organs else "") if person else "" for name in rows]
    persons = _numbered(map(same_name, owners) if person else owners)
    indices = _numbered(zip(persons, map(same_name, parts), strict=True))
    firsts = np.unique(indices, return_index=True)[1]
    is_distinct = len({parts[k] for k in firsts}) == len(firsts)
    names = [parts[k] if is_distinct and parts[k] else f"{owners[k]} {parts[k]}".strip() for k in firsts]
    doubts = _overlooked_column(rows, persons)
    doubts = doubts + _respelt(owners, person) if person else doubts or _overlooked_ids(rows, owners)
    return Nesting(persons, indices, names, doubts)


def same_name(text: str) -> str:
    """What two cells share that name one person. Spreadsheets turn 001 into 1, and 1 into 1.0."""
    whole = re.fullmatch(r"0*(\d+)(\.0)?", text)
    return whole[1] if whole else name_key(text)


def head_count(persons: Indices) -> str:
    people = len(np.unique(persons))
    return f"{len(persons)} scans of {people} persons" if people < len(persons) else f"{people} subjects"


def _numbered(keys: Iterable[Hashable]) -> Indices:
    index: dict[Hashable, int] = {}
    return np.array([index.setdefault(key, len(index)) for key in keys], np.int64)


def _respelt(names: list[str], column: str) -> list[str]:
    spellings: dict[str, str] = {}
    for name in names:
        if name_key(first := spellings.setdefault(same_name(name), name)) != name_key(name):
            return [f"'{column}' has both '{first}' and '{name}', which count as one person. If not, rename one."]
    return []


def _overlooked_column(rows: Rows, persons: Indices) -> list[str]:
    """A warning if a column says that some of those who count as independent are one person."""
    for column in filter(_USUAL_COLUMNS.fullmatch, column_names(rows)):
        pairs = {(row[column], person) for row, person in zip(rows.values(), persons, strict=True) if row.get(column)}
        if 2 < len({name for name, _ in pairs}) < len(pairs):
            return [
                f"Some scans have the same '{column}', yet count as independent, which makes p values too small. "
                f"If they are of one person, give --person {column}."
            ]
    return []


def _overlooked_ids(rows: Rows, owners: list[str]) -> list[str]:
    stems: dict[str, tuple[str, str]] = {}
    for name, owner in zip(rows, owners, strict=True):
        stem = re.sub(r"[\W_]+", " ", _SIDE_OR_VISIT.sub("", name.casefold())).strip()
        first, first_owner = stems.setdefault(stem, (name, owner))
        if first_owner != owner and re.search(r"\d", stem):
            return [
                f"Ids such as '{first}' and '{name}' look like scans of one person, yet count as independent, which "
                "makes p values far too small. Add a column that names each person, and give it with --person."
            ]
    return []
