"""The CTK and MRML widgets that the panels use, with as much of their behaviour as the panels rely on."""

import xml.etree.ElementTree as ElementTree

import slicer
import vtk
from PySide6 import QtCore, QtUiTools, QtWidgets
from PySide6.QtCore import Qt

from Testing.slicer_extension.standin.pythonqt import API, Signal, allowed, stock_base

HEADER = 24  # pixels


class StandIn:
    """`values` holds the Slicer class's own properties."""

    def prepare(self, **values):
        self.values = values
        for signature in allowed(type(self).__name__, "signals"):
            setattr(self, signature.split("(")[0], Signal(self))

    def read(self, name):
        return self.values[name]

    def assign(self, name, value):
        self.values[name] = value


class Collapsible(StandIn):
    """What is folded away cannot be clicked."""

    def add_header(self):
        self.prepare(collapsed=False)
        self.header = QtWidgets.QToolButton(self, toolButtonStyle=Qt.ToolButtonTextBesideIcon)
        self.setContentsMargins(0, HEADER, 0, 0)

    def assign(self, name, is_collapsed):
        super().assign(name, is_collapsed)
        self.header.setText(self.property("title"))
        self.header.setArrowType(Qt.RightArrow if is_collapsed else Qt.DownArrow)
        self.setMinimumHeight(HEADER if is_collapsed else 0)
        self.setMaximumHeight(HEADER if is_collapsed else 16777215)
        for index in range(self.layout().count()):
            self.layout().itemAt(index).widget().setVisible(not is_collapsed)

    def paintEvent(self, event):
        pass

    def resizeEvent(self, event):
        self.header.setGeometry(0, 0, self.width(), HEADER)


class ctkCollapsibleGroupBox(Collapsible, QtWidgets.QGroupBox):
    def __init__(self, parent=None):
        QtWidgets.QGroupBox.__init__(self, parent)
        self.add_header()
        self.header.setAutoRaise(True)


class Composite(QtWidgets.QWidget, StandIn):
    def hold(self, *parts):
        layout = QtWidgets.QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        for part in parts:
            layout.addWidget(part)
        return parts[0]


class ctkPathLineEdit(Composite):
    def __init__(self, parent=None):
        super().__init__(parent)
        self.prepare(currentPath="")
        self.line = self.hold(QtWidgets.QLineEdit(), QtWidgets.QToolButton(text="..."))

    def assign(self, name, value):
        """Like the real one, it tells of an empty path only that it is not valid."""
        old = self.values.get(name)
        super().assign(name, value)
        if name == "currentPath" and old != value:
            self.line.setText(value)
            if value:
                self.currentPathChanged.emit(value)
            if bool(value) != bool(old):
                self.validInputChanged.emit(bool(value))


class qMRMLSortFilterProxyModel(StandIn):
    def __init__(self, selector):
        self.prepare(hiddenNodeIDs=[])
        self._selector = selector

    def assign(self, name, value):
        super().assign(name, value)
        self._selector.follow()


class qMRMLNodeComboBox(Composite):
    """Like the real one, it takes no node without a scene, and follows the scene only outside batch processing.

    It is as wide as its longest entry.
    """

    def __init__(self, parent=None):
        super().__init__(parent)
        self.prepare(nodeTypes=[], noneEnabled=False, noneDisplay="None", showHidden=False)
        self.combo, self._scene, self._current = self.hold(QtWidgets.QComboBox()), None, None
        self._observers, self._filter = [], qMRMLSortFilterProxyModel(self)

    def sortFilterProxyModel(self):
        return self._filter

    def minimumSizeHint(self):
        longest = max((self.fontMetrics().horizontalAdvance(node.GetName() or "") for node in self.nodes()), default=0)
        return QtCore.QSize(longest + 40, self.combo.minimumSizeHint().height())

    def setMRMLScene(self, scene):
        self._scene = scene
        for event in (scene.NodeRemovedEvent, scene.NodeAddedEvent, scene.EndBatchProcessEvent):
            self._observers.append(scene.AddObserver(event, lambda *_: scene.IsBatchProcessing() or self.follow()))
        self.follow()

    def release(self):
        for tag in self._observers:
            self._scene.RemoveObserver(tag)

    def nodes(self):
        found = [node for kind in self.values["nodeTypes"] for node in slicer.util.getNodesByClass(kind)]
        found = [node for node in found if self.values["showHidden"] or not node.GetHideFromEditors()]
        return [node for node in found if self._scene and node.GetID() not in self._filter.values["hiddenNodeIDs"]]

    def follow(self):
        """When its node is deleted, it moves to a neighbour."""
        self.updateGeometry()
        if self._current not in self.nodes():
            stays_empty = self.values["noneEnabled"] and self._current is None
            self.setCurrentNode(None if stays_empty else next(iter(self.nodes()), None))

    def currentNode(self):
        return self._current

    def setCurrentNode(self, node):
        node = node if node in self.nodes() else None
        self.display(node.GetName() if node else self.values["noneDisplay"])
        if node is not self._current:
            self._current = node
            self.currentNodeChanged.emit(node)
        self.nodeActivated.emit(node)

    def display(self, text):
        self.combo.clear()
        self.combo.addItem(text)


class qMRMLCheckableNodeComboBox(qMRMLNodeComboBox):
    _checked = ()

    def checkedNodes(self):
        return [node for node in self.nodes() if node in self._checked]

    def setCheckState(self, node, state):
        self._checked = [other for other in self._checked if other is not node] + [node] * (state == Qt.Checked)
        self.follow()
        self.checkedNodesChanged.emit()

    def follow(self):
        self.display(", ".join(node.GetName() for node in self.checkedNodes()) or "None")


class qMRMLSubjectHierarchyComboBox(QtWidgets.QComboBox, StandIn):
    def __init__(self, parent=None):
        super().__init__(parent)
        self.prepare(noneEnabled=False, noneDisplay="")
        self._item, self._scene, self._observed = 0, None, None
        self.addItem("None")

    def setMRMLScene(self, scene):
        self._scene = scene

    def setLevelFilter(self, levels):
        self.levels = list(levels)

    def items(self):
        tree, items = self._scene.GetSubjectHierarchyNode(), vtk.vtkIdList()
        tree.GetItemChildren(tree.GetSceneItemID(), items, True)
        return [
            item for item in map(items.GetId, range(items.GetNumberOfIds())) if tree.GetItemLevel(item) in self.levels
        ]

    def currentItem(self):
        """With nothing chosen, the real one gives the scene's root, unless it has an entry for none."""
        nothing = 0 if self.values["noneEnabled"] else self._scene.GetSubjectHierarchyNode().GetSceneItemID()
        return self._item if self._item in self.items() else nothing

    def release(self):
        if self._observed:
            self._observed[0].RemoveObserver(self._observed[1])

    def setCurrentItem(self, item):
        """Like the real one, it moves to a neighbour when that item is deleted, and signals that as a change."""

        @vtk.calldata_type(vtk.VTK_LONG)
        def on_removal(tree, event, going):
            if going == self._item:
                self.setCurrentItem(next((other for other in self.items() if other != going), 0))

        tree = self._scene.GetSubjectHierarchyNode()
        self.release()
        self._observed = tree, tree.AddObserver(tree.SubjectHierarchyItemAboutToBeRemovedEvent, on_removal)
        self._item = item if item and tree.GetItemLevel(item) in self.levels else 0
        self.setItemText(0, tree.GetItemName(item) if self._item else "None")
        self.currentItemChanged.emit(self._item)

    def clearSelection(self):
        self.setCurrentItem(0)


class qMRMLSequenceBrowserPlayWidget(Composite):
    def __init__(self, parent=None):
        super().__init__(parent)
        self.prepare()
        self.hold(*self.parts())

    def parts(self):
        return [QtWidgets.QPushButton(text) for text in ("|<", "<", "Play", ">", ">|")]

    def setMRMLSequenceBrowserNode(self, browser):
        self.browser = browser


class qMRMLSequenceBrowserSeekWidget(qMRMLSequenceBrowserPlayWidget):
    def parts(self):
        return [QtWidgets.QSlider(Qt.Horizontal)]


class _Loader(QtUiTools.QUiLoader):
    def createWidget(self, name, parent=None, object_name=""):
        if name.startswith("Q"):
            return super().createWidget(name, parent, object_name)
        assert name in API["classes"], f"{name} is not in api.json"
        widget = globals()[name](parent)
        widget.setObjectName(object_name)
        return widget


def load_ui(path):
    """Qt loads the file. The Slicer classes' own properties are checked and applied here."""
    tree, own = ElementTree.parse(path).getroot(), []
    for widget in tree.iter("widget"):
        name = widget.get("class")
        for item in widget.findall("property"):
            if item.get("name") in allowed(name, "properties"):
                own.append((widget.get("name"), item.get("name"), _value(item[0], name)))
                widget.remove(item)
            else:
                assert stock_base(name).staticMetaObject.indexOfProperty(item.get("name")) >= 0, item.attrib
    text = QtCore.QBuffer()
    text.setData(ElementTree.tostring(tree))
    root = _Loader().load(text)
    widgets = {widget.objectName(): widget for widget in [root, *root.findChildren(QtWidgets.QWidget)]}
    for widget, name, value in own:
        widgets[widget].assign(name, value)
    return root


def _value(element, owner):
    if element.tag in ("set", "enum"):
        assert {word.split("::")[1] for word in element.text.split("|")} <= allowed(owner, "enums"), element.text
    if element.tag == "stringlist":
        return [item.text for item in element]
    return element.text == "true" if element.tag == "bool" else element.text
