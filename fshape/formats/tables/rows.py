"""Reads and writes tables of text, with a header and a row for each subject."""

import csv
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from fshape._util.text import name_key
from fshape.errors import FshapeWarning, InputError
from fshape.formats.source import naming, read_bytes, shown
from fshape.formats.tables.decimals import PLAIN_NUMBER, plain_numbers
from fshape.formats.tables.spreadsheets import MISSING, MOST_TABLE_BYTES, Row, parse_sheet

OWN_COLUMNS = ("id", "file", "side", "signal_file")
_VERBATIM = ("id", "file", "signal_file")
_FORMULA = re.compile(r"'*\s*[-=+@\t\r＝＋－＠]")


def read_table(path: str | Path, verbatim: Sequence[str] = ()) -> list[dict[str, str]]:
    """A row of text for each line, by column.

    The columns id, file, side and signal_file come under these names, whatever their case; others as they are written.
    Columns of numbers come with decimal points, and cells such as "n/a" empty. Ids, paths and the columns
    named in `verbatim` stay as they are.
    """
    with naming(path):
        rows, delimiter, is_code_page, others, *_ = parse_sheet(read_bytes(Path(path), MOST_TABLE_BYTES))
        header, *body = _from_header(rows)
        _name_other_sheets(path, header, others)
        columns = _columns(header, body, delimiter)
        values = {
            f"the column {name!r}": ["" if cell.lower() in MISSING else cell for cell in cells]
            for name, cells in columns.items()
            if column_key(name) not in (*_VERBATIM, *verbatim)
        }
        plain = plain_numbers(dict(values), delimiter)
    if is_code_page:
        _warn_of_letters(path, rows)
    cells = [plain.get(f"the column {name!r}", own) for name, own in columns.items()]
    return [dict(zip(columns, row, strict=True)) for row in zip(*cells, strict=True)]


def write_table(path: str | Path, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Writes a CSV file in which no text is a formula. `read_table` takes the guarding apostrophes off again."""
    table = [[_as_cell(value) for value in row] for row in (columns, *rows)]
    is_ascii = all(cell.isascii() for row in table for cell in row)
    # Excel needs the byte-order mark to show other letters, and some programs are better off without it.
    with Path(path).open("w", encoding="utf-8" if is_ascii else "utf-8-sig", errors="replace", newline="") as file:
        plain, quoted = csv.writer(file), csv.writer(file, quoting=csv.QUOTE_ALL)
        for row in table:  # where Excel parts cells at semicolons, a formula could begin after one
            (quoted if any(re.search("[;\t|]", cell) for cell in row) else plain).writerow(row)


def column_key(name: str) -> str:
    """Equal for headers that differ only in case, or in a space or hyphen for an underscore."""
    return re.sub(r"[\s-]+", "_", name_key(name))


def _as_cell(value: object) -> str:
    text = "" if value is None else str(value)
    return f"'{text}" if _FORMULA.match(text) and not PLAIN_NUMBER.fullmatch(text) and text != "-inf" else text


def unguarded(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def _from_header(rows: list[Row]) -> list[Row]:
    """Without the titles and notes above the header."""
    if not rows:
        raise InputError("it is empty. Give a header, and a row for each subject.")
    widths = [_width(row) for row in rows]
    start = next(at for at, width in enumerate(widths) if width > max(widths) / 2)
    for at, row in enumerate(rows[:20]):  # a subject's row may hold "ID" too, but is no wider than the header
        if {"id", "file"} & set(map(column_key, row.cells)) and widths[at] > max(widths[:at], default=0):
            start = at
            break
    if start == len(rows) - 1:
        raise InputError("it has a header and no rows. Add a row for each subject.")
    return rows[start:]


def _name_other_sheets(path: str | Path, header: Row, others: Mapping[str, list[Row]]) -> None:
    columns = set(map(column_key, header.cells)) - {""}
    for name, rows in others.items():
        if any(columns == set(map(column_key, row.cells)) - {""} for row in rows[:20]):
            raise InputError(
                f"its sheet {name!r} has the same columns as an earlier one. "
                "Put all subjects on one sheet, or hide the sheet that is not meant."
            )
        message = f"{path}: only one sheet is read, and {name!r} is not. If it holds subjects, put all on one sheet."
        warnings.warn(message, FshapeWarning, stacklevel=3)


def _width(row: Row) -> int:
    return max(index for index, cell in enumerate(row.cells, 1) if cell)


def _columns(header: Row, body: list[Row], delimiter: str) -> dict[str, list[str]]:
    width = _width(header)
    for row in body:
        if any(row.cells[width:]):
            raise InputError(
                f"line {row.line} has more cells than the header, which has {width}. "
                "Name every column, and put quotation marks around a value that holds a comma."
            )
        if len(row.cells) < width and delimiter:
            raise InputError(
                f"line {row.line}, which begins with {shown(row.cells[0])}, has {len(row.cells)} of {width} cells. "
                "If the file is not cut off, complete or remove that line."
            )
        if row.cells == header.cells:
            raise InputError(f"line {row.line} repeats the header. Remove it.")
    columns: dict[str, list[str]] = {}
    for index, name in enumerate(map(unguarded, header.cells[:width])):
        cells = [unguarded(row.cells[index]) if index < len(row.cells) else "" for row in body]
        name = column_key(name) if column_key(name) in OWN_COLUMNS else name
        if name in columns:
            raise InputError(f"two columns are called {name!r}. Rename one.")
        if name or any(cells):
            columns[name or f"column_{index + 1}"] = cells
    return columns


def _warn_of_letters(path: str | Path, rows: list[Row]) -> None:
    """Western words have an accent here and there. A run of them is another script, read in the wrong code page."""
    for row in rows:
        for cell in row.cells:
            if re.search(r"[^\x00-\x7f]{3}|[A-Za-z][³¹¿£¥¼¾ŽžŸ][A-Za-z]", cell):
                message = (
                    f"{path} is not Unicode and was read as Western European, which gives {shown(cell)} on line "
                    f"{row.line}. If that is wrong, save it as 'CSV UTF-8' or as .xlsx."
                )
                warnings.warn(message, FshapeWarning, stacklevel=3)
                return
