"""Flags that several commands share."""

from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from fshape.settings import DESCRIPTIONS, Settings


def add_output(parser: ArgumentParser, default: str | None = None) -> None:
    text = "the folder to write" + (f"; default: {default}" if default else "")
    parser.add_argument("-o", "--output", type=Path, required=not default, default=default, metavar="DIR", help=text)
    parser.add_argument("--overwrite", action="store_true", help="replace what an earlier run wrote there")


def add_long_run(parser: ArgumentParser) -> None:
    parser.add_argument("--resume", action="store_true", help="go on with a run that was interrupted in that folder")
    add_scheduler(parser)


def add_scheduler(parser: ArgumentParser) -> None:
    parser.add_argument("--scheduler", metavar="ADDRESS", help="spread the subjects over a Dask cluster")


def is_finished(arguments: Namespace, shapes: Iterable[Any], settings: Settings, organs: Any = None) -> bool:
    """A run may have ended just before it was stopped, and resuming it is then no error."""
    from fshape.io.folder import OutputFolder
    from fshape.results.load import is_result_of

    if not arguments.resume or OutputFolder(arguments.output).checkpoint.exists():
        return False
    if finished := is_result_of(arguments.output, shapes, settings, organs or {}):
        print(f"The run in {arguments.output} has finished already.")
    return finished


def add_signal(parser: ArgumentParser) -> None:
    group = parser.add_mutually_exclusive_group()
    group.add_argument(
        "--signal",
        action="append",
        metavar="NAME",
        help="the array to use, if a file has several; repeat it for several channels",
    )
    group.add_argument("--no-signal", action="store_true", help="use the shape alone")


def add_signal_file(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--signal-file",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="the signal in a file of its own; once for each mesh, in their order. A second round adds labels",
    )


def add_side_column(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--side-column", metavar="COLUMN", help="the table's column that holds left or right, if it is not 'side'"
    )


def add_organ(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--organ",
        metavar="COLUMN",
        help="the column that tells which scans are visits of one eye or joint; an empty cell is an organ of its own",
    )


def add_missing(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--missing",
        type=float,
        nargs="+",
        default=[],
        metavar="CODE",
        help='the values, such as 999, that stand for "not observed" in the signal; nan if none does',
    )


def add_legacy_vtk(parser: ArgumentParser) -> None:
    parser.add_argument("--legacy-vtk", action="store_true", help="also write each mesh as .vtk, for older tools")


def signal_of(arguments: Namespace) -> Any:
    """As `fshape.read` takes it."""
    names = arguments.signal
    return False if arguments.no_signal else names[0] if names and len(names) == 1 else names


def add_settings(parser: ArgumentParser, names: Iterable[str]) -> None:
    group = parser.add_argument_group("settings", "A setting without a default is derived from the data.")
    group.add_argument("--settings", type=Path, metavar="FILE", help="a JSON file of settings, or a result.json")
    add_setting_flags(group, names)


def add_setting_flags(group: Any, names: Iterable[str]) -> None:
    for name in names:
        description, default = DESCRIPTIONS[name], getattr(Settings(), name)
        details: dict[str, Any] = {"type": description.kind, "metavar": description.unit.upper() or "N"}
        if description.kind is bool:
            details = {"action": BooleanOptionalAction}
        elif description.kind is str:
            details = {"choices": description.choices}
        elif description.kind is tuple:
            details = {"type": numbers, "metavar": "LENGTH[,LENGTH...]"}
        elif description.kind is list:
            details = {"nargs": "+", "action": "extend", "metavar": "ARRAY"}
        text = description.help if default in (None, ()) else f"{description.help} Default: {default}."
        group.add_argument(f"--{name.replace('_', '-')}", help=text.replace("%", "%%"), **details)


def settings_of(arguments: Namespace) -> Settings:
    """Flags win over the settings file."""
    from fshape.results.load import read_settings

    flags = {name: value for name, value in vars(arguments).items() if name in DESCRIPTIONS and value is not None}
    return replace(read_settings(arguments.settings) if arguments.settings else Settings(), **flags)


def numbers(text: str) -> float | tuple[float, ...]:
    return tuple(map(float, text.split(","))) if "," in text else float(text)
