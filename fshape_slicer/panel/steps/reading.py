"""What a study's scans do not say themselves: for OCT, for segmentations or for models, whichever they are."""

import qt

from fshape_slicer.application import tr as _
from fshape_slicer.panel import widgets
from fshape_slicer.panel.segment_fields import SegmentFields
from fshape_slicer.panel.settings_box import key_of
from fshape_slicer.panel.signal_box import add_missing_codes
from fshape_slicer.panel.study_form import Binding, StudyForm
from fshape_slicer.panel.widgets import Fold, Page
from fshape_slicer.study import OpenStudy

GRIDS = ("upper", "lower", "thickness")
DIRECTIONS = ("temporal", "superior")


class Reading:
    def __init__(self, page: Page, form: StudyForm) -> None:
        self._form, self._pages = form, {maker: page.section() for maker in ("surface", "extract", "")}
        self._add_oct(self._pages["surface"])
        self._segments = SegmentFields(self._pages["extract"], form)
        help_text = _("Tick the values to measure, such as a thickness. With none ticked, shapes alone are compared.")
        form.add(self._pages[""], "signal", _("Signal"), widgets.ticks(), help_text)
        form.bindings["signal"] = Binding(self._signal, _set_signal)
        add_missing_codes(self._pages[""], form, "atlas.missing")

    def update(self, study: OpenStudy) -> None:
        for maker, page in self._pages.items():
            page.widget.visible = maker == study.maker
        if study.maker == "surface":
            self._update_oct(study)
        elif study.maker == "extract":
            has_images = bool(study.get("extract", "sample")) or "sample" in study.overview["own_columns"]
            self._segments.update(study.choices.get("segments", ()), has_images, must_sample=has_images)
        else:
            self._form.offer("signal", study.choices.get("arrays", ()))
            self._form.show(signal=self._form.widgets["signal"].count, **{"atlas.missing": self._form["signal"]})

    def question(self, study: OpenStudy) -> str:
        """What must still be answered. The rest shows when the first scan is read."""
        if (
            study.maker == "extract"
            and not study.overview["own_columns"]
            and len(study.choices.get("segments", ())) > 1
        ):
            if not study.get("extract", "segment"):
                return str(_("Tick the segment to make a surface of."))
            if study.get("extract", "thickness_of") == []:
                return str(_("Tick what lies on it, or measure something else."))
        return ""

    def _signal(self, study: OpenStudy) -> list[str]:
        arrays = study.choices.get("arrays", [])
        given = self._form.as_field("signal", study.get("atlas", "signal"))
        return [] if study.get("atlas", "no_signal") else given or arrays * (len(arrays) == 1)

    def _add_oct(self, page: Page) -> None:
        form = self._form
        texts = {
            "upper": (_("Upper boundary"), _("Toward the vitreous. Give any two of the boundaries and the thickness.")),
            "lower": (_("Lower boundary"), _("The layer's other boundary. It becomes the surface.")),
            "thickness": (_("Thickness map"), _("Alone, it gives a flat surface.")),
            "thickness_unit": (_("Unit of thickness"), _("That of the map. All results are in µm.")),
        }
        for name, (label, help_text) in texts.items():
            form.add(page, f"surface.{name}", label, widgets.combo(), help_text)
        spacing = _(
            "The distance between the grid's rows, between its columns and, for boundaries, the depth of a voxel. "
            "A scan 6 mm wide with 200 samples has 0.03 0.03. It is never guessed."
        )
        texts = {
            "spacing": (_("Spacing in mm"), spacing),
            "disc": (
                _("Disc codes"),
                _("The values that mark the optic disc, which is cut out. Part them with spaces."),
            ),
            "failed": (
                _("Failure codes"),
                _("The values that mark failed segmentation, which counts as not observed."),
            ),
        }
        for name, (label, help_text) in texts.items():
            form.add(page, f"surface.{name}", label, widgets.line(_("none")), help_text)
            form.named_arrays.add(f"surface.{name}")
        help_text = _("How the picture of a right eye lies. The view names the sides, so check them there.")
        form.add(page, "directions", _("A right eye has"), widgets.combo(), help_text)
        form.bindings["directions"] = Binding(_directions, _set_directions)
        self.orientation = fold = Fold(page, _("Orientation and margin"), height=84)
        form.add(fold, "surface.flip", "", qt.QCheckBox(_("The picture is upside down")))
        form.add(fold, "surface.transposed", "", qt.QCheckBox(_("Rows and columns are swapped")))
        help_text = _("Their numbers grow toward the vitreous, not with depth.")
        form.add(fold, "surface.upward", "", qt.QCheckBox(_("Boundaries count upward")), help_text)
        help_text = _("Turns the picture anticlockwise, such as 90 for a vertical raster.")
        form.add(fold, "surface.turn", _("Turn in degrees"), widgets.line("0"), help_text)
        help_text = _("How many samples around a failure are dropped with it.")
        form.add(fold, "surface.margin", _("Margin"), widgets.line("2"), help_text)

    def _update_oct(self, study: OpenStudy) -> None:
        form, found, grids = self._form, study.choices, {"": _("None, or as the table says")}
        for name, index, size in found.get("grids", ()):
            text = _("{grid}: every scan of the stack") if "*" in index else "{grid}"
            grid = (name + index).removesuffix("[:,:]")
            grids[grid or index] = f"{text.format(grid=grid or _('The only grid'))} ({size[0]} × {size[1]})"
        are_boundaries = found.get("are_boundaries") or all(study.get("surface", name) for name in GRIDS[:2])
        for name in GRIDS:
            is_needed = len(grids) > 2 and not (name == "thickness" and are_boundaries)
            form.offer(f"surface.{name}", grids if is_needed else {"": grids[""]})
            form.show(**{f"surface.{name}": is_needed or study.get("surface", name)})
        form.offer("surface.thickness_unit", {"": _("Choose…"), "um": "µm", "mm": "mm", "px": _("Voxels")})
        form.show(**{"surface.thickness_unit": not are_boundaries or study.get("surface", "thickness_unit")})
        hint = _("between rows and columns, as in: 0.03 0.03")
        if found.get("spacing"):
            hint = _("from the file: {steps}").format(steps=" ".join(f"{step:.4g}" for step in found["spacing"]))
        elif found.get("spacings"):
            hint = _("three numbers, or an array: {names}").format(names=", ".join(found["spacings"]))
        form.widgets["surface.spacing"].placeholderText = hint
        form.offer("directions", {"": _("Sides that I do not know")} | eye_pictures())


def eye_pictures() -> dict[str, str]:
    """By the axes that point to the temporal and to the superior side."""
    return {
        "x- y+": _("Temporal on the left, superior at the top"),
        "x+ y+": _("Temporal on the right, superior at the top"),
        "x- y-": _("Temporal on the left, superior at the bottom"),
        "x+ y-": _("Temporal on the right, superior at the bottom"),
    }


def _directions(study: OpenStudy) -> str:
    return " ".join(
        str(way) for name in DIRECTIONS if (way := study.get(*key_of(study, name))) not in (None, "unknown")
    )


def _set_directions(study: OpenStudy, choice: str) -> None:
    for name, way in zip(DIRECTIONS, [*choice.split(), None, None], strict=False):
        study.set(key_of(study, name), way)


def _set_signal(study: OpenStudy, ticked: list[str]) -> None:
    study.set(("atlas", "signal"), ticked or None)
    study.set(("atlas", "no_signal"), not ticked or None)
