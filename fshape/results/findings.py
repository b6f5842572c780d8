"""What an analysis found, and its folder: meshes, tables, a report, and a `result.json` that lists them."""

import hashlib
import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fshape._util.arrays import Array
from fshape._util.version import VERSION
from fshape.errors import InputError
from fshape.figures.picture import Chart, Picture
from fshape.figures.scales import limits_for
from fshape.formats.tables.rows import write_table
from fshape.io.folder import SEAL, OutputFolder, output_folder
from fshape.io.meshes import read
from fshape.report.document import Document, Gallery, Headline, Note, Part, Section, Table
from fshape.report.page import MOST_ROWS, REPORT, write_page
from fshape.results.layout import FORMAT, read_json
from fshape.results.methods import once_each
from fshape.shape import Fshape, write

KINDS = ("stats", "regions", "measure", "project", "classify", "modes", "carry")
SIGNIFICANT = "significant_"  # before the name of an array, for its part that is significant
MOST_MAPS = 18  # in a report
_PLAIN_FIELDS = ("kind", "title", "summary", "methods", "left_out", "warnings", "template")
_LATER_FIELDS = ("headline", "compass")  # the first release did not store them


class Map(NamedTuple):
    file: str
    array: str
    label: str
    scale: str  # "signed" (centred on zero), "p", "plain" or "labels"
    unit: str = ""
    family: str = ""  # signed maps of one family share their colours in a report
    palette: str = ""  # in a report, where it is not that of the scale
    opens: bool = False  # whether it stands beside the headline


@dataclass(frozen=True)
class Findings:
    kind: str
    title: str
    summary: list[str]  # sentences
    methods: str
    left_out: dict[str, str]
    warnings: list[str]
    template: str | None  # its fingerprint
    meshes: Mapping[str, Fshape] = field(default_factory=dict)  # by file
    maps: list[Map] = field(default_factory=list)  # the most telling first
    tables: list[Table] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)  # further entries of result.json
    charts: list[Chart] = field(default_factory=list)
    headline: str = ""  # the finding in one plain sentence, which is also among those of the summary
    compass: dict[str, str] = field(default_factory=dict)  # the axes of "temporal" and "superior", where known
    write_more: Callable[[OutputFolder], dict[str, Any]] | None = None  # files that no report shows; it returns entries
    shapes: list[Map] = field(default_factory=list)  # maps on shapes of their own, for the report alone


def fingerprint(template: Fshape | None) -> str | None:
    """Tells whether an analysis belongs to an atlas."""
    return None if template is None else hashlib.sha256(template.points.astype("<f4").tobytes()).hexdigest()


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
    write_page(folder.new(inside + REPORT), findings_document([findings]))
    record = {
        "format": FORMAT,
        "versions": {"fshape": VERSION},
        **{name: getattr(findings, name) for name in _PLAIN_FIELDS + _LATER_FIELDS},
        **findings.details,
        "maps": [item._asdict() for item in findings.maps],
        **({"shapes": [item._asdict() for item in findings.shapes]} if findings.shapes else {}),
        # Enough rows for a report, and one more to show that it is cut short.
        "tables": [
            item._asdict() | {"rows": item.rows[: MOST_ROWS + 1] if item.title else []} for item in findings.tables
        ],
        "charts": [item._asdict() for item in findings.charts],
    }
    record = _plain(record) | (findings.write_more(folder) if findings.write_more else {})
    folder.new(inside + SEAL).write_text(json.dumps(record, indent=1), encoding="utf-8")


def read_findings(folder: Path) -> Findings:
    """As much of an analysis as a report shows."""
    if not holds_findings(folder):
        raise InputError(f"{folder} holds no finished analysis. Give a folder that, say, 'fshape stats' wrote.")
    record = read_json(folder / SEAL)
    if record.get("format") != FORMAT:
        raise InputError(f"{folder / SEAL} is in format {record.get('format')}, which is unknown here. Update Fshape.")
    try:
        maps, shapes = ([Map(**item) for item in items] for items in (record["maps"], record.get("shapes", ())))
        meshes = {name: read(folder / name, False) for name in {item.file for item in maps + shapes}}
        return Findings(
            **{name: record[name] for name in _PLAIN_FIELDS},
            **{name: record[name] for name in _LATER_FIELDS if name in record},
            meshes=meshes,
            shapes=shapes,
            details={"regions": record.get("regions", ())},
            maps=[item for item in maps if item.array in meshes[item.file].arrays],
            tables=[Table(**item) for item in record["tables"]],
            charts=[Chart(**item) for item in record["charts"]],
        )
    except (KeyError, TypeError) as error:
        raise InputError(f"{folder} is damaged or incomplete ({error!r}). Copy or compute it again.") from error


def holds_findings(folder: Path) -> bool:
    return _kind(folder) in KINDS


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


def findings_document(analyses: Sequence[Findings]) -> Document:
    """The part of a report that these analyses make, in the order in which readers want them."""
    analyses = sorted(analyses, key=lambda item: (*KINDS, item.kind).index(item.kind))
    noted = [message for item in analyses for message in item.warnings]
    return Document(
        "Analysis", noted, [_section(item) for item in analyses], once_each([item.methods for item in analyses])
    )


def _section(findings: Findings) -> Section:
    pictures = pictures_of(findings)
    figures = {item: pictures[item] for item in findings.maps[:MOST_MAPS]}
    template = findings.meshes[findings.maps[0].file] if figures else None  # all of an analysis's maps lie on it
    parts: list[Part] = [sentence for sentence in findings.summary if sentence != findings.headline]
    opening: list[Picture | Chart] = [figure for item, figure in figures.items() if item.opens]
    rest: list[Picture | Chart] = [figure for item, figure in figures.items() if not item.opens]
    if findings.headline:
        opening, rest = [*opening, *findings.charts[:1]], [*findings.charts[1:], *rest]
        parts.append(Headline(findings.headline, Gallery(template, opening)))
    else:
        rest = [*findings.charts, *opening, *rest]
    parts.append(Gallery(template, rest, compass=findings.compass))
    if findings.shapes:
        own = [pictures[item]._replace(shape=findings.meshes[item.file]) for item in findings.shapes]
        parts.append(Gallery(template, own))
    if len(findings.maps) > MOST_MAPS:
        parts.append(Note(f"{len(findings.maps) - MOST_MAPS} more maps are in the folder."))
    return Section(findings.title, [*parts, *(item for item in findings.tables if item.title)])


def pictures_of(findings: Findings) -> dict[Map, Picture]:
    """Maps that are compared share a scale: a family, or one array of several scans. Intervals have their own."""
    arrays = {item: _values(findings, item, item.array) for item in findings.maps + findings.shapes}
    families: dict[object, list[Map]] = {}
    for item in arrays:
        key = (item.family, item.array.startswith(("lower", "upper"))) if item.family else item.array
        families.setdefault(key, []).append(item)
    found, names = {}, findings.details.get("regions", ()) if findings.kind == "regions" else ()
    for first, *others in families.values():
        limits = limits_for(kind := first.palette or first.scale, [arrays[item] for item in (first, *others)])
        for item in (first, *others):
            found[item] = Picture(arrays[item], item.label, kind, limits, item.unit, names=names)
            if item.array.startswith(SIGNIFICANT):
                whole = _values(findings, item, item.array.removeprefix(SIGNIFICANT))
                caption = item.label.replace(", where ", ", outlined where ").replace("p_fwer ≤", "corrected p ≤")
                found[item] = found[item]._replace(values=whole, caption=caption, significant=np.isfinite(arrays[item]))
    return found


def _values(findings: Findings, item: Map, array: str) -> Array:
    mesh = findings.meshes[item.file]
    return np.asarray(mesh.arrays.get(array, mesh.signal))
