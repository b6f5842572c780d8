"""Estimate a cohort's mean shape and signal, and lay it on every subject."""

import time
from argparse import ArgumentParser, Namespace
from itertools import chain
from pathlib import Path

from fshape.cli.options import (
    add_legacy_vtk,
    add_long_run,
    add_missing,
    add_output,
    add_settings,
    add_side_column,
    add_signal,
    add_signal_file,
    is_finished,
    settings_of,
    signal_of,
)
from fshape.cli.terminal import print_summary
from fshape.progress import Observer
from fshape.settings import DESCRIPTIONS


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("inputs", type=Path, nargs="+", metavar="INPUT", help="mesh files, a folder or a cohort table")
    add_output(parser)
    add_legacy_vtk(parser)
    add_long_run(parser)
    add_signal(parser)
    add_signal_file(parser)
    add_missing(parser)
    add_side_column(parser)
    parser.add_argument("--template", type=Path, metavar="FILE", help="a starting shape; by default one is made")
    parser.add_argument(
        "--organ",
        metavar="COLUMN",
        help="the column that tells which scans are visits of one eye or joint; an empty cell is an organ of its own",
    )
    add_settings(parser, DESCRIPTIONS)


def run(arguments: Namespace, progress: Observer) -> None:
    from fshape.fit.api import fit_atlas
    from fshape.io.cohort import organs_in, read_listed
    from fshape.io.entries import list_with_doubts
    from fshape.io.folder import output_folder
    from fshape.io.legacy_copies import legacy_copies
    from fshape.io.meshes import read
    from fshape.results.layout import atlas_files

    started, settings = time.monotonic(), settings_of(arguments)
    listed = list_with_doubts(arguments.inputs, arguments.signal_file, arguments.side_column)
    cohort = read_listed(listed, signal_of(arguments), arguments.missing, settings, progress, arguments.scheduler)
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
            template,
            cohort.covariates,
            organs,
            progress,
            folder.checkpoint,
            arguments.scheduler,
            folder,
            cohort.warnings,
        )
    print_summary(atlas, atlas.subjects, arguments.output, started)
