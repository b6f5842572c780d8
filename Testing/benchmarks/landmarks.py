"""Landmark errors on real specimens, each target turned at random: Fshape, ICP and coherent point drift.

python -m Testing.benchmarks.landmarks [teeth] [femurs] [skulls]

It needs FSHAPE_TEST_DATA and `pip install cpdalp`. The peers are given the pose and side that Fshape finds.
"""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
from cpdalp import DeformableRegistration
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from fshape import FshapeWarning, Settings, register
from fshape.mesh.closest import Locator
from fshape.mesh.sampling import farthest_points
from fshape.mesh.similarity import Similarity
from Testing.accuracy import aligned_only
from Testing.specimens import UNSEEN, landmark_error, pairs_of, specimens

POINTS = 2000


def cloud(points):
    return points[farthest_points(points, 0, POINTS)]


def icp(source, landmarks, target):
    """Similarities onto the closest points, both ways."""
    tree = cKDTree(target)
    for _ in range(30):
        there, back = tree.query(source)[1], cKDTree(source).query(target)[1]
        starts, goals = np.vstack([source, source[back]]), np.vstack([target[there], target])
        step = Similarity.between(starts, goals, np.ones(len(starts)), True, True)
        source, landmarks = step(source), step(landmarks)
    return source, landmarks


def drift(source, landmarks, target):
    """With ALPACA's settings: the clouds 25 wide, and the landmarks among the source's points."""
    factor, centre = 25 / np.ptp(target, axis=0).max(), target.mean(axis=0)
    moving, fixed = ((points - centre) * factor for points in (np.vstack([source, landmarks]), target))
    settings = {"alpha": 2, "beta": 2, "max_iterations": 100, "tolerance": 0.001, "low_rank": True}
    moved, _ = DeformableRegistration(X=fixed, Y=moving, **settings).register()
    return moved[len(source) :] / factor + centre


def errors(source, target):
    """By Fshape, ICP and the drift; then on the unseen half of the landmarks, without and with the other half."""
    match, guided = register(source.shape, target.shape), register(source.with_half_given(), target.with_half_given())
    pose = aligned_only(register, source.shape, target.shape, settings=Settings())
    goal = cloud(target.shape.points)
    start, by_icp = icp(pose.warp(cloud(source.shape.points)), pose.warp(source.landmarks), goal)
    points, cells = target.shape.points, target.shape.cells
    by_drift = Locator(points, cells).closest(drift(start, by_icp, goal)).interpolate(points)
    found = [landmark_error(carried, target) for carried in (match.warp(source.landmarks), by_icp, by_drift)]
    found += [landmark_error(item.warp(source.landmarks), target, UNSEEN) for item in (match, guided)]
    print(f"{source.name:13}{target.name:13}", *(f"{value:8.3f}" for value in found), match.verdict, flush=True)
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore", FshapeWarning)
    print(" " * 26, *(f"{name:>8}" for name in ("Fshape", "ICP", "CPD", "unseen", "guided")))
    for kind in sys.argv[1:] or ("teeth", "femurs", "skulls"):
        rng, pairs = np.random.default_rng(1), pairs_of(specimens(Path(os.environ["FSHAPE_TEST_DATA"]), kind))
        rows = [errors(source, target.turned(Rotation.from_quat(rng.normal(size=4)))) for source, target in pairs]
        print(f"{kind:26}", *(f"{value:8.3f}" for value in np.mean(rows, axis=0)), flush=True)
