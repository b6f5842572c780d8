"""Make surfaces with a thickness from OCT layers or thickness maps.

Writes a mesh for each scan, in mm with the thickness in micrometres, and a cohort table for 'fshape atlas'.
An ARRAY is a name, a NumPy index or both, as in "boundaries[:,:,0]"; or another file. A * in the index takes
each scan of a stack in turn.
"""

from argparse import ArgumentParser, Namespace
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING

from fshape.commands.shared.options import add_legacy_vtk, add_output, add_side_column
from fshape.commands.shared.summary import write_surfaces
from fshape.errors import InputError
from fshape.progress import Observer

if TYPE_CHECKING:
    from fshape.io.subjects import SurfacePlan


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "inputs",
        type=Path,
        nargs="+",
        metavar="INPUT",
        help="scans (.npy, .npz, .mat, CSV grid, Iowa XML, Heidelberg .vol, .xml or .e2e), or one table of them",
    )
    add_output(parser)
    add_legacy_vtk(parser)
    add_side_column(parser)

    add = parser.add_argument_group(
        "the layer", "Two of upper, lower and thickness; a thickness alone; or labels."
    ).add_argument
    add("--upper", metavar="ARRAY", help="the boundary toward the vitreous, in voxels")
    add("--lower", metavar="ARRAY", help="the other boundary, which becomes the surface")
    add("--thickness", metavar="ARRAY", help="a thickness map")
    add("--thickness-unit", type=_unit, choices=("um", "mm", "px"), help="the unit of that map")
    add("--labels", metavar="ARRAY", help="a label volume")
    add("--layer", type=int, nargs="+", metavar="LABEL", help="the layer's labels in it")
    add("--depth-axis", type=int, choices=(0, 1, 2), help="its axis along the A-scans")
    add("--upward", action="store_true", help="the boundaries' numbers grow toward the vitreous, not with depth")
    add(
        "--en-face",
        metavar="ARRAY",
        help="an image of exactly the scanned field, for '--guide en_face'; or a picture file",
    )

    add = parser.add_argument_group("the raster").add_argument
    add(
        "--spacing",
        nargs="+",
        metavar="STEP",
        help="along the array's first axis, its second, and in depth; or an ARRAY",
    )
    add("--spacing-unit", type=_unit, choices=("mm", "um"), help="default: mm")
    add("--transposed", action="store_true", help="the first axis runs from left to right, as in [A-scan, B-scan]")
    add("--flip", action="store_true", help="the picture is upside down")
    add(
        "--turn", type=float, metavar="DEGREES", help="turn the picture anticlockwise, such as 90 for a vertical raster"
    )
    add("--side", metavar="SIDE", help="left or right, L or R, OS or OD")

    add = parser.add_argument_group(
        "the disc and failed segmentation", "Codes, or an ARRAY that is a mask."
    ).add_argument
    add("--disc", nargs="+", metavar="CODE", help="the values that mark the optic disc, which is cut out")
    add("--failed", nargs="+", metavar="CODE", help="the values that mark failure, where the thickness becomes NaN")
    add("--margin", type=int, metavar="N", help="samples around a failure that are dropped with it; default: 2")


def plan(arguments: Namespace) -> "SurfacePlan":
    from fshape.oct.scan_cohort import scan_plan
    from fshape.oct.scans import ScanOptions

    given = {
        field.name: value for field in fields(ScanOptions) if (value := getattr(arguments, field.name)) is not None
    }
    given |= {name: _numbers_or_array(name, given[name]) for name in ("spacing", "disc", "failed") if name in given}
    return scan_plan(arguments.inputs, ScanOptions(**given), arguments.side_column)


def run(arguments: Namespace, progress: Observer) -> None:
    write_surfaces(plan(arguments), arguments, progress)


def _unit(text: str) -> str:
    return text.casefold().replace("μ", "u")  # the micro sign folds to the Greek letter


def _numbers_or_array(name: str, words: list[str]) -> list[float] | str:
    try:
        return [float(word) for word in words]
    except ValueError as error:
        if len(words) == 1 and not set(words[0]) <= set("0123456789+-.,"):
            return words[0]
        raise InputError(
            f"--{name} cannot be {' '.join(words)}. Give numbers with decimal points and spaces between, or one array."
        ) from error
