"""A whole study in Fshape Atlas: one that starts there, and one that was made in a terminal."""

import shutil
from unittest import mock

import numpy as np
import pytest
import slicer

import fshape
import fshape_slicer
from fshape.formats.tables.rows import read_table
from fshape_slicer.scene import camera, colours, motion, views
from fshape_slicer.scene.sheets import add_table
from Testing.slicer_extension.helpers import array, cells, entries, fields, points, reopen, states, visible_models

MOST_HEIGHT = 800  # pixels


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


def test_from_sample_scans_to_a_significance_map_in_eight_clicks_at_most(desktop, at_once, monkeypatch):
    from fshape.cli.commands import sample
    from fshape.synthetic import samples

    monkeypatch.setattr(samples, "YEARS", (0,))
    monkeypatch.setitem(sample.TUTORIALS["scans"][1], "atlas", {"stages": 1, "iterations": 3, "template_vertices": 300})
    panel = desktop.open("FshapeAtlas")
    desktop.click(panel.scans.opening.samples["scans"])
    desktop.settle(panel)
    desktop.click(panel.scans.box.buttons["Next: Match"])
    desktop.run(panel.match.box)
    desktop.click(panel.match.box.buttons["Next: Review"])
    desktop.click(panel.review.box.buttons["Next: Analyse"])
    desktop.run(panel.analyse.box, "Analyse")
    assert desktop.clicks <= 8 and "14 persons" in panel.analyse.details.widget.plainText
    assert colours.coloured_by(*visible_models()) == "significant_effect"
    assert np.nanmax(array(panel.display.shown, "significant_effect")) < 0


def test_every_step_and_question_fits_the_screen_with_all_unfolded(desktop, panel):
    add_table("a very long name " * 10, ["id"], [["a"]])
    desktop.unfold(panel.match.further, panel.match.settings.expert, panel.analyse.questions.more)
    question, heights = fields(panel.analyse.questions).question, {}
    for tab in panel.tabs:
        desktop.click(tab)
        for text in entries(question) if question.visible else [tab.text]:
            if question.visible:
                desktop.pick(question, text)
            heights[text] = desktop.height(panel)
            assert panel.widget.minimumSizeHint.width() <= 470, text
    assert len(heights) == 13 and max(heights.values()) <= MOST_HEIGHT, heights


def plotted():
    """The open chart's points, by the name of each series."""
    chart = slicer.mrmlScene.GetNodeByID(slicer.app.applicationLogic().GetSelectionNode().GetActivePlotChartID())
    return {
        series.GetName(): slicer.util.arrayFromTableColumn(series.GetTableNode(), series.GetYColumnName()).tolist()
        for series in map(chart.GetNthPlotSeriesNode, range(chart.GetNumberOfPlotSeriesNodes()))
    }


def test_an_edited_cell_makes_the_finding_stale_and_then_reaches_it_and_its_plot(desktop, panel, eyes_study):
    table = (eyes_study.path.parent / "cohort.csv").read_bytes()
    desktop.click(panel.tabs[0])
    assert cells(panel.scans.table)[0] == ["eye001", "", "normal", "50"]
    panel.scans.table.item(0, 2).setText("glaucoma")
    desktop.settle(panel)
    assert states(panel)[1::2] == ["✓ done", "! out of date"]
    desktop.click(panel.tabs[4])
    assert not panel.export.files.buttons["Save tables…"].enabled
    desktop.click(panel.tabs[3])
    assert panel.analyse.headline.text.startswith("Out of date: ")
    desktop.run(panel.analyse.box, "Update all")
    assert states(panel)[3] == "✓ done" and (eyes_study.path.parent / "cohort.csv").read_bytes() == table

    model, view = panel.display.shown, desktop.layouts.three_d()
    vertex = np.nanargmin(array(model, "effect"))
    view.click_on(points(model)[vertex], dragged=20)
    assert views.arrangement() == views.ALONE
    view.click_on(points(model)[vertex])
    found, atlas = plotted(), fshape.load(eyes_study.results / "atlas")
    assert [len(found[group]) for group in ("normal", "glaucoma")] == [5, 7]
    assert found["glaucoma"][0] == pytest.approx(atlas.subjects["eye001"].measured[vertex])
    assert np.mean(found["glaucoma"]) - np.mean(found["normal"]) == pytest.approx(array(model, "effect")[vertex], 1e-4)
    assert sorted(node.GetClassName() for node in desktop.layouts.shown()) == ["vtkMRMLPlotViewNode", "vtkMRMLViewNode"]
    desktop.pick(panel.viewer.sheet, "Close")
    assert views.arrangement() == views.ALONE


def test_a_side_that_is_none_and_a_refused_question_change_nothing(desktop, panel, eyes_study):
    before = eyes_study.path.read_bytes()
    desktop.click(panel.tabs[0])
    panel.scans.table.item(0, 1).setText("up")
    desktop.settle(panel)
    assert "Write left or right" in panel.problem.text and cells(panel.scans.table)[0][1] == ""
    desktop.click(panel.tabs[3])
    desktop.unfold(panel.analyse.questions.more)
    fields(panel.analyse.questions).alpha.text = "0"
    assert "Significance level" in desktop.run(panel.analyse.box, "Analyse")
    desktop.settle(panel)
    assert eyes_study.path.read_bytes().split() == before.split() and states(panel)[3] == "✓ done"


def test_a_change_in_a_terminal_shows_on_coming_back(desktop, panel, eyes_study):
    panel.leave()
    eyes_study.exclude("eye004", "it moved")
    panel.enter()
    desktop.settle(panel)
    assert states(panel)[1] == "! out of date" and "eye004" in panel.match.explanation.text
    eyes_study.path.write_text(eyes_study.path.read_text(encoding="utf-8").replace("stages", "stagess"), "utf-8")
    panel.enter()
    desktop.settle(panel)
    assert "study.toml, line" in panel.match.box.reason.text and not panel.match.box.buttons["Run"].enabled


@pytest.mark.parametrize("is_moved", [False, True])
def test_a_scene_reopens_as_it_was_saved(desktop, panel, eyes_study, tmp_path, is_moved):
    desktop.click(panel.tabs[3])
    desktop.pick(panel.viewer.colour, "Standard error")
    desktop.enter(panel.viewer.high, "0.5")
    desktop.wait(lambda: not panel._refitting.isActive())
    camera.first().SetPosition(3, 4, 50)
    panel.display.hide()
    if is_moved:
        shutil.move(eyes_study.path.parent, tmp_path / "elsewhere")
    reopen(tmp_path)
    desktop.settle(panel)
    desktop.wait(lambda: not panel._refitting.isActive())
    assert (camera.first().GetPosition(), visible_models(), desktop.said) == ((3, 4, 50), [], [])
    assert panel.step is panel.analyse and panel.analyse.headline.text.startswith("Thickness is lower")
    assert (panel.viewer.colour.currentText, panel.viewer.high.text) == ("Standard error", "0.5")
    assert bool(panel.study) != is_moved and panel.analyse.box.buttons["Analyse"].enabled != is_moved


def test_the_figure_has_the_views_range_and_the_tables_are_saved(desktop, panel, eyes_study, tmp_path):
    desktop.click(panel.tabs[3])
    desktop.click(panel.tabs[4])
    desktop.enter(panel.viewer.low, "-0.321")
    desktop.enter(panel.viewer.high, "-1")
    assert "the lower one first" in panel.problem.text
    desktop.enter(panel.viewer.high, "0.321")
    assert panel.display.shown.GetDisplayNode().GetScalarRange() == (-0.321, 0.321)
    with mock.patch("PySide6.QtWidgets.QFileDialog.getSaveFileName", lambda *_: str(tmp_path / "a.svg")):
        desktop.click(panel.export.has_caption)
        assert desktop.run(panel.export.figures, "Save figure…").endswith("a.svg")
    assert "0.3" in (drawn := (tmp_path / "a.svg").read_text(encoding="utf-8")) and "Effect on" not in drawn
    with mock.patch("PySide6.QtWidgets.QFileDialog.getExistingDirectory", lambda *_: str(tmp_path)):
        assert "tables were saved" in desktop.run(panel.export.files, "Save tables…")
    saved = read_table(tmp_path / "Fshape tables/loss - regions.csv")
    assert saved and saved == read_table(eyes_study.results / "atlas/loss/regions.csv")
    assert not (tmp_path / "Fshape tables/report.html").exists()  # it lacks the analysis as yet
    with mock.patch("PySide6.QtGui.QDesktopServices.openUrl"):
        desktop.run(panel.export.box, "Open report")
    with mock.patch("PySide6.QtWidgets.QFileDialog.getExistingDirectory", lambda *_: str(tmp_path)):
        assert "with the report" in desktop.run(panel.export.files, "Save tables…")
    assert (tmp_path / "Fshape tables 2/report.html").is_file()


def test_what_plays_stays_in_view_and_clear_of_the_legend(desktop, panel):
    desktop.pick(panel.viewer.view, "From the template to a scan")
    view = desktop.layouts.three_d()
    for frame in motion.frames_of(panel.display.shown):
        pixels = view.pixels_of(points(frame)) / (view.width(), view.height())
        assert pixels.min() > 0.1 and pixels.max() < 0.9


def test_results_are_not_offered_as_inputs(desktop, panel):
    (eye,) = fshape_slicer.load_sample_eyes(1, vertices=100)
    source = fields(desktop.open("FshapeRegistration")).source
    assert set(source._target.nodes()) == {eye, panel.display.template}
