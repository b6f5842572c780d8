"""Landmarks from five annotated specimens against those from one, and against the median of five point drifts.

python -m Testing.benchmarks.annotations [teeth] [femurs] [skulls]

It needs FSHAPE_TEST_DATA and `pip install cpdalp`. Of the five skulls, four are annotated. The drifts, which are what
MALPACA does, are given the pose and side that Fshape finds, and the specimens that it suggests.
"""

import logging
import os
import sys
import warnings
from pathlib import Path

import numpy as np

from fshape import FshapeWarning
from fshape.mesh.closest import Locator
from fshape.stats import annotate, scans_to_annotate
from Testing.benchmarks.landmarks import cloud, drift, icp
from Testing.specimens import annotation_errors, landmark_error, specimen_atlas


def race(found, atlas, count):
    by_id, chosen, rows = dict(zip(atlas.subjects, found, strict=True)), scans_to_annotate(atlas, count), []
    ours = annotate(atlas, {name: {f"L{k}": at for k, at in enumerate(by_id[name].landmarks)} for name in chosen})
    for name, target in ((name, item) for name, item in by_id.items() if name not in chosen):
        goal, surface, drifts = cloud(target.shape.points), Locator(target.shape.points, target.shape.cells), []
        for other in chosen:
            there, here = (atlas.subjects[key].deformation.placement for key in (name, other))
            pose = there.after(here.inverse())
            posed = icp(pose(cloud(by_id[other].shape.points)), pose(by_id[other].landmarks), goal)
            drifts.append(surface.closest(drift(*posed, goal)).interpolate(target.shape.points))
        rows.append(
            [
                landmark_error(item, target)
                for item in (np.array([*ours.points[name].values()]), np.median(drifts, axis=0))
            ]
        )
    return np.mean(rows, axis=0)


if __name__ == "__main__":
    warnings.simplefilter("ignore", FshapeWarning)
    logging.disable(logging.WARNING)
    for kind in sys.argv[1:] or ("teeth", "femurs", "skulls"):
        found, atlas = specimen_atlas(Path(os.environ["FSHAPE_TEST_DATA"]), kind)
        one, five, swapped, expected = annotation_errors(found, atlas, 20, count := min(5, len(found) - 1))
        print(f"{kind}: one {one:.4f}, {count} {five:.4f} ({five / one:.2f}), with a swap {swapped:.4f}; ", end="")
        print(f"expected error over the true one {expected:.2f}", flush=True)
        print("  the suggested ones: Fshape {:.4f}, drifts {:.4f}".format(*race(found, atlas, count)), flush=True)
