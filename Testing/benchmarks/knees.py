"""The study of twelve real knees with two visits each: python -m Testing.benchmarks.knees FOLDER

It needs FSHAPE_TEST_DATA, and leaves the surfaces, the atlas and the map of loss in FOLDER.
"""

import os
import sys
from pathlib import Path

import numpy as np

from fshape import load, read
from Testing.knees import BONES, run_study, slide, visits_of


def main(source, folder):
    folder.mkdir(parents=True, exist_ok=True)
    for name, step in run_study(source, folder).items():
        print(f"{name}: {step.seconds:.0f} s, {len(step.warnings)} warnings", *step.warnings, sep="\n", flush=True)
    print(f"Surfaces: {sum(file.stat().st_size for file in folder.glob('surfaces/*.vtp')) / 1e6:.0f} MB")
    atlas = load(folder / "atlas")
    print("In doubt:", {name: fit.verdict for name, fit in atlas.subjects.items() if fit.verdict != "ok"})
    for bone in BONES:
        slides = [slide(atlas, source, *visits, bone) for visits in visits_of(atlas).values()]
        print(f"Slide on the {bone}: median {np.median(slides):.2f} mm, largest {max(slides):.2f} mm", flush=True)
    loss = read(folder / "loss/stats.vtp", False)
    deepest, structure = np.nanargmin(loss.arrays["effect"]), atlas.template.arrays["structure"]
    own = loss.points[structure == structure[deepest]]
    place = (loss.points[deepest] - own.min(axis=0)) / np.ptp(own, axis=0)
    print(
        f"Deepest loss: {loss.arrays['effect'][deepest]:.2f} mm a year on the "
        f"{atlas.template.structures[structure[deepest]]}, at these shares of its extent in LPS: {place.round(2)}"
    )


if __name__ == "__main__":
    main(Path(os.environ["FSHAPE_TEST_DATA"]) / "knee_visits", Path(sys.argv[1]))
