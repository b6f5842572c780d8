"""Draws the icons and the manual's pictures from synthetic eyes: python -m Testing.slicer_extension.pictures

The 3D views are drawn by Slicer's own displayable managers. The panels are the real .ui files on the tests' stand-in.
"""

import tempfile
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from PIL import Image

from fshape.synthetic import synthetic_eyes
from Testing.slicer_extension.standin import headless
from Testing.slicer_extension.standin.desktop import ROOT, Desktop, unwrap

PANEL_WIDTH, VIEW_WIDTH, HEIGHT = 440, 760, 700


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


def screenshot(desktop, panel, view, name):
    frame = unwrap(panel.widget).window()
    for _ in range(5):  # each nested layout takes a turn to settle
        desktop.wait()
        frame.resize(PANEL_WIDTH, HEIGHT)
    image = frame.grab().toImage()
    left = Image.frombuffer("RGB", (image.width(), image.height()), image.bits(), "raw", "BGRX", image.bytesPerLine())
    view.window.SetSize(VIEW_WIDTH, left.height)
    both = np.concatenate([np.asarray(left), view.picture()], axis=1)
    Image.fromarray(both).save(ROOT / "Resources" / "Screenshots" / f"{name}.png", optimize=True)


def draw_registration(desktop, view):
    panel = desktop.open("FshapeRegistration")
    desktop.click(panel.ui.sampleButton)
    desktop.run(panel.fit)
    screenshot(desktop, panel, view, "registration")
    desktop.close()


def draw_atlas(desktop, view):
    panel = desktop.open("FshapeAtlas")
    desktop.click(panel.ui.sampleButton)
    desktop.run(panel.fit)
    screenshot(desktop, panel, view, "atlas")
    desktop.pick(panel.viewer.ui.subject, "eye002")
    desktop.pick(panel.viewer.ui.view, "Subject, on the template")
    panel.ui.inputsSection.collapsed, panel.ui.settingsSection.collapsed = True, False
    screenshot(desktop, panel, view, "subject")
    desktop.close()


def main():
    draw_icon(ROOT / "Resources/Fshape.png", [(0, 0, 0.96, "viridis")])
    pair = [(-0.3, 0.3, 0.66, "Blues_r"), (0.24, -0.24, 0.72, "viridis")]
    draw_icon(ROOT / "FshapeRegistration/Resources/Icons/FshapeRegistration.png", pair)
    cohort = [(x, y, 0.38, "Blues_r") for x in (-0.58, 0.58) for y in (-0.58, 0.58)]
    draw_icon(ROOT / "FshapeAtlas/Resources/Icons/FshapeAtlas.png", [*cohort, (0, 0, 0.68, "viridis")])
    with tempfile.TemporaryDirectory(prefix="study") as folder, pytest.MonkeyPatch.context() as patch:
        headless.start(folder)
        desktop, view = Desktop(Path(folder), patch), headless.View(VIEW_WIDTH, HEIGHT)
        draw_registration(desktop, view)
        draw_atlas(desktop, view)


if __name__ == "__main__":
    main()
