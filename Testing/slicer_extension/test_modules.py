"""The module files as Slicer finds and runs them, and the stand-in's strictness."""

import ast
import re
from pathlib import Path

import pytest
import slicer

from Testing.slicer_extension.helpers import fields

ROOT = Path(__file__).parents[2]
MODULES = ("FshapeAtlas", "FshapeRegistration")


@pytest.mark.parametrize("name", MODULES)
def test_drag_and_drop_finds_one_module_in_each_folder(name):
    assert [path.name for path in (ROOT / name).glob("*.py")] == [f"{name}.py"]
    tree = ast.parse((ROOT / name / f"{name}.py").read_text(encoding="utf-8"))
    bases = {item.name: ast.unparse(item.bases[0]) for item in tree.body if isinstance(item, ast.ClassDef)}
    assert bases[name] == "ScriptedLoadableModule"
    assert list(bases) == [name + part for part in ("", "Widget", "Logic", "Test")]


@pytest.mark.parametrize("name", MODULES)
def test_the_self_test_passes(desktop, at_once, name):
    getattr(desktop.load(name), f"{name}Test")().runTest()
    assert slicer.util.getNodesByClass("vtkMRMLPlotChartNode")


def test_help_cites_the_paper_and_sample_data_gets_each_entry_once(desktop):
    from Testing.slicer_extension.standin.desktop import qSlicerScriptedLoadableModule, wrap

    for name in MODULES:
        parent = wrap(qSlicerScriptedLoadableModule(ROOT / name / f"{name}.py"))
        getattr(desktop.load(name), name)(parent)
        assert "Charlier" in parent.helpText and "Charlier" in parent.acknowledgementText
        assert (ROOT / "docs/tutorials/eyes.md").resolve().as_uri() in parent.helpText
        assert parent.title and parent.categories and parent.contributors and "Markups" in parent.dependencies
    desktop.application.startupCompleted.emit()
    desktop.wait()
    sample, *others = desktop.samples
    assert [other["sampleName"] for other in others] == ["Synthetic knees", "Synthetic specimens"]
    assert Path(sample["thumbnailFileName"]).is_file()
    sample["customDownloader"](sample)
    assert len(slicer.util.getNodesByClass("vtkMRMLModelNode")) == 20


def test_only_known_parts_of_slicer_util_are_used(desktop):
    from Testing.slicer_extension.standin.pythonqt import API

    sources = [path for folder in ("fshape_slicer", *MODULES) for path in (ROOT / folder).rglob("*.py")]
    text = "".join(path.read_text(encoding="utf-8") for path in sources)
    assert set(re.findall(r"slicer\.util\.(\w+)", text)) == set(API["slicer.util"])
    # slicer-core has more names at its top level than the desktop has.
    top = {name for name in re.findall(r"(?<![\w.\"])slicer\.(\w+)", text) if not name.startswith("vtk")}
    assert top - set(API["classes"]) <= {"app", "i18n", "modules", "mrmlScene", "ScriptedLoadableModule", "util"}


def test_the_stand_in_refuses_what_pythonqt_would(desktop):
    import qt

    panel = desktop.open("FshapeAtlas")
    ui = fields(panel)
    for misuse in (
        lambda: ui.layer.currentText(),
        lambda: ui.subjectTable.setNodeTypes(["vtkMRMLModelNode"]),
        lambda: panel.match.further.box.setCollapsed(False),
        lambda: ui.folder.currentNode(),
        lambda: ui.layer.addItem("text", userData=1),
        lambda: setattr(ui.layer, "mine", 1),
        lambda: panel.tabs[0].connect("clicked(int)", print),
        lambda: qt.Qt.CheckState.Checked,
    ):
        with pytest.raises((AttributeError, TypeError)):
            misuse()
