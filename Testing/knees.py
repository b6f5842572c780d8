"""The real knees with two visits each, and how far a match slides along the bone between them.

A bone's own motion is found from the voxels alone, by code that shares nothing with Fshape's.
"""

import io
import time
from contextlib import redirect_stderr, redirect_stdout
from functools import cache
from typing import NamedTuple

import nibabel
import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from fshape.cli.main import main
from fshape.formats.tables.rows import read_table, write_table
from fshape.prepare.remesh import vertex_normals

BONES = {"femur": (1, 7), "tibia": (3, 8), "patella": (5, 9)}
CARTILAGE = {"femur": 2, "tibia": 4, "patella": 6}


def extract_flags(bones=tuple(BONES)):
    segments = [word for bone in bones for word in ("--segment", f"{bone}={BONES[bone][0]},{BONES[bone][1]}")]
    return [*segments, "--thickness-of", *(str(CARTILAGE[bone]) for bone in bones)]


class Step(NamedTuple):
    seconds: float
    output: str
    warnings: list[str]


def run_study(source, folder, knees=12, bones=tuple(BONES)):
    """The three commands, on the first knees. They write surfaces, atlas and loss in the folder."""
    rows = [row | {"file": source / row["file"]} for row in read_table(source / "cohort.csv")[: 2 * knees]]
    write_table(folder / "scans.csv", list(rows[0]), [list(row.values()) for row in rows])
    commands, steps = (
        {
            "extract": [folder / "scans.csv", *extract_flags(bones), "-o", folder / "surfaces"],
            "atlas": [folder / "surfaces/cohort.csv", "--organ", "knee", "-o", folder / "atlas"],
            "stats": [folder / "atlas", "--test", "years", "--person", "knee", "-o", folder / "loss"],
        },
        {},
    )
    for name, words in commands.items():
        start = time.monotonic()
        with redirect_stdout(io.StringIO()) as output, redirect_stderr(io.StringIO()) as errors:
            status = main([name, *map(str, words)])
        assert status == 0, errors.getvalue()
        warned = [line for line in errors.getvalue().splitlines() if line.startswith("warning")]
        steps[name] = Step(time.monotonic() - start, output.getvalue(), warned)
    return steps


def voxel_faces(file, bone):
    """The centres of the faces between bone and the rest, in LPS and away from the scan's ends, with smooth normals."""
    image = nibabel.load(file)
    inside, matrix = np.isin(np.asarray(image.dataobj), BONES[bone]), np.diag([-1, -1, 1, 1]) @ image.affine
    low, high = (pick(np.argwhere(inside), axis=0) for pick in (np.min, np.max))
    low = np.maximum(low - 6, 0)
    block = inside[tuple(map(slice, low, high + 7))]
    faces = np.vstack([np.argwhere(np.diff(block, axis=axis)) + np.eye(3)[axis] / 2 for axis in range(3)])
    faces = faces[(abs(faces[:, 2] + low[2] - inside.shape[2] / 2) < inside.shape[2] / 2 - 12)]
    blurred = ndimage.gaussian_filter(block.astype("float32"), 0.8 / np.linalg.norm(matrix[:3, :3], axis=0))
    ahead, behind = (
        np.column_stack([ndimage.map_coordinates(blurred, (faces + step).T, order=1) for step in sign * np.eye(3)])
        for sign in (1, -1)
    )
    normals = (behind - ahead) @ np.linalg.inv(matrix[:3, :3])
    normals /= np.maximum(np.linalg.norm(normals, axis=1), 1e-9)[:, None]
    return (faces + low) @ matrix[:3, :3].T + matrix[:3, 3], normals


@cache
def bone_motion(first, later, bone, kept=0.7):
    """Trimmed point-to-plane ICP from one label map's bone to the other's, as a function on points."""
    (start, _), (goal, normals) = voxel_faces(first, bone), voxel_faces(later, bone)
    start, tree = start[np.random.default_rng(0).permutation(len(start))[:15_000]], cKDTree(goal)
    # The end of a cut bone that lies at the joint is in both scans.
    end = {"femur": lambda z: z < z.min() + 25, "tibia": lambda z: z > z.max() - 25, "patella": np.isfinite}[bone]
    turn, shift = np.eye(3), goal[end(goal[:, 2])].mean(axis=0) - start[end(start[:, 2])].mean(axis=0)
    for step in range(80):
        moved = start @ turn.T + shift
        distances, nearest = tree.query(moved, eps=0.05)
        across, centre = normals[nearest], moved.mean(axis=0)
        gaps = np.sum((goal[nearest] - moved) * across, axis=1)
        misfits = np.maximum(abs(gaps), distances - 0.5)
        used = misfits <= np.quantile(misfits, 0.9 if step < 20 else kept)
        rows = np.hstack([np.cross(moved - centre, across), across])[used]
        change = np.linalg.lstsq(rows, gaps[used], rcond=None)[0]
        more = Rotation.from_rotvec(change[:3]).as_matrix()
        turn, shift = more @ turn, more @ (shift - centre) + centre + change[3:]
    return lambda points: points @ turn.T + shift


def slide(atlas, folder, first, later, bone="femur"):
    """The median, over the bone's cartilage, of how far along the bone a point lands from where the bone took it."""
    before, after = atlas.subjects[first].deformed, atlas.subjects[later].deformed
    motion = bone_motion(folder / f"{first}.nii.gz", folder / f"{later}.nii.gz", bone)
    normals, offsets = vertex_normals(after.points, after.cells), after.points - motion(before.points)
    along = offsets - np.sum(offsets * normals, axis=1)[:, None] * normals
    is_own = atlas.template.arrays["structure"] == atlas.template.structures.index(bone)
    return float(np.median(np.linalg.norm(along, axis=1)[is_own & (before.arrays["measured"] > 0.5)]))


def visits_of(atlas):
    """The ids of each knee's first and later scan."""
    knees = {}
    for name, knee in atlas.organs.items():
        knees.setdefault(knee, []).append(name)
    return knees
