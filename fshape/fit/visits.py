"""Scans of one organ. It enters an atlas once, and its visits share that one match, so that no change is its noise."""

from collections.abc import Mapping, Sequence, Set
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fshape._util.arrays import Array, nan_mean
from fshape._util.workers import Handle, Workers
from fshape.fit.screening import check_sizes
from fshape.mesh.scanned import Scanned
from fshape.mesh.similarity import Similarity
from fshape.prepare.align import Alignment
from fshape.prepare.align_visits import align_visits
from fshape.prepare.frame import Scan
from fshape.prepare.observations import Observation
from fshape.prepare.samples import PosePrior


class AlignedVisit(NamedTuple):
    observation: Observation
    motion: Similarity  # rigid, from the coordinates of the organ's first scan to its own
    doubt: str


def visits_by_organ(scans: Sequence[str], organs: Mapping[str, str]) -> list[list[str]]:
    """A scan without an organ is one of its own."""
    groups: dict[tuple[bool, str], list[str]] = {}
    for name in scans:
        groups.setdefault((name in organs, organs.get(name, name)), []).append(name)
    return list(groups.values())


def merged_visits(
    scans: Mapping[str, Scan], organs: Sequence[Sequence[str]], align: str, odd: Set[str], workers: Workers
) -> tuple[dict[str, Scan], dict[str, Handle[list[AlignedVisit]]]]:
    """The scans without the later visits, and the visits by the id of their first, which now stands for them all.

    An organ's `odd` scans come last, and do not count in its mean. If all are odd, the first stands for the organ.
    """
    groups = {min(names, key=lambda name: name in odd): names for names in organs if len(names) > 1}
    ordered = [[scans[name] for name in sorted(names, key=lambda name: name in odd)] for names in groups.values()]
    found = workers.keep(_visits, [([(scan.observation, scan.prior) for scan in own], align) for own in ordered])
    means = dict(zip(groups, workers.keep(_mean_scan, [(own, odd) for own in found]), strict=True))
    later = {name for names in groups.values() for name in names} - groups.keys()
    kept = {name: scan for name, scan in scans.items() if name not in later}
    return kept | {name: scans[name].holding(mean) for name, mean in means.items()}, dict(
        zip(groups, found, strict=True)
    )


def _visits(scans: Sequence[tuple[Observation, PosePrior]], align: str) -> list[AlignedVisit]:
    check_sizes([observation.summary for observation, _ in scans], None)
    found = [Alignment(Similarity())] * len(scans)
    found[1:] = found[1:] if align == "none" else align_visits(scans, may_turn=align != "translation")
    return [AlignedVisit(observation, *item) for (observation, _), item in zip(scans, found, strict=True)]


def _mean_scan(visits: list[AlignedVisit], odd: Set[str]) -> Observation:
    """With the visits' mean signal, guide and landmarks. The first's would make its noise part of every change."""
    first, *later = [visits[0], *(item for item in visits[1:] if item.observation.name not in odd)]
    own = first.observation
    shape, signals, guides = copy(own.cleaned.shape), list[Array](), list[Array]()
    for observation, motion, _ in later if shape.signal is not None or own.guide is not None else ():
        mesh = observation.cleaned.mesh
        scan = Scanned.from_mesh(mesh, observation.is_partial, own.dimensions.size)
        there, overlaps = scan.closest(motion(shape.points))
        signals.append(np.where(overlaps[:, None], there.interpolate(mesh.signal), np.nan))
        if observation.guide is not None:
            guides.append(np.where(overlaps[:, None], there.interpolate(observation.mesh().signal), np.nan))
    if shape.signal is not None:
        shape.signal = nan_mean(np.array([shape.signal, *(item.reshape(shape.signal.shape) for item in signals)]))
    guide = None if own.guide is None else nan_mean(np.array([own.guide, *guides]))
    landmarks = nan_mean(np.array([motion.inverse()(item.landmarks) for item, motion, _ in (first, *later)]))
    return replace(Observation.from_shape(own.name, shape, own.is_partial), landmarks=landmarks, guide=guide)
