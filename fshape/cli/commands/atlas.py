"""Estimate a cohort's mean shape and signal, and lay it on every subject."""

import time
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path

from fshape.cli.options import (
    add_legacy_vtk,
    add_long_run,
    add_missing,
    add_output,
    add_settings,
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
    parser.add_argument("--template", type=Path, metavar="FILE", help="a starting shape; by default one is made")
    parser.add_argument(
        "--organ",
        metavar="COLUMN",
        help="the column that tells which scans are visits of one eye or joint; an empty cell is an organ of its own",
    )
    add_settings(parser, DESCRIPTIONS)


def run(arguments: Namespace, progress: Observer) -> None:
    from fshape.fit.api import estimate_atlas
    from fshape.io.cohort import files_of, organs_in, read_cohort
    from fshape.io.folder import output_folder
    from fshape.io.legacy_copies import legacy_copies
    from fshape.io.meshes import read
    from fshape.results.layout import atlas_files
    from fshape.results.runs import write_result

    started, settings = time.monotonic(), settings_of(arguments)
    cohort = read_cohort(
        arguments.inputs,
        signal_of(arguments),
        signal_files=arguments.signal_file,
        missing=arguments.missing,
        settings=settings,
        progress=progress,
    )
    organs = organs_in(cohort, arguments.organ) if arguments.organ else None
    template = read(arguments.template, signal=False) if arguments.template else None
    shapes = [*cohort.shapes.values(), *([template] if template else [])]
    if is_finished(arguments, shapes, settings, organs):
        return
    names = atlas_files(cohort.shapes)
    with (
        output_folder(arguments.output, arguments.overwrite, arguments.resume) as folder,
        legacy_copies(folder, names if arguments.legacy_vtk else ()),
    ):
        folder.spare(files_of(shapes))
        folder.reserve(names)
        atlas = estimate_atlas(
            cohort.shapes,
            settings,
            template=template,
            covariates=cohort.covariates,
            organs=organs,
            progress=progress,
            checkpoint=folder.checkpoint,
            scheduler=arguments.scheduler,
        )
        write_result(replace(atlas, warnings=cohort.warnings + atlas.warnings), folder)
    print_summary(atlas, atlas.subjects, arguments.output, started)
