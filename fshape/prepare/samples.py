"""A shape as a few hundred flat patches, which is all that the search for its pose needs."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from fshape._util.arrays import Array, Indices, Points, Values, dot, label_rows, outer, sum_by
from fshape.mesh.closest import slope_operator
from fshape.mesh.geometry import Mesh, is_sheet, moments
from fshape.mesh.patches import Patches
from fshape.mesh.refine import refined
from fshape.mesh.rims import Inside, Rims
from fshape.mesh.sampling import grid_cells
from fshape.mesh.topology import Topology, edges, topology

SPACING = 0.12  # between the samples, for a shape of size 1
PROBES = 400  # samples by which a pose is judged; every fifth gives a first look
FLAT = 0.3  # a flat shape is thinner than this share of its width
DETAIL = 0.2
LOUDEST = 2.5  # in deviations; no artefact counts for more


@dataclass(frozen=True)
class AlignmentSamples:
    size: float  # of the shape before it was brought to size 1, in the fit's units
    centres: Points
    directions: Points
    weights: Values
    signal: Array  # (n, channels) in the shape's own deviations; NaN where there is none, or it does not vary
    slopes: Array  # (n, channels, 3)
    probes: Indices  # evenly spread by area
    tree: cKDTree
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
    def from_mesh(cls, mesh: Mesh, is_partial: bool, size: float, landmarks: Points) -> "AlignmentSamples":
        """For a mesh of size 1."""
        points, cells, _ = mesh = refined(
            mesh, max(1.5 * SPACING, np.ptp(mesh.points) / 100)
        )  # a needle would fill the memory
        found = edges(cells)
        rims = Rims.from_mesh(points, cells, found) if is_partial else Rims(np.zeros((0, 2), np.int64), None)
        is_curve = cells.shape[1] == 2
        patches = _pooled(Patches.from_mesh(mesh, np.zeros((0, 2), np.int64)), SPACING / (2 if is_curve else 1))
        centres, weights, tree = patches.centres, patches.masses / patches.masses.sum(), cKDTree(patches.centres)
        centroid, covariance = moments(points, cells)
        variances, axes = np.linalg.eigh(covariance)
        signal = _standardised(patches.signal, weights)
        return cls(
            size,
            centres,
            patches.directions,
            weights,
            signal,
            _slopes(centres, signal),
            np.searchsorted(np.cumsum(weights), (np.arange(PROBES) + 0.5) / PROBES),
            tree,
            Inside.at(centres, patches, points[rims.outer], is_curve),
            rims.hub,
            landmarks,
            centroid,
            axes,
            np.sqrt(np.maximum(variances, 0)),
            float(patches.masses.sum()),
            topology(cells, found),
            bool((found.uses > 2).any()),
            is_curve,
            len(rims.outer) > 0,
            is_curve or is_sheet(patches.vectors),
        )

    @property
    def is_flat(self) -> bool:
        return bool(self.extents[0] <= FLAT * self.extents[1])

    @property
    def has_signal(self) -> bool:
        return not np.isnan(self.signal).all()

    def probed(self, is_rough: bool) -> tuple[Indices, Values]:
        """The samples by which a pose is judged, and their shares. A draw would add noise, so a few are all taken."""
        if not is_rough and len(self.centres) <= 2 * len(self.probes):
            return np.arange(len(self.centres)), self.weights
        probes = self.probes[:: 5 if is_rough else 1]
        return probes, np.full(len(probes), 1 / len(probes))

    def in_detail(self) -> "AlignmentSamples":
        """With all samples as probes, and only what the signal has beyond its local plane."""
        weights = self.weights * np.exp(-cdist(self.centres, self.centres, "sqeuclidean") / DETAIL**2)
        known, detail = ~np.isnan(self.signal), np.zeros(self.signal.shape)
        basis = np.column_stack([np.ones(len(weights)), self.centres])
        for channel, values in enumerate(np.nan_to_num(self.signal).T):
            products = (weights * known[:, channel] @ outer(basis).reshape(-1, 16)).reshape(-1, 4, 4) + 1e-7 * np.eye(4)
            planes = np.linalg.solve(products, (weights @ (basis * values[:, None]))[..., None])[..., 0]
            detail[:, channel] = self.signal[:, channel] - dot(planes, basis)
        detail = _standardised(detail, self.weights)
        return replace(self, signal=detail, slopes=_slopes(self.centres, detail), probes=np.arange(len(detail)))

    def ends(self, length: float) -> Iterator[tuple[Values, Array]]:
        """The centroid and axes of each end of that length which is no cut: what a shorter scan would have of it."""
        along = self.centres @ self.axes[:, 2]
        for depths in [self.inside.depths] if self.is_partial else [along, -along]:
            weights = self.weights * (depths >= depths.max() - length / self.size)
            covariance = np.cov(self.centres.T, aweights=weights, ddof=0)
            yield np.average(self.centres, axis=0, weights=weights), np.linalg.eigh(covariance)[1]

    def covers(self, places: Points, nearest: Array) -> Array:
        """False beyond the edge of a partial scan."""
        return self.inside.depths[nearest] + dot(self.inside.inward[nearest], places - self.centres[nearest]) > 0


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
    return np.clip(deviations / np.where(spread > 1e-3, spread, np.nan), -LOUDEST, LOUDEST)


def _slopes(centres: Points, signal: Array) -> Array:
    slopes = slope_operator(centres, 2 * SPACING) @ np.nan_to_num(signal)
    return slopes.reshape(3, *signal.shape).transpose(1, 2, 0)
