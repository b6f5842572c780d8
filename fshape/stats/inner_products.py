"""The inner products between an atlas's subjects in the model's metric, of which its modes are the eigenvectors."""

import numpy as np

from fshape._util.arrays import Array
from fshape.fit.parameters import ROUGHNESS_LENGTH
from fshape.fit.spectrum import Spectrum
from fshape.kernels.interface import row_blocks
from fshape.kernels.numpy_backend import gaussians
from fshape.mesh.topology import without_unused
from fshape.model.signal_metric import SignalMetric
from fshape.prepare.clean import clean
from fshape.results.deformation import Deformation
from fshape.results.runs import Atlas


def by_structure(atlas: Atlas) -> list[tuple[Array, tuple[Deformation, ...]]]:
    """Each structure's vertices, and every subject's deformation of it."""
    labels = atlas.template.arrays["structure"] if atlas.template.structures else np.zeros(len(atlas.template.points))
    parts = zip(*(fit.deformation.parts for fit in atlas.subjects.values()), strict=True)
    return [(labels == index, deformations) for index, deformations in enumerate(parts)]


def shape_products(atlas: Atlas) -> Array:
    """p·K p' for each pair of subjects, where p also has the momenta of a subject's size."""
    products = np.zeros((len(atlas.subjects),) * 2)
    for (_, deformations), run in zip(by_structure(atlas), atlas.by_structure or [atlas], strict=True):
        controls, kernel = deformations[0].controls, deformations[0].kernel
        momenta, resized = (
            np.array([item.momenta for item in deformations]),
            [item.resizing(controls) - controls for item in deformations],
        )
        momenta = (momenta + Spectrum.from_kernel(kernel, controls).momenta_for(np.array(resized))) / run.units.length
        for rows in row_blocks(len(controls), 500):
            velocities = gaussians(kernel, controls[rows], controls)[0] @ momenta
            products += np.tensordot(momenta[:, rows], velocities, ([1, 2], [1, 2]))
    return products


def signal_products(atlas: Atlas, residuals: Array) -> Array:
    """residual_weight ⟨ζ, ζ'⟩ for each pair of subjects, in L² or H¹, with each structure in its own units."""
    runs, cleaned = atlas.by_structure or [atlas], clean(atlas.template, "the template")
    scaled, products = np.atleast_3d(residuals)[:, cleaned.original], np.zeros((len(residuals),) * 2)
    for (is_own, _), run in zip(by_structure(atlas), runs, strict=True):
        points, cells, _ = cleaned.mesh
        used, cells = without_unused(cells[is_own[cleaned.original][cells[:, 0]]])
        roughness, weight = ROUGHNESS_LENGTH * (run.settings.signal_metric == "h1"), run.settings.residual_weight
        assert weight is not None
        own = scaled[:, used] / run.units.signal_spread
        metric = SignalMetric.from_mesh(points[used] / run.units.length, cells, roughness, weight)
        products += np.tensordot(own, metric.lowered(own), ([1, 2], [1, 2]))
    return products
