"""From OCT scans to subjects, and from there to an atlas."""

import numpy as np
import pytest
import slicer

import fshape
import fshape_slicer
from fshape_slicer.scene import nodes
from fshape_slicer.scene.inputs import Input
from fshape_slicer.scene.labels import label_names
from Testing.slicer_extension.helpers import (
    array,
    cells,
    check,
    column,
    contents,
    entries,
    fields,
    match,
    points,
    turn,
    use_scene,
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


def test_a_segment_gives_the_same_from_the_panel(desktop, at_once, label_map):
    label_map.HardenTransform()
    segmentations = [nodes.add("vtkMRMLSegmentationNode", name) for name in ("first", "second")]
    for node in segmentations:
        slicer.modules.segmentations.logic().ImportLabelmapToSegmentationNode(label_map, node)
        for index, name in enumerate(("fibres", "disc", "shadow")):
            node.GetSegmentation().GetNthSegment(index).SetName(name)
    panel = desktop.open("FshapeAtlas")
    ui, scene = fields(panel), panel.scans.opening.from_scene
    desktop.unfold(scene.fold)
    check(ui.nodes, *segmentations)
    desktop.pick(ui.segmented, "Layers of the retina")
    for combo, text in ((ui.layer, "fibres"), (ui.discSegment, "disc"), (ui.failedSegment, "shadow")):
        desktop.pick(combo, text)
    assert "vitreous" in scene.box.reason.text
    desktop.pick(ui.vitreous, "Anterior")
    use_scene(desktop, panel)
    assert_is_the_layer(*visible_models())


def test_a_label_map_offers_the_values_that_it_has_by_their_names(label_map):
    wide = slicer.util.arrayFromVolume(label_map).astype("int16")
    slicer.util.updateVolumeFromArray(label_map, np.where(wide == 4, 1028, wide))
    assert label_names(label_map) == {"2": "2", "3": "3", "1028": "1028"}
    table = nodes.add("vtkMRMLColorTableNode", "mine")
    table.SetTypeToUser()
    table.SetNumberOfColors(1029)
    table.SetColor(1028, "superior frontal", 1, 0, 0, 1)
    label_map.CreateDefaultDisplayNodes()
    label_map.GetDisplayNode().SetAndObserveColorNodeID(table.GetID())
    assert label_names(label_map) == {"2": "2", "3": "3", "1028": "superior frontal"}


def test_from_a_spreadsheet_of_maps_to_an_atlas(desktop, at_once, tmp_path):
    y, x = np.mgrid[3:-3:30j, -3:3:30j]
    maps = np.array([80 + 10 * k + 30 * np.exp(-((x + 1) ** 2) - (y - 1.5) ** 2) for k in range(3)])
    maps[:, np.hypot(x - 0.5, y) < 0.8], maps[:, :4, :4] = -1, 0
    maps[2] = maps[2, :, ::-1]
    np.save(tmp_path / "maps.npy", maps)
    rows = ["ID;File;Thickness;Side;Age", *(f"00{k};maps.npy;[{k}];{side};6{k},5" for k, side in enumerate("RRL"))]
    (tmp_path / "scans.csv").write_text("\n".join(rows))
    panel = desktop.open("FshapeAtlas")
    ui, box = panel.keys.widgets, panel.scans.box
    desktop.drop(panel, tmp_path / "scans.csv")
    assert panel.scans.heading.text == "3 OCT scans" and not box.buttons["Next: Match"].enabled
    assert "[*,:,:]: every scan of the stack (30 × 30)" in entries(ui["surface.thickness"])
    desktop.pick(ui["surface.thickness_unit"], "µm")
    desktop.settle(panel)
    assert "Give 'Spacing in mm' with the steps" in box.reason.text and not visible_models()
    for name, text in (("spacing", "0,2 0,2"), ("disc", "-1 -2"), ("failed", "0")):
        desktop.enter(ui[f"surface.{name}"], text)
    assert "Spacing in mm: '0,2 0,2' is not a number" in box.reason.text
    desktop.enter(ui["surface.spacing"], "0.2 0.2")
    desktop.settle(panel)

    assert [row[:2] for row in cells(panel.scans.table)] == [["000", "right"], ["001", "right"], ["002", "left"]]
    assert not ui["side"].visible and len(visible_models()) == 1
    assert desktop.run(box, "Check").splitlines()[0] == "All 3 files can be used."
    assert not match(desktop, panel, stages="2", iterations="5", template_vertices="400")
    display = panel.display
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


def test_a_click_shows_a_sample_scan_with_its_sides_named(desktop, at_once, monkeypatch):
    from fshape.synthetic import samples

    monkeypatch.setattr(samples, "PERSONS", 1)
    panel = desktop.open("FshapeAtlas")
    desktop.click(panel.scans.opening.samples["scans"])
    desktop.settle(panel)
    assert [row[0] for row in cells(panel.scans.table)] == list(samples.sample_scans())
    for row, toward, nasal in ((0, -1, "right"), (5, 1, "left")):  # the thickest tissue is at the disc, which is nasal
        panel.scans.table.setCurrentCell(row, 0)
        desktop.settle(panel)
        (model,) = visible_models()
        places, names = points(model), panel.overlay.names()
        assert np.ptp(places[:, 0]) == pytest.approx(5.1)
        assert toward * places[np.nanargmax(array(model, "thickness")), 0] > 0
        assert (names[nasal], names["top"], names["caption"]) == ("nasal", "superior", panel.scans.current)
        assert not desktop.layouts.three_d().mrmlViewNode().GetAxisLabelsVisible()
