"""Draw a map or a plot of a result as a figure for a journal."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from fshape.progress import Observer

_FLAGS = ("map", "subject", "plot", "views", "range", "width", "dpi", "anatomical", "caption", "output")


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="RESULT", help="the folder of an atlas, a registration or an analysis")
    add("-o", "--output", type=Path, required=True, metavar="FILE", help="a .png, .tif, .pdf or .svg file")
    what = parser.add_mutually_exclusive_group().add_argument
    what("--map", metavar="ARRAY", help="such as significant_effect; by default the one that opens the report")
    what("--plot", metavar="NAME", help="profile, scores, forest, or words from the title of a chart in the report")
    add("--subject", metavar="ID", help="a scan or an organ, for a map of its own")
    add(
        "--views",
        nargs="+",
        default=(),
        metavar="SIDE",
        help="such as anterior, x+ or femur:inferior; by default those that show most",
    )
    add("--range", type=float, nargs=2, metavar=("LOW", "HIGH"), help="the ends of the colour bar")
    add("--width", type=float, metavar="MM", help="by default 85 for a plot or one view, and else 170")
    add("--dpi", type=int, default=300, metavar="N", help="the resolution. Default: 300.")
    add("--anatomical", action="store_true", help="the scans lay as the patient did (LPS), so name the sides")
    add("--caption", metavar="TEXT", help='the words below it, in place of the usual ones; "" for none')
    add("--overwrite", action="store_true", help="replace the file if it exists")


def run(arguments: Namespace, progress: Observer) -> None:
    from fshape.errors import InputError
    from fshape.results.figure import figure

    if arguments.output.exists() and not arguments.overwrite:
        raise InputError(f"{arguments.output} exists. Choose another name, or replace it with --overwrite.")
    figure(arguments.folder, **{name: getattr(arguments, name) for name in _FLAGS})
    print(f"Written to {arguments.output}")
