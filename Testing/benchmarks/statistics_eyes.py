"""Findings on synthetic eyes, through real atlases: python -m Testing.benchmarks.statistics_eyes [PART...]

The parts are `planted`, `faint`, `held_out` and `follow_up`.
"""

import sys
import warnings

import numpy as np
from scipy import stats

from fshape import Fshape, FshapeWarning, Settings, estimate_atlas
from fshape.mesh.closest import Locator
from fshape.stats import linear_model, project
from fshape.synthetic import synthetic_eyes
from fshape.synthetic.follow_up import synthetic_follow_ups
from Testing.accuracy import CORE, bare, mean_anatomy, shapes_of
from Testing.stats.eyes import found_and_flagged, groups_of

SETTINGS, PERMUTATIONS = Settings(threads=1), 499


def with_signal(eyes):
    atlas = estimate_atlas(shapes_of(eyes), SETTINGS)
    return atlas, {}, atlas.template, mean_anatomy(atlas)


def geometry_alone(eyes):
    atlas = estimate_atlas({name: bare(eye.shape) for name, eye in eyes.items()}, SETTINGS)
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


def shares(matched, eyes, kind):
    """The core found and the healthy tissue flagged, by the maximum statistic and then by TFCE."""
    data, options, template, anatomy = matched
    options = options | {"method": "permutation", "permutations": PERMUTATIONS}
    found = linear_model(data, "group", covariates=groups_of(eyes), **options).contrast
    return [share for p in (found.p_fwer, found.p_tfce) for share in found_and_flagged(p, template, anatomy, kind)]


def planted(count=2):
    print(f"40 eyes, 35% thinning; over {count} cohorts, the least core found and the most healthy tissue flagged")
    for kind, raw in [("sector", False), ("patch", False), ("wedge", False), ("sector", True)]:
        cohorts = [synthetic_eyes(40, 1600, seed, kind=kind, raw=raw) for seed in range(count)]
        runs = np.array([shares(with_signal(eyes), eyes, kind) for eyes in cohorts])
        least, most = runs.min(axis=0), runs.max(axis=0)
        print(f"{kind}, raw {raw}: max {least[0]:.1%} {most[1]:.1%}; TFCE {least[2]:.1%} {most[3]:.1%}", flush=True)


def faint(count=6):
    print("20 eyes, 15% thinning of a sector; the core found and the healthy tissue flagged, by max and by TFCE")
    for seed in range(count):
        eyes = synthetic_eyes(20, 900, seed, 0.15)
        for method in (with_signal, geometry_alone, no_registration):
            found = shares(method(eyes), eyes, "sector")
            print(f"cohort {seed}, {method.__name__}:", *(f"{share:.0%}" for share in found), flush=True)


def held_out(count=10, size=10):
    print(f"Vertices of {size} new normal eyes outside the 95% interval of the {size} that made the atlas")
    flagged = []
    for seed in range(count):
        shapes = list(shapes_of(synthetic_eyes(2 * size, 600, seed, thinning=0)).items())
        found = project(estimate_atlas(dict(shapes[:size]), SETTINGS), dict(shapes[size:]))
        flagged.append(np.nanmean(np.abs([item.flag for item in found.subjects.values()])))
        print(f"cohort {seed}: {flagged[-1]:.1%}", flush=True)
    print(f"Mean and standard error: {np.mean(flagged):.1%} ± {stats.sem(flagged):.1%}")


def recovered_loss(visits, settings):
    """The test of `group:years`, the loss per year that it finds in the defect's core, and the one that was planted."""
    shapes = {}
    for name, visit in visits.items():
        shape, arrays = visit.shape, visit.shape.arrays | {"planted": visit.loss_per_year}
        own = {key: getattr(shape, key) for key in ("signal_name", "signal_unit", "partial", "side")}
        shapes[name] = Fshape(shape.points, shape.cells, shape.signal, arrays=arrays, **own)
    rows = {name: visit.covariates for name, visit in visits.items()}
    atlas = estimate_atlas(shapes, settings, covariates=rows, organs={name: row["eye"] for name, row in rows.items()})
    result = linear_model(atlas, "group:years", person="person", permutations=499, tfce=False)
    losing = [atlas.subjects[name] for name, visit in visits.items() if visit.covariates["group"] == "glaucoma"]
    planted = np.ma.masked_invalid([fit.deformed.arrays["planted"] for fit in losing]).mean(axis=0).filled(0)
    core = (planted >= CORE * planted.max()) & ~np.isnan(result.contrast.effect)
    return result, -result.contrast.effect[core].mean(), planted[core].mean()


def follow_up(count=3):
    print("12 persons at 0, 2 and 4 years; the loss per year found in the core, against the planted one")
    for seed in range(count):
        _, found, true = recovered_loss(synthetic_follow_ups(12, (0, 2, 4), 600, seed), SETTINGS)
        print(f"cohort {seed}: {1000 * found:.2f} µm against {1000 * true:.2f}, or {found / true:.1%}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", FshapeWarning)
    for part in (planted, faint, held_out, follow_up):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
