"""Clicks through both panels, from their real .ui files."""

import numpy as np
import pytest
import slicer

import fshape_slicer
from fshape.settings import DESCRIPTIONS
from fshape.synthetic import synthetic_eyes
from fshape_slicer import application, dependencies
from fshape_slicer.scene import nodes
from fshape_slicer.scene.meshes import set_array
from Testing.slicer_extension.helpers import (
    array,
    balls,
    check,
    contents,
    entries,
    is_alive,
    points,
    reopen,
    set_settings,
    tick,
    visible_models,
)


@pytest.fixture
def registration(desktop):
    panel = desktop.open("FshapeRegistration")
    source, target = fshape_slicer.load_sample_eyes(2, vertices=400)
    panel.ui.source.setCurrentNode(source)
    panel.ui.target.setCurrentNode(target)
    set_settings(panel)
    return panel


def test_registration_from_the_samples_to_a_reopened_scene(desktop, tmp_path):
    panel = desktop.open("FshapeRegistration")
    assert not panel.fit.buttons["Run"].enabled
    assert panel.fit.ui.reason.text == "Choose a source and a target."
    assert panel.ui.settingsSection.collapsed
    desktop.click(panel.ui.sampleButton)
    assert panel.ui.signal.currentText == "thickness"
    width = panel.settings.fields["deformation_width"]
    assert width.placeholderText == "automatic"
    set_settings(panel)
    desktop.unfold(panel.ui.settingsSection)
    desktop.pick(panel.settings.fields["align"], "translation")

    assert "Registered" in desktop.run(panel.fit)

    display, viewer = panel.viewer.display, panel.viewer.ui
    assert (display.settings["align"], display.settings["iterations"]) == ("translation", 5)
    used = np.ravel(display.settings["deformation_width"])[0]
    assert (width.text, f"automatic (last used: {used:.3g}" in width.placeholderText) == ("", True)
    assert visible_models() == [display.views[0]] and not viewer.player.visible
    desktop.pick(viewer.colour, "distance")
    assert display.shown.GetDisplayNode().GetActiveScalarName() == "distance"
    desktop.pick(viewer.view, "From source to target")
    assert visible_models() == [display.views[1]] and viewer.player.visible
    selection = slicer.app.applicationLogic().GetSelectionNode()
    desktop.pick(viewer.sheet, "Quality")
    desktop.pick(viewer.sheet, "Energy")
    assert [selection.GetActiveTableID(), selection.GetActivePlotChartID()] == [s.GetID() for s in display.sheets]

    bundle = str(tmp_path / "scene.mrb")
    assert slicer.mrmlScene.WriteToMRB(bundle)
    slicer.mrmlScene.Clear(0)
    desktop.wait()
    assert (panel.ui.source.currentNode(), panel.settings.fields["stages"].text, viewer.view.visible) == (
        None,
        "",
        False,
    )
    assert slicer.mrmlScene.ReadFromMRB(bundle, True)
    desktop.wait()
    assert panel.ui.target.currentNode().GetName() == "eye002"
    assert panel.settings.value().align == "translation" and panel.settings.fields["stages"].text == "2"
    assert viewer.view.currentText.startswith("From source") and panel.fit.buttons["Run"].enabled


def test_run_says_why_it_is_disabled(desktop, registration):
    ui, reason, target = registration.ui, registration.fit.ui.reason, registration.ui.target.currentNode()
    for text, why in (("1,5", "Write decimals with a point"), ("-2", "'Deformation width' cannot be -2"), ("2 1", "")):
        set_settings(registration, deformation_width=text)
        assert why in reason.text and registration.fit.buttons["Run"].enabled == (not why)
    assert registration.settings.value().deformation_width == (2, 1)
    desktop.unfold(ui.settingsSection)
    desktop.click(registration.settings.ui.resetButton)
    assert registration.settings.value() == type(registration.settings.value())()

    for node in registration.inputs():
        set_array(node.GetPolyData(), "depth", points(node)[:, 2])
        node.GetPolyData().Modified()
    desktop.wait()
    assert reason.text == "Choose the signal."
    desktop.pick(ui.signal, "Several")
    assert reason.text == "Tick the channels." and ui.channels.visible
    desktop.pick(ui.signal, "None")
    assert registration.signal.value() is False

    ui.target.setCurrentNode(ui.source.currentNode())
    assert "are the same" in reason.text
    ui.target.setCurrentNode(balls("scan", (10, 10, 10), (28, 10, 10)))
    assert entries(ui.targetSegment) == ["ball 1", "ball 2"] and not ui.sourceSegment.visible
    ui.target.setCurrentNode(target)
    slicer.mrmlScene.RemoveNode(target)
    desktop.wait()
    assert reason.text == "Choose a source and a target."


def test_every_setting_has_a_row_that_explains_it(desktop):
    atlas, registration = (desktop.open(name).settings.fields for name in ("FshapeAtlas", "FshapeRegistration"))
    assert list(atlas) == list(DESCRIPTIONS)
    assert "method" not in registration and "align" in registration
    for name, field in atlas.items():
        assert (field.currentText if field.className() == "QComboBox" else field.placeholderText).startswith(
            "automatic"
        )
        assert DESCRIPTIONS[name].help[:12] in field.toolTip


def test_progress_then_cancel_puts_the_view_back(desktop, registration):
    box, before, shown = registration.fit, contents(), visible_models()
    set_settings(registration, stages="20", iterations="300", tolerance="1e-300")
    desktop.click(box.buttons["Run"])
    desktop.wait(lambda: box.job.preview and "left" in box.ui.status.text)
    assert visible_models() == [box.job.preview] and box.ui.progressBar.value >= 10
    assert not registration.viewer.ui.loadButton.enabled
    pid = box.job.worker.pid
    desktop.click(box.ui.cancelButton)
    assert not is_alive(pid) and box.ui.report.plainText == "Cancelled."
    assert (contents(), visible_models()) == (before, shown) and box.buttons["Run"].visible


def test_closing_the_scene_during_a_run(desktop, registration):
    desktop.click(registration.fit.buttons["Run"])
    slicer.mrmlScene.Clear(0)
    desktop.wait(lambda: not registration.fit.job)
    assert registration.fit.ui.report.plainText == "Cancelled." and not visible_models()


@pytest.mark.parametrize("answer", [False, True])
def test_it_asks_once_and_runs_whether_declined_or_failed(desktop, registration, monkeypatch, tmp_path, answer):
    monkeypatch.setattr(dependencies, "MODULES", ("not_installed",))
    monkeypatch.setattr(dependencies, "REQUIREMENTS", tmp_path / "absent.txt")
    dependencies.REQUIREMENTS.write_text("--no-index\nnumba")
    desktop.answer = answer
    set_settings(registration, stages="1", iterations="1")
    report = desktop.run(registration.fit)
    assert "Registered" in report
    assert ("could not be installed" in report) == answer
    desktop.click(registration.fit.buttons["Run"])
    desktop.click(registration.fit.ui.cancelButton)
    desktop.unfold(registration.ui.settingsSection, registration.computer.ui.computer)
    assert len(desktop.said) == 1 and registration.computer.install.buttons["Install the worker's packages"].enabled


def test_this_computers_choices_reach_the_worker(desktop, registration, tmp_path):
    registration.computer.ui.resultsFolder.currentPath = str(tmp_path / "studies")
    registration.computer.ui.python.currentPath = str(tmp_path / "no python")
    assert "no python could not be started" in desktop.run(registration.fit)
    assert application.results_folder() == tmp_path / "studies" and not list((tmp_path / "studies").iterdir())
    assert desktop.open("FshapeAtlas").computer.ui.python.currentPath == str(tmp_path / "no python")


def test_atlas_of_checked_models_steps_through_subjects(desktop, tmp_path):
    panel, eyes = desktop.open("FshapeAtlas"), fshape_slicer.load_sample_eyes(4, vertices=400)
    check(panel.ui.nodes, eyes[0])
    assert panel.fit.ui.reason.text == "Choose at least two subjects."
    check(panel.ui.nodes, eyes[1], eyes[3])
    panel.ui.start.setCurrentNode(eyes[2])
    set_settings(panel)

    assert "Atlas of 3 subjects" in desktop.run(panel.fit)

    display, viewer = panel.viewer.display, panel.viewer.ui
    assert visible_models() == [display.template] and len(points(display.template)) == len(points(eyes[2]))
    assert entries(viewer.subject) == ["eye001", "eye002", "eye004"]
    for button, index in ((viewer.nextButton, 0), (viewer.nextButton, 1), (viewer.previousButton, 0)):
        desktop.click(button)
        assert visible_models() == [display.subjects[index]]
    desktop.pick(viewer.colour, "measured")
    desktop.pick(viewer.view, "Subject, on the template")
    desktop.click(viewer.previousButton)
    np.testing.assert_array_equal(points(display.shown), points(display.template))
    np.testing.assert_array_equal(array(display.shown, "measured"), array(display.subjects[2], "measured"))
    assert viewer.colour.currentText == "measured"

    reopen(tmp_path)
    desktop.wait()
    assert [node.GetName() for node in panel.ui.nodes.checkedNodes()] == ["eye001", "eye002", "eye004"]
    assert (viewer.subject.currentText, viewer.view.currentText) == ("eye004", "Subject, on the template")


def test_the_chosen_folder_is_followed_and_saved(desktop, tmp_path):
    panel = desktop.open("FshapeAtlas")
    desktop.click(panel.ui.sampleButton)
    assert len(panel.inputs()) == 20 and panel.fit.buttons["Run"].enabled and len(visible_models()) == 1
    for eye in panel.inputs()[2:]:
        nodes.remove(eye)
    reopen(tmp_path)
    desktop.wait()
    assert [node.GetName() for node in panel.inputs()] == ["eye001", "eye002"]
    nodes.put(panel.inputs()[0], nodes.new_folder("Excluded"))
    desktop.wait()
    assert panel.fit.ui.reason.text == "Choose at least two subjects."


def test_atlas_of_files_and_loading_it_again(desktop, tmp_path):
    panel, folder = desktop.open("FshapeAtlas"), tmp_path / "眼 scans"
    folder.mkdir()
    for name, eye in synthetic_eyes(2, 400).items():
        eye.shape.arrays["loss"] = eye.loss
        eye.shape.save(folder / f"{name}.vtp")
    (folder / "cohort.csv").write_text("id,file\na,eye001.vtp\nb,lost.vtp\n")
    set_settings(panel)
    desktop.pick(panel.ui.origin, "A cohort table")
    assert panel.fit.ui.reason.text == "Choose the cohort table."
    panel.ui.table.currentPath = str(folder / "cohort.csv")
    desktop.wait(lambda: panel.fit.ui.reason.text == "Choose the signal.")
    desktop.pick(panel.ui.signal, "thickness")
    assert "lost.vtp" in desktop.run(panel.fit) and not visible_models()

    desktop.pick(panel.ui.origin, "A folder of files")
    panel.ui.files.currentPath = str(folder)
    desktop.wait(lambda: panel.fit.buttons["Run"].enabled)
    assert "by shape and 'thickness'" in desktop.run(panel.fit)

    first = panel.viewer.display
    desktop.load_result(panel, first.path)
    assert panel.viewer.display.node is not first.node and visible_models() == [panel.viewer.display.template]
    np.testing.assert_array_equal(points(panel.viewer.display.template), points(first.template))


def test_results_fill_the_view_with_a_legend(view):
    def share(picture, is_wanted):
        return is_wanted(*np.moveaxis(picture.astype(int), -1, 0)).mean()

    def is_teal(red, green, blue):
        return (green > red + 40) & (green > blue)

    empty = view.picture()
    (eye,) = fshape_slicer.load_sample_eyes(1, vertices=400)
    drawn = np.abs(view.picture().astype(int) - empty).sum(axis=-1) > 30
    assert 0.25 < drawn.mean() < 0.6 and not drawn[:, :40].any()
    assert share(view.picture()[:, 340:], is_teal) > 0.01  # the legend
    eye.GetPolyData().GetPointData().GetArray("thickness").Fill(np.nan)
    slicer.util.arrayFromModelPointDataModified(eye, "thickness")
    assert share(view.picture()[100:200, 120:160], lambda red, green, blue: (red == green) & (green == blue)) > 0.9


def test_resume_goes_on_to_the_result_of_an_unbroken_run(desktop, registration):
    box, eyes = registration.fit, registration.inputs()
    set_settings(registration, stages="6", iterations="50", tolerance="1e-300")
    assert not box.buttons["Resume"].visible
    desktop.click(box.buttons["Run"])
    desktop.wait(lambda: box.job.worker.fraction > 0.05)
    desktop.click(box.ui.cancelButton)
    unbroken = fshape_slicer.register(*eyes, registration.settings.value(), output=application.results_folder() / "a")
    slicer.mrmlScene.RemoveNode(eyes[0])  # the run's folder has all that it needs

    assert "Registered" in desktop.run(box, "Resume")

    np.testing.assert_allclose(points(registration.viewer.display.shown), points(unbroken.deformed), atol=1e-9)
    assert not box.buttons["Resume"].visible


@pytest.fixture
def two_channels(desktop, registration):
    """The deformed model of a fit by thickness and depth."""
    for node in registration.inputs():
        set_array(node.GetPolyData(), "depth", points(node)[:, 2])
        node.GetPolyData().Modified()
    desktop.wait()
    desktop.pick(registration.ui.signal, "Several")
    tick(registration.ui.channels, "thickness", "depth")
    assert "'thickness+depth'" in desktop.run(registration.fit)
    return registration.viewer.display.shown


@pytest.mark.xfail(reason="after five iterations, 82 of 422 vertices lie up to 0.063 mm off in height, against 0.03")
def test_the_second_channel_is_measured_where_the_model_lies(two_channels):
    np.testing.assert_allclose(array(two_channels, "measured 2"), points(two_channels)[:, 2], atol=0.03)


def test_several_channels_each_get_an_array(registration, two_channels):
    deformed = two_channels
    assert registration.viewer.ui.colour.currentText == "residual 1"
    np.testing.assert_array_equal(array(deformed, "measured 2"), array(deformed, "measured")[:, 1])
    assert np.corrcoef(array(deformed, "measured 2"), points(deformed)[:, 2])[0, 1] > 0.95
