"""Draws the icons and the manual's pictures from synthetic data: python -m Testing.slicer_extension.pictures

The 3D views are drawn by Slicer's own displayable managers. The panels are the real .ui files on the tests' stand-in.
"""

import tempfile
from pathlib import Path

import numpy as np
import pytest
import slicer
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from PIL import Image

from fshape.synthetic import synthetic_eyes
from Testing.slicer_extension.helpers import tick
from Testing.slicer_extension.standin import headless
from Testing.slicer_extension.standin.desktop import ROOT, Desktop, unwrap

PANEL_WIDTH, VIEW_WIDTH, HEIGHT = 460, 900, 560
PICTURES = ROOT / "Resources" / "Screenshots"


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


def screenshot(desktop, panel, view, path):
    panel.fit.ui.report.visible = False  # it has a time, which is this computer's
    frame = unwrap(panel.widget).window()
    for _ in range(5):  # each nested layout takes a turn to settle
        desktop.wait()
        frame.resize(PANEL_WIDTH, HEIGHT)
    image = frame.grab().toImage()
    left = Image.frombuffer("RGB", (image.width(), image.height()), image.bits(), "raw", "BGRX", image.bytesPerLine())
    view.window.SetSize(max(VIEW_WIDTH, round(1.28 * left.height)), left.height)  # with room for the legend
    both = np.concatenate([np.asarray(left), view.picture()], axis=1)
    Image.fromarray(both).save(path, optimize=True)


def draw_registration(desktop, view):
    panel = desktop.open("FshapeRegistration")
    desktop.click(panel.ui.sampleButton)
    desktop.run(panel.fit)
    screenshot(desktop, panel, view, PICTURES / "registration.png")


def draw_scans(desktop, view):
    """This and the next two draw the tutorials, by their own steps."""
    panel = desktop.open("FshapeAtlas")
    asked, panel.ui.inputsSection.collapsed = panel.statistics.ui, True
    desktop.unfold(panel.ui.importSection)
    desktop.click(panel.scans.ui.scansButton)
    desktop.wait(lambda: panel.importing.buttons["Import"].enabled)
    desktop.run(panel.importing, "Import")
    panel.importing.clear()
    screenshot(desktop, panel, view, PICTURES / "import.png")
    panel.ui.importSection.collapsed = True
    desktop.unfold(panel.ui.inputsSection)
    desktop.pick(panel.ui.organ, "eye")
    desktop.unfold(panel.ui.settingsSection)
    for name, text in (("temporal", "x-"), ("superior", "y+")):
        desktop.pick(panel.settings.fields[name], text)
    panel.ui.settingsSection.collapsed = True
    print(desktop.run(panel.fit))
    screenshot(desktop, panel, view, PICTURES / "atlas.png")
    panel.ui.inputsSection.collapsed = True
    desktop.unfold(panel.ui.statisticsSection)
    desktop.pick(asked.person, "person")
    tick(asked.adjust, "age")
    for crossed, picture in (("Nothing", "statistics.png"), ("years", "progression.png")):
        desktop.pick(asked.crossed, crossed)
        print(desktop.run(panel.analysing, "Analyse"))
        panel.analysing.clear()
        desktop.pick(panel.viewer.ui.colour, "significant_effect")
        screenshot(desktop, panel, view, PICTURES / picture)
    desktop.pick(asked.analysis, "Each subject's mean")
    desktop.pick(asked.regions, "6 sectors")
    desktop.pick(asked.test, "group")
    print(desktop.run(panel.analysing, "Analyse"))


def draw_specimens(desktop, view):
    panel = desktop.open("FshapeAtlas")
    desktop.click(panel.ui.specimensButton)
    desktop.unfold(panel.ui.settingsSection)
    desktop.pick(panel.settings.fields["align"], "similarity")
    panel.ui.settingsSection.collapsed = True
    print(desktop.run(panel.fit))
    desktop.unfold(panel.ui.carrySection, panel.ui.statisticsSection)
    panel.points.carried.setCurrentNode(slicer.util.getNode("Atlas*landmarks"))
    print(desktop.run(panel.carrying, "Carry"))
    desktop.pick(panel.statistics.ui.analysis, "How do the subjects vary")
    print(desktop.run(panel.analysing, "Analyse"))
    panel.ui.inputsSection.collapsed = True
    screenshot(desktop, panel, view, PICTURES / "specimens.png")


def draw_knees(desktop, view):
    panel = desktop.open("FshapeAtlas")
    desktop.unfold(panel.ui.extractSection)
    desktop.click(panel.segmentations.ui.kneesButton)
    desktop.run(panel.extracting, "Extract")
    panel.extracting.clear()
    print(desktop.run(panel.fit))
    desktop.unfold(panel.ui.statisticsSection)
    print(desktop.run(panel.analysing, "Analyse"))
    desktop.pick(panel.viewer.ui.colour, "significant_effect")
    panel.ui.inputsSection.collapsed = panel.ui.statisticsSection.collapsed = True
    for camera in slicer.util.getNodesByClass("vtkMRMLCameraNode"):  # from below, where the cartilage is
        camera.SetPosition(*np.add(camera.GetFocalPoint(), (0, 40, -190)))
        camera.SetViewUp(0, 1, 0)
    screenshot(desktop, panel, view, PICTURES / "knees.png")


def main():
    draw_icon(ROOT / "Resources/Fshape.png", [(0, 0, 0.96, "viridis")])
    pair = [(-0.3, 0.3, 0.66, "Blues_r"), (0.24, -0.24, 0.72, "viridis")]
    draw_icon(ROOT / "FshapeRegistration/Resources/Icons/FshapeRegistration.png", pair)
    cohort = [(x, y, 0.38, "Blues_r") for x in (-0.58, 0.58) for y in (-0.58, 0.58)]
    draw_icon(ROOT / "FshapeAtlas/Resources/Icons/FshapeAtlas.png", [*cohort, (0, 0, 0.68, "viridis")])
    with tempfile.TemporaryDirectory(prefix="study") as folder, pytest.MonkeyPatch.context() as patch:
        headless.start(folder)
        patch.chdir(folder)
        desktop = Desktop(Path(folder), patch)
        for draw in (draw_registration, draw_scans, draw_specimens, draw_knees):
            view = headless.View(VIEW_WIDTH, HEIGHT)
            draw(desktop, view)
            desktop.close()
            view.close()
            slicer.mrmlScene.Clear(0)


if __name__ == "__main__":
    main()
