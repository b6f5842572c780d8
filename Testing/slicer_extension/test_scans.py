"""From OCT scans to subjects, and from there to an atlas."""

import numpy as np
import pytest
import slicer

import fshape
import fshape_slicer
from fshape_slicer.scene import nodes
from fshape_slicer.scene.inputs import Input
from Testing.slicer_extension.helpers import (
    array,
    column,
    contents,
    entries,
    points,
    set_settings,
    turn,
    visible_models,
)

pytestmark = pytest.mark.usefixtures("scene")


@pytest.fixture
def label_map():
    """Label 2 lies from j = 4 on, 3 voxels thick where i < 10 and 5 beyond. Label 3 is a disc, 4 a failure."""
    k, j, i = np.indices((30, 14, 24))
    labels = np.where((j >= 4) & (j < np.where(i < 10, 7, 9)), 2, 0)
    labels[(np.hypot(k - 18, i - 15) < 4) & (j == 5)] = 3
    labels[3:6, 2, 3:6] = 4
    to_ras = np.array([[0.1, 0, 0, 5], [0, -0.01, 0, 7], [0, 0, 0.2, -3], [0, 0, 0, 1]])
    node = slicer.util.addVolumeFromArray(labels.astype("uint8"), to_ras, "eye", "vtkMRMLLabelMapVolumeNode")
    node.SetAndObserveTransformNodeID(turn((0, 0, 0), (100, 0, 0)).GetID())
    return node


def assert_is_the_layer(model):
    (right, anterior, superior), thickness = points(model).T, array(model, "thickness")
    assert (right.min(), right.max(), superior.min(), superior.max()) == pytest.approx((105, 107.3, -3, 2.8))
    is_thin, is_thick = (right < 105.85) & (superior > 0), right > 106.05
    np.testing.assert_allclose(thickness[is_thin], 30)
    np.testing.assert_allclose(thickness[is_thick], 50, atol=1)
    np.testing.assert_allclose(anterior[is_thin], 7 - 0.065)  # the side away from the vitreous
    assert np.hypot((right - 106.5) / 0.1, (superior - 0.6) / 0.2).min() > 3
    assert np.isnan(thickness[np.hypot(right - 105.4, superior + 2.2) < 0.1]).all()


def test_a_layer_of_a_label_map_lies_where_the_volume_does(label_map):
    model = fshape_slicer.import_labels(label_map, 2, vitreous="A", disc=3, failed=4, side="OS")
    assert_is_the_layer(model)
    assert (model.GetName(), Input(model).side) == ("eye", "left")
    before = contents()
    for arguments, message in (((2, "up"), "R, L, A, P, S or I"), ((9, "A"), "no voxel"), (("x", "A"), "whole")):
        with pytest.raises(fshape.InputError, match=message):
            fshape_slicer.import_labels(label_map, arguments[0], vitreous=arguments[1])
    assert contents() == before


def test_a_segment_gives_the_same_from_the_panel(desktop, label_map):
    segmentation = nodes.add("vtkMRMLSegmentationNode", "segmented")
    label_map.HardenTransform()
    slicer.modules.segmentations.logic().ImportLabelmapToSegmentationNode(label_map, segmentation)
    for index, name in enumerate(("fibres", "disc", "shadow")):
        segmentation.GetSegmentation().GetNthSegment(index).SetName(name)
    panel = desktop.open("FshapeAtlas")
    ui = panel.scans.ui
    desktop.unfold(panel.ui.importSection)
    desktop.pick(ui.scanOrigin, "A label map")
    ui.labelled.setCurrentNode(label_map)
    assert entries(ui.layer)[1:] == ["Label 1", "Label 2", "Label 3", "Label 4"] and not ui.spacing.visible
    ui.labelled.setCurrentNode(segmentation)
    for combo, text in ((ui.layer, "fibres"), (ui.discSegment, "disc"), (ui.failedSegment, "shadow")):
        desktop.pick(combo, text)
    assert "vitreous" in panel.importing.ui.reason.text
    desktop.pick(ui.vitreous, "Anterior")
    assert desktop.run(panel.importing, "Import") == "Done."
    assert_is_the_layer(*visible_models())


def test_from_a_spreadsheet_of_maps_to_an_atlas(desktop, tmp_path):
    y, x = np.mgrid[3:-3:30j, -3:3:30j]
    maps = np.array([80 + 10 * k + 30 * np.exp(-((x + 1) ** 2) - (y - 1.5) ** 2) for k in range(3)])
    maps[:, np.hypot(x - 0.5, y) < 0.8], maps[:, :4, :4] = -1, 0
    maps[2] = maps[2, :, ::-1]
    np.save(tmp_path / "maps.npy", maps)
    rows = ["ID;File;Thickness;Side;Age", *(f"00{k};maps.npy;[{k}];{side};6{k},5" for k, side in enumerate("RRL"))]
    (tmp_path / "scans.csv").write_text("\n".join(rows))
    panel = desktop.open("FshapeAtlas")
    ui, box = panel.scans.ui, panel.importing
    desktop.unfold(panel.ui.importSection)
    ui.scan.currentPath = str(tmp_path / "scans.csv")
    desktop.wait(lambda: box.buttons["Import"].enabled)
    assert "[*,:,:]: every scan of the stack (30 × 30)" in entries(ui.thickness)
    assert "Give 'Spacing in mm' with the steps" in desktop.run(box, "Import") and not visible_models()
    ui.spacing.text, ui.disc.text, ui.failed.text = "0,2 0,2", "-1 -2", "0"
    assert "Spacing in mm: '0,2 0,2' is not a number" in box.ui.reason.text
    ui.spacing.text = "0.2 0.2"
    desktop.pick(ui.thickness_unit, "µm")

    assert "002: " in desktop.run(box, "Import")

    assert [node.GetName() for node in panel.inputs()] == ["000", "001", "002"] and not panel.ui.lefts.visible
    verdict, first, *_ = desktop.run(panel.fit, "Check").splitlines()
    assert (verdict, first) == ("All 3 files can be used.", "000")
    set_settings(panel, template_vertices="400")
    assert "Atlas of 3 subjects" in desktop.run(panel.fit)
    display = panel.viewer.display
    assert fshape.load(display.path).outcome.is_partial and column(display.sheets[0], "Age") == ["60.5", "61.5", "62.5"]
    peak = np.nanargmax(array(display.template, "signal"))
    tops = [points(subject)[peak, 0] for subject in display.subjects]
    np.testing.assert_allclose(tops, [1, 1, -1], atol=0.4)  # each in its own coordinates, in RAS


def test_the_real_optic_disc_maps(data):
    file = data / "optic_disc" / "rnfl_thickness.npy"
    reading = {"thickness_unit": "um", "spacing": (6 / 225, 6 / 225), "disc": (-1, -2), "failed": (0,)}
    (model,) = fshape_slicer.import_scans(file, thickness="[2]", **reading)
    grid, thickness = np.load(file)[2], array(model, "thickness")
    assert np.nanmin(thickness) > 0 and np.isnan(thickness).any() and visible_models() == [model]
    assert np.nanmedian(thickness) == pytest.approx(np.median(grid[grid > 0]), rel=0.02)


def test_the_sample_scans_import_whatever_the_section_held_before(desktop, monkeypatch):
    from fshape.synthetic import samples

    monkeypatch.setattr(samples, "PERSONS", 1)
    panel = desktop.open("FshapeAtlas")
    desktop.unfold(panel.ui.importSection)
    panel.scans.ui.turn.text, panel.scans.ui.spacing.text = "90", "1 1"
    desktop.click(panel.scans.ui.scansButton)
    desktop.wait(lambda: panel.importing.buttons["Import"].enabled)
    desktop.run(panel.importing, "Import")
    desktop.pick(panel.ui.organ, "eye")
    right, *_, left = models = panel.inputs()
    assert [model.GetName() for model in models] == list(samples.sample_scans())
    for model, toward in ((right, -1), (left, 1)):  # the thickest tissue is at the disc, which is nasal
        places = slicer.util.arrayFromModelPoints(model)
        assert np.ptp(places[:, 0]) == pytest.approx(5.1)
        assert toward * places[np.nanargmax(slicer.util.arrayFromModelPointData(model, "thickness")), 0] > 0
