"""The cells of a CSV, TSV or `.xlsx` file, as text, however a spreadsheet saved them."""

import codecs
import csv
import datetime
import io
import re
import zipfile
from collections import Counter
from typing import NamedTuple

from fshape.errors import InputError
from fshape.formats.source import check_size, damaged, library_faults, optional

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
MOST_TABLE_BYTES = 2**27
MOST_TABLE_CELLS = 10_000_000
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


def parse_sheet(content: bytes, blanks_divide: bool = False) -> Sheet:
    """With `blanks_divide`, spaces part the cells of a file that has no other delimiter."""
    if content.startswith(b"PK\x03\x04"):
        return Sheet(_workbook_rows(content), "")
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old or locked Excel workbook. Save it as .xlsx without a password, or as CSV.")
    text, is_code_page = _decoded(content)
    text = re.sub(r"\r\r?\n?", "\n", text) if "\n" not in text or "\r\r\n" in text else text
    stated = re.match(r'"?sep=([,;\t|])"?[,;\t]*(?=\r?\n)', text, re.IGNORECASE)
    text = text[stated.end() :] if stated else text
    delimiter = stated[1] if stated else _delimiter(text)
    if not delimiter and blanks_divide:
        return Sheet(_filled([Row(at, line.split()) for at, line in enumerate(text.split("\n"), 1)]), " ")
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter or ",", skipinitialspace=True, strict=True)
    try:
        return Sheet(_filled([Row(reader.line_num, cells) for cells in reader]), delimiter or ",", is_code_page)
    except csv.Error as error:
        raise InputError(
            f"line {reader.line_num} is cut off or has a stray quotation mark ({error}). Mend it, or save it again."
        ) from error


def names_subjects(rows: list[Row]) -> bool:
    return any(cell.casefold() in ("id", "file") for row in rows[:20] for cell in row.cells)


def _filled(rows: list[Row]) -> list[Row]:
    trimmed = (Row(line, [cell.strip().strip("\u200b\ufeff") for cell in cells]) for line, cells in rows)
    return [row for row in trimmed if any(row.cells)]


def _decoded(content: bytes) -> tuple[str, bool]:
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


def _workbook_rows(content: bytes) -> list[Row]:
    """Those of the first visible sheet with a column `id` or `file`; else of the first that has any."""
    openpyxl = optional("openpyxl")
    with library_faults(".xlsx"):
        check_size(sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(content)).infolist()), MOST_TABLE_BYTES)
        computed, typed = (
            openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=flag) for flag in (True, False)
        )
        first: list[Row] = []
        for values, formulas in zip(computed.worksheets, typed.worksheets, strict=True):
            if values.sheet_state != "visible":
                continue
            values.reset_dimensions()
            formulas.reset_dimensions()
            rows, size = [], 0
            for line, (cells, sources) in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), 1):
                if (size := size + len(cells) + 1) > MOST_TABLE_CELLS:
                    raise damaged(f"it claims more than {MOST_TABLE_CELLS:,} cells")
                for cell, source in zip(cells, sources, strict=True):
                    if source.data_type == "f" and cell.value is None and cell.data_type == "n":
                        raise InputError(f"the formula in {source.coordinate} has no value. Open and save the file.")
                rows.append(Row(line, [_cell_text(cell.value, cell.number_format) for cell in cells]))
            if names_subjects(rows := _filled(rows)):
                return rows
            first = first or rows
    return first


def _cell_text(value: object, number_format: str | None) -> str:
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, int | float) and not isinstance(value, bool) and value % 1 == 0 and abs(value) < 1e16:
        digits = len(number_format) if number_format and not number_format.strip("0") else 1  # 7 shown as 007
        return f"{int(value):0{digits}}"
    return "" if value is None else str(value)
