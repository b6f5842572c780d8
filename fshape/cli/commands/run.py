"""Bring a study's results up to date with its study file.

Only what has changed is made again, in results/ beside the file. After an interruption it goes on by itself.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from fshape.commands.shared.options import add_scheduler
from fshape.progress import Observer


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "study",
        type=Path,
        nargs="?",
        default=Path("study.toml"),
        metavar="STUDY",
        help="the file. Default: study.toml.",
    )
    parser.add_argument("--dry-run", action="store_true", help="only say what would be done, and why")
    parser.add_argument(
        "--until",
        choices=("surfaces", "atlas", "analyses"),
        help="stop after these, such as to review the matches before any test",
    )
    add_scheduler(parser)


def run(arguments: Namespace, progress: Observer) -> None:
    from fshape.study.api import Study
    from fshape.study.run import Step

    study = Study(arguments.study)

    def announce(step: Step) -> None:
        lines = [f"  {line}" for line in step.summary.splitlines()] or [str(step)]
        print(*lines, sep="\n", flush=True)

    if arguments.dry_run:
        steps = study.stale()
        print(*["A run would make these:"] * bool(steps), *steps, sep="\n", end="\n" * bool(steps))
    else:
        steps = study.run(progress=progress, scheduler=arguments.scheduler, announce=announce, until=arguments.until)
    if steps and arguments.until == "atlas" and not arguments.dry_run:
        print(f"To look at every match, run 'fshape report {study.results / 'atlas'}' and open review.html there.")
    if not steps:
        part = f" as far as the {arguments.until}" * bool(arguments.until and not arguments.dry_run)
        print(f"Nothing to do: {study.results} is up to date{part}.")
