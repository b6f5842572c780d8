"""Step 3: each match beside the template, the worst first, to accept, exclude or correct."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import qt

from fshape import InputError
from fshape.cli.frontend import PosedScan
from fshape_slicer.application import tr as _
from fshape_slicer.panel import widgets
from fshape_slicer.panel.job_box import Action, Start
from fshape_slicer.panel.steps.point_pairs import PointPairs
from fshape_slicer.panel.steps.step import ANALYSE, Step, done, to_do
from fshape_slicer.panel.widgets import Messages
from fshape_slicer.scene import beside, camera, nodes, probe, review, studies, views
from fshape_slicer.scene.display import BESIDE, label_of
from fshape_slicer.study import OpenStudy

if TYPE_CHECKING:
    from fshape_slicer.panel.atlas import AtlasPanel

LIST_HEIGHT = 220  # pixels


class ReviewStep(Step):
    def __init__(self, panel: "AtlasPanel") -> None:
        super().__init__(panel, _("Review"))
        page, attempt = self.page, panel.attempt
        self._scan: PosedScan | None = None
        self.pairs: PointPairs | None = None
        self.guidance = page.add(widgets.note())
        self.table = table = page.add(widgets.table(LIST_HEIGHT))
        table.selectionBehavior, table.selectionMode = (
            qt.QAbstractItemView.SelectRows,
            qt.QAbstractItemView.SingleSelection,
        )
        table.toolTip = widgets.tip(
            _(
                "Distance: how far the match lies from the scan, on average. Distrusted: the share of the scan whose "
                "values were too unusual to steer the match, from disease or from an artefact."
            )
        )
        table.editTriggers = qt.QAbstractItemView.NoEditTriggers
        table.connect("currentCellChanged(int,int,int,int)", lambda: attempt(self._show_current))
        self.concerns = Messages(4)
        page.add(self.concerns.widget)
        self.box = panel.add_box(
            page.slot(), Action(_("Use these points"), self._plan_pairs, when=lambda: self.pairs), True
        )
        self.box.add(self.at_once(_("Cancel"), self.stop_placing, when=lambda: self.pairs))
        self.box.add(self.at_once(_("Accept, next (A)"), self._accept, when=self._can_accept))
        again = panel.match.run_action(_("Match again"))
        self.box.add(replace(again, when=lambda: panel.result and panel.match.is_needed and not self.pairs))
        onward = partial(panel.go, ANALYSE)
        self.box.add(self.at_once(_("Next: Analyse"), onward, when=lambda: not (panel.match.is_needed or self.pairs)))
        self._add_decisions()
        self.viewer_slot = page.slot()
        self.keys = {}
        actions: dict[str, Callable[[], None]] = {
            "A": self._accept,
            "N": lambda: self._move(1),
            "B": lambda: self._move(-1),
        }
        for key, action in actions.items():
            self.keys[key] = qt.QShortcut(qt.QKeySequence(key), page.widget)
            self.keys[key].connect("activated()", partial(self._on_key, action))

    @property
    def current(self) -> str:
        item = self.table.item(self.table.currentRow(), 0)
        return str(item.text()) if item else ""

    def status(self) -> str:
        study, verdicts = self.panel.study, self._verdicts()
        if not (study and verdicts):
            return "–" if verdicts else to_do()
        kept = [name for name in verdicts if not study.get("exclude", name)]
        count = sum(self._is_accepted(study, name, verdicts) for name in kept)
        return done() if count == len(kept) else _("{count} of {all}").format(count=count, all=len(kept))

    def enter(self) -> None:
        self.update()
        study, verdicts = self.panel.study, self._verdicts()
        if (display := self.panel.result) and display.parts and not display.part:
            nodes.note(display.node, "part", display.parts[0])
        waiting = self._waiting(study, verdicts) if study else []
        self._select(next(iter(waiting or verdicts), ""))
        self._show_current()
        self.table.setFocus()

    def leave(self) -> None:
        super().leave()
        if display := self.panel.result:
            beside.hide_slices(display)

    def stop_placing(self) -> None:
        if self.pairs:
            pairs, self.pairs = self.pairs, None
            pairs.close()

    def update(self) -> None:
        study, display, verdicts = self.panel.study, self.panel.result, self._verdicts()
        if self.pairs and not all(node.GetScene() for node in self.pairs.lists):
            self.stop_placing()
        before = self.current or (label_of(display.subject) if display and display.place == BESIDE else "")
        figures = {label_of(model): review.figures_of(model) for model in display.subjects} if display else {}
        rows = [
            [
                name,
                verdicts.get(name, "").partition("\n")[0],
                *figures.get(name, ("", "")),
                self._decision(name, verdicts),
            ]
            for name in dict.fromkeys([*verdicts, *(study.scans if study else ())])
        ]
        widgets.fill_table(self.table, [_("scan"), _("verdict"), _("distance"), _("distrusted"), _("decision")], rows)
        self.table.setColumnHidden(3, not any(row[3] for row in rows))
        self._select(before)
        name = self.current
        self.guidance.text = _(
            "The worst come first. The scan, on the left, should show its anatomy where the template, on the right, "
            "does. Leave out a bad scan or match, but none for its disease. Keys: N for the next, B to go back."
        )
        self.concerns.say([self.panel.in_words(line) for line in verdicts.get(name, "").splitlines()[1:]])
        self.table.enabled = not (self.pairs or self.panel.is_busy)
        self._decisions.widget.visible = bool(study and name) and not self.pairs
        self._decisions.widget.enabled = not self.panel.is_busy
        if study and name:
            self._update_decisions(study, name, is_shown=name in verdicts and bool(display and display.place == BESIDE))
        if self.pairs:
            self.guidance.text = self.pairs.instruction() + " " + _("Drag to turn a view; a right click pauses.")

    def captions(self) -> list[str]:
        """Above the two views."""
        if not ((display := self.panel.result) and display.place == BESIDE and display.is_visible):
            return []
        name, is_mirrored = label_of(display.subject), nodes.noted(display.shown, "mirrored")
        return [_("{name}, mirrored").format(name=name) if is_mirrored else name, _("Template")]

    def _add_decisions(self) -> None:
        self._decisions = page = self.page.section()
        attempt = self.panel.attempt
        self.reason, self.exclude = (
            widgets.line(_("why, such as: the patient moved")),
            widgets.button(_("Exclude"), lambda: attempt(self._exclude)),
        )
        self.reason.connect("returnPressed()", lambda: attempt(self._exclude))
        self._exclusion, self._exclusion_label = (
            widgets.row(self.reason, self.exclude),
            qt.QLabel(_("Leave it out") + ":"),
        )
        page.add(self._exclusion, self._exclusion_label).layout().setStretch(0, 1)
        self.side = widgets.combo()
        self.side.connect("activated(int)", lambda: attempt(self._state_side))
        help_text = _("For a scan that lies the wrong way round: click three or more places on it and on the template.")
        self.place = widgets.button(_("Place point pairs"), lambda: attempt(self._begin_pairs), help_text)
        self._correction, self._correction_label = (
            widgets.row(self.side, self.place),
            qt.QLabel(_("Or correct it") + ":"),
        )
        page.add(self._correction, self._correction_label).layout().setStretch(0, 1)
        self.undo = widgets.button(_("Take the decision back"), lambda: attempt(self._take_back))
        help_text = _("Shows the segmentation, with the match as a white line, where the two lie farthest apart.")
        self.slices = widgets.button(_("Worst place in the slices"), lambda: attempt(self._show_worst), help_text)
        page.add(widgets.row(self.slices, self.undo))
        self.worst = page.add(widgets.note())
        self.worst.visible = False

    def _update_decisions(self, study: OpenStudy, name: str, is_shown: bool) -> None:
        is_kept, scans = not study.get("exclude", name), study.scans
        for widget in (self._exclusion, self._exclusion_label, self._correction, self._correction_label):
            widget.visible = is_kept
        sides = {"left": _("It is a left one"), "right": _("It is a right one")}
        if not all(row["side"] for other, row in scans.items() if other != name) and not study.get("side"):
            sides = {"left right": _("It is left, the others right"), "right left": _("It is right, the others left")}
        widgets.fill(self.side, {"": _("State its side…")} | sides, study.get("corrections", name, "side", default=""))
        self.place.enabled = is_shown and not study.get("atlas", "fixed")
        self.slices.visible = is_shown and study.maker == "extract"
        self.undo.visible = any(study.get(section, name) for section in ("exclude", "corrections", "accepted"))

    def _verdicts(self) -> dict[str, str]:
        """By scan, the worst first."""
        subjects = review.worst_first(self.panel.result.subjects) if self.panel.result else []
        return {label_of(model): review.verdict_of(model) for model in subjects}

    def _token(self, study: OpenStudy, name: str, verdicts: dict[str, str]) -> str:
        """What was accepted: this verdict on a match of this file. Empty while the scan waits for a new match."""
        mark = nodes.noted(self.panel.result.node, "marks", {}).get(name) if self.panel.result else None
        is_changed = any(key[:2] == ("corrections", name) for key, _value in study.unsaved)
        if not mark or is_changed or name not in verdicts or study.scans.get(name, {}).get("mark") not in (mark, ""):
            return ""
        return f"{verdicts[name].splitlines()[0]} {mark}"

    def _is_accepted(self, study: OpenStudy, name: str, verdicts: dict[str, str]) -> bool:
        return bool(study.get("accepted", name) and study.get("accepted", name) == self._token(study, name, verdicts))

    def _waiting(self, study: OpenStudy, verdicts: dict[str, str]) -> list[str]:
        kept = [name for name in verdicts if self._token(study, name, verdicts) and not study.get("exclude", name)]
        return [name for name in kept if not self._is_accepted(study, name, verdicts)]

    def _decision(self, name: str, verdicts: dict[str, str]) -> str:
        if not (study := self.panel.study):
            return ""
        if reason := study.get("exclude", name):
            return str(_("excluded: {reason}").format(reason=reason))
        if not self._token(study, name, verdicts):
            return str(_("to be matched again") if name in verdicts else _("not matched yet"))
        if self._is_accepted(study, name, verdicts):
            return "✓ " + str(_("accepted"))
        return (
            str(_("corrected"))
            if study.get("corrections", name) and not study.get("corrections", name, "reference")
            else ""
        )

    def _can_accept(self) -> bool:
        study = self.panel.study
        return bool(study and not self.pairs and self._waiting(study, self._verdicts()))

    def _select(self, name: str) -> None:
        names = [self.table.item(row, 0).text() for row in range(self.table.rowCount)]
        if name in names and name != self.current:
            with widgets.quiet(self.table):
                self.table.setCurrentCell(names.index(name), 0)

    def _on_key(self, action: Callable[[], None]) -> None:
        if not (self.pairs or self.panel.is_busy):
            self.panel.attempt(action)

    def _move(self, step: int) -> None:
        if self.table.rowCount:
            self._select(self.table.item((self.table.currentRow() + step) % self.table.rowCount, 0).text())
            self._show_current()

    def _show_current(self) -> None:
        widgets.say(self.worst, "")
        self._scan, self.reason.text = None, ""
        if not (display := self.panel.result):
            return
        was_beside = display.place == BESIDE and display.is_visible
        studies.remove_glance()
        probe.remove_plot(display)
        beside.hide_slices(display)
        display.hide()
        if self.current in self._verdicts():
            self._scan = beside.show_beside(display, self.panel.atlas(), self.current)
            if not was_beside:
                camera.face(display.shown.GetNodeReference("beside"), display.sides)
                self.panel.fit_view_soon()

    def _go_on(self, study: OpenStudy) -> None:
        """To the next scan that waits for a decision."""
        verdicts = self._verdicts()
        order, waiting = list(verdicts), self._waiting(study, verdicts)
        later = [name for name in waiting if self.current in order and order.index(name) > order.index(self.current)]
        if later or waiting:
            self._select((later or waiting)[0])
            self._show_current()

    def _accept(self) -> None:
        """Only what is in the view can be accepted."""
        study, display, name = self.panel.study, self.panel.result, self.current
        if study and display and name in self._waiting(study, self._verdicts()):
            if not (display.place == BESIDE and display.is_visible and label_of(display.subject) == name):
                return self._show_current()
            study.set(("accepted", name), self._token(study, name, self._verdicts()))
        return self._go_on(study) if study else None

    def _exclude(self) -> None:
        study = self.study
        if not (reason := self.reason.text.strip()):
            self.reason.setFocus()
            raise InputError(
                _("Say why {name} is left out. The reason goes into the report.").format(name=self.current)
            )
        study.set(("accepted", self.current), None)
        study.set(("exclude", self.current), reason)
        self._go_on(study)
        self.table.setFocus()

    def _state_side(self) -> None:
        study = self.study
        own, _space, others = widgets.chosen(self.side).partition(" ")
        if others:
            study.set(("side",), others)
        study.set(("corrections", self.current, "side"), own or None)

    def _take_back(self) -> None:
        study = self.study
        for section in ("exclude", "corrections", "accepted"):
            study.set((section, self.current), None)
        corrections = study.get("corrections", default={})
        if not any(own.get("landmarks") and not own.get("reference") for own in corrections.values()):
            for name in [name for name, own in corrections.items() if own.get("reference")]:
                for key in ("landmarks", "reference"):
                    study.set(("corrections", name, key), None)

    def _posed(self) -> PosedScan:
        if not self._scan:
            self._show_current()
        if not (self._scan and self._scan.has_file):
            raise InputError(_("The surface of {name} has changed or is gone. Match again.").format(name=self.current))
        return self._scan

    def _begin_pairs(self) -> None:
        scan = self._posed()
        views.arrange(views.SIDE_BY_SIDE)
        self.pairs = PointPairs(self.current, scan, partial(qt.QTimer.singleShot, 0, self._on_point))

    def _on_point(self) -> None:
        if self.pairs:
            self.pairs.go_on()
            self.panel.refresh()

    def _plan_pairs(self) -> Start:
        assert self.pairs
        self.pairs.check()
        return partial(self.panel.attempt, self._use_pairs)

    def _use_pairs(self) -> None:
        assert self.pairs
        self.pairs.save(self.study, self.panel.atlas(), list(self._verdicts())[::-1])
        self.stop_placing()

    def _show_worst(self) -> None:
        file = Path(self.study.scans[self.current]["file"])
        distance = beside.show_worst_place(self.display, self._posed(), file)
        text = _("The slices are centred where the match, in white, lies farthest from the scan: {distance:.1f} mm.")
        widgets.say(self.worst, text.format(distance=distance))
