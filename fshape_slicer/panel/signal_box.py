"""The choice of a signal: one array, several as channels, or none."""

from collections.abc import Sequence
from typing import Any

from fshape import InputError
from fshape_slicer.application import tr as _
from fshape_slicer.arguments import Signal
from fshape_slicer.panel.form import Form, show_rows

_ARRAY, _NONE, _SEVERAL = "array:", "none", "several"


class SignalBox:
    def __init__(self, ui: Any, form: Form) -> None:
        self._ui, self._form = ui, form
        form.add(ui, "signal", "channels")

    def offer(self, names: Sequence[str] | None) -> None:
        """None means that the arrays are not known: the files then give their only one."""
        self._is_known = names is not None
        choices = {"": _("Choose…")} if names and len(names) > 1 else {"": _("automatic")} if names is None else {}
        choices |= {_ARRAY + name: name for name in names or ()} | {_NONE: _("None: compare shapes alone")}
        if names and len(names) > 1:
            choices[_SEVERAL] = _("Several, as channels…")
        self._form.offer("signal", choices)
        self._form.offer("channels", names or ())
        show_rows(self._ui, channels=self._form["signal"] == _SEVERAL)

    def value(self) -> Signal:
        choice = self._form["signal"]
        if choice.startswith(_ARRAY):
            return str(choice.removeprefix(_ARRAY))
        if choice == _NONE:
            return False
        if choice == _SEVERAL and self._form["channels"]:
            return list(self._form["channels"])
        if self._is_known:
            raise InputError(_("Tick the channels.") if choice else _("Choose the signal."))
        return None
