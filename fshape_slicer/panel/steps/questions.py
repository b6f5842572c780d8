"""The questions that can be asked of an atlas, each with its own fields, as a section of the study file."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import qt
import slicer

from fshape import InputError
from fshape.cli.frontend import column_roles
from fshape_slicer.application import tr as _
from fshape_slicer.arguments import absolute
from fshape_slicer.panel import widgets
from fshape_slicer.panel.lookout import Lookout
from fshape_slicer.panel.steps.reading import eye_pictures
from fshape_slicer.panel.widgets import Fold, Page
from fshape_slicer.scene.display import Display
from fshape_slicer.scene.inputs import CURVE, MODEL, Input
from fshape_slicer.scene.names import dealt_by_name
from fshape_slicer.scene.points import OUTLINE, POINT_LIST
from fshape_slicer.scene.sheets import table_cells

if TYPE_CHECKING:
    from fshape_slicer.panel.atlas import AtlasPanel

_VALUES = ("measure", "channel", "units", "missing")
_MODEL = ("adjust", "person", "categorical")
_RESAMPLED = (*_MODEL, "organ", "permutations", "seed")
_MAP = (*_RESAMPLED, *_VALUES, "correction", "alpha", "method", "directions")
_SECTORS = ("directions", "radii", "centre")
# By question: its command, and its fields. Most are named as that command's flags are.
QUESTIONS = {
    "groups": ("stats", ("groups", "reference", "crossed", *_MAP)),
    "time": ("stats", ("time", "between", "reference", *_MAP)),
    "number": ("stats", ("number", *_MAP)),
    "regions": ("regions", ("regions", "labels_from", "names", *_SECTORS, "test", "reference", *_RESAMPLED, *_VALUES)),
    "measure": ("measure", ("test", "reference", "landmarks", *_RESAMPLED, *_VALUES[1:])),
    "modes": ("modes", ("count",)),
    "classify": ("classify", ("groups", "reference", "positive", *_MODEL, "measure", "units", "missing", "seed")),
    "project": (
        "project",
        ("inputs", "new", "new_points", "group", "reference", *_MODEL, *_VALUES, "alpha", "directions"),
    ),
    "carry": ("carry", ("points", "from")),
}
DRAWN, _LABELS = "drawn", "labels:"
MOST_GROUPS = 12
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


class Questions:
    def __init__(self, panel: "AtlasPanel", page: Page) -> None:
        self._panel, self.form, self._table = panel, panel.add_form("ask_"), Lookout(panel.refresh)
        self._shown: list[str] = []
        self._numeric: set[str] = set()
        self._add_fields(page)
        self.drawing = page.slot()
        self.more = Fold(page, _("More options"), height=100)
        self._add_options(self.more)

    @property
    def wants_drawing(self) -> str:
        """The kind of markup that the question is about, if any."""
        is_drawn = "regions" in self._shown and self.form["regions"] == DRAWN
        return OUTLINE if is_drawn else POINT_LIST if "points" in self._shown else ""

    def update(self, display: Display) -> None:
        form, rows, cohort = self.form, self._rows(), display.cohort
        roles = column_roles(rows)
        cells = {name: {row.get(name, "") for row in rows} - {""} for row in rows for name in row if name != "id"}
        self._numeric = {name for name, own in cells.items() if own and all(map(_NUMBER.fullmatch, own))}
        owners = [roles.get("person"), roles.get("organ"), form["person"]]
        cells = {name: own for name, own in cells.items() if len(own) > 1 or name in owners}
        groups = [name for name, own in cells.items() if len(own) <= MOST_GROUPS and name not in owners]
        groups.sort(key=lambda name: (name != roles.get("group"), name in self._numeric, name == "side"))
        numbers = [name for name in cells if name in self._numeric and name not in owners]
        usual = "groups" if "group" in roles else "time" if "time" in roles else "groups" if groups else "modes"
        form.offer("question", _titles(), usual if cohort["channels"] or "time" in roles else "modes")
        form.offer("groups", _named(groups) or {"": _("There is no column of groups")})
        form.offer("time", {"": _("Choose…")} | _named(numbers), roles.get("time", ""))
        form.offer("number", {"": _("Choose…")} | _named(numbers), roles.get("age", ""))
        others = _named([name for name in groups if name != form["time"]])
        form.offer("between", {"": _("No: all together")} | others, roles.get("group", ""))
        form.offer(
            "crossed", {"": _("Nothing")} | _named([name for name in (*groups, *numbers) if name != form["groups"]])
        )
        form.offer("group", {"": _("automatic")} | _named(groups))
        form.offer("test", self._tests(groups, numbers, roles.get("time")), roles.get("group") or roles.get("time", ""))
        tested = self._tested()
        levels = sorted(cells[tested[0]]) if tested and tested[0] in groups and self._has_groups(tested[0]) else []
        everyone = {"all": _("Everyone")} if form["question"] == "project" else {}
        form.offer("reference", {"": _("automatic")} | everyone | _named(levels))
        form.offer("positive", {"": _("Choose…")} | _named(levels))
        form.offer(
            "person", {"": _("Nobody has two eyes or joints here")} | _named(list(cells)), roles.get("person", "")
        )
        form.offer("organ", {"": _("As in the match")} | _named(list(cells)))
        form.offer("adjust", [name for name in dict.fromkeys([*numbers, *groups]) if name not in tested])
        form.offer(
            "categorical", [name for name in (*tested[1:], *form["adjust"]) if name in self._numeric & {*groups}]
        )
        self._offer_values(cohort)
        self._show_fields(cohort, levels)

    def section(self) -> dict[str, Any]:
        """The keys of the analysis. Those of what lies in the scene hold its nodes."""
        form, command = self.form, QUESTIONS[self.form["question"]][0]
        given: dict[str, Any] = {name: form[name] for name in self._shown}
        tested = self._tested()
        for name in ("groups", "time", "number"):
            if given.pop(name, None) == "":
                raise InputError(
                    _("Choose a column under '{field}'. Step 1 adds columns.").format(field=form.label(name))
                )
        for name in ("between", "crossed", "test"):
            given.pop(name, None)
        keys: dict[str, Any] = {"command": command, "test": ":".join(tested) * (command != "project")}
        if tested and tested[0] in self._numeric and self._has_groups(tested[0]):
            given["categorical"] = [tested[0], *given.get("categorical", ())]
        for name in ("alpha", "permutations", "seed", "count", "radii", "centre"):
            if name in given:
                given[name] = form.numbers(name) if name in ("radii", "centre") else form.number(name)
        for name in ("inputs", "from", "names", "covariates"):
            given |= {name: absolute(given[name])} if given.get(name) else {}
        given |= {"missing": given["missing"].split()} if "missing" in given else {}
        given |= {"channel": int(given["channel"])} if "channel" in given else {}
        given |= dict(zip(("temporal", "superior"), given.pop("directions", "").split(), strict=False))
        if given.get("measure") == "measured":
            del given["measure"]
        if given.get("covariates") and given.get("covariates_node"):
            raise InputError(_("Add one table: a file, or one from the scene."))
        given["covariates"] = given.pop("covariates_node", None) or given.get("covariates")
        keys |= self._regions(given) if command == "regions" else self._new_scans(given) if command == "project" else {}
        if given.get("points") and given.get("from"):
            raise InputError(_("Points come from the template or from annotated scans. Choose one of the two."))
        keys = {
            name: value for name, value in (keys | given).items() if value is not False and value not in (None, "", [])
        }
        return keys | ({"tfce": False} if command == "stats" and keys.get("correction") != "tfce" else {})

    def close(self) -> None:
        self._table.look("")

    def _has_groups(self, column: str) -> bool:
        """Whether the question takes that column's cells as groups, even if they are numbers."""
        question, form = self.form["question"], self.form
        as_groups = {
            "groups": form["groups"],
            "classify": form["groups"],
            "time": form["between"],
            "project": form["group"],
        }
        return bool(column not in self._numeric or column == as_groups.get(question))

    def _tested(self) -> list[str]:
        form = self.form
        columns = {
            "groups": [form["groups"], form["crossed"]],
            "time": [form["between"], form["time"]],
            "number": [form["number"]],
            "classify": [form["groups"]],
            "project": [form["group"]],
        }.get(form["question"], form["test"].split(":") * ("test" in QUESTIONS[form["question"]][1]))
        return list(filter(None, columns))

    def _tests(self, groups: list[str], numbers: list[str], time: str | None) -> dict[str, str]:
        words = [name for name in groups if name not in self._numeric]
        found = {"": _("No test")} | {name: _("Compare the groups in {name}").format(name=name) for name in words}
        if time:
            found[time] = _("Change with {time}").format(time=time)
            crossed = _("Change with {time}, between the groups in {name}")
            found |= {f"{name}:{time}": crossed.format(time=time, name=name) for name in words}
        sizes = ["size"] * (self.form["question"] == "measure")
        return found | {name: _("Relation to {name}").format(name=name) for name in (*numbers, *sizes) if name != time}

    def _rows(self) -> list[dict[str, str]]:
        """Each scan's covariates. A result that has no study may get more from a table."""
        study, form = self._panel.study, self.form
        self._table.look("" if study else form["covariates"])
        if study:
            return [row for name, row in study.rows().items() if not study.get("exclude", name)]
        rows: dict[str, dict[str, str]] = {}
        with suppress(InputError):  # the button says why
            rows = {name: dict(row) for name, row in self._panel.atlas().covariates.items()}
            added = self._table.rows
            if node := form["covariates_node"]:
                header, body = table_cells(node)
                names = ["id" if name.strip().casefold() == "id" else name.strip() for name in header]
                added = [dict(zip(names, cells, strict=True)) for cells in body]
            for row in added:
                rows.get(row.get("id", ""), {}).update(row)
        return list(rows.values())

    def _offer_values(self, cohort: Mapping[str, Any]) -> None:
        form, channels, result = self.form, cohort["channels"], self._panel.result
        signal = next(iter(result.signal if result else ()), _("signal"))
        measures = {"measured": _("Measured {signal}").format(signal=signal)} if channels else {}
        if not channels and form["question"] == "classify":
            measures[""] = _("Shape alone")
        measures |= {"normal_displacement": _("Shape: bulging outward"), "log_area_ratio": _("Shape: change of area")}
        measures |= {"residual": _("Unexplained {signal}").format(signal=signal)} if channels else {}
        form.offer("measure", measures | _named(cohort["carried"]))
        form.offer("channel", [str(number + 1) for number in range(channels)])
        form.offer("correction", {"": _("By point"), "tfce": _("By cluster (TFCE)"), "fdr": _("False discovery rate")})
        form.offer("method", {"": _("Wild bootstrap"), "permutation": _("Permutation")})
        form.offer("directions", {"": _("Not known, or no eye")} | eye_pictures())
        sectors = {"garway-heath": _("6 sectors (Garway-Heath)"), "quadrants": _("4 quadrants around the disc")}
        sectors |= {"clock": _("12 clock hours"), "etdrs": _("ETDRS grid around the fovea")}
        may_be_eye = not (self._panel.study and self._panel.study.maker == "extract")
        arrays = Input(form["labels_from"]).signals() if form["labels_from"] else cohort["carried"]
        labels = {_LABELS + name: _("Labels in '{name}'").format(name=name) for name in arrays}
        own = {DRAWN: _("Those that I draw")} | (sectors if may_be_eye else {})
        own |= {f"{_LABELS}layer": _("Each patch of the layer, such as cartilage")} if cohort.get("has_layer") else {}
        choices = labels if form["labels_from"] else own | labels
        form.offer("regions", choices, "garway-heath" if cohort.get("is_oriented") else "")

    def _show_fields(self, cohort: Mapping[str, Any], levels: list[str]) -> None:
        form, study = self.form, self._panel.study
        question, widget = form["question"], form.widgets
        has_sectors = question == "regions" and form["regions"] in ("garway-heath", "quadrants", "clock", "etdrs")
        is_tested = question not in ("regions", "measure") or form["test"]
        needed = dict.fromkeys(_RESAMPLED, is_tested) | {
            "reference": levels or question == "project",
            "positive": len(levels) > 2,
            "between": widget["between"].count > 1,
            "adjust": is_tested and widget["adjust"].count,
            "categorical": is_tested and widget["categorical"].count,
            "person": is_tested and not study,
            "channel": cohort["channels"] > 1
            and (question == "measure" or form["measure"] in ("measured", "residual")),
            "directions": not cohort.get("is_oriented") and (has_sectors or question != "regions"),
            "radii": has_sectors,
            "centre": has_sectors,
            "names": form["regions"].startswith(_LABELS),
            "new": not form["inputs"],
            "new_points": form["new"] and not form["inputs"],
        }
        tables = ("covariates", "covariates_node") * (not study and question != "carry")
        self._shown = [name for name in (*QUESTIONS[question][1], *tables) if needed.get(name, True)]
        form.show(**{name: name in self._shown for name in widget if name != "question"})
        self.more.box.visible = question not in ("modes", "carry") or bool(tables)

    def _regions(self, given: dict[str, Any]) -> dict[str, Any]:
        """Takes the choice out of those fields."""
        if not (choice := given.pop("regions")):
            raise InputError(_("That model has no labels."))
        if choice.startswith(_LABELS):
            return {"labels": choice.removeprefix(_LABELS)}
        if choice == DRAWN:
            if not (shown := [curve for curve in slicer.util.getNodesByClass(OUTLINE) if curve.GetDisplayVisibility()]):
                raise InputError(_("Draw each region on the template."))
            return {"outlines": shown}
        if "directions" in self._shown and "temporal" not in given:
            raise InputError(_("Say how the template lies, under More options."))
        return {"sectors": choice}

    def _new_scans(self, given: dict[str, Any]) -> dict[str, Any]:
        new, lists, study = given.pop("new", []), given.pop("new_points", []), self._panel.study
        if not (new or given["inputs"] or (study and study.get("atlas", "fixed"))):
            raise InputError(_("Choose the new scans. For OCT or segmentations, make a study with a fixed atlas."))
        if new:
            given["inputs"] = new, dealt_by_name(lists, [node.GetName() for node in new]) if lists else None
        return {}

    def _add_fields(self, page: Page) -> None:
        add, combo = self.form.add, widgets.combo
        add(page, "question", _("Question"), combo())
        add(page, "groups", _("Groups in"), combo(), _("The column that has the groups."))
        add(
            page,
            "time",
            _("Time in"),
            combo(),
            _("The column with the time of each visit, such as years since the first."),
        )
        add(page, "between", _("Between groups"), combo(), _("Asks whether these groups change at different rates."))
        add(page, "number", _("Measurement"), combo(), _("A column of numbers, such as age."))
        add(page, "regions", _("Regions"), combo())
        help_text = _("The sectors' inner and outer radius in mm. Means compare only on the same ring.")
        add(page, "radii", _("Ring"), widgets.line(_("the widest whole one")), help_text)
        add(page, "test", _("Test"), combo())
        add(page, "inputs", _("New scans"), widgets.path_field(), _("A model's file, or a table that lists several."))
        add(page, "new", _("Or in the scene"), widgets.node_field((MODEL, CURVE), True))
        help_text = _("Optional point lists. Each goes to the scan whose name is in its own.")
        add(page, "new_points", _("Their landmarks"), widgets.node_field([POINT_LIST], True), help_text)
        add(page, "group", _("Normals in"), combo(), _("The column that has the reference group."))
        help_text = _("Effects are the others minus this group. Automatic takes one called normal, control or healthy.")
        add(page, "reference", _("Compared with"), combo(), help_text)
        add(page, "positive", _("Group to detect"), combo())
        add(page, "measure", _("Of"), combo(), _("The values at each point that are analysed."))
        add(page, "channel", _("Channel"), combo(), _("Which of the signal's channels, in their order."))
        add(page, "adjust", _("Allow for"), widgets.ticks(), _("The covariates to hold constant."))
        add(page, "person", _("Same person"), combo(), _("Scans of one person must not count as independent."))
        add(page, "count", _("Modes"), widgets.line("3"), _("How many ways of varying to show, of each kind."))
        add(page, "points", _("Points"), widgets.node_field([POINT_LIST], none=_("The scans' own landmarks")))
        help_text = _("A table with the column 'id', and each annotated scan's file under 'landmarks' or 'labels'.")
        add(page, "from", _("Or annotated scans"), widgets.path_field(), help_text)

    def _add_options(self, page: Page) -> None:
        add, combo, line = self.form.add, widgets.combo, widgets.line
        add(page, "directions", _("The template has"), combo(), _("As it is seen from above, where it is an eye."))
        help_text = _("A spreadsheet with the scans' names in the column 'id'. Its other columns are added.")
        add(page, "covariates", _("Add a table"), widgets.path_field(), help_text)
        add(page, "covariates_node", _("Or from the scene"), widgets.node_field(["vtkMRMLTableNode"]))
        add(page, "crossed", _("Crossed with"), combo(), _("Asks whether the difference depends on this column."))
        add(page, "correction", _("Correction"), combo(), _("How it is allowed for that many points are tested."))
        add(page, "alpha", _("Significance level"), line("0.05"))
        add(page, "categorical", _("Numbers are groups"), widgets.ticks(), _("Columns whose numbers name groups."))
        help_text = _("Numbers that stand for a missing value, parted by spaces: 999, or age=0 for one column.")
        add(page, "missing", _("Missing codes"), line(_("none")), help_text)
        add(page, "units", _("Unit"), line(_("as the files state")))
        add(page, "organ", _("Same eye or joint"), combo(), _("Change is measured within each."))
        add(page, "method", _("Method"), combo(), _("Permutation holds only if all persons vary alike."))
        add(page, "permutations", _("Resamples"), line("5000"), _("More give more exact p values, and take longer."))
        add(page, "seed", _("Seed"), line("0"), _("The same seed gives the same result."))
        add(page, "centre", _("Centre"), line(_("that of the template's hole")), _("Of the disc, as x, y and z (LPS)."))
        add(page, "labels_from", _("Labels drawn on"), widgets.node_field([MODEL]), _("A copy of the template."))
        add(page, "names", _("Labels' names"), widgets.path_field(), _("A colour table, or a table of value and name."))
        add(page, "landmarks", "", qt.QCheckBox(_("Landmarks only")), _("Takes the atlas's landmarks for the shape."))


def _titles() -> dict[str, str]:
    return {
        "groups": _("Compare groups"),
        "time": _("Change over time"),
        "number": _("Relation to a measurement"),
        "regions": _("Means in regions"),
        "measure": _("Volumes, sizes and the whole shape"),
        "modes": _("How the scans vary most"),
        "classify": _("How well groups can be told apart"),
        "project": _("Single scans against normals (for research)"),
        "carry": _("Find points on every scan"),
    }


def _named(names: list[str]) -> dict[str, str]:
    return {name: name for name in names}
