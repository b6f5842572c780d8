"""What a loss, an artefact or a scan's window does to the match, with the defaults and with a plain squared residual.

python -m Testing.benchmarks.robustness [losses] [windows] [bones] [--seed N]
"""

import argparse
import warnings
from dataclasses import replace

import numpy as np

from fshape import FshapeWarning, Settings, estimate_atlas
from fshape.stats import classify, linear_model
from fshape.synthetic import synthetic_bones, synthetic_eyes
from Testing import accuracy
from Testing.accuracy import bundle_loss, drag, effect_kept, focal_loss, shapes_of, spread, twins, with_failures
from Testing.shapes import changed, cropped

EYES, VERTICES = 20, 2000
SETTINGS = {"defaults": Settings(), "plain": Settings(robust=False, adaptive_weights=False)}


def losses(seed):
    healthy = synthetic_eyes(EYES, VERTICES, seed, thinning=0)
    half = dict(list(healthy.items())[: EYES // 2])
    for name, settings in SETTINGS.items():
        clean, failed = (
            estimate_atlas(item, settings) for item in (shapes_of(healthy), with_failures(shapes_of(healthy), seed))
        )
        print(f"{name}: spread {1000 * spread(clean):.0f} µm; failures: {spread(failed) / spread(clean):.2f} times")
        for loss in (focal_loss, bundle_loss):
            atlas = estimate_atlas(shapes_of(eyes := twins(half, loss)), settings)
            print(
                f"  {loss.__name__}: kept {effect_kept(atlas, eyes, loss):.2f}, "
                f"drag {1000 * drag(atlas):.0f} µm, and {1000 * drag(atlas, loss):.0f} in its core",
                flush=True,
            )
    lost = list(shapes_of(twins(healthy, bundle_loss)).values())
    shapes = {name: lost[2 * k + k % 2] for k, name in enumerate(healthy)}
    rows = {name: {"group": "normal" if k % 2 == 0 else "lost"} for k, name in enumerate(healthy)}
    for name, cohort in (("with the bundle lost", shapes), ("the same eyes without", shapes_of(healthy))):
        found = classify(estimate_atlas(cohort, covariates=rows), "group")
        print(f"shape classifier, {name}: AUC {found.classifiers['shape'].auc:.2f}")


def windows(seed):
    centred, raw = (synthetic_eyes(EYES, VERTICES, seed, raw=flag) for flag in (False, True))
    for name, eyes, partial in (
        ("centred", centred, None),
        ("centred, edges ignored", centred, True),
        ("off centre", raw, None),
    ):
        atlas = estimate_atlas(shapes_of(eyes), replace(Settings(), partial=partial))
        print(f"{name}: spread {1000 * spread(atlas):.0f} µm, kept {effect_kept(atlas, eyes):.2f}", flush=True)
    shapes = [changed(shape, partial=True) for shape in shapes_of(synthetic_eyes(EYES, VERTICES, seed, 0)).values()]
    shapes = {str(k): cropped(shape, 2.3) if k % 2 else shape for k, shape in enumerate(shapes)}
    atlas = estimate_atlas(shapes, covariates={name: {"width": f"w{int(name) % 2}"} for name in shapes})
    for measure in ("normal_displacement", "log_area_ratio", "measured"):
        contrast = linear_model(atlas, "width", measure=measure, permutations=999, tfce=False).contrast
        p = contrast.p[~np.isnan(contrast.p)]
        print(f"by width, {measure}: {contrast.significant.sum()} found, p < 0.05 at {np.mean(p < 0.05):.0%}")


def bones(seed):
    upright, turned = (shapes_of(synthetic_bones(8, 2000, seed, turned=flag)) for flag in (False, True))
    best = accuracy.similarity_spread(upright)
    for name, shapes, settings in (
        *((name, upright, item) for name, item in SETTINGS.items()),
        ("turned", turned, None),
    ):
        atlas = estimate_atlas(shapes, settings)
        print(
            f"bones, {name}: {spread(atlas):.2f} mm, {spread(atlas) / best:.2f} of a similarity's {atlas.warnings}",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--seed", type=int, default=100)
    given = parser.parse_args()
    warnings.simplefilter("ignore", FshapeWarning)
    for part in (losses, windows, bones):
        if part.__name__ in given.parts or not given.parts:
            part(given.seed)
