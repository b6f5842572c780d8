"""Lays the fitted template on a subject, reads the subject's data there, and judges the fit."""

import numpy as np

from fshape.arrays import Array, Cells, Points, Values, dot, norm, unit
from fshape.fit.deformation import Deformation
from fshape.fit.results import SubjectFit
from fshape.kernels.interface import Backend
from fshape.mesh.closest import Closest, Locator
from fshape.mesh.geometry import cell_vectors, vertex_areas
from fshape.prepare.clean import Cleaned
from fshape.prepare.cohort import Member
from fshape.shape import Fshape

OWN_ARRAYS = ("signal", "residual", "measured", "distance", "displacement", "log_area_ratio")
POOR_MEAN_DISTANCE = 0.02  # of the shape's size
POOR_MAX_DISTANCE = 0.25
MOST_LABELS = 256


def lay_on_subject(
    backend: Backend,
    template: Fshape,
    cleaned: Cleaned,
    pairs: Cells,
    deformation: Deformation,
    residual: Values | None,
    subject: Member,
) -> SubjectFit:
    """`cleaned` is the template's, and `pairs` are the neighbouring cells of that."""
    flowed = deformation.flow(template.points, backend=backend)
    points, cells = deformation.placement(flowed), cleaned.mesh.cells
    before, after = template.points[cleaned.original], flowed[cleaned.original]
    target = subject.cleaned.mesh
    there = Locator(target.points, target.cells).closest(points)
    back = Locator(points[cleaned.original], cells).closest(target.points)
    areas_before, areas = (np.maximum(vertex_areas(x, cells), 1e-300) for x in (before, after))

    arrays: dict[str, Array] = {}
    signal = None
    if template.signal is not None and residual is not None:
        signal = template.signal + residual
        arrays |= {"residual": residual, "measured": there.interpolate(target.signal)}
    arrays |= {
        "distance": there.distances,
        "displacement": (flowed - template.points) @ deformation.placement.linear.T,
        "log_area_ratio": np.log(areas / areas_before)[cleaned.stand_in],
    }
    for name, values in subject.shape.arrays.items():
        arrays[f"subject_{name}" if name in OWN_ARRAYS else name] = _carried(values[subject.cleaned.original], there)

    outward = there.distances[cleaned.original]
    inward_mean = np.average(back.distances, weights=vertex_areas(target.points, target.cells))
    quality = {
        "mean_distance": float(np.average(outward, weights=areas) + inward_mean) / 2,
        "max_distance": float(max(outward.max(), back.distances.max())),
        "folded_cells": folded_cells(before, after, cells, pairs),
    }
    return SubjectFit(Fshape(points, template.cells, signal, arrays=arrays), quality, template, deformation)


def folded_cells(before: Points, after: Points, cells: Cells, pairs: Cells) -> int:
    """How many cells have turned back on a neighbour that they used to continue."""
    old, new = cell_vectors(before, cells), unit(cell_vectors(after, cells))
    has_direction = norm(old) > 1e-2 * np.median(norm(old))
    old, (first, second) = unit(old), pairs[has_direction[pairs].all(axis=1)].T
    continued = dot(old[first], old[second])
    is_folded = (np.abs(continued) > 0.5) & (np.sign(continued) * dot(new[first], new[second]) < -0.5)
    return len(np.union1d(first[is_folded], second[is_folded]))


def concerns(name: str, quality: dict[str, float], size: float) -> list[str]:
    found = []
    if quality["mean_distance"] > POOR_MEAN_DISTANCE * size or quality["max_distance"] > POOR_MAX_DISTANCE * size:
        found.append(
            f"{name}: poor fit, {quality['mean_distance']:.3g} away on average and {quality['max_distance']:.3g} at "
            "most. Look at its 'distance' array, and check its pose, side and units; or raise data_weight."
        )
    if quality["folded_cells"]:
        found.append(
            f"{name}: {quality['folded_cells']} folded cells, where the match cannot be trusted. "
            "Lower data_weight or widen deformation_width."
        )
    return found


def _carried(values: Array, there: Closest) -> Array:
    return values[there.nearest_vertex()] if _is_label(values) else there.interpolate(values.astype(float))


def _is_label(values: Array) -> bool:
    """Files often store labels as floating-point numbers."""
    if values.dtype.kind != "f":
        return True
    known = values[np.isfinite(values)]
    return values.ndim == 1 and bool((known == np.round(known)).all()) and len(np.unique(known)) <= MOST_LABELS
