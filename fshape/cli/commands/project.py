"""Register new subjects to a stored atlas, and map how each deviates from a reference group.

This is for research, not for diagnosis.
"""

import re
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path

from fshape.cli.analysis import add_atlas, add_flags, flags_of, load_atlas, write_analysis
from fshape.cli.options import (
    add_output,
    add_scheduler,
    add_setting_flags,
    add_side_column,
    add_signal,
    add_signal_file,
    signal_of,
)
from fshape.progress import Observer


def add_arguments(parser: ArgumentParser) -> None:
    add_atlas(parser)
    parser.add_argument("inputs", type=Path, nargs="+", metavar="INPUT", help="mesh files, a folder or a cohort table")
    add_output(parser)
    add_scheduler(parser)
    add_signal(parser)
    add_signal_file(parser)
    add_side_column(parser)
    parser.add_argument("--group", metavar="COLUMN", help="the column that has the reference group")
    parser.add_argument(
        "--reference", metavar="LEVEL", help="the reference group, or 'all'; by default 'normal' or the like, or all"
    )
    add_flags(parser, "adjust", "person", "categorical", "covariates", "measure", "channel", "units")
    add_flags(parser, "missing", "temporal", "superior", "alpha")
    add_setting_flags(parser, ("backend", "threads"))


def run(arguments: Namespace, progress: Observer) -> None:
    from fshape.io.cohort import read_listed
    from fshape.io.entries import list_with_doubts
    from fshape.settings import Settings
    from fshape.stats import project
    from fshape.stats.data.covariates import Rows, updated
    from fshape.stats.deviation import Deviations

    atlas, signal = load_atlas(arguments), signal_of(arguments)
    listed = list_with_doubts(arguments.inputs, arguments.signal_file, arguments.side_column)
    if signal is None and atlas.template.signal is None:
        signal = False
    elif signal is None:  # the arrays that the atlas was made from, if these files have them
        names, present = atlas.signal_name, listed[0][0].open().arrays
        signal = names if names in present else names.split("+") if set(names.split("+")) <= set(present) else None
    codes = [float(code) for code in arguments.missing or () if re.fullmatch(r"-?[\d.]+", code)]
    cohort = read_listed(listed, signal, codes, Settings(threads=arguments.threads), progress, arguments.scheduler)
    own: Rows = {name: {} for name in atlas.subjects} | cohort.covariates
    rows, strangers = updated(own, arguments.covariates)
    options = flags_of(arguments) | {"group": arguments.group, "threads": arguments.threads}
    options["backend"] = arguments.backend or "auto"
    options["covariates"] = rows | {name: {} for name in strangers}

    def compute() -> Deviations:
        found = project(atlas, cohort.shapes, progress=progress, scheduler=arguments.scheduler, **options)
        return replace(found, warnings=cohort.warnings + found.warnings)

    write_analysis(arguments, compute)
