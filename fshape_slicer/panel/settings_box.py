"""A row for every setting that the core describes. Each reads "automatic" until it is changed."""

import html
from collections.abc import Mapping
from typing import Any

import qt

from fshape import Settings
from fshape.cli.frontend import DESCRIPTIONS, Description
from fshape_slicer.application import tr as _
from fshape_slicer.application import translate
from fshape_slicer.panel.form import Form, Widget, load_part

EVERYDAY = ("align", "partial", "mirror", "temporal", "superior", "deformation_width", "data_weight", "residual_weight")


class SettingsBox:
    def __init__(self, container: Widget, form: Form, with_atlas: bool) -> None:
        self.ui, self._form = load_part("Settings", container), form
        self.fields: dict[str, Widget] = {}
        for name, description in DESCRIPTIONS.items():
            if with_atlas or not description.atlas_only:
                self._add_row(name, description)
        self.ui.resetButton.connect("clicked()", self._reset)

    def value(self) -> Settings:
        return Settings(**{name: self._parsed(name) for name in self.fields if self._form[_key(name)].strip()})

    def show_used(self, used: Mapping[str, Any]) -> None:
        """`used` are the settings of the result that is selected."""
        for name, field in self.fields.items():
            value, default = used.get(name), getattr(Settings(), name)
            if value is not None:
                text = _("automatic (last used: {value})").format(value=_written(value))
            else:
                text = _("automatic") if default is None else _("automatic ({value})").format(value=_written(default))
            if field.className() == "QComboBox":
                field.setItemText(0, text)
            else:
                field.placeholderText = text

    def _add_row(self, name: str, description: Description) -> None:
        choices = {"true": _("yes"), "false": _("no")} if description.kind is bool else {}
        choices |= {choice: _translated(choice) for choice in description.choices}
        field = self.fields[name] = qt.QComboBox() if choices else qt.QLineEdit()
        if choices:
            field.sizeAdjustPolicy = qt.QComboBox.AdjustToMinimumContentsLengthWithIcon
            for value, text in ({"": ""} | choices).items():
                field.addItem(text, value)
        units = {"length": _("In the shapes' unit of length."), "signal": _("In the signal's unit.")}
        unit = units.get(description.unit) or (description.unit and _("In {unit}.").format(unit=description.unit))
        label = qt.QLabel(_translated(description.label) + ":")
        label.toolTip = field.toolTip = f"<p>{html.escape(_translated(description.help))} {unit}</p>"
        (self.ui.everyday if name in EVERYDAY else self.ui.expert).layout().addRow(label, field)
        self._form.add_widget(_key(name), field, label)

    def _parsed(self, name: str) -> Any:
        description, text = DESCRIPTIONS[name], self._form[_key(name)]
        if description.kind in (bool, str):
            return text == "true" if description.kind is bool else text
        numbers = self._form.numbers(_key(name))
        return description.checked(f"'{_translated(description.label)}'", numbers[0] if len(numbers) == 1 else numbers)

    def _reset(self) -> None:
        for name in self.fields:
            if self._form[_key(name)]:
                self._form[_key(name)] = ""


def _key(name: str) -> str:
    """In the form, where saved scenes have the directions of the section Statistics under these names."""
    return f"right_eye_{name}" if name in ("temporal", "superior") else name


def _written(value: Any) -> str:
    if isinstance(value, list | tuple):
        return " ".join(map(_written, value))
    if isinstance(value, bool):
        return str(_("yes") if value else _("no"))
    return f"{value:.3g}" if isinstance(value, float) else _translated(str(value))


def _translated(text: str) -> str:
    return str(translate("fshape.settings", text))
