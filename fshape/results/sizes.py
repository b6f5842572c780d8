"""How large a mesh is, and how much of a layer lies on it."""

import numpy as np

from fshape.mesh.geometry import Mesh, cell_means, cell_vectors, is_sheet, vertex_areas
from fshape.mesh.volumes import Solid

PINHOLES = 0.01  # of the area; openings that add up to less leave a surface closed
MILLIMETRES = {"mm": 1.0, "µm": 0.001}


def sizes_of(mesh: Mesh, is_cut: bool, has_signal: bool, unit: str) -> dict[str, float]:
    """Its `area` and what it has of `volume`, `mean_signal` and `layer_volume`. One that `is_cut` is closed first.

    The last takes the signal for a thickness in that unit, or else in the mesh's. It needs one channel without gaps.
    """
    points, cells, signal = mesh
    areas, solid = vertex_areas(points, cells), None
    found = {"area": float(areas.sum())}
    if cells.shape[1] == 3 and not is_sheet(cell_vectors(points, cells)):
        solid = Solid.from_surface(points, cells)
        solid = solid if is_cut or solid.opening < PINHOLES * areas.sum() else None
        found |= {"volume": solid.volume} if solid else {}
    if not has_signal or signal.shape[1] > 1 or np.isnan(signal).any():
        return found
    thickness = signal[:, 0] * MILLIMETRES.get(unit, 1.0)
    found["mean_signal"] = float(areas @ signal[:, 0] / areas.sum())
    if solid:
        found["layer_volume"] = solid.layer(points, thickness)
    elif cells.shape[1] == 3 and unit == "µm" and is_cut:  # OCT measures thickness along z, however the layer is tilted
        found["layer_volume"] = float(np.abs(cell_vectors(points, cells)[:, 2]) @ cell_means(thickness, cells))
    elif cells.shape[1] == 3:
        found["layer_volume"] = float(areas @ thickness)
    return found
