"""Figures by which a fit can be judged."""

import numpy as np

from fshape._util.arrays import Array, Points, Values, dot, norm, unit
from fshape.fit.readout.resample import Contact, Resampler
from fshape.mesh.geometry import cell_vectors
from fshape.mesh.scanned import across_cells
from fshape.mesh.similarity import Similarity
from fshape.model.gain import regions_at

BROAD, LEFT_OUT = 0.7, 0.6  # in units of the shape's size: the width of a bending, and the radius around a bulge
RIDGE = 0.002  # keeps the bending from swinging where that place is left out


def fit_quality(
    resampler: Resampler, flowed: Points, contact: Contact, placement: Similarity, size: float
) -> dict[str, float]:
    """`flowed` is the deformed template before its `placement` on the subject, which has that `size`."""
    own = resampler.cleaned.original
    ways = [
        (contact.there.distances[own], resampler.areas(flowed) * contact.overlaps[own]),
        (contact.back.distances, contact.areas_back),
    ]
    mean = float(np.mean([np.average(gaps, weights=areas + 1e-300) for gaps, areas in ways]))
    return {
        "mean_distance": mean,
        "max_distance": float(max(gaps.max(initial=0, where=areas > 0) for gaps, areas in ways)),
        "folded_cells": folded_cells(resampler, resampler.points, flowed),
        "overlap": float(np.average(contact.has_data[own], weights=resampler.areas(resampler.points))),
        "relative_distance": mean / size,
        "relative_bulge": _bulge(resampler, contact, placement, size / placement.scale),
    }


def _bulge(resampler: Resampler, contact: Contact, placement: Similarity, size: float) -> float:
    """The most by which the subject leaves the template's surface beyond a broad bending, over the template's size.

    It is the same whether the fit has followed a bulge or has left a gap under it.
    """
    points, is_shared = resampler.points[resampler.cleaned.original] / size, contact.areas_back > 0
    if not is_shared.any():
        return 0.0
    feet = contact.back.interpolate(points)
    offsets = (placement.inverse()(contact.samples) / size - feet)[is_shared]
    feet, cells, areas = feet[is_shared], contact.back.corners[is_shared], contact.areas_back[is_shared]
    basis = np.column_stack([feet - feet.mean(axis=0), np.ones(len(feet)), regions_at(feet, BROAD)])
    ridge = np.diag(np.where(np.arange(basis.shape[1]) < 4, 1e-9, RIDGE))  # an affine change is free

    def heights(weights: Values) -> Values:
        weighted = basis.T * weights / (weights.sum() or 1)
        bending = basis @ np.linalg.solve(weighted @ basis + ridge, weighted @ offsets)
        return norm(across_cells(points, cells, offsets - bending))

    # The bending is fitted again without the highest place, part of which it would take up.
    from_peak = norm(feet - feet[heights(areas).argmax()])
    return float(heights(areas * (from_peak > LEFT_OUT))[from_peak < LEFT_OUT / 4].max())


def folded_cells(resampler: Resampler, before: Points, after: Points) -> int:
    """How many cells have turned back on a neighbour that they used to continue."""
    old, new = (cell_vectors(points[resampler.cleaned.original], resampler.cleaned.cells) for points in (before, after))
    has_direction = norm(old) > 1e-2 * np.median(norm(old))
    old, new, (first, second) = unit(old), unit(new), resampler.pairs[has_direction[resampler.pairs].all(axis=1)].T
    continued = dot(old[first], old[second])
    is_folded = (np.abs(continued) > 0.5) & (np.sign(continued) * dot(new[first], new[second]) < -0.5)
    return len(np.union1d(first[is_folded], second[is_folded]))


def _lacks_pattern(expected: Values, measured: Values) -> bool:
    """Whether the measured values are flat, where the expected ones vary by more than rounding."""
    least = 1e-6 * np.ptp(expected)
    return bool(np.ptp(measured) <= least and least > 1e-12 * np.abs(expected).max())


def signal_agreement(resampler: Resampler, expected: Array, measured: Array, is_sound: Array) -> float:
    """The correlation over the sound area, in the channel where it is highest.

    It is 0 for a scan that lacks the expected pattern altogether, and 1 where there is no pattern to agree with.
    """
    own, areas, found = resampler.cleaned.original, resampler.areas(resampler.points), []
    channels = (values.reshape(len(values), -1)[own].T for values in (expected, measured, is_sound))
    for first, second, sound in zip(*channels, strict=True):
        known = ~np.isnan(first + second)
        if known.sum() > 2 and _lacks_pattern(first[known], second[known]):
            found.append(0.0)
        elif (known := known & sound).sum() > 2:
            products = np.cov(first[known], second[known], aweights=areas[known], ddof=0)
            spreads = np.sqrt(np.diag(products))
            if spreads.min() > 0.05 * spreads.max() > 1e-9 * np.abs(first[known]).max():
                found.append(float(products[0, 1] / spreads.prod()))
    return max(found, default=1.0)
