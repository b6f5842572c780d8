"""Judges a fit."""

import numpy as np

from fshape._util.arrays import Points, dot, norm, unit
from fshape.fit.readout.resample import Contact, Resampler
from fshape.mesh.geometry import cell_vectors

POOR_MEAN_DISTANCE = 0.02  # these two in units of the shape's size
POOR_MAX_DISTANCE = 0.25
LEAST_COVERAGE = 0.3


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
