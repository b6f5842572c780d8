"""All that a fit needs of a subject, at a size that does not depend on its mesh."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from fshape._util.arrays import Points, dot
from fshape.mesh.geometry import Mesh, is_sheet
from fshape.mesh.patches import Patches
from fshape.mesh.refine import refined
from fshape.mesh.rims import Inside, Rims
from fshape.mesh.similarity import Similarity
from fshape.mesh.topology import components, edges, neighbours
from fshape.prepare.units import snapped

POOL_SIZE = 0.5  # in widths of the kernel
GAP_SAMPLES = 1000
LONGEST_EDGE = 0.8  # in geometry widths; a longer cell is badly described by one Dirac


@dataclass(frozen=True)
class Resolution:
    """How finely a kernel of these widths needs a shape described."""

    geometry_width: float
    signal_widths: Sequence[float]
    is_oriented: bool
    is_pooled: bool

    def patches(self, patches: Patches) -> Patches:
        if not self.is_pooled:
            return patches.in_spatial_order()
        levels = [POOL_SIZE * width for width in self.signal_widths]
        return patches.pooled(POOL_SIZE * self.geometry_width, levels, self.is_oriented)

    def mesh(self, mesh: Mesh) -> Mesh:
        return refined(mesh, LONGEST_EDGE * self.geometry_width) if self.is_pooled else mesh


@dataclass(frozen=True)
class DiscreteVarifold:
    """The Diracs of the paper's equation (63), and the edge of the scan."""

    patches: Patches
    edge: Points  # (m, 2, 3): where a partial scan ended; empty for a whole shape
    is_curve: bool
    landmarks: Points  # NaN where one is missing
    guide: Patches | None = None  # finer than the Diracs, with the guide as their signal

    @classmethod
    def from_mesh(cls, mesh: Mesh, resolution: Resolution, is_partial: bool, landmarks: Points) -> "DiscreteVarifold":
        mesh = resolution.mesh(mesh)
        points, cells, _ = mesh
        found = edges(cells)
        rims = Rims.from_mesh(points, cells, found) if is_partial else Rims(np.zeros((0, 2), np.int64), None)
        patches = resolution.patches(Patches.from_mesh(mesh, neighbours(cells, found)))
        return cls(patches, points[rims.outer], cells.shape[1] == 2, landmarks)

    @property
    def is_partial(self) -> bool:
        return len(self.edge) > 0

    @property
    def is_sheet(self) -> bool:
        return not self.is_curve and is_sheet(self.patches.vectors)

    @property
    def has_size(self) -> bool:
        """The size of a partial sheet or curve says only where it was cut."""
        return not self.is_partial or not (self.is_curve or self.is_sheet)

    def inside(self, queries: Points) -> Inside:
        return Inside.at(queries, self.patches, self.edge, self.is_curve)

    def gap_to(self, mesh: Mesh) -> float:
        """The RMS distance from one shape to the other, in the worse direction; for a partial scan, in the better."""
        ends = [points[:: 1 + len(points) // GAP_SAMPLES] for points in (self.patches.centres, mesh.points)]
        gaps = [float(np.sqrt(np.mean(cKDTree(to).query(start)[0] ** 2))) for start, to in (ends, ends[::-1])]
        return min(gaps) if self.is_partial else max(gaps)

    def moved(self, pose: Similarity) -> "DiscreteVarifold":
        def moved(patches: Patches) -> Patches:
            vectors = patches.vectors @ pose.linear.T * (1 if self.is_curve else pose.scale)
            return patches._replace(centres=snapped(pose(patches.centres)), vectors=vectors)

        return replace(
            self,
            patches=moved(self.patches),
            guide=self.guide and moved(self.guide),
            edge=snapped(pose(self.edge)),
            landmarks=pose(self.landmarks),
        )

    def facing_as(self, reference: Patches) -> "DiscreteVarifold":
        """Turns over each piece that mostly faces away from the reference."""
        centres, vectors, _, links = self.patches
        agreement = dot(vectors, reference.directions[cKDTree(reference.centres).query(centres)[1]])
        pieces = components(links, len(centres))
        signs = np.where(np.bincount(pieces, agreement)[pieces] < 0, -1.0, 1.0)
        return replace(self, patches=self.patches._replace(vectors=signs[:, None] * vectors))
