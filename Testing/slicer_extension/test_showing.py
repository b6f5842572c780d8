"""What the scene and the panels show of a result, and what they do when things are deleted."""

import os
import shutil
import sys
from dataclasses import replace

import numpy as np
import slicer

import fshape
import fshape_slicer
from fshape.cli.frontend import Map
from fshape.synthetic import synthetic_eyes
from fshape_slicer import application, dependencies
from fshape_slicer.arguments import shape_file
from fshape_slicer.scene import camera, colours, motion, nodes
from fshape_slicer.scene.display import Display, label_of
from fshape_slicer.scene.findings import add_analysis
from fshape_slicer.scene.meshes import add_model, set_array, to_mesh
from fshape_slicer.scene.results import add_atlas
from fshape_slicer.scene.sheets import add_table
from Testing.io import samples
from Testing.slicer_extension.helpers import array, check, entries, points, reopen, set_settings, visible_models


def title(model):
    return slicer.modules.colors.logic().GetColorLegendDisplayNode(model).GetTitleText()


def delete(folder):
    """As the desktop does. Without it, MRML cannot remove a folder that still holds nodes."""
    tree = nodes.hierarchy()
    for node in filter(None, map(tree.GetItemDataNode, nodes.items_in(folder))):
        nodes.remove(node)
    tree.RemoveItem(folder)


def test_what_has_no_value_stays_grey_in_a_scene_that_is_opened_without_fshape(view, tmp_path):
    (eye,) = fshape_slicer.load_sample_eyes(1, vertices=400)
    effect = np.where(points(eye)[:, 1] > 0, np.nan, -np.exp(points(eye)[:, 0]))
    set_array(eye.GetPolyData(), "residual", effect)
    colours.colour(eye, "residual", (-1, 1))
    before = view.picture()
    view.close()
    reopen(tmp_path)

    eye, later = slicer.util.getNode("eye001"), type(view)(400, 300)
    camera.look_at([eye])
    picture = later.picture().astype(int)
    later.close()
    for red, green, blue in (np.moveaxis(image[:, :300], -1, 0) for image in (before.astype(int), picture)):
        assert ((red == green) & (green == blue) & (red < 170)).mean() > 0.15 and not (red > blue + 20).any()
        assert (blue > red + 90).mean() > 0.05  # what lies below the range is blue, not grey
    np.testing.assert_array_equal(array(eye, "residual"), effect)
    assert colours.coloured_by(eye) == "residual"
    assert set(fshape.read(shape_file(eye, tmp_path), False).arrays) == {"thickness", "residual"}


def test_every_frame_of_a_sequence_has_its_grey(scene):
    shape = synthetic_eyes(1, 100)["eye001"].shape
    holed = fshape.Fshape(shape.points, shape.cells, np.append(np.nan, shape.signal[1:]))
    frames = {0: fshape.Fshape(shape.points, shape.cells, shape.signal), 1: holed}
    model = motion.add_sequence(frames, "play", nodes.new_folder("folder"), ["depth", "µm"])
    motion.browser_of(model).SelectLastItem()
    display = model.GetDisplayNode()
    assert array(model, display.GetActiveScalarName())[0] < display.GetScalarRange()[0]
    assert title(model) == "depth\n(µm)"


def test_no_two_colour_tables_share_a_name(scene):
    tables = set()
    for regions in (["a"], ["b", "c"]):
        model = add_model(to_mesh(synthetic_eyes(1, 100)["eye001"].shape), "model")
        colours.explain(model, [Map("", "thickness", "Regions", "labels")], regions)
        colours.colour(model, "thickness")
        tables.add(model.GetDisplayNode().GetColorNode().GetName())
    assert len(tables) == 2


def test_from_a_code_and_a_table_node_to_a_fit_against_its_target(desktop, tmp_path):
    panel, eyes = desktop.open("FshapeAtlas"), []
    for name, eye in synthetic_eyes(2, 300).items():
        signal = np.where(eye.shape.points[:, 0] > 2.5, 999, 1000 * eye.shape.signal)
        shape = fshape.Fshape(eye.shape.points, eye.shape.cells, signal, signal_name="rnfl", signal_unit="um")
        eyes.append(add_model(to_mesh(shape), name))
    check(panel.ui.nodes, *eyes)
    panel.ui.subjectTable.setCurrentNode(add_table("visits", ["id", "age"], [["eye002", 70], ["eye001", 61]]))
    set_settings(panel, stages="1", iterations="2")
    assert "('Missing codes' 999)" in desktop.run(panel.fit)
    assert panel.form.in_words("(fshape check --missing 9)") == "(fshape check --missing 9)"
    panel.ui.missing.text = "999"
    assert "Atlas of 2" in desktop.run(panel.fit)
    display, viewer = panel.viewer.display, panel.viewer.ui
    assert display.cohort["columns"] == {"age": ["61", "70"]}
    assert title(display.template) == "rnfl\n(µm)" and np.nanmax(array(display.template, "signal")) < 400
    assert not viewer.overlay.visible

    nodes.note(display.node, "path", str(shutil.move(display.path, tmp_path / "moved")))
    desktop.click(viewer.nextButton)
    assert title(display.shown) == "residual\nrnfl\n(µm)"
    desktop.click(viewer.overlay)
    for eye in eyes:
        (net,) = set(visible_models()) - {display.shown}
        np.testing.assert_allclose(points(net), points(eye), atol=1e-6)
        desktop.click(viewer.nextButton)
    desktop.pick(viewer.view, "Template")
    assert visible_models() == [display.template]

    (tmp_path / "moved/.fshape/inputs/eye001.vtp").unlink()
    desktop.pick(viewer.view, "Subject, on its own")
    assert "was moved or changed" in desktop.said.pop() and not viewer.overlay.checked
    slicer.mrmlScene.Clear(0)
    assert not panel.fit.ui.report.visible


def test_an_effect_is_named_with_its_signal_and_unit(scene, study):
    fshape.stats.linear_model(fshape.load(study), "group", units="mm", permutations=99).save(study / "test")
    model = add_analysis(study / "test", add_atlas(fshape.load(study), study).display).model
    colours.colour(model, "significant_effect")
    assert title(model) == "significant\neffect\nthickness\n(mm)"
    colours.colour(model, "t")
    assert title(model) == "t"


def test_quality_control_steps_from_the_worst_subject(desktop, study):
    panel, atlas = desktop.open("FshapeAtlas"), fshape.load(study)
    for rank, (name, fit) in enumerate(atlas.subjects.items()):
        fit.deformed.arrays["suspect"] = np.full(len(fit.deformed.points), rank / 20)
        concerns = ["eye003: the fit is folded."] * (name == "eye003")
        atlas.subjects[name] = replace(fit, concerns=concerns, quality=fit.quality | {"suspect_share": rank / 20})
    panel.show_result(add_atlas(atlas, study))
    display, viewer = panel.viewer.display, panel.viewer.ui

    desktop.pick(viewer.view, "Quality control")

    assert entries(viewer.subject)[:3] == ["eye003", "eye012", "eye011"] and label_of(display.shown) == "eye003"
    assert viewer.verdict.visible and viewer.verdict.text.endswith("the fit is folded.")
    desktop.click(viewer.nextButton)
    assert (label_of(display.shown), colours.coloured_by(display.shown)) == ("eye012", "suspect")
    assert display.shown.GetDisplayNode().GetScalarRange() == (0, 1) and "folded" not in viewer.verdict.text
    assert "cannot tell disease from artefact" in viewer.meaning.text
    desktop.pick(viewer.view, "Subject, on its own")
    assert (entries(viewer.subject)[0], viewer.colour.currentText) == ("eye001", "residual")


def test_what_is_deleted_is_neither_replaced_nor_listed(desktop, study):
    panel, (eye, other) = desktop.open("FshapeAtlas"), fshape_slicer.load_sample_eyes(2, vertices=100)
    chosen, result = nodes.folder_of(fshape_slicer.load_sample_eyes(3, 100)[0]), add_atlas(fshape.load(study), study)
    panel.form["origin"], panel.form["folder"], panel.form["start"] = "folder", chosen, eye
    panel.show_result(result)
    desktop.wait()
    assert len(panel.inputs()) == 3
    for folder in (chosen, result.folder):
        delete(folder)
    nodes.remove(eye)
    desktop.wait()
    assert (panel.inputs(), panel.form["start"], panel.viewer.display, Display.all()) == ([], None, None, [])
    panel.ui.folder.setCurrentItem(nodes.folder_of(other))
    panel.restore()
    assert panel.inputs() == [other]


def test_a_model_that_lacks_the_signal_is_named(desktop):
    panel, eyes = desktop.open("FshapeAtlas"), fshape_slicer.load_sample_eyes(3, vertices=100)
    eyes[1].GetPolyData().GetPointData().RemoveArray("thickness")
    check(panel.ui.nodes, *eyes)
    assert panel.fit.ui.reason.text.startswith("eye002: there is no array 'thickness'")
    desktop.pick(panel.ui.signal, "None")
    assert panel.fit.buttons["Run"].enabled


def test_path_fields_can_be_emptied(desktop):
    panel = desktop.open("FshapeAtlas")
    for text in ("/a", "/", ""):
        panel.computer.ui.python.currentPath = panel.ui.table.currentPath = text
    panel.restore()
    assert (dependencies.worker_python().executable, panel.ui.table.currentPath) == (sys.executable, "")


def test_the_report_grows_with_its_text(desktop):
    from fshape_slicer.panel.job_box import Action

    def refuse():
        raise fshape.InputError("line\n" * 15)

    box = desktop.open("FshapeAtlas").fit
    box.run(Action("", refuse))
    desktop.wait()
    assert box.ui.report.visible and box.ui.report.verticalScrollBar().maximum == 0


def test_it_asks_again_when_a_new_python_needs_other_packages(desktop, monkeypatch, tmp_path):
    from fshape_slicer.panel.job_box import _wants_packages

    monkeypatch.setattr(dependencies, "MODULES", ("not_installed",))
    assert application.support_folder().parent == tmp_path
    for tag, questions in (("cpython-312", 1), ("cpython-312", 1), ("cpython-314", 2)):
        with monkeypatch.context() as upgrade:
            upgrade.setattr(sys.implementation, "cache_tag", tag)
            assert not _wants_packages() and len(desktop.said) == questions
    desktop.application.assign("temporaryPath", str(tmp_path / "temporary"))
    monkeypatch.setattr(os, "access", lambda path, mode: False)
    assert application.support_folder().parent == tmp_path / "temporary"


def test_boundaries_are_not_offered_as_a_thickness(desktop, tmp_path):
    panel, grid = desktop.open("FshapeAtlas"), np.full((4, 4), 10)
    (tmp_path / "a.xml").write_bytes(samples.iowa({"ILM": grid, "RNFL": 2 * grid}))
    ui = panel.scans.ui
    desktop.unfold(panel.ui.importSection)
    ui.scan.currentPath = str(tmp_path / "a.xml")
    desktop.wait(lambda: ui.lower.count == 3)
    assert (ui.thickness.count, ui.thickness.visible, ui.thickness_unit.visible) == (1, False, False)
