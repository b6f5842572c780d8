"""Reads and writes tables of text."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path


def read_table(path: Path) -> list[dict[str, str]]:
    """A row of text for each line, by column."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def write_table(path: Path, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Writes a CSV file in which no text is a formula."""
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([_as_cell(value) for value in row] for row in (columns, *rows))


def _as_cell(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) else value
