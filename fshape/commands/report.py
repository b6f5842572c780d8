"""Write the report of a result and its analyses, a review of every match, and a viewer: an HTML file each."""

import warnings
from argparse import ArgumentParser, Namespace
from pathlib import Path

from fshape.errors import FshapeWarning, InputError
from fshape.progress import Observer


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT", help="the folder of an atlas or a registration")
    parser.add_argument(
        "analyses",
        type=Path,
        nargs="*",
        metavar="ANALYSIS",
        help="folders that stats, regions, modes, classify or project wrote; by default those directly inside RESULT",
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help="a folder, by default RESULT; or an .html file, for the report alone",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace the file even if it is no report of Fshape's")


def run(arguments: Namespace, progress: Observer) -> None:
    from fshape.report.page import write_page
    from fshape.report.shell import is_own_page
    from fshape.results.findings import fingerprint, holds_findings, read_findings
    from fshape.results.load import load
    from fshape.results.pages import PAGES, write_pages

    output = arguments.output or arguments.result
    is_one = output.suffix.lower() in (".html", ".htm")
    paths = [output] if is_one else [output / name for name in PAGES]
    for path in paths:
        if path.exists() and not arguments.overwrite and not is_own_page(path):
            raise InputError(
                f"{path} exists, and Fshape did not write it. Choose another with -o, or give --overwrite."
            )
    result, analyses = load(arguments.result), {folder: read_findings(folder) for folder in arguments.analyses}
    for folder in [] if analyses else filter(holds_findings, sorted(arguments.result.iterdir())):
        findings = read_findings(folder)
        if findings.template == fingerprint(getattr(result, "template", None)):
            analyses[folder] = findings
        else:
            warnings.warn(f"{folder} belongs to another fit, and is left out.", FshapeWarning, stacklevel=1)
    paths[0].parent.mkdir(parents=True, exist_ok=True)
    if is_one:
        write_page(output, result.document(list(analyses.values())))
    else:
        write_pages(output, result, arguments.result, analyses)
    print(f"Written to {paths[0]}" + f", with {' and '.join(PAGES[1:])} beside it" * (not is_one))
