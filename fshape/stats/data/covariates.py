"""Covariates as text by subject, from any of the forms in which users hold them."""

import difflib
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path, PureWindowsPath
from typing import Any, TypeAlias

from fshape._util.ids import default_id
from fshape._util.text import name_key, plain_text
from fshape.errors import InputError
from fshape.formats.tables.rows import read_table
from fshape.formats.tables.spreadsheets import MISSING

Rows: TypeAlias = dict[str, dict[str, str]]  # by id, then by column; "" is missing
Covariates: TypeAlias = Mapping[str, Any] | str | Path

_ID_COLUMNS = ("id", "participant_id", "file")


def as_text(value: object) -> str:
    text = "" if value is None else plain_text(str(value))
    return "" if text.casefold() in MISSING else text


def as_number(text: str) -> float | None:
    is_number = re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", text) and math.isfinite(float(text))
    return float(text) if is_number else None


def updated(stored: Mapping[str, Mapping[str, object]], given: Covariates | None) -> tuple[Rows, list[str]]:
    """The stored covariates with each cell that `given` has replaced, and the ids in `given` that are no subject's."""
    rows = {name: _as_row(row) for name, row in stored.items()}
    if given is None:
        return rows, []
    where, (ids, records) = _where(given), _records(given)
    if ids is None:
        raise InputError(f"{where} has no column 'id'. Add one with the subjects' ids, such as '{next(iter(rows))}'.")
    spellings = {plain_text(name): name for name in rows}
    ids = [name if name in rows else spellings.get(plain_text(name), name) for name in ids]
    if not set(ids) & set(rows):
        raise InputError(f"{where} has none of the subjects' ids. Use ids such as '{next(iter(rows))}'.")
    stored_columns = column_names(rows)
    for name, record in zip(ids, records, strict=True):
        if name in rows:
            if ids.count(name) > 1:
                raise InputError(f"{where} has two rows for '{name}'. Keep one.")
            rows[name] |= {spelt(column, stored_columns): text for column, text in _as_row(record).items()}
    return rows, [name for name in ids if name not in rows]


def in_order(count: int, given: Covariates | None) -> Rows:
    """Covariates for rows of values that have no ids. The table's ids name them, or else their numbers from 1."""
    ids, records = (None, [{}] * count) if given is None else _records(given)
    if len(records) != count:
        raise InputError(f"{_where(given)} has {len(records)} rows for {count} subjects. Give one for each, in order.")
    if ids is None or len(set(ids) - {""}) < count:
        ids = [str(number + 1) for number in range(count)]
    return {name: _as_row(record) for name, record in zip(ids, records, strict=True)}


def stranger_warnings(ids: Sequence[str]) -> list[str]:
    return [f"These ids among the covariates are no subject's, and were not used: {', '.join(ids)}."] if ids else []


def column_names(rows: Rows) -> list[str]:
    return list(dict.fromkeys(column for row in rows.values() for column in row))


def spelt(name: str, columns: Sequence[str]) -> str:
    """The one of `columns` that differs from the name in case alone, or else the name itself."""
    alike = [column for column in columns if name_key(column) == name_key(str(name))]
    return alike[0] if len(alike) == 1 else name


def in_spelling_of(known: Rows, rows: Rows) -> Rows:
    columns = column_names(known)
    return {name: {spelt(column, columns): text for column, text in row.items()} for name, row in rows.items()}


def check_columns(rows: Rows, wanted: Sequence[str]) -> None:
    known = column_names(rows)
    for column in wanted:
        if column not in known:
            close = difflib.get_close_matches(str(column), known, 1)
            offer = f"Did you mean '{close[0]}'?" if close else f"The columns are: {', '.join(known) or 'none'}."
            raise InputError(f"There is no column '{column}'. {offer} Further ones can be given with --covariates.")
        if list(wanted).count(column) > 1:
            raise InputError(f"The column '{column}' is named twice. Give each column one role.")


def incomplete(rows: Rows, columns: Sequence[str]) -> dict[str, str]:
    """The subjects that lack one of these columns, each with the reason to leave it out."""
    lacks = {name: [f"'{column}'" for column in columns if not row.get(column)] for name, row in rows.items()}
    return {name: f"no value for {' and '.join(missing)}" for name, missing in lacks.items() if missing}


def _as_row(record: Mapping[str, object]) -> dict[str, str]:
    return {str(column): as_text(value) for column, value in record.items()}


def _where(given: object) -> str:
    return str(given) if isinstance(given, str | Path) else "The table of covariates"


def _records(given: Any) -> tuple[list[str] | None, list[Mapping[str, Any]]]:
    """The ids, if there are any, and a record a row."""
    where = _where(given)
    records: list[Mapping[str, Any]]
    if isinstance(given, str | Path):
        records = list(read_table(Path(given)))
    elif not hasattr(given, "items"):
        raise InputError(f"{where} is a {type(given).__name__}. Give a file, values by column, or rows by id.")
    elif all(isinstance(row, Mapping) for _, row in given.items()):
        return [str(name) for name in given], [row for _, row in given.items()]
    else:
        if any(isinstance(values, str) or not hasattr(values, "__len__") for _, values in given.items()):
            raise InputError(f"{where} must have a list of values in each column, such as {{'age': [61, 70]}}.")
        columns = {str(column): list(values) for column, values in given.items()}
        if len({len(values) for values in columns.values()}) > 1:
            lengths = ", ".join(f"'{column}' {len(values)}" for column, values in columns.items())
            raise InputError(f"{where} has columns of different lengths: {lengths}. Give each a value a subject.")
        records = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    if not records or not any(column in records[0] for column in _ID_COLUMNS):
        return None, records
    return [_id_of(record) for record in records], records


def _id_of(record: Mapping[str, Any]) -> str:
    named = as_text(record.get("id"))
    if not named and as_text(record.get("file")):
        return default_id(PureWindowsPath(str(record["file"])).name)
    return named or as_text(record.get("participant_id"))
