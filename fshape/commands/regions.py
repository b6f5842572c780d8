"""Average each subject over labelled regions or over the sectors around the optic disc, and test the means."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from fshape.commands.shared.analysis import add_atlas, add_flags, flags_of, load_atlas, write_analysis
from fshape.commands.shared.options import add_output
from fshape.errors import InputError
from fshape.progress import Observer

_OF_SECTORS = ("temporal", "superior", "radii", "centre")


def add_arguments(parser: ArgumentParser) -> None:
    add_atlas(parser)
    add_output(parser)
    regions = parser.add_mutually_exclusive_group(required=True)
    regions.add_argument("--labels", metavar="NAME", help="an array of whole numbers on the template or the subjects")
    regions.add_argument("--sectors", choices=("quadrants", "garway-heath", "clock"), help="4, 6 or 12 around the disc")
    parser.add_argument(
        "--labels-from",
        type=Path,
        metavar="FILE",
        help="a copy of the template, or of an earlier one, that has the labels",
    )
    add_flags(parser, "temporal", "superior")
    parser.add_argument(
        "--radii", type=float, nargs=2, metavar=("INNER", "OUTER"), help="the ring; by default the widest whole one"
    )
    parser.add_argument(
        "--centre", type=float, nargs=3, metavar=("X", "Y", "Z"), help="of the disc; by default of the template's hole"
    )
    parser.add_argument("--test", metavar="COLUMN", help="the groups or numbers to test, as for 'fshape stats'")
    add_flags(parser, "adjust", "person", "organ", "reference", "categorical", "covariates", "measure", "channel")
    add_flags(parser, "units", "missing", "permutations", "seed")


def run(arguments: Namespace, progress: Observer) -> None:
    from fshape.fit.redrawn import labels_on
    from fshape.stats import Sectors, regional_means

    layout = {name: getattr(arguments, name) for name in _OF_SECTORS}
    if any(layout.values()) if arguments.labels else arguments.labels_from:
        raise InputError("--labels-from goes with --labels; the directions, radii and centre go with --sectors.")
    atlas = load_atlas(arguments)
    regions = Sectors(scheme=arguments.sectors, **layout) if arguments.sectors else arguments.labels
    if arguments.labels_from:
        regions = labels_on(atlas.template, arguments.labels_from, arguments.labels)
    options = {name: value for name, value in flags_of(arguments).items() if name not in _OF_SECTORS}
    write_analysis(arguments, lambda: regional_means(atlas, regions, test=arguments.test, progress=progress, **options))
