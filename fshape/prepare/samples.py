"""A shape as a few hundred flat patches, which is all that the search for its pose needs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fshape._util.arrays import Array, Indices, Points, Values, dot, label_rows, nan_mean, sum_by
from fshape.mesh.closest import slope_operator
from fshape.mesh.geometry import Mesh, is_sheet, moments
from fshape.mesh.nearest import Nearest
from fshape.mesh.patches import Patches
from fshape.mesh.refine import refined
from fshape.mesh.rims import Inside, Rims
from fshape.mesh.sampling import grid_cells
from fshape.mesh.similarity import Similarity
from fshape.mesh.topology import Topology, edges, topology
from fshape.prepare.observations import Observation
from fshape.prepare.units import Dimensions, Units, snapped

SPACING = 0.12  # between the samples, for a shape of size 1
PROBES = 400  # samples by which a pose is judged; a rough search takes every fifth
FLAT = 0.3  # a flat shape is thinner than this share of its width
LARGEST_DEVIATION = 2.5  # of the signal; no artefact counts for more


class PosePrior(NamedTuple):
    """What is known of how a scan lies, before the search. Its frame is the scan's coordinates with `pose` undone."""

    pose: Similarity = Similarity()  # from about the template's coordinates to its own: a mirroring, or the joint pose
    may_mirror: bool = False  # if that fits decisively better
    is_joint: bool = False  # whether all its structures together gave that pose, and with it the side
    may_host: bool = True  # whether the other scans may be laid on it


@dataclass(frozen=True)
class AlignmentSamples:
    prior: PosePrior
    placement: Similarity  # from here, where the shape is centred and of size 1, to the prior's frame
    spacing: float
    centres: Points
    directions: Points
    weights: Values
    signal: Array  # (n, channels) in the shape's own deviations; NaN where there is none, or it does not vary
    probes: Indices  # evenly spread by area
    nearest: Nearest
    inside: Inside
    hub: Values | None  # the centre of a partial scan's hole
    landmarks: Points
    centroid: Values
    axes: Array  # principal axes as columns, the shortest first
    extents: Values
    area: float
    topology: Topology
    has_junctions: bool
    is_curve: bool
    is_partial: bool
    is_sheet: bool

    @classmethod
    def from_parts(cls, parts: Sequence[Observation], prior: PosePrior, spacing: float = SPACING) -> "AlignmentSamples":
        """Of these structures together, without their small pieces and caps."""
        bodies = [part.without(part.small_pieces, caps=True) for part in parts]
        mesh, is_partial = _joined(bodies), any(body.is_partial for body in bodies)
        own = parts[0].dimensions if len(parts) == 1 else Dimensions.from_mesh(mesh._replace(signal=mesh.signal[:, :0]))
        placement = Similarity(own.size / prior.pose.scale * np.eye(3), prior.pose.inverse()(own.centroid))
        to_here = prior.pose.after(placement).inverse()
        mesh = mesh._replace(points=snapped(to_here(mesh.points)))
        # The refinement of very long shapes is limited, for the sake of memory.
        points, cells, _ = mesh = refined(mesh, max(1.5 * spacing, np.ptp(mesh.points) / 100))
        found = edges(cells)
        rims = Rims.from_mesh(points, cells, found) if is_partial else Rims(np.zeros((0, 2), np.int64), None)
        is_curve = cells.shape[1] == 2
        patches = _pooled(Patches.from_mesh(mesh, np.zeros((0, 2), np.int64)), spacing / (2 if is_curve else 1))
        centres, weights = patches.centres, patches.masses / patches.masses.sum()
        centroid, covariance = moments(points, cells)
        variances, axes = np.linalg.eigh(covariance)
        # The search clips artefacts. Finer samples are weighted instead, since two clipped maps differ at peaks.
        largest = LARGEST_DEVIATION if spacing >= SPACING else np.inf
        signal, probes = (
            _standardised(patches.signal, weights).clip(-largest, largest),
            round(PROBES * (SPACING / spacing) ** 2),
        )
        return cls(
            prior=prior,
            placement=placement,
            spacing=spacing,
            centres=centres,
            directions=patches.directions,
            weights=weights,
            signal=signal,
            probes=np.searchsorted(np.cumsum(weights), (np.arange(probes) + 0.5) / probes),
            nearest=Nearest(centres),
            inside=Inside.at(centres, patches, points[rims.outer], is_curve),
            hub=rims.hub,
            landmarks=snapped(to_here(nan_mean(np.array([part.landmarks for part in parts])))),
            centroid=centroid,
            axes=axes,
            extents=np.sqrt(np.maximum(variances, 0)),
            area=float(patches.masses.sum()),
            topology=topology(cells, found),
            has_junctions=bool((found.uses > 2).any()),
            is_curve=is_curve,
            is_partial=len(rims.outer) > 0,
            is_sheet=is_curve or is_sheet(patches.vectors),
        )

    @property
    def size(self) -> float:
        return self.placement.scale

    def size_ratio(self, other: "AlignmentSamples") -> float:
        """Rounded, so that the same shapes in other units give the very same number."""
        return float(f"{self.size / other.size:.7g}")

    @property
    def is_flat(self) -> bool:
        return bool(self.extents[0] <= FLAT * self.extents[1])

    @property
    def has_signal(self) -> bool:
        return not np.isnan(self.signal).all()

    @cached_property
    def slopes(self) -> Array:
        """Of the signal, as (n, channels, 3)."""
        if not self.has_signal:
            return np.zeros((*self.signal.shape, 3))
        slopes = slope_operator(self.centres, 2 * self.spacing) @ np.nan_to_num(self.signal)
        return np.ascontiguousarray(slopes.reshape(3, *self.signal.shape).transpose(1, 2, 0))

    def probed(self, is_rough: bool) -> tuple[Indices, Values]:
        """The samples by which a pose is judged, and their shares. A draw would add noise, so a few are all taken."""
        if not is_rough and len(self.centres) <= 2 * len(self.probes):
            return np.arange(len(self.centres)), self.weights
        probes = self.probes[:: 5 if is_rough else 1]
        return probes, np.full(len(probes), 1 / len(probes))

    def ends(self, length: float) -> Iterator[tuple[Values, Array]]:
        """The centroid and axes of each end of that length which is no cut: what a shorter scan would have of it."""
        along = self.centres @ self.axes[:, 2]
        for depths in [self.inside.depths] if self.is_partial else [along, -along]:
            weights = self.weights * (depths >= depths.max() - length / self.size)
            covariance = np.cov(self.centres.T, aweights=weights, ddof=0)
            yield np.average(self.centres, axis=0, weights=weights), np.linalg.eigh(covariance)[1]

    def covers(self, places: Points, nearest: Array) -> Array:
        """False beyond the edge of a partial scan."""
        if not self.is_partial:
            return np.ones(nearest.shape, bool)
        inward, offsets = self.inside.inward.take(nearest, 0), places - self.centres.take(nearest, 0)
        return self.inside.depths[nearest] + dot(inward, offsets) > 0


def _joined(bodies: Sequence[Observation]) -> Mesh:
    """Each structure's signal is in its own deviations, so that all count alike. It is NaN where there is none."""
    meshes = [body.mesh() for body in bodies]
    firsts, signals = np.cumsum([0, *(len(mesh.points) for mesh in meshes)]), []
    channels = max(mesh.signal.shape[1] for mesh in meshes)
    for body, mesh in zip(bodies, meshes, strict=True):
        own = mesh.signal
        if body.guide is None:
            has_signal = body.cleaned.shape.signal is not None
            own = Units.from_dimensions([body.dimensions]).standardised(own) if has_signal else own * np.nan
        signals.append(np.broadcast_to(own, (len(mesh.points), channels)))
    cells = [mesh.cells + first for mesh, first in zip(meshes, firsts, strict=False)]
    return Mesh(np.concatenate([mesh.points for mesh in meshes]), np.concatenate(cells), np.concatenate(signals))


def _pooled(patches: Patches, size: float) -> Patches:
    """One for each box and main direction. Unlike a varifold's, they join a thin wall's faces and ignore gaps."""
    vectors, weights = patches.vectors, patches.masses[:, None] + 1e-100
    axes, backwards = patches.main_axes()
    pools, leaders = label_rows(np.column_stack([grid_cells(patches.centres, size), axes]))
    known = weights * ~np.isnan(patches.signal)
    centres, vectors, masses, signal, seen = (
        sum_by(pools, values, len(leaders))
        for values in (
            weights * patches.centres,
            vectors * np.where(backwards, -1.0, 1.0)[:, None],
            weights,
            known * np.nan_to_num(patches.signal),
            known,
        )
    )
    signal /= np.where(seen > masses / 2, seen, np.nan)
    return Patches(centres / masses, vectors, signal, patches.neighbours).in_spatial_order()


def _standardised(signal: Array, weights: Values) -> Array:
    shares = weights[:, None] * ~np.isnan(signal)
    shares /= np.maximum(shares.sum(axis=0), 1e-300)
    deviations = signal - np.nansum(shares * signal, axis=0)
    spread = np.sqrt(np.nansum(shares * deviations**2, axis=0))
    return deviations / np.where(spread > 1e-3, spread, np.nan)
