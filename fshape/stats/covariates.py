"""Covariates as text by subject, from any of the forms in which users hold them."""

import difflib
from collections.abc import Mapping, Sequence
from pathlib import Path, PureWindowsPath
from typing import Any, TypeAlias

from fshape.errors import InputError
from fshape.ids import default_id
from fshape.io.tables import read_table

Rows: TypeAlias = dict[str, dict[str, str]]  # by id, then by column; "" is missing
Covariates: TypeAlias = Mapping[str, Any] | str | Path

_MISSING = {"", "na", "n/a", "nan", "#n/a", "<na>", "nat", "null"}
_ID_COLUMNS = ("id", "participant_id", "file")


def as_text(value: object) -> str:
    text = "" if value is None else str(value).strip()
    return "" if text.casefold() in _MISSING else text


def updated(stored: Mapping[str, Mapping[str, str]], given: Covariates | None, by_position: bool) -> Rows:
    """The stored covariates, with each cell that `given` has replaced. `by_position` allows rows without ids."""
    rows = {name: {column: as_text(value) for column, value in row.items()} for name, row in stored.items()}
    if given is None:
        return rows
    where = str(given) if isinstance(given, str | Path) else "The table of covariates"
    ids, records = _records(given, where)
    if ids is None and not by_position:
        raise InputError(f"{where} has no column 'id'. Add one with the subjects' ids, such as '{next(iter(rows))}'.")
    if by_position and (ids is None or not set(ids) & set(rows)):
        if len(records) != len(rows):
            raise InputError(f"{where} has {len(records)} rows for {len(rows)} subjects. Give one for each, in order.")
        ids = list(rows)
    assert ids is not None
    if not set(ids) & set(rows):
        raise InputError(f"{where} has none of the subjects' ids. Use ids such as '{next(iter(rows))}'.")
    seen: set[str] = set()
    for name, record in zip(ids, records, strict=True):
        if name in seen:
            raise InputError(f"{where} has two rows for '{name}'. Keep one.")
        if name in rows:
            seen.add(name)
            rows[name] |= {str(column): as_text(value) for column, value in record.items()}
    return rows


def unknown_ids(rows: Rows, given: Covariates | None) -> list[str]:
    """The ids in `given` that are no subject's, which may be slips of the pen."""
    ids = None if given is None else _records(given, "The table of covariates")[0]
    return [name for name in ids or [] if name not in rows]


def column_names(rows: Rows) -> list[str]:
    return list(dict.fromkeys(column for row in rows.values() for column in row))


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


def _records(given: Any, where: str) -> tuple[list[str] | None, list[Mapping[str, Any]]]:
    """The ids, if there are any, and a record a row."""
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
