"""Estimate a cohort's mean shape and signal, and lay it on every subject."""

import time
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

from fshape.commands.shared.analysis import read_atlas, signal_for
from fshape.commands.shared.options import (
    add_legacy_vtk,
    add_long_run,
    add_missing,
    add_organ,
    add_output,
    add_settings,
    add_side_column,
    add_signal,
    add_signal_file,
    is_finished,
    settings_of,
    signal_of,
)
from fshape.commands.shared.summary import print_summary
from fshape.errors import InputError
from fshape.progress import Observer
from fshape.settings import DESCRIPTIONS, changed_settings

if TYPE_CHECKING:
    from fshape.io.entries import Entry

WITH_A_FIXED_ATLAS = ("backend", "threads", "temporal", "superior")  # the settings that do not change a match


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("inputs", type=Path, nargs="+", metavar="INPUT", help="mesh files, a folder or a cohort table")
    add_output(parser)
    add_legacy_vtk(parser)
    add_long_run(parser)
    add_signal(parser)
    add_signal_file(parser)
    add_missing(parser)
    add_side_column(parser)
    start = parser.add_mutually_exclusive_group()
    start.add_argument("--template", type=Path, metavar="FILE", help="a starting shape; by default one is made")
    start.add_argument(
        "--fixed",
        type=Path,
        metavar="RESULT",
        help="a finished atlas, whose template and settings are used unchanged, in place of a new one",
    )
    add_organ(parser)
    add_settings(parser, DESCRIPTIONS)


def run(arguments: Namespace, progress: Observer) -> None:
    from fshape.io.entries import list_with_doubts

    run_listed(list_with_doubts(arguments.inputs, arguments.signal_file, arguments.side_column), arguments, progress)


def run_listed(
    listed: "tuple[list[Entry], list[str]]", arguments: Namespace, progress: Observer, corrected: Sequence[str] = ()
) -> None:
    """With the subjects' rows and the warnings about their table, in place of the inputs."""
    from fshape.fit.api import fit_atlas
    from fshape.io.cohort import organs_in, read_listed
    from fshape.io.folder import output_folder
    from fshape.io.legacy_copies import legacy_copies
    from fshape.io.meshes import read
    from fshape.results.layout import atlas_files

    started, settings = time.monotonic(), settings_of(arguments)
    check_settings(arguments)
    fixed = read_atlas(arguments.fixed) if arguments.fixed else None
    signal = signal_for(fixed, arguments, listed[0]) if fixed else signal_of(arguments)
    cohort = read_listed(listed, signal, arguments.missing, settings, progress, arguments.scheduler)
    organs = organs_in(cohort, arguments.organ) if arguments.organ else None
    template = read(arguments.template, signal=False) if arguments.template else None
    if is_finished(arguments, chain(cohort.shapes.values(), [template] if template else []), settings, organs):
        return
    names = atlas_files(cohort.shapes)
    with (
        output_folder(arguments.output, arguments.overwrite, arguments.resume) as folder,
        legacy_copies(folder, names if arguments.legacy_vtk else ()),
    ):
        atlas = fit_atlas(
            cohort.shapes,
            settings,
            fixed or template,
            cohort.covariates,
            organs,
            progress,
            folder.checkpoint,
            arguments.scheduler,
            folder,
            cohort.warnings,
            corrected,
        )
    print_summary(atlas, atlas.subjects, arguments.output, started)


def check_settings(arguments: Namespace) -> None:
    given = [name for name in changed_settings(settings_of(arguments)) if name not in WITH_A_FIXED_ATLAS]
    if arguments.fixed and given:
        raise InputError(f"A fixed atlas brings its own settings. Leave out {', '.join(given)}.")
    if arguments.fixed and arguments.fixed.resolve() == arguments.output.resolve():
        raise InputError(f"{arguments.output} holds the fixed atlas, which would be lost. Choose another folder.")
