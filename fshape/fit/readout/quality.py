"""Figures by which a fit can be judged."""

import numpy as np

from fshape._util.arrays import Array, Points, dot, norm, unit
from fshape.fit.readout.resample import Contact, Resampler
from fshape.mesh.geometry import cell_vectors


def fit_quality(resampler: Resampler, flowed: Points, contact: Contact) -> dict[str, float]:
    own = resampler.cleaned.original
    ways = [
        (contact.there.distances[own], resampler.areas(flowed) * contact.overlaps[own]),
        (contact.gaps_back, contact.areas_back),
    ]
    return {
        "mean_distance": float(np.mean([np.average(gaps, weights=areas + 1e-300) for gaps, areas in ways])),
        "max_distance": float(max(gaps.max(initial=0, where=areas > 0) for gaps, areas in ways)),
        "folded_cells": folded_cells(resampler, resampler.points, flowed),
        "overlap": float(np.average(contact.has_data[own], weights=resampler.areas(resampler.points))),
    }


def folded_cells(resampler: Resampler, before: Points, after: Points) -> int:
    """How many cells have turned back on a neighbour that they used to continue."""
    old, new = (cell_vectors(points[resampler.cleaned.original], resampler.cleaned.cells) for points in (before, after))
    has_direction = norm(old) > 1e-2 * np.median(norm(old))
    old, new, (first, second) = unit(old), unit(new), resampler.pairs[has_direction[resampler.pairs].all(axis=1)].T
    continued = dot(old[first], old[second])
    is_folded = (np.abs(continued) > 0.5) & (np.sign(continued) * dot(new[first], new[second]) < -0.5)
    return len(np.union1d(first[is_folded], second[is_folded]))


def signal_agreement(resampler: Resampler, expected: Array, measured: Array) -> float:
    """The correlation over the area, in the channel where it is highest. 1 where there is no pattern to agree with."""
    own, areas, found = resampler.cleaned.original, resampler.areas(resampler.points), []
    for first, second in zip(*(values.reshape(len(values), -1)[own].T for values in (expected, measured)), strict=True):
        known = ~np.isnan(first + second)
        if known.sum() > 2:
            products = np.cov(first[known], second[known], aweights=areas[known], ddof=0)
            spreads = np.sqrt(np.diag(products))
            if spreads.min() > 0.05 * spreads.max() > 1e-9 * np.abs(first[known]).max():
                found.append(float(products[0, 1] / spreads.prod()))
    return max(found, default=1.0)
