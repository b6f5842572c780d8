"""Label maps of solids whose surfaces and thicknesses are known in closed form."""

import nrrd
import numpy as np
from scipy.spatial.transform import Rotation

CENTRE = np.array([31.0, -52.0, 17.0])


def scan(width, spacing=(0.36, 0.36, 0.7), turn=(20, 35, 10)):
    """Each voxel's place relative to the centre, and the index-to-world matrix of an oblique scan around that."""
    size, matrix = np.ceil(np.divide(width, np.abs(spacing))).astype(int), np.eye(4)
    matrix[:3, :3] = Rotation.from_euler("xyz", turn, degrees=True).as_matrix() * spacing
    matrix[:3, 3] = CENTRE - matrix[:3, :3] @ (size / 2 - 0.37)
    return np.moveaxis(np.indices(size), 0, -1) @ matrix[:3, :3].T + matrix[:3, 3] - CENTRE, matrix


def radius(places):
    return np.linalg.norm(places, axis=-1)


def save(path, values, matrix, **fields):
    header = {"space": "LPS", "space directions": matrix[:3, :3].T, "space origin": matrix[:3, 3]} | fields
    nrrd.write(str(path), values.astype("uint8") if values.dtype.kind in "bi" else values, header, compression_level=1)
    return path


def capped_ball(places, size=8.0):
    """1 is a ball, and 2 a cap on it whose thickness is `cap`."""
    return np.select([radius(places) < size, radius(places) < size + cap(places)], [1, 2])


def cap(places):
    return 3 * np.maximum(places[..., 2] / radius(places), 0)
