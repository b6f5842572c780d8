"""Statistics from the console and from the panel, against the core's own numbers."""

import json
from unittest import mock

import numpy as np
import openpyxl
import pytest
import slicer

import fshape
import fshape_slicer
from fshape.stats import Sectors
from fshape.synthetic import synthetic_eyes
from fshape_slicer.scene import nodes
from fshape_slicer.scene.display import Display, label_of
from fshape_slicer.scene.meshes import add_model, to_mesh
from fshape_slicer.scene.points import add_points
from fshape_slicer.scene.sheets import add_table
from Testing.slicer_extension.helpers import (
    TO_RAS,
    array,
    check,
    column,
    contents,
    entries,
    fields,
    points,
    reopen,
    tick,
    visible_models,
)

pytestmark = pytest.mark.usefixtures("scene")


def test_a_group_test_lies_on_the_template_joins_the_report_and_loads_again(study, tmp_path):
    atlas, options = fshape_slicer.load(study), {"adjust": ["age", "dose"], "permutations": 200, "tfce": False}
    doses = [-1.5, 2, 0.25, 4, 1, 7, 3, 3, -2, 5, 6, 0]

    test = fshape_slicer.linear_model(atlas.template, "group", covariates={"dose": doses}, **options)

    given = {"id": list(atlas.result.subjects), "dose": doses}
    expected = fshape.stats.linear_model(atlas.result, "group", covariates=given, **options).contrast
    assert visible_models() == [test.model] and "glaucoma minus normal" in test.summary
    np.testing.assert_allclose(points(test.model), points(atlas.template))
    np.testing.assert_allclose(array(test.model, "effect"), expected.effect, rtol=1e-5)
    np.testing.assert_allclose(array(test.model, "p_fwer"), expected.p_fwer, rtol=1e-5)
    assert column(test.tables["regions"], "area") == pytest.approx([region.area for region in expected.regions])
    assert expected.regions and "glaucoma minus normal" in (study / "report.html").read_text(encoding="utf-8")

    reopen(tmp_path)
    (display,) = Display.all()
    for name, is_right in (("t", lambda low, high: low == -high < 0), ("p_fwer", lambda *ends: ends == (0, 0.1))):
        display.colour_by(name)
        assert is_right(*display.shown.GetDisplayNode().GetScalarRange())
    slicer.mrmlScene.Clear(0)
    with pytest.raises(fshape.InputError, match="Load its atlas first"):
        fshape_slicer.load(test.path)
    again = fshape_slicer.load(study)
    assert visible_models() == [again.template] and label_of(again.display.views[1]).startswith("1. Test of group")
    assert fshape_slicer.load(test.path).summary == test.summary
    (test.path / "regions.csv").write_bytes("région;aire".encode("cp1252"))
    with pytest.warns(fshape.FshapeWarning, match="regions.csv was changed"):
        assert len(fshape_slicer.load(study).display.views) == 1


def test_modes_play_and_regions_are_named(study):
    atlas = fshape_slicer.load(study)
    modes = fshape_slicer.principal_modes(atlas, 1)
    assert list(modes.sequences) == ["shape_1", "signal_1", "both_1", "procrustes_1"] and visible_models() == [
        modes.model
    ]
    modes.sequences["shape_1"].SelectLastItem()
    expected = fshape.stats.principal_modes(atlas.result).shape.at(1, 2)
    np.testing.assert_allclose(points(modes.model), expected.points * TO_RAS, atol=1e-4)
    assert column(modes.tables["scores"], "code")[:2] == ["000", "001"]

    sectors = Sectors(temporal="x-", superior="y+", radii=(1, 2), centre=(0.5, -0.1, 0))
    regions = fshape_slicer.regional_means(atlas, sectors)
    expected = fshape.stats.regional_means(atlas.result, sectors)
    assert column(regions.tables["means"], "inferior") == pytest.approx(expected.means[:, 3])
    colours = regions.model.GetDisplayNode().GetColorNode()
    assert colours.GetColorName(int(array(regions.model, "region")[expected.region == 3][0])) == "inferior"


def test_a_refused_analysis_leaves_nothing(study):
    atlas = fshape_slicer.load(study)
    before, files = contents(), set(study.iterdir())
    for keywords, message in (({"adjust": "agee"}, "Did you mean 'age'"), ({"adjusted": "age"}, "--adjusted")):
        with pytest.raises(fshape.InputError, match=message):
            fshape_slicer.linear_model(atlas, "group", **keywords)
    with pytest.raises(fshape.InputError, match="no result in this scene"):
        fshape_slicer.classify("atlas", "group")
    assert (contents(), set(study.iterdir())) == (before, files)
    (study / "report.html").unlink()
    assert fshape_slicer.report(atlas).is_file()


@pytest.fixture
def asking(desktop, at_once, study):
    """The panel's fourth step on a result that no study file made, its fields and its buttons."""
    panel = desktop.open("FshapeAtlas")
    desktop.drop(panel, study)
    desktop.click(panel.tabs[3])
    desktop.unfold(panel.analyse.questions.more)
    return panel, fields(panel.analyse.questions), panel.analyse.box


def answer(desktop, panel):
    """All that the step says after a click on its button."""
    step = panel.analyse
    return desktop.run(step.box, "Analyse") or f"{step.headline.text}\n{step.details.widget.plainText}"


def test_change_over_time_from_the_panel(desktop, asking, tmp_path):
    panel, ui, _box = asking
    lines = [
        f"{name},p{k % 6},OD,{k // 6},{99 * (k == 0) or 1 + k * k % 7}"
        for k, name in enumerate(panel.display.cohort["ids"])
    ]
    (tmp_path / "visits.csv").write_text("\n".join(["id,patient,eye,years,score", *lines]))
    ui.covariates.currentPath = str(tmp_path / "visits.csv")
    desktop.wait(lambda: "years" in entries(ui.time))
    desktop.pick(ui.question, "Change over time")
    assert (ui.time.currentText, ui.between.currentText, ui.person.currentText) == ("years", "group", "patient")
    desktop.pick(ui.directions, "Temporal on the left, superior at the top")
    ui.permutations.text = "100"
    assert "change per unit of years, glaucoma minus normal" in answer(desktop, panel)
    assert any("TSNIT" in name for name in entries(panel.viewer.sheet))
    assert np.isfinite(array(panel.display.shown, "slope_glaucoma")).any()
    for menu in (panel.viewer.view, panel.viewer.colour, panel.viewer.sheet):
        assert len(set(entries(menu))) == menu.count
    assert not {"se", "t", "p"} & set(entries(panel.viewer.colour)) and "_" not in "".join(entries(panel.viewer.colour))

    desktop.pick(ui.question, "Means in regions")
    desktop.pick(ui.regions, "6 sectors")
    desktop.pick(ui.test, "Relation to score")
    ui.missing.text = "score=99"
    assert "no value for 'score'" in answer(desktop, panel)
    assert panel.analyse.chosen.currentText == "2. Regions: test of score"


def test_every_question_from_the_panel(desktop, asking, study, tmp_path):
    panel, ui, box = asking
    display, viewer = panel.display, panel.viewer

    def record():
        newest = max(study.glob("*/result.json"), key=lambda path: path.stat().st_mtime)
        return json.loads(newest.read_text(encoding="utf-8"))

    book = openpyxl.Workbook()
    for row in [("ID", "patient"), *((name, f"p{k // 4}{k % 2}") for k, name in enumerate(display.cohort["ids"]))]:
        book.active.append(row)
    book.save(tmp_path / "people.xlsx")
    ui.covariates.currentPath = str(tmp_path / "people.xlsx")
    desktop.wait(lambda: "patient" in entries(ui.person))
    assert ui.groups.currentText == "group" and not (ui.channel.visible or ui.regions.visible or ui.positive.visible)
    desktop.pick(ui.person, "patient")
    desktop.pick(ui.reference, "glaucoma")
    tick(ui.adjust, "age")
    ui.permutations.text, ui.units.text = "100", "mm"
    report = answer(desktop, panel)
    assert "normal minus glaucoma" in report and "6 persons" in report and "age" in report
    desktop.pick(viewer.colour, "Difference$")
    assert viewer.meaning.text == "Effect on thickness, in mm: normal minus glaucoma"
    assert visible_models() == [display.shown] and record()["permutations"] == 100

    desktop.pick(ui.person, "Nobody has")
    desktop.pick(ui.question, "How well")
    assert "AUC" in answer(desktop, panel)
    desktop.pick(viewer.sheet, "2. ROC")
    chart = slicer.app.applicationLogic().GetSelectionNode().GetActivePlotChartID()
    assert slicer.mrmlScene.GetNodeByID(chart).GetNumberOfPlotSeriesNodes() == 3

    desktop.pick(ui.question, "Means in regions")
    desktop.pick(ui.regions, "6 sectors")
    assert box.reason.text == "Say how the template lies, under More options."
    desktop.pick(ui.regions, "Labels in 'half'")
    assert "2 regions" in answer(desktop, panel) and not ui.directions.visible

    desktop.pick(ui.question, "How the scans vary")
    ui.count.text = "1"
    assert "explain" in answer(desktop, panel) and viewer.player.visible

    desktop.pick(ui.question, "Single scans")
    assert box.reason.text.startswith("Choose the new scans")
    eye = synthetic_eyes(2, 300, seed=5, thinning=0.7)["eye002"]
    new = add_model(to_mesh(eye.shape), "patient")
    check(ui.new, new)
    assert "age" in desktop.run(box, "Analyse") and viewer.player.visible  # refused: its age is not known
    nodes.note(new, "covariates", {"age": "60"})
    assert "not for diagnosis" in answer(desktop, panel) and label_of(display.shown) == "5. Deviation of patient"
    core = np.linalg.norm(points(display.shown)[:, :2] - (0.3, 1.3), axis=1) < 0.4  # of the thinning, in RAS
    assert np.median(array(display.shown, "z")[core]) < -2


def test_a_table_in_the_scene_adds_columns_to_a_test(desktop, asking, study):
    (panel, ui, _box), doses = asking, {f"eye{k + 1:03}": float(k * k % 7) for k in range(12)}
    ui.covariates_node.setCurrentNode(add_table("doses", ["ID", "dose"], list(reversed(doses.items()))))
    desktop.pick(ui.question, "Relation to")
    desktop.pick(ui.number, "dose")
    ui.permutations.text = "50"
    answer(desktop, panel)

    given = {"id": list(doses), "dose": list(doses.values())}
    expected = fshape.stats.linear_model(fshape.load(study), "dose", covariates=given, permutations=50, tfce=False)
    np.testing.assert_allclose(array(panel.display.shown, "effect"), expected.contrast.effect, rtol=1e-5)
    assert "ID" not in entries(ui.number)


def test_a_projection_gets_the_new_subjects_landmarks_and_no_others(desktop, asking):
    (panel, ui, box), folder = asking, nodes.new_folder("new")
    desktop.pick(ui.question, "Single scans")
    check(ui.new, add_model(to_mesh(synthetic_eyes(1, 300, seed=5)["eye001"].shape), "patient"))
    lists = add_points({"astray": np.array([90.0, 0, 0])}, "eye003 points", folder)
    check(ui.new_points, lists)
    assert box.reason.text.startswith("It is unclear whose 'eye003 points' is")
    lists.SetName("patient points")
    panel.refresh()
    assert "from the surface" in answer(desktop, panel)


def test_measures_annotations_and_outlines_from_the_panel(desktop, asking, study, tmp_path):
    (panel, ui, box), atlas = asking, fshape.load(study)
    desktop.pick(ui.question, "Volumes, sizes")
    desktop.pick(ui.test, "Relation to size")
    ui.permutations.text = "100"
    assert "on size (p = " in answer(desktop, panel)

    desktop.pick(ui.question, "Means in regions")
    desktop.pick(ui.test, "No test")
    desktop.pick(ui.regions, "Those that I draw")
    assert box.reason.text == "Draw each region on the template."
    for name, x in (("east", 1.5), ("west", -1.5)):
        panel.analyse.drawn_name.text = name
        desktop.click(panel.analyse.draw)
        for place in x + 0.4 * np.exp(1j * np.linspace(0, 6, 9)):
            nearest = np.linalg.norm(atlas.template.points[:, :2] - (place.real, place.imag), axis=1).argmin()
            desktop.place(atlas.template.points[nearest] * TO_RAS)
    assert "2 regions" in answer(desktop, panel)

    first, *_, last = atlas.subjects
    placed = add_points(
        {"spot": atlas.subjects[first].deformed.points[40]}, "placed", nodes.hierarchy().GetSceneItemID()
    )
    found = fshape_slicer.annotate(panel.display, {first: placed})
    carried = next(node for node in slicer.util.getNodesByClass("vtkMRMLMarkupsNode") if node.GetName().endswith(last))
    place = np.array(carried.GetNthControlPointPositionVector(0)) * TO_RAS
    np.testing.assert_allclose(place, atlas.subjects[last].deformed.points[40], atol=0.05)

    desktop.pick(ui.question, "Find points")
    assert not ui.covariates.visible
    (tmp_path / "mine.csv").write_text(f"id,landmarks\n{last},{found.path / last}.mrk.json\n")
    getattr(ui, "from").currentPath = str(tmp_path / "mine.csv")
    assert f"Carried from {last}" in answer(desktop, panel)


def test_the_map_that_is_shown_is_saved_as_a_figure(desktop, asking, study, tmp_path):
    panel = asking[0]
    desktop.click(panel.tabs[4])
    with mock.patch("PySide6.QtWidgets.QFileDialog.getSaveFileName", lambda *_: str(tmp_path / "a.svg")):
        desktop.run(panel.export.figures, "Save figure…")
        assert "The template's thickness" in (tmp_path / "a.svg").read_text(encoding="utf-8")
        desktop.pick(panel.viewer.view, "Each scan, on the template")
        desktop.run(panel.export.figures, "Save figure…")
        assert "of eye001" in (tmp_path / "a.svg").read_text(encoding="utf-8")
        fshape_slicer.linear_model(panel.display, "group", permutations=100, tfce=False)
        desktop.run(panel.export.figures, "Save figure…")
        assert "glaucoma minus normal" in (tmp_path / "a.svg").read_text(encoding="utf-8")
    with mock.patch("PySide6.QtGui.QDesktopServices.openUrl") as opened:
        desktop.run(panel.export.files, "Review every match")
    assert opened.call_args[0][0].toLocalFile() == str(study / "review.html")
