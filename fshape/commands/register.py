"""Deform one shape onto another, in geometry and signal together."""

import time
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path

from fshape.commands.shared.options import (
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
from fshape.commands.shared.summary import print_summary
from fshape.progress import Observer
from fshape.settings import DESCRIPTIONS


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("source", type=Path, metavar="SOURCE", help="the shape to deform, or a table of its structures")
    parser.add_argument("target", type=Path, metavar="TARGET", help="the shape to lay it on")
    add_output(parser)
    add_legacy_vtk(parser)
    add_long_run(parser)
    add_signal(parser)
    add_signal_file(parser)
    add_missing(parser)
    parser.add_argument(
        "--landmarks",
        type=Path,
        nargs=2,
        default=(),
        metavar=("SOURCE_POINTS", "TARGET_POINTS"),
        help="points that belong together (.mrk.json, .fcsv, .tps, .pts or CSV), matched by label or else by order",
    )
    add_settings(parser, [name for name, description in DESCRIPTIONS.items() if not description.atlas_only])


def run(arguments: Namespace, progress: Observer) -> None:
    from fshape.fit.api import register
    from fshape.io.cohort import files_of, read_pair
    from fshape.io.folder import output_folder
    from fshape.io.legacy_copies import legacy_copies
    from fshape.results.layout import REGISTRATION_FILES
    from fshape.results.runs import write_result

    started, settings = time.monotonic(), settings_of(arguments)
    paths = arguments.source, arguments.target
    source, target, noted = read_pair(
        paths, signal_of(arguments), arguments.signal_file, arguments.missing, settings, arguments.landmarks
    )
    if is_finished(arguments, (source, target), settings):
        return
    with (
        output_folder(arguments.output, arguments.overwrite, arguments.resume) as folder,
        legacy_copies(folder, REGISTRATION_FILES if arguments.legacy_vtk else ()),
    ):
        folder.spare([*files_of((source, target)), *arguments.landmarks])
        folder.reserve(REGISTRATION_FILES)
        match = register(
            source, target, settings, progress=progress, checkpoint=folder.checkpoint, scheduler=arguments.scheduler
        )
        write_result(replace(match, warnings=noted + match.warnings), folder)
    print_summary(match, {"target": match}, arguments.output, started)
