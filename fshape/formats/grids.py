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
    header, grid = _grid(content, is_raster=not by_column)
    if header is None:
        _refuse_numbering(grid)
        return {"": grid if by_column else _without_positions(grid)}
    if len(header.cells) < grid.shape[1] or not by_column:
        raise InputError(
            f"line {header.line} holds text, {shown(next(filter(None, header.cells)))}. Give a grid of numbers alone, "
            "with no header or row names" + (", or a name for each column." if by_column else ".")
        )
    if len(set(header.cells[: grid.shape[1]])) < grid.shape[1]:
        raise InputError(f"two columns on line {header.line} have the same name. Rename one.")
    return dict(zip(header.cells, grid.T, strict=False))


def _grid(content: bytes, is_raster: bool) -> tuple[Row | None, Array]:
    check_size(len(content), MOST_TABLE_BYTES)
    sheet = parse_sheet(content, blanks_divide=True)
    rows, delimiter, header = sheet.rows, sheet.delimiter, None
    for name, other in sheet.others.items():
        if sum(any(map(readings, row.cells)) for row in other) >= len(rows) / 2:
            raise InputError(f"its sheet {name!r} holds numbers too. Save each grid in a file of its own.")
    while rows and not any(readings(cell) or cell.lower() in MISSING - {""} for cell in rows[0].cells):
        above, *rows = rows
        is_title = sum(map(bool, above.cells)) == 1 and rows and len(rows[0].cells) > 1
        if not is_title and not above.cells[0].startswith("#"):
            if header and len(header.cells) > 1:
                raise InputError(f"lines {header.line} and {above.line} both hold text. Keep one header, and no units.")
            header = above
    if not rows:
        raise InputError("it holds no numbers. Give a grid of them.")
    width = max(len(row.cells) for row in rows)
    # Below a title, blank lines are only space.
    first = sheet.first_line if is_raster and len(rows) == len(sheet.rows) else rows[0].line
    if is_raster:  # a B-scan that failed is a line of empty cells, the first and the last too
        rows = sorted(rows + [Row(line, [""] * width) for line in sheet.blank_lines if line >= first])
    _refuse_gaps([first - 1, *(row.line for row in rows)])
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


def _refuse_gaps(lines: list[int]) -> None:
    """An empty line may be a row that is missing, and to skip it would shift all that follow."""
    if (is_gap := np.diff(lines) > 1).any():
        line = lines[int(np.argmax(is_gap))] + 1
        raise InputError(f"line {line} is empty. Remove it, or write NaN for each value that is missing.")


def _refuse_numbering(grid: Array) -> None:
    """As pandas writes by default; it would pass for a row or a column of values."""
    for line, what in ((grid[0], "row"), (grid[:, 0], "column")):
        if min(grid.shape) > 3 and line[1] in (0, 1, 2) and (np.diff(line[1:]) == 1).all():
            raise InputError(
                f"its first {what} counts {line[1]:.0f}, {line[2]:.0f}, {line[3]:.0f}... Save the values alone."
            )


def _without_positions(grid: Array) -> Array:
    """A first row and column of positions are certain if they leave their corner empty, and else a doubt."""
    has_row, has_column = _starts_with_positions(grid), _starts_with_positions(grid.T)
    if has_row and has_column and np.isnan(grid[0, 0]):
        return grid[1:, 1:]
    if has_row or has_column:
        what, line = ("row", grid[0]) if has_row else ("column", grid[:, 0])
        raise InputError(
            f"its first {what} runs {line[1]:g}, {line[2]:g}, {line[3]:g}... as positions do. Save the values alone."
        )
    return grid


def _starts_with_positions(grid: Array) -> bool:
    """Whether the first row rises or falls throughout, and is unlike the rows below it."""
    rows = grid[:, 1:][~np.isnan(grid[:, 1:]).all(axis=1) | (np.arange(len(grid)) == 0)]
    if min(rows.shape) < 3 or not ((steps := np.diff(rows[0])) * steps[0] > 0).all():
        return False
    first, second = (np.nan_to_num(np.ma.median(np.ma.masked_invalid(abs(rows[k] - rows[k + 1])))) for k in (0, 1))
    is_even, is_next_even = (np.ptp(np.diff(row)) < 0.2 * abs(np.diff(row).mean()) for row in rows[:2])
    return bool(first > 5 * second + 1e-9 or (is_even and not is_next_even and len(steps) >= 8))
