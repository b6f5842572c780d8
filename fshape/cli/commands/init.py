"""Write a commented study file from what a cohort table or a folder of scans shows."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from fshape.progress import Observer


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("cohort", type=Path, metavar="TABLE|FOLDER", help="of meshes, segmentations or OCT scans")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("study.toml"),
        metavar="FILE",
        help="or a folder. Default: study.toml.",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace that file")


def run(arguments: Namespace, progress: Observer) -> None:
    from fshape.study.api import Study

    study = Study.create(arguments.cohort, arguments.output, overwrite=arguments.overwrite)
    print(f"Written to {study.path}. Read it, and then start it with 'fshape run'.")
