"""Numbers as spreadsheets write them in any country, turned into the one form that `float` reads."""

import re
from collections.abc import Sequence

import numpy as np

from fshape._util.arrays import Values
from fshape.errors import InputError

_EXPONENT = r"(?:[eE][-+]?[0-9]+)?"
PLAIN_NUMBER = re.compile(rf"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+){_EXPONENT}")
_SPACES = "[ '’\u00a0\u202f\u2009]"
_FORMS = {  # by decimal mark; the other mark, or a space, may part the thousands
    mark: re.compile(
        rf"[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:(?:[{other}]|{_SPACES})[0-9]{{3}})+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+)"
        + _EXPONENT
    )
    for mark, other in (".,", ",.")
}


def readings(text: str) -> dict[str, str]:
    """The number that a text is under each decimal mark with which it is one."""
    text = text.replace("\u2212", "-")
    return {
        mark: re.sub(rf"[^-+0-9eE{mark}]", "", text).replace(mark, ".")
        for mark, form in _FORMS.items()
        if form.fullmatch(text)
    }


def plain_numbers(columns: dict[str, Sequence[str]], delimiter: str) -> dict[str, Sequence[str]]:
    """The same columns, with decimal points in those that hold only numbers and empty cells.

    A value such as 1,234 is read as the rest of its column shows, else as the rest of the table does. In a workbook,
    whose `delimiter` is empty, a point always begins the decimals.
    """
    found = {name: {text: readings(text) for text in dict.fromkeys(cells) if text} for name, cells in columns.items()}
    numeric = {name: values for name, values in found.items() if all(values.values())}
    shown = {
        name: {mark for ways in values.values() if len(ways) == 1 for mark in ways} for name, values in numeric.items()
    }
    in_table = set().union(*shown.values())
    result = dict(columns)
    for name, values in numeric.items():
        marks = shown[name] or in_table
        certain = {text: min(ways.values()) for text, ways in values.items() if len(set(ways.values())) == 1}
        sizes = np.log([size for plain in certain.values() if (size := abs(float(plain)))])
        plain = certain | {
            text: _reading(text, ways, marks, sizes, delimiter, name)
            for text, ways in values.items()
            if text not in certain
        }
        result[name] = [plain.get(text, "") for text in columns[name]]
    return result


def _reading(text: str, ways: dict[str, str], marks: set[str], sizes: Values, delimiter: str, column: str) -> str:
    """Of a text whose one mark may begin the decimals or part the thousands. `sizes` are its neighbours' logarithms."""
    own, other = ".," if "." in text else ",."
    is_point_usual = not delimiter or (delimiter in ", " and marks != {","}) or (not marks and delimiter != ";")
    if marks == {own} or (own == "." and is_point_usual):
        return ways[own]
    if marks == {other}:  # but one value typed with the wrong mark must not make thousands of the others
        small, large = (abs(sizes - np.log(abs(float(ways[mark])))).min(initial=np.inf) for mark in (own, other))
        suits_delimiter = (delimiter == ";") == (other == ",")
        if (large < small) if len(sizes) else suits_delimiter:
            return ways[other]
    raise InputError(
        f"{text!r} in {column} could be {' or '.join(sorted(ways.values(), key=float))}. "
        "Save the table as .xlsx, or with commas between cells, decimal points and no thousands separators."
    )
