"""Describes all that a user's program may rely on: names, signatures and flags.

`python -m Testing.released.surface FILE` records it at a release.
"""

import argparse
import dataclasses
import inspect
import json
import sys
from importlib import import_module
from pathlib import Path

from fshape.cli.main import build_parser

MODULES = {
    "fshape": None,  # all of `__all__`
    "fshape.stats": None,
    "fshape.report": None,
    "fshape.synthetic": ("Eye", "defect", "synthetic_eye", "synthetic_eyes"),
    "fshape.cli.main": ("main",),
    "fshape_slicer": None,
}
# Users get these back and never build them, so their members count and their constructors do not.
RETURNED = ("Atlas", "Match", "SubjectFit", "SceneAnalysis", "SceneAtlas", "SceneMatch")


def parameters(function):
    found = inspect.signature(function).parameters.values()
    return [
        {"name": item.name, "kind": item.kind.name}
        | ({} if item.default is item.empty else {"default": _default(item)})
        for item in found
    ]


def members(cls):
    fields = [item.name for item in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    inherited = {name for base in cls.__mro__ if base.__module__ == "builtins" for name in dir(base)}
    return sorted(name for name in {*dir(cls), *fields} - inherited if not name.startswith("_"))


def python_surface():
    """Parameters by dotted name; None for what cannot be called."""
    surface = {}
    for module_name, names in MODULES.items():
        module = import_module(module_name)
        for name in names or module.__all__:
            item, dotted = getattr(module, name), f"{module_name}.{name}"
            is_built = not (name in RETURNED or (inspect.isclass(item) and issubclass(item, BaseException)))
            surface[dotted] = parameters(item) if callable(item) and is_built else None
            for member in members(item) if inspect.isclass(item) else ():
                value = getattr(item, member, None)
                surface[f"{dotted}.{member}"] = parameters(value) if inspect.isfunction(value) else None
    return surface


def flags():
    """By command and flag; a positional argument goes by its position."""
    (commands,) = (item for item in build_parser()._actions if isinstance(item, argparse._SubParsersAction))
    surface = {}
    for command, parser in commands.choices.items():
        positions = [action for action in parser._actions if not action.option_strings]
        for action in parser._actions:
            for name in action.option_strings or [str(positions.index(action) + 1)]:
                choices = list(action.choices or ())
                surface[f"{command} {name}"] = {"nargs": action.nargs, "choices": choices, "required": action.required}
    return surface


def _default(parameter):
    return parameter.default.__name__ if callable(parameter.default) else repr(parameter.default)


if __name__ == "__main__":
    parts = {"python": python_surface(), "flags": flags()}
    blocks = (
        f'"{part}": {{\n'
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in rows.items())
        + "\n}"
        for part, rows in parts.items()
    )
    Path(sys.argv[1]).write_text("{" + ",\n".join(blocks) + "}\n", encoding="utf-8")
