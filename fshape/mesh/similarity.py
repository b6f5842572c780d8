"""A similarity transform from one frame to another."""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.transform import Rotation

from fshape._util.arrays import Array, Points, Values, dot

MIRROR = np.diag([-1.0, 1.0, 1.0])  # x runs from right to left in LPS, and back in RAS


@dataclass(frozen=True, eq=False)
class Similarity:
    """x ↦ linear x + offset."""

    linear: Array = field(default_factory=lambda: np.eye(3))
    offset: Values = field(default_factory=lambda: np.zeros(3))

    @classmethod
    def between(cls, start: Points, goal: Points, weights: Values, turns: bool, resizes: bool) -> "Similarity":
        """The one that carries these points closest to those: Procrustes' problem."""
        shares = weights / weights.sum()
        here, there = shares @ start, shares @ goal
        before, after = start - here, goal - there
        sizes = [shares @ dot(item, item) for item in (before, after)]
        # The ridge settles the spin of a straight line.
        left, _, right = np.linalg.svd((after.T * shares) @ before + 1e-9 * sizes[0] * np.eye(3))
        linear = (left * [1, 1, np.linalg.det(left @ right)]) @ right if turns else np.eye(3)
        linear = linear * (np.sqrt(sizes[1] / sizes[0]) if resizes and min(sizes) > 0 else 1.0)
        return cls(linear, there - linear @ here)

    def __call__(self, points: Points) -> Points:
        return points @ self.linear.T + self.offset

    @property
    def scale(self) -> float:
        return float(np.cbrt(abs(np.linalg.det(self.linear))))

    @property
    def rotation(self) -> Rotation:
        """What remains without the scale and, if there is one, the mirroring."""
        return Rotation.from_matrix(self.linear @ self._mirroring / self.scale)

    @property
    def _mirroring(self) -> Array:
        return MIRROR if self.is_mirror else np.eye(3)

    @property
    def is_mirror(self) -> bool:
        return bool(np.linalg.det(self.linear) < 0)

    def resized(self, scale: float, pivot: Values) -> "Similarity":
        """With that scale, and the pivot going where it went."""
        linear = self.linear * (scale / self.scale)
        return Similarity(linear, self(pivot) - linear @ pivot)

    def inverse(self) -> "Similarity":
        linear = np.linalg.inv(self.linear)
        return Similarity(linear, -linear @ self.offset)

    def after(self, first: "Similarity") -> "Similarity":
        return Similarity(self.linear @ first.linear, self(first.offset))

    def partly(self, share: float, pivot: Values) -> "Similarity":
        """That share of the way from the identity, with the pivot moving on a straight line.

        There is no way from a shape to its mirror image, so a mirroring is whole from the start.
        """
        linear = (
            self.scale**share * Rotation.from_rotvec(share * self.rotation.as_rotvec()).as_matrix() @ self._mirroring
        )
        return Similarity(linear, pivot + share * (self(pivot) - pivot) - linear @ pivot)
