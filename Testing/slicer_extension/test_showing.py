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
from Testing.slicer_extension.helpers import (
    array,
    cells,
    check,
    fields,
    match,
    points,
    reopen,
    use_scene,
    visible_models,
)


def title(model):
    return slicer.modules.colors.logic().GetColorLegendDisplayNode(model).GetTitleText().rstrip()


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
    for red, green, blue in (np.moveaxis(image[:250], -1, 0) for image in (before.astype(int), picture)):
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
    assert title(model) == "Depth (µm)"


def test_no_two_colour_tables_share_a_name(scene):
    tables = set()
    for regions in (["a"], ["b", "c"]):
        model = add_model(to_mesh(synthetic_eyes(1, 100)["eye001"].shape), "model")
        colours.explain(model, [Map("", "thickness", "Regions", "labels")], regions)
        colours.colour(model, "thickness")
        tables.add(model.GetDisplayNode().GetColorNode().GetName())
    assert len(tables) == 2


def test_from_a_code_and_a_table_node_to_a_fit_against_its_target(desktop, at_once, tmp_path):
    panel, eyes = desktop.open("FshapeAtlas"), []
    for name, eye in synthetic_eyes(2, 300).items():
        signal = np.where(eye.shape.points[:, 0] > 2.5, 999, 1000 * eye.shape.signal)
        shape = fshape.Fshape(eye.shape.points, eye.shape.cells, signal, signal_name="rnfl", signal_unit="um")
        eyes.append(add_model(to_mesh(shape), name))
    check(fields(panel).nodes, *eyes)
    fields(panel).subjectTable.setCurrentNode(add_table("visits", ["id", "age"], [["eye002", 70], ["eye001", 61]]))
    use_scene(desktop, panel)
    assert [row[-1] for row in cells(panel.scans.table)] == ["61", "70"]
    assert "('Missing codes' 999)" in match(desktop, panel)
    assert panel.in_words("(fshape check --missing 9)") == "(fshape check --missing 9)"
    panel.keys.widgets["atlas.missing"].text = "999"
    assert not match(desktop, panel)
    display, viewer = panel.display, panel.viewer
    assert title(display.template) == "Rnfl (µm)" and np.nanmax(array(display.template, "signal")) < 400
    assert not viewer.overlay.visible

    desktop.click(panel.tabs[0])
    desktop.click(panel.scans.close_button)
    moved = shutil.move(display.path.parents[1], tmp_path / "moved")
    desktop.drop(panel, moved)
    display = panel.display
    desktop.pick(viewer.view, "Each scan, on its own")
    assert title(display.shown) == "Unexplained rnfl (µm)"
    desktop.click(viewer.overlay)
    for eye in eyes:
        (net,) = set(visible_models()) - {display.shown}
        np.testing.assert_allclose(points(net), points(eye), atol=1e-6)
        desktop.click(viewer.next)
    desktop.pick(viewer.view, "Template")
    assert visible_models() == [display.template]

    next(moved.glob("scans/**/eye001.vtp")).unlink()
    desktop.pick(viewer.view, "Each scan, on its own")
    assert "was moved or changed" in panel.problem.text and not viewer.overlay.checked and not desktop.said
    slicer.mrmlScene.Clear(0)
    assert not panel.problem.visible


def test_an_effect_is_named_with_its_signal_and_unit(scene, study):
    fshape.stats.linear_model(fshape.load(study), "group", units="mm", permutations=99).save(study / "test")
    model = add_analysis(study / "test", add_atlas(fshape.load(study), study).display).model
    colours.colour(model, "significant_effect")
    assert title(model) == "Difference, where significant (mm)"
    colours.colour(model, "t")
    assert title(model) == "t statistic"


def test_the_review_steps_from_the_worst_subject(desktop, study):
    panel, atlas = desktop.open("FshapeAtlas"), fshape.load(study)
    for rank, (name, fit) in enumerate(atlas.subjects.items()):
        concerns = ["eye003: the fit is folded."] * (name == "eye003")
        figures = {"relative_distance": rank / 1000, "suspect_share": 0.6 - rank / 20}  # the second rises with disease
        atlas.subjects[name] = replace(fit, concerns=concerns, quality=fit.quality | figures)
    panel.choose_result(display := add_atlas(atlas, study).display)
    review = panel.review

    desktop.click(panel.tabs[2])

    assert [row[0] for row in cells(review.table)[:3]] == ["eye003", "eye012", "eye011"]
    assert label_of(display.subject) == "eye003" and review.concerns.widget.plainText.endswith("the fit is folded.")
    desktop.press(review.table, "n")
    assert (label_of(display.subject), review.concerns.widget.visible) == ("eye012", False)
    desktop.pick(panel.viewer.colour, "Distrusted")
    assert display.shown.GetDisplayNode().GetScalarRange() == (0, 1)
    assert "cannot tell disease from artefact" in panel.viewer.meaning.text
    desktop.press(review.table, "b")
    assert (label_of(display.subject), colours.coloured_by(display.shown)) == ("eye003", "suspect")


def test_what_is_deleted_is_neither_replaced_nor_listed(desktop, study):
    panel, (eye, other) = desktop.open("FshapeAtlas"), fshape_slicer.load_sample_eyes(2, vertices=100)
    chosen, result = nodes.folder_of(fshape_slicer.load_sample_eyes(3, 100)[0]), add_atlas(fshape.load(study), study)
    pair, box = desktop.open("FshapeRegistration"), panel.scans.opening.from_scene.box
    panel.form["folder"], pair.form["source"], panel.display = chosen, eye, result.display
    panel.attempt(lambda: panel.go(0))
    desktop.wait()
    assert len(panel.inputs()) == 3 and box.buttons["Use these"].enabled
    for folder in (chosen, result.folder):
        delete(folder)
    nodes.remove(eye)
    desktop.settle(panel)
    assert (panel.inputs(), pair.form["source"], panel.display, Display.all()) == ([], None, None, [])
    assert not box.buttons["Use these"].enabled
    fields(panel).folder.setCurrentItem(nodes.folder_of(other))
    panel.restore()
    assert panel.inputs() == [other]


def test_a_model_that_lacks_the_signal_is_named(desktop, at_once):
    pair, eyes = desktop.open("FshapeRegistration"), fshape_slicer.load_sample_eyes(3, vertices=100)
    eyes[1].GetPolyData().GetPointData().RemoveArray("thickness")
    pair.form["source"], pair.form["target"] = eyes[:2]
    assert pair.fit.reason.text.startswith("eye002: there is no array 'thickness'")
    desktop.pick(fields(pair).signal, "None")
    assert pair.fit.buttons["Run"].enabled

    panel = desktop.open("FshapeAtlas")
    check(fields(panel).nodes, *eyes)
    use_scene(desktop, panel)
    assert "eye002" in match(desktop, panel) and not panel.result


def test_path_fields_can_be_emptied(desktop):
    panel = desktop.open("FshapeAtlas")
    table = fields(panel.analyse.questions).covariates
    for text in ("/a", "/", ""):
        panel.computer.ui.python.currentPath = table.currentPath = text
    panel.restore()
    assert (dependencies.worker_python().executable, table.currentPath) == (sys.executable, "")


def test_a_long_report_scrolls_in_a_few_rows(desktop):
    from fshape_slicer.panel.job_box import Action

    def refuse():
        raise fshape.InputError("line\n" * 15)

    panel = desktop.open("FshapeRegistration")
    before = desktop.height(panel)
    panel.fit.run(Action("", refuse))
    assert 50 < desktop.height(panel) - before < 120 and panel.fit.report.plainText.count("line") == 15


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


def test_boundaries_are_not_offered_as_a_thickness(desktop, at_once, tmp_path):
    panel, grid = desktop.open("FshapeAtlas"), np.full((4, 4), 10)
    (tmp_path / "a.xml").write_bytes(samples.iowa({"ILM": grid, "RNFL": 2 * grid}))
    desktop.drop(panel, tmp_path / "a.xml")
    lower, thickness, unit = (panel.keys.widgets[f"surface.{key}"] for key in ("lower", "thickness", "thickness_unit"))
    assert (lower.count, thickness.count, thickness.visible, unit.visible) == (3, 1, False, False)
