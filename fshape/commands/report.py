"""Write one self-contained HTML page about a result and its analyses."""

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
        "-o", "--output", type=Path, metavar="FILE", help="an .html file, or a folder. Default: RESULT/report.html."
    )
    parser.add_argument("--overwrite", action="store_true", help="replace the file even if it is no report of Fshape's")


def run(arguments: Namespace, progress: Observer) -> None:
    from fshape.report.page import REPORT, is_report, write_page
    from fshape.results.findings import fingerprint, holds_findings, read_findings
    from fshape.results.load import load

    path = arguments.output or arguments.result
    if path.suffix.lower() not in (".html", ".htm"):
        path = path / REPORT
    if path.exists() and not arguments.overwrite and not is_report(path):
        raise InputError(f"{path} exists, and Fshape did not write it. Choose another with -o, or give --overwrite.")
    result, analyses = load(arguments.result), [read_findings(folder) for folder in arguments.analyses]
    for folder in [] if analyses else filter(holds_findings, sorted(arguments.result.iterdir())):
        findings = read_findings(folder)
        if findings.template == fingerprint(getattr(result, "template", None)):
            analyses.append(findings)
        else:
            warnings.warn(f"{folder} belongs to another fit, and is left out.", FshapeWarning, stacklevel=1)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_page(path, result.document(analyses))
    print(f"Written to {path}")
