"""Average each subject over labelled regions or over the sectors around the optic disc, and test the means."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from fshape.commands.shared.analysis import add_atlas, add_drawn_on, add_flags, flags_of, load_atlas, write_analysis
from fshape.commands.shared.options import add_output
from fshape.errors import InputError
from fshape.progress import Observer

_OF_SECTORS = ("temporal", "superior", "radii", "centre")


def add_arguments(parser: ArgumentParser) -> None:
    add_atlas(parser)
    add_output(parser)
    regions = parser.add_mutually_exclusive_group(required=True)
    regions.add_argument(
        "--labels",
        metavar="NAME",
        help="layer, for each patch of a layer such as cartilage; structure; or an array of whole numbers",
    )
    regions.add_argument(
        "--sectors",
        choices=("quadrants", "garway-heath", "clock", "etdrs"),
        help="4, 6 or 12 around the disc, or 9 around the fovea",
    )
    regions.add_argument(
        "--outlines",
        type=Path,
        nargs="+",
        action="extend",
        metavar="FILE",
        help="closed curves on the template, each named by its file",
    )
    add_drawn_on(parser)
    parser.add_argument(
        "--names",
        type=Path,
        metavar="FILE",
        help="the labels' names: a colour table, a GIfTI label file, or a table of value and name",
    )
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
        "--centre",
        type=float,
        nargs=3,
        metavar=("X", "Y", "Z"),
        help="of the disc or the fovea; by default it is found",
    )
    parser.add_argument("--test", metavar="COLUMN", help="the groups or numbers to test, as for 'fshape stats'")
    add_flags(parser, "adjust", "person", "organ", "reference", "categorical", "covariates", "measure", "channel")
    add_flags(parser, "units", "missing", "permutations", "seed")


def run(arguments: Namespace, progress: Observer) -> None:
    from fshape._util.ids import default_id
    from fshape.fit.redrawn import labels_on, read_drawn
    from fshape.stats import Sectors, regional_means

    layout = {name: getattr(arguments, name) for name in _OF_SECTORS}
    if (any(layout.values()) and not arguments.sectors) or (
        (arguments.labels_from or arguments.names) and not arguments.labels
    ):
        raise InputError(
            "--labels-from and --names go with --labels; the directions, radii and centre go with --sectors."
        )
    atlas = load_atlas(arguments)
    regions: Any = Sectors(scheme=arguments.sectors, **layout) if arguments.sectors else arguments.labels
    if arguments.labels_from:
        regions = labels_on(atlas.template, arguments.labels_from, arguments.labels)
    for path in arguments.outlines or ():
        points = read_drawn(path, atlas.template, arguments.drawn_on).values()
        regions = (regions or {}) | {default_id(path).removesuffix(".mrk"): [at for at in points if at[0] == at[0]]}
    options = {"names": arguments.names} | {
        name: value for name, value in flags_of(arguments).items() if name not in _OF_SECTORS
    }
    write_analysis(arguments, lambda: regional_means(atlas, regions, test=arguments.test, progress=progress, **options))
