"""Both fits on real MRML, through the real worker."""

from dataclasses import replace

import numpy as np
import pytest
import slicer
import vtk
from scipy.spatial import KDTree

import fshape
import fshape_slicer
from fshape.synthetic import synthetic_eyes
from fshape_slicer.arguments import cohort_files, shape_file
from fshape_slicer.scene import nodes
from fshape_slicer.scene.display import Display
from fshape_slicer.scene.meshes import add_model, set_array, to_mesh
from fshape_slicer.scene.sheets import add_table
from Testing.slicer_extension.helpers import (
    QUICK,
    TO_RAS,
    array,
    balls,
    carried,
    column,
    contents,
    points,
    reopen,
    turn,
    visible_models,
)

pytestmark = pytest.mark.usefixtures("scene")


def test_registration_under_transforms_and_through_a_saved_scene(tmp_path):
    source, target = fshape_slicer.load_sample_eyes(2, vertices=400)
    set_array(target.GetPolyData(), "east", np.tile([1.0, 0, 0], (len(points(target)), 1)))
    target.GetPolyData().GetPointData().SetActiveVectors("east")
    inner, outer, other = turn((5, 0, 10), (30, -4, 2)), turn((0, 8, 0), (1, 2, 3)), turn((0, 0, 25), (-9, 20, 5))
    inner.SetAndObserveTransformNodeID(outer.GetID())
    source.SetAndObserveTransformNodeID(inner.GetID())
    target.SetAndObserveTransformNodeID(other.GetID())
    start, goal = carried(outer, carried(inner, points(source))), carried(other, points(target))
    stamps = [(node.GetPolyData().GetMTime(), node.GetMTime()) for node in (source, target)]

    match = fshape_slicer.register(source, target, QUICK, signal="thickness")

    assert stamps == [(node.GetPolyData().GetMTime(), node.GetMTime()) for node in (source, target)]
    deformed = points(match.deformed)
    assert np.median(KDTree(goal).query(deformed)[0]) < 0.2  # vertices are 0.3 apart
    np.testing.assert_allclose(deformed, match.result.deformed.points * TO_RAS)
    np.testing.assert_allclose(carried(match.transform, start), deformed, atol=2e-3)
    worst = np.linalg.norm(carried(match.transform, start) - deformed, axis=1).max()
    assert column(match.table, "transform_error") == pytest.approx([worst], abs=1e-5)
    anywhere = start.mean(axis=0) + np.random.default_rng(0).normal(size=(200, 3)) * np.geomspace(1, 99, 200)[:, None]
    expected = match.result.warp(anywhere * TO_RAS) * TO_RAS
    np.testing.assert_allclose(carried(match.transform, anywhere), expected, atol=5e-3)
    back = [match.transform.GetTransformFromParent().TransformPoint(point) for point in deformed]
    np.testing.assert_allclose(back, start, atol=5e-3)  # volumes are resampled through the inverse
    east = [np.cos(np.radians(25)), np.sin(np.radians(25)), 0]
    np.testing.assert_allclose(array(match.deformed, "east"), np.tile(east, (len(deformed), 1)), atol=1e-5)

    assert match.deformed in visible_models() and len(visible_models()) == 3
    playing = match.geodesic.GetProxyNode(match.geodesic.GetMasterSequenceNode())
    np.testing.assert_allclose(points(playing), start, atol=1e-6)
    np.testing.assert_allclose(array(playing, "signal"), array(source, "thickness"))
    match.geodesic.SelectLastItem()
    np.testing.assert_allclose(points(playing), deformed, atol=1e-4)
    np.testing.assert_allclose(array(playing, "signal"), array(match.deformed, "signal"))
    items = [nodes.hierarchy().GetItemDataNode(item) for item in nodes.items_in(match.folder)]
    assert {match.deformed, match.transform, match.table, match.energy, playing} <= set(items)

    transform = match.transform.GetID()
    reopen(tmp_path)
    (display,) = Display.all()
    np.testing.assert_allclose(points(display.shown), deformed, atol=1e-4)
    np.testing.assert_allclose(carried(slicer.mrmlScene.GetNodeByID(transform), anywhere), expected, atol=5e-3)
    assert display.shown.GetDisplayNode().GetColorNode().GetNumberOfColors() == 255
    browser = slicer.mrmlScene.GetFirstNodeByClass("vtkMRMLSequenceBrowserNode")
    browser.SetSelectedItemNumber(0)
    np.testing.assert_allclose(points(display.views[1]), start, atol=1e-4)


def test_a_folder_computed_elsewhere_loads_as_slicer_reads_its_files(tmp_path):
    source, target = (eye.shape for eye in synthetic_eyes(2, 400).values())
    fshape.register(source, target, replace(QUICK, align="none")).save(tmp_path / "result")
    match = fshape_slicer.load(tmp_path / "result")
    read = slicer.modules.models.logic().AddModel(str(tmp_path / "result" / "deformed.vtp"))
    np.testing.assert_allclose(points(match.deformed), points(read), atol=1e-5)
    np.testing.assert_allclose(array(match.deformed, "displacement"), array(read, "displacement"), atol=1e-5)
    moved = points(match.deformed) - source.points * TO_RAS
    assert np.abs(moved[:, :2]).max() > 0.01
    np.testing.assert_allclose(array(match.deformed, "displacement"), moved, atol=1e-6)


def test_atlas_shows_one_thing_at_a_time_on_one_scale(tmp_path):
    eyes = fshape_slicer.load_sample_eyes(3, vertices=400)[::-1]
    for index, (eye, name) in enumerate(zip(eyes, ("=a/b", "007", "007"), strict=True)):
        eye.SetName(name)
        eye.SetDisplayVisibility(False)
        eye.SetAndObserveTransformNodeID(turn((0, 0, 0), (20 * index, 0, 0)).GetID())

    atlas = fshape_slicer.estimate_atlas(eyes, QUICK, signal="thickness", covariates={"age": [61, None, -7.5]})

    assert visible_models() == [atlas.template]
    assert atlas.template.GetDisplayNode().GetActiveScalarName() == "signal"
    np.testing.assert_allclose([points(model)[:, 0].mean() for model in atlas.subjects], [0, 20, 40], atol=0.3)
    table = atlas.table.GetTable()
    assert [table.GetColumnByName("id").GetValue(row) for row in range(3)] == ["=a_b", "007", "007_2"]
    assert [row["age"] for row in atlas.result.covariates.values()] == ["61", "", "-7.5"]
    ((low, high),) = {model.GetDisplayNode().GetScalarRange() for model in atlas.subjects}
    assert low == -high < 0
    series, energies = atlas.energy.GetNthPlotSeriesNode(1), np.array(atlas.result.history[1]["energy"])
    np.testing.assert_allclose(column(series.GetTableNode(), series.GetYColumnName()), energies / energies[0])

    residual, template, own = array(atlas.subjects[1], "residual"), points(atlas.template), points(atlas.subjects[1])
    reopen(tmp_path)
    (display,) = Display.all()
    display.show_subject(display.subjects[1], "template")
    assert visible_models() == [display.shown]
    np.testing.assert_allclose(points(display.shown), template, atol=1e-5)
    np.testing.assert_allclose(array(display.shown, "residual"), residual)
    np.testing.assert_allclose(display.shown.GetDisplayNode().GetScalarRange(), (low, high))
    for subject in (0, 1):
        display.show_subject(display.subjects[subject], "geodesic")
    (browser,) = slicer.util.getNodesByClass("vtkMRMLSequenceBrowserNode")
    browser.SelectLastItem()
    assert visible_models() == [display.shown]
    np.testing.assert_allclose(points(display.shown), own, atol=1e-4)


@pytest.mark.filterwarnings("ignore::fshape.FshapeWarning")  # five iterations leave a loose fit
def test_real_femurs(data):
    signal, logic = "thickness (mm)", slicer.modules.models.logic()
    files = sorted(path for path in (data / "femurs").iterdir() if path.suffix in (".vtk", ".vtp"))
    femurs = [logic.AddModel(str(path)) for path in files[:2]]
    match = fshape_slicer.register(femurs[0], femurs[1], QUICK, signal=signal)
    np.testing.assert_allclose(
        carried(match.transform, points(femurs[0])[::20]), points(match.deformed)[::20], atol=0.05
    )
    atlas = fshape_slicer.estimate_atlas(femurs, replace(QUICK, template_vertices=600), signal=signal)
    for femur, fitted in [(femurs[1], match.deformed), *zip(femurs, atlas.subjects, strict=True)]:
        distances, nearest = KDTree(points(femur)).query(points(fitted))
        assert np.median(distances) < 1.5
        assert np.corrcoef(array(fitted, "measured"), array(femur, signal)[nearest])[0, 1] > 0.95


def test_segments_are_read_in_world_coordinates_and_left_alone(tmp_path):
    node = balls("scan", (10, 10, 10), (28, 10, 10))
    node.SetAndObserveTransformNodeID(turn((0, 0, 0), (100, 0, 0)).GetID())
    shape = fshape.read(shape_file((node, "ball 2"), tmp_path))
    np.testing.assert_allclose(shape.points.mean(axis=0) * TO_RAS, (128, 10, 10), atol=0.1)
    assert not node.GetSegmentation().ContainsRepresentation("Closed surface")
    cohort_files(node, tmp_path)
    assert (tmp_path / "cohort.csv").read_text().splitlines()[1:] == [
        f"scan ball {k},scan ball {k}.vtp" for k in (1, 2)
    ]
    with pytest.raises(fshape.InputError, match=r"Choose one segment of 'scan'\. It has: ball 1, ball 2"):
        shape_file(node, tmp_path)


@pytest.mark.parametrize(("kind", "ends"), [("Curve", 2), ("ClosedCurve", 0)])
def test_curves_keep_their_ends_and_their_place(kind, ends, tmp_path):
    curve, angles = nodes.add(f"vtkMRMLMarkups{kind}Node", "ring"), np.arange(12) * np.pi / 6
    slicer.util.updateMarkupsControlPointsFromArray(curve, np.c_[np.cos(angles), np.sin(angles), 0 * angles])
    curve.SetAndObserveTransformNodeID(turn((0, 0, 0), (5, 7, 0)).GetID())
    shape = fshape.read(shape_file(curve, tmp_path))
    assert (shape.kind, shape.signal, (np.bincount(shape.cells.ravel()) == 1).sum()) == ("curve", None, ends)
    np.testing.assert_allclose(np.linalg.norm(shape.points - (-5, -7, 0), axis=1), 1, atol=0.05)
    assert np.linalg.norm(np.diff(shape.points[shape.cells], axis=1), axis=-1).min() > 1e-3


def test_a_partial_left_shape_stays_so_in_a_saved_scene(tmp_path):
    shape = synthetic_eyes(1, 400)["eye001"].shape
    shape.partial, shape.side, shape.signal[:9] = True, "left", np.nan
    shape.signal_unit = "µm"
    add_model(to_mesh(shape), "scan").SetAndObserveTransformNodeID(turn((0, 0, 0), (0, 0, 0)).GetID())
    reopen(tmp_path)
    again = fshape.read(shape_file(slicer.util.getNode("scan"), tmp_path), "thickness")
    assert (again.partial, again.side, again.signal_unit) == (True, "left", "µm")
    np.testing.assert_allclose(again.signal, shape.signal)
    np.testing.assert_allclose(again.points, shape.points, atol=1e-6)


def test_bad_input_is_named_and_leaves_nothing(tmp_path):
    source, target = fshape_slicer.load_sample_eyes(2, vertices=400)
    empty, table = add_model(vtk.vtkPolyData(), "nothing"), nodes.add("vtkMRMLTableNode", "numbers")
    before = contents()
    for arguments, keywords, message in [
        ((source, empty), {}, "'nothing' is empty"),
        ((source, table), {}, "'numbers' is not a model"),
        ((source, target, {"stages": 1}), {}, "Give fshape.Settings"),
        ((source, target), {"signal": "--depth"}, r"^eye001, eye002: it has no array '--depth'"),
        ((source, target), {"output": tmp_path}, "is not empty"),
    ]:
        with pytest.raises(fshape.InputError, match=message):
            fshape_slicer.register(*arguments, **keywords)
    with pytest.raises(fshape.InputError, match="'side' must be a list with one value for each of the 2"):
        fshape_slicer.estimate_atlas([source, target], sides=["left"])
    assert contents() == before
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_covariates_of_a_table_node_are_found_by_name(tmp_path):
    eyes = fshape_slicer.load_sample_eyes(2, vertices=100)
    rows = [["eye002", 61.1234567, "1,5"], ["other", 3.0, "2"], ["eye001", np.nan, "2,5"]]
    (file,) = cohort_files(eyes, tmp_path, covariates=add_table("visits", ["ID", "age", "dose"], rows))
    found = {name: (row["age"], row["dose"]) for name, row in fshape.read_cohort(file).covariates.items()}
    assert found == {"eye001": ("", "2.5"), "eye002": ("61.1234567", "1.5")}
    for header, kept, cause in (("name", rows, "no column 'id'"), ("id", rows[:2], "one row for each of eye001")):
        with pytest.raises(fshape.InputError, match=f"'visits' .*{cause}"):
            cohort_files(eyes, tmp_path, covariates=add_table("visits", [header, "age", "dose"], kept))
