"""Synthetic knees as label maps: femur, tibia and their cartilage, in an oblique scan that cuts both shafts.

Each is one common anatomy, resized and bent by a smooth map of its own. All in LPS millimetres.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from fshape._util.arrays import Array, Points, Values, norm
from fshape.formats.volumes import write_segmentation
from fshape.synthetic.fields import smooth_field

SEGMENTS = {1: "femur", 2: "femoral cartilage", 3: "tibia", 4: "tibial cartilage"}
FIELD_OF_VIEW = np.array([92.0, 84.0, 96.0])
# Each bone is a blend of ellipsoids, given by centre and radii.
FEMUR = (
    ((19, 4, 21), (15, 24, 18)),
    ((-19, 2, 21), (14, 22, 18)),
    ((0, -10, 27), (19, 15, 16)),
    ((0, -4, 70), (17, 15, 50)),
)
TIBIA = (
    ((17, 3, -14), (17, 21, 9.5)),
    ((-17, 2, -14), (16, 19, 9.5)),
    ((0, 0, -55), (17, 16, 44)),
    ((-2, -14, -28), (8, 9, 12)),
)
LESION, LESION_WIDTH = (19.0, 4.0, 3.0), 9.0  # where the medial condyle of a right knee bears the weight


@dataclass(frozen=True)
class Knee:
    """A label map with its place in the world, and the name of each label."""

    labels: Array  # [i, j, k], with the values of `segments`
    index_to_world: Array
    segments: dict[int, str]
    is_thinned: bool

    def save(self, path: str | Path) -> None:
        """Writes a `.seg.nrrd` file."""
        write_segmentation(Path(path), self.labels, self.index_to_world, self.segments)


def synthetic_knees(
    count: int, spacing: Sequence[float] = (1.2, 0.8, 0.8), seed: int = 0, thinning: float = 0.5
) -> dict[str, Knee]:
    """Generates right knees, of which every second has lost cartilage on the medial condyle of its femur.

    count, spacing: how many knees, and the sides of a voxel in mm.
    seed: the same seed gives the same anatomies, whatever the other arguments.
    thinning: the share of thickness that is lost at the lesion's centre.

    Returns a `Knee` for each id.
    """
    generators = np.random.default_rng(seed).spawn(count)
    return {f"knee{i + 1:03}": _knee(rng, np.array(spacing), thinning * (i % 2)) for i, rng in enumerate(generators)}


def _knee(rng: np.random.Generator, spacing: Values, thinning: float) -> Knee:
    size, matrix = np.round(FIELD_OF_VIEW / spacing).astype(int), np.eye(4)
    matrix[:3, :3] = Rotation.from_rotvec(rng.normal(0, 0.05, 3)).as_matrix() * spacing
    matrix[:3, 3] = -matrix[:3, :3] @ (size - 1) / 2
    scale, gain = np.exp(np.clip(rng.normal(0, 0.04, 3), -0.08, 0.08)), np.exp(rng.normal(0, 0.06))
    fields = [smooth_field(rng, length, 3) for length in (50, 50, 50, 15)]

    places = (np.indices(size).reshape(3, -1).T @ matrix[:3, :3].T + matrix[:3, 3]).astype(np.float32)
    heights = np.array([_height(np.divide(places, scale, dtype=np.float32), bone) for bone in (FEMUR, TIBIA)])
    labels = np.select(list(heights < 0), [1, 3]).astype(np.uint8)
    near = np.flatnonzero(((heights > -4) & (heights < 7)).any(axis=0))  # the bending reaches no farther
    anatomy = places[near] / scale + 0.8 * np.column_stack([field(places[near]) for field in fields[:3]])
    femur, tibia, (x, y, z) = _height(anatomy, FEMUR), _height(anatomy, TIBIA), anatomy.T
    healthy = gain * (1 + 0.04 * fields[3](anatomy))
    kept = 1 - thinning * np.exp(-((norm(anatomy - LESION) / LESION_WIDTH) ** 2))
    on_femur = 2.6 * healthy * kept * _ramp(24 - z) * _ramp(30 - abs(x)) * _ramp(np.maximum(abs(x) - 6, -y - 4))
    on_tibia = 2.2 * healthy * _ramp(z + 11) * _ramp(abs(x) - 5)
    labels[near] = np.select([femur < 0, tibia < 0, femur < on_femur, tibia < on_tibia], [1, 3, 2, 4])
    return Knee(labels.reshape(size), matrix, SEGMENTS, thinning > 0)


def _height(points: Points, ellipsoids: Sequence[tuple[Sequence[float], Sequence[float]]]) -> Values:
    """About the distance from the bone, negative inside."""
    total, axes = np.zeros(len(points), points.dtype), np.ascontiguousarray(points.T)  # rows are far quicker
    for centre, radii in np.array(ellipsoids, points.dtype)[..., None]:
        squares = ((axes - centre) / radii) ** 2
        radius, slope = np.sqrt(squares.sum(axis=0)), np.sqrt((squares / radii**2).sum(axis=0))
        total += np.exp(-(radius - 1) * radius / np.maximum(slope, 1e-6) / 3)
    return -3 * np.log(total)


def _ramp(millimetres: Values) -> Values:
    share = np.clip(millimetres / 6, 0, 1)
    return share**2 * (3 - 2 * share)
