"""Draws a `Document` as one HTML page."""

from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path

from fshape._util.atomic import replacing
from fshape._util.version import VERSION
from fshape.report.document import Chart, Document, Figure, Gallery, Headline, Note, Orientation, Part, Table
from fshape.report.figures import Scale, chart_figure, map_figure
from fshape.report.markup import Markup, joined, table, tag
from fshape.report.raster import View, views
from fshape.shape import Fshape

REPORT = "report.html"
MOST_ROWS = 60
CITATION = (
    "B. Charlier, N. Charon and A. Trouvé. The fshape framework for the variability analysis of functional shapes. "
    "Foundations of Computational Mathematics 17, 287–357 (2017). doi:10.1007/s10208-015-9288-2"
)
PICTURE = 300  # pixels
_SIGNATURE = tag("meta", name="generator", content="Fshape")
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"  # no script runs, and nothing is fetched


def write_page(path: Path, document: Document) -> None:
    with replacing(path) as file:
        file.write(page(document).encode("utf-8", "replace"))


def is_report(path: Path) -> bool:
    with path.open("rb") as file:
        return _SIGNATURE.encode() in file.read(200)


def page(document: Document) -> str:
    parts = [part for section in document.sections for part in section.parts]
    compass = next((part.compass for part in parts if isinstance(part, Gallery) and part.compass), None)
    title, noted, painter = document.title, list(dict.fromkeys(document.warnings)), _Painter(compass)
    findings = [painter.part(part) for part in parts if isinstance(part, Headline)]
    caution = tag("p", "Read the warnings below before you rely on this.", class_="warnings") if noted else ""
    sections = [
        _section(item.heading, *(painter.part(part) for part in item.parts if not isinstance(part, Headline)))
        for item in document.sections
    ]
    settings = tag("details", tag("summary", "All settings"), table(["setting", "value"], document.settings))
    warnings = tag("ul", *(tag("li", message) for message in noted), class_="warnings") if noted else tag("p", "None.")
    closing = [*(tag("p", text) for text in document.methods), tag("h3", "Please cite"), tag("p", CITATION)]
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        _SIGNATURE,
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", f"Fshape: {title}"),
        tag("style", Markup(files("fshape.report").joinpath("style.css").read_text(encoding="utf-8"))),
    )
    body = tag(
        "body",
        tag("h1", title),
        tag("p", f"Fshape {VERSION}. For research, not for diagnosis.", class_="note"),
        _section("Findings" if findings[1:] else "Finding", caution, *findings) if findings else "",
        _section("Warnings", warnings),
        *sections,
        _section("Methods", *closing, settings if document.settings else ""),
    )
    return "<!DOCTYPE html>\n" + tag("html", head, body, lang="en")


class _Painter:
    """Finds the views of each shape once."""

    def __init__(self, compass: Mapping[str, str] | None) -> None:
        self._compass = compass
        self._views: dict[Fshape, list[View]] = {}

    def part(self, part: Part) -> Markup:
        if isinstance(part, Headline):
            return joined([tag("p", part.text, class_="headline"), self.part(part.gallery)])
        if isinstance(part, Note):
            return tag("p", part.text, class_="note")
        if isinstance(part, Orientation):
            ways = ", then ".join(view.caption for view in self._seen(part.shape))
            ways = "each structure by itself, with its axes" if part.shape.structures else ways
            return tag("p", f"{part.text} Pictures have {ways} (LPS). Grey marks places without a value.")
        if isinstance(part, Gallery):
            items = (self._item(part.shape, item) for item in part.items)
            return tag("div", *items, class_="gallery small" if part.is_small else "gallery")
        if isinstance(part, Table):
            return _table(part) if part.file else table(part.columns, part.rows)
        return chart_figure(part) if isinstance(part, Chart) else tag("p", part)

    def _item(self, shape: Fshape | None, item: Figure | Chart) -> Markup:
        if isinstance(item, Chart):
            return chart_figure(item)
        assert shape is not None
        scale = Scale(item.scale, *item.limits) if item.limits else item.scale
        seen = views(item.shape, PICTURE, like=shape) if item.shape else self._seen(shape)
        return map_figure(seen, item.values, item.caption, scale, item.unit, self._compass)

    def _seen(self, shape: Fshape) -> list[View]:
        if shape not in self._views:
            self._views[shape] = views(shape, PICTURE)
        return self._views[shape]


def _table(item: Table) -> Markup:
    """Text that is the same in every row stands once, above the table, unless all of it is already set as text."""
    if not item.rows:
        return joined([tag("h3", item.title), tag("p", "None.")])
    first = item.rows[0]
    texts = [k for k, value in enumerate(first) if isinstance(value, str)]
    alike = [k for k in texts if k and len(texts) < len(first) and all(row[k] == first[k] for row in item.rows)]
    kept = [k for k in range(len(first)) if k not in alike]
    notes = [f"{item.columns[k].replace('_', ' ')}: {first[k]}" for k in alike if first[k]]
    notes.append(f"the first {MOST_ROWS} rows of {item.file}" if len(item.rows) > MOST_ROWS else item.file)
    shown = table([item.columns[k] for k in kept], [[row[k] for k in kept] for row in item.rows[:MOST_ROWS]])
    return joined([tag("h3", item.title), tag("p", "; ".join(notes), class_="note"), shown])


def _section(heading: str, *content: object) -> Markup:
    return tag("section", tag("h2", heading), *content)
