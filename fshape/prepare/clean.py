"""Mends what is ordinary in real meshes, and remembers where each vertex went."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from fshape.arrays import Cells, Indices, Points, label_rows, norm, sum_by
from fshape.errors import InputError
from fshape.mesh.geometry import Mesh, cell_areas
from fshape.mesh.topology import components, edges, without_unused
from fshape.shape import Fshape

SAME_POINT = 1e-7  # of the shape's extent
NO_AREA = 1e-6  # of a triangle's longest side, squared


@dataclass(frozen=True)
class Cleaned:
    mesh: Mesh  # each cell's vertices ascend, so nothing that follows can depend on winding
    stand_in: Indices  # for each original vertex, its vertex in `mesh`; the nearest one if it was unused
    original: Indices  # for each vertex in `mesh`, a vertex of the original
    repairs: dict[str, int]


def clean(shape: Fshape, name: str) -> Cleaned:
    used, cells = without_unused(shape.cells)
    points = shape.points[used]
    tolerance = SAME_POINT * float(np.ptp(points, axis=0).max())
    distinct, firsts = label_rows(points)
    groups = components(cKDTree(points[firsts]).query_pairs(tolerance, output_type="ndarray"), len(firsts))[distinct]
    # Numbered by first appearance, which no change of units or origin alters.
    leaders, merged = np.unique(np.unique(groups, return_index=True)[1][groups], return_inverse=True)

    cells = np.sort(merged[cells], axis=1)
    whole = cells[(np.diff(cells, axis=1) > 0).all(axis=1)]
    single = whole[label_rows(whole)[1]]
    cells = _without_stray_slivers(points[leaders], single)
    if len(cells) == 0:
        measure = "area" if shape.kind == "surface" else "length"
        raise InputError(f"{name}: the {shape.kind} has no {measure}. Check that its coordinates were saved.")

    kept, cells = without_unused(cells)
    signal = np.zeros(len(leaders)) if shape.signal is None else _merged_signal(shape.signal[used], merged)
    original = used[leaders[kept]]
    stand_in = np.full(len(shape.points), -1)
    stand_in[used] = np.where(np.isin(merged, kept), np.searchsorted(kept, merged), -1)
    if (orphans := stand_in < 0).any():
        stand_in[orphans] = cKDTree(shape.points[original]).query(shape.points[orphans])[1]
    repairs = {
        "unused points": len(shape.points) - len(used),
        "duplicate points": len(used) - len(leaders),
        "duplicate cells": len(whole) - len(single),
        "cells of no size": len(shape.cells) - len(whole) + len(single) - len(cells),
    }
    mesh = Mesh(shape.points[original], cells, signal[kept])
    return Cleaned(mesh, stand_in, original, {what: count for what, count in repairs.items() if count})


def _merged_signal(signal: Points, merged: Indices) -> Points:
    """The mean of what was observed at each place."""
    observed, count = np.isfinite(signal), int(merged.max()) + 1
    votes = np.bincount(merged[observed], minlength=count)
    return sum_by(merged[observed], signal[observed], count) / np.where(votes > 0, votes, np.nan)


def _without_stray_slivers(points: Points, cells: Cells) -> Cells:
    """A triangle of no area stays if it closes a seam, since removing it would open a hole."""
    if cells.shape[1] == 2 or len(cells) == 0:
        return cells
    longest = norm(points[cells] - points[np.roll(cells, 1, axis=1)]).max(axis=1)
    is_sliver = cell_areas(points, cells) < NO_AREA * longest**2
    if not is_sliver.any() or is_sliver.all():
        return cells[~is_sliver]
    found = edges(cells)
    return cells[~is_sliver | (found.uses[found.of_cell] == 2).all(axis=1)]
