"""Clicks through Fshape Registration, and what the two panels share."""

import sys

import numpy as np
import pytest
import slicer

import fshape_slicer
from fshape.settings import DESCRIPTIONS
from fshape_slicer import application, dependencies
from fshape_slicer.scene.meshes import set_array
from Testing.slicer_extension.helpers import (
    array,
    balls,
    contents,
    entries,
    fields,
    is_alive,
    points,
    set_settings,
    tick,
    visible_models,
)


@pytest.fixture
def registration(desktop):
    panel = desktop.open("FshapeRegistration")
    source, target = fshape_slicer.load_sample_eyes(2, vertices=400)
    fields(panel).source.setCurrentNode(source)
    fields(panel).target.setCurrentNode(target)
    set_settings(panel)
    return panel


def test_registration_from_the_samples_to_a_reopened_scene(desktop, tmp_path):
    panel = desktop.open("FshapeRegistration")
    assert not panel.fit.buttons["Run"].enabled
    assert panel.fit.reason.text == "Choose a source and a target."
    assert panel.further.box.collapsed
    desktop.click(panel.sample)
    assert fields(panel).signal.currentText == "thickness"
    width = panel.settings.fields["deformation_width"]
    assert width.placeholderText == "automatic"
    set_settings(panel)
    desktop.unfold(panel.further)
    desktop.pick(panel.settings.fields["align"], "translation")

    assert "Registered" in desktop.run(panel.fit)

    display, viewer = panel.display, panel.viewer
    assert (display.settings["align"], display.settings["iterations"]) == ("translation", 5)
    used = np.ravel(display.settings["deformation_width"])[0]
    assert (width.text, f"automatic (last used: {used:.3g}" in width.placeholderText) == ("", True)
    assert visible_models() == [display.views[0]] and not viewer.player.visible
    desktop.pick(viewer.colour, "Distance")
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
    assert (fields(panel).source.currentNode(), panel.settings.fields["stages"].text, viewer.view.visible) == (
        None,
        "",
        False,
    )
    assert slicer.mrmlScene.ReadFromMRB(bundle, True)
    desktop.wait()
    assert fields(panel).target.currentNode().GetName() == "eye002"
    assert panel.settings.value().align == "translation" and panel.settings.fields["stages"].text == "2"
    assert viewer.view.currentText.startswith("From source") and panel.fit.buttons["Run"].enabled


def test_run_says_why_it_is_disabled(desktop, registration):
    ui, reason, target = fields(registration), registration.fit.reason, registration.form["target"]
    for text, why in (("1,5", "Write decimals with a point"), ("-2", "'Deformation width' cannot be -2"), ("2 1", "")):
        set_settings(registration, deformation_width=text)
        assert why in reason.text and registration.fit.buttons["Run"].enabled == (not why)
    assert registration.settings.value().deformation_width == (2, 1)
    desktop.unfold(registration.further)
    desktop.click(registration.settings.reset)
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


def test_every_setting_has_a_row_that_explains_it_and_can_be_translated(desktop, monkeypatch):
    monkeypatch.setattr("fshape_slicer.panel.settings_box.translate", lambda context, text: text.upper())
    atlas, pair = desktop.open("FshapeAtlas"), desktop.open("FshapeRegistration")
    assert list(atlas.match.settings.fields) == list(DESCRIPTIONS)
    assert "method" not in pair.settings.fields and "align" in pair.settings.fields
    atlas.match.settings.update({}, [])
    for name, field in atlas.match.settings.fields.items():
        about = DESCRIPTIONS[name]
        if about.kind is not list:
            assert (field.currentText if field.className() == "QComboBox" else field.placeholderText).startswith("auto")
        assert about.help[:12].upper() in field.toolTip and atlas.keys.label(name) == about.label.upper()


def test_progress_then_cancel_puts_the_view_back(desktop, registration):
    box, before, shown = registration.fit, contents(), visible_models()
    set_settings(registration, stages="20", iterations="300", tolerance="1e-300")
    desktop.click(box.buttons["Run"])
    desktop.wait(lambda: box.job.preview and "left" in box.status.text)
    assert visible_models() == [box.job.preview] and box.bar.value >= 10
    assert not box.buttons["Load a result…"].enabled
    pid = box.job.worker.pid
    desktop.click(box.cancel_button)
    assert not is_alive(pid) and box.report.plainText == "Cancelled."
    assert (contents(), visible_models()) == (before, shown) and box.buttons["Run"].visible


def test_closing_the_scene_during_a_run(desktop, registration):
    desktop.click(registration.fit.buttons["Run"])
    slicer.mrmlScene.Clear(0)
    desktop.wait(lambda: not registration.fit.job)
    assert registration.fit.report.plainText == "Cancelled." and not visible_models()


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
    desktop.click(registration.fit.cancel_button)
    desktop.unfold(registration.further, registration.computer.ui.computer)
    assert len(desktop.said) == 1 and registration.computer.install.buttons["Install the worker's packages"].enabled


def test_this_computers_choices_reach_the_worker(desktop, registration, tmp_path):
    registration.computer.ui.resultsFolder.currentPath = str(tmp_path / "studies")
    registration.computer.ui.python.currentPath = str(tmp_path / "no python")
    assert "no python could not be started" in desktop.run(registration.fit)
    assert application.results_folder() == tmp_path / "studies" and not list((tmp_path / "studies").iterdir())
    assert desktop.open("FshapeAtlas").computer.ui.python.currentPath == str(tmp_path / "no python")


def test_results_fill_the_view_with_a_legend(view):
    def share(picture, is_wanted):
        return is_wanted(*np.moveaxis(picture.astype(int), -1, 0)).mean()

    def is_teal(red, green, blue):
        return (green > red + 40) & (green > blue)

    empty = view.picture()
    (eye,) = fshape_slicer.load_sample_eyes(1, vertices=400)
    drawn = np.abs(view.picture().astype(int) - empty).sum(axis=-1) > 30
    assert 0.25 < drawn.mean() < 0.6 and not drawn[:, :40].any()
    assert share(view.picture()[260:], is_teal) > 0.01  # the legend
    eye.GetPolyData().GetPointData().GetArray("thickness").Fill(np.nan)
    slicer.util.arrayFromModelPointDataModified(eye, "thickness")
    assert share(view.picture()[100:200, 120:160], lambda red, green, blue: (red == green) & (green == blue)) > 0.9


def test_resume_goes_on_to_the_result_of_an_unbroken_run(desktop, registration):
    box, eyes = registration.fit, registration.inputs()
    set_settings(registration, stages="6", iterations="50", tolerance="1e-300")
    assert not box.buttons["Resume"].visible
    desktop.click(box.buttons["Run"])
    desktop.wait(lambda: box.job.worker.fraction > 0.05)
    desktop.click(box.cancel_button)
    unbroken = fshape_slicer.register(*eyes, registration.settings.value(), output=application.results_folder() / "a")
    slicer.mrmlScene.RemoveNode(eyes[0])  # the run's folder has all that it needs

    assert "Registered" in desktop.run(box, "Resume")

    np.testing.assert_allclose(points(registration.display.shown), points(unbroken.deformed), atol=1e-9)
    assert not box.buttons["Resume"].visible


@pytest.fixture
def two_channels(desktop, registration):
    """The deformed model of a fit by thickness and depth."""
    for node in registration.inputs():
        set_array(node.GetPolyData(), "depth", points(node)[:, 2])
        node.GetPolyData().Modified()
    desktop.wait()
    desktop.pick(fields(registration).signal, "Several")
    tick(fields(registration).channels, "thickness", "depth")
    assert "'thickness+depth'" in desktop.run(registration.fit)
    return registration.display.shown


@pytest.mark.xfail(reason="after five iterations, 82 of 422 vertices lie up to 0.063 mm off in height, against 0.03")
def test_the_second_channel_is_measured_where_the_model_lies(two_channels):
    np.testing.assert_allclose(array(two_channels, "measured 2"), points(two_channels)[:, 2], atol=0.03)


def test_several_channels_each_get_an_array(registration, two_channels):
    deformed = two_channels
    assert registration.viewer.colour.currentText == "Unexplained thickness"
    np.testing.assert_array_equal(array(deformed, "measured 2"), array(deformed, "measured")[:, 1])
    assert np.corrcoef(array(deformed, "measured 2"), points(deformed)[:, 2])[0, 1] > 0.95


def test_segments_of_different_names_are_remarked(desktop):
    panel = desktop.open("FshapeRegistration")
    ui = fields(panel)
    ui.source.setCurrentNode(balls("a", (10, 10, 10), (28, 10, 10)))
    desktop.pick(ui.sourceSegment, "ball 2")
    ui.target.setCurrentNode(balls("b", (10, 10, 10), (28, 10, 10)))
    assert ui.targetSegment.currentText == "ball 2" and not panel.remark.visible
    desktop.pick(ui.targetSegment, "ball 1")
    assert panel.remark.visible and "'ball 2', but the target's is 'ball 1'" in panel.remark.text


def test_reloading_one_module_reloads_the_other(desktop):
    def own_modules():
        return {name: module for name, module in sys.modules.items() if name.split(".")[0] in packages}

    packages = ("fshape", "fshape_slicer")
    old = [desktop.open(name) for name in ("FshapeAtlas", "FshapeRegistration")]
    before = own_modules()
    try:
        desktop.opened[0].onReload()
        base = sys.modules["fshape_slicer.panel.base"].Panel
        assert [isinstance(widget.panel, base) for widget in desktop.opened] == [True, True]
        assert not any(isinstance(panel, base) for panel in old)
        desktop.close()
    finally:
        for name in own_modules():
            del sys.modules[name]
        sys.modules.update(before)
