"""Carry points from an atlas's template to every subject, or from a registration's source to its target.

With --from, it carries the landmarks, a curve or the regions of a few annotated scans to all.
Writes a list of points for Slicer for each, and all of them in landmarks.csv.
"""

import math
from argparse import ArgumentParser, Namespace
from pathlib import Path

from fshape.commands.shared.analysis import add_drawn_on, add_from, read_atlas, write_analysis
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
        help="points on the source or the template (.mrk.json, .fcsv, .tps, .pts or CSV); by default its own landmarks",
    )
    add_drawn_on(parser)
    others = parser.add_mutually_exclusive_group()
    add_from(others)
    others.add_argument("--suggest", type=int, metavar="N", help="only say which N scans are best annotated")
    parser.add_argument(
        "--array", metavar="NAME", help="the array that has the labels, if the annotated meshes have several"
    )
    add_output(parser)


def run(arguments: Namespace, progress: Observer) -> None:
    if getattr(arguments, "from") or arguments.suggest is not None:
        _from_scans(arguments)
    else:
        _from_template(arguments)


def _from_scans(arguments: Namespace) -> None:
    from fshape.formats.tables.rows import write_table
    from fshape.results.findings import findings_folder
    from fshape.stats import annotate, scans_to_annotate

    if arguments.points:
        raise InputError("Points come from the template or from annotated scans. Give one of the two.")
    atlas = read_atlas(arguments.result)
    if arguments.suggest is None:
        return write_analysis(arguments, lambda: annotate(atlas, getattr(arguments, "from"), array=arguments.array))
    with findings_folder(arguments.output, arguments.overwrite) as folder:
        names = scans_to_annotate(atlas, arguments.suggest)
        write_table(folder.new("suggested.csv"), ("id", "landmarks"), [(name, "") for name in names])
    print(f"Annotate {', '.join(names)}.")
    print(f"Name their files in a copy of {arguments.output / 'suggested.csv'}, and give it with --from.")
    return None


def _from_template(arguments: Namespace) -> None:
    from fshape.fit.redrawn import read_drawn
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
            points = read_drawn(points, result.template, arguments.drawn_on)
        carried, notes = carried_with_notes(result, points)
        write_carried(carried, folder)
    goal = f"{len(carried)} subjects" if len(carried) > 1 else "the target"
    count = sum(not math.isnan(point[0]) for point in next(iter(carried.values())).values())
    print(f"Points carried to {goal}: {count}.", *notes, sep="\n")
    print(f"Written to {arguments.output}")
