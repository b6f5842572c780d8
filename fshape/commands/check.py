"""Say what each file holds, what a fit would repair, and who differs from the cohort.

Without --signal, it lists each file's arrays. It exits with 2 only for what cannot be used.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from fshape.commands.shared.options import add_missing, add_side_column, add_signal, add_signal_file, signal_of
from fshape.progress import Observer


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("inputs", type=Path, nargs="+", metavar="INPUT", help="mesh files, a folder or a cohort table")
    add_signal(parser)
    add_signal_file(parser)
    add_missing(parser)
    add_side_column(parser)


def run(arguments: Namespace, progress: Observer) -> None:
    from fshape.formats.source import refuse
    from fshape.io.check import check_files

    report = check_files(
        arguments.inputs,
        signal_of(arguments),
        signal_files=arguments.signal_file,
        missing=arguments.missing,
        side_column=arguments.side_column,
        progress=progress,
    )
    for name, lines in report.files.items():
        print(name, *lines, sep="\n  ")
    for warning in report.warnings:
        print(f"warning: {warning}")
    refuse(report.faults)
    print(f"{'The file' if len(report.files) == 1 else f'All {len(report.files)} files'} can be used.")
