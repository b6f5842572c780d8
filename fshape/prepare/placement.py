"""A similarity transform from one frame to another."""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.transform import Rotation

from fshape.arrays import Array, Points, Values


@dataclass(frozen=True, eq=False)
class Placement:
    """x ↦ linear x + offset."""

    linear: Array = field(default_factory=lambda: np.eye(3))
    offset: Values = field(default_factory=lambda: np.zeros(3))

    def __call__(self, points: Points) -> Points:
        return points @ self.linear.T + self.offset

    @property
    def scale(self) -> float:
        return float(np.cbrt(abs(np.linalg.det(self.linear))))

    @property
    def rotation(self) -> Rotation:
        return Rotation.from_matrix(self.linear / self.scale)

    def inverse(self) -> "Placement":
        linear = np.linalg.inv(self.linear)
        return Placement(linear, -linear @ self.offset)

    def after(self, first: "Placement") -> "Placement":
        return Placement(self.linear @ first.linear, self(first.offset))

    def partly(self, share: float, pivot: Values) -> "Placement":
        """That share of the way from the identity, with the pivot moving on a straight line."""
        linear = self.scale**share * Rotation.from_rotvec(share * self.rotation.as_rotvec()).as_matrix()
        return Placement(linear, pivot + share * (self(pivot) - pivot) - linear @ pivot)
