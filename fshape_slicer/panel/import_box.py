"""The section that makes subjects of OCT scans: from files, or from a label map or a segmentation in the scene."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import slicer

from fshape import InputError, ScanOptions
from fshape.cli.frontend import samples
from fshape_slicer import application, scans
from fshape_slicer.application import tr as _
from fshape_slicer.panel.form import Form, Widget, load_part, show_rows
from fshape_slicer.panel.job_box import Start
from fshape_slicer.panel.lookout import Lookout
from fshape_slicer.scene.labels import label_names

FILE, SCENE = "file", "scene"
GRIDS = ("upper", "lower", "thickness")
MARKS = ("disc", "failed")
ORIENTATION = ("transposed", "flip", "upward")
ROWS = {
    FILE: ("scan", *GRIDS, "thickness_unit", "spacing", *MARKS, *ORIENTATION, "turn"),
    SCENE: ("labelled", "layer", "discSegment", "failedSegment", "vitreous"),
}


class ImportBox:
    """Its widgets are named as the flags of `fshape surface` are."""

    def __init__(self, container: Widget, form: Form, changed: Callable[[], None]) -> None:
        self.ui, self._form, self._file = load_part("Import", container), form, Lookout("scan", changed)
        self.ui.labelled.setMRMLScene(slicer.mrmlScene)
        self.ui.margin.value = ScanOptions.margin
        form.add(self.ui, "scanOrigin", *ROWS[FILE], *ROWS[SCENE], "side", "margin")
        self.ui.scansButton.connect("clicked()", self._load_samples)

    def update(self) -> None:
        form = self._form
        origins = {FILE: _("A scan's file, or a table of scans"), SCENE: _("A label map or a segmentation")}
        form.offer("scanOrigin", origins)
        form.offer("side", {"": _("As the file or table says, if at all"), "right": _("Right"), "left": _("Left")})
        for origin, names in ROWS.items():
            show_rows(self.ui, **dict.fromkeys(names, origin == form["scanOrigin"]))
        self._file.look(form["scan"] if form["scanOrigin"] == FILE else "")
        if form["scanOrigin"] == FILE:
            self._offer_file()
        else:
            self._offer_labels()

    def plan(self) -> Start:
        form = self._form
        shared = {"side": form["side"] or None, "margin": form["margin"]}
        if form["scanOrigin"] == SCENE:
            return self._plan_labels(shared)
        path = self._file.path(_("Choose a scan, or a table of scans."))
        reading = {name: form[name] or None for name in (*GRIDS, "thickness_unit")}
        if self._file.found.get("are_boundaries"):
            reading["thickness_unit"] = None
        reading |= {name: form[name] for name in ORIENTATION} | {"turn": form.number("turn") or 0.0}
        reading |= {name: self._numbers_or_array(name) for name in ("spacing", *MARKS) if form[name].strip()}
        return lambda: scans.start_import_scans(path, **reading, **shared)

    def close(self) -> None:
        self._file.look("")

    def _load_samples(self) -> None:
        folder = Path(tempfile.mkdtemp(prefix="Fshape-scans-", dir=application.temporary_folder()))
        values: dict[str, Any] = dict.fromkeys((*GRIDS, "side", "turn"), "") | dict.fromkeys(ORIENTATION, False)
        values |= {"scanOrigin": FILE, "scan": str(folder / samples.write_scans(folder.joinpath))}
        values |= {"thickness_unit": "um", "spacing": f"{samples.SPACING} {samples.SPACING}"}
        for name, value in (values | {"disc": str(samples.DISC_CODE), "failed": str(samples.FAILURE_CODE)}).items():
            self._form[name] = value

    def _offer_file(self) -> None:
        found = self._file.found
        grids = {"": _("None, or as the table says")}
        for name, index, size in found.get("grids", ()):
            text = _("{grid}: every scan of the stack") if "*" in index else "{grid}"
            grid = (name + index).removesuffix("[:,:]") or _("The file's grid")
            grids[name + index] = f"{text.format(grid=grid)} ({size[0]} × {size[1]})"
        for name in GRIDS:
            self._form.offer(name, [""] if name == "thickness" and found.get("are_boundaries") else grids)
        self._form.offer("thickness_unit", {"": _("Choose…"), "um": "µm", "mm": "mm", "px": _("Voxels")})
        if found.get("are_boundaries") or (self._form["upper"] and self._form["lower"]):
            show_rows(self.ui, thickness_unit=False, thickness=bool(self._form["thickness"]))
        hint = _("between rows, between columns, in depth")
        if found.get("spacing"):
            hint = _("from the file: {steps}").format(steps=" ".join(f"{step:.4g}" for step in found["spacing"]))
        elif found.get("spacings"):
            hint = _("three numbers, or an array: {names}").format(names=", ".join(found["spacings"]))
        self.ui.spacing.placeholderText = hint

    def _offer_labels(self) -> None:
        labels = label_names(self._form["labelled"])
        self._form.offer("layer", {"": _("Choose…")} | labels)
        for name in ("discSegment", "failedSegment"):
            self._form.offer(name, {"": _("None"), "0": _("Where the layer is absent")} | labels)
        sides = _("Right"), _("Left"), _("Anterior"), _("Posterior"), _("Superior"), _("Inferior")
        self._form.offer("vitreous", {"": _("Choose…")} | dict(zip("RLAPSI", sides, strict=True)))

    def _plan_labels(self, shared: dict[str, Any]) -> Start:
        node, layer, vitreous = (self._form[name] for name in ("labelled", "layer", "vitreous"))
        if not (node and layer and vitreous):
            raise InputError(_("Choose the scan, its layer, and where the vitreous is."))
        more: dict[str, Any] = shared | {name: self._form[f"{name}Segment"] or () for name in MARKS}
        return lambda: scans.start_import_labels(node, layer, vitreous=vitreous, **more)

    def _numbers_or_array(self, name: str) -> list[float] | str:
        text = self._form[name].strip()
        return text if text[0].isalpha() and text.split()[0].lower() != "nan" else self._form.numbers(name)
