"""Landmarks, a curve or regions from a few annotated scans, averaged on the template and given to every scan."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import pdist, squareform

from fshape._util.arrays import Array, nan_mean
from fshape.errors import InputError
from fshape.formats.landmarks import Landmarks, markup_type, read_landmarks, write_landmarks
from fshape.formats.tables.rows import write_table
from fshape.io.annotations import read_annotated
from fshape.io.folder import OutputFolder
from fshape.report.document import Table
from fshape.results.carry import TABLE
from fshape.results.findings import Findings, Map, fingerprint
from fshape.results.runs import Atlas
from fshape.results.subject import mirror_notes, warnings_about
from fshape.shape import Fshape, as_landmarks, write
from fshape.stats.analysis import Analysis, check_count, issued, on_template
from fshape.stats.consensus import POINTS, carried_labels, carried_points
from fshape.stats.data.sample import check_atlas
from fshape.stats.shape_model import ShapeModel


@dataclass(frozen=True, eq=False)
class Annotations(Analysis):
    """`points` has every scan's by its id, and `template_points` the template's. An annotated scan keeps its own.

    `errors` has each point's expected error in mm, and `dice` each region's expected overlap, from leaving one
    annotated scan out. `labels` has a region for each vertex of the template, and so of every scan's `deformed`.
    """

    points: dict[str, Landmarks] = field(repr=False)
    template_points: Landmarks = field(repr=False)
    errors: dict[str, float]
    labels: Array | None = field(repr=False)
    dice: dict[int, float]
    _atlas: Atlas = field(repr=False)
    _annotated: list[str] = field(repr=False)
    _kind: str = field(repr=False)  # Slicer's name for the points: a list or a curve
    _warnings: list[str] = field(repr=False)

    def findings(self) -> Findings:
        template, count = self._atlas.template, len(self._annotated)
        summary, tables = [f"Carried from {', '.join(self._annotated)} to {len(self._atlas.subjects)} scans."], []
        if self.errors:
            title = "Each point's expected error, in mm"
            tables.append(Table("errors.csv", title, ("label", "expected_error"), [*self.errors.items()]))
            known = {label: error for label, error in self.errors.items() if not np.isnan(error)}
            if worst := max(known, key=lambda label: known[label], default=None):
                mean = np.mean(list(known.values()))
                summary.append(f"Expect an error of {mean:.2g} mm on average, and {known[worst]:.2g} at {worst}.")
        if self.dice:
            title, dice = "Each region's expected overlap", nan_mean(np.array([*self.dice.values()]))
            tables.append(Table("overlap.csv", title, ("label", "expected_dice"), [*self.dice.items()]))
            summary += [f"Expect a Dice overlap of {dice:.2f} on average."] * (count > 1)
        summary += ["One annotated scan gives no estimate of the error."] * (count == 1)
        if count < len(self._atlas.subjects):
            best = _medoids(self._atlas, 1, self._annotated)
            summary += [f"The best scan to annotate next is {name}." for name in best]
        meshes = {} if self.labels is None else {"template.vtp": on_template(template, {"labels": self.labels})}
        for mesh in meshes.values():  # so that it serves as a copy of the template
            mesh.arrays |= {name: values for name, values in template.arrays.items() if name == "coverage"}
        return Findings(
            "carry",
            "Annotations carried to every scan",
            summary + mirror_notes(self._atlas.subjects),
            f"The annotations of {count} scan{'s' * (count > 1)} were taken to the template through their matches, "
            "and from there to every scan. Points were averaged without those far from the others, and regions by "
            "majority. Expected errors came from leaving out one annotated scan at a time.",
            {},
            self._warnings,
            fingerprint(template),
            meshes,
            [Map("template.vtp", "labels", "The regions on the template", "labels")] * bool(meshes),
            tables,
            write_more=self._write_each,
        )

    def _write_each(self, folder: OutputFolder) -> dict[str, Any]:
        rows: list[list[object]] = []
        for name, points in self.points.items():
            write_landmarks(points, folder.new(f"{name}.mrk.json"), self._kind)
            for label, point in points.items():
                figures = ["" if np.isnan(x) else x for x in (*point, self.errors[label])]
                rows.append([name, label, *figures[:3], "LPS", figures[3]])
        if rows:
            write_table(folder.new(TABLE), ("id", "label", "x", "y", "z", "space", "expected_error"), rows)
            write_landmarks(self.template_points, folder.new("template/points.mrk.json"), self._kind)
        for name, fit in self._atlas.subjects.items() if self.labels is not None else ():
            deformed, labels = fit.deformed, np.asarray(self.labels)
            labels = np.where(np.isnan(deformed.arrays["distance"]), 0, labels).astype(np.int32)
            write(
                Fshape(deformed.points, deformed.cells, arrays={"labels": labels}), folder.new(f"subjects/{name}.vtp")
            )
        return {}


def annotate(
    atlas: Atlas,
    annotations: str | Path | Mapping[str, str | Path | Mapping[str, ArrayLike]],
    *,
    array: str | None = None,
) -> Annotations:
    """Gives every scan of an `atlas` the landmarks, the curve or the regions that a few of them were given by hand.

    Each annotation is taken to the template through its scan's match. Their robust mean there is carried to all.

    annotations: a table with the columns id, and landmarks or labels; or by id, a file of points or points by label.
        Labels are an array in a mesh file, or a file of their own for the mesh in the column `file`.
    array: the array that has the labels, if a mesh has several.

    Returns `Annotations`, with the expected error of each point or region.
    """
    check_atlas(atlas)
    rows = read_annotated(Path(annotations)) if isinstance(annotations, str | Path) else {}
    given: dict[str, Any] = {name: row.landmarks for name, row in rows.items() if row.landmarks}
    given |= annotations if isinstance(annotations, Mapping) else {}
    names = [name for name in rows or given if not (atlas.listing and name in atlas.listing.excluded)]
    if strangers := [name for name in names if name not in atlas.subjects] or ["any"] * (not names):
        known = ", ".join(list(atlas.subjects)[:5])
        raise InputError(f"The atlas has no scan {strangers[0]!r} that was annotated. Use its ids, such as {known}.")
    files = {name: Path(item) for name, item in given.items() if name in names and isinstance(item, str | Path)}
    if len(kinds := set(map(markup_type, files.values())) or {POINTS}) > 1:
        raise InputError(
            f"The annotations are of several kinds ({', '.join(sorted(kinds))}). Carry one kind at a time."
        )
    lists = {
        name: read_landmarks(files[name], name) if name in files else as_landmarks(given[name])
        for name in names
        if name in given
    }
    found = carried_points(atlas, lists, kind := kinds.pop())
    regions = {name: rows[name].labelled(array) for name in names if name in rows and rows[name].labels}
    labels, dice = carried_labels(atlas, regions) if regions else (None, {})
    noted = issued(found.warnings + warnings_about(atlas.subjects.values()))
    return Annotations(found.by_scan, found.on_template, found.errors, labels, dice, atlas, names, kind, noted)


def scans_to_annotate(atlas: Atlas, count: int = 5) -> list[str]:
    """Chooses the scans of an `atlas` that stand best for all: the `count` medoids of their Procrustes distances.

    A scan whose match is in doubt is not chosen. Returns their ids, the most typical first.
    """
    check_atlas(atlas)
    check_count("count", count, 1)
    return _medoids(atlas, count, [])


def _medoids(atlas: Atlas, count: int, taken: list[str]) -> list[str]:
    """Each is the one that most lowers the scans' distances to their nearest chosen one."""
    names, distances = list(atlas.subjects), squareform(pdist(ShapeModel.from_atlas(atlas).centred))
    chosen = [names.index(name) for name in taken]
    sound = [k for k, fit in enumerate(atlas.subjects.values()) if fit.verdict == "ok"]
    for _ in range(count):
        nearest = distances[chosen].min(axis=0, initial=np.inf)
        free = [row for row in sound if row not in chosen]
        chosen += sorted(free, key=lambda row: np.minimum(nearest, distances[row]).sum())[:1]
    return [names[row] for row in chosen[len(taken) :]]
