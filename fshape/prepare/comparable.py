"""Decides, in the common frame, which parts of the observations can be compared."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
from scipy.spatial import cKDTree

from fshape._util.arrays import Array, Indices, Points, Values
from fshape._util.workers import Handle, Workers, value_of
from fshape.mesh.closest import Locator
from fshape.prepare.observations import PlacedObservation

NEAR_BODY = 0.15  # these three in units of the shapes' size
SAME_PIECE = 0.35
SAME_CUT = 0.12


def comparable_parts(
    placed: list[Handle[PlacedObservation]], host: int, may_cut: bool, workers: Workers
) -> tuple[list[Handle[PlacedObservation]], PlacedObservation]:
    """Leaves out small, distant pieces, and caps that lie at different levels.

    Also gives the host with only what all share.
    """
    have_caps, are_partial, centres = zip(*workers.fetch(_flaws, [(item,) for item in placed]), strict=True)
    # Caps at one level hold the ends together, and keep the template closed.
    is_cut = may_cut and any(have_caps)
    if is_cut and not any(are_partial):
        is_cut = not all(workers.stream(_are_cut_alike, [(item, placed[host]) for item in placed]))
    owners, tree = np.repeat(np.arange(len(placed)), list(map(len, centres))), cKDTree(np.concatenate(centres))

    def unshared(row: int) -> Array:
        sharers = [len(set(owners[near].tolist()) - {row}) for near in tree.query_ball_point(centres[row], SAME_PIECE)]
        return 2 * np.array(sharers) < len(placed) - 1

    flawed = [row for row in range(len(placed)) if len(centres[row]) or (is_cut and have_caps[row])]
    trimmed = workers.keep(_trimmed, [(placed[row], centres[row], unshared(row), is_cut) for row in flawed])
    by_row, typical = dict(zip(flawed, trimmed, strict=True)), value_of(placed[host], workers)
    shared = typical.observation.without(list(compress(typical.observation.small_pieces, unshared(host))), is_cut)
    return [by_row.get(row, item) for row, item in enumerate(placed)], replace(typical, observation=shared)


def _flaws(item: PlacedObservation) -> tuple[bool, bool, Points]:
    return bool(item.observation.caps), item.observation.is_partial, _piece_centres(item)


def _trimmed(item: PlacedObservation, centres: Points, is_unshared: Array, is_cut: bool) -> PlacedObservation:
    observation = item.observation
    pieces = list(compress(observation.small_pieces, is_unshared & _is_far(item, centres)))
    kept = observation.without(pieces, is_cut)
    notes = ("distant pieces",) * bool(pieces) + ("cut",) * bool(is_cut and observation.caps)
    return replace(item, observation=replace(kept, notes=kept.notes + notes))


def _piece_centres(item: PlacedObservation) -> Points:
    cleaned = item.observation.cleaned
    centres = [
        cleaned.shape.points[cleaned.original[cleaned.cells[cells]]].mean(axis=(0, 1))
        for cells in item.observation.small_pieces
    ]
    return item.placement.inverse()(np.reshape(centres, (-1, 3)))


def _is_far(item: PlacedObservation, centres: Points) -> Array:
    if not len(centres):
        return np.zeros(0, bool)
    return _distances(item, centres, item.observation.small_pieces) > NEAR_BODY


def _distances(item: PlacedObservation, places: Points, without: Sequence[Indices] = ()) -> Values:
    points, cells, _ = item.observation.cleaned.without(without).mesh
    return Locator(item.placement.inverse()(points), cells).closest(places).distances


def _are_cut_alike(subject: PlacedObservation, host: PlacedObservation) -> bool:
    def lie_on(item: PlacedObservation, other: PlacedObservation) -> bool:
        centres = [cap.centre for cap in item.observation.caps]
        return not centres or bool(_distances(other, item.placement.inverse()(np.array(centres))).max() < SAME_CUT)

    return lie_on(subject, host) and lie_on(host, subject)
