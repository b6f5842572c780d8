"""The application around the panels: `qt`, `slicer.app`, the scripted module classes, dialogs and Sample Data."""

import importlib.util
import os
import sys
import time
import types
import unittest
import warnings
from pathlib import Path

import slicer
from PySide6 import QtCore, QtGui, QtTest, QtWidgets

from Testing.slicer_extension.standin import pythonqt, widgets
from Testing.slicer_extension.standin.layouts import qSlicerLayoutManager
from Testing.slicer_extension.standin.pythonqt import API, WrappedClass, unwrap, wrap

ROOT = Path(__file__).parents[3]
PANEL_WIDTH, PANEL_HEIGHT = 470, 500  # pixels


class qSlicerApplication(widgets.StandIn):
    def __init__(self, folder):
        self.prepare(temporaryPath=str(folder), defaultScenePath=str(folder))
        self.assign("slicerUserSettingsFilePath", str(folder / "Slicer.ini"))
        self._logic, self._layouts, self.is_testing = slicer.app.applicationLogic(), qSlicerLayoutManager(), False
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

    def onReload(self):
        slicer.util.reloadScriptedModule(self.moduleName)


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
        self.said, self.answer, self.samples, self.opened = [], False, [], []
        self.clicks = 0
        self.application = qSlicerApplication(folder)
        self.layouts = self.application.layoutManager()
        patch.setattr(slicer, "app", wrap(self.application))
        for name, function in {
            "loadUI": lambda path: wrap(widgets.load_ui(path)),
            "errorDisplay": self.said.append,
            "confirmYesNoDisplay": lambda text: self.said.append(text) or self.answer,
            "mainWindow": lambda: None,
            "reloadScriptedModule": self._reload,
            "startupEnvironment": lambda: dict(os.environ),
        }.items():
            patch.setattr(slicer.util, name, function)
        for name in (name for name in API["classes"] if name.startswith("qMRML") and hasattr(widgets, name)):
            patch.setattr(slicer, name, WrappedClass(getattr(widgets, name)), raising=False)
        for name in ("fshapeatlas", "fshaperegistration"):
            patch.setattr(slicer.modules, name, None, raising=False)
        ctk = {name: WrappedClass(getattr(widgets, name)) for name in ("ctkCollapsibleGroupBox", "ctkPathLineEdit")}
        samples = types.SimpleNamespace(
            registerCustomSampleDataSource=self._register, sampleDataSourcesByCategory=lambda category: self.samples
        )
        scripted = {name: value for name, value in globals().items() if name.startswith("Scripted")}
        for name, module in {
            "qt": pythonqt.qt_module(),
            "ctk": types.SimpleNamespace(**ctk),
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
        frame.resize(PANEL_WIDTH, PANEL_HEIGHT)
        frame.show()
        frame.activateWindow()
        widget.enter()
        self.opened.append(widget)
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
        self.clicks += 1
        button.click()
        self.wait()

    def pick(self, combo, text):
        """Chooses the first entry that starts with the text. A $ stands for its end."""
        entries = [combo.itemText(index) for index in range(combo.count)]
        found = [index for index, entry in enumerate(entries) if f"{entry}$".startswith(text)]
        assert found and combo.visible and combo.enabled, (text, entries)
        self.clicks += 2
        combo.currentIndex = found[0]
        unwrap(combo).activated.emit(found[0])
        self.wait()

    def unfold(self, *sections):
        for section in sections:
            getattr(section, "box", section).collapsed = False
        self.wait()

    def tick(self, rows, *texts):
        """Changes the ticks of those entries."""
        self.wait()
        assert rows.visible
        for text in texts:
            (item,) = unwrap(rows).findItems(text, QtCore.Qt.MatchExactly)
            self.clicks += 1
            item.setCheckState(QtCore.Qt.Unchecked if item.checkState() == QtCore.Qt.Checked else QtCore.Qt.Checked)
        self.wait()

    def place(self, *places):
        """As clicks in a view do while points are being placed."""
        logic = slicer.app.applicationLogic()
        for place in places:
            assert logic.GetInteractionNode().GetCurrentInteractionMode() == logic.GetInteractionNode().Place
            slicer.mrmlScene.GetNodeByID(logic.GetSelectionNode().GetActivePlaceNodeID()).AddControlPoint(place)
            self.wait()
            self.wait()

    def settle(self, panel):
        """Until no job runs, and the panel has seen all that it changed."""
        clerk = getattr(panel, "clerk", None)
        self.wait()
        self.wait(lambda: not panel.is_busy and (not clerk or clerk.is_idle))

    def drop(self, panel, *paths):
        """As from a file manager. Returns once the panel has taken them."""
        data, where = QtCore.QMimeData(), QtCore.QPoint(20, 20)
        data.setUrls([QtCore.QUrl.fromLocalFile(str(path)) for path in paths])
        for kind in (QtGui.QDragEnterEvent, QtGui.QDropEvent):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", DeprecationWarning)  # of the one form that every PySide6 has
                event = kind(where, QtCore.Qt.CopyAction, data, QtCore.Qt.LeftButton, QtCore.Qt.NoModifier)
            self.qt.sendEvent(unwrap(panel.widget), event)
            assert event.isAccepted()
        self.wait()
        self.settle(panel)

    def press(self, widget, key):
        unwrap(widget).window().activateWindow()
        self.wait()
        QtTest.QTest.keyClick(unwrap(widget), key)
        self.wait()

    def enter(self, line, text):
        """Types it, and leaves the field."""
        assert line.visible and line.enabled
        line.text = text
        unwrap(line).editingFinished.emit()
        self.wait()

    def height(self, panel):
        """What the panel needs at its usual width, in pixels."""
        for _ in range(4):  # each nested layout takes a turn to settle
            self.wait()
        layout = unwrap(panel.widget).layout()
        return layout.totalHeightForWidth(PANEL_WIDTH) if layout.hasHeightForWidth() else layout.sizeHint().height()

    def run(self, box, text="Run"):
        """Clicks, waits for the end, and returns what the panel says of it."""
        self.click(box.buttons[text])
        self.wait(lambda: not box.job)
        return box.report.plainText

    def close(self):
        while self.opened:
            self._remove(self.opened[-1])
        self.wait()

    def _remove(self, widget):
        self.opened.remove(widget)
        widget.cleanup()
        for kind in (widgets.qMRMLNodeComboBox, widgets.qMRMLSubjectHierarchyComboBox):
            for selector in unwrap(widget.parent).findChildren(kind):
                selector.release()
        widget.parent.close()

    def _reload(self, name):
        for widget in [widget for widget in self.opened if widget.moduleName == name]:
            self._remove(widget)
        self.open(name)

    def _register(self, **source):
        assert set(source) <= set(API["registerCustomSampleDataSource"])
        self.samples.append(source)
