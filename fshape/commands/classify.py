"""Measure how well signal, shape and both tell two groups apart, by nested cross-validation."""

from argparse import ArgumentParser, Namespace

from fshape.commands.shared.analysis import add_atlas, add_flags, flags_of, load_atlas, write_analysis
from fshape.commands.shared.options import add_output
from fshape.progress import Observer


def add_arguments(parser: ArgumentParser) -> None:
    add_atlas(parser)
    parser.add_argument("--test", required=True, metavar="COLUMN", help="the groups to tell apart")
    add_output(parser)
    parser.add_argument("--positive", metavar="LEVEL", help="the group to tell from the reference, among more than two")
    add_flags(parser, "reference", "adjust", "person", "categorical", "covariates", "measure", "units")
    add_flags(parser, "missing", "seed")


def run(arguments: Namespace, progress: Observer) -> None:
    from fshape.stats import classify

    atlas, options = load_atlas(arguments), flags_of(arguments) | {"positive": arguments.positive}
    write_analysis(arguments, lambda: classify(atlas, arguments.test, progress=progress, **options))
