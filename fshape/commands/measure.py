"""Measure each scan's volume, area and size, export its shape for R, and test the measures and the whole shape."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from fshape.commands.shared.analysis import (
    add_atlas,
    add_drawn_on,
    add_flags,
    add_from,
    flags_of,
    load_atlas,
    write_analysis,
)
from fshape.commands.shared.options import add_output
from fshape.progress import Observer

ADDED_COLUMNS = ("size", "centroid_size")  # which can be tested though no table has them


def add_arguments(parser: ArgumentParser) -> None:
    add_atlas(parser)
    add_output(parser)
    parser.add_argument(
        "--test",
        metavar="COLUMN",
        help="groups or numbers, as for 'fshape stats'; 'size' for allometry, 'side' for sides",
    )
    points = parser.add_mutually_exclusive_group()
    points.add_argument(
        "--landmarks", action="store_true", help="take the atlas's landmarks for the shape, not all points"
    )
    points.add_argument("--points", type=Path, metavar="FILE", help="take these landmarks, placed on the template")
    add_from(points)
    add_drawn_on(parser)
    add_flags(parser, "adjust", "person", "organ", "reference", "categorical", "covariates", "measure", "channel")
    add_flags(parser, "units", "missing", "permutations", "seed")


def run(arguments: Namespace, progress: Observer) -> None:
    from fshape.fit.redrawn import read_drawn
    from fshape.stats import annotate, measures

    atlas, table = load_atlas(arguments), getattr(arguments, "from")
    landmarks: Any = annotate(atlas, table) if table else arguments.landmarks
    if arguments.points:
        landmarks = read_drawn(arguments.points, atlas.template, arguments.drawn_on)
    options = flags_of(arguments) | {"test": arguments.test, "landmarks": landmarks}
    write_analysis(arguments, lambda: measures(atlas, progress=progress, **options))
