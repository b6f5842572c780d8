"""What the report says of a fit."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np

from fshape._util.arrays import Array
from fshape.errors import InputError
from fshape.report.document import Chart, Document, Figure, Gallery, Orientation, Part, Section, Table
from fshape.results.findings import Findings, findings_document, fingerprint
from fshape.results.methods import methods_paragraphs, setting_text
from fshape.results.record import Run
from fshape.results.subject import SubjectFit, worst_first
from fshape.shape import Fshape

WORST_FITS, MOST_SUSPECT = 4, 8
LEAST_SUSPECT = 0.005  # of the area
UNUSUAL = 3  # times the lower quartile of the cohort, of which half may be diseased


def fit_document(
    run: Run, template: Fshape, fits: Mapping[str, SubjectFit], analyses: Sequence[Findings], is_atlas: bool
) -> Document:
    if strangers := [item for item in analyses if item.template != fingerprint(template)]:
        raise InputError(f"'{strangers[0].title}' was not computed from this result. Leave it out, or repeat it.")
    found = findings_document(analyses)
    figures = list(_channels(template.signal, run.signal_name, "plain", run.signal_unit))
    if not is_atlas:
        figures += _channels(
            fits["target"].measured, "The target's signal, brought to the source", "plain", run.signal_unit
        )
        figures += _channels(fits["target"].residual, "Residual", "signed", run.signal_unit)
    opening: list[Part] = [
        *(f"The {item['id']} is {Path(item['path']).name}." for item in run.inputs if "path" in item and not is_atlas),
        Orientation(f"A {template.kind} of {len(template.points)} vertices.", template),
        Gallery(template, figures or [Figure(None, "Shape")]),
    ]
    return Document(
        f"Atlas of {len(fits)} subjects" if is_atlas else "Registration",
        [*run.warnings, *found.warnings],
        [
            *found.sections,
            Section("Template" if is_atlas else "Source", opening),
            _fits(template, fits, run.notes),
            *_suspect(template, fits),
            _convergence(run),
        ],
        [*methods_paragraphs(run, template, len(fits) if is_atlas else None), *found.methods],
        [[name, setting_text(value)] for name, value in asdict(run.settings).items() if value is not None],
    )


def _channels(values: Array | None, caption: str, scale: str, unit: str) -> Iterator[Figure]:
    if values is None:
        return
    for index, channel in enumerate(values.reshape(len(values), -1).T):
        yield Figure(channel, caption if values.ndim == 1 else f"{caption}, channel {index + 1}", scale, unit=unit)


def _fits(template: Fshape, fits: Mapping[str, SubjectFit], notes: Sequence[str]) -> Section:
    order = worst_first(fits)
    distances = {name: fits[name].deformed.arrays["distance"] for name in order[:WORST_FITS]}
    limits = 0.0, float(np.nan_to_num(list(distances.values())).max())
    figures = [Figure(values, f"Distance to {name}", "plain", limits) for name, values in distances.items()]
    # A close fit proves little, least of all on a flat map. The signal shows whether the anatomy lies in place.
    for name in distances if len(fits) > 1 else ():
        figures += _channels(
            fits[name].deformed.arrays.get("measured"), f"Signal of {name}", "plain", template.signal_unit
        )
    measures = list(fits[order[0]].quality)
    rows = [[name, fits[name].verdict, *(fits[name].quality[measure] for measure in measures)] for name in order]
    parts: list[Part] = [
        *notes,
        Gallery(template, figures, is_small=True),
        Table("", "", ["subject", "verdict", *measures], rows),
    ]
    if len(fits) == 1:
        matched = Gallery(fits[order[0]].deformed, [Figure(None, "The match, where the target lies")], is_small=True)
        return Section("Fit", [matched, *parts])
    words = "The worst come first: those whose match is in doubt, then by the distance left, for their size."
    words += " Each one's signal should show the template's pattern, in the same place." * (template.signal is not None)
    return Section("Each subject's fit", [words, *parts])


def _suspect(template: Fshape, fits: Mapping[str, SubjectFit]) -> Iterator[Section]:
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
    figures = []
    for name in worst[:MOST_SUSPECT]:
        arrays = fits[name].deformed.arrays
        figures.append(Figure(arrays["suspect"], f"{name}: {shares[name]:.0%} suspect", "plain", (0.0, 1.0)))
        figures += _channels(arrays["measured"], f"{name}: as measured", "plain", template.signal_unit)
    count = f"{len(worst)} of {len(fits)} scans are suspect on over {least:.1%} of their area"
    count += f"; the median is {np.median(list(shares.values())):.1%}."
    yield Section("Suspect signal", [words, *[count] * (len(fits) > 1), Gallery(template, figures, is_small=True)])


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
