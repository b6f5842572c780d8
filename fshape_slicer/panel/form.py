"""Keeps widgets' values in the module's parameter node, so that a saved scene reopens with them.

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
from fshape_slicer.scene import nodes
from fshape_slicer.scene.nodes import Node

Widget = Any
MOST_ROWS = 4  # that a list shows without scrolling
_NODE, _NODES, _FOLDER = "qMRMLNodeComboBox", "qMRMLCheckableNodeComboBox", "qMRMLSubjectHierarchyComboBox"
_UID = "Fshape"
_PROPERTIES = {"QLineEdit": "text", "QCheckBox": "checked", "QSpinBox": "value", "ctkPathLineEdit": "currentPath"}
_SIGNALS = {
    "QLineEdit": "textChanged(QString)",
    "QCheckBox": "toggled(bool)",
    "QSpinBox": "valueChanged(int)",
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


@contextmanager
def quiet(widget: Widget) -> Iterator[None]:
    was_quiet = widget.blockSignals(True)
    try:
        yield
    finally:
        widget.blockSignals(was_quiet)


def on_change(widget: Widget, callback: Callable[[], None]) -> None:
    widget.connect(_SIGNALS[widget.className()], callback)
    if widget.className() == "ctkPathLineEdit":  # its only sign of being emptied
        widget.connect("validInputChanged(bool)", callback)


def fill(combo: Widget, choices: Mapping[str, str], value: str) -> None:
    """Gives a combo box these labels by value, without a signal. An unknown choice selects the first."""
    with quiet(combo):
        if [(combo.itemData(k), combo.itemText(k)) for k in range(combo.count)] != list(choices.items()):
            combo.clear()
            for choice, label in choices.items():
                combo.addItem(label, choice)
        combo.currentIndex = list(choices).index(value) if value in choices else 0


def show_rows(ui: Any, **visible: bool) -> None:
    """Shows or hides widgets by name, each with its label."""
    for name, is_visible in visible.items():
        for widget in (getattr(ui, name), getattr(ui, f"{name}Label", None)):
            if widget is not None:
                widget.visible = bool(is_visible)


def chosen(combo: Widget) -> str:
    return str(combo.itemData(combo.currentIndex) or "")


class Form:
    """`form[name]` is the value of the widget with that name. `changed` is called after the user changes any."""

    def __init__(self, parameters: Callable[[], Node], changed: Callable[[], None]) -> None:
        self._parameters, self._changed = parameters, changed
        self._widgets: dict[str, Widget] = {}
        self._labels: dict[str, str] = {}
        self._defaults: dict[str, Any] = {}
        self.is_frozen = False  # while set, what happens to the widgets is not the user's doing
        # When what a selector shows is deleted, it moves to a neighbour and reports that as a choice.
        self.is_losing_node = self.is_losing_folder = False

    def add(self, ui: Any, *names: str) -> None:
        for name in names:
            self.add_widget(name, getattr(ui, name), getattr(ui, f"{name}Label", None))

    def add_widget(self, name: str, widget: Widget, label: Widget) -> None:
        assert name not in self._widgets, name
        self._widgets[name] = widget
        if label is not None or widget.className() == "QCheckBox":
            self._labels[name] = (widget if label is None else label).text.rstrip(":")
        self._defaults[name] = self[name]
        on_change(widget, lambda: self._on_change(name))

    def __getitem__(self, name: str) -> Any:
        widget = self._widgets[name]
        kind = widget.className()
        if kind in _PROPERTIES:
            return getattr(widget, _PROPERTIES[kind])
        if kind == "QComboBox":
            return chosen(widget)
        if kind == "QListWidget":
            return [item.text() for item in _items(widget) if item.checkState() == qt.Qt.Checked]
        if kind == _NODES:
            return list(widget.checkedNodes())
        return widget.currentNode() if kind == _NODE else widget.currentItem()

    def __setitem__(self, name: str, value: Any) -> None:
        """As if the user had chosen it."""
        self._store(name, value)
        self.restore()
        self._changed()

    def numbers(self, name: str) -> list[float]:
        """A comma is refused, since "1,5" is one number in some countries and two in others."""
        try:
            return [float(word) for word in self[name].split()]
        except ValueError:
            message = _("{label}: '{text}' is not a number. Write decimals with a point, and part values with spaces.")
            raise InputError(message.format(label=self._labels[name], text=self[name])) from None

    def number(self, name: str) -> float | None:
        if len(found := self.numbers(name)) > 1:
            raise InputError(_("{label}: give one number.").format(label=self._labels[name]))
        return found[0] if found else None

    def in_words(self, message: str) -> str:
        """Names the panel's rows where the command line's message names its flags, but not within a command."""
        labels = self._labels | {"no_signal": _("Signal: None")}

        def row(flag: re.Match[str]) -> str:
            label = flag[1] and labels.get(flag[1].replace("-", "_"))
            return f"'{label}'" if label else flag[0]

        return re.sub(r"\bfshape \w+ --|(?<=[ (])--([a-z]+(?:-[a-z]+)*)", row, message)

    def offer(self, name: str, choices: Mapping[str, str] | Sequence[str], default: str = "") -> None:
        """Sets the choices of a combo box or a list. What the user chose is kept whenever it is among them."""
        widget, wish = self._widgets[name], self._stored(name)
        if widget.className() == "QComboBox":
            labels = choices if isinstance(choices, Mapping) else {choice: choice for choice in choices}
            fill(widget, labels, wish if wish in labels and self._parameters().GetParameter(name) else default)
        elif [item.text() for item in _items(widget)] != list(choices):
            with quiet(widget):
                widget.clear()
                widget.addItems(list(choices))
                _show(widget, wish)
            rows = min(max(len(choices), 1), MOST_ROWS)
            widget.setFixedHeight(rows * max(widget.sizeHintForRow(0), 16) + 2 * widget.frameWidth + 2)

    def restore(self) -> None:
        """From the parameter node."""
        with self.frozen():
            for name, widget in self._widgets.items():
                if (value := self._stored(name)) != self[name]:
                    _show(widget, value)

    @contextmanager
    def frozen(self) -> Iterator[None]:
        was_frozen, self.is_frozen = self.is_frozen, True
        try:
            yield
        finally:
            self.is_frozen = was_frozen

    def _on_change(self, name: str) -> None:
        is_losing = {_NODE: self.is_losing_node, _FOLDER: self.is_losing_folder}.get(self._widgets[name].className())
        if not (self.is_frozen or is_losing):
            self._store(name, self[name])
            self._changed()

    def _store(self, name: str, value: Any) -> None:
        parameters, kind = self._parameters(), self._widgets[name].className()
        with self.frozen(), slicer.util.NodeModify(parameters):
            if kind in (_NODE, _NODES):
                nodes.set_references(parameters, name, value if kind == _NODES else [value] if value else [])
            else:
                parameters.SetParameter(name, json.dumps(_folder_key(value) if kind == _FOLDER else value))

    def _stored(self, name: str) -> Any:
        parameters, kind = self._parameters(), self._widgets[name].className()
        if kind in (_NODE, _NODES):
            return nodes.references(parameters, name) if kind == _NODES else parameters.GetNodeReference(name)
        if not (text := parameters.GetParameter(name)):
            return self._defaults[name]
        return _folder_at(json.loads(text)) if kind == _FOLDER else json.loads(text)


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
