"""Tells whether a match can be trusted. A close fit does not prove it right, so distance is only one of the signs."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fshape.prepare.align import OTHER_POSE, OTHER_SIDE

POOR_MEAN_DISTANCE = 0.02  # these two in units of the shape's size
POOR_MAX_DISTANCE = 0.35
LEAST_COVERAGE = 0.3
FEWEST_PEERS = 3
OUTLYING_DEFORMATION = 2.5  # times the median of the others
SLIGHT_DEFORMATION, EXTREME_DEFORMATION = 0.7, 5.0  # lengths that never count as outlying, and that always do
LEAST_AGREEMENT = 0.15
OUTLYING_AGREEMENT = 0.4  # of the median of the others

WARNINGS = {
    OTHER_SIDE: "likely the other side, for its mirror image fits decisively better. "
    "Correct the side that is stated, or allow mirroring.",
    OTHER_POSE: "a second pose fits about as well, so it may lie the wrong way round or be of the other side. Look at "
    "the match. If it is wrong, state the sides, or turn it into place and give --align translation.",
    "deformation": "it took an outlying deformation (length {shape_length:.2g}{against}), so it may be another "
    "structure, or badly segmented. Look at its mesh, and mend it or leave it out.",
    "signal": "its signal does not follow the expected pattern (correlation {signal_agreement:.2f}), so it may be "
    "turned, of the other side, another quantity, or in another order than the vertices. Look at its 'measured' array.",
    "distance": "poor fit, {mean_distance:.3g} away on average, so it is likely another structure or a very rough "
    "mesh. Look at its 'distance' array, and mend it or leave it out.",
    "extent": "poor fit, {max_distance:.3g} away at most, so one of the two has a part that the other lacks. Look at "
    "its 'distance' array. Trim that part, or give --partial if the edge of a scan cut it.",
    "overlap": "poor fit, it covers only {overlap:.0%} of the template. Check its units and the centre of its scan.",
    "folds": "{folded_cells} folded cells, where the match cannot be trusted. The two likely differ there in topology, "
    "or one has a spike. Look at both meshes; if they are sound, widen deformation_width.",
    "stalled": "the fit stalled before its minimum, likely on degenerate cells. Mesh the shapes afresh.",
}


class Evidence(NamedTuple):
    name: str
    quality: Mapping[str, float]
    size: float
    roughness: float  # a distance that no fit could close
    doubt: str  # about its pose
    has_stalled: bool


def judge(subjects: Sequence[Evidence], peers: Sequence[Mapping[str, float]] = ()) -> list[dict[str, str]]:
    """For each subject, a sentence for each doubt, by the word that stands for it in the verdict.

    Subjects are compared with the `peers`, or else with each other.
    """
    cohort = peers or [item.quality for item in subjects]
    usual = {
        name: float(np.median([quality[name] for quality in cohort]))
        for name in ("shape_length", "signal_agreement")
        if len(cohort) > FEWEST_PEERS and name in cohort[0]
    }
    return [{doubt: _warning(item, doubt, usual) for doubt in _doubts(item, usual)} for item in subjects]


def _doubts(subject: Evidence, usual: Mapping[str, float]) -> Iterator[str]:
    quality, size = subject.quality, subject.size
    if subject.doubt:
        yield subject.doubt
    outlying = max(OUTLYING_DEFORMATION * usual.get("shape_length", np.inf), SLIGHT_DEFORMATION)
    if quality["shape_length"] > min(outlying, EXTREME_DEFORMATION):
        yield "deformation"
    # In a cohort whose signals share no pattern, nobody can disagree with it.
    least = OUTLYING_AGREEMENT * usual["signal_agreement"] if "signal_agreement" in usual else LEAST_AGREEMENT
    if quality.get("signal_agreement", 1.0) < least and usual.get("signal_agreement", 1.0) > 0.5:
        yield "signal"
    if quality["mean_distance"] > POOR_MEAN_DISTANCE * size + subject.roughness:
        yield "distance"
    elif quality["max_distance"] > POOR_MAX_DISTANCE * size:
        yield "extent"
    elif quality["overlap"] < LEAST_COVERAGE:
        yield "overlap"
    if quality["folded_cells"]:
        yield "folds"
    if subject.has_stalled:
        yield "stalled"


def _warning(subject: Evidence, doubt: str, usual: Mapping[str, float]) -> str:
    against = f", against a usual {usual['shape_length']:.2g}" if usual else ""
    return f"{subject.name}: " + WARNINGS[doubt].format(against=against, **subject.quality)
