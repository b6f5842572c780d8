"""What the report says of a fit."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np

from fshape.errors import InputError
from fshape.figures.picture import Chart, Picture
from fshape.report.document import Document, Gallery, Part, Section, Table
from fshape.results.findings import Findings, findings_document, fingerprint
from fshape.results.methods import guides_used, methods_paragraphs, setting_text
from fshape.results.pictures import frame_of, labelled, mirror_note, signal_pictures
from fshape.results.record import Run
from fshape.results.subject import SubjectFit, worst_first
from fshape.shape import Fshape

WORST_FITS, MOST_SUSPECT = 4, 8
LEAST_SUSPECT = 0.005  # of the area
SIDES = (
    "Pictures side by side show it from different sides, and their edges name its axes (LPS). Grey marks places "
    "without a value, and dark grey the inside."
)
UNUSUAL = 3  # times the lower quartile of the cohort, of which half may be diseased


def fit_document(
    run: Run, template: Fshape, fits: Mapping[str, SubjectFit], analyses: Sequence[Findings], is_atlas: bool
) -> Document:
    if strangers := [item for item in analyses if item.template != fingerprint(template)]:
        raise InputError(f"'{strangers[0].title}' was not computed from this result. Leave it out, or repeat it.")
    found = findings_document(analyses)
    signals = {run.signal_name: template.signal}
    if not is_atlas:
        signals["The target's signal, brought to the source"] = fits["target"].measured
    figures = list(signal_pictures(run, signals))
    figures += signal_pictures(run, {} if is_atlas else {"Residual": fits["target"].residual}, "signed")
    opening: list[Part] = [
        *(f"The {item['id']} is {Path(item['path']).name}." for item in run.inputs if "path" in item and not is_atlas),
        f"A {template.kind} of {len(template.points)} vertices. {SIDES}",
        Gallery(template, figures or [Picture(None, "Shape")]),
    ]
    return Document(
        f"Atlas of {len(fits)} subjects" if is_atlas else "Registration",
        [*run.warnings, *found.warnings],
        [
            *(Section("Sides", [note]) for note in mirror_note(template, fits) * is_atlas),
            *found.sections,
            Section("Template" if is_atlas else "Source", opening),
            _fits(run, template, fits),
            *_suspect(run, template, fits),
            _convergence(run),
        ],
        [*methods_paragraphs(run, template, len(fits) if is_atlas else None), *found.methods],
        [[name, setting_text(value)] for name, value in asdict(run.settings).items() if value not in (None, ())],
        frame_of(run, template, fits),
    )


def _fits(run: Run, template: Fshape, fits: Mapping[str, SubjectFit]) -> Section:
    order = worst_first(fits)
    distances = {name: fits[name].deformed.arrays["distance"] for name in order[:WORST_FITS]}
    limits = 0.0, float(np.nan_to_num(list(distances.values())).max())
    figures = [
        Picture(values, f"Distance to {labelled(name, fits[name])}", "plain", limits)
        for name, values in distances.items()
    ]
    # A close fit proves little, least of all on a flat map. The signal shows whether the anatomy lies in place.
    figures += _measured(run, fits, list(distances) * (len(fits) > 1), "Signal of {}")
    measures = list(fits[order[0]].quality)
    rows = [[name, fits[name].verdict, *(fits[name].quality[measure] for measure in measures)] for name in order]
    parts: list[Part] = [
        *run.notes,
        *(f"The array {name!r} guided the match, and the signal was only measured." for name in guides_used(run)),
        Gallery(template, figures, is_small=True),
        Table("", "", ["subject", "verdict", *measures], rows),
    ]
    if len(fits) == 1:
        matched = Gallery(fits[order[0]].deformed, [Picture(None, "The match, where the target lies")], is_small=True)
        return Section("Fit", [matched, *parts])
    words = "The worst come first: those whose match is in doubt, then by the distance left, for their size."
    words += " 'fshape report' also writes review.html, which shows every scan."
    words += " Each one's signal should show the template's pattern, in the same place." * (template.signal is not None)
    return Section("Each subject's fit", [words, *parts])


def _measured(run: Run, fits: Mapping[str, SubjectFit], names: Sequence[str], caption: str) -> list[Picture]:
    return list(
        signal_pictures(run, {caption.format(labelled(name, fits[name])): fits[name].measured for name in names})
    )


def _suspect(run: Run, template: Fshape, fits: Mapping[str, SubjectFit]) -> Iterator[Section]:
    shares = {name: fit.quality["suspect_share"] for name, fit in fits.items() if "suspect_share" in fit.quality}
    if not shares:
        return
    usual = float(np.quantile(list(shares.values()), 0.25)) * (len(fits) > 2)
    least = max(LEAST_SUSPECT, UNUSUAL * usual)
    worst = sorted((name for name in shares if shares[name] > least), key=lambda name: -shares[name])
    words = (
        "Where a scan's signal lies far outside the usual scatter, it is marked, with a margin around it. It is still "
        "measured in full. This cannot tell disease from artefact: look at the scan, and mark an artefact as failed. "
    )
    words += (
        "A broad loss, as of a whole sector, is not marked."
        if len(fits) > 1
        else "In a pair it marks where the two differ, so the cause may as well lie in the source."
    )
    measured, figures = _measured(run, fits, worst[:MOST_SUSPECT], "{}: as measured"), []
    for row, name in enumerate(worst[:MOST_SUSPECT]):
        count = len(measured) // len(worst[:MOST_SUSPECT])  # of channels
        arrays = fits[name].deformed.arrays
        figures.append(Picture(arrays["suspect"], f"{name}: {shares[name]:.0%} suspect", "plain", (0.0, 1.0)))
        figures += measured[row * count : (row + 1) * count]
    tally = f"{len(worst)} of {len(fits)} scans are suspect on over {least:.1%} of their area"
    tally += f"; the median is {np.median(list(shares.values())):.1%}."
    yield Section("Suspect signal", [words, *[tally] * (len(fits) > 1), Gallery(template, figures, is_small=True)])


def _convergence(run: Run) -> Section:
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
    return Section("Convergence", [chart, Table("", "", columns, rows)])
