"""Draws the icons and the manual's pictures from synthetic data, by clicking through the three tutorials.

python -m Testing.slicer_extension.pictures [FOLDER [TUTORIAL ...]]

With a folder, it draws every step there and leaves the manual alone. In place of a tutorial's name, the table of the
follow-up knees draws that study.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
import slicer
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from fshape.synthetic import synthetic_eyes
from Testing.slicer_extension import tutorials
from Testing.slicer_extension.standin import headless
from Testing.slicer_extension.standin.desktop import ROOT, Desktop
from Testing.slicer_extension.standin.screen import screenshot

MANUAL = {
    "registration_2_result": "registration",
    "eyes_1b_scans": "scans",
    "eyes_3a_review": "review",
    "eyes_4b_compare_groups": "statistics",
    "eyes_4e_click_plots_change": "progression",
    "knees_3b_worst_place_in_slices": "slices",
    "knees_4a_compare_groups": "knees",
    "specimens_4b_modes": "specimens",
}


def draw_icon(path, layers):
    """Each layer is an eye's thickness at an offset."""
    figure = Figure(figsize=(1, 1), dpi=128)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(-1, 1), ylim=(-1, 1))
    axes.axis("off")
    for eye, (x, y, size, colours) in zip(synthetic_eyes(len(layers), 9000, thinning=0).values(), layers, strict=True):
        plane = eye.shape.arrays["anatomy"] / 2.4
        cells = eye.shape.cells[(np.linalg.norm(plane, axis=1)[eye.shape.cells] < 1).all(axis=1)]
        order = 3 * len(axes.collections)
        axes.add_patch(Circle((x, y), size, color="white", zorder=order))
        axes.tripcolor(
            *(size * plane + (x, y)).T, cells, eye.shape.signal, cmap=colours, shading="gouraud", zorder=order + 1
        )
        axes.add_patch(Circle((x, y), 0.98 * size, fill=False, color="#2a2f55", linewidth=1.6, zorder=order + 2))
    figure.savefig(path, transparent=True)


def draw_icons():
    draw_icon(ROOT / "Resources/Fshape.png", [(0, 0, 0.96, "viridis")])
    pair = [(-0.3, 0.3, 0.66, "Blues_r"), (0.24, -0.24, 0.72, "viridis")]
    draw_icon(ROOT / "FshapeRegistration/Resources/Icons/FshapeRegistration.png", pair)
    cohort = [(x, y, 0.38, "Blues_r") for x in (-0.58, 0.58) for y in (-0.58, 0.58)]
    draw_icon(ROOT / "FshapeAtlas/Resources/Icons/FshapeAtlas.png", [*cohort, (0, 0, 0.68, "viridis")])


def main(folder=None, *names):
    def save(panel, name):
        image = screenshot(desktop, panel)
        print(f"{name}: {desktop.height(panel)} pixels high, after {desktop.clicks} clicks", flush=True)
        if folder:
            image.save(Path(folder, f"{name}.png"))
        elif name in MANUAL:
            image.save(ROOT / f"Resources/Screenshots/{MANUAL[name]}.png", optimize=True)

    if not folder:
        draw_icons()
    with tempfile.TemporaryDirectory(prefix="study") as temporary, pytest.MonkeyPatch.context() as patch:
        headless.start(temporary)
        desktop = Desktop(Path(temporary), patch)
        for name in names or ("registration", "eyes", "knees", "specimens"):
            desktop.clicks = 0
            if hasattr(tutorials, name):
                getattr(tutorials, name)(desktop, save)
            else:
                tutorials.knee_visits(desktop, save, Path(name))
            desktop.close()
            slicer.mrmlScene.Clear(0)
        desktop.layouts.close()


if __name__ == "__main__":
    main(*sys.argv[1:])
