"""Find the principal modes of shape, of signal and of both, each as a sequence to play."""

from argparse import ArgumentParser, Namespace

from fshape.commands.shared.analysis import add_atlas, add_flags, flags_of, load_atlas, write_analysis
from fshape.commands.shared.options import add_output
from fshape.progress import Observer


def add_arguments(parser: ArgumentParser) -> None:
    add_atlas(parser)
    add_output(parser)
    parser.add_argument("--count", type=int, default=3, metavar="N", help="how many of each kind. Default: 3.")
    add_flags(parser, "covariates")


def run(arguments: Namespace, progress: Observer) -> None:
    from fshape.stats import principal_modes

    atlas = load_atlas(arguments)
    write_analysis(arguments, lambda: principal_modes(atlas, arguments.count, **flags_of(arguments)))
