"""The third step: accepting, excluding and correcting a match."""

import numpy as np
import pytest
import slicer
from scipy.spatial.transform import Rotation

import fshape
from fshape.synthetic import synthetic_bones, synthetic_eyes
from fshape_slicer.scene import views
from Testing.guides import guided_eyes
from Testing.labels.phantoms import CENTRE, capped_ball, radius, save, scan
from Testing.slicer_extension.helpers import TO_RAS, array, cells, fields, match, points, states, visible_models


def decisions(panel):
    return {row[0]: row[-1] for row in cells(panel.review.table) if row[-1]}


def choose(desktop, panel, name):
    panel.review.table.setCurrentCell([row[0] for row in cells(panel.review.table)].index(name), 0)
    desktop.wait()


def test_a_scan_lies_beside_the_template_in_linked_views(desktop, panel, eyes_study):
    desktop.click(panel.tabs[2])
    choose(desktop, panel, "eye005")
    (left, right), own = views.pair(), fshape.read(eyes_study.path.parent / "eye005.vtp")
    shown = {model.GetDisplayNode().GetViewNodeIDs(): model for model in visible_models()}
    assert desktop.layouts.shown() == [left, right] and left.GetLinkedControl() and right.GetLinkedControl()
    drawn = array(shown[(left.GetID(),)], "measured")
    assert np.nanmedian(np.abs(drawn / own.signal - 1)) < 0.05  # as the analyses get it, by way of the template
    assert np.isfinite(drawn).mean() > 0.6  # the rest lies beyond the template
    np.testing.assert_allclose(points(shown[(right.GetID(),)]), points(panel.display.template))
    assert len({model.GetDisplayNode().GetScalarRange() for model in shown.values()}) == 1
    assert panel.overlay.names()["caption"] == "eye005"


def test_keys_accept_and_an_exclusion_needs_a_reason_and_a_new_match(desktop, panel, eyes_study):
    review = panel.review
    desktop.click(panel.tabs[2])
    first, second, third = (row[0] for row in cells(review.table)[:3])
    desktop.press(review.table, "a")
    desktop.click(review.exclude)
    assert "Say why" in panel.problem.text and review.current == second
    desktop.press(review.reason, "a")
    assert review.reason.text == "a"
    review.reason.text = 'it "moved" <b>'
    desktop.click(review.exclude)
    desktop.settle(panel)
    assert decisions(panel) == {first: "✓ accepted", second: 'excluded: it "moved" <b>'} and review.current == third
    assert states(panel)[1:4] == ["! out of date", "1 of 11", "! out of date"]
    assert not review.box.buttons["Next: Analyse"].visible

    assert not desktop.run(review.box, "Match again")
    assert len(fshape.load(eyes_study.results / "atlas").subjects) == 11 and states(panel)[1] == "✓ done"
    assert decisions(panel)[first] == "✓ accepted"
    choose(desktop, panel, second)
    desktop.click(review.undo)
    desktop.settle(panel)
    assert decisions(panel)[second] == "not matched yet" and states(panel)[1] == "! out of date"


def test_an_acceptance_lapses_when_the_scan_changes(desktop, panel, eyes_study):
    desktop.click(panel.tabs[2])
    name = panel.review.current
    desktop.press(panel.review.table, "a")
    desktop.settle(panel)
    shape = fshape.read(path := eyes_study.path.parent / f"{name}.vtp")
    shape.signal *= 1.01
    shape.save(path)
    panel.enter()
    desktop.settle(panel)
    assert decisions(panel) == {name: "to be matched again"}
    desktop.run(panel.review.box, "Match again")
    assert decisions(panel) == {}


def test_a_stated_side_mirrors_the_scan(desktop, panel, eyes_study):
    desktop.click(panel.tabs[2])
    choose(desktop, panel, "eye003")
    desktop.pick(panel.review.side, "It is left, the others right")
    desktop.settle(panel)
    desktop.run(panel.review.box, "Match again")
    fits = fshape.load(eyes_study.results / "atlas").subjects
    assert [name for name, fit in fits.items() if fit.quality["mirrored"]] == ["eye003"]
    choose(desktop, panel, "eye003")
    assert panel.overlay.names()["caption"] == "eye003, mirrored" and decisions(panel) == {"eye003": "corrected"}


def test_point_pairs_turn_a_scan_the_way_that_they_say(desktop, at_once, tmp_path):
    """The pairs ask for a half turn, which the shapes alone would never choose."""
    for name, bone in synthetic_bones(3, 300).items():
        fshape.Fshape(bone.shape.points, bone.shape.cells, side="right").save(tmp_path / f"{name}.vtp")
    panel = desktop.open("FshapeAtlas")
    desktop.drop(panel, *tmp_path.glob("*.vtp"))
    assert not match(desktop, panel)
    desktop.click(panel.tabs[2])
    review, name = panel.review, panel.review.current
    before = panel.atlas().subjects[name].deformed.points
    desktop.click(review.place)
    own, template = points(panel.display.shown), points(panel.display.template)
    centre, axis = template.mean(axis=0), np.linalg.svd(template - template.mean(axis=0))[2][0]
    for place in template[[*template.argmax(axis=0), *template.argmin(axis=0)]]:
        assert review.box.buttons["Use these points"].enabled == (review.pairs.counts[1] >= 3)
        turned = Rotation.from_rotvec(np.pi * axis).apply(place - centre) + centre
        desktop.place(own[radius(own - turned).argmin()], place)
    desktop.click(review.box.buttons["Use these points"])
    desktop.settle(panel)
    assert decisions(panel)[name] == "to be matched again"
    assert not slicer.util.getNodesByClass("vtkMRMLMarkupsFiducialNode")

    assert not desktop.run(review.box, "Match again")

    after = panel.atlas().subjects[name].deformed.points
    turn = Rotation.align_vectors(*(places - places.mean(axis=0) for places in (before, after)))[0]
    assert np.degrees(turn.magnitude()) > 150


def test_the_slices_jump_to_where_a_match_lies_farthest_from_its_segmentation(desktop, at_once, tmp_path):
    places, matrix = scan(30, (1, 1, 1))
    for name in "abc":
        has_spur = (name == "c") & (radius(places[..., 1:]) < 1.8) & (places[..., 0] > 0) & (places[..., 0] < 12.5)
        save(tmp_path / f"{name}.nrrd", np.where(has_spur, 1, capped_ball(places)), matrix)
    panel = desktop.open("FshapeAtlas")
    desktop.drop(panel, *tmp_path.glob("*.nrrd"))
    assert fields(panel.keys).surfaces.count == 2 and not match(desktop, panel)
    desktop.click(panel.tabs[2])
    choose(desktop, panel, "c")
    desktop.click(panel.review.slices)
    slices = [node for node in desktop.layouts.shown() if node.IsA("vtkMRMLSliceNode")]
    assert len(slices) == 3 and len(slicer.util.getNodesByClass("vtkMRMLSegmentationNode")) == 1
    for node in slices:
        centre = slicer.util.arrayFromVTKMatrix(node.GetSliceToRAS())[:3, 3] * TO_RAS - CENTRE
        assert centre == pytest.approx([12.3, 0, 0], abs=1.5)
    desktop.click(panel.tabs[1])
    assert not slicer.util.getNodesByClass("vtkMRMLSegmentationNode") and views.arrangement() == views.ALONE


def test_a_guide_can_be_compared_whatever_its_gain(desktop, at_once, tmp_path):
    for gain, (name, eye) in enumerate(guided_eyes(synthetic_eyes(4, 600)).items(), 1):
        eye.shape.arrays["guide"] = 100 * gain * eye.shape.arrays["guide"]
        eye.shape.save(tmp_path / f"{name}.vtp")
    (tmp_path / "study.toml").write_text(
        'version = 1\ncohort = "*.vtp"\n[atlas]\nsignal = "signal"\nguide = ["guide"]\n'
    )
    panel = desktop.open("FshapeAtlas")
    desktop.drop(panel, tmp_path / "study.toml")
    match(desktop, panel)
    desktop.click(panel.tabs[2])
    desktop.pick(panel.viewer.colour, "guide")
    spreads = [np.nanstd(array(model, "guide")) for model in visible_models()]
    assert spreads == pytest.approx([1, 1], abs=1e-3)
