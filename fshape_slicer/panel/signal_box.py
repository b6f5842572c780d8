"""The choice of a signal: one array, several as channels, or none."""

from collections.abc import Sequence
from typing import Any, TypeAlias

from fshape import InputError
from fshape_slicer.application import tr as _
from fshape_slicer.arguments import Signal
from fshape_slicer.panel import widgets
from fshape_slicer.panel.form import Form
from fshape_slicer.panel.widgets import Page

Arrays: TypeAlias = Sequence[tuple[str, Sequence[str]]]  # the name of each input, and those of its arrays
_ARRAY, _NONE, _SEVERAL = "array:", "none", "several"


class SignalBox:
    def __init__(self, page: Page, form: Form) -> None:
        self._form = form
        self._arrays: Arrays | None = None
        help_text = _("The values on the shapes, such as a thickness, that are compared together with the geometry.")
        form.add(page, "signal", _("Signal"), widgets.combo(), help_text)
        form.add(page, "channels", _("Channels"), widgets.ticks())
        add_missing_codes(page, form, "missing")

    def offer(self, arrays: Arrays | None) -> None:
        """Every array that any input has. None means that they are not known: the files then give their only one."""
        self._arrays = arrays
        names = list(dict.fromkeys(name for _input, own in arrays or () for name in own))
        shared = [name for name in names if not self._lacking(name)]
        choices = {"": _("Choose…")} if len(names) > 1 else {"": _("automatic")} if arrays is None else {}
        choices |= {_ARRAY + name: name for name in names} | {_NONE: _("None: compare shapes alone")}
        if len(names) > 1:
            choices[_SEVERAL] = _("Several, as channels…")
        self._form.offer("signal", choices, _ARRAY + shared[0] if len(shared) == 1 else "")
        self._form.offer("channels", names)
        self._form.show(channels=self._form["signal"] == _SEVERAL, missing=self._form["signal"] != _NONE)

    def value(self) -> Signal:
        choice = self._form["signal"]
        if choice == _NONE:
            return False
        if not choice and self._arrays is None:
            return None
        names = list(self._form["channels"]) if choice == _SEVERAL else [choice.removeprefix(_ARRAY)]
        if not (choice and names):
            raise InputError(_("Tick the channels.") if choice else _("Choose the signal."))
        for name in names:
            if lacking := self._lacking(name):
                message = _("{inputs}: there is no array '{name}'. Choose another signal or none, or other shapes.")
                raise InputError(message.format(inputs=", ".join(lacking), name=name))
        return names if choice == _SEVERAL else str(names[0])

    def keywords(self) -> dict[str, Any]:
        """As the fits and the check take them."""
        signal = self.value()
        return {"signal": signal, "missing": () if signal is False else self._form.numbers("missing")}

    def others(self) -> list[str]:
        """The arrays that all inputs have, but the signal."""
        names = dict.fromkeys(name for _input, own in self._arrays or () for name in own if not self._lacking(name))
        return [name for name in names if _ARRAY + name != self._form["signal"]]

    def _lacking(self, name: str) -> list[str]:
        return [owner for owner, own in self._arrays or () if name not in own]


def add_missing_codes(page: Page, form: Form, name: str) -> None:
    help_text = _('Values such as 999 that stand for "not observed", with spaces between. Write nan if none does.')
    form.add(page, name, _("Missing codes"), widgets.line(_("none")), help_text)
