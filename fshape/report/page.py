"""Puts the page together."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from importlib.resources import files
from pathlib import Path

import numpy as np

import fshape
from fshape.arrays import Array
from fshape.atomic import replacing
from fshape.errors import InputError
from fshape.fit.results import Atlas, Match, Run, SubjectFit
from fshape.report.figures import Scale, chart_figure, map_figure
from fshape.report.markup import Markup, joined, table, tag
from fshape.report.methods import CITATION, methods_paragraph, setting_text
from fshape.report.raster import View, views
from fshape.shape import Fshape
from fshape.stats.findings import Chart, Findings, Table, fingerprint
from fshape.stats.sample import signal_name

REPORT = "report.html"
MOST_ROWS, MOST_MAPS, WORST_FITS = 60, 18, 4
ORDER = ("stats", "regions", "project", "classify", "modes")  # of the analyses, by kind
PICTURE = 300  # pixels
_SIGNATURE = tag("meta", name="generator", content="Fshape")
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"  # no script runs, and nothing is fetched


def write_report(path: Path, run: Run | None, analyses: Sequence[Findings] = ()) -> None:
    with replacing(path) as file:
        file.write(page(run, analyses).encode("utf-8", "replace"))


def is_report(path: Path) -> bool:
    with path.open("rb") as file:
        return _SIGNATURE.encode() in file.read(200)


def page(run: Run | None, analyses: Sequence[Findings]) -> str:
    analyses = sorted(analyses, key=lambda item: (*ORDER, item.kind).index(item.kind))
    title, sections, methods = "Analysis", [_analysis(item) for item in analyses], [item.methods for item in analyses]
    noted = [message for item in analyses for message in item.warnings]
    if run is not None:
        title, template, fits = _subject_matter(run)
        if strangers := [item for item in analyses if item.template != fingerprint(template)]:
            raise InputError(f"'{strangers[0].title}' was not computed from this result. Leave it out, or repeat it.")
        seen = views(template, PICTURE)
        sections = [_template(run, template, seen), *sections, _fits(fits, seen), _convergence(run)]
        noted, methods = run.warnings + noted, [methods_paragraph(run, template), *methods]
    warnings = tag("ul", *(tag("li", message) for message in noted), class_="warnings") if noted else tag("p", "None.")
    closing = [*(tag("p", text) for text in methods), tag("h3", "Please cite"), tag("p", CITATION)]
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
        tag("p", f"Fshape {fshape.__version__}. For research, not for diagnosis.", class_="note"),
        _section("Warnings", warnings),
        *sections,
        _section("Methods", *closing, "" if run is None else _settings(run)),
    )
    return "<!DOCTYPE html>\n" + tag("html", head, body, lang="en")


def _subject_matter(run: Run) -> tuple[str, Fshape, dict[str, SubjectFit]]:
    if isinstance(run, Atlas):
        return f"Atlas of {len(run.subjects)} subjects", run.template, run.subjects
    if isinstance(run, Match):
        return "Registration", run.source, {"target": run}
    raise InputError(f"A report is about an atlas or a registration, not a {type(run).__name__}.")


def _template(run: Run, template: Fshape, seen: list[View]) -> Markup:
    figures = list(_channels(seen, template.signal, signal_name(run), "plain"))
    if isinstance(run, Match):
        figures += _channels(seen, run.measured, "The target's signal, brought to the source", "plain")
        figures += _channels(seen, run.residual, "Residual", "signed")
    words = (
        f"A {template.kind} of {len(template.points)} vertices. "
        f"Pictures have {', then '.join(view.caption for view in seen)} (LPS). Grey marks places without a value."
    )
    gallery = tag("div", *(figures or [map_figure(seen, None, "Shape")]), class_="gallery")
    return _section("Template" if isinstance(run, Atlas) else "Source", tag("p", words), gallery)


def _channels(seen: list[View], values: Array | None, caption: str, scale: str) -> Iterator[Markup]:
    if values is None:
        return
    for index, channel in enumerate(values.reshape(len(values), -1).T):
        yield map_figure(seen, channel, caption if values.ndim == 1 else f"{caption}, channel {index + 1}", scale)


def _fits(fits: dict[str, SubjectFit], seen: list[View]) -> Markup:
    order = sorted(
        fits, key=lambda name: (not fits[name].quality["folded_cells"], -fits[name].quality["mean_distance"])
    )
    distances = {name: fits[name].deformed.arrays["distance"] for name in order[:WORST_FITS]}
    scale = Scale.of("plain", np.append(list(distances.values()), 0.0))
    figures = [map_figure(seen, values, f"Distance to {name}", scale) for name, values in distances.items()]
    measures = list(fits[order[0]].quality)
    rows = [[name, *(fits[name].quality[measure] for measure in measures)] for name in order]
    words = "The worst come first: those with folded cells, then by the mean distance that the fit leaves."
    return _section(
        "Each subject's fit" if len(fits) > 1 else "Fit",
        tag("p", words) if len(fits) > 1 else "",
        tag("div", *figures, class_="gallery small"),
        table(["subject", *measures], rows),
    )


def _convergence(run: Run) -> Markup:
    lines, rows, done = {}, [], 0
    for stage, record in enumerate(run.history, 1):
        energy = record["energy"]
        shares = [value / energy[0] if energy[0] else 1.0 for value in energy]
        lines[f"stage {stage}"] = ([float(done + step) for step in range(len(energy))], shares)
        rows.append([stage, record["geometry_width"], len(energy) - 1, energy[0], energy[-1], record["stop_reason"]])
        done += len(energy) - 1
    chart = Chart(
        "Each stage compares finer detail, and so has an energy of its own.",
        "Iteration",
        "Share of the stage's first energy",
        lines,
    )
    columns = ["stage", "shape detail", "iterations", "first energy", "last energy", "end"]
    return _section("Convergence", chart_figure(chart), table(columns, rows))


def _settings(run: Run) -> Markup:
    rows = [[name, setting_text(value)] for name, value in asdict(run.settings).items() if value is not None]
    return tag("details", tag("summary", "All settings"), table(["setting", "value"], rows))


def _analysis(findings: Findings) -> Markup:
    figures, seen = [], None
    for item in findings.maps[:MOST_MAPS]:
        mesh = findings.meshes[item.file]
        seen = seen or views(mesh, PICTURE)  # all of an analysis's maps lie on the template
        figures.append(map_figure(seen, mesh.arrays.get(item.array, mesh.signal), item.label, item.scale))
    more = f"{len(findings.maps) - MOST_MAPS} more maps are in the folder." if len(findings.maps) > MOST_MAPS else ""
    return _section(
        findings.title,
        *(tag("p", sentence) for sentence in findings.summary),
        tag("div", *map(chart_figure, findings.charts), *figures, class_="gallery"),
        tag("p", more, class_="note") if more else "",
        *(_table(item) for item in findings.tables if item.title),
    )


def _table(item: Table) -> Markup:
    """Text that is the same in every row stands once, above the table."""
    if not item.rows:
        return joined([tag("h3", item.title), tag("p", "None.")])
    first = item.rows[0]
    alike = [
        k for k, value in enumerate(first) if k and isinstance(value, str) and all(row[k] == value for row in item.rows)
    ]
    kept = [k for k in range(len(first)) if k not in alike]
    notes = [f"{item.columns[k].replace('_', ' ')}: {first[k]}" for k in alike if first[k]]
    notes.append(f"the first {MOST_ROWS} rows of {item.file}" if len(item.rows) > MOST_ROWS else item.file)
    shown = table([item.columns[k] for k in kept], [[row[k] for k in kept] for row in item.rows[:MOST_ROWS]])
    return joined([tag("h3", item.title), tag("p", "; ".join(notes), class_="note"), shown])


def _section(heading: str, *content: object) -> Markup:
    return tag("section", tag("h2", heading), *content)
