"""Finds the command, runs it, and turns its end into an exit status."""

import argparse
import io
import logging
import pkgutil
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from fshape._util.version import VERSION
from fshape.cli.terminal import ProgressBar
from fshape.errors import ClusterError, FshapeError, FshapeWarning
from fshape.progress import Observer

DONE, BAD_INPUT, INTERRUPTED = 0, 2, 130


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="fshape",
        description="Registration and atlases of functional shapes: surfaces and curves that carry a signal.",
    )
    parser.add_argument("--version", action="version", version=f"fshape {VERSION}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for package in map(import_module, ("fshape.cli.commands", "fshape.commands")):
        for found in (item for item in pkgutil.iter_modules(package.__path__) if not item.ispkg):
            module = import_module(f"{package.__name__}.{found.name}")
            text = module.__doc__ or ""
            # An abbreviated flag would stop working when a later release adds a similar one.
            command = subparsers.add_parser(found.name, help=text.splitlines()[0], description=text, allow_abbrev=False)
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None, progress: Observer | None = None) -> int:
    """`progress` takes the place of the bar on the terminal."""
    arguments, bar = build_parser().parse_args(argv), ProgressBar()
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name in another script must neither fail a finished run, nor look like any other such name.
        sys.stdout.reconfigure(errors="backslashreplace")

    def say(kind: str, message: object) -> None:
        bar.clear()
        print(f"{kind}: {message}", file=sys.stderr)

    resumes = "resume" in arguments or "dry_run" in arguments
    again = f"the same command{' with --resume' * ('resume' in arguments)} goes on from here."
    with _own_warnings_only(lambda message: say("warning", message)):
        try:
            arguments.run(arguments, progress or bar)
        except ClusterError as error:
            say("error", f"{error.cause} Then {again if resumes else 'run the command again.'}")
            return BAD_INPUT
        except FshapeError as error:
            say("error", error)
            return BAD_INPUT
        except OSError as error:
            where = error.filename or getattr(arguments, "output", None) or getattr(arguments, "result", "the output")
            remedy = "Check the free space and your permissions, and close it in any other program."
            say("error", f"{where}: {error.strerror or error}. {remedy}")
            return BAD_INPUT
        except MemoryError:
            say("error", "The memory ran out. Use coarser meshes or fewer threads, or a larger computer.")
            return BAD_INPUT
        except KeyboardInterrupt:
            say("interrupted", again if resumes else "stopped.")
            return INTERRUPTED
    bar.clear()
    return DONE


@contextmanager
def _own_warnings_only(say: Callable[[object], None]) -> Iterator[None]:
    """The warnings and logs of libraries are meant for programmers, who get them with Python's option -X dev."""

    def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if issubclass(category, FshapeWarning) or sys.flags.dev_mode:
            say(message)

    before = logging.root.manager.disable
    logging.disable(before if sys.flags.dev_mode else logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", FshapeWarning)
            warnings.showwarning = show
            yield
    finally:
        logging.disable(before)
