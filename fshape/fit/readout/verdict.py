"""Tells whether a match can be trusted. A close fit does not prove it right, so distance is only one of the signs."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fshape.concerns import LENGTH, Concern
from fshape.fit.energy.guides import LEAST_TRUST

POOR_MEAN_DISTANCE = 0.02  # these three in units of the shape's size
POOR_MAX_DISTANCE = 0.35
LEAST_BULGE = 0.1
LEAST_COVERAGE = 0.3
FEWEST_PEERS = 3
OUTLYING = 2.5  # times the median of the cohort
SLIGHT_DEFORMATION, EXTREME_DEFORMATION = 0.7, 5.0  # lengths that never count as outlying, and that always do
LEAST_AGREEMENT = 0.15
OUTLYING_AGREEMENT = 0.4  # of the median of the cohort
# Signs that get no message of their own, since they follow from another.
FOLLOWS = {
    "flat signal": ("signal", "signal size", "deformation", "distance", "extent", "bulge"),
    "signal size": ("signal", "deformation", "distance", "extent", "bulge"),
    "signal": ("deformation", "bulge"),
    "deformation": ("bulge",),
    "side": ("bulge",),
}
# A signal that was only measured explains nothing about the shape.
FOLLOWS_UNDER_A_GUIDE = FOLLOWS | {"flat signal": ("signal", "signal size"), "signal size": ("signal",), "signal": ()}


class Evidence(NamedTuple):
    name: str
    quality: Mapping[str, float]
    size: float
    roughness: float  # a distance that no fit could close
    doubt: str  # about its pose
    has_stalled: bool
    is_later_visit: bool


def judge(
    subjects: Sequence[Evidence],
    known: Sequence[list[Concern]],
    peers: Sequence[Mapping[str, float]],
    has_signal_steered: bool,
) -> list[list[Concern]]:
    """The concerns about each subject, against the `peers`, or else against each other, after those `known` before.

    Later visits have had time to change, so where there are enough of them they are compared among themselves.
    """
    usual = {}
    for is_later in (False, True):
        alike = [item.quality for item in subjects if item.is_later_visit == is_later]
        cohort = peers or (alike if len(alike) > FEWEST_PEERS else [item.quality for item in subjects])
        usual[is_later] = {
            name: float(np.median([quality[name] for quality in cohort]))
            for name in ("shape_length", "signal_agreement", "relative_bulge")
            if len(cohort) > FEWEST_PEERS and name in cohort[0]
        }
        if len(cohort) > 1 and not any(quality.get("signal_agreement", 1.0) for quality in cohort):
            usual[is_later]["signal_agreement"] = 0.0
    found = []
    for item, earlier in zip(subjects, known, strict=True):
        signs = _signs(item, usual[item.is_later_visit])
        own = [replace(concern, scan=item.name) for concern in earlier]
        own += [Concern(kind, item.name, "", figure, unit) for kind, figure, unit in signs]
        follows = FOLLOWS if has_signal_steered else FOLLOWS_UNDER_A_GUIDE
        explained = {kind for concern in own for kind in follows.get(concern.kind, ())}
        found.append([concern for concern in own if concern.kind not in explained])
    return found


def _signs(subject: Evidence, usual: Mapping[str, float]) -> Iterator[tuple[str, float | None, str]]:
    """The kind, figure and unit of each."""
    quality, size = subject.quality, subject.size

    def is_outlying(measure: str, least: float) -> bool:
        return quality[measure] > max(OUTLYING * usual.get(measure, np.inf), least)

    if subject.doubt:
        yield subject.doubt, None, ""
    if is_outlying("shape_length", SLIGHT_DEFORMATION):
        yield "deformation", quality["shape_length"] / max(usual["shape_length"], 1e-3), "times the usual"
    elif quality["shape_length"] > EXTREME_DEFORMATION:
        yield "deformation", quality["shape_length"], "in geodesic length"
    # Agreement is judged only where the cohort's signals share a pattern.
    least = OUTLYING_AGREEMENT * usual["signal_agreement"] if "signal_agreement" in usual else LEAST_AGREEMENT
    if quality.get("signal_agreement", 1.0) < least and usual.get("signal_agreement", 1.0) > 0.5:
        yield "signal", quality["signal_agreement"], ""
    if quality.get("guide_trust", 1.0) < LEAST_TRUST:
        yield "guide", quality["guide_agreement"], ""
    # A later visit keeps the gaps of the first, and adds those of its own.
    if quality["mean_distance"] > (1 + subject.is_later_visit) * POOR_MEAN_DISTANCE * size + subject.roughness:
        yield "distance", quality["mean_distance"], LENGTH
    elif quality["max_distance"] > POOR_MAX_DISTANCE * size:
        yield "extent", quality["max_distance"], LENGTH
    elif quality["overlap"] < LEAST_COVERAGE:
        yield "overlap", quality["overlap"], "%"
    elif is_outlying("relative_bulge", LEAST_BULGE):
        yield "bulge", quality["relative_bulge"] * size, LENGTH
    if quality["folded_cells"]:
        yield "folds", quality["folded_cells"], "cells"
    if subject.has_stalled:
        yield "stalled", None, ""
