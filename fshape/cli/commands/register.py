"""Deform one shape onto another, in geometry and signal together."""

import time
from argparse import ArgumentParser, Namespace
from pathlib import Path

from fshape.cli.options import add_long_run, add_output, add_settings, add_signal, is_finished, settings_of, signal_of
from fshape.cli.terminal import print_summary
from fshape.progress import Observer
from fshape.settings import DESCRIPTIONS


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("source", type=Path, metavar="SOURCE", help="the shape to deform")
    parser.add_argument("target", type=Path, metavar="TARGET", help="the shape to lay it on")
    add_output(parser)
    add_long_run(parser)
    add_signal(parser)
    add_settings(parser, [name for name, description in DESCRIPTIONS.items() if not description.atlas_only])


def run(arguments: Namespace, progress: Observer) -> None:
    from fshape.fit.register import register
    from fshape.io.folder import output_folder
    from fshape.io.meshes import read
    from fshape.io.results import REGISTRATION_FILES, write_result

    started, settings = time.monotonic(), settings_of(arguments)
    source, target = (read(path, signal_of(arguments)) for path in (arguments.source, arguments.target))
    if is_finished(arguments, (source, target), settings):
        return
    with output_folder(arguments.output, arguments.overwrite, arguments.resume) as folder:
        folder.reserve(REGISTRATION_FILES)
        match = register(
            source, target, settings, progress=progress, checkpoint=folder.checkpoint, scheduler=arguments.scheduler
        )
        write_result(match, folder)
    print_summary(match, {"target": match}, arguments.output, started)
