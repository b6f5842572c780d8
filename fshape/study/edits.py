"""What a study file adds to its cohort's table: a second table by id, and single cells. The table is never changed."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from fshape.errors import InputError
from fshape.formats.tables.decimals import PLAIN_NUMBER
from fshape.formats.tables.rows import column_key
from fshape.formats.tables.spreadsheets import MISSING
from fshape.io.entries import Entry, covariates_of, table_path
from fshape.shape import parse_side
from fshape.stats.data.covariates import spelt, stranger_warnings, updated
from fshape.study.file import StudyFile, nearest

_OF_FILES = ("id", "file", "signal_file")


def edited(
    file: StudyFile, listed: Mapping[str, list[Entry]], edits: Mapping[str, Any]
) -> tuple[dict[str, list[Entry]], list[str]]:
    """The scans' rows with the key `covariates` and then the section [edits] applied, and warnings about them."""
    if not (listed and (edits or "covariates" in file.values)):
        return dict(listed), []
    rows, strangers = {name: covariates_of(own) for name, own in listed.items()}, list[str]()
    if "covariates" in file.values:
        with file.faults_at("covariates"):
            if not isinstance(table := file.values["covariates"], str):
                raise InputError(f"covariates cannot be {table!r}. Write a table's path, in quotes.")
            rows, strangers = updated(rows, table_path(Path(), table))
    given = {name: dict(row) for name, row in rows.items()}
    for name, cells in edits.items():
        if name not in rows:
            file.fault(("edits", name), f"the cohort has no scan {name!r}. {nearest(name, rows)}")
        elif not isinstance(cells, dict):
            file.fault(("edits", name), f"write [edits.{name}] on a line of its own, and its cells below.")
        else:
            for column, value in cells.items():
                with file.faults_at("edits", name, column):
                    known = list(dict.fromkeys(key for row in rows.values() for key in row))
                    column = "side" if column_key(column) == "side" else spelt(column, known)
                    rows[name][column] = _cell(name, column, value, [row.get(column, "") for row in given.values()])
    columns, found = [key for row in rows.values() for key in row if key not in _OF_FILES], dict(listed)
    for name, row in rows.items():
        with file.faults_at(*["edits", name] if name in edits else ["covariates"]):
            side = parse_side(row.get("side", ""))
            cells = {column: row.get(column, "") for column in columns} | ({"side": side} if side else {})
            found[name] = [replace(entry, side=side, covariates=cells) for entry in listed[name]]
    return found, stranger_warnings(strangers)


def _cell(scan: str, column: str, value: object, others: list[str]) -> str:
    """One cell of text would turn a column of numbers into groups."""
    if column_key(column) in _OF_FILES:
        raise InputError(f"the column {column!r} cannot be edited here. Change it in the cohort's table.")
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise InputError(f"{column} cannot be {value!r}. Write a number, or text in quotes.")
    if (text := str(value).strip()).lower() in MISSING:
        return ""
    if any(others) and all(map(PLAIN_NUMBER.fullmatch, filter(None, others))) and not PLAIN_NUMBER.fullmatch(text):
        raise InputError(f"the {column} of {scan} cannot be {text!r}. Write a number, with a point for decimals.")
    return text
