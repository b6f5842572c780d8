"""Find the principal modes of shape, of signal and of both, each as a sequence to play."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from fshape.commands.shared.analysis import add_atlas, add_flags, flags_of, load_atlas, read_atlas, write_analysis
from fshape.commands.shared.options import add_output
from fshape.progress import Observer


def add_arguments(parser: ArgumentParser) -> None:
    add_atlas(parser)
    add_output(parser)
    parser.add_argument("--count", type=int, default=3, metavar="N", help="how many of each kind. Default: 3.")
    parser.add_argument("--group", metavar="COLUMN", help="by which the scores are coloured; by default one named so")
    parser.add_argument("--new", type=Path, metavar="RESULT", help="scans to score, as 'fshape project' matched them")
    add_flags(parser, "covariates")


def run(arguments: Namespace, progress: Observer) -> None:
    from fshape.stats import principal_modes

    atlas = load_atlas(arguments)
    options = flags_of(arguments)
    options.update(group=arguments.group, new=arguments.new and read_atlas(arguments.new))
    write_analysis(arguments, lambda: principal_modes(atlas, arguments.count, **options))
