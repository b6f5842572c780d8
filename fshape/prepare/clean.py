"""Mends what is ordinary in real meshes, and remembers where each vertex went."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from fshape._util.arrays import Array, Cells, Indices, Points, label_rows, sum_by
from fshape.errors import InputError
from fshape.mesh.geometry import Mesh, cell_areas, longest_sides
from fshape.mesh.topology import components, edges, without_unused
from fshape.shape import Fshape

SAME_POINT = 1e-7  # of the shape's extent
NO_AREA = 1e-6  # of a triangle's longest side, squared


@dataclass(frozen=True)
class Cleaned:
    """Only indices are kept, in 32 bits, since a cohort of raw scans has to fit in memory."""

    shape: Fshape
    cells: Array  # each cell's vertices ascend, so nothing that follows can depend on winding
    was_reversed: Array  # for each cell, whether that turned it over
    stand_in: Array  # for each vertex of the shape, its vertex in `mesh`; the nearest one if it was unused
    original: Array  # for each vertex in `mesh`, a vertex of the shape
    repairs: dict[str, int]
    left_out: Array | None = None  # which vertices of the shape lie on parts that were taken away

    def without(self, parts: Sequence[Indices]) -> "Cleaned":
        """Without these cells."""
        if not parts:
            return self
        is_kept = np.ones(len(self.cells), bool)
        is_kept[np.concatenate(parts)] = False
        kept, cells = without_unused(self.cells[is_kept])
        renumbered = np.full(len(self.original), -1, np.int32)
        renumbered[kept] = np.arange(len(kept))
        stand_in, original = renumbered[self.stand_in], self.original[kept]
        left_out = stand_in < 0
        stand_in[left_out] = cKDTree(self.shape.points[original]).query(self.shape.points[left_out])[1]
        return Cleaned(
            self.shape, cells.astype(np.int32), self.was_reversed[is_kept], stand_in, original, self.repairs, left_out
        )

    @property
    def mesh(self) -> Mesh:
        shape, count = self.shape, len(self.original)
        signal = (
            np.zeros((len(shape.points), 1)) if shape.signal is None else shape.signal.reshape(len(shape.points), -1)
        )
        if "duplicate points" in self.repairs:
            used = np.unique(shape.cells)
            used = used if self.left_out is None else used[~self.left_out[used]]
            known, groups = ~np.isnan(signal[used]), self.stand_in[used]
            counts = sum_by(groups, known.astype(float), count)
            signal = sum_by(groups, np.where(known, signal[used], 0), count) / np.where(counts > 0, counts, np.nan)
        else:
            signal = signal.take(self.original, axis=0)
        return Mesh(shape.points.take(self.original, axis=0), self.cells.astype(np.int64), signal)


def clean(shape: Fshape, name: str) -> Cleaned:
    used, cells = without_unused(shape.cells)
    points = shape.points.take(used, axis=0)
    leaders, merged = _merged(points)
    cells, is_reversed = _ascending(merged[cells])
    whole = np.flatnonzero((cells[:, 0] != cells[:, 1]) & (cells[:, -2] != cells[:, -1]))
    single = whole[label_rows(cells.take(whole, axis=0))[1]]
    sound = single[~_is_stray_sliver(points.take(leaders, axis=0), cells.take(single, axis=0))]
    cells = cells.take(sound, axis=0)
    if len(cells) == 0:
        measure = "area" if shape.kind == "surface" else "length"
        raise InputError(f"{name}: the {shape.kind} has no {measure}. Check that its coordinates were saved.")

    kept, cells = without_unused(cells)
    original, renumbered = used[leaders[kept]], np.full(len(leaders), -1)
    renumbered[kept] = np.arange(len(kept))
    stand_in = np.full(len(shape.points), -1, np.int32)
    stand_in[used] = renumbered[merged]
    if (orphans := stand_in < 0).any():
        stand_in[orphans] = cKDTree(shape.points[original]).query(shape.points[orphans])[1]
    repairs = {
        "unused points": len(shape.points) - len(used),
        "duplicate points": len(used) - len(leaders),
        "duplicate cells": len(whole) - len(single),
        "cells of no size": len(shape.cells) - len(whole) + len(single) - len(cells),
    }
    return Cleaned(
        shape,
        cells.astype(np.int32),
        is_reversed[sound],
        stand_in,
        original.astype(np.int32),
        {what: count for what, count in repairs.items() if count},
    )


def _ascending(cells: Cells) -> tuple[Cells, Array]:
    """Each cell's vertices in order, and whether that turns it over."""
    columns, is_reversed = list(cells.T), np.zeros(len(cells), bool)
    for k in (0, 1, 0) if len(columns) == 3 else (0,):
        first, second = columns[k : k + 2]
        is_reversed ^= first > second
        columns[k : k + 2] = np.minimum(first, second), np.maximum(first, second)
    return np.column_stack(columns), is_reversed


def _merged(points: Points) -> tuple[Indices, Indices]:
    """The first point at each place, and each point's place, numbered by first appearance."""
    extent = np.ptp(np.percentile(points, [5, 95], axis=0), axis=0).max()  # a stray vertex must not merge the rest
    tolerance, everyone = SAME_POINT * float(extent), np.arange(len(points))
    # Only points that are also close along one slanted line need a search in space.
    heights = points @ [0.61803, 0.41421, 0.66819]
    order = np.argsort(heights)
    close = np.flatnonzero(np.diff(heights[order]) <= tolerance)
    suspects = np.union1d(order[close], order[close + 1])
    if len(suspects) == 0:
        return everyone, everyone
    distinct, firsts = label_rows(points[suspects])
    pairs = cKDTree(points[suspects[firsts]]).query_pairs(tolerance, output_type="ndarray")
    groups = components(pairs, len(firsts))[distinct]
    everyone[suspects] = suspects[np.unique(groups, return_index=True)[1][groups]]
    is_leader = everyone == np.arange(len(points))
    return np.flatnonzero(is_leader), (np.cumsum(is_leader) - 1)[everyone]


def _is_stray_sliver(points: Points, cells: Cells) -> Array:
    """A triangle of no area stays if it closes a seam, since removing it would open a hole."""
    if cells.shape[1] == 2 or len(cells) == 0:
        return np.zeros(len(cells), bool)
    longest = longest_sides(points, cells)
    is_sliver = cell_areas(points, cells) < NO_AREA * longest**2
    if not is_sliver.any() or is_sliver.all():
        return is_sliver
    found = edges(cells)
    return is_sliver & (found.uses[found.of_cell] != 2).any(axis=1)
