"""Test at each vertex where groups differ, where a number such as age matters, or how they change over time."""

from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from pathlib import Path
from typing import Any

from fshape.commands.shared.analysis import add_atlas, add_flags, flags_of, load_atlas, write_analysis
from fshape.commands.shared.options import add_output
from fshape.errors import InputError
from fshape.progress import Observer


def add_arguments(parser: ArgumentParser) -> None:
    add_atlas(parser, ", or a .npy file with a column a vertex and a row a subject, in the order of --covariates")
    parser.add_argument(
        "--test",
        required=True,
        metavar="COLUMN",
        help="the groups or numbers to test, or two columns as in group:years",
    )
    add_output(parser)
    add_flags(parser, "adjust", "person", "organ", "reference", "categorical", "covariates", "measure", "channel")
    add_flags(parser, "units", "missing", "temporal", "superior")
    parser.add_argument(
        "--method",
        choices=("bootstrap", "permutation"),
        default="bootstrap",
        help="permutation holds only if all persons vary alike. Default: bootstrap.",
    )
    parser.add_argument(
        "--correction",
        choices=("max", "tfce", "fdr"),
        default="max",
        help="what makes a region significant: p_fwer, p_tfce or q_fdr. Default: max.",
    )
    parser.add_argument(
        "--tfce", action=BooleanOptionalAction, default=True, help="enhance clusters, which takes most of the time"
    )
    add_flags(parser, "permutations", "alpha", "seed")
    parser.add_argument("--mesh", type=Path, metavar="FILE", help="the shape that the values of a .npy file lie on")


def run(arguments: Namespace, progress: Observer) -> None:
    from fshape.io.meshes import read
    from fshape.stats import linear_model

    if arguments.result.is_file() and arguments.result.suffix.lower() != ".npy":
        raise InputError(f"{arguments.result} is no result folder. Give one, or one array of values as a .npy file.")
    data = _read_values(arguments.result) if arguments.result.suffix.lower() == ".npy" else load_atlas(arguments)
    options = {name: getattr(arguments, name) for name in ("method", "correction", "tfce")} | flags_of(arguments)
    mesh = read(arguments.mesh, signal=False) if arguments.mesh else None
    write_analysis(arguments, lambda: linear_model(data, arguments.test, mesh=mesh, progress=progress, **options))


def _read_values(path: Path) -> Any:
    from fshape.formats.numeric import npy_array
    from fshape.formats.source import naming, read_bytes

    with naming(path):
        if (values := npy_array(read_bytes(path))) is None:
            raise InputError("it holds no array of numbers. Write one with numpy.save.")
    return values
