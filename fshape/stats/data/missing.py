"""Codes for "missing" among the values and the covariates: those that the user declares, and those that look it."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from fshape._util.arrays import Array
from fshape._util.codes import is_among, listed, missing_codes
from fshape.errors import InputError
from fshape.stats.data.covariates import Rows, as_number, check_columns, column_names, spelt

Missing: TypeAlias = float | str | Sequence[float | str]


class Codes(NamedTuple):
    anywhere: tuple[float, ...] = ()
    in_columns: tuple[tuple[str, float], ...] = ()

    @classmethod
    def from_words(cls, missing: Missing, rows: Rows) -> "Codes":
        """Each is a number, or `COLUMN=number`."""
        anywhere, in_columns = [], []
        for word in map(str, np.atleast_1d(np.array(missing, object))):
            column, _, text = word.rpartition("=")
            if (code := as_number(text.strip())) is None:
                raise InputError(f"A code for missing cannot be '{word}'. Give a number, such as 999 or age=999.")
            if column:
                column = spelt(column.strip(), column_names(rows))
                check_columns(rows, [column])
                in_columns.append((column, code))
            else:
                anywhere.append(code)
        return cls(tuple(anywhere), tuple(in_columns))

    def blank_values(self, values: Array) -> Array:
        return np.where(is_among(values, self.anywhere), np.nan, values) if self.anywhere else values

    def blank_cells(self, rows: Rows, columns: Sequence[str]) -> Rows:
        """A code that is not tied to its column counts only beyond the column's other numbers, and 0 and 1 never do.

        So a 0 for failed segmentation leaves the first visit alone, and a -1 a refraction.
        """
        rows = {name: dict(row) for name, row in rows.items()}
        for column in columns:
            numbers = _numbers(rows, column)
            codes = [code for name, code in self.in_columns if name == column]
            rest = [number for number in numbers.values() if number not in (*codes, *self.anywhere)]
            low, high = min(rest, default=np.inf), max(rest, default=-np.inf)
            codes += [code for code in self.anywhere if code not in (0, 1) and not low < code < high]
            for name in (name for name, number in numbers.items() if number in codes):
                rows[name][column] = ""
        return rows


def codes_in_values(values: Array, declared: Codes, are_fitted: bool) -> list[str]:
    """A warning, if some values look like codes. A fit has blended those with their neighbours, so then it is late."""
    codes = listed(missing_codes(values if are_fitted else declared.blank_values(values)))
    remedy = "estimate the atlas again with" if are_fitted else "give"
    text = f"The values hold {codes}, far outside the rest. If that stands for missing, {remedy} --missing {codes}."
    return [text] if codes else []


def codes_in_cells(rows: Rows, columns: Sequence[str]) -> list[str]:
    """A warning for each of these columns in which some numbers look like codes."""
    found = {column: missing_codes(list(_numbers(rows, column).values())) for column in columns}
    return [
        f"'{column}' holds {listed(codes)}, far outside the rest, which distorts the whole analysis. If that stands "
        f"for missing, give --missing {' '.join(f'{column}={listed(code)}' for code in codes)}."
        for column, codes in found.items()
        if codes
    ]


def _numbers(rows: Rows, column: str) -> dict[str, float]:
    return {name: number for name, row in rows.items() if (number := as_number(row.get(column, ""))) is not None}
