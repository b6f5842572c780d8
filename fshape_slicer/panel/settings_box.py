"""A field for every setting that the core describes. Each reads "automatic" until it is changed."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from fshape import Settings
from fshape.cli.frontend import DESCRIPTIONS
from fshape_slicer.application import tr as _
from fshape_slicer.application import translate
from fshape_slicer.panel import widgets
from fshape_slicer.panel.form import Form
from fshape_slicer.panel.study_form import Binding, StudyForm
from fshape_slicer.panel.widgets import Fold, Page, Widget
from fshape_slicer.study import OpenStudy

EVERYDAY = ("align", "partial", "mirror", "temporal", "superior", "deformation_width", "data_weight", "residual_weight")


class SettingsBox:
    """Those that name arrays stand on the page `outside`, and the others on the page `inside`.

    On a study's form they are the keys of [atlas].
    """

    def __init__(self, outside: Page, inside: Page, form: Form) -> None:
        self._form = form
        self.fields: dict[str, Widget] = {}
        everyday, self.expert = inside.section(), Fold(inside, _("For experts"))
        for name, description in DESCRIPTIONS.items():
            if isinstance(form, StudyForm) or not description.atlas_only:
                page = outside if description.kind is list else everyday if name in EVERYDAY else self.expert
                self._add_field(page, name)
        self.reset = inside.add(widgets.button(_("Make all automatic"), self._reset))

    def value(self) -> Settings:
        given = {name: self._parsed(name, self._form[name]) for name in self.fields}
        return Settings(**{name: value for name, value in given.items() if value is not None})

    def update(self, used: Mapping[str, Any], arrays: Sequence[str]) -> None:
        """`used` are the settings of the result that is shown, and `arrays` those of the scans but their signal."""
        for name, field in self.fields.items():
            value, default = used.get(name), getattr(Settings(), name)
            if value is not None:
                text = _("automatic (last used: {value})").format(value=_written(value))
            else:
                text = _("automatic") if default is None else _("automatic ({value})").format(value=_written(default))
            if field.className() == "QListWidget":
                self._form.offer(name, arrays)
                self._form.show(**{name: field.count})
            elif field.className() == "QComboBox":
                field.setItemText(0, text)
            else:
                field.placeholderText = text

    def _add_field(self, page: Page, name: str) -> None:
        description = DESCRIPTIONS[name]
        choices = {"true": _("yes"), "false": _("no")} if description.kind is bool else {}
        choices |= {choice: _translated(choice) for choice in description.choices}
        field = widgets.ticks() if description.kind is list else widgets.combo() if choices else widgets.line()
        if choices:
            widgets.fill(field, {"": ""} | choices, "")
        units = {"length": _("In the shapes' unit of length."), "signal": _("In the signal's unit.")}
        unit = units.get(description.unit) or (description.unit and _("In {unit}.").format(unit=description.unit))
        text = f"{_translated(description.help)} {unit}".strip()
        self.fields[name] = self._form.add(page, name, _translated(description.label), field, text)
        if isinstance(form := self._form, StudyForm):
            form.bindings[name] = Binding(
                lambda study: form.as_field(name, study.get(*key_of(study, name))), partial(self._write, name)
            )

    def _write(self, name: str, study: OpenStudy, value: Any) -> None:
        parsed = self._parsed(name, value)
        study.set(key_of(study, name), list(parsed) if isinstance(parsed, tuple) else parsed)

    def _parsed(self, name: str, value: Any) -> Any:
        description = DESCRIPTIONS[name]
        if not (value if description.kind is list else value.strip()):
            return None
        if description.kind in (bool, str, list):
            return value == "true" if description.kind is bool else tuple(value) if description.kind is list else value
        numbers = self._form.numbers(name, value)
        return description.checked(f"'{self._form.label(name)}'", numbers[0] if len(numbers) == 1 else numbers)

    def _reset(self) -> None:
        for name in self.fields:
            if value := self._form[name]:
                self._form[name] = type(value)()


def key_of(study: OpenStudy, name: str) -> tuple[str, ...]:
    """What holds for a whole study stands above the sections, unless [atlas] has a key of its own."""
    is_shared = name in ("temporal", "superior", "organ") and study.get("atlas", name) is None
    return (name,) if is_shared else ("atlas", name)


def _written(value: Any) -> str:
    if isinstance(value, list | tuple):
        return " ".join(map(_written, value))
    if isinstance(value, bool):
        return str(_("yes") if value else _("no"))
    return f"{value:.3g}" if isinstance(value, float) else _translated(str(value))


def _translated(text: str) -> str:
    """Slicer's tools find these texts in setting_texts.py."""
    return str(translate("fshape.settings", text))
