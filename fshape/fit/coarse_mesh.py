"""The mesh that a fit moves. It is as fine as the deformation needs, and the template's is interpolated from it."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from fshape._util.arrays import Array, Cells, Indices, Points
from fshape.fit.parameters import Parameters
from fshape.fit.spectrum import Spectrum
from fshape.kernels.interface import DeformationKernel
from fshape.mesh.closest import Locator
from fshape.mesh.geometry import Mesh, edge_for
from fshape.mesh.patches import Patches
from fshape.mesh.refine import refined
from fshape.mesh.rims import scan_edge
from fshape.mesh.sampling import farthest_points
from fshape.mesh.topology import Topology, edges, neighbours, topology
from fshape.mesh.weld import welded, without_collapsed
from fshape.model.gain import regions_at
from fshape.model.slivers import thin_cells
from fshape.prepare.start import evenly_meshed


@dataclass(frozen=True)
class CoarseMesh:
    fine: Mesh  # the start, refined if it is very coarse
    fine_neighbours: Cells
    fine_edge: Cells  # where a partial start ends
    nodes: Points
    cells: Cells
    to_fine: sparse.csr_matrix
    nearest_fine: Indices  # for each node
    controls: Indices
    landmarks: Points
    kernel: DeformationKernel
    regions: Array  # (nodes, regions): broad bumps, from which a gain on the signal is made
    thin: Cells  # of the start, where a guide may bend them
    guide: Patches | None = None  # a fixed template's
    _spectra: dict[int, Spectrum] = field(default_factory=dict)  # shared with its thinned copies

    @classmethod
    def from_mesh(cls, start: Mesh, parameters: Parameters, is_partial: bool, landmarks: Points) -> "CoarseMesh":
        fine = parameters.stages[-1].resolution.mesh(start)
        points, cells, _ = fine
        found = edges(cells)
        if not parameters.settings.pooling or parameters.settings.momenta == "vertices":
            nodes = fine
        elif edge_for(points, cells, len(points)) > 0.9 * parameters.node_spacing:
            nodes = refined(fine, 2.5 * parameters.node_spacing)
        elif cells.shape[1] == 3 and _is_intricate(topology(cells, found)):
            nodes = welded(fine, parameters.node_spacing)
        else:
            nodes = Mesh(*evenly_meshed(points, cells, parameters.node_spacing, rounds=2), np.zeros(0))
        if cells.shape[1] == 3 and parameters.settings.momenta != "vertices":
            nodes = without_collapsed(nodes)
        controls = pick_controls(nodes.points, parameters, parameters.control_spacing)
        regions = regions_at(nodes.points)
        thin = thin_cells(start.points, start.cells, min(parameters.deformation.widths))
        return cls(
            fine,
            neighbours(cells, found),
            scan_edge(points, cells, is_partial),
            nodes.points,
            nodes.cells,
            Locator(nodes.points, nodes.cells).closest(points).matrix(len(nodes.points)),
            cKDTree(points).query(nodes.points)[1],
            controls,
            landmarks,
            parameters.deformation,
            regions if parameters.settings.regional_gain and parameters.has_signal else regions[:, :0],
            thin if parameters.stages[-1].guide_width else thin[:0],
        )

    def thinned(self, count: int) -> "CoarseMesh":
        """With only its first controls, which are evenly spread too."""
        return replace(self, controls=self.controls[:count])

    def moved(self, nodes: Points, fine: Mesh, landmarks: Points) -> "CoarseMesh":
        return replace(self, nodes=nodes, fine=fine, landmarks=landmarks, _spectra={})

    @property
    def spectrum(self) -> Spectrum:
        if (count := len(self.controls)) not in self._spectra:
            self._spectra[count] = Spectrum.from_kernel(self.kernel, self.nodes[self.controls])
        return self._spectra[count]

    def to_nodes(self, values: Array) -> Array:
        return values[self.nearest_fine]


def _is_intricate(kind: Topology) -> bool:
    """Meshing afresh keeps every hole and handle, and needs many tiny cells for each."""
    return kind.pieces + kind.boundaries + abs(kind.euler) > 20


def pick_controls(nodes: Points, parameters: Parameters, spacing: float) -> Indices:
    return np.arange(len(nodes)) if parameters.settings.momenta == "vertices" else farthest_points(nodes, spacing)
