"""A section of a study file as the arguments of its command. The keys are the command's own flags."""

import pkgutil
from argparse import Action, ArgumentParser, Namespace
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from fshape import commands
from fshape.errors import InputError
from fshape.io.entries import table_path
from fshape.study.file import Key, StudyFile, nearest

# A scheduler's address is left to the command line, since a cluster runs what it is sent and answers in kind.
SET_BY_THE_RUN = ("output", "overwrite", "resume", "scheduler", "result")


class Flag(NamedTuple):
    action: Action
    is_repeated: bool
    group: object  # of which at most one may be given, or None

    @property
    def is_column(self) -> bool:
        return self.action.metavar == "COLUMN"

    def value(self, given: object) -> Any:
        """As the command line would give it, or an error that goes on from the key's name."""
        count = self.action.nargs
        if count == 0:
            if not isinstance(given, bool):
                raise InputError(f"cannot be {given!r}. Write true or false, without quotes.")
            return given
        if not (self.is_repeated or count not in (None, "?")):
            return self._item(given)
        items = given if isinstance(given, list) else [given]
        if isinstance(count, int) and len(items) != count:
            raise InputError(f"cannot be {given!r}. Give a list of {count} values.")
        return [self._item(item) for item in items]

    def _item(self, given: object) -> Any:
        kind, choices = self.action.type, self.action.choices
        is_number = isinstance(given, int | float) and not isinstance(given, bool)
        try:
            if kind in (int, float):
                if not is_number or (kind is int and not isinstance(given, int)):
                    raise InputError(f"cannot be {given!r}. Write a {'whole ' * (kind is int)}number, without quotes.")
                value: Any = kind(str(given))
            elif kind is Path and isinstance(given, str):
                value = table_path(Path(), given)
            elif callable(kind) and kind not in (Path, str):
                value = kind(",".join(map(str, given)) if isinstance(given, list) else str(given))
            elif isinstance(given, str) or (is_number and kind is not Path):
                value = str(given)
            else:
                raise InputError(f"cannot be {given!r}. Write one text, in quotes.")
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"cannot be {given!r}. Write a number, or a list of numbers.") from error
        if choices is not None and value not in choices:
            raise InputError(f"cannot be {given!r}. {nearest(str(given), map(str, choices))}")
        return value


@dataclass
class _Recorder:
    """Stands in for a parser while a command describes its flags."""

    target: Any
    flags: dict[str, Flag] = field(default_factory=dict)
    exclusive: object = None

    def add_argument(self, *names: str, **details: Any) -> None:
        action = self.target.add_argument(*names, **details)
        self.flags[action.dest] = Flag(action, details.get("action") in ("append", "extend"), self.exclusive)

    def add_argument_group(self, *texts: str) -> "_Recorder":
        return _Recorder(self.target.add_argument_group(*texts), self.flags)

    def add_mutually_exclusive_group(self, required: bool = False) -> "_Recorder":
        group = self.target.add_mutually_exclusive_group(required=required)
        return _Recorder(group, self.flags, group)


def command_module(name: str) -> ModuleType:
    return import_module(f"{commands.__name__}.{name}")


def flags_of(command: str) -> dict[str, Flag]:
    recorder = _Recorder(ArgumentParser())
    command_module(command).add_arguments(recorder)
    return recorder.flags


def analysis_commands() -> list[str]:
    """Those that read an atlas and write a folder."""
    described = {item.name: flags_of(item.name) for item in pkgutil.iter_modules(commands.__path__) if not item.ispkg}
    return [name for name, flags in described.items() if "result" in flags and flags["output"].action.required]


@dataclass(frozen=True)
class Section:
    command: str
    key: Key
    given: dict[str, Any]  # by flag

    def arguments(self, **set_by_the_run: Any) -> Namespace:
        defaults = {name: flag.action.default for name, flag in flags_of(self.command).items()}
        return Namespace(**(defaults | self.given | set_by_the_run))


def read_section(
    file: StudyFile, key: Key, command: str, values: Mapping[str, Any], taken: Collection[str] = ()
) -> Section:
    """Notes its faults in the file, and leaves those keys out. The flags that are `taken` come from elsewhere."""
    flags = {name: flag for name, flag in flags_of(command).items() if name not in (*SET_BY_THE_RUN, *taken)}
    given: dict[str, Any] = {}
    names = {spelt.replace("-", "_"): spelt for spelt in values}
    for name, spelt in names.items():
        if name == "scheduler":
            file.fault((*key, spelt), "a cluster is named when the study is run: fshape run --scheduler ADDRESS.")
        elif name not in flags:
            file.fault((*key, spelt), f"[{'.'.join(key)}] has no key {spelt!r}. {nearest(name, flags)}")
        else:
            try:
                given[name] = flags[name].value(values[spelt])
            except InputError as error:
                file.fault((*key, spelt), f"{spelt} {error}")
    if len(names) < len(values):
        file.fault(key, "a key stands twice, with - and with _. Remove one.")
    for name, flag in flags.items():
        group = [other for other in flags if flags[other].group is flag.group] if flag.group else [name]
        stated = [other for other in group if values.get(names.get(other, "")) not in (None, False)]
        is_needed = getattr(flag.group or flag.action, "required", False) and flag.action.option_strings
        if len(stated) > 1:
            file.fault((*key, names[stated[-1]]), f"{' and '.join(stated)} exclude each other. Remove one.")
        elif is_needed and not stated:
            file.fault(key, f"[{'.'.join(key)}] needs the key {' or '.join(group)}. Add it.")
    return Section(command, key, given)
