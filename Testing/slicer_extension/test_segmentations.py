"""Segmentations, point lists and several structures in the scene and the panels, against Slicer's own writers."""

import numpy as np
import pytest
import slicer

import fshape
import fshape_slicer
from fshape.synthetic import synthetic_bones
from fshape_slicer.scene import nodes
from fshape_slicer.scene.labels import add_segmentation
from fshape_slicer.scene.meshes import add_model, to_mesh
from fshape_slicer.scene.names import as_structures, dealt_by_name
from Testing.labels.phantoms import CENTRE, cap, capped_ball, radius, save, scan
from Testing.slicer_extension.helpers import (
    TO_RAS,
    array,
    carried,
    cells,
    check,
    contents,
    fields,
    match,
    points,
    reopen,
    set_settings,
    tick,
    turn,
    use_scene,
    visible_models,
)


def point_list(name, places):
    node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLMarkupsFiducialNode", name)
    for place in places:
        node.AddControlPoint(place)
    return node


def write(node, storage, path):
    storage.SetFileName(str(path))
    assert storage.WriteData(node)
    return path


def capped(name="scan"):
    places, matrix = scan(26, (0.8, 0.8, 1))
    return add_segmentation(name, capped_ball(places).astype("uint8"), matrix, {1: "Fémur: left", 2: "cap"}), places


def test_slicers_point_files_are_read_and_ours_is_loaded(scene, tmp_path):
    from fshape.formats.landmarks import write_landmarks

    node, logic = point_list("F", [(1.5, 2, 3), (4, 5, 6), (7, 8, 9), (10, 11, 12)]), slicer.modules.markups.logic()
    node.SetNthControlPointLabel(0, "tip, ä")
    node.UnsetNthControlPointPosition(1)
    node.SetNthControlPointPositionMissing(2)
    for system in (slicer.vtkMRMLStorageNode.CoordinateSystemRAS, slicer.vtkMRMLStorageNode.CoordinateSystemLPS):
        for name, kind in (("a.mrk.json", "Json"), ("a.fcsv", "Fiducial")):
            storage = getattr(slicer, f"vtkMRMLMarkups{kind}StorageNode")()
            storage.SetCoordinateSystem(system)
            write(node, storage, tmp_path / name)
        assert logic.ExportControlPointsToCSV(node, str(tmp_path / "a.csv"), bool(system))
        for name in ("a.mrk.json", "a.fcsv", "a.csv"):
            found = fshape.read_landmarks(tmp_path / name)
            assert list(found) == ["tip, ä", "F-2", "F-3", "F-4"]
            np.testing.assert_array_equal(list(found.values()), [[-1.5, -2, 3], *[[np.nan] * 3] * 2, [-10, -11, 12]])
    write_landmarks(found, tmp_path / "ours.mrk.json")
    loaded = scene.GetNodeByID(logic.LoadMarkups(str(tmp_path / "ours.mrk.json")))
    assert [loaded.GetNthControlPointPositionStatus(k) == loaded.PositionDefined for k in range(4)] == [1, 0, 0, 1]
    assert (loaded.GetNthControlPointLabel(0), tuple(loaded.GetNthControlPointPosition(0))) == ("tip, ä", (1.5, 2, 3))


@pytest.mark.parametrize("is_cropped", [False, True])
def test_slicers_segmentation_is_read_by_name_with_layers_that_overlap(scene, tmp_path, is_cropped):
    node, places = capped()
    box = np.abs(places).max(axis=-1) < 6.5
    other = add_segmentation("other", box.astype("uint8"), scan(26, (0.8, 0.8, 1))[1], {1: "box"}).GetSegmentation()
    node.GetSegmentation().CopySegmentFromSegmentation(other, other.GetNthSegmentID(0))
    storage = slicer.vtkMRMLSegmentationStorageNode()
    storage.SetCropToMinimumExtent(is_cropped)
    file = write(node, storage, tmp_path / "a.seg.nrrd")
    assert b"Segment2_Layer:=1" in file.read_bytes()
    shape = fshape.extract(file, "Fémur: left", thickness_of="cap")
    assert not shape.partial and abs(radius(shape.points - CENTRE) - 8).mean() < 0.06
    assert abs(shape.signal - cap(shape.points - CENTRE)).mean() < 0.08
    assert np.median(abs(fshape.extract(file, "box").points - CENTRE).max(axis=1)) == pytest.approx(6.5, abs=0.1)


def test_a_transformed_segmentation_and_its_image_in_the_panel(desktop):
    panel = desktop.open("FshapeRegistration")
    (node, places), transform, ui = capped(), turn((10, 50, -30), (5, 6, 7)), fields(panel)
    in_ras = np.diag([-1, -1, 1, 1]) @ scan(26, (0.8, 0.8, 1))[1]
    image = slicer.util.addVolumeFromArray(places[..., 0].T.copy(), in_ras, "MR")
    for item in (node, image):
        item.SetAndObserveTransformNodeID(transform.GetID())
    desktop.unfold(panel.extraction)
    check(ui.segmentedNodes, node)
    assert panel.extracting.reason.text == "Tick the segment to make a surface of."
    tick(ui.surfaces, "Fémur: left")
    desktop.pick(ui.extracted, "Intensity")
    assert panel.extracting.reason.text == "Check the image of scan."
    check(ui.images, image)

    assert "closed" in desktop.run(panel.extracting, "Extract")

    model = panel.form["source"]
    transform.Inverse()
    own = carried(transform, points(model)) * TO_RAS - CENTRE
    assert abs(radius(own) - 8).mean() < 0.06
    np.testing.assert_allclose(array(model, "intensity"), own[:, 0], atol=1e-3)
    before = contents()
    with pytest.raises(fshape.InputError, match=r"^scan: it has no segment 'tibia'. .* 'Fémur: left', 'cap'"):
        fshape_slicer.extract(node, "tibia")
    assert contents() == before


def test_knees_in_the_scene_become_scans_with_two_structures(desktop, at_once):
    panel = desktop.open("FshapeAtlas")
    check(fields(panel).nodes, *fshape_slicer.load_sample_knees(2))
    use_scene(desktop, panel)
    assert (panel.scans.heading.text, [row[-1] for row in cells(panel.scans.table)]) == (
        "2 segmentations",
        ["normal", "arthritis"],
    )
    assert panel.keys["surfaces"] == ["femur", "tibia"] and len(panel.keys["coverings"]) == 2

    said = desktop.run(panel.scans.box, "Check")

    assert "All 2 files can be used" in said
    shape = fshape.read(next((panel.study.folder / "results/surfaces").glob("*.vtp")))
    assert (shape.structures, shape.signal_name, shape.partial) == (("femur", "tibia"), "thickness", True)


def joint(name, seed, folder=None):
    """A bone with a thickness, a small one beside it that has none, and six points on the first."""
    bone, small = (each.shape for each in synthetic_bones(2, 300, seed).values())
    small = fshape.Fshape(0.4 * small.points + [0, 0, 60], small.cells)
    bone.arrays.clear()
    fine = synthetic_bones(1, 6000, seed)["bone001"].shape
    anatomy = fine.arrays["anatomy"]
    places = fine.points[[*anatomy.argmax(axis=0), *anatomy.argmin(axis=0)]] * TO_RAS
    models = [
        add_model(to_mesh(part), f"{name}_{kind}", folder) for kind, part in (("femur", bone), ("patella", small))
    ]
    return models, point_list(f"{name} points", places)


def places_of(node):
    return slicer.util.arrayFromMarkupsControlPoints(node, world=True)


def test_a_registration_of_structures_with_landmarks_carries_points(desktop):
    panel = desktop.open("FshapeRegistration")
    (source, here), (target, there), transform = joint("a", 0), joint("b", 1), turn((100, 20, 170), (50, 0, 9))
    for node in (*target, there):
        node.SetAndObserveTransformNodeID(transform.GetID())
    for role, models, marks in (("source", source, here), ("target", target[::-1], there)):
        panel.form.widgets[role].setCurrentNode(models[0])
        check(panel.form.widgets[f"{role}Others"], models[1])
        panel.form.widgets[f"{role}Landmarks"].setCurrentNode(marks)
    set_settings(panel)
    assert "Registered" in desktop.run(panel.fit)
    desktop.click(panel.viewer.overlay)
    assert len(points(panel.display.target)) == 600

    desktop.unfold(panel.carry)
    fields(panel).carried.setCurrentNode(here)
    desktop.run(panel.carrying, "Carry")
    found = panel.display.shown.GetNodeReference("points")
    assert found.GetDisplayVisibility() and radius(places_of(found) - places_of(there)).mean() < 2


def test_an_atlas_of_subfolders_with_landmarks_and_organs(desktop, at_once, tmp_path):
    panel, study = desktop.open("FshapeAtlas"), nodes.new_folder("study")
    subjects = [joint(name, seed, nodes.new_folder(name, study)) for seed, name in enumerate(("k1", "k2", "k10"))]
    for (models, _), organ in zip(subjects, ("first", "second", ""), strict=True):
        nodes.note(models[0], "covariates", {"joint": organ})
    desktop.unfold(panel.scans.opening.from_scene.fold)
    fields(panel).folder.setCurrentItem(study)
    desktop.click(fields(panel).bySubfolder)
    check(fields(panel).landmarks, subjects[2][1], subjects[0][1])
    use_scene(desktop, panel)
    desktop.pick(fields(panel.keys).organ, "joint")
    assert not match(desktop, panel, stages="2", iterations="5")
    display = panel.display
    atlas, mean = fshape.load(display.path), display.template.GetNodeReference("points")
    assert (atlas.template.structures, atlas.organs) == (("femur", "patella"), {"k1": "first", "k2": "second"})

    lists = fshape_slicer.carry(display, mean)
    for found, (_, truth) in zip(lists, subjects, strict=True):
        assert radius(places_of(found) - places_of(truth)).mean() < 4  # the vertices are 5 mm apart
    reopen(tmp_path)
    desktop.settle(panel)
    desktop.click(panel.viewer.next)
    lists = slicer.util.getNodesByClass("vtkMRMLMarkupsFiducialNode")
    shown = [node.GetName() for node in lists if node.GetDisplayVisibility() and node.GetName().startswith("Atlas")]
    assert shown == ["Atlas k2 points"]


def test_names_pair_nodes_or_leave_an_error(scene):
    def named(*names):
        return [nodes.add("vtkMRMLModelNode", name) for name in names]

    lists = named("case 10_1", "Case-1 landmarks")
    assert dealt_by_name(lists, ["case_1", "case_2", "case_10"]) == [lists[1], None, lists[0]]
    images = named("T2_b", "T2_a")
    assert dealt_by_name(images, ["a_seg", "b_seg"]) == images[::-1]
    with pytest.raises(fshape.InputError, match="unclear whose 'F' is"):
        dealt_by_name(named("F"), ["a", "b"])
    found = as_structures([named("p1 Femur", "p1 tibia"), named("tibia_1", "femur_1"), named("p3 tibia")])
    assert [list(own) for own in found] == [["femur", "tibia"], ["tibia", "femur"], ["tibia"]]
    with pytest.raises(fshape.InputError, match="which structure 'p1 tibia' is"):
        as_structures([named("p1 femur", "p1 tibia"), named("p2 femur", "p2 shin")])


def with_table(desktop, table):
    """The panel and its study's fields, which offer the two labels of the first scan."""
    panel = desktop.open("FshapeAtlas")
    desktop.drop(panel, table)
    ui = fields(panel.keys)
    assert ui.surfaces.count == 2
    desktop.pick(ui.extracted, "Thickness of what")
    return panel, ui


def test_a_table_of_label_maps_brings_its_landmarks_into_the_panel(desktop, at_once, tmp_path):
    places, matrix = scan(26, (1, 1, 1))
    save(tmp_path / "a.nrrd", capped_ball(places), matrix)
    (tmp_path / "a.csv").write_text("label,l,p,s\ntop,{},{},{}\n".format(*np.add(CENTRE, [0, 0, 8])))
    (tmp_path / "scans.csv").write_text("id,file,landmarks\nfirst,a.nrrd,\nsecond,a.nrrd,a.csv\n")
    panel, ui = with_table(desktop, tmp_path / "scans.csv")
    tick(ui.coverings, "2")
    assert not match(desktop, panel)
    marks = panel.display.template.GetNodeReference("points")
    np.testing.assert_allclose(places_of(marks)[0] * TO_RAS - CENTRE, [0, 0, 8], atol=0.3)
    assert [bool(scan["landmarks"]) for scan in panel.study.scans.values()] == [False, True]


def test_the_sample_specimens_become_scans_with_landmarks_on_the_first(desktop, at_once):
    panel = desktop.open("FshapeAtlas")
    desktop.click(panel.scans.opening.samples["specimens"])
    desktop.settle(panel)
    first, *others = (scan["landmarks"] for scan in panel.study.scans.values())
    assert len(others) == 7 and not any(others) and panel.scans.box.buttons["Next: Match"].enabled
    for place in fshape.read_landmarks(first).values():
        assert np.linalg.norm(points(*visible_models()) - place * TO_RAS, axis=1).min() < 3


def test_joined_labels_and_a_column_of_sides_in_the_panel(desktop, at_once, tmp_path):
    places, matrix = scan(26, (1, 1, 1))
    save(tmp_path / "a.nrrd", capped_ball(places), matrix)
    save(tmp_path / "b.nrrd", np.where(radius(places - [0, 0, 5]) < 3, 7, capped_ball(places)), matrix)
    (tmp_path / "scans.csv").write_text("file,limb\na.nrrd,L\nb.nrrd,R\n")
    panel, ui = with_table(desktop, tmp_path / "scans.csv")
    ui.joined.text = "femur=1,7"
    tick(ui.coverings, "2")
    desktop.pick(ui.side, "In the column limb")
    assert not match(desktop, panel)
    np.testing.assert_array_equal(*(fshape.read(panel.study.folder / f"results/surfaces/{k}.vtp").points for k in "ab"))
    atlas = fshape.load(panel.display.path)
    assert atlas.template.structures == ("femur",)
    assert [fit.quality["mirrored"] for fit in atlas.subjects.values()] == [1, 0]
