"""The mesh that a fit moves. It is as fine as the deformation needs, and the template's own mesh rides on it."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fshape.arrays import Array, Cells, Indices, Points
from fshape.fit.plan import Plan
from fshape.fit.precondition import Spectrum
from fshape.mesh.closest import Locator
from fshape.mesh.geometry import Mesh, edge_for
from fshape.mesh.refine import refined
from fshape.mesh.rims import scan_edge
from fshape.mesh.sampling import farthest_points
from fshape.mesh.topology import neighbours
from fshape.model.trends import regions_at
from fshape.prepare.start import evenly_meshed


@dataclass(frozen=True)
class Carrier:
    fine: Mesh  # the start, refined if it is very coarse
    fine_neighbours: Cells
    fine_edge: Cells  # where a partial start ends
    nodes: Points
    cells: Cells
    to_fine: sparse.csr_matrix
    controls: Indices
    spectrum: Spectrum
    regions: Array  # (nodes, regions): broad bumps, from which a gain on the signal is made

    @classmethod
    def under(cls, start: Mesh, plan: Plan, is_partial: bool) -> "Carrier":
        fine = plan.stages[-1].grain.mesh(start)
        points, cells, _ = fine
        if not plan.settings.pooling or plan.settings.momenta == "vertices":
            nodes = fine
        elif edge_for(points, cells, len(points)) > 0.9 * plan.node_spacing:
            nodes = refined(fine, 2.5 * plan.node_spacing)
        else:
            nodes = Mesh(*evenly_meshed(points, cells, plan.node_spacing, rounds=2), np.zeros(0))
        controls = pick_controls(nodes.points, plan, plan.control_spacing)
        regions = regions_at(nodes.points)
        return cls(
            fine,
            neighbours(cells),
            scan_edge(points, cells, is_partial),
            nodes.points,
            nodes.cells,
            Locator(nodes.points, nodes.cells).closest(points).matrix(len(nodes.points)),
            controls,
            Spectrum.of(plan.deformation, nodes.points[controls]),
            regions if plan.settings.regional_gain and plan.has_signal else regions[:, :0],
        )


def pick_controls(nodes: Points, plan: Plan, spacing: float) -> Indices:
    return np.arange(len(nodes)) if plan.settings.momenta == "vertices" else farthest_points(nodes, spacing)
