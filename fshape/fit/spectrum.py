"""The smooth modes of a deformation kernel."""

from dataclasses import dataclass

import numpy as np

from fshape._util.arrays import Array, Points, Values
from fshape.kernels.interface import DeformationKernel
from fshape.kernels.numpy_backend import gaussians
from fshape.mesh.sampling import farthest_points

MOST_MODES = 400


@dataclass(frozen=True)
class Spectrum:
    """The leading eigenvalues and eigenvectors of the kernel's matrix on the controls."""

    values: Values
    vectors: Array

    @classmethod
    def from_kernel(cls, kernel: DeformationKernel, controls: Points) -> "Spectrum":
        if len(controls) <= 1.5 * MOST_MODES:
            values, vectors = np.linalg.eigh(gaussians(kernel, controls, controls)[0])
            return cls(np.maximum(values, 0), vectors)
        # Nyström's method, which needs no matrix of all pairs.
        landmarks = farthest_points(controls, 0.4 * min(kernel.widths), MOST_MODES)
        columns = gaussians(kernel, controls, controls[landmarks])[0]
        values, vectors = np.linalg.eigh(columns[landmarks])
        sound = values > 1e-8 * values[-1]
        factor = columns @ (vectors[:, sound] / np.sqrt(values[sound]))
        values, vectors = np.linalg.eigh(factor.T @ factor)
        return cls(values, factor @ (vectors / np.sqrt(values)))

    def momenta_for(self, velocities: Array) -> Array:
        """K⁻¹ v for smooth velocities at the controls, with the modes that carry almost nothing damped."""
        inverse = self.values / (self.values**2 + (1e-4 * self.values[-1]) ** 2)
        return self.vectors @ (inverse[:, None] * (self.vectors.T @ velocities))
