"""The share of all pairs of real specimens that end in a wrong pose, each target turned at random.

python -m Testing.benchmarks.poses [teeth] [femurs] [skulls]

It needs FSHAPE_TEST_DATA. A pose is wrong if it is of the other side, or is turned by more than 45 degrees from the
one that the landmarks give. The search never sees those.
"""

import logging
import os
import sys
import warnings
from itertools import combinations
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from fshape import FshapeWarning, Settings, register
from Testing.accuracy import aligned_only
from Testing.specimens import specimens

WRONG_TURN = np.pi / 4


def is_wrong(match, source, target):
    if match.quality["mirrored"] != (source.side != target.side):
        return True
    centred = (points - points.mean(axis=0) for points in (match.warp(source.landmarks), target.landmarks))
    return Rotation.align_vectors(*centred)[0].magnitude() > WRONG_TURN


def outcomes(found):
    """For each pair, whether its pose is wrong, and whether it is doubted."""
    rng = np.random.default_rng(2)
    for source, target in combinations(found, 2):
        target = target.turned(Rotation.from_quat(rng.normal(size=4)))
        match = aligned_only(register, source.shape, target.shape, settings=Settings())
        yield is_wrong(match, source, target), "pose" in match.verdict


if __name__ == "__main__":
    warnings.simplefilter("ignore", FshapeWarning)
    logging.disable(logging.WARNING)
    for kind in sys.argv[1:] or ("teeth", "femurs", "skulls"):
        wrong, doubted = np.array(list(outcomes(specimens(Path(os.environ["FSHAPE_TEST_DATA"]), kind)))).T
        print(
            f"{kind}: {wrong.sum()} of {len(wrong)} pairs wrong ({wrong.mean():.1%}), {(wrong & ~doubted).sum()} of "
            f"them without a warning; {(doubted & ~wrong).sum()} right ones doubted",
            flush=True,
        )
