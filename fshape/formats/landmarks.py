"""Lists of points in Slicer's `.mrk.json` and `.fcsv` files, in `.tps` and `.pts`, and in tables."""

import csv
import json
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np

from fshape._util.arrays import Array, Values
from fshape.errors import InputError
from fshape.formats.morphometrics import pts_points, tps_points
from fshape.formats.source import damaged, library_faults, naming, read_bytes, shown
from fshape.formats.tables.decimals import plain_numbers, readings
from fshape.formats.tables.rows import column_key, unguarded
from fshape.formats.tables.spreadsheets import MISSING, MOST_TABLE_BYTES, Row, Sheet, parse_sheet

Landmarks: TypeAlias = dict[str, Values]
_Listed: TypeAlias = list[tuple[str, Values]]

LANDMARK_SUFFIXES = (".json", ".fcsv", ".csv", ".tsv", ".xlsx", ".tps", ".pts")
AUTOMATIC_LABEL = re.compile(r".*-\d+")  # Slicer names a new point after its list: F-1, case7-2
SCHEMA = (
    "https://raw.githubusercontent.com/slicer/slicer/master/Modules/Loadable/Markups/Resources/Schema/"
    "markups-schema-v1.0.3.json#"
)
_TO_LPS = {"LPS": (1, 1, 1), "RAS": (-1, -1, 1)}
_FCSV_COLUMNS = "id,x,y,z,ow,ox,oy,oz,vis,sel,lock,label,desc,associatedNodeID"
_PLACED = ("defined", "preview")  # Slicer shows both
_SUMMARY = re.compile(r"(grand |sub-? ?)?totals?:?|(sum|mean|average|median|sd|std|stdev|count):?", re.IGNORECASE)
_LABEL_COLUMNS = ("label", "name", "landmark", "point", "id")
_R_COLUMNS = ({"v1": "x", "v2": "y", "v3": "z"}, {"x1": "x", "x2": "y", "x3": "z"})
_SPACE_COLUMNS = ("space", "coordinatesystem", "coordinate_system")
_STATED_SPACE = re.compile(r"\b(RAS|LPS)\b", re.IGNORECASE)


def read_landmarks(path: str | Path, specimen: str = "") -> Landmarks:
    """Reads a list of points, for a shape's `landmarks` or for `carry`.

    path: Slicer's `.mrk.json` or `.fcsv`; `.tps` or `.pts`; or a table with the columns label and l, p, s, or r, a, s,
        or x, y, z, or R's V1, V2, V3.
    specimen: which to take from a `.tps` file that holds several, by its ID or the name of its image.

    Returns the points by label, in LPS and in the file's order. One that was not placed is NaN.
    """
    with naming(path):
        content = read_bytes(Path(path), MOST_TABLE_BYTES)
        start = content.removeprefix(b"\xef\xbb\xbf").lstrip()
        if start.startswith(b"{") or Path(path).suffix.lower() == ".json":
            return labelled(_markups(content))
        if Path(path).suffix.lower() == ".tps":
            return labelled([("", point) for point in tps_points(content, specimen)])
        if Path(path).suffix.lower() == ".pts":
            return labelled(list(zip(*pts_points(content), strict=True)))
        is_fcsv = Path(path).suffix.lower() == ".fcsv"
        if start.startswith(b"# Markups") or (is_fcsv and start.startswith(b"#")):
            return labelled(_fcsv(start.decode(errors="replace")))
        return labelled(_table(content, "RAS" if is_fcsv else "LPS"))


def labelled(points: Sequence[tuple[str, Values]]) -> Landmarks:
    """Labels that name nothing may be empty or stand twice, and are then numbered anew."""
    if all(np.isnan(point).any() for _, point in points):
        raise InputError("it holds no placed point. Place some, or leave it out.")
    if any(np.abs(point).max() > 1e30 for _, point in points):
        raise damaged("a coordinate is infinite")
    uses = Counter(label for label, _ in points)
    if unclear := [label for label, count in uses.items() if count > 1 or not label]:
        if len(uses) > 1 and not all(AUTOMATIC_LABEL.fullmatch(label) for label in uses if label):
            cause = f"the label {shown(unclear[0])} stands twice" if unclear[0] else "a point has no label"
            raise InputError(f"{cause}. Give one list of points, each with a name of its own.")
        return {f"F-{number}": point for number, (_, point) in enumerate(points, 1)}
    return dict(points)


def write_landmarks(landmarks: Mapping[str, Values], path: Path, kind: str = "Fiducial") -> None:
    """As Slicer's `.mrk.json`, of that type."""
    points = [
        {"id": str(number), "label": label}
        | ({"positionStatus": "missing"} if np.isnan(point).any() else {"position": point.tolist()})
        for number, (label, point) in enumerate(landmarks.items(), 1)
    ]
    markup = {"type": kind, "coordinateSystem": "LPS", "coordinateUnits": "mm", "controlPoints": points}
    path.write_text(json.dumps({"@schema": SCHEMA, "markups": [markup]}, indent=1), encoding="utf-8")


def markup_type(path: Path) -> str:
    """Slicer's "Curve" or "ClosedCurve", and "Fiducial" for any other file of points."""
    with naming(path):
        found = re.search(rb'"type"\s*:\s*"((Closed)?Curve)"', read_bytes(path, MOST_TABLE_BYTES))
    return found[1].decode() if found else "Fiducial"


def write_tps(specimens: Mapping[str, Array], path: Path) -> None:
    """As geomorph and the tps programs read them. A specimen that lacks the points is left out."""
    blocks = [
        "\n".join(
            [f"LM3={len(points)}", *(" ".join(f"{x:.9g}" for x in point) for point in points.tolist()), f"ID={name}\n"]
        )
        for name, points in specimens.items()
        if not np.isnan(points).any()
    ]
    path.write_text("".join(blocks), encoding="utf-8")


def _in_lps(point: Sequence[object] | None, space: str) -> Values:
    if space.upper() not in _TO_LPS:
        raise InputError(f"its coordinate system is {shown(space)}. Save the points in LPS or RAS.")
    if point is not None and np.array(point, float).shape != (3,):
        raise damaged("a point does not have three coordinates")
    return np.full(3, np.nan) if point is None else np.array(point, float) * _TO_LPS[space.upper()]


def _markups(content: bytes) -> _Listed:
    """Slicer takes the numbers as they stand, whatever unit the file states."""
    with library_faults("markups JSON"):
        lists = [markup for markup in json.loads(content)["markups"] if markup.get("controlPoints")]
        if len(lists) > 1:
            raise InputError(f"it holds {len(lists)} lists of points. Save the one that is meant by itself.")
        return [
            (
                str(point.get("label", "")).strip(),
                _in_lps(
                    point.get("position") or None if point.get("positionStatus", "defined") in _PLACED else None,
                    markup.get("coordinateSystem", "LPS"),
                ),
            )
            for markup in lists
            for point in markup["controlPoints"]
        ]


def _fcsv(text: str) -> _Listed:
    """With Slicer's defaults. Newer files say after the last column whether a point was placed."""
    notes = {key.lower(): value for key, value in re.findall(r"(?m)^#\s*(\w+)\s*=\s*(.*?)[,\s]*$", text)}
    space = notes.get("coordinatesystem", "LPS" if "# Markups fiducial file version" in text else "RAS")
    columns = notes.get("columns", _FCSV_COLUMNS).split(",")
    space, points = {"0": "RAS", "1": "LPS", "2": "IJK"}.get(space, space), []
    with library_faults("FCSV"):
        for cells in csv.reader(line for line in text.splitlines() if line.strip(", ") and not line.startswith("#")):
            row = dict(zip(map(str.strip, [*columns, "status"]), cells, strict=False))
            if "label" in columns and "label" not in row:
                raise damaged(f"the point {shown(cells[0])} has {len(cells)} of {len(columns)} cells")
            place = [row[axis].strip() for axis in "xyz"]
            is_placed = any(place) and row.get("status", "").strip() in ("", "1", "2")
            points.append((row.get("label", "").strip(), _in_lps(place if is_placed else None, space)))
    return points


def _table(content: bytes, unstated_space: str) -> _Listed:
    sheet = _with_r_header_mended(parse_sheet(content, blanks_divide=True))
    keyed = [[re.sub(r"_?[(\[]?mm[)\]]?$", "", column_key(cell)) for cell in row.cells] for row in sheet.rows]
    headers = [(at, axes) for at, keys in enumerate(keyed) for axes in ("lps", "ras", "xyz") if set(axes) <= set(keys)]
    if headers:
        (at, axes), start = headers[0], headers[0][0] + 1
        keys = [key or "unnamed" * bool(place) for place, key in enumerate(keyed[at])]  # the first may hold labels
    else:  # bare numbers, perhaps each after its label
        start, axes = 0, "xyz"
        keys = ["label", *axes][-len(keyed[0]) :] if keyed else []
        if {len(row) for row in keyed} not in ({3}, {4}) or not all(map(_is_coordinate, sheet.rows[0].cells[-3:])):
            raise InputError("it is no list of points. Give .mrk.json, .fcsv, or a table with columns label, x, y, z.")
    if twice := [axis for axis in axes if keys.count(axis) > 1]:
        raise InputError(f"two columns are called {twice[0]!r}. Give one list of points.")
    title = _STATED_SPACE.findall(" ".join(cell for row in sheet.rows[: max(start - 1, 0)] for cell in row.cells))
    usual = axes if axes != "xyz" else "/".join(sorted({word.upper() for word in title})) or unstated_space

    label = next((name for name in _LABEL_COLUMNS if name in keys), "" if keys[0] == "" else None)
    body, rows = sheet.rows[start:], []
    if body and label is None:  # a line of empty cells is then a missing point, and keeps the others in their places
        header = sheet.rows[start - 1].line if start else 0
        body = sorted([*body, *(Row(at, []) for at in sheet.blank_lines if header < at < body[-1].line)])
    while body and any(map(_SUMMARY.fullmatch, body[-1].cells)):  # a spreadsheet's closing rows
        body = body[:-1]
    for line, cells in body:
        row = dict(zip(keys, cells, strict=False))
        given = [row.get(axis, "") for axis in axes]
        count = sum(cell.lower() not in MISSING for cell in given)
        is_short = bool(cells) and not row.keys() >= set(axes)
        if count not in (0, 3) or is_short or not all(map(_is_coordinate, given)) or any(cells[len(keys) :]):
            raise InputError(
                f"line {line} has {shown(' '.join(cells))} for a point. Give three numbers, or none if it is missing."
            )
        rows.append(row | ({} if count else dict.fromkeys(axes, "")))
    columns = plain_numbers({f"the column {axis!r}": [row[axis] for row in rows] for axis in axes}, sheet.delimiter)
    return [
        (
            "" if label is None else unguarded(row.get(label, "")),
            _in_lps(
                place if place[0] and row.get("defined", "").lower() not in ("0", "false") else None,
                next((row[name] for name in _SPACE_COLUMNS if row.get(name)), usual),
            ),
        )
        for row, *place in zip(rows, *columns.values(), strict=True)
    ]


def _with_r_header_mended(sheet: Sheet) -> Sheet:
    """R calls columns V1, V2, V3 or X1, X2, X3, and its `write.table` gives the rows' names no cell in the header."""
    for at, (line, cells) in enumerate(sheet.rows):
        names, body = [cell.lower() for cell in cells], sheet.rows[at + 1 :]
        if any(set(axes) <= set(names) for axes in ("lps", "ras", "xyz")):
            renamed = names
        elif any(set(columns) <= set(names) for columns in _R_COLUMNS):
            renamed = [next((own[name] for own in _R_COLUMNS if name in own), name) for name in names]
            if any(re.fullmatch(r"[vxyz]\d+", name) for name in renamed):
                raise InputError(f"line {line} does not tell which columns are the coordinates. Call them x, y and z.")
        else:
            continue
        is_short = len(cells) == 3 and len(body) > 1 and all(len(row.cells) == 4 for row in body)
        if sheet.delimiter == ",":  # there, a number too many may come of a decimal comma
            is_short &= all(row.cells[0] == str(k) or not readings(row.cells[0]) for k, row in enumerate(body, 1))
        return sheet._replace(rows=[*sheet.rows[:at], Row(line, [""] * is_short + renamed), *body])
    return sheet


def _is_coordinate(cell: str) -> bool:
    return cell.lower() in MISSING or bool(readings(cell))
