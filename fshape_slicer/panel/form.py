"""Named fields whose values are kept in the module's parameter node, so that a saved scene reopens with them.

Slicer's parameterNodeWrapper cannot connect checked nodes, lists, or choices that follow the data.
"""

import json
import re
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import qt
import slicer

from fshape import InputError
from fshape_slicer.application import tr as _
from fshape_slicer.panel.widgets import MOST_ROWS, Page, Widget, chosen, fill, quiet, tip
from fshape_slicer.scene import nodes
from fshape_slicer.scene.nodes import Node

_NODE, _NODES, _FOLDER = "qMRMLNodeComboBox", "qMRMLCheckableNodeComboBox", "qMRMLSubjectHierarchyComboBox"
_UID = "Fshape"
_PROPERTIES = {"QLineEdit": "text", "QCheckBox": "checked", "ctkPathLineEdit": "currentPath"}
_SIGNALS = {
    "QLineEdit": "textChanged(QString)",
    "QCheckBox": "toggled(bool)",
    "QComboBox": "currentIndexChanged(int)",
    "QListWidget": "itemChanged(QListWidgetItem*)",
    "ctkPathLineEdit": "currentPathChanged(QString)",
    _FOLDER: "currentItemChanged(vtkIdType)",
    _NODE: "currentNodeChanged(vtkMRMLNode*)",
    _NODES: "checkedNodesChanged()",
}


def load_part(name: str, container: Widget) -> Any:
    """Fills a container from a `.ui` file of this package, and returns its widgets by name."""
    widget = slicer.util.loadUI(str(Path(__file__).with_name("ui") / f"{name}.ui"))
    container.layout().addWidget(widget)
    return slicer.util.childWidgetVariables(widget)


def on_change(widget: Widget, callback: Callable[[], None]) -> None:
    widget.connect(_SIGNALS[widget.className()], callback)
    if widget.className() == "ctkPathLineEdit":  # its only sign of being emptied
        widget.connect("validInputChanged(bool)", callback)


class SceneState:
    """While either is set, what happens to the widgets is not the user's doing."""

    def __init__(self) -> None:
        self.is_frozen = False
        # When what a selector shows is deleted, it moves to a neighbour and reports that as a choice.
        self.losing: set[str] = set()

    @contextmanager
    def frozen(self) -> Iterator[None]:
        was_frozen, self.is_frozen = self.is_frozen, True
        try:
            yield
        finally:
            self.is_frozen = was_frozen


class Form:
    """`form[name]` is the value of the field with that name. `changed` is called after the user changes any."""

    def __init__(
        self, parameters: Callable[[], Node], state: SceneState, changed: Callable[[], None], prefix: str = ""
    ) -> None:
        self._parameters, self._state, self._changed, self._prefix = parameters, state, changed, prefix
        self.widgets: dict[str, Widget] = {}
        self.labels: dict[str, Widget] = {}
        self._defaults: dict[str, Any] = {}

    def add(self, page: Page, name: str, label: str, widget: Widget, help_text: str = "") -> Widget:
        """A check box has its own text, and no label."""
        assert name not in self.widgets, name
        self.widgets[name], self.labels[name] = widget, qt.QLabel(label and f"{label}:")
        widget.toolTip = self.labels[name].toolTip = tip(help_text)
        self._defaults[name] = self[name]
        on_change(widget, lambda: self._on_change(name))
        return page.add(widget, self.labels[name])

    def show(self, **visible: object) -> None:
        for name, is_visible in visible.items():
            self.widgets[name].visible = self.labels[name].visible = bool(is_visible)

    def __getitem__(self, name: str) -> Any:
        widget = self.widgets[name]
        kind = widget.className()
        if kind in _PROPERTIES:
            return getattr(widget, _PROPERTIES[kind])
        if kind == "QComboBox":
            return chosen(widget)
        if kind == "QListWidget":
            return [item.text() for item in _items(widget) if item.checkState() == qt.Qt.Checked]
        if kind == _NODES:
            return list(widget.checkedNodes())
        if kind == _NODE:
            return widget.currentNode()
        item = widget.currentItem()  # with nothing chosen, it may be the whole scene
        return 0 if item == nodes.hierarchy().GetSceneItemID() else item

    def __setitem__(self, name: str, value: Any) -> None:
        """As if the user had chosen it."""
        self.store(name, value)
        self.restore()
        self._changed()

    def label(self, name: str) -> str:
        return str(self.labels[name].text.rstrip(":") or self.widgets[name].text)

    def numbers(self, name: str, text: str | None = None) -> list[float]:
        """A comma is refused, since "1,5" is one number in some countries and two in others."""
        text = self[name] if text is None else text
        try:
            return [int(word) if re.fullmatch(r"-?\d+", word) else float(word) for word in text.split()]
        except ValueError:
            message = _("{label}: '{text}' is not a number. Write decimals with a point, and part values with spaces.")
            raise InputError(message.format(label=self.label(name), text=text)) from None

    def number(self, name: str) -> float | None:
        if len(found := self.numbers(name)) > 1:
            raise InputError(_("{label}: give one number.").format(label=self.label(name)))
        return found[0] if found else None

    def flags(self) -> dict[str, str]:
        """The label of each field, by the flag that it is named as."""
        return {name.rpartition(".")[2]: self.label(name) for name in self.widgets}

    def offer(self, name: str, choices: Mapping[str, str] | Sequence[str], default: str = "") -> None:
        """Sets the choices of a combo box or a list. What the user chose is kept whenever it is among them."""
        widget, wish = self.widgets[name], self.stored(name)
        if widget.className() == "QComboBox":
            labels = choices if isinstance(choices, Mapping) else {choice: choice for choice in choices}
            fill(widget, labels, wish if wish in labels else default)
        elif [item.text() for item in _items(widget)] != list(choices) or not choices:
            with quiet(widget):
                widget.clear()
                widget.addItems(list(choices))
                _show(widget, wish or ())
            rows = min(max(len(choices), 1), MOST_ROWS)
            widget.setFixedHeight(rows * max(widget.sizeHintForRow(0), 16) + 2 * widget.frameWidth + 2)

    def restore(self) -> None:
        with self._state.frozen():
            for name, widget in self.widgets.items():
                value = self.stored(name)
                if (value := self._defaults[name] if value is None else value) != self[name]:
                    _show(widget, value)

    def leave_out(self, ids: Sequence[str], but: Sequence[str] = ()) -> None:
        """The node selectors, but those named, do not offer these nodes."""
        for name, widget in self.widgets.items():
            if widget.className() in (_NODE, _NODES) and name not in but:
                model = widget.sortFilterProxyModel()
                if list(model.hiddenNodeIDs) != list(ids):
                    with self._state.frozen():
                        model.hiddenNodeIDs = list(ids)

    def store(self, name: str, value: Any) -> None:
        parameters, kind, key = self._parameters(), self.widgets[name].className(), self._prefix + name
        with self._state.frozen(), slicer.util.NodeModify(parameters):
            if kind in (_NODE, _NODES):
                nodes.set_references(parameters, key, value if kind == _NODES else [value] if value else [])
            else:
                parameters.SetParameter(key, json.dumps(_folder_key(value) if kind == _FOLDER else value))

    def stored(self, name: str) -> Any:
        """None if the user has not chosen."""
        parameters, kind, key = self._parameters(), self.widgets[name].className(), self._prefix + name
        if kind in (_NODE, _NODES):
            return nodes.references(parameters, key) if kind == _NODES else parameters.GetNodeReference(key)
        if not (text := parameters.GetParameter(key)):
            return None
        return _folder_at(json.loads(text)) if kind == _FOLDER else json.loads(text)

    def _on_change(self, name: str) -> None:
        role = {_NODE: "node", _FOLDER: "folder"}.get(self.widgets[name].className())
        if not (self._state.is_frozen or role in self._state.losing):
            self.store(name, self[name])
            self._changed()


def in_words(message: str, labels: Mapping[str, str]) -> str:
    """Names the panel's fields where a message names a flag or a study's key, but not within a command."""

    def field(flag: re.Match[str]) -> str:
        label = flag[1] and labels.get(flag[1].replace("-", "_"))
        return f"'{label}'" if label else flag[0]

    def key(named: re.Match[str]) -> str:
        return f"'{labels[named[1]]}'" if named[1] in labels else named[0]

    message = re.sub(r"(?m)^\[[\w.]+\]: '(\w+)'", key, message)
    return re.sub(r"\bfshape \w+ --|(?<=[ (])--([a-z]+(?:-[a-z]+)*)", field, message)


def _show(widget: Widget, value: Any) -> None:
    kind = widget.className()
    if kind in _PROPERTIES:
        setattr(widget, _PROPERTIES[kind], value)
    elif kind == "QComboBox":
        widget.currentIndex = max(widget.findData(value), 0)
    elif kind == "QListWidget":
        for item in _items(widget):
            item.setCheckState(qt.Qt.Checked if item.text() in value else qt.Qt.Unchecked)
    elif kind == _NODE:
        widget.setCurrentNode(value)
    elif kind == _NODES:
        for node in {*widget.checkedNodes(), *value}:
            widget.setCheckState(node, qt.Qt.Checked if node in value else qt.Qt.Unchecked)
    elif value:
        widget.setCurrentItem(value)
    else:
        widget.clearSelection()


def _items(widget: Widget) -> list[Any]:
    return [widget.item(row) for row in range(widget.count)]


def _folder_key(item: int) -> str:
    """Item ids change when a scene is reopened, and names when the user likes."""
    tree = nodes.hierarchy()
    if item and not tree.GetItemUID(item, _UID):
        tree.SetItemUID(item, _UID, uuid.uuid4().hex)
    return str(tree.GetItemUID(item, _UID)) if item else ""


def _folder_at(key: str) -> int:
    return int(nodes.hierarchy().GetItemByUID(_UID, key)) if key else 0
