"""Places all observations in one frame, and there decides which of their parts can be compared."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from fshape._util.arrays import Array, Indices, Points, Values
from fshape._util.workers import HERE, Handle, Workers, handle_to, value_of
from fshape.mesh.closest import Locator
from fshape.mesh.similarity import MIRROR, Similarity
from fshape.prepare.align import Alignment, align, align_cohort, shifted
from fshape.prepare.observations import Observation, PlacedObservation
from fshape.prepare.samples import AlignmentSamples
from fshape.prepare.start import Traits, most_typical, traits_of
from fshape.prepare.units import Units

NEAR_BODY = 0.15  # these three in units of the shapes' size
SAME_PIECE = 0.35
SAME_CUT = 0.12


class Side(NamedTuple):
    is_mirrored: bool  # because its side is stated, or the user asked
    may_mirror: bool  # if that fits decisively better


class Normalised(NamedTuple):
    """An observation's body, centred and of size 1."""

    placement: Similarity  # from there to its own coordinates
    samples: AlignmentSamples


@dataclass(frozen=True)
class CommonFrame:
    """The units and the pose in which observations are compared. Handles to those give handles to placed ones."""

    units: Units
    align: str
    is_resized: bool  # whether all are brought to one size for the fit
    is_placed: bool = False  # whether they are known to lie about right already

    def around_host(
        self, host: Observation, others: Sequence[Handle], sides: Sequence[Side], workers: Workers = HERE
    ) -> list[Handle]:
        """The host stays as it lies, and comes first."""
        own = host.dimensions
        first = PlacedObservation(
            host, Similarity((own.size if self.is_resized else self.units.length) * np.eye(3), own.centroid)
        )
        return [handle_to(first, workers), *self.laid_on(first, others, sides, workers)]

    def laid_on(
        self, host: PlacedObservation, others: Sequence[Handle], sides: Sequence[Side], workers: Workers = HERE
    ) -> list[Handle]:
        pairs = list(zip(others, sides, strict=True))
        if self.align == "none":
            return workers.keep(_unmoved, [(*pair, host.placement) for pair in pairs])
        fixed = normalised(host.observation, self.units, host.placement.is_mirror)
        shared = handle_to(fixed.samples, workers), host.placement.inverse().after(fixed.placement)
        return workers.keep(self._laid, [(*pair, *shared) for pair in pairs])

    def in_mean_pose(
        self, observations: Sequence[Handle], centroids: Sequence[Values], sides: Sequence[Side], workers: Workers
    ) -> tuple[list[Handle], int]:
        """All of them, and which is the most typical."""
        pairs = list(zip(observations, sides, strict=True))
        samples = workers.keep(self._samples, pairs)
        traits, middles = zip(*workers.fetch(_traits_and_centroid, [(item,) for item in samples]), strict=True)
        typical = most_typical(list(traits))
        if self.align == "none":
            centre = np.mean([point @ _mirror(side) for point, side in zip(centroids, sides, strict=True)], axis=0)
            placement = Similarity(self.units.length * np.eye(3), centre)
            return workers.keep(_unmoved, [(*pair, placement) for pair in pairs]), typical
        if self.align == "translation":
            host = value_of(observations[typical], workers)
            placement = _body_placement(host, sides[typical].is_mirrored).resized(self.units.length, np.zeros(3))
            return self.laid_on(PlacedObservation(host, placement), observations, sides, workers), typical
        found = align_cohort(samples, typical, [side.may_mirror for side in sides], self.is_placed, workers)
        return workers.keep(self._placed, list(zip(observations, sides, middles, found, strict=True))), typical

    def _samples(self, observation: Observation, side: Side) -> AlignmentSamples:
        return normalised(observation, self.units, side.is_mirrored).samples

    def _laid(
        self, observation: Observation, side: Side, fixed: AlignmentSamples, to_frame: Similarity
    ) -> PlacedObservation:
        moving = self._samples(observation, side)
        if self.align == "translation":
            found = Alignment(shifted(moving, fixed, moving.size / fixed.size * np.eye(3)))
        else:
            found = align(moving, fixed, side.may_mirror, is_placed=self.is_placed)
        return self._placed(observation, side, moving.centroid, found._replace(pose=to_frame.after(found.pose)))

    def _placed(self, observation: Observation, side: Side, centroid: Values, found: Alignment) -> PlacedObservation:
        """`centroid` is that of its samples."""
        pose, body = found.pose, _body_placement(observation, side.is_mirrored)
        if not self.is_resized:
            pose = pose.resized(body.scale / self.units.length, centroid)
        return PlacedObservation(observation, body.after(pose.inverse()), found.doubt)


def normalised(observation: Observation, units: Units, is_mirrored: bool) -> Normalised:
    own, body = observation.dimensions, observation.without(observation.small_pieces, caps=True)
    placement = _body_placement(observation, is_mirrored)
    mesh, size = body.mesh_in(placement, units), float(f"{own.size / units.length:.7g}")
    return Normalised(
        placement, AlignmentSamples.from_mesh(mesh, body.is_partial, size, PlacedObservation(body, placement).landmarks)
    )


def comparable_parts(
    placed: list[Handle], host: int, may_cut: bool, workers: Workers
) -> tuple[list[Handle], Observation]:
    """Leaves out far crumbs, and caps that lie at different levels. Also gives the host with only what all share."""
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
    by_row, typical = dict(zip(flawed, trimmed, strict=True)), value_of(placed[host], workers).observation
    shared = typical.without(list(compress(typical.small_pieces, unshared(host))), is_cut)
    return [by_row.get(row, item) for row, item in enumerate(placed)], shared


def _flaws(item: PlacedObservation) -> tuple[bool, bool, Points]:
    return bool(item.observation.caps), item.observation.is_partial, _piece_centres(item)


def _trimmed(item: PlacedObservation, centres: Points, is_unshared: Array, is_cut: bool) -> PlacedObservation:
    observation = item.observation
    crumbs = list(compress(observation.small_pieces, is_unshared & _is_far(item, centres)))
    kept = observation.without(crumbs, is_cut)
    if crumbs:
        kept = kept.noting(
            f"{len(crumbs)} small, distant piece{'s' * (len(crumbs) > 1)} that the others lack took no part"
        )
    if is_cut and observation.caps:
        kept = kept.noting("its flat end was taken for the edge of the scan, and only the common part was matched")
    return replace(item, observation=kept)


def _traits_and_centroid(samples: AlignmentSamples) -> tuple[Traits, Values]:
    return traits_of(samples), samples.centroid


def _body_placement(observation: Observation, is_mirrored: bool) -> Similarity:
    own = observation.dimensions
    return Similarity(own.size * (MIRROR if is_mirrored else np.eye(3)), own.centroid)


def _mirror(side: Side) -> Array:
    return MIRROR if side.is_mirrored else np.eye(3)


def _unmoved(observation: Observation, side: Side, placement: Similarity) -> PlacedObservation:
    """With nothing aligned, the mirror is the plane x = 0."""
    plain = Similarity(MIRROR).after(placement) if placement.is_mirror else placement
    return PlacedObservation(observation, Similarity(_mirror(side)).after(plain))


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
