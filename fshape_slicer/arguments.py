"""Turns nodes and settings into files and the words of a command line."""

import json
import os
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from fshape import InputError, Settings
from fshape.cli.frontend import changed_settings, read_table, safe_ids, write_table
from fshape_slicer.application import tr as _
from fshape_slicer.scene import nodes
from fshape_slicer.scene.inputs import Input, as_input, as_inputs, is_shape, shapes_in
from fshape_slicer.scene.nodes import Node
from fshape_slicer.scene.points import write_points
from fshape_slicer.scene.sheets import is_table, table_cells

Signal: TypeAlias = str | Sequence[str] | bool | None
# Nodes or files, in a list; nodes by id; a subject hierarchy folder; or the path of a folder or a cohort table.
# A subject of several structures is a mapping of nodes by their names.
Subjects: TypeAlias = Iterable[Any] | Mapping[str, Any] | int | str | Path


def options(**values: Any) -> list[str]:
    """Flags by name. Joined to its flag by "=", a text that starts with a hyphen stays a value."""
    words = []
    for name, value in values.items():
        flag, items = f"--{name.replace('_', '-')}", value if isinstance(value, list | tuple | np.ndarray) else [value]
        if value is True:
            words.append(flag)
        elif value is None or value is False:
            continue
        elif len(items) and all(isinstance(item, Real) for item in items):
            words += [flag, *(np.format_float_positional(item, trim="-") for item in items)]
        else:
            words += [f"{flag}={item}" for item in items if item != ""]
    return words


def signal_options(signal: Signal, missing: Sequence[float] = ()) -> list[str]:
    if signal is False:
        return options(no_signal=True)
    return options(signal=None if signal is True else signal, missing=missing)


def settings_options(settings: Settings | None, folder: Path) -> list[str]:
    if not isinstance(settings, Settings | None):
        raise InputError(f"The settings are a {type(settings).__name__}. Give fshape.Settings(...).")
    (folder / "settings.json").write_text(json.dumps(changed_settings(settings or Settings())), encoding="utf-8")
    return options(settings=folder / "settings.json")


def is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def absolute(path: str | Path) -> str:
    """An absolute path cannot be taken for a flag."""
    return str(Path(path).expanduser().absolute())


def shape_file(shape: Any, folder: Path) -> str:
    """A file as it is, or a node written into that folder under its own name, which messages then use."""
    if is_path(shape):
        return absolute(shape)
    folder.mkdir(exist_ok=True)
    if isinstance(shape, Mapping):
        return cohort_files({folder.name: shape}, folder)[0]
    item = as_input(shape)
    path = folder / f"{safe_ids([item.name])[0]}.vtp"
    item.write(path)
    return str(path)


def points_file(points: Any, folder: Path) -> str:
    """The same for a point list."""
    if is_path(points):
        return absolute(points)
    folder.mkdir(exist_ok=True)
    path = folder / f"{safe_ids([points.GetName() if hasattr(points, 'GetName') else ''])[0]}.mrk.json"
    write_points(points, path)
    return str(path)


def cohort_files(
    subjects: Subjects,
    folder: Path,
    sides: Sequence[str] | None = None,
    covariates: Mapping[str, Sequence[object]] | Node = None,
    landmarks: Sequence[Any] | None = None,
) -> list[str]:
    """Files as they are, or nodes written into that folder with a cohort table."""
    given = _listed(subjects)
    if given and all(map(is_path, given)) and not isinstance(subjects, Mapping):
        if sides or covariates or landmarks:
            raise InputError(
                _("Files take their sides, covariates and landmarks from a cohort table. Give one instead.")
            )
        return [absolute(path) for path in given]
    inputs = _structures(given, may_split=not isinstance(subjects, Mapping))
    if not (inputs and all(inputs)):
        raise InputError(_("There are no subjects. Give models, curves or segmentations."))
    names = (
        list(map(str, subjects)) if isinstance(subjects, Mapping) else [next(iter(own.values())).name for own in inputs]
    )
    if is_table(covariates):
        covariates = _columns_by_id(covariates, names, folder)
    further = dict(covariates or {}) | ({"side": sides} if sides else {})
    if landmarks:
        lists = landmarks if isinstance(landmarks, list | tuple) else [landmarks]
        further["landmarks"] = landmark_cells(lists, folder)
    shared = _with_columns([{"id": name} for name in safe_ids(names)], further)
    parts = [(row, structure, item) for row, own in zip(shared, inputs, strict=True) for structure, item in own.items()]
    files = safe_ids([f"{row['id']} {structure}" if structure else row["id"] for row, structure, _item in parts])
    rows = []
    for (row, structure, item), file in zip(parts, files, strict=True):
        item.write(folder / f"{file}.vtp")
        own = nodes.noted(item.node, "covariates", {}) | ({"side": item.side} if item.side else {})
        rows.append({"id": "", "file": f"{file}.vtp"} | own | row | ({"structure": structure} if structure else {}))
    return [table_file(rows, {}, folder / "cohort.csv")]


def landmark_cells(lists: Sequence[Any], folder: Path) -> list[str | None]:
    """For a table in that folder. Lists from the scene are written within it, and move with it."""
    files = [own and Path(points_file(own, folder / f"points{at}")) for at, own in enumerate(lists)]
    return [
        (file.relative_to(folder) if file.is_relative_to(folder) else file).as_posix() if file else None
        for file in files
    ]


def _structures(given: list[Any], may_split: bool) -> list[dict[str, Input]]:
    """Each subject's by name, which is empty for a plain one. A lone segmentation may be split into subjects."""
    if may_split and not any(isinstance(item, Mapping) for item in given):
        return [{"": item} for item in as_inputs(given)]
    named = [item if isinstance(item, Mapping) else {"": item} for item in given]
    return [{str(name): as_input(part) for name, part in own.items()} for own in named]


def table_file(rows: Sequence[dict[str, str]], further: Mapping[str, Sequence[object]], path: Path) -> str:
    """Writes a row for each subject, with further columns."""
    rows = _with_columns(rows, further)
    columns = list(dict.fromkeys(column for row in rows for column in row))
    write_table(path, columns, [[row.get(column, "") for column in columns] for row in rows])
    return str(path)


def _with_columns(rows: Sequence[dict[str, str]], further: Mapping[str, Sequence[object]]) -> Sequence[dict[str, str]]:
    for column, values in further.items():
        if isinstance(values, str | Mapping) or len(values) != len(rows) or column.casefold() in ("id", "file"):
            message = _("'{column}' must be a list with one value for each of the {count} subjects.")
            raise InputError(message.format(column=column, count=len(rows)))
        for row, value in zip(rows, values, strict=True):
            row[column] = "" if value is None else str(value)
    return rows


def table_node_file(node: Node, folder: Path) -> str:
    """A table node as a CSV file under its own name, so that it is read as any table of the user's is."""
    folder.mkdir(exist_ok=True)
    path = folder / f"{safe_ids([node.GetName()])[0]}.csv"
    write_table(path, *table_cells(node))
    return str(path)


def _columns_by_id(node: Node, names: Sequence[str], folder: Path) -> dict[str, list[str]]:
    """A table's rows may stand in any order, so they are found by the subjects' names and never by their place."""
    rows, table = read_table(table_node_file(node, folder / "table")), node.GetName()
    if "id" not in rows[0]:
        raise InputError(_("'{table}' has no column 'id'. Add one with the subjects' names.").format(table=table))
    own = [[row for row in rows if row["id"] == name] for name in names]
    if unclear := [name for name, found in zip(names, own, strict=True) if len(found) != 1 or names.count(name) > 1]:
        message = _("'{table}' does not have one row for each of {names}. Give each subject its own name, and a row.")
        raise InputError(message.format(table=table, names=", ".join(dict.fromkeys(unclear))))
    return {column: [row[column] for (row,) in own] for column in rows[0] if column not in ("id", "file")}


def _listed(subjects: Subjects) -> list[Any]:
    if isinstance(subjects, int):
        return shapes_in(subjects)
    if isinstance(subjects, Mapping):
        return list(subjects.values())
    return [subjects] if is_path(subjects) or is_shape(subjects) else list(subjects)  # type: ignore[arg-type]
