"""Step 1: the scans, their sides and covariates, and how they are read."""

from functools import partial
from typing import TYPE_CHECKING, Any

import qt

from fshape import InputError
from fshape.cli.frontend import SIDES, column_roles
from fshape_slicer.application import tr as _
from fshape_slicer.arguments import signal_options
from fshape_slicer.panel import widgets
from fshape_slicer.panel.exports import open_outside
from fshape_slicer.panel.job_box import Action, Start
from fshape_slicer.panel.settings_box import key_of
from fshape_slicer.panel.steps.opening import Opening
from fshape_slicer.panel.steps.reading import Reading
from fshape_slicer.panel.steps.step import MATCH, Step, done, to_do
from fshape_slicer.panel.study_form import Binding
from fshape_slicer.panel.widgets import Messages
from fshape_slicer.scene import studies
from fshape_slicer.study import RESULTS, OpenStudy

if TYPE_CHECKING:
    from fshape_slicer.panel.atlas import AtlasPanel

TABLE_HEIGHT = 176  # pixels


class ScansStep(Step):
    def __init__(self, panel: "AtlasPanel") -> None:
        super().__init__(panel, _("Scans"))
        self.opener = panel.add_box(self.page.slot(), Action("", lambda: lambda: None, when=lambda: False))
        self.opening = Opening(panel, self.page.section())
        self._listed = page = self.page.section()
        self._columns: list[str] = []
        self._new_columns: list[str] = []
        self.heading = widgets.note(is_bold=True)
        self.close_button = widgets.button(
            _("Close study"), lambda: panel.attempt(panel.close_study), _("Its files stay.")
        )
        folder = widgets.button(_("Open folder"), lambda: panel.attempt(lambda: open_outside(self.study.folder)))
        page.add(top := widgets.row(self.heading, folder, self.close_button))
        self._where = page.add(widgets.note())
        top.layout().setStretch(0, 1)
        self.table = page.add(widgets.table(TABLE_HEIGHT))
        self.table.toolTip = widgets.tip(
            _(
                "Click a scan to see it. Double-click a cell to change it, or select several and type. "
                "Changes go into the study file, never into your table."
            )
        )
        self.table.connect("currentCellChanged(int,int,int,int)", lambda: panel.attempt(self._want_current))
        self.table.connect("cellChanged(int,int)", lambda y, x: panel.attempt(partial(self._on_edit, y, x)))
        self._add_study_rows()
        self.reading = Reading(page, panel.keys)
        self.remarks = Messages(3)
        page.add(self.remarks.widget)
        self.box = panel.add_box(page.slot(), Action(_("Next: Match"), self._plan_next, needs_packages=False), True)
        self.box.add(Action(_("Check"), self._plan_check, when=lambda: panel.study))

    @property
    def current(self) -> str:
        item = self.table.item(self.table.currentRow(), 0)
        return str(item.text()) if item else ""

    def status(self) -> str:
        study = self.panel.study
        return done() if (study.scans and not self.obstacles() if study else self.panel.result) else to_do()

    def obstacles(self) -> list[str]:
        """What must be mended or answered before a match."""
        if not (study := self.panel.study):
            return [_("Choose the scans first, in step 1.")]
        if not study.overview:
            return study.faults or [_("Looking at the study…")]
        faults = [] if study.unsaved and not study.problem else [*study.faults, study.unreadable]
        return list(filter(None, [*self.panel.keys.refusals, self.reading.question(study), *faults]))

    def enter(self) -> None:
        if study := self.panel.study:
            study.wanted = self.current or "*"

    def show_picture(self) -> None:
        """The one that a worker has brought."""
        if (study := self.panel.study) and study.picture:
            (name, shape, regions, sides), study.picture = study.picture, None
            studies.remove_glance()
            if shape and self.panel.step is self:
                studies.show_glance(name, shape, regions, sides)
                self.panel.fit_view_soon()

    def update(self) -> None:
        study, form = self.panel.study, self.panel.keys
        self.opening.page.widget.visible, self._listed.widget.visible = not study, bool(study)
        if not study:
            self._new_columns = []
            self.opening.update()
            return
        kinds = {"surface": _("{count} OCT scans"), "extract": _("{count} segmentations"), "": _("{count} models")}
        self.heading.text = kinds[study.maker].format(count=len(study.scans))
        self._where.text = _("Saved as you go, in the folder {name}").format(name=study.folder.name)
        self._where.toolTip = widgets.tip(str(study.path))
        rows = study.rows()
        self._fill_table(study, rows)
        columns = {name: name for name in self._columns[1:]}
        form.offer("person", {"": _("Nobody has two eyes or joints here")} | columns)
        form.offer("organ", {"": _("None was scanned twice")} | columns)
        of_sides = [name for name in columns if all(_is_side(row.get(name, "")) for row in rows.values())]
        sides = {"": _("Not stated"), "right": _("All are right"), "left": _("All are left")}
        form.offer("side", sides | {name: _("In the column {name}").format(name=name) for name in of_sides})
        lacks_sides = study.get("side") or not all(row["side"] for row in study.scans.values())
        form.show(person=columns or form["person"], organ=columns or form["organ"], side=lacks_sides)
        if study.overview:
            self.reading.update(study)
        self.remarks.say([*self.obstacles()[1:], *self._hints(study, rows), *study.overview.get("warnings", ())])

    def _add_study_rows(self) -> None:
        panel, page = self.panel, self._listed
        help_text = _("Further scans, or a table whose column 'id' names the scans and whose others are added to them.")
        self.add_button = widgets.button(_("Add scans or a table…"), self.opening.ask_for_files, help_text)
        self.new_column = widgets.line(_("or name a new column"))
        self.new_column.connect("editingFinished()", lambda: panel.attempt(self._add_column))
        page.add(bar := widgets.row(self.add_button, self.new_column))
        bar.layout().setStretch(1, 1)
        help_text = _("The column that tells which scans are of one person. They must not count as independent.")
        panel.keys.add(page, "person", _("Same person"), widgets.combo(), help_text)
        help_text = _("The column that tells which scans are visits of one eye or joint.")
        panel.keys.add(page, "organ", _("Same eye or joint"), widgets.combo(), help_text)
        panel.keys.bindings["organ"] = Binding(
            lambda study: study.get(*key_of(study, "organ")),
            lambda study, column: study.set(key_of(study, "organ"), column or None),
        )
        help_text = _("One side is mirrored onto the other. If none is stated, the match tells them from the shapes.")
        panel.keys.add(page, "side", _("Side"), widgets.combo(), help_text)

    def _fill_table(self, study: OpenStudy, rows: dict[str, dict[str, str]]) -> None:
        self._columns = list(
            dict.fromkeys(["side", *(name for row in rows.values() for name in row), *self._new_columns])
        )
        cells = [[name, *(row.get(column, "") for column in self._columns)] for name, row in rows.items()]
        widgets.fill_table(self.table, [_("scan"), *self._columns], cells)
        with widgets.quiet(self.table):
            for y, name in enumerate(rows):
                reason, edits = study.get("exclude", name), study.get("edits", name, default={})
                first = self.table.item(y, 0)
                first.setFlags(qt.Qt.ItemIsEnabled | qt.Qt.ItemIsSelectable)
                first.setToolTip(
                    widgets.tip(_("Excluded: {reason}").format(reason=reason) if reason else study.scans[name]["file"])
                )
                for x, column in enumerate(["", *self._columns]):
                    _mark(self.table.item(y, x), is_edited=column in edits, is_excluded=bool(reason) and not x)

    def _hints(self, study: OpenStudy, rows: dict[str, dict[str, str]]) -> list[str]:
        """Scans that are taken for independent make every p too small."""
        found, labels = column_roles(list(rows.values())), self.panel.keys.label
        hint = _("The column '{column}' repeats. If it tells which scans belong together, choose it under '{field}'.")
        return [
            hint.format(column=found[role], field=labels(role))
            for role in ("person", "organ")
            if role in found and not self.panel.keys[role]
        ]

    def _want_current(self) -> None:
        if self.panel.study and self.current:
            self.panel.study.wanted = self.current

    def _on_edit(self, y: int, x: int) -> None:
        """The text goes into all cells that are selected in that column."""
        study, column, text = self.study, self._columns[x - 1], self.table.item(y, x).text().strip()
        if column == "side" and text and not _is_side(text):
            raise InputError(_("The side cannot be '{text}'. Write left or right.").format(text=text))
        text = SIDES[text.casefold().replace(".", "")] if column == "side" and text else text
        selected = {item.row() for item in self.table.selectedItems() if item.column() == x}
        for name in (self.table.item(row, 0).text() for row in sorted(selected if y in selected else {y})):
            is_corrected = column == "side" and study.get("corrections", name, "side")
            study.set(
                ("corrections" if is_corrected else "edits", name, column), text or None if is_corrected else text
            )

    def _add_column(self) -> None:
        name, self.new_column.text = self.new_column.text.strip(), ""
        if name.casefold() in ("id", "file", *map(str.casefold, self._columns)):
            raise InputError(_("There is a column '{name}' already. Choose another name.").format(name=name))
        self._new_columns += [name] * bool(name)

    def _plan_next(self) -> Start:
        if obstacles := self.obstacles():
            raise InputError(obstacles[0])
        return partial(self.panel.attempt, partial(self.panel.go, MATCH))

    def _plan_check(self) -> Start:
        """Of the surfaces as the match would read them, which are made now and kept for it."""
        self._plan_next()
        study = self.study
        if study.maker:
            kept = [name for name in study.scans if not study.get("exclude", name)]
            words, first = (
                [str(study.folder / RESULTS / "surfaces" / f"{name}.vtp") for name in kept],
                [study.run_step("surfaces")],
            )
        else:
            cohort, codes = study.get("cohort"), self.panel.keys.numbers("atlas.missing")
            words, first = [str(study.folder / name) for name in (cohort if isinstance(cohort, list) else [cohort])], []
            words += signal_options(self.panel.keys["signal"] or False, codes)
        return partial(self.panel.start, [*first, ("command", ["check", *words])], _verdict)


def _verdict(worker: Any) -> str:
    *lines, verdict = worker.output.splitlines()
    return "\n".join([verdict, *(line for line in lines if line.startswith("warning: "))])


def _is_side(text: str) -> bool:
    return text.casefold().replace(".", "") in SIDES


def _mark(item: Any, is_edited: bool, is_excluded: bool) -> None:
    font = item.font()
    if (font.bold(), font.strikeOut()) != (is_edited, is_excluded):
        font.setBold(is_edited)
        font.setStrikeOut(is_excluded)
        item.setFont(font)
