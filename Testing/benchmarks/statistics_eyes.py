"""Findings on synthetic eyes, through real atlases: python -m Testing.benchmarks.statistics_eyes [PART...]

The parts are `planted`, `faint` and `held_out`.
"""

import sys
import warnings

import numpy as np
from scipy import stats

from fshape import Fshape, FshapeWarning, Settings, estimate_atlas
from fshape.mesh.closest import Locator
from fshape.stats import linear_model, project
from fshape.synthetic import synthetic_eyes
from Testing.stats.eyes import found_and_flagged, groups_of, mean_anatomy, shapes_of

SETTINGS, PERMUTATIONS = Settings(threads=1), 1000


def with_signal(eyes):
    atlas = estimate_atlas(shapes_of(eyes), SETTINGS)
    return atlas, {}, atlas.template, mean_anatomy(atlas)


def geometry_alone(eyes):
    bare = {
        name: Fshape(shape.points, shape.cells, arrays=shape.arrays | {"thickness": shape.signal})
        for name, shape in shapes_of(eyes).items()
    }
    atlas = estimate_atlas(bare, SETTINGS)
    return atlas, {"measure": "thickness"}, atlas.template, mean_anatomy(atlas)


def no_registration(eyes):
    """The scans are compared pixel by pixel."""
    shapes, flat = shapes_of(eyes), np.array([1.0, 1.0, 0.0])
    grid, values, anatomy = next(iter(shapes.values())), {}, []
    for name, shape in shapes.items():
        there = Locator(shape.points * flat, shape.cells).closest(grid.points * flat)
        values[name] = np.where(there.distances < 1e-6, there.interpolate(shape.signal), np.nan)
        anatomy.append(there.interpolate(shape.arrays["anatomy"]))
    return values, {"mesh": grid}, grid, np.mean(anatomy, axis=0)


def shares(method, eyes, kind):
    """The core found and the healthy tissue flagged, by the maximum statistic and then by TFCE."""
    data, options, template, anatomy = method(eyes)
    found = linear_model(data, "group", covariates=groups_of(eyes), permutations=PERMUTATIONS, **options).contrast
    return [share for p in (found.p_fwer, found.p_tfce) for share in found_and_flagged(p, template, anatomy, kind)]


def planted():
    print("40 eyes, 35% thinning; over 3 cohorts, the least core found and the most healthy tissue flagged")
    for kind, raw in [("sector", False), ("patch", False), ("wedge", False), ("sector", True)]:
        runs = np.array(
            [shares(with_signal, synthetic_eyes(40, 1600, seed, kind=kind, raw=raw), kind) for seed in range(3)]
        )
        least, most = runs.min(axis=0), runs.max(axis=0)
        print(f"{kind}, raw {raw}: max {least[0]:.1%} {most[1]:.1%}; TFCE {least[2]:.1%} {most[3]:.1%}", flush=True)


def faint(cohorts=10):
    print(f"30 eyes, 12% thinning; over {cohorts} cohorts, those with any of the core found, and the mean share of it")
    for kind in ("sector", "wedge"):
        for method in (with_signal, geometry_alone, no_registration):
            runs = np.array(
                [shares(method, synthetic_eyes(30, 900, seed, 0.12, kind), kind) for seed in range(cohorts)]
            )
            hits, means = np.count_nonzero(runs, axis=0), runs.mean(axis=0)
            print(f"{kind}, {method.__name__}: max {hits[0]} {means[0]:.0%}; TFCE {hits[2]} {means[2]:.0%}", flush=True)


def held_out():
    print("Vertices of 10 new normal eyes outside the 95% interval, against the eyes that made the atlas")
    for size, cohorts in [(8, 60), (30, 30)]:
        flagged = []
        for seed in range(cohorts):
            shapes = list(shapes_of(synthetic_eyes(size + 10, 600, seed, thinning=0)).items())
            found = project(estimate_atlas(dict(shapes[:size]), SETTINGS), dict(shapes[size:]))
            flagged.append(np.nanmean(np.abs([item.flag for item in found.subjects.values()])))
        print(
            f"{size} in the reference, {cohorts} cohorts: {np.mean(flagged):.1%} ± {stats.sem(flagged):.1%}", flush=True
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", FshapeWarning)
    for part in (planted, faint, held_out):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
