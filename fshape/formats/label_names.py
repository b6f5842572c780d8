"""Tables that name labels: Slicer's and FreeSurfer's colour tables, GIfTI label files, and spreadsheets."""

import re
from pathlib import Path

from fshape.errors import InputError
from fshape.formats.source import naming, parse_xml, read_bytes, suffix_of
from fshape.formats.tables.rows import column_key, read_table
from fshape.formats.tables.spreadsheets import MOST_TABLE_BYTES

_VALUE_COLUMNS = ("labelvalue", "label_value", "value", "index", "number", "label", "id")
_NAME_COLUMNS = ("name", "region", "structure", "labelname", "label_name", "label")
_COLOUR_LINE = re.compile(r"\s*(-?\d+)\s+(\S+)(\s+[\d.]+){3,4}\s*")


def read_label_names(path: Path) -> dict[int, str]:
    with naming(path):
        content = read_bytes(path, 8 * MOST_TABLE_BYTES)
        lines = [
            line
            for line in content[: 2**22].decode("utf-8-sig", "replace").splitlines()
            if line.strip() and line.lstrip()[0] != "#"
        ]
        pairs: list[tuple[str, str]] = []
        if suffix_of(path) == ".gii":
            pairs = [
                (item.get("Key") or item.get("Index") or "", item.text or "")
                for item in parse_xml(content).iter("Label")
            ]
        elif lines and all(map(_COLOUR_LINE.fullmatch, lines)):
            pairs = [(line.split()[0], line.split()[1]) for line in lines]
    if not pairs and suffix_of(path) != ".gii":
        rows = [{column_key(name): cell for name, cell in row.items()} for row in read_table(path, verbatim=("name",))]
        value = next((name for name in _VALUE_COLUMNS if name in rows[0]), "")
        name = next((name for name in _NAME_COLUMNS if name in rows[0] and name != value), "")
        pairs = [(row[value], row[name]) for row in rows] if value and name else []
    with naming(path):
        remedy = "Give a table with the columns value and name."
        if not pairs:
            raise InputError(f"it does not give whole numbers their names. {remedy}")
        if odd := [value for value, _ in pairs if not re.fullmatch(r"-?\d+(\.0*)?", value)]:
            raise InputError(f"the value {odd[0]!r} is not written as a whole number. {remedy}")
        names = {int(float(value)): " ".join(name.split()) for value, name in pairs}
        if len(names) < len(set(pairs)):
            raise InputError("it gives one value two names. Keep one row for each.")
    return {value: name for value, name in names.items() if name}
