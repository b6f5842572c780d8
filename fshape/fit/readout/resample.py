"""Reads a subject's data where the deformed template lies on it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fshape._util.arrays import Array, Cells, Points, Values
from fshape.mesh.closest import Closest
from fshape.mesh.geometry import Mesh, vertex_areas
from fshape.mesh.rims import scan_edge
from fshape.mesh.scanned import Scanned
from fshape.mesh.topology import neighbours
from fshape.prepare.clean import Cleaned
from fshape.prepare.observations import AlignedObservation, Observation

OWN_ARRAYS = ("signal", "residual", "measured", "distance", "displacement", "log_area_ratio", "suspect")
FARTHEST = 0.25  # of the shape's size; what lies farther from the template is not measured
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

    def guide(self, contact: Contact, subject: Observation) -> Array | None:
        if subject.guide is None:
            return None
        values = contact.there.interpolate(subject.guide[subject.cleaned.original].astype(float))
        return _only(contact.has_data, values).astype(np.float32)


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
