"""Register new subjects to a stored atlas, and map how each deviates from a reference group.

This is for research, not for diagnosis.
"""

import re
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path

from fshape.commands.shared.analysis import (
    add_atlas,
    add_flags,
    flags_of,
    load_atlas,
    read_atlas,
    signal_for,
    write_analysis,
)
from fshape.commands.shared.options import (
    add_organ,
    add_output,
    add_scheduler,
    add_setting_flags,
    add_side_column,
    add_signal,
    add_signal_file,
)
from fshape.progress import Observer


def add_arguments(parser: ArgumentParser) -> None:
    add_atlas(parser)
    parser.add_argument(
        "inputs",
        type=Path,
        nargs="+",
        metavar="INPUT",
        help="mesh files, a folder or a cohort table; or the result of 'fshape atlas --fixed'",
    )
    add_output(parser)
    add_scheduler(parser)
    add_signal(parser)
    add_signal_file(parser)
    add_side_column(parser)
    parser.add_argument("--group", metavar="COLUMN", help="the column that has the reference group")
    parser.add_argument(
        "--reference", metavar="LEVEL", help="the reference group, or 'all'; by default 'normal' or the like, or all"
    )
    add_organ(parser)
    add_flags(parser, "adjust", "person", "categorical", "covariates", "measure", "channel", "units")
    add_flags(parser, "missing", "temporal", "superior", "alpha")
    add_setting_flags(parser, ("backend", "threads"))


def run(arguments: Namespace, progress: Observer) -> None:
    from fshape.io.cohort import organs_in, read_listed
    from fshape.io.entries import list_with_doubts
    from fshape.io.folder import SEAL
    from fshape.settings import Settings
    from fshape.stats import deviation_maps, project
    from fshape.stats.data.covariates import Rows, updated
    from fshape.stats.deviation import Deviations

    atlas, options = load_atlas(arguments), flags_of(arguments) | {"group": arguments.group}
    column = options.pop("organ")
    if len(arguments.inputs) == 1 and (arguments.inputs[0] / SEAL).is_file():
        matched = read_atlas(arguments.inputs[0])
        write_analysis(arguments, lambda: deviation_maps(atlas, matched, **options))
        return
    listed = list_with_doubts(arguments.inputs, arguments.signal_file, arguments.side_column)
    signal = signal_for(atlas, arguments, listed[0])
    codes = [float(code) for code in arguments.missing or () if re.fullmatch(r"-?[\d.]+", code)]
    cohort = read_listed(listed, signal, codes, Settings(threads=arguments.threads), progress, arguments.scheduler)
    own: Rows = {name: {} for name in atlas.subjects} | cohort.covariates
    rows, strangers = updated(own, arguments.covariates)
    options["backend"], options["threads"] = arguments.backend or "auto", arguments.threads
    options["organs"] = organs_in(cohort, column) if column else None
    options["covariates"] = rows | {name: {} for name in strangers}

    def compute() -> Deviations:
        found = project(atlas, cohort.shapes, progress=progress, scheduler=arguments.scheduler, **options)
        return replace(found, warnings=cohort.warnings + found.warnings)

    write_analysis(arguments, compute)
