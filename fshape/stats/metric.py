"""Inner products between an atlas's subjects, in the metric and the units of its fit."""

import numpy as np
from scipy.spatial.distance import cdist

from fshape.arrays import Array
from fshape.fit.results import Atlas
from fshape.kernels.interface import row_blocks
from fshape.mesh.geometry import vertex_areas
from fshape.prepare.cohort import in_common_units


def shape_products(atlas: Atlas) -> Array:
    """p·K p' for each pair of subjects."""
    deformations = [fit._deformation for fit in atlas.subjects.values()]
    controls, momenta = deformations[0].controls, np.array([item.momenta for item in deformations])
    products = np.zeros((len(momenta), len(momenta)))
    for rows in row_blocks(len(controls), 500):
        squares = cdist(controls[rows], controls, "sqeuclidean")
        kernel = np.sum([np.exp(-squares / width**2) for width in deformations[0].widths], axis=0)
        products += np.tensordot(momenta[:, rows], kernel @ momenta, ([1, 2], [1, 2]))
    return products / _units(atlas)[0] ** 2


def signal_products(atlas: Atlas, residuals: Array) -> Array:
    """residual_weight ζ·D ζ' for each pair of subjects."""
    template, (length, spread) = atlas.template, _units(atlas)
    scaled = np.atleast_3d(residuals) / spread
    weighted = scaled * vertex_areas(template.points / length, template.cells)[:, None]
    return atlas.settings.residual_weight * np.tensordot(scaled, weighted, ([1, 2], [1, 2]))


def _units(atlas: Atlas) -> tuple[float, float]:
    units = in_common_units({name: fit.deformed for name, fit in atlas.subjects.items()}, "rigid")[1]
    return units.length, units.signal_spread
