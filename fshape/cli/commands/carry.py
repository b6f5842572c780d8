"""Carry points from an atlas's template to every subject, or from a registration's source to its target.

Writes a list of points for Slicer for each, and all of them in landmarks.csv.
"""

import math
from argparse import ArgumentParser, Namespace
from pathlib import Path

from fshape.cli.options import add_output
from fshape.progress import Observer


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT", help="the folder of a registration or an atlas")
    parser.add_argument(
        "points",
        type=Path,
        nargs="?",
        metavar="POINTS",
        help="points on the source or the template (.mrk.json, .fcsv or CSV); by default its own landmarks",
    )
    add_output(parser)


def run(arguments: Namespace, progress: Observer) -> None:
    from fshape.io.folder import SEAL, output_folder
    from fshape.results.carry import carried_with_notes, write_carried
    from fshape.results.load import load

    result = load(arguments.result)
    with output_folder(arguments.output, arguments.overwrite) as folder:
        folder.spare(filter(None, [arguments.result / SEAL, arguments.points]))
        carried, notes = carried_with_notes(result, arguments.points)
        write_carried(carried, folder)
    goal = f"{len(carried)} subjects" if len(carried) > 1 else "the target"
    count = sum(not math.isnan(point[0]) for point in next(iter(carried.values())).values())
    print(f"Points carried to {goal}: {count}.", *notes, sep="\n")
    print(f"Written to {arguments.output}")
