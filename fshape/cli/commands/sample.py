"""Write the synthetic files of a tutorial: OCT scans, segmented knees, or specimens with landmarks."""

from argparse import ArgumentParser, Namespace

from fshape.cli.options import add_output
from fshape.progress import Observer


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("study", choices=("scans", "knees", "specimens"), help="which tutorial's files")
    add_output(parser)


def run(arguments: Namespace, progress: Observer) -> None:
    from fshape.io.folder import output_folder
    from fshape.synthetic import samples

    writers = {"scans": samples.write_scans, "knees": samples.write_knees, "specimens": samples.write_specimens}
    with output_folder(arguments.output, arguments.overwrite) as folder:
        table = writers[arguments.study](folder.new)
    print(f"The synthetic {arguments.study} are listed in {arguments.output / table}")
