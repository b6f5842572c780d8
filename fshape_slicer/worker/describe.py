"""What the panels offer to choose from in a file. Reading it may need packages that only the worker has."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from fshape.cli.frontend import (
    SIDES,
    Request,
    is_scan_table,
    list_cohort,
    list_segmentations,
    read_labels,
    read_scan_file,
    read_table,
    segment_names,
)

MOST_LEVELS = 20  # a column with more is no grouping
MOST_SEGMENTS = 500
MOST_GRIDS = 40  # to offer one by one from a stack


def levels_of(rows: Iterable[Mapping[str, str]]) -> dict[str, list[str]]:
    """Each covariate's values, or none where there are many."""
    found: dict[str, set[str]] = {}
    for row in rows:
        for column, value in row.items():
            found.setdefault(column, set()).update([value] if value else [])
    return {
        column: sorted(values) if len(values) <= MOST_LEVELS else []
        for column, values in found.items()
        if column not in ("id", "file")
    }


def side_columns(rows: Sequence[Mapping[str, str]]) -> list[str]:
    """Those whose every cell names a side, unless one is called so."""
    if not rows or "side" in rows[0]:
        return []
    return [name for name in rows[0] if all(row.get(name, "").casefold().replace(".", "") in SIDES for row in rows)]


def _cohort(path: Path) -> dict[str, Any]:
    entries = list_cohort(path)
    files = [entry.open() for entry in entries if entry.id == entries[0].id]
    signals = [name for file in files for name in file.candidates or file.arrays]
    return {
        "signals": list(dict.fromkeys(signals)),
        "columns": list(entries[0].covariates),
        "sides": side_columns([entry.covariates for entry in entries]),
    }


def _segmentation(path: Path) -> dict[str, Any]:
    first, _request = list_segmentations([path], Request())[0]
    return {"segments": segment_names(read_labels(first.file))[:MOST_SEGMENTS]}


def _covariates(path: Path) -> dict[str, Any]:
    return {"columns": levels_of(read_table(path))}


def _scan(path: Path) -> dict[str, Any]:
    """`grids` has the name, index and size of each grid; a stack runs along its shortest axis."""
    file, grids = read_scan_file(list_cohort(path)[0].file if is_scan_table(path) else path), []
    for name, values in file.arrays.items():
        size = list(values.shape)
        if values.ndim == 2 and (min(size) > 1 or file.is_circle):
            grids.append([name, "[:,:]", size])
        elif values.ndim == 3:
            axis = size.index(min(size))
            for place in ("*", *map(str, range(min(size.pop(axis), MOST_GRIDS)))):
                grids.append([name, f"[{','.join(place if k == axis else ':' for k in range(3))}]", size])
    spacings = [name for name, values in file.arrays.items() if values.size in (2, 3)]
    return {"grids": grids, "spacing": file.spacing, "spacings": spacings, "are_boundaries": file.are_boundaries}


DESCRIBERS: dict[str, Callable[[Path], dict[str, Any]]] = {
    "cohort": _cohort,
    "covariates": _covariates,
    "scan": _scan,
    "segmentation": _segmentation,
}
