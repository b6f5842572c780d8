"""Inner products between an atlas's subjects, in the metric and the units of its fit."""

import numpy as np
from scipy.spatial.distance import cdist

from fshape.arrays import Array
from fshape.fit.plan import ROUGHNESS_LENGTH
from fshape.fit.results import Atlas
from fshape.kernels.interface import row_blocks
from fshape.model.signal_metric import SignalMetric
from fshape.prepare.clean import clean


def shape_products(atlas: Atlas) -> Array:
    """p·K p' for each pair of subjects."""
    deformations = [fit._deformation for fit in atlas.subjects.values()]
    controls, kernel = deformations[0].controls, deformations[0].kernel
    momenta = np.array([item.momenta for item in deformations]) / atlas._units.length
    products = np.zeros((len(momenta), len(momenta)))
    for rows in row_blocks(len(controls), 500):
        squares = cdist(controls[rows], controls, "sqeuclidean")
        terms = [
            weight * np.exp(-squares / width**2) for width, weight in zip(kernel.widths, kernel.weights, strict=True)
        ]
        products += np.tensordot(momenta[:, rows], np.sum(terms, axis=0) @ momenta, ([1, 2], [1, 2]))
    return products


def signal_products(atlas: Atlas, residuals: Array) -> Array:
    """residual_weight ⟨ζ, ζ'⟩ for each pair of subjects, in L² or H¹."""
    cleaned, settings, units = clean(atlas.template, "the template"), atlas.settings, atlas._units
    assert settings.residual_weight is not None
    roughness = ROUGHNESS_LENGTH * (settings.signal_metric == "h1")
    metric = SignalMetric.on(
        cleaned.mesh.points / units.length, cleaned.mesh.cells, roughness, settings.residual_weight
    )
    scaled = np.atleast_3d(residuals)[:, cleaned.original] / units.signal_spread
    return np.tensordot(scaled, metric.lowered(scaled), ([1, 2], [1, 2]))
