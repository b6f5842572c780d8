"""The Statistics section: one analysis at a time, with only the rows that it needs."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import slicer

from fshape import InputError
from fshape.cli.frontend import SCHEMES
from fshape.stats import Sectors
from fshape_slicer import analyses
from fshape_slicer.application import tr as _
from fshape_slicer.arguments import absolute
from fshape_slicer.panel.form import Form, Widget, load_part, show_rows
from fshape_slicer.panel.job_box import Start
from fshape_slicer.panel.lookout import Lookout
from fshape_slicer.panel.subjects import SubjectsBox
from fshape_slicer.scene.display import Display
from fshape_slicer.scene.inputs import Input
from fshape_slicer.scene.sheets import table_cells
from fshape_slicer.worker.describe import levels_of

_VALUES = ("measure", "channel", "units", "missingCodes")
_MODEL = ("reference", "adjust", "person", "categorical")
_TEST = ("test", "crossed", *_MODEL, "sameOrgan", "permutations", "seed")
_COMPASS = ("temporal", "superior")
_SECTORS = (*_COMPASS, "radii", "centre")
# By command. The widgets are named as its flags are, but for those whose names other sections of the panel have.
ROWS = {
    "stats": (*_TEST, *_VALUES, *_COMPASS, "testMethod", "correction", "alpha"),
    "regions": ("regions", "labels_from", "labelNames", *_SECTORS, *_TEST, *_VALUES),
    "measure": (*_TEST, "byLandmarks", "channel", "units", "missingCodes"),
    "carry": ("annotations",),
    "modes": ("count",),
    "classify": ("test", "positive", *_MODEL, "measure", "units", "missingCodes", "seed"),
    "project": ("group", *_MODEL, *_VALUES, *_COMPASS, "alpha"),
}
_FLAGS = {"sameOrgan": "organ", "missingCodes": "missing", "testMethod": "method", "labelNames": "names"}
_FLAGS |= {"byLandmarks": "landmarks"}
_ALL = tuple(dict.fromkeys(name for names in ROWS.values() for name in names))
_LABELS, _OUTLINES = "labels:", "outlines"
_GRIDS = (*SCHEMES, "etdrs")
_UNTESTED = ("regions", "measure")  # which need no test


class StatisticsBox:
    def __init__(self, container: Widget, form: Form, subjects: SubjectsBox, changed: Callable[[], None]) -> None:
        self.ui, self._form, self._subjects = load_part("Statistics", container), form, subjects
        self._table, self._rows = Lookout("covariates", changed), list[str]()
        self._atlas: Display | None = None
        for selector in (self.ui.labels_from, self.ui.covariatesNode):
            selector.setMRMLScene(slicer.mrmlScene)
        form.add(self.ui, "analysis", "covariates", "covariatesNode", *_ALL)

    def update(self, atlas: Display | None) -> None:
        form, cohort, self._atlas = self._form, atlas.cohort if atlas else {}, atlas
        kinds = {
            "stats": _("Where do groups differ or change, or a number matter?"),
            "regions": _("Each subject's mean over regions"),
            "measure": _("Volumes and sizes, and does the whole shape differ?"),
            "carry": _("Give every scan the annotations of a few"),
            "modes": _("How do the subjects vary most?"),
            "classify": _("How well can two groups be told apart?"),
            "project": _("How do new subjects deviate?"),
        }
        form.offer("analysis", kinds)
        self._table.look(form["covariates"])
        unneeded = self._offer_values(cohort) | self._offer_regions(cohort)
        size: dict[str, list[str]] = {"size": []} if form["analysis"] == "measure" else {}
        unneeded |= self._offer_columns(size | cohort.get("columns", {}) | self._added_columns())
        self._rows = [name for name in ROWS[form["analysis"]] if name not in unneeded]
        show_rows(self.ui, **{name: name in self._rows for name in _ALL})
        has_table = form["analysis"] != "carry"
        show_rows(self.ui, projectNote=form["analysis"] == "project", covariates=has_table, covariatesNode=has_table)

    def plan(self) -> Start:
        form, atlas = self._form, self._atlas
        if not atlas:
            raise InputError(_("Estimate an atlas first, or load one."))
        flags = {_FLAGS.get(name, name): form[name] for name in self._rows}
        if form["analysis"] == "carry":
            if not flags["annotations"]:
                raise InputError(_("Choose the table that names the annotated scans' files."))
            return lambda: analyses.start_annotate(atlas, **flags)
        if flags.get("names"):
            flags["names"] = absolute(flags["names"])
        if form["covariates"] and form["covariatesNode"]:
            raise InputError(_("Add one table: a file, or one from the scene."))
        if form["covariates"]:
            flags["covariates"] = self._table.path(_("The table of covariates is not there."))
        elif form["covariatesNode"]:
            flags["covariates"] = form["covariatesNode"]
        if "alpha" in flags:
            flags["alpha"] = form.number("alpha")
        if "missing" in flags:
            flags["missing"] = flags["missing"].split()
        if crossed := flags.pop("crossed", ""):
            flags["test"] += f":{crossed}"
        if flags.get("test") == "" and form["analysis"] not in _UNTESTED:
            has_columns = self.ui.test.count > 1
            raise InputError(_("Choose what to test.") if has_columns else _("Add a table with the subjects' groups."))
        if form["analysis"] == "project":
            flags["subjects"], flags["sides"] = self._subjects.value(is_one_enough=True)
            flags["landmarks"], flags["side_column"] = self._subjects.landmarks(), self._subjects.side_column()
        if form["analysis"] == "regions":
            flags["regions"] = self._regions(flags)
        starts: dict[str, Any] = {
            "stats": analyses.start_linear_model,
            "regions": analyses.start_regional_means,
            "measure": analyses.start_measures,
            "modes": analyses.start_principal_modes,
            "classify": analyses.start_classify,
            "project": analyses.start_project,
        }
        start = starts[form["analysis"]]
        return lambda: start(atlas, **flags)

    def close(self) -> None:
        self._table.look("")

    def _added_columns(self) -> dict[str, list[str]]:
        if node := self._form["covariatesNode"]:
            with suppress(InputError):  # the run says why
                header, rows = table_cells(node)
                names = ["id" if name.strip().casefold() == "id" else name.strip() for name in header]
                return levels_of(dict(zip(names, row, strict=True)) for row in rows)
        return dict(self._table.found.get("columns", {}))

    def _offer_values(self, cohort: dict[str, Any]) -> set[str]:
        """Returns the rows that are not needed, as the other offers do."""
        channels = cohort.get("channels", 1)
        measures = (
            {"measured": _("The signal, as measured"), "residual": _("The signal's residual")} if channels else {}
        )
        if not channels and self._form["analysis"] == "classify":
            measures[""] = _("Shape alone")
        measures |= {"normal_displacement": _("Shape: displacement along the normal")}
        measures |= {"log_area_ratio": _("Shape: change of area")} | {name: name for name in cohort.get("carried", ())}
        self._form.offer("measure", measures)
        self._form.offer("channel", [str(number + 1) for number in range(channels)])
        corrections = _("Family-wise, by vertex"), _("Family-wise, by cluster (TFCE)"), _("False discovery rate")
        self._form.offer("correction", dict(zip(("max", "tfce", "fdr"), corrections, strict=True)))
        self._form.offer("testMethod", {"bootstrap": _("Wild bootstrap"), "permutation": _("Permutation")})
        return set() if channels > 1 and self._form["measure"] in ("measured", "residual") else {"channel"}

    def _offer_columns(self, columns: dict[str, list[str]]) -> set[str]:
        form, is_project = self._form, self._form["analysis"] == "project"
        names = {name: name for name in columns}
        is_optional = form["analysis"] in _UNTESTED
        usual = next((name for name in names if name.lower() == "group"), "")
        form.offer("test", {"": _("No test") if is_optional else _("Choose…")} | names, "" if is_optional else usual)
        form.offer("group", {"": _("automatic")} | names)
        chosen = form["group" if is_project else "test"]
        levels = {level: level for level in columns.get(chosen, ())}
        form.offer("positive", {"": _("Choose…")} | levels)
        names.pop(chosen, None)
        form.offer("crossed", {"": _("Nothing")} | names)
        crossed = form["crossed"] if "crossed" in ROWS[form["analysis"]] else ""
        names.pop(crossed, None)
        references = levels | {level: level for level in columns.get(crossed, ()) if any(map(str.isalpha, level))}
        form.offer("reference", {"": _("automatic")} | ({"all": _("Everyone")} if is_project else {}) | references)
        form.offer("person", {"": _("Each subject is another person")} | names)
        names.pop(form["person"], None)
        form.offer("sameOrgan", {"": _("As the atlas was told")} | names)
        form.offer("adjust", list(names))
        form.offer("categorical", [name for name in (chosen, crossed, *form["adjust"]) if columns.get(name)])
        needed = {
            "reference": references or is_project,
            "positive": len(levels) > 2,
            "adjust": names,
            "categorical": self.ui.categorical.count,
        }
        if is_optional and not chosen:
            return set(_TEST) - {"test"}
        return {name for name, is_needed in needed.items() if not is_needed}

    def _offer_regions(self, cohort: dict[str, Any]) -> set[str]:
        form = self._form
        labels = Input(form["labels_from"]).signals() if form["labels_from"] else cohort.get("carried", ())
        sectors = _("4 quadrants around the disc"), _("6 sectors (Garway-Heath)"), _("12 clock hours")
        choices = dict(zip(_GRIDS, (*sectors, _("ETDRS grid around the fovea")), strict=True))
        choices = {} if form["labels_from"] else choices | {_OUTLINES: _("The closed curves that are shown")}
        form.offer("regions", choices | {_LABELS + name: _("Labels in '{name}'").format(name=name) for name in labels})
        directions = {
            "x-": _("x-: left in a scan's picture (the scene's R)"),
            "x+": _("x+: right in a scan's picture (the scene's L)"),
            "y+": _("y+: up in a scan's picture (the scene's P)"),
            "y-": _("y-: down in a scan's picture (the scene's A)"),
            "z+": _("z+: the scene's S"),
            "z-": _("z-: the scene's I"),
        }
        is_optional = form["analysis"] != "regions"
        unstated = _("Not known, or no eye") if is_optional else _("Choose…")
        for name in _COMPASS:
            form.offer(name, {"": _("As the atlas was told") if cohort.get("is_oriented") else unstated} | directions)
        unneeded = set() if form["regions"].startswith(_LABELS) else {"labelNames"}
        return unneeded if is_optional or form["regions"] in _GRIDS else unneeded | set(_SECTORS)

    def _regions(self, flags: dict[str, Any]) -> str | Sectors | list[Any]:
        """Takes the sectors' rows out of the flags."""
        if not flags["regions"]:
            raise InputError(_("That model has no labels."))
        if flags["regions"].startswith(_LABELS):
            return str(flags["regions"].removeprefix(_LABELS))
        if flags["regions"] == _OUTLINES:
            curves = slicer.util.getNodesByClass("vtkMRMLMarkupsClosedCurveNode")
            if not (shown := [curve for curve in curves if curve.GetDisplayVisibility()]):
                raise InputError(_("Draw a closed curve on the template for each region, and name it."))
            return shown
        layout = {name: flags.pop(name) or None for name in _SECTORS}
        if not ((layout["temporal"] and layout["superior"]) or (self._atlas and self._atlas.cohort.get("is_oriented"))):
            raise InputError(_("Say which way is temporal, and which is superior."))
        layout |= {name: self._form.numbers(name) or None for name in ("radii", "centre")}
        return Sectors(scheme=flags["regions"], **layout)
