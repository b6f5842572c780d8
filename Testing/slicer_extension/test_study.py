"""A whole study in Fshape Atlas: one that starts there, and one that was made in a terminal."""

from unittest import mock

import numpy as np
import pytest

import fshape
from Testing.slicer_extension.helpers import array, entries, fields, visible_models

pytestmark = pytest.mark.usefixtures("at_once")
MOST_HEIGHT = 800  # pixels


@pytest.fixture
def panel(desktop, at_once, eyes_study):
    panel = desktop.open("FshapeAtlas")
    desktop.drop(panel, eyes_study.path)
    return panel


def states(panel):
    return [tab.text.partition("\n")[2] for tab in panel.tabs]


def test_a_study_from_a_terminal_opens_with_its_finding_first(desktop, panel, eyes_study):
    assert states(panel) == ["✓ done", "✓ done", "0 of 12", "✓ done", "to do"]
    assert visible_models() == [panel.display.template]
    desktop.click(panel.tabs[3])
    assert panel.analyse.headline.text.startswith("Thickness is lower in glaucoma than in normal")
    assert panel.viewer.colour.currentText == "Difference, where significant"
    stored = fshape.read(eyes_study.results / "atlas/loss/stats.vtp", "significant_effect").signal
    np.testing.assert_array_equal(array(*visible_models(), "significant_effect"), stored)
    assert panel.overlay.names() == {"left": "temporal", "right": "nasal", "top": "superior", "bottom": "inferior"}


def test_what_the_panel_asks_is_a_study_that_a_terminal_finds_current(desktop, panel, eyes_study):
    desktop.click(panel.tabs[3])
    ui = fields(panel.analyse.questions)
    desktop.tick(ui.adjust, "age")
    ui.permutations.text = "100"
    assert not desktop.run(panel.analyse.box, "Analyse")
    assert entries(panel.analyse.chosen) == ["1. Test of group", "2. Test of group, allowing for age"]
    desktop.run(panel.analyse.box, "Analyse")
    assert panel.analyse.chosen.count == 2

    desktop.click(panel.analyse.box.buttons["Next: Export"])
    with mock.patch("PySide6.QtGui.QDesktopServices.openUrl") as opened:
        desktop.run(panel.export.box, "Open report")
    assert opened.call_args[0][0].toLocalFile() == str(eyes_study.results / "atlas/report.html")
    assert eyes_study.stale() == [] and "# mine" in eyes_study.path.read_text(encoding="utf-8")
    assert states(panel)[4] == "✓ done"

    desktop.click(panel.tabs[3])
    desktop.click(panel.analyse.remove)
    desktop.settle(panel)
    assert entries(panel.analyse.chosen) == ["1. Test of group"]
    assert [path.parent.name for path in eyes_study.results.glob("atlas/*/stats.vtp")] == ["loss"]
