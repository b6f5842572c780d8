"""Carry points from an atlas's template to every subject, or from a registration's source to its target.

Writes a list of points for Slicer for each, and all of them in landmarks.csv.
"""

import math
from argparse import ArgumentParser, Namespace
from pathlib import Path

from fshape.commands.shared.options import add_output
from fshape.errors import InputError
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
    parser.add_argument(
        "--drawn-on", type=Path, metavar="FILE", help="the earlier template.vtp on which the points were placed"
    )
    add_output(parser)


def run(arguments: Namespace, progress: Observer) -> None:
    from fshape.fit.redrawn import points_on
    from fshape.formats.landmarks import read_landmarks
    from fshape.io.folder import SEAL, output_folder
    from fshape.results.carry import carried_with_notes, write_carried
    from fshape.results.load import load
    from fshape.results.runs import Atlas

    result = load(arguments.result)
    with output_folder(arguments.output, arguments.overwrite) as folder:
        folder.spare(filter(None, [arguments.result / SEAL, arguments.points]))
        points = arguments.points
        if arguments.drawn_on:
            if not (points and isinstance(result, Atlas)):
                raise InputError("--drawn-on goes with an atlas and a list of points. Give both, or leave it out.")
            points = points_on(result.template, arguments.drawn_on, read_landmarks(points))
        carried, notes = carried_with_notes(result, points)
        write_carried(carried, folder)
    goal = f"{len(carried)} subjects" if len(carried) > 1 else "the target"
    count = sum(not math.isnan(point[0]) for point in next(iter(carried.values())).values())
    print(f"Points carried to {goal}: {count}.", *notes, sep="\n")
    print(f"Written to {arguments.output}")
