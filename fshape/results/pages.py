"""The three pages of a result: its report, the review of every match, and the viewer."""

import hashlib
from collections.abc import Iterator, Mapping
from copy import copy
from pathlib import Path
from typing import Any

import numpy as np

from fshape._util.parallel import available_cores, use_threads
from fshape._util.version import VERSION
from fshape.figures.picture import Frame, Picture, eye_frame
from fshape.figures.scales import limits_for, round_step
from fshape.figures.views import whole_views
from fshape.io.folder import SEAL, OutputFolder
from fshape.io.meshes import read
from fshape.mesh.geometry import cell_areas
from fshape.report.page import REPORT, write_page
from fshape.report.review import REVIEW, Review, Scan, extents_in, first_channel
from fshape.report.shell import is_own_page
from fshape.report.viewer import VIEWER, Layer, write_viewer
from fshape.results.carry import carried_with_notes
from fshape.results.findings import Findings, fingerprint, pictures_of
from fshape.results.layout import read_json
from fshape.results.pictures import frame_of, labelled, mirror_note, signal_pictures
from fshape.results.posed import distances_from, files_of, own_surface, posed, poses_of, rim_of
from fshape.results.runs import Atlas, Match, Result, template_and_fits
from fshape.results.subject import SubjectFit, worst_first
from fshape.shape import Fshape

PAGES = (REPORT, REVIEW, VIEWER)
FAR = 0.02  # of the root of the area: the least distance that gets the darkest colour, so that a close fit looks pale


def write_pages(output: Path, run: Match | Atlas, folder: Path, analyses: Mapping[Path, Findings]) -> None:
    """Into `output`, of the result that lies in `folder`, with the analyses that lie in those."""
    template, fits = template_and_fits(run)
    document = run.document(list(analyses.values()))
    compass = next((item.compass for item in analyses.values() if item.compass), None)
    frame = frame_of(run, template, fits) or (eye_frame(**compass) if compass else {})
    OutputFolder(output).adopt(PAGES)  # so that none outlasts its result
    with use_threads(available_cores()):
        write_page(output / REPORT, document)
        layers = _layers(run, template, fits, analyses)
        write_viewer(output / VIEWER, document.title, template, frame, layers, mirror_note(template, fits))
        _write_review(output / REVIEW, run, folder, frame)


def _layers(
    run: Result, template: Fshape, fits: Mapping[str, SubjectFit], analyses: Mapping[Path, Findings]
) -> Iterator[Layer]:
    """The most telling first, since the last may not fit."""
    pictures = {path: pictures_of(findings) for path, findings in analyses.items()}
    maps = [(item, Layer(own.title, pictures[path][item])) for path, own in analyses.items() for item in own.maps]
    own_signal = list(signal_pictures(run, {run.signal_name: template.signal})) or [Picture(None, "Shape")]
    yield from (layer for item, layer in maps if item.opens)
    yield from (Layer("Template", picture) for picture in own_signal)
    for path in analyses:
        for mode in read_json(path / SEAL).get("sequences", ()):
            yield _mode(path, mode, own_signal[0])
    yield from (layer for item, layer in maps if not item.opens)
    measured = {labelled(name, fit): fit.measured for name, fit in fits.items()}
    yield from (Layer(f"Each scan's {run.signal_name}", picture) for picture in signal_pictures(run, measured))


def _mode(folder: Path, mode: Mapping[str, Any], usual: Picture) -> Layer:
    """Along the straight line between its shapes at -2 and +2 standard deviations."""
    low, high = (read(folder / mode["files"][mode["steps"].index(step)], False) for step in (-2, 2))
    motion, change = (high.points - low.points) / 4, None
    if usual.values is not None and (signals := [*low.arrays.values()][:1] + [*high.arrays.values()][:1]):
        change = np.nan_to_num(signals[1] - signals[0]).reshape(len(motion), -1)[:, 0] / 4
    changes = change if change is not None and change.any() else None
    return Layer("Modes, to play", usual._replace(caption=mode["label"]), motion if motion.any() else None, changes)


def _write_review(path: Path, run: Match | Atlas, folder: Path, frame: Frame) -> None:
    """Unless the one that is there shows the same."""
    template, fits = template_and_fits(run)
    files = {item["id"]: files_of(item, folder) for item in run.inputs if item["id"] in fits}
    shown = (
        VERSION,
        fingerprint(template),
        frame,
        [(name, fit.quality, bool(files.get(name))) for name, fit in fits.items()],
    )
    if is_own_page(path, version := hashlib.sha256(repr(shown).encode()).hexdigest()):
        return
    views, is_rim = whole_views(template, frame), rim_of(run, template)
    poses = {name: poses_of(fit, template) for name, fit in fits.items()}

    carried = dict(zip(fits, carried_with_notes(run, None)[0].values(), strict=True)) if template.landmarks else {}

    def match_of(name: str) -> Fshape:
        marked = copy(fits[name].deformed)
        marked.landmarks = carried.get(name, {})
        return posed(marked, template, poses[name], fits[name].measured)

    def scan_of(name: str) -> Scan:
        fit, match = fits[name], match_of(name)
        mean, most = fit.quality["mean_distance"], fit.quality["max_distance"]
        facts = f"verdict: {fit.verdict}; {mean:.2g} mm from its match on average, and {most:.2g} at most"
        own = own_surface(files.get(name, ()), fit.deformed, template)
        own = own and posed(own, template, poses[name], distances_from(own, fit.deformed, is_rim))
        return Scan(facts + "; mirrored" * fit.deformation.placement.is_mirror, fit.concerns, own, match)

    size = (
        np.sqrt(cell_areas(template.points, template.cells).sum())
        if template.kind == "surface"
        else np.ptp(template.points, axis=0).max()
    )
    far = round_step(
        max(
            FAR * size / np.sqrt(len(template.structures) or 1),
            3 * np.median([fit.quality["mean_distance"] for fit in fits.values()]),
        )
    )
    limits = limits_for("plain", (first_channel(fit.measured) for fit in fits.values()))
    words = [
        "The worst come first. Each part of a match should have the same squares as in the other scans. Squares that "
        "are sheared or out of place show a slide. Grey has no value, or lies beyond the template.",
        *["Dots are the template's landmarks, as they were carried."] * bool(template.landmarks),
        *mirror_note(template, fits),
    ]
    Review(
        words,
        template,
        views,
        frame,
        np.max([extents_in(views, match_of(name)) for name in fits], axis=0),
        None
        if template.signal is None
        else Picture(None, f"Measured {run.signal_name}", "plain", limits, run.signal_unit),
        Picture(None, "Its distance from the match", "distance", (0.0, far), "mm"),
    ).write(path, worst_first(fits), scan_of, version)
