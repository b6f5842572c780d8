"""Flags and steps that the commands for statistics share."""

import warnings
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fshape.commands.shared.options import signal_of
from fshape.errors import FshapeWarning, InputError

if TYPE_CHECKING:
    from fshape.io.entries import Entry
    from fshape.results.runs import Atlas
    from fshape.stats.analysis import Analysis

_COLUMNS: dict[str, Any] = {"nargs": "+", "action": "extend", "default": [], "metavar": "COLUMN"}
_FLAGS: dict[str, dict[str, Any]] = {
    "adjust": {**_COLUMNS, "help": "covariates to hold constant"},
    "categorical": {**_COLUMNS, "help": "columns whose numbers name groups, such as sites"},
    "person": {"metavar": "COLUMN", "help": "the column that tells which subjects are eyes or scans of one person"},
    "organ": {
        "metavar": "COLUMN",
        "help": "the column that tells which of a person's scans are of one eye or knee; by default as in the atlas",
    },
    "reference": {
        "metavar": "LEVEL",
        "help": "the group to compare with; by default 'normal' or the like, or the first. "
        "For two columns, one of either or of each, as in control:pre",
    },
    "covariates": {"type": Path, "metavar": "TABLE", "help": "a table by 'id' that adds to or corrects the atlas's"},
    "measure": {
        "metavar": "NAME",
        "help": "measured, residual, normal_displacement, log_area_ratio, or an array of the subjects; "
        "by default measured, or without a signal normal_displacement",
    },
    "channel": {"type": int, "metavar": "N", "help": "which of several channels, from 1"},
    "units": {"metavar": "TEXT", "help": "the values' unit, where the files do not state it"},
    "missing": {**_COLUMNS, "metavar": "CODE", "help": "numbers that stand for missing: 999, or age=0 for one column"},
    "temporal": {
        "metavar": "AXIS",
        "help": "which way is temporal on the template itself (LPS), such as x-; by default as the atlas was told",
    },
    "superior": {"metavar": "AXIS", "help": "which way is superior on it, such as y+"},
    "permutations": {"type": int, "default": 5000, "metavar": "N", "help": "how many resamples. Default: 5000."},
    "alpha": {"type": float, "default": 0.05, "metavar": "P", "help": "the level of significance. Default: 0.05."},
    "seed": {"type": int, "default": 0, "metavar": "N", "help": "the seed of the random numbers. Default: 0."},
}


def add_atlas(parser: ArgumentParser, also: str = "") -> None:
    parser.add_argument(
        "result", type=Path, metavar="RESULT", help=f"the folder that 'fshape atlas' or 'fshape project' wrote{also}"
    )


def add_from(group: Any) -> None:
    group.add_argument(
        "--from", type=Path, metavar="TABLE", help="a table with id, and landmarks or labels, for the annotated scans"
    )


def add_drawn_on(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--drawn-on", type=Path, metavar="FILE", help="the earlier template.vtp on which the points were placed"
    )


def add_flags(parser: ArgumentParser, *names: str) -> None:
    for name in names:
        parser.add_argument(f"--{name}", **_FLAGS[name])


def flags_of(arguments: Namespace) -> dict[str, Any]:
    """Those of `add_flags`, which the functions of `fshape.stats` take under the same names."""
    return {name: value for name, value in vars(arguments).items() if name in _FLAGS}


def read_atlas(folder: Path) -> "Atlas":
    from fshape.results.load import read_result
    from fshape.results.runs import Atlas

    atlas = read_result(folder)
    if not isinstance(atlas, Atlas):
        raise InputError(f"{folder} holds a registration. Give a folder that 'fshape atlas' wrote.")
    return atlas


def load_atlas(arguments: Namespace) -> "Atlas":
    atlas = read_atlas(arguments.result)
    if arguments.covariates is None:
        _notice_edits(atlas, arguments.result / "subjects.csv")
    return atlas


def signal_for(atlas: "Atlas", arguments: Namespace, entries: "Sequence[Entry]") -> Any:
    """For new subjects of this atlas: by default the arrays that it was made from, if their files have them."""
    if (signal := signal_of(arguments)) is not None or atlas.template.signal is None:
        return signal or False
    names, present = atlas.signal_name, entries[0].open().arrays
    return names if names in present else names.split("+") if set(names.split("+")) <= set(present) else None


def write_analysis(arguments: Namespace, compute: "Callable[[], Analysis]") -> None:
    """Claims the output folder before the work starts."""
    from fshape.results.findings import findings_folder, write_findings

    with findings_folder(arguments.output, arguments.overwrite) as folder:
        analysis = compute()
        write_findings(analysis.findings(), folder)
    print(analysis.summary)
    print(f"Written to {arguments.output}")


def _notice_edits(atlas: "Atlas", table: Path) -> None:
    """It is natural to correct the atlas's own table, but that is only a copy."""
    from fshape.stats.data.covariates import column_names, updated

    with suppress(InputError, OSError):
        stored, edited = (updated(atlas.covariates, given)[0] for given in (None, table))
        own = (*next(iter(atlas.subjects.values())).quality, "verdict")  # the fit's columns, which are no covariates
        columns = [column for column in column_names(stored) if column not in own]
        for name, row in stored.items():
            for column in columns:
                if edited[name].get(column, "") != row.get(column, ""):
                    message = f"{table} was edited ('{column}' of {name}), but is used only if given with --covariates."
                    warnings.warn(message, FshapeWarning, stacklevel=2)
                    return
