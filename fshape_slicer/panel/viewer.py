"""What of a result is in the view: which map, of which scan, and in which colours."""

from collections.abc import Callable
from functools import partial

import qt
import slicer

from fshape import InputError
from fshape_slicer.application import tr as _
from fshape_slicer.panel import widgets
from fshape_slicer.panel.widgets import Page, Widget, chosen, fill
from fshape_slicer.scene import camera, colours, motion, probe, views
from fshape_slicer.scene.display import BESIDE, GEODESIC, ON_TEMPLATE, OWN_SHAPE, PLACES, Display, finding_of, label_of
from fshape_slicer.scene.nodes import Node

_NO_SHEET = "none"


class Viewer:
    """`finding` narrows the choices to those of one analysis, or with 0 to the fit's own. None offers all."""

    def __init__(self, display: Callable[[], Display | None], attempt: Callable[[Callable[[], None]], None]) -> None:
        self._display, self._page = display, Page()
        self.widget, self._labels = self._page.widget, dict[Widget, Widget]()
        self.finding: int | None = None

        def connect(widget: Widget, signal: str, slot: Callable[[Display], None]) -> Widget:
            widget.connect(signal, lambda: attempt(lambda: slot(found) if (found := display()) else None))
            return widget

        self.view = self._add(_("Show"), connect(widgets.combo(), "activated(int)", self._show_chosen))
        self.subject = connect(widgets.combo(), "activated(int)", partial(self._step, 0))
        self.previous, self.next = (
            connect(qt.QToolButton(), "clicked()", partial(self._step, step)) for step in (-1, 1)
        )
        self.previous.arrowType, self.next.arrowType = qt.Qt.LeftArrow, qt.Qt.RightArrow
        self._stepper = self._add(_("Scan"), widgets.row(self.subject, self.previous, self.next))
        self.part = self._add(_("Part"), connect(widgets.combo(), "activated(int)", self._show_part))
        self.colour = connect(widgets.combo(), "activated(int)", lambda found: found.colour_by(chosen(self.colour)))
        self._add(_("Colour by"), self.colour)
        self.low, self.high = (connect(widgets.line(), "editingFinished()", self._set_range) for _end in range(2))
        self._range = self._add(_("Colour range"), widgets.row(self.low, self.high))
        self._range.toolTip = widgets.tip(_("The two ends of the colour bar. Left empty, they are automatic."))
        self.meaning = self._page.add(widgets.note())
        self.overlay = qt.QCheckBox(_("Show the scan as a net"))
        self._add("", connect(self.overlay, "clicked()", lambda found: found.show_target(self.overlay.checked)))
        self.play, self.seek = slicer.qMRMLSequenceBrowserPlayWidget(), slicer.qMRMLSequenceBrowserSeekWidget()
        self.play.RecordingControlsVisible = False
        self.player = self._page.add(widgets.column(widgets.narrow(self.play), widgets.narrow(self.seek)))
        self.sheet = self._add(_("Tables, plots"), connect(widgets.combo(), "activated(int)", self._show_sheet))
        self._ranged: object = None

    def update(self) -> None:
        display = self._display()
        self.widget.visible = bool(display)
        browser = motion.browser_of(display.shown) if display and display.shown else None
        for player in (self.play, self.seek):
            player.setMRMLSequenceBrowserNode(browser)
        if not display:
            return
        shown, is_beside, subjects = display.shown, display.place == BESIDE, display.subjects
        fill(self.view, self._views(display), display.place or (shown.GetID() if shown else ""))
        scans = {model.GetID(): label_of(model) for model in subjects}
        fill(self.subject, scans, display.subject.GetID() if subjects else "")
        fill(self.part, {"": _("All")} | {name: name for name in display.parts}, display.part)
        sheets = {node.GetID(): label_of(node) for node in display.sheets if self.finding in (None, finding_of(node))}
        is_open = views.arrangement() in (views.WITH_PLOT, views.WITH_TABLE)
        fill(self.sheet, {"": _("Open…")} | ({_NO_SHEET: _("Close")} if is_open else {}) | sheets, "")
        array = colours.coloured_by(shown) if shown else ""
        names = {name: colours.in_words(shown, name) for name in display.arrays()}
        fill(self.colour, ({} if array else {"": _("Nothing")}) | names, array)
        widgets.say(self.meaning, colours.meaning(shown, array) if array else "")
        self.overlay.checked, self.player.visible = display.shows_target, bool(browser)
        for widget, is_needed in (
            (self.view, self.view.count > 1 and not is_beside),
            (self._stepper, display.place in PLACES),
            (self.part, len(display.parts) > 1),
            (self.colour, names),
            (self._range, array and colours.has_range(shown, array)),
            (self.overlay, display.can_show_target),
            (self.sheet, (sheets or is_open) and not is_beside),
        ):
            widget.visible = self._labels[widget].visible = bool(is_needed)
        if array:
            self._show_range(display, array)
            colours.restore_missing_colour()

    def _add(self, text: str, widget: Widget) -> Widget:
        self._labels[widget] = qt.QLabel(text and f"{text}:")
        return self._page.add(widget, self._labels[widget])

    def _views(self, display: Display) -> dict[str, str]:
        found = {model.GetID(): label_of(model) for model in display.views if self.finding in (None, finding_of(model))}
        places = {
            OWN_SHAPE: _("Each scan, on its own shape"),
            ON_TEMPLATE: _("Each scan, on the template"),
            GEODESIC: _("From the template to a scan (play)"),
        }
        return found | (places if display.subjects and not (self.finding and found) else {})

    def _show_range(self, display: Display, array: str) -> None:
        """A field that is being typed in is left alone."""
        own, state = display.chosen_range, (display.shown, array, display.chosen_range)
        for index, (field, end) in enumerate(
            zip((self.low, self.high), display.shown.GetDisplayNode().GetScalarRange(), strict=True)
        ):
            field.placeholderText = f"{end:g}"
            if state != self._ranged:
                field.text = f"{own[index]:g}" if own else ""
        self._ranged = state

    def _set_range(self, display: Display) -> None:
        fields = (self.low, self.high)
        try:
            low, high = (float(field.text.strip().replace("−", "-") or field.placeholderText) for field in fields)
        except ValueError:
            low = high = 0.0
        if not -1e30 < low < high < 1e30:
            raise InputError(_("Give the colour range as two numbers with decimal points, the lower one first."))
        display.set_range((low, high) if any(field.text.strip() for field in fields) else None)

    def _show_chosen(self, display: Display) -> None:
        probe.remove_plot(display)
        if (view := chosen(self.view)) in PLACES:
            display.show_subject(slicer.mrmlScene.GetNodeByID(chosen(self.subject)), view)
        else:
            display.show(slicer.mrmlScene.GetNodeByID(view))
        camera.follow(display.shown)

    def _step(self, step: int, display: Display) -> None:
        self.subject.currentIndex = (self.subject.currentIndex + step) % self.subject.count
        display.show_subject(slicer.mrmlScene.GetNodeByID(chosen(self.subject)), display.place)
        camera.follow(display.shown)

    def _show_part(self, display: Display) -> None:
        display.show_part(chosen(self.part))
        camera.face(display.shown, display.sides)

    def _show_sheet(self, display: Display) -> None:
        node: Node = slicer.mrmlScene.GetNodeByID(chosen(self.sheet))
        if node:
            views.show_sheet(node)
        elif chosen(self.sheet) == _NO_SHEET:
            probe.remove_plot(display)
            views.arrange(views.ALONE)
