"""Write the synthetic files of a tutorial: OCT scans, segmented knees, or specimens with landmarks."""

from argparse import ArgumentParser, Namespace
from typing import Any

from fshape.commands.shared.options import add_output
from fshape.progress import Observer

# What each tutorial's study file says beyond what its table shows: for the whole study, and by section.
TUTORIALS: dict[str, tuple[dict[str, str], dict[str, dict[str, Any]]]] = {
    "scans": (
        {"temporal": "x-", "superior": "y+", "reference": "normal"},
        {
            "surface": {"thickness_unit": "um", "spacing": [0.1, 0.1], "disc": [-1], "failed": [0]},
            "analyses.loss": {"command": "stats", "test": "group", "adjust": ["age"], "tfce": False},
            "analyses.progression": {"command": "stats", "test": "group:years", "adjust": ["age"], "tfce": False},
            "analyses.sectors": {"command": "regions", "sectors": "garway-heath", "radii": [0, 1.8]}
            | {"test": "group:years", "adjust": ["age"]},
        },
    ),
    "knees": (
        {"reference": "normal"},
        {
            "extract": {"segment": ["femur"], "thickness_of": ["femoral cartilage"]},
            "analyses.loss": {"command": "stats", "test": "group", "tfce": False},
        },
    ),
    "specimens": (
        {},
        {
            "atlas": {"align": "similarity"},
            "analyses.landmarks": {"command": "carry"},
            "analyses.modes": {"command": "modes"},
        },
    ),
}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("study", choices=("scans", "knees", "specimens"), help="which tutorial's files")
    add_output(parser)


def run(arguments: Namespace, progress: Observer) -> None:
    from fshape.io.folder import output_folder
    from fshape.study.draft import draft_for
    from fshape.study.file import NAME
    from fshape.synthetic import samples

    writers = {"scans": samples.write_scans, "knees": samples.write_knees, "specimens": samples.write_specimens}
    with output_folder(arguments.output, arguments.overwrite) as folder:
        table = writers[arguments.study](folder.new)
        draft = draft_for(folder.new(table), folder.staging)
        shared, sections = TUTORIALS[arguments.study]
        draft.shared |= shared
        draft.sections = {name: own for name, own in draft.sections.items() if "." not in name} | sections
        draft.remarks = {}
        folder.new(NAME).write_bytes(draft.text().encode())
    print(f"The synthetic {arguments.study} are listed in {arguments.output / table}")
    print(f"'fshape run {arguments.output / NAME}' does the whole tutorial.")
