"""The widgets that both panels are made of. None grows wider with its text, and none takes a user's text for markup."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from html import escape
from typing import Any

import ctk
import qt
import slicer

from fshape_slicer.application import tr as _

Widget = Any
LABEL_WIDTH, SPACING, MAIN_HEIGHT = 118, 4, 34  # pixels
MOST_ROWS = 4  # that a list of ticks shows without scrolling


class Page:
    """Rows of labelled fields. A grid, since in Qt 5 a form's hidden rows keep their spacing."""

    def __init__(self) -> None:
        self.widget = qt.QWidget()
        self._grid = qt.QGridLayout(self.widget)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setVerticalSpacing(SPACING)
        self._grid.setColumnMinimumWidth(0, LABEL_WIDTH)
        self._grid.setColumnStretch(1, 1)
        self._rows = 0

    def add(self, widget: Widget, label: Widget = None) -> Widget:
        """Without a label, across the page."""
        if label is None:
            self._grid.addWidget(widget, self._rows, 0, 1, 2)
        else:
            self._grid.addWidget(label, self._rows, 0)
            self._grid.addWidget(widget, self._rows, 1)
        self._rows += 1
        return widget

    def section(self) -> "Page":
        """Rows that are shown and hidden together."""
        self.add((page := Page()).widget)
        return page

    def slot(self) -> Widget:
        """An empty container."""
        return self.add(column())


class Fold(Page):
    """Rows under a title that starts folded. Beyond that height they scroll, so that the step still fits the screen."""

    def __init__(self, parent: Page, title: str, height: int = 0) -> None:
        super().__init__()
        self.box, content = ctk.ctkCollapsibleGroupBox(), self.widget
        if height:
            content, inner = qt.QScrollArea(), column(self.widget)
            inner.layout().addStretch(1)
            content.setWidget(inner)
            content.widgetResizable, content.frameShape = True, qt.QFrame.NoFrame
            content.horizontalScrollBarPolicy = qt.Qt.ScrollBarAlwaysOff
            content.setFixedHeight(height)
        layout = qt.QVBoxLayout(self.box)
        layout.setContentsMargins(SPACING, SPACING, SPACING, SPACING)
        layout.addWidget(content)
        self.box.title = title
        self.box.collapsed = True
        parent.add(self.box)


def column(*parts: Widget) -> Widget:
    return _holding(qt.QVBoxLayout, parts)


def row(*parts: Widget) -> Widget:
    return _holding(qt.QHBoxLayout, parts)


def _holding(kind: Any, parts: Sequence[Widget]) -> Widget:
    layout = kind(widget := qt.QWidget())
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(SPACING)
    for part in parts:
        layout.addWidget(part)
    return widget


def narrow(widget: Widget) -> Widget:
    """A selector is otherwise as wide as its longest entry, and widens the panel."""
    widget.setSizePolicy(qt.QSizePolicy.Ignored, qt.QSizePolicy.Fixed)
    return widget


def tip(text: str) -> str:
    """In a paragraph, which Qt wraps."""
    return f"<p>{escape(text)}</p>" if text else ""


def note(text: str = "", is_bold: bool = False) -> Widget:
    label = qt.QLabel(text)
    label.textFormat, label.wordWrap = qt.Qt.PlainText, True
    label.textInteractionFlags = qt.Qt.TextSelectableByMouse
    label.setMinimumWidth(1)  # or a long path widens the panel
    return set_bold(label, is_bold)


def say(label: Widget, text: str) -> None:
    label.text, label.visible = text, bool(text)


def set_bold(widget: Widget, is_bold: bool) -> Widget:
    font = qt.QFont(widget.font)
    font.setBold(is_bold)
    widget.font = font
    return widget


def button(text: str, clicked: Callable[[], None], help_text: str = "") -> Widget:
    widget = qt.QPushButton(text)
    widget.toolTip = tip(help_text)
    widget.connect("clicked()", lambda: clicked())
    return widget


def combo() -> Widget:
    return narrow(qt.QComboBox())


def line(placeholder: str = "") -> Widget:
    widget = qt.QLineEdit()
    widget.placeholderText = placeholder
    return narrow(widget)


def ticks() -> Widget:
    return narrow(qt.QListWidget())


def table(height: int) -> Widget:
    widget = narrow(qt.QTableWidget())
    widget.setFixedHeight(height)
    widget.verticalHeader().visible = False
    widget.verticalHeader().defaultSectionSize = widget.fontMetrics().height() + 6
    widget.horizontalHeader().stretchLastSection = True
    return widget


def fill_table(widget: Widget, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Without a signal. Only cells that differ are touched, so one that is being typed in stays so."""
    with quiet(widget):
        is_new = (widget.rowCount, widget.columnCount) != (len(rows), len(header))
        widget.rowCount, widget.columnCount = len(rows), len(header)
        widget.setHorizontalHeaderLabels(list(header))
        for y, cells in enumerate(rows):
            for x, text in enumerate(cells):
                if (item := widget.item(y, x)) is None:
                    widget.setItem(y, x, qt.QTableWidgetItem(text))
                elif item.text() != text:
                    item.setText(text)
        if is_new:
            widget.resizeColumnsToContents()


def path_field(is_folder: bool = False) -> Widget:
    widget, kinds = ctk.ctkPathLineEdit(), ctk.ctkPathLineEdit
    widget.filters = (kinds.Dirs if is_folder else kinds.Files | kinds.AllDirs) | kinds.Drives | kinds.NoDotAndDotDot
    widget.showHistoryButton = False
    return narrow(widget)


def node_field(kinds: Sequence[str], is_several: bool = False, none: str = "") -> Widget:
    widget = slicer.qMRMLCheckableNodeComboBox() if is_several else slicer.qMRMLNodeComboBox()
    widget.nodeTypes, widget.addEnabled, widget.removeEnabled = list(kinds), False, False
    if not is_several:
        widget.noneEnabled, widget.noneDisplay = True, none or _("None")
    widget.setMRMLScene(slicer.mrmlScene)
    return narrow(widget)


def folder_field() -> Widget:
    widget = slicer.qMRMLSubjectHierarchyComboBox()
    widget.noneEnabled, widget.noneDisplay = True, _("None")
    widget.setMRMLScene(slicer.mrmlScene)
    widget.setLevelFilter(["Folder", "Patient", "Study"])
    return narrow(widget)


class Messages:
    """Text of any length in a few rows, which scroll. Hidden while it is empty."""

    COLUMNS, MARGIN = 56, 12  # the letters in a row of a narrow panel; pixels

    def __init__(self, most_rows: int) -> None:
        self.widget, self._most_rows = narrow(qt.QPlainTextEdit()), most_rows
        self.widget.readOnly, self.widget.visible = True, False

    def say(self, lines: Sequence[str]) -> None:
        widget, text = self.widget, "\n".join(dict.fromkeys(filter(None, lines)))
        if widget.plainText != text:
            widget.plainText = text
        rows = min(sum(len(line) // self.COLUMNS + 1 for line in text.split("\n")), self._most_rows)
        widget.setFixedHeight(rows * widget.fontMetrics().lineSpacing() + self.MARGIN)
        widget.visible = bool(text)


@contextmanager
def quiet(widget: Widget) -> Iterator[None]:
    was_quiet = widget.blockSignals(True)
    try:
        yield
    finally:
        widget.blockSignals(was_quiet)


def fill(widget: Widget, choices: Mapping[str, str], value: str) -> None:
    """Gives a combo box these labels by value, without a signal. An unknown choice selects the first."""
    with quiet(widget):
        if [(widget.itemData(k), widget.itemText(k)) for k in range(widget.count)] != list(choices.items()):
            widget.clear()
            for choice, label in choices.items():
                widget.addItem(label, choice)
        widget.currentIndex = list(choices).index(value) if value in choices else 0


def chosen(widget: Widget) -> str:
    return str(widget.itemData(widget.currentIndex) or "")
