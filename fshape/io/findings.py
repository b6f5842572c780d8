"""The folder that an analysis writes, format 1: meshes, tables, a report, and a `result.json` that lists them."""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import fshape
from fshape.errors import InputError
from fshape.io.folder import SEAL, OutputFolder, output_folder
from fshape.io.meshes import read, write
from fshape.io.results import FORMAT, read_json
from fshape.report.page import MOST_ROWS, REPORT, write_report
from fshape.stats.findings import Chart, Findings, Map, Table
from fshape.tables.rows import write_table

_PLAIN_FIELDS = ("kind", "title", "summary", "methods", "left_out", "warnings", "template")


@contextmanager
def findings_folder(path: str | Path, overwrite: bool) -> Iterator[OutputFolder]:
    """An output folder that holds no fit, which hours may have gone into and the analysis would replace."""
    if _kind(Path(path)) in ("atlas", "registration") or OutputFolder(Path(path)).checkpoint.exists():
        raise InputError(f"{path} holds a fit, which would be lost. Choose another folder, such as one inside it.")
    with output_folder(path, overwrite) as folder:
        folder.reserve([SEAL, REPORT])
        yield folder


def write_findings(findings: Findings, folder: OutputFolder, inside: str = "") -> None:
    """`inside` is a folder within the output, with its slash."""
    notes = {"title": findings.title, "summary": " ".join(findings.summary), "methods": findings.methods}
    for name, mesh in findings.meshes.items():
        write(mesh, folder.new(inside + name), notes)
    for table in findings.tables:
        write_table(folder.new(inside + table.file), table.columns, _plain(table.rows))
    write_report(folder.new(inside + REPORT), None, [findings])
    record = {
        "format": FORMAT,
        "versions": {"fshape": fshape.__version__},
        **{name: getattr(findings, name) for name in _PLAIN_FIELDS},
        **findings.details,
        "maps": [item._asdict() for item in findings.maps],
        # Enough rows for a report, and one more to show that it is cut short.
        "tables": [
            item._asdict() | {"rows": item.rows[: MOST_ROWS + 1] if item.title else []} for item in findings.tables
        ],
        "charts": [item._asdict() for item in findings.charts],
    }
    folder.new(inside + SEAL).write_text(json.dumps(_plain(record), indent=1), encoding="utf-8")


def read_findings(folder: Path) -> Findings:
    """As much of an analysis as a report shows."""
    if not holds_findings(folder):
        raise InputError(f"{folder} holds no finished analysis. Give a folder that, say, 'fshape stats' wrote.")
    record = read_json(folder / SEAL)
    if record.get("format") != FORMAT:
        raise InputError(f"{folder / SEAL} is in format {record.get('format')}, which is unknown here. Update Fshape.")
    try:
        maps = [Map(**item) for item in record["maps"]]
        meshes = {name: read(folder / name, False) for name in {item.file for item in maps}}
        return Findings(
            **{name: record[name] for name in _PLAIN_FIELDS},
            meshes=meshes,
            maps=[item for item in maps if item.array in meshes[item.file].arrays],
            tables=[Table(**item) for item in record["tables"]],
            charts=[Chart(**item) for item in record["charts"]],
        )
    except (KeyError, TypeError) as error:
        raise InputError(f"{folder} is damaged or incomplete ({error!r}). Copy or compute it again.") from error


def holds_findings(folder: Path) -> bool:
    return _kind(folder) in ("stats", "regions", "modes", "classify", "project")


def _kind(folder: Path) -> object:
    with suppress(InputError):
        return read_json(folder / SEAL).get("kind")
    return None


def _plain(value: Any) -> Any:
    """Without NaN, which neither JSON nor a spreadsheet knows."""
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
