"""Arrays of numbers by name, from NumPy and MATLAB files and from grids in text or in a workbook."""

import numpy as np

from fshape._util.arrays import Array
from fshape.errors import InputError
from fshape.formats.numeric import mat_arrays, npy_array, npz_arrays
from fshape.formats.source import check_size, shown
from fshape.formats.tables.decimals import PLAIN_NUMBER, plain_numbers, readings
from fshape.formats.tables.spreadsheets import MISSING, MOST_TABLE_BYTES, TABLE_SUFFIXES, Row, parse_sheet

ARRAY_SUFFIXES = (".npy", ".npz", ".mat", *TABLE_SUFFIXES)


def named_arrays(content: bytes, suffix: str, by_column: bool = False) -> dict[str, Array]:
    """The one array of a file that has no names is called "". With `by_column`, a header names the columns."""
    if suffix == ".npz":
        return npz_arrays(content)
    if suffix == ".mat":
        return mat_arrays(content)
    if suffix == ".npy":
        values = npy_array(content)
        if values is None:
            raise InputError("it holds text or Python objects. Save an array of numbers.")
        return {"": values}
    header, grid = _grid(content)
    if header is None:
        _refuse_numbering(grid)
        return {"": grid}
    if len(header.cells) < grid.shape[1] or not by_column:
        raise InputError(
            f"line {header.line} holds text, {shown(next(filter(None, header.cells)))}. Give a grid of numbers alone, "
            "with no header or row names" + (", or a name for each column." if by_column else ".")
        )
    if len(set(header.cells[: grid.shape[1]])) < grid.shape[1]:
        raise InputError(f"two columns on line {header.line} have the same name. Rename one.")
    return dict(zip(header.cells, grid.T, strict=False))


def _grid(content: bytes) -> tuple[Row | None, Array]:
    check_size(len(content), MOST_TABLE_BYTES)
    rows, delimiter, _ = parse_sheet(content, blanks_divide=True)
    header = None
    while rows and not any(readings(cell) or cell.lower() in MISSING - {""} for cell in rows[0].cells):
        above, *rows = rows
        is_title = sum(map(bool, above.cells)) == 1 and rows and len(rows[0].cells) > 1
        if not is_title and not above.cells[0].startswith("#"):
            if header and len(header.cells) > 1:
                raise InputError(f"lines {header.line} and {above.line} both hold text. Keep one header, and no units.")
            header = above
    if not rows:
        raise InputError("it holds no numbers. Give a grid of them.")
    _refuse_gaps(rows)
    width = max(len(row.cells) for row in rows)
    for row in rows:
        if len(row.cells) != width and delimiter:  # a workbook leaves out the empty cells at a row's end
            raise InputError(
                f"line {row.line} has {len(row.cells)} values, and others have {width}: it is cut off or uneven. "
                "Give every line as many."
            )
    cells = [
        "" if cell.lower() in MISSING else cell for row in rows for cell in row.cells + [""] * (width - len(row.cells))
    ]
    if delimiter == ";" or not all(map(PLAIN_NUMBER.fullmatch, set(cells) - {""})):
        for index, cell in enumerate(cells):
            if cell and not readings(cell):
                raise InputError(f"line {rows[index // width].line} holds {shown(cell)}. Give numbers alone.")
        cells = list(plain_numbers({"the grid": cells}, delimiter)["the grid"])
    grid = np.array([cell or "nan" for cell in cells], float).reshape(-1, width)
    last = [*cells[width - 1 :: width], *(header.cells[width - 1 : width] if header else [])]
    return header, grid if width == 1 or any(last) else grid[:, :-1]  # each line may end in a delimiter


def _refuse_gaps(rows: list[Row]) -> None:
    """An empty line may be a row that is missing, and to skip it would shift all that follow."""
    steps = np.diff([row.line for row in rows])
    if len(steps) and steps.max() > 1:
        line = rows[int(np.argmax(steps > 1))].line + 1
        raise InputError(f"line {line} is empty. Remove it, or write NaN for each value that is missing.")


def _refuse_numbering(grid: Array) -> None:
    """As pandas writes by default; it would pass for a row or a column of values."""
    for line, what in ((grid[0], "row"), (grid[:, 0], "column")):
        if min(grid.shape) > 3 and line[1] in (0, 1, 2) and (np.diff(line[1:]) == 1).all():
            raise InputError(
                f"its first {what} counts {line[1]:.0f}, {line[2]:.0f}, {line[3]:.0f}... Save the values alone."
            )
