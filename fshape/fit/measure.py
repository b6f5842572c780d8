"""Reads a subject's data where the deformed template lies on it, and judges the fit."""

from dataclasses import dataclass

import numpy as np

from fshape.arrays import Array, Cells, Points, dot, norm, unit
from fshape.mesh.closest import Closest, Locator
from fshape.mesh.geometry import Mesh, cell_vectors, vertex_areas
from fshape.mesh.rims import scan_edge
from fshape.mesh.topology import neighbours
from fshape.prepare.clean import Cleaned
from fshape.prepare.cohort import Member

OWN_ARRAYS = ("signal", "residual", "measured", "distance", "displacement", "log_area_ratio")
POOR_MEAN_DISTANCE = 0.02  # these three in units of the shape's size
POOR_MAX_DISTANCE = 0.25
OVERHANG = 0.002
LEAST_COVERAGE = 0.3
MOST_LABELS = 256
MOST_SAMPLES = 10_000  # of a subject's vertices, for its distance to the template


@dataclass(frozen=True)
class Gauge:
    """The template as every subject's measurement needs it."""

    cleaned: Cleaned
    points: Points  # with the vertices of the shape as it was given
    pairs: Cells
    edge: Cells

    @classmethod
    def of(cls, cleaned: Cleaned, points: Points, is_partial: bool) -> "Gauge":
        cells = cleaned.mesh.cells
        return cls(cleaned, points, neighbours(cells), scan_edge(points[cleaned.original], cells, is_partial))

    def folded_cells(self, before: Points, after: Points) -> int:
        """How many cells have turned back on a neighbour that they used to continue."""
        old, new = (cell_vectors(points[self.cleaned.original], self.cleaned.cells) for points in (before, after))
        has_direction = norm(old) > 1e-2 * np.median(norm(old))
        old, new, (first, second) = unit(old), unit(new), self.pairs[has_direction[self.pairs].all(axis=1)].T
        continued = dot(old[first], old[second])
        is_folded = (np.abs(continued) > 0.5) & (np.sign(continued) * dot(new[first], new[second]) < -0.5)
        return len(np.union1d(first[is_folded], second[is_folded]))

    def measure(self, flowed: Points, points: Points, subject: Member) -> tuple[dict[str, Array], dict[str, float]]:
        """Arrays and quality for the template deformed to `flowed`, which is `points` in the subject's coordinates."""
        own, size, cleaned = self.cleaned.original, subject.placement.scale, subject.entrant.cleaned
        target, deformed = cleaned.mesh, Mesh(points[own], self.cleaned.cells, np.zeros(0))
        edge = scan_edge(target.points, target.cells, subject.entrant.is_partial)
        there, overlaps = _closest(points, target, edge, size)
        samples = np.random.default_rng(0).permutation(len(target.points))[:MOST_SAMPLES]
        back, overlapped = _closest(target.points[samples], deformed, self.edge, size)
        has_data = overlaps & (there.distances < POOR_MAX_DISTANCE * size)
        before, after = (np.maximum(vertex_areas(x[own], deformed.cells), 1e-300) for x in (self.points, flowed))

        arrays = {"distance": _only(overlaps, there.distances)}
        if cleaned.shape.signal is not None:
            measured = there.interpolate(target.signal).reshape(len(points), *cleaned.shape.signal.shape[1:])
            arrays["measured"] = _only(has_data, measured)
        arrays["log_area_ratio"] = np.log(after / before)[self.cleaned.stand_in]
        for name, values in cleaned.shape.arrays.items():
            carried = _only(has_data, _carried(values[cleaned.original], there))
            arrays[f"subject_{name}" if name in OWN_ARRAYS else name] = carried

        ways = [
            (there.distances[own], after * overlaps[own]),
            (back.distances, vertex_areas(target.points, target.cells)[samples] * overlapped),
        ]
        return arrays, {
            "mean_distance": float(np.mean([np.average(gaps, weights=areas + 1e-300) for gaps, areas in ways])),
            "max_distance": float(max(gaps.max(initial=0, where=areas > 0) for gaps, areas in ways)),
            "folded_cells": self.folded_cells(self.points, flowed),
            "overlap": float(np.average(has_data[own], weights=before)),
        }


def concerns(name: str, quality: dict[str, float], size: float) -> list[str]:
    found = []
    if quality["mean_distance"] > POOR_MEAN_DISTANCE * size or quality["max_distance"] > POOR_MAX_DISTANCE * size:
        found.append(
            f"{name}: poor fit, {quality['mean_distance']:.3g} away on average and {quality['max_distance']:.3g} at "
            "most. Look at its 'distance' array, and check its pose, side and units; or raise data_weight."
        )
    elif quality["overlap"] < LEAST_COVERAGE:
        found.append(f"{name}: poor fit, it covers only {quality['overlap']:.0%} of the template. Check its units.")
    if quality["folded_cells"]:
        found.append(
            f"{name}: {quality['folded_cells']} folded cells, where the match cannot be trusted. "
            "Lower data_weight or widen deformation_width."
        )
    return found


def _closest(queries: Points, mesh: Mesh, edge: Cells, size: float) -> tuple[Closest, Array]:
    """The closest points, and which queries do not hang over the edge of a partial scan."""
    found = Locator(mesh.points, mesh.cells).closest(queries)
    if len(edge) == 0:
        return found, np.ones(len(queries), bool)
    on_edge = dot(found.weights, np.isin(found.corners, edge)) > 1 - 1e-9
    gaps, directions = queries - found.interpolate(mesh.points), unit(cell_vectors(mesh.points, found.corners))
    along = dot(gaps, directions)[:, None] * directions
    return found, ~on_edge | (norm(along if mesh.cells.shape[1] == 2 else gaps - along) < OVERHANG * size)


def _only(known: Array, values: Array) -> Array:
    return values if known.all() else np.where(known, values.T, np.nan).T


def _carried(values: Array, there: Closest) -> Array:
    return values[there.nearest_vertex()] if _is_label(values) else there.interpolate(values.astype(float))


def _is_label(values: Array) -> bool:
    """Files often store labels as floating-point numbers."""
    if values.dtype.kind != "f":
        return True
    known = values[np.isfinite(values)]
    return values.ndim == 1 and bool((known == np.round(known)).all()) and len(np.unique(known)) <= MOST_LABELS
