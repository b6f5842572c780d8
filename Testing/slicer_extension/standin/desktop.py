"""The application around the panels: `qt`, `slicer.app`, the scripted module classes, dialogs and Sample Data."""

import importlib.util
import os
import sys
import time
import types
import unittest
from pathlib import Path
from unittest import mock

import slicer
from PySide6 import QtCore, QtWidgets

from Testing.slicer_extension.standin import pythonqt, widgets
from Testing.slicer_extension.standin.pythonqt import API, unwrap, wrap

ROOT = Path(__file__).parents[3]


class qSlicerLayoutManager(widgets.StandIn):
    def setLayout(self, layout):
        self.assign("layout", layout)


class qSlicerApplication(widgets.StandIn):
    def __init__(self, folder):
        self.prepare(temporaryPath=str(folder), defaultScenePath=str(folder))
        self.assign("slicerUserSettingsFilePath", str(folder / "Slicer.ini"))
        self._logic, self._layouts, self.is_testing = slicer.app.applicationLogic(), qSlicerLayoutManager(), False
        self._layouts.prepare(layout=slicer.vtkMRMLLayoutNode.SlicerLayoutOneUp3DView)
        self._settings = QtCore.QSettings(str(folder / "Slicer.ini"), QtCore.QSettings.IniFormat)

    def applicationLogic(self):
        return self._logic

    def layoutManager(self):
        return self._layouts

    def userSettings(self):
        return self._settings

    def testingEnabled(self):
        return self.is_testing

    def processEvents(self):
        QtWidgets.QApplication.processEvents()


class qSlicerScriptedLoadableModule(widgets.StandIn):
    def __init__(self, path):
        self.prepare(path=str(path))


class ScriptedLoadableModule:
    def __init__(self, parent):
        self.parent, self.moduleName = parent, type(self).__name__


class ScriptedLoadableModuleWidget:
    def __init__(self, parent):
        self.parent, self.layout, self.moduleName = parent, parent.layout(), type(self).__name__[:-6]

    def setup(self):
        pass

    def resourcePath(self, filename):
        return str(Path(sys.modules[self.moduleName].__file__).parent / "Resources" / filename)


class ScriptedLoadableModuleLogic:
    def getParameterNode(self):
        name = type(self).__name__[:-5]
        if found := slicer.mrmlScene.GetSingletonNode(name, "vtkMRMLScriptedModuleNode"):
            return found
        node = slicer.vtkMRMLScriptedModuleNode()
        node.SetSingletonTag(name)
        return slicer.mrmlScene.AddNode(node)


class ScriptedLoadableModuleTest(unittest.TestCase):
    def delayDisplay(self, message):
        pass


class Desktop:
    """`said` has the text of every dialog, and `answer` is what the user says to a question."""

    def __init__(self, folder, patch):
        os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
        self.qt = QtWidgets.QApplication.instance() or QtWidgets.QApplication([])
        self.said, self.answer, self.samples, self._open = [], False, [], []
        self.application = qSlicerApplication(folder)
        patch.setattr(slicer, "app", wrap(self.application))
        for name, function in {
            "loadUI": lambda path: wrap(widgets.load_ui(path)),
            "errorDisplay": self.said.append,
            "confirmYesNoDisplay": lambda text: self.said.append(text) or self.answer,
            "mainWindow": lambda: None,
            "startupEnvironment": lambda: dict(os.environ),
        }.items():
            patch.setattr(slicer.util, name, function)
        samples = types.SimpleNamespace(
            registerCustomSampleDataSource=self._register, sampleDataSourcesByCategory=lambda category: self.samples
        )
        scripted = {name: value for name, value in globals().items() if name.startswith("Scripted")}
        for name, module in {
            "qt": pythonqt.qt_module(),
            "SampleData": types.SimpleNamespace(SampleDataLogic=samples),
            "slicer.i18n": types.SimpleNamespace(tr=lambda text: text, translate=lambda context, text: text),
            "slicer.ScriptedLoadableModule": types.SimpleNamespace(**scripted),
        }.items():
            patch.setitem(sys.modules, name, module)

    def load(self, name):
        """The module file, run as Slicer runs it."""
        spec = importlib.util.spec_from_file_location(name, ROOT / name / f"{name}.py")
        sys.modules[name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules[name])
        return sys.modules[name]

    def open(self, name):
        """The module's panel, on screen."""
        frame = QtWidgets.QWidget()
        QtWidgets.QVBoxLayout(frame).setContentsMargins(0, 0, 0, 0)
        widget = getattr(self.load(name), f"{name}Widget")(wrap(frame))
        widget.setup()
        frame.show()
        widget.enter()
        self._open.append(widget)
        return widget.panel

    def wait(self, until=lambda: True, seconds=300):
        deadline = time.monotonic() + seconds
        while True:
            self.qt.processEvents()
            if pythonqt.errors:
                raise pythonqt.errors.pop()
            if until():
                return
            assert time.monotonic() < deadline, "The panel never got there"
            time.sleep(0.02)

    def click(self, button):
        self.wait()
        assert button.enabled and button.visible, f"{button.text} cannot be clicked: {button.toolTip}"
        button.click()
        self.wait()

    def pick(self, combo, text):
        """Chooses the first entry that starts with the text."""
        entries = [combo.itemText(index) for index in range(combo.count)]
        found = [index for index, entry in enumerate(entries) if entry.startswith(text)]
        assert found and combo.visible and combo.enabled, (text, entries)
        combo.currentIndex = found[0]
        unwrap(combo).activated.emit(found[0])
        self.wait()

    def unfold(self, *sections):
        for section in sections:
            section.collapsed = False
        self.wait()

    def load_result(self, panel, folder):
        with mock.patch("PySide6.QtWidgets.QFileDialog.getExistingDirectory", lambda *_: str(folder)):
            self.click(panel.viewer.ui.loadButton)
        self.wait(lambda: not panel.fit.job)

    def run(self, box, text="Run"):
        """Clicks, waits for the end, and returns what the panel says of it."""
        self.click(box.buttons[text])
        self.wait(lambda: not box.job)
        return box.ui.report.plainText

    def close(self):
        while self._open:
            widget = self._open.pop()
            widget.cleanup()
            for kind in (widgets.qMRMLNodeComboBox, widgets.qMRMLSubjectHierarchyComboBox):
                for selector in unwrap(widget.parent).findChildren(kind):
                    selector.release()
            widget.parent.close()
        self.wait()

    def _register(self, **source):
        assert set(source) <= set(API["registerCustomSampleDataSource"])
        self.samples.append(source)
