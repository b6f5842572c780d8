from types import SimpleNamespace

import numpy as np
import slicer
from scipy.spatial.transform import Rotation

import fshape
from Testing.waiting import until as until

QUICK = fshape.Settings(stages=2, iterations=5, threads=1)
ENDLESS = fshape.Settings(stages=20, iterations=100_000, tolerance=1e-300, threads=1)
TO_RAS = np.array([-1, -1, 1])


def points(model):
    return slicer.util.arrayFromModelPoints(model).copy()


def array(model, name):
    return slicer.util.arrayFromModelPointData(model, name).copy()


def column(table, name):
    values = table.GetTable().GetColumnByName(name)
    return [values.GetValue(row) for row in range(values.GetNumberOfValues())]


def carried(transform, places):
    return np.array([transform.GetTransformToParent().TransformPoint(place) for place in places])


def turn(degrees, shift):
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = Rotation.from_euler("xyz", degrees, degrees=True).as_matrix(), shift
    node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLLinearTransformNode")
    slicer.util.updateTransformMatrixFromArray(node, matrix)
    return node


def visible_models():
    models = slicer.util.getNodesByClass("vtkMRMLModelNode")
    return [model for model in models if model.GetDisplayNode() and model.GetDisplayNode().GetVisibility()]


def contents():
    """The scene's nodes and its number of subject hierarchy items."""
    scene = slicer.mrmlScene
    return {node.GetID() for node in scene.GetNodes()}, scene.GetSubjectHierarchyNode().GetNumberOfItems()


def is_alive(pid):
    """A zombie has ended."""
    import psutil

    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def reopen(folder):
    bundle = str(folder / "scene.mrb")
    assert slicer.mrmlScene.WriteToMRB(bundle)
    slicer.mrmlScene.Clear(0)
    assert slicer.mrmlScene.ReadFromMRB(bundle, True)


def balls(name, *centres):
    """A segmentation with a ball of radius 6 at each centre."""
    grid = np.moveaxis(np.indices((20, 20, 40)), 0, -1)[..., ::-1]
    labels = sum((k + 1) * (np.linalg.norm(grid - centre, axis=-1) < 6) for k, centre in enumerate(centres))
    volume = slicer.util.addVolumeFromArray(labels.astype("uint8"), nodeClassName="vtkMRMLLabelMapVolumeNode")
    node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSegmentationNode", name)
    slicer.modules.segmentations.logic().ImportLabelmapToSegmentationNode(volume, node)
    for k in range(len(centres)):
        node.GetSegmentation().GetNthSegment(k).SetName(f"ball {k + 1}")
    return node


def fields(owner):
    """The widgets of a panel's form, or of that form, as attributes."""
    return SimpleNamespace(**getattr(owner, "form", owner).widgets)


def set_settings(panel, **texts):
    for name, text in ({"stages": "2", "iterations": "5", "threads": "1"} | texts).items():
        getattr(panel, "match", panel).settings.fields[name].text = text


def match(desktop, panel, **texts):
    """Runs the open study's second step, briefly. Returns what went wrong."""
    set_settings(panel, **{"stages": "1", "iterations": "3", "template_vertices": "300"} | texts)
    desktop.settle(panel)
    desktop.click(panel.tabs[1])
    return desktop.run(panel.match.box)


def use_scene(desktop, panel):
    """Starts a study of what is chosen in the scene."""
    scene = panel.scans.opening.from_scene
    desktop.unfold(scene.fold)
    desktop.click(scene.box.buttons["Use these"])
    desktop.settle(panel)
    assert panel.study, panel.scans.opener.report.plainText


def cells(table):
    return [[table.item(y, x).text() for x in range(table.columnCount)] for y in range(table.rowCount)]


def check(selector, *chosen):
    import qt

    for node in chosen:
        selector.setCheckState(node, qt.Qt.Checked)


def entries(combo):
    return [combo.itemText(index) for index in range(combo.count)]


def tick(rows, *texts):
    import qt

    assert rows.visible
    for text in texts:
        (item,) = (rows.item(row) for row in range(rows.count) if rows.item(row).text() == text)
        item.setCheckState(qt.Qt.Checked)


def states(panel):
    """What stands below each step's title."""
    return [tab.text.partition("\n")[2] for tab in panel.tabs]
