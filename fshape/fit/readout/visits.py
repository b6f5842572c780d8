"""Scans of one organ. It enters an atlas once, and its visits share that one match, so that no change is its noise."""

from collections.abc import Mapping, Set
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fshape._util.workers import Handle, Workers
from fshape.errors import InputError
from fshape.fit.readout.resample import Scanned
from fshape.fit.study import check_sizes
from fshape.mesh.rims import scan_edge
from fshape.mesh.similarity import Similarity
from fshape.prepare.align import align_rigidly
from fshape.prepare.frame import normalised
from fshape.prepare.inputs import HeldShape
from fshape.prepare.observations import Observation
from fshape.prepare.unchanged import settled_on_unchanged
from fshape.prepare.units import Units
from fshape.settings import Settings
from fshape.shape import Fshape


class AlignedVisit(NamedTuple):
    observation: Observation
    motion: Similarity  # rigid, from the coordinates of the organ's first scan to its own
    doubt: str


def merged_visits(
    shapes: Mapping[str, HeldShape], organs: Mapping[str, str], settings: Settings, workers: Workers, odd: Set[str]
) -> tuple[dict[str, HeldShape], dict[str, Handle]]:
    """For each organ, by the id of its first scan: that scan with the mean signal of all, and its visits.

    Its `odd` scans come last, and do not count in that mean. If all are odd, the first stands for the organ.
    """
    groups: dict[tuple[bool, str], list[str]] = {}
    for name in shapes:
        groups.setdefault((name in organs, organs.get(name, name)), []).append(name)
    groups = {organ: sorted(names, key=lambda name: name in odd) for organ, names in groups.items()}
    repeated = [names for names in groups.values() if len(names) > 1]
    for names in repeated:
        if {"left", "right"} <= {shapes[name].summary.side for name in names}:
            raise InputError(
                f"The scans {', '.join(names)} are given as one organ, but are of both sides. "
                "Name each eye or joint by itself, not the person."
            )
    if len(groups) < 2:
        raise InputError("An atlas needs at least 2 organs, but all scans are given as one. Check the organs' column.")
    found = workers.keep(_visits, [({name: shapes[name].handle for name in names}, settings) for names in repeated])
    visits = {names[0]: own for names, own in zip(repeated, found, strict=True)}
    scans = workers.keep(_mean_scan, [(own, odd) for own in found])
    means = {first: shapes[first]._replace(handle=scan) for first, scan in zip(visits, scans, strict=True)}
    return {first: means.get(first, shapes[first]) for first, *_ in groups.values()}, visits


def _visits(shapes: Mapping[str, Fshape], settings: Settings) -> list[AlignedVisit]:
    first, *later = (Observation.from_shape(name, shape, settings.partial) for name, shape in shapes.items())
    check_sizes([item.summary for item in (first, *later)], replace(settings, align="rigid"))
    units = Units.from_dimensions([item.dimensions for item in (first, *later)])
    fixed, visits = normalised(first, units, False), [AlignedVisit(first, Similarity(), "")]
    for observation in later:
        moving = normalised(observation, units, False)
        found = align_rigidly(moving.samples, fixed.samples)
        motion = moving.placement.after(found.pose.inverse()).after(fixed.placement.inverse())
        motion = motion.resized(1.0, first.dimensions.centroid)
        if first.cleaned.shape.kind == "surface":
            frame = fixed.placement
            own = motion.after(frame)
            meshes = first.mesh_in(frame, units), observation.mesh_in(own, units)
            edge = scan_edge(*meshes[1][:2], observation.is_partial)
            motion = own.after(settled_on_unchanged(*meshes, edge)).after(frame.inverse())
        visits.append(AlignedVisit(observation, Similarity() if settings.align == "none" else motion, found.doubt))
    return visits


def _mean_scan(visits: list[AlignedVisit], odd: Set[str]) -> Fshape:
    """The first scan alone would make its own noise part of the match, and so of every change since."""
    first = visits[0].observation
    shape = copy(first.cleaned.shape)
    if shape.signal is None:
        return shape
    maps = [shape.signal]
    for observation, motion, _ in (item for item in visits[1:] if item.observation.name not in odd):
        mesh = observation.cleaned.mesh
        scan = Scanned.from_mesh(mesh, observation.is_partial, first.dimensions.size)
        there, overlaps = scan.closest(motion(shape.points))
        maps.append(np.where(overlaps[:, None], there.interpolate(mesh.signal), np.nan).reshape(shape.signal.shape))
    counts = np.count_nonzero(~np.isnan(maps), axis=0)
    shape.signal = np.nansum(maps, axis=0) / np.where(counts > 0, counts, np.nan)
    return shape
