"""Fields whose values are the keys of the open study's file."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from fshape import InputError
from fshape_slicer.panel.form import Form, SceneState
from fshape_slicer.study import OpenStudy


class Binding(NamedTuple):
    """`read` gives the field's value, or None. `write` may raise an InputError, and then writes nothing."""

    read: Callable[[OpenStudy], Any]
    write: Callable[[OpenStudy, Any], None]


class StudyForm(Form):
    """A field is named as its key is, such as "surface.spacing", unless `bindings` says how it is read and written."""

    def __init__(self, study: Callable[[], OpenStudy | None], state: SceneState, changed: Callable[[], None]) -> None:
        super().__init__(lambda: None, state, changed)
        self._study = study
        self.bindings: dict[str, Binding] = {}
        self.named_arrays: set[str] = set()  # the lines that take an array's name in place of numbers
        # What the user entered and what the file then had, so that "0." is not rewritten as it is typed.
        self._entered: dict[str, tuple[Any, str]] = {}
        self._refused: dict[str, str] = {}

    def forget(self) -> None:
        self._entered, self._refused = {}, {}

    @property
    def refusals(self) -> list[str]:
        """Why what stands in some fields is not in the file."""
        return [text for name, text in self._refused.items() if self.stored(name) == self._entered[name][0]]

    def offer(self, name: str, choices: Mapping[str, str] | Sequence[str], default: str = "") -> None:
        """What the file says is always among them, even if it was written by hand."""
        wish = self.stored(name) or ()
        labels = dict(choices) if isinstance(choices, Mapping) else {choice: choice for choice in choices}
        labels |= {item: item for item in ([wish] if isinstance(wish, str) else wish) if item not in labels}
        super().offer(name, labels, default)

    def store(self, name: str, value: Any) -> None:
        if study := self._study():
            self._refused.pop(name, None)
            try:
                self._binding(name).write(study, value)
            except InputError as error:
                self._refused[name] = str(error)
            self._entered[name] = value, repr(self._binding(name).read(study))

    def stored(self, name: str) -> Any:
        if not (study := self._study()):
            return None
        found = self._binding(name).read(study)
        value, then = self._entered.get(name, (None, None))
        return value if then == repr(found) else found

    def as_key(self, name: str, value: Any) -> Any:
        """A field's value as the file has it. None leaves the key out."""
        kind = self.widgets[name].className()
        if kind == "ctkPathLineEdit" and value and (study := self._study()):
            return study.relative(value)
        if kind == "QLineEdit":
            is_name = name in self.named_arrays and value.strip()[:1].isalpha() and value.split()[0].lower() != "nan"
            numbers = [value.strip()] if is_name else self.numbers(name, value)
            return numbers[0] if len(numbers) == 1 else numbers or None
        return {"true": True, "false": False}.get(value, value or None) if kind == "QComboBox" else value or None

    def as_field(self, name: str, value: Any) -> Any:
        kind, items = self.widgets[name].className(), value if isinstance(value, list) else [value]
        if value is None or kind == "QCheckBox":
            return value and bool(value)
        if kind == "ctkPathLineEdit" and (study := self._study()):
            return str(study.folder / str(value))
        texts = [str(item).lower() if isinstance(item, bool) else str(item) for item in items]
        return texts if kind == "QListWidget" else " ".join(texts)

    def _binding(self, name: str) -> Binding:
        return self.bindings.get(name) or Binding(
            lambda study: self.as_field(name, study.get(*name.split("."))),
            lambda study, value: study.set(name.split("."), self.as_key(name, value)),
        )
