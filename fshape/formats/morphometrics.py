"""Landmarks as programs for morphometrics write them: `.tps`, and the `.pts` of Landmark Editor and Morpho."""

import re
from dataclasses import dataclass, field
from pathlib import PureWindowsPath

import numpy as np

from fshape._util.arrays import Array
from fshape._util.text import name_key
from fshape.errors import InputError
from fshape.formats.source import as_count, damaged, shown
from fshape.formats.tables.decimals import plain_numbers, readings
from fshape.formats.tables.spreadsheets import MISSING, Row, decoded, words_of

_TPS_START = re.compile(r"\s*LM3?\s*=", re.IGNORECASE)
_PTS_VERSION = re.compile(r"version\s+[\d.,]+", re.IGNORECASE)
_PTS_MISSING = 9999  # in all three coordinates
_FURTHER_POINTS = ("CURVES", "OUTLINES", "POINTS", "CHAIN", "RADII", "RADIIXY", "VARIABLES")  # numbers follow these
MOST_LISTED = 8


@dataclass
class _Specimen:
    count: int
    width: int
    rows: list[Row] = field(default_factory=list)
    facts: dict[str, str] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        image = PureWindowsPath(self.facts.get("IMAGE", ""))
        return [name for name in (self.facts.get("ID", ""), image.stem, image.name) if name]


def tps_points(content: bytes, specimen: str) -> Array:
    """The landmarks of the only specimen, or of that one, times its scale. Points on its curves are left out."""
    own = _chosen(_specimens(content), specimen)
    if len(own.rows) != own.count:
        raise damaged(f"a specimen should have {own.count} landmarks, and has {len(own.rows)}")
    points = _coordinates(own.rows, own.width)
    if "SCALE" in own.facts:
        scale = own.facts["SCALE"].replace(",", ".")
        if "." not in readings(scale) or not 0 < float(readings(scale)["."]) < np.inf:
            raise InputError(f"its scale is {shown(own.facts['SCALE'])}. Give a positive number, or remove that line.")
        points *= float(readings(scale)["."])
    return np.pad(points, ((0, 0), (0, 3 - own.width))) * np.where(np.isnan(points[:, :1]), np.nan, 1)


def pts_points(content: bytes) -> tuple[list[str], Array]:
    """Labels, which may be empty, and points."""
    lines = [(at, line) for at, line in _lines(content) if not _PTS_VERSION.fullmatch(line)]
    if not lines or not lines[0][1].isdecimal():
        raise InputError("it does not begin with the number of its points. Export it again, or give a table.")
    rows = [Row(at, words_of(line)) for at, line in lines[1:]]
    if len(rows) != as_count(lines[0][1]):
        raise damaged(f"it should have {int(lines[0][1]):,} points, and has {len(rows):,}")
    # A name may have spaces. Numbers beyond three are normals or colours, as in a cloud of points.
    is_labelled = any(len(cells) > 3 for _, cells in rows)
    for line, cells in rows:
        if is_labelled and (len(cells) < 4 or (len(cells) > 4 and all(map(readings, cells)))):
            raise _no_point(line, cells, 3)
    points = _coordinates([Row(line, cells[-3:]) for line, cells in rows], 3)
    points[(points == _PTS_MISSING).all(axis=1)] = np.nan
    return [" ".join(cells[:-3]) for _, cells in rows], points


def _lines(content: bytes) -> list[tuple[int, str]]:
    return [(at, line.strip()) for at, line in enumerate(decoded(content)[0].splitlines(), 1) if line.strip()]


def _specimens(content: bytes) -> list[_Specimen]:
    found: list[_Specimen] = []
    for at, line in _lines(content):
        key, is_fact, value = map(str.strip, line.partition("="))
        if _TPS_START.match(line):
            found.append(_Specimen(as_count(value), 3 if key.endswith("3") else 2))
        elif not found:
            raise InputError("it does not begin with LM3= or LM=, as a TPS file does. Export it again.")
        elif is_fact:
            found[-1].facts[key.upper()] = value
        elif not found[-1].facts.keys() & _FURTHER_POINTS:
            found[-1].rows.append(Row(at, line.split()))
    return found


def _chosen(specimens: list[_Specimen], name: str) -> _Specimen:
    if not specimens:
        raise InputError("it holds no specimen. Export it again.")
    if len(specimens) == 1:
        return specimens[0]
    listed = ", ".join(shown(own.names[0]) for own in specimens[:MOST_LISTED] if own.names) or "none has a name"
    if not name:
        raise InputError(
            f"it holds {len(specimens)} specimens ({listed}). Save the one that is meant by itself, "
            "or name this file in the column 'landmarks' of a table with these ids."
        )
    if len(found := [own for own in specimens if name_key(name) in map(name_key, own.names)]) != 1:
        raise InputError(
            f"{len(found) or 'none'} of its specimens ({listed}) {'are' if found else 'is'} called {name!r}. "
            "Give each the id of its subject, on its line ID=."
        )
    return found[0]


def _coordinates(rows: list[Row], width: int) -> Array:
    for line, cells in rows:
        is_missing = all(cell.lower() in MISSING for cell in cells)
        if len(cells) != width or not (is_missing or all(map(readings, cells))):
            raise _no_point(line, cells, width)
    given = ["" if cell.lower() in MISSING else cell for _, cells in rows for cell in cells]
    plain = plain_numbers({"its points": given}, " ")["its points"]
    return np.array([cell or "nan" for cell in plain], float).reshape(-1, width)


def _no_point(line: int, cells: list[str], width: int) -> InputError:
    return InputError(
        f"line {line} has {shown(' '.join(cells))} for a point. Give {width} numbers, or NA for each if it is missing."
    )
