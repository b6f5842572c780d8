"""Reads a subject's data where the deformed template lies on it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from fshape._util.arrays import Array, Cells, Points, Values, dot, norm, unit
from fshape.mesh.closest import Closest, Locator
from fshape.mesh.geometry import Mesh, cell_vectors, vertex_areas
from fshape.mesh.rims import scan_edge
from fshape.mesh.topology import neighbours
from fshape.prepare.clean import Cleaned
from fshape.prepare.observations import AlignedObservation

OWN_ARRAYS = ("signal", "residual", "measured", "distance", "displacement", "log_area_ratio", "suspect")
FARTHEST = 0.25  # of the shape's size; what lies farther from the template is not measured
OVERHANG = 0.002  # of the shape's size: how far beyond a scan's edge a point still counts as on it
WIDE_GAP = 0.05  # likewise: from this gap on, the closest point alone does not tell an overhang
MOST_LABELS = 256
MOST_SAMPLES = 10_000  # of a subject's vertices, for its distance to the template


class Contact(NamedTuple):
    """How a deformed template and a subject lie against each other."""

    there: Closest  # for each vertex of the template, on the subject
    overlaps: Array  # which of them do not hang over the subject's edge
    has_data: Array
    samples: Points  # some of the subject's vertices
    back: Closest  # for each of them, on the template
    areas_back: Values  # what they stand for; 0 beyond the template's edge


@dataclass(frozen=True)
class Resampler:
    """The template as every subject's measurement needs it."""

    cleaned: Cleaned
    points: Points  # with the vertices of the shape as it was given
    pairs: Cells
    edge: Cells

    @classmethod
    def from_template(cls, cleaned: Cleaned, points: Points, is_partial: bool) -> "Resampler":
        cells = cleaned.mesh.cells
        return cls(cleaned, points, neighbours(cells), scan_edge(points[cleaned.original], cells, is_partial))

    def contact(self, points: Points, subject: AlignedObservation) -> Contact:
        """Between the subject and the template deformed to `points`, in the subject's coordinates."""
        size, target = subject.placement.scale, subject.observation.cleaned.mesh
        deformed = Mesh(points[self.cleaned.original], self.cleaned.cells, np.zeros(0))
        there, overlaps = Scanned.from_mesh(target, subject.observation.is_partial, size).closest(points)
        if self.cleaned.left_out is not None:
            overlaps &= ~self.cleaned.left_out
        samples = np.random.default_rng(0).permutation(len(target.points))[:MOST_SAMPLES]
        back, overlapped = Scanned(deformed, self.edge, size).closest(target.points[samples])
        areas = vertex_areas(target.points, target.cells)[samples] * overlapped
        has_data = overlaps & (there.distances < FARTHEST * size)
        return Contact(there, overlaps, has_data, target.points[samples], back, areas)

    def areas(self, points: Points) -> Values:
        """Of the cleaned mesh's vertices, with the template deformed to `points`."""
        return np.maximum(vertex_areas(points[self.cleaned.original], self.cleaned.cells), 1e-300)

    def arrays(self, contact: Contact, cleaned: Cleaned) -> dict[str, Array]:
        """What is measured on the subject `cleaned`, at each vertex of the template."""
        there = contact.there
        arrays = {"distance": _only(contact.overlaps, there.distances)}
        if cleaned.shape.signal is not None:
            measured = there.interpolate(cleaned.mesh.signal).reshape(len(self.points), *cleaned.shape.signal.shape[1:])
            arrays["measured"] = _only(contact.has_data, measured)
        for name, values in cleaned.shape.arrays.items():
            carried = _only(contact.has_data, _carried(values[cleaned.original], there))
            arrays[f"subject_{name}" if name in OWN_ARRAYS else name] = carried
        return arrays


class Scanned:
    """A mesh of that size, with the edge where its scan ended."""

    def __init__(self, mesh: Mesh, edge: Cells, size: float) -> None:
        self.mesh, self._edge, self._size, self._locator = mesh, edge, size, Locator(mesh.points, mesh.cells)

    @classmethod
    def from_mesh(cls, mesh: Mesh, is_partial: bool, size: float) -> "Scanned":
        return cls(mesh, scan_edge(mesh.points, mesh.cells, is_partial), size)

    def closest(self, queries: Points) -> tuple[Closest, Array]:
        """The closest points, and which queries do not hang over the edge."""
        found = self._locator.closest(queries)
        if len(self._edge) == 0:
            return found, np.ones(len(queries), bool)
        on_edge = dot(found.weights, np.isin(found.corners, self._edge)) > 1 - 1e-9
        gaps = queries - found.interpolate(self.mesh.points)
        overlaps = ~on_edge | (norm(gaps - self.across(found, gaps)) < OVERHANG * self._size)
        # A point far beyond the edge may lie straight over a cell near it that happens to be tilted.
        far = np.flatnonzero(overlaps & (found.distances > WIDE_GAP * self._size))
        if len(far):
            to_edge = cKDTree(self.mesh.points[self._edge.ravel()]).query(queries[far] - gaps[far])[0]
            overlaps[far] = to_edge > found.distances[far] / 2
        return found, overlaps

    def across(self, places: Closest, vectors: Points) -> Points:
        return across_cells(self.mesh.points, places.corners, vectors)


def across_cells(points: Points, cells: Cells, vectors: Points) -> Points:
    """The part of each vector that leaves its triangle or segment."""
    directions = unit(cell_vectors(points, cells))
    along = dot(vectors, directions)[:, None] * directions
    return along if cells.shape[1] == 3 else vectors - along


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
