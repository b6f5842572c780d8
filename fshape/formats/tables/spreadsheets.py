"""The cells of a CSV, TSV or `.xlsx` file, as text, however a spreadsheet saved them."""

import codecs
import csv
import datetime
import io
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from fshape.errors import InputError
from fshape.formats.scanner import word_ends
from fshape.formats.source import checked_zip, library_faults, optional

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
MOST_TABLE_BYTES = 2**27
MOST_TABLE_CELLS = 6_000_000
MISSING = {"", "n/a", "na", "nan", "#n/a", "#na", "<na>", "n.a.", "null"}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Row(NamedTuple):
    line: int  # from 1
    cells: list[str]


class Sheet(NamedTuple):
    rows: list[Row]  # without the empty ones
    delimiter: str  # none for a workbook
    is_code_page: bool = False  # it was not Unicode, so which letters it holds is an assumption
    others: Mapping[str, list[Row]] = {}  # a workbook's further sheets that might as well be meant
    blank_lines: Sequence[int] = ()  # those of a text that hold delimiters and nothing else
    first_line: int = 1  # after one that states the delimiter


def parse_sheet(content: bytes, blanks_divide: bool = False) -> Sheet:
    """With `blanks_divide`, spaces part the cells of a file that has no other delimiter."""
    if content.startswith(b"PK\x03\x04"):
        return _workbook(content)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old or locked Excel workbook. Save it as .xlsx without a password, or as CSV.")
    text, is_code_page = decoded(content)
    text = re.sub(r"\r\r?\n?", "\n", text) if "\n" not in text or "\r\r\n" in text else text
    stated = re.match(r'"?sep=([,;\t|])"?[,;\t]*(?=\r?\n)', text, re.IGNORECASE)
    text = text[stated.end() :] if stated else text
    delimiter = stated[1] if stated else _delimiter(text)
    _check_cells(text.count("\n") + (text.count(delimiter) if delimiter else 0))
    if not delimiter and blanks_divide:
        _check_cells(len(word_ends(text.encode())))
        return Sheet(_filled([Row(at, words_of(line)) for at, line in enumerate(text.split("\n"), 1)]), " ")
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter or ",", skipinitialspace=True, strict=True)
    try:
        rows = [Row(reader.line_num, cells) for cells in reader]
    except csv.Error as error:
        raise InputError(
            f"line {reader.line_num} is cut off or has a stray quotation mark ({error}). Mend it, or save it again."
        ) from error
    blank_lines = [line for line, cells in rows if len(cells) > 1 and not "".join(cells).strip()]
    return Sheet(_filled(rows), delimiter or ",", is_code_page, blank_lines=blank_lines, first_line=2 if stated else 1)


def names_subjects(rows: list[Row]) -> bool:
    return any(cell.casefold() in ("id", "file") for row in rows[:20] for cell in row.cells)


def _filled(rows: list[Row]) -> list[Row]:
    trimmed = (Row(line, [cell.strip().strip("\u200b\ufeff") for cell in cells]) for line, cells in rows)
    return [row for row in trimmed if any(row.cells)]


def words_of(line: str) -> list[str]:
    """Parted by blanks, except within quotation marks, as R writes them."""
    return (
        [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"(?!\S)|(\S+)', line)] if '"' in line else line.split()
    )


def decoded(content: bytes) -> tuple[str, bool]:
    """The text, and whether it was taken to be in the Western code page."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None and content[:200].count(0) > len(content[:200]) / 8:
        encoding = "utf-16-le" if content[1:200:2].count(0) > content[:200:2].count(0) else "utf-16-be"
    has_utf8 = re.search(
        rb"[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}", content
    )  # so a code page would garble it
    for attempt in [encoding] if encoding else ["utf-8"] if has_utf8 else ["utf-8", "cp1252"]:
        try:
            text = content.decode(attempt).lstrip("\ufeff").rstrip("\x1a")
        except UnicodeError:
            continue
        if not re.search("[\x00-\x08\x0e-\x1f]", text):
            return text, attempt == "cp1252"
    raise InputError("it is not text in one known encoding, or is cut off. Save it as 'CSV UTF-8' or as .xlsx.")


def _delimiter(text: str) -> str:
    """The one that stands on most lines; a comma only if no other does as well, since it may be a decimal comma."""
    lines = [line for line in re.sub(r'"[^"]*"', "_", text[: 2**20]).split("\n")[:200] if line.strip()]

    def agreeing_lines(delimiter: str) -> int:
        counts = Counter(line.count(delimiter) for line in lines if delimiter in line)
        return max(counts.values(), default=0)

    best = max("\t;|,", key=agreeing_lines)
    return best if agreeing_lines(best) else ""


def _check_cells(count: int) -> None:
    if count > MOST_TABLE_CELLS:
        raise InputError(f"it has more than {MOST_TABLE_CELLS:,} cells, which is the limit. Export a smaller one.")


def _workbook(content: bytes) -> Sheet:
    """The first visible sheet with a column `id` or `file`; else the first that has any cells."""
    sheets = {name: rows for name, rows in _workbook_sheets(content).items() if rows}
    rivals = [name for name, rows in sheets.items() if names_subjects(rows)] or list(sheets)
    others = {name: sheets[name] for name in rivals[1:] if len(sheets[name]) > 1}
    return Sheet(sheets[rivals[0]] if rivals else [], "", others=others)


def _workbook_sheets(content: bytes) -> dict[str, list[Row]]:
    excel, sheets, size = optional("openpyxl.reader.excel", "openpyxl"), {}, 0
    with library_faults(".xlsx"):
        archive = checked_zip(content, MOST_TABLE_BYTES)
        if "[Content_Types].xml" not in archive.namelist():
            raise InputError("it is an archive, or another program's workbook. Save it as .xlsx or as CSV.")
        computed, typed = (excel.ExcelReader(io.BytesIO(content), True, data_only=flag) for flag in (True, False))
        computed.read()
        typed.read()
        parts = {sheet.name: link.target for sheet, link in computed.parser.find_sheets()}
        for values, formulas in zip(computed.wb.worksheets, typed.wb.worksheets, strict=True):
            if values.sheet_state != "visible":
                continue
            values.reset_dimensions()
            formulas.reset_dimensions()
            rows = []
            for line, (cells, sources) in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), 1):
                _check_cells(size := size + len(cells) + 1)
                for cell, source in zip(cells, sources, strict=True):
                    if source.data_type == "f" and cell.value is None and cell.data_type == "n":
                        raise InputError(f"the formula in {source.coordinate} has no value. Open and save the file.")
                rows.append(Row(line, [_cell_text(cell.value, cell.number_format) for cell in cells]))
            _fill_merged(rows, archive.read(parts[values.title]))
            sheets[values.title] = _filled(rows)
    return sheets


def _fill_merged(rows: list[Row], sheet_xml: bytes) -> None:
    """A cell that is merged over several rows, such as a person's age over both eyes, holds for each of them."""
    bounds = optional("openpyxl.utils", "openpyxl").range_boundaries
    for area in re.findall(rb"mergeCell\s+ref=.([A-Z]+\d+:[A-Z]+\d+)", sheet_xml):
        column, top, _, bottom = bounds(area.decode())
        text = "".join(rows[top - 1].cells[column - 1 : column]) if top <= len(rows) else ""
        for row in rows[top:bottom] if text else ():
            if any(row.cells):
                row.cells.extend([""] * (column - len(row.cells)))
                row.cells[column - 1] = text


def _cell_text(value: object, number_format: str | None) -> str:
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, int | float) and not isinstance(value, bool) and value % 1 == 0 and abs(value) < 1e16:
        digits = len(number_format) if number_format and not number_format.strip("0") else 1  # 7 shown as 007
        return f"{int(value):0{digits}}"
    return "" if value is None else str(value)
