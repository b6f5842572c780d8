"""Print the squared functional varifold distance between two shapes, as they lie."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from fshape.commands.shared.options import (
    add_missing,
    add_settings,
    add_signal,
    add_signal_file,
    settings_of,
    signal_of,
)
from fshape.progress import Observer

SETTINGS = ("geometry_width", "signal_width", "normal_width", "data_term", "backend")


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("files", type=Path, nargs=2, metavar="FILE", help="the two shapes")
    add_signal(parser)
    add_signal_file(parser)
    add_missing(parser)
    add_settings(parser, SETTINGS)


def run(arguments: Namespace, progress: Observer) -> None:
    from fshape.fit.distance import distance
    from fshape.io.entries import file_entries
    from fshape.io.meshes import read

    settings = settings_of(arguments)
    entries = file_entries(("first", "second"), arguments.files, arguments.signal_file)
    first, second = (
        read(entry.file, signal_of(arguments), signal_file=entry.signal_files, missing=arguments.missing)
        for entry in entries
    )
    print(distance(first, second, **{name: getattr(settings, name) for name in SETTINGS}))
