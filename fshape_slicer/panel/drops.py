"""Files and folders that are dropped on a panel."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import qt

from fshape_slicer.panel.widgets import Widget


class Drops(qt.QObject):
    """PythonQt cannot override a stock widget's dropEvent, so this filters its events. Keep a reference to it."""

    def __init__(self, widget: Widget, dropped: Callable[[list[Path]], None]) -> None:
        qt.QObject.__init__(self)
        self._dropped = dropped
        widget.acceptDrops = True
        widget.installEventFilter(self)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() not in (qt.QEvent.DragEnter, qt.QEvent.DragMove, qt.QEvent.Drop):
            return False
        if not (paths := [Path(url.toLocalFile()) for url in event.mimeData().urls() if url.isLocalFile()]):
            return False
        event.acceptProposedAction()
        if event.type() == qt.QEvent.Drop:  # later, since the program that was dragged from waits for this call
            qt.QTimer.singleShot(0, lambda: self._dropped(sorted(paths)))
        return True
