"""Print the squared functional varifold distance between two shapes, as they lie."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from fshape.cli.options import add_settings, add_signal, settings_of, signal_of
from fshape.progress import Observer

SETTINGS = ("geometry_width", "signal_width", "normal_width", "data_term", "backend")


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("files", type=Path, nargs=2, metavar="FILE", help="the two shapes")
    add_signal(parser)
    add_settings(parser, SETTINGS)


def run(arguments: Namespace, progress: Observer) -> None:
    from fshape.fit.distance import distance
    from fshape.io.meshes import read

    settings = settings_of(arguments)
    first, second = (read(path, signal_of(arguments)) for path in arguments.files)
    print(distance(first, second, **{name: getattr(settings, name) for name in SETTINGS}))
