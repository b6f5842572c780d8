"""The three pages of a result: its report, the review of every match, and the viewer."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from copy import copy
from pathlib import Path
from typing import Any

import numpy as np

from fshape._util.arrays import Array, Points
from fshape._util.parallel import available_cores, use_threads
from fshape._util.version import VERSION
from fshape.errors import InputError
from fshape.figures.picture import Frame, Picture, eye_frame
from fshape.figures.scales import limits_for, round_step
from fshape.figures.views import whole_views
from fshape.io.folder import SEAL, OutputFolder
from fshape.io.meshes import open_mesh, read
from fshape.mesh.closest import Locator
from fshape.mesh.geometry import cell_areas
from fshape.mesh.similarity import MIRROR, Similarity
from fshape.mesh.topology import boundary
from fshape.report.page import REPORT, write_page
from fshape.report.review import REVIEW, Review, Scan, extents_in, first_channel
from fshape.report.shell import is_own_page
from fshape.report.viewer import VIEWER, Layer, write_viewer
from fshape.results.carry import carried_with_notes
from fshape.results.findings import Findings, fingerprint, pictures_of
from fshape.results.layout import read_json
from fshape.results.pictures import frame_of, labelled, mirror_note, signal_pictures
from fshape.results.runs import Atlas, Match, Result, template_and_fits
from fshape.results.subject import SubjectFit, worst_first
from fshape.shape import BETWEEN_PATHS, STRUCTURE, Fshape, Origin, combine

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
    files = {item["id"]: _files_of(item, folder) for item in run.inputs if item["id"] in fits}
    shown = (
        VERSION,
        fingerprint(template),
        frame,
        [(name, fit.quality, bool(files.get(name))) for name, fit in fits.items()],
    )
    if is_own_page(path, version := hashlib.sha256(repr(shown).encode()).hexdigest()):
        return
    views, parts = whole_views(template, frame), _parts(template)
    poses = {name: [_pose(fit, template.points, rows) for rows in parts] for name, fit in fits.items()}

    carried = dict(zip(fits, carried_with_notes(run, None)[0].values(), strict=True)) if template.landmarks else {}
    is_rim = np.zeros(len(template.points))
    is_rim[
        boundary(template.cells) if template.kind == "surface" and template.partial | run.outcome.is_partial else []
    ] = 1

    def match_of(name: str) -> Fshape:
        marked = copy(fits[name].deformed)
        marked.landmarks = carried.get(name, {})
        return _posed(marked, template, poses[name], fits[name].measured)

    def scan_of(name: str) -> Scan:
        fit, match = fits[name], match_of(name)
        mean, most = fit.quality["mean_distance"], fit.quality["max_distance"]
        facts = f"verdict: {fit.verdict}; {mean:.2g} mm from its match on average, and {most:.2g} at most"
        own = _own_surface(files.get(name, ()), fit.deformed, template)
        own = own and _posed(own, template, poses[name], _distances(own, fit.deformed, is_rim))
        return Scan(facts + "; mirrored" * fit.deformation.placement.is_mirror, fit.concerns, own, match)

    size = (
        np.sqrt(cell_areas(template.points, template.cells).sum())
        if template.kind == "surface"
        else np.ptp(template.points, axis=0).max()
    )
    far = round_step(
        max(FAR * size / np.sqrt(len(parts)), 3 * np.median([fit.quality["mean_distance"] for fit in fits.values()]))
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


def _distances(own: Fshape, match: Fshape, is_rim: Array) -> Array:
    """None for what lies beyond the template's rim: a wider scan is no fault."""
    closest = Locator(match.points, match.cells).closest(own.points)
    return np.where(closest.interpolate(is_rim) > 0.999, np.nan, closest.distances)


def _parts(shape: Fshape) -> list[Array]:
    """Each structure's vertices."""
    index = shape.arrays[STRUCTURE] if shape.structures else np.zeros(len(shape.points))
    return [index == k for k in range(len(shape.structures) or 1)]


def _pose(fit: SubjectFit, goal: Points, rows: Array) -> Similarity:
    """Back onto the template, at the scan's own size."""
    mirror = Similarity(MIRROR if fit.deformation.placement.is_mirror else np.eye(3), np.zeros(3))
    return Similarity.between(
        mirror(fit.deformed.points[rows]), goal[rows], np.full(rows.sum(), 1 / rows.sum()), True, False
    ).after(mirror)


def _posed(shape: Fshape, template: Fshape, poses: Sequence[Similarity], signal: Array | None) -> Fshape:
    points, landmarks = shape.points.copy(), dict(shape.landmarks)
    by_name = dict(zip(template.structures or [""], poses, strict=True))
    for name, rows in zip(shape.structures or [""], _parts(shape), strict=True):
        points[rows] = by_name.get(name, poses[0])(points[rows])
    for label, point in landmarks.items():
        landmarks[label] = by_name.get(label.split(": ")[0], poses[0])(point)
    return Fshape(points, shape.cells, signal, arrays=shape.arrays, landmarks=landmarks, structures=shape.structures)


def _files_of(record: Mapping[str, Any], folder: Path) -> list[Path]:
    """A scan's, if they are unchanged. Their paths start where the fit was run: here, or above its result."""
    for start in (Path(), *folder.resolve().parents, folder) if "path" in record else ():
        with suppress(OSError):
            paths = [start / path for path in record["path"].split(BETWEEN_PATHS)]
            digests = [hashlib.sha256(path.read_bytes()).hexdigest() for path in paths if path.is_file()]
            if digests and Origin.from_several([Origin("", digest) for digest in digests]).sha256 == record["sha256"]:
                return paths
    return []


def _own_surface(paths: Sequence[Path], match: Fshape, template: Fshape) -> Fshape | None:
    """Where each structure has a file, a file is of the structure that it lies nearest to."""
    with suppress(InputError):
        shapes = [open_mesh(path).shape(False) for path in paths]
        if not shapes or shapes[0].structures or not template.structures:
            return next(iter(shapes), None)
        locator, index = Locator(match.points, template.cells), template.arrays[STRUCTURE]
        nearest = [
            np.bincount(index[locator.closest(item.points).nearest_vertex()].astype(int)).argmax() for item in shapes
        ]
        return combine(
            {template.structures[k]: Fshape(item.points, item.cells) for k, item in zip(nearest, shapes, strict=True)}
        )
    return None
