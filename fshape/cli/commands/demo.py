"""Generate synthetic eyes, half of them with a thinned bundle, estimate their atlas and find the thinning."""

import time
from argparse import ArgumentParser, Namespace
from typing import Any

from fshape.commands.shared.options import add_output, add_settings, settings_of
from fshape.commands.shared.summary import print_summary
from fshape.progress import Observer

PERMUTATIONS = 1000


def add_arguments(parser: ArgumentParser) -> None:
    add_output(parser, default="demo")
    add_settings(parser, ("backend", "threads"))


def run(arguments: Namespace, progress: Observer) -> None:
    from fshape.fit.precompile import start_precompiling

    start_precompiling(arguments.threads)
    from fshape.fit.api import estimate_atlas
    from fshape.formats.tables.rows import write_table
    from fshape.io.folder import output_folder
    from fshape.report.page import REPORT
    from fshape.results.findings import write_findings
    from fshape.results.layout import atlas_files
    from fshape.results.pages import write_pages
    from fshape.results.runs import write_result
    from fshape.shape import write
    from fshape.stats import linear_model
    from fshape.study.draft import Draft
    from fshape.study.file import NAME
    from fshape.synthetic.samples import sample_eyes

    started, settings, eyes = time.monotonic(), settings_of(arguments), sample_eyes()
    shapes = {name: shape for name, (shape, _) in eyes.items()}
    covariates = {name: row for name, (_, row) in eyes.items()}
    with output_folder(arguments.output, arguments.overwrite) as folder:
        folder.reserve([*atlas_files(eyes), NAME, "eyes/cohort.csv", *(f"eyes/{name}.vtp" for name in eyes)])
        for name, shape in shapes.items():
            write(shape, folder.new(f"eyes/{name}.vtp"))
        rows = [(name, f"{name}.vtp", row["group"]) for name, row in covariates.items()]
        write_table(folder.new("eyes/cohort.csv"), ("id", "file", "group"), rows)
        shared = {"cohort": "eyes/cohort.csv", "temporal": "x-", "superior": "y+", "units": "mm"}
        sections: dict[str, dict[str, Any]] = {"atlas": {"signal": "thickness"}}
        sections["analyses.stats"] = {"command": "stats", "test": "group", "permutations": PERMUTATIONS}
        folder.new(NAME).write_bytes(Draft(shared, sections).text().encode())
        atlas = estimate_atlas(shapes, settings, covariates=covariates, progress=progress)
        write_result(atlas, folder)
        test = linear_model(
            atlas, "group", units="mm", temporal="x-", superior="y+", permutations=PERMUTATIONS, progress=progress
        )
        findings = test.findings()
        write_findings(findings, folder, "stats/")
    write_pages(arguments.output, atlas, arguments.output, {arguments.output / "stats": findings})
    print(f"{len(eyes)} synthetic eyes and their table are in {arguments.output / 'eyes'}")
    print_summary(atlas, atlas.subjects, arguments.output, started)
    print(test.summary)
    print(f"Open {arguments.output / REPORT} to see it all. To amend the study, edit and run {arguments.output / NAME}")
