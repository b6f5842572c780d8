"""Make smooth surfaces with a thickness or an intensity from segmentations.

Writes a mesh for each subject, in mm, and a cohort table for 'fshape atlas'. A SEGMENT is its name or its value.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from fshape.commands.shared.options import add_legacy_vtk, add_output, add_side_column
from fshape.commands.shared.summary import write_surfaces
from fshape.progress import Observer

if TYPE_CHECKING:
    from fshape.io.subjects import SurfacePlan


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "inputs",
        type=Path,
        nargs="+",
        metavar="INPUT",
        help="segmentations or label maps (.seg.nrrd, .nrrd, .nii, .nii.gz, .mha, .mhd, DICOM SEG, or a folder with a "
        "mask for each segment), a folder of them, or a cohort table",
    )
    add_output(parser)
    add_legacy_vtk(parser)
    add_side_column(parser)
    parser.add_argument(
        "--segment",
        action="append",
        default=[],
        metavar="SEGMENT",
        help="the one to make a surface of, or a name for several together, as in femur=1,7; repeat it for several "
        "structures",
    )
    add = parser.add_argument_group("the signal", "One of the first three, or none for the shape alone.").add_argument
    add(
        "--thickness-of",
        action="extend",
        nargs="+",
        default=[],
        metavar="SEGMENT",
        help="the thickness of these, which lie on it as cartilage does on bone; or of a mask in its own file",
    )
    add("--thickness", action="store_true", help="its own thickness, as of a wall")
    add(
        "--sample",
        type=Path,
        action="append",
        default=[],
        metavar="VOLUME",
        help="the values of this image; once for each segmentation, in their order",
    )
    add(
        "--depth",
        type=float,
        nargs=2,
        default=(0.0, 0.0),
        metavar="MM",
        help="average the image between these heights over the surface, negative inside; default: 0 0",
    )


def plan(arguments: Namespace) -> "SurfacePlan":
    from fshape.labels.cohort import extraction_plan
    from fshape.labels.extraction import Request, as_names

    segments = as_names(arguments.segment), as_names(arguments.thickness_of)
    request = Request(*segments, arguments.thickness, depth=tuple(arguments.depth))
    return extraction_plan(arguments.inputs, request, arguments.sample, arguments.side_column)


def run(arguments: Namespace, progress: Observer) -> None:
    write_surfaces(plan(arguments), arguments, progress)
