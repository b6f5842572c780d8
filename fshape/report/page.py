"""Draws a `Document` as one HTML page."""

from pathlib import Path

from fshape.figures.picture import Chart, Frame, Picture, eye_frame
from fshape.figures.raster import Raster
from fshape.figures.views import View, best_views, same_views
from fshape.report.document import Document, Gallery, Headline, Note, Part, Table
from fshape.report.figures import chart_figure, map_figure
from fshape.report.markup import Markup, joined, table, tag
from fshape.report.shell import write_html

REPORT = "report.html"
MOST_ROWS = 60
CITATION = (
    "B. Charlier, N. Charon and A. Trouvé. The fshape framework for the variability analysis of functional shapes. "
    "Foundations of Computational Mathematics 17, 287–357 (2017). doi:10.1007/s10208-015-9288-2"
)
LARGE, SMALL = 600, 300  # pixels of a single view, of a main picture and of one among many


def write_page(path: Path, document: Document) -> None:
    parts = [part for section in document.sections for part in section.parts]
    compass = next((part.compass for part in parts if isinstance(part, Gallery) and part.compass), None)
    noted = list(dict.fromkeys(document.warnings))
    painter = _Painter(eye_frame(**compass) if compass else document.frame or {})
    findings = [painter.part(part) for part in parts if isinstance(part, Headline)]
    caution = tag("p", "Read the warnings below before you rely on this.", class_="warnings") if noted else ""
    sections = [
        _section(item.heading, *(painter.part(part) for part in item.parts if not isinstance(part, Headline)))
        for item in document.sections
    ]
    settings = tag("details", tag("summary", "All settings"), table(["setting", "value"], document.settings))
    warnings = tag("ul", *(tag("li", message) for message in noted), class_="warnings") if noted else tag("p", "None.")
    closing = [*(tag("p", text) for text in document.methods), tag("h3", "Please cite"), tag("p", CITATION)]
    body = [
        _section("Findings" if findings[1:] else "Finding", caution, *findings) if findings else "",
        _section("Warnings", warnings),
        *sections,
        _section("Methods", *closing, settings if document.settings else ""),
    ]
    write_html(path, document.title, body)


class _Painter:
    """Finds the views of each shape once, so that all maps on it are seen alike."""

    def __init__(self, frame: Frame) -> None:
        self._frame = frame
        self._views: dict[object, list[View]] = {}
        self._rasters: dict[object, list[Raster]] = {}

    def part(self, part: Part) -> Markup:
        if isinstance(part, Headline):
            return joined([tag("p", part.text, class_="headline"), self.part(part.gallery)])
        if isinstance(part, Note):
            return tag("p", part.text, class_="note")
        if isinstance(part, Gallery):
            items = (self._item(part, item) for item in part.items)
            return tag("div", *items, class_="gallery small" if part.is_small else "gallery")
        if isinstance(part, Table):
            return _table(part) if part.file else table(part.columns, part.rows)
        return chart_figure(part) if isinstance(part, Chart) else tag("p", part)

    def _item(self, gallery: Gallery, item: Picture | Chart) -> Markup:
        if isinstance(item, Chart):
            return chart_figure(item)
        assert gallery.shape is not None
        key = gallery.shape.points.tobytes(), gallery.shape.cells.tobytes()
        if key not in self._views:
            most = 2 if gallery.shape.structures else 3
            self._views[key] = best_views(gallery.shape, self._frame, most, item.values)
        views = same_views(item.shape, self._views[key]) if item.shape else self._views[key]
        size = (SMALL if gallery.is_small else LARGE) // (1 if len(views) == 1 else 1.5 if len(views) < 4 else 2.2)
        if item.shape:
            return map_figure([(view, view.raster(size)) for view in views], item, self._frame)
        if (key, size) not in self._rasters:
            self._rasters[key, size] = [view.raster(size) for view in views]
        return map_figure(list(zip(views, self._rasters[key, size], strict=True)), item, self._frame)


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
