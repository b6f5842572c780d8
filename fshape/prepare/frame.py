"""Places all observations in one frame, and there decides which of their parts can be compared."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from fshape._util.arrays import Array, Indices, Points, Values
from fshape._util.parallel import parallel_map
from fshape.mesh.closest import Locator
from fshape.mesh.similarity import MIRROR, Similarity
from fshape.prepare.align import Alignment, align, align_cohort, shifted
from fshape.prepare.observations import Observation, PlacedObservation
from fshape.prepare.samples import AlignmentSamples
from fshape.prepare.start import most_typical, traits_of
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
    """The units and the pose in which observations are compared."""

    units: Units
    align: str
    is_resized: bool  # whether all are brought to one size for the fit
    is_placed: bool = False  # whether they are known to lie about right already

    def around_host(
        self, host: Observation, others: Sequence[Observation], sides: Sequence[Side]
    ) -> list[PlacedObservation]:
        """The host stays as it lies, and comes first."""
        own = host.dimensions
        first = PlacedObservation(
            host, Similarity((own.size if self.is_resized else self.units.length) * np.eye(3), own.centroid)
        )
        return [first, *self.laid_on(first, others, sides)]

    def laid_on(
        self, host: PlacedObservation, others: Sequence[Observation], sides: Sequence[Side]
    ) -> list[PlacedObservation]:
        if self.align == "none":
            return [_unmoved(item, side, host.placement) for item, side in zip(others, sides, strict=True)]
        fixed = normalised(host.observation, self.units, host.placement.is_mirror)
        to_frame = host.placement.inverse().after(fixed.placement)

        def one(item: tuple[Observation, Side]) -> PlacedObservation:
            observation, side = item
            moving = normalised(observation, self.units, side.is_mirrored)
            if self.align == "translation":
                found = Alignment(
                    shifted(moving.samples, fixed.samples, moving.samples.size / fixed.samples.size * np.eye(3))
                )
            else:
                found = align(moving.samples, fixed.samples, side.may_mirror, is_placed=self.is_placed)
            return self._placed(observation, moving, found._replace(pose=to_frame.after(found.pose)))

        return parallel_map(one, zip(others, sides, strict=True))

    def in_mean_pose(
        self, observations: Sequence[Observation], sides: Sequence[Side]
    ) -> tuple[list[PlacedObservation], int]:
        """All of them, and which is the most typical."""
        pairs = list(zip(observations, sides, strict=True))
        bodies = parallel_map(lambda item: normalised(item[0], self.units, item[1].is_mirrored), pairs)
        typical = most_typical([traits_of(body.samples) for body in bodies])
        if self.align == "none":
            centre = np.mean([item.dimensions.centroid @ _mirror(side) for item, side in pairs], axis=0)
            return [_unmoved(*item, Similarity(self.units.length * np.eye(3), centre)) for item in pairs], typical
        if self.align == "translation":
            host = PlacedObservation(
                observations[typical], bodies[typical].placement.resized(self.units.length, np.zeros(3))
            )
            return self.laid_on(host, observations, sides), typical
        found = align_cohort(
            [body.samples for body in bodies], typical, [side.may_mirror for side in sides], self.is_placed
        )
        return [self._placed(*item) for item in zip(observations, bodies, found, strict=True)], typical

    def _placed(self, observation: Observation, body: Normalised, found: Alignment) -> PlacedObservation:
        pose = found.pose
        if not self.is_resized:
            pose = pose.resized(body.placement.scale / self.units.length, body.samples.centroid)
        return PlacedObservation(observation, body.placement.after(pose.inverse()), found.doubt)


def normalised(observation: Observation, units: Units, is_mirrored: bool) -> Normalised:
    own, body = observation.dimensions, observation.without(observation.small_pieces, caps=True)
    placement = Similarity(own.size * (MIRROR if is_mirrored else np.eye(3)), own.centroid)
    mesh, size = body.mesh_in(placement, units), float(f"{own.size / units.length:.7g}")
    return Normalised(
        placement, AlignmentSamples.from_mesh(mesh, body.is_partial, size, PlacedObservation(body, placement).landmarks)
    )


def comparable_parts(
    placed: list[PlacedObservation], host: int, may_cut: bool
) -> tuple[list[PlacedObservation], Observation]:
    """Leaves out far crumbs, and caps that lie at different levels. Also gives the host with only what all share."""
    is_cut = may_cut and any(item.observation.caps for item in placed) and not _are_cut_alike(placed, placed[host])
    centres = [_piece_centres(item) for item in placed]
    owners, tree = np.repeat(np.arange(len(placed)), list(map(len, centres))), cKDTree(np.concatenate(centres))

    def unshared(row: int) -> Array:
        sharers = [len(set(owners[near].tolist()) - {row}) for near in tree.query_ball_point(centres[row], SAME_PIECE)]
        return 2 * np.array(sharers) < len(placed) - 1

    def one(row: int) -> PlacedObservation:
        item, observation = placed[row], placed[row].observation
        crumbs = list(compress(observation.small_pieces, unshared(row) & _is_far(item, centres[row])))
        kept = observation.without(crumbs, is_cut)
        if crumbs:
            kept = kept.noting(
                f"{len(crumbs)} small, distant piece{'s' * (len(crumbs) > 1)} that the others lack took no part"
            )
        if is_cut and observation.caps:
            kept = kept.noting("its flat end was taken for the edge of the scan, and only the common part was matched")
        return replace(item, observation=kept)

    typical = placed[host].observation
    return parallel_map(one, range(len(placed))), typical.without(
        list(compress(typical.small_pieces, unshared(host))), is_cut
    )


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


def _are_cut_alike(placed: list[PlacedObservation], host: PlacedObservation) -> bool:
    """Caps at one level hold the ends together, and keep the template closed."""

    def lie_on(item: PlacedObservation, other: PlacedObservation) -> bool:
        centres = [cap.centre for cap in item.observation.caps]
        return not centres or bool(_distances(other, item.placement.inverse()(np.array(centres))).max() < SAME_CUT)

    return all(not item.observation.is_partial and lie_on(item, host) and lie_on(host, item) for item in placed)
