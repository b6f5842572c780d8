"""One self-contained HTML page about a fit and its analyses. It needs no display, no OpenGL and no network."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from fshape.errors import InputError

__all__ = ["write"]


def write(path: str | Path, result: Any, analyses: Any = ()) -> None:
    """Writes the report of a fit.

    path: the HTML file, which is replaced if it exists.
    result: an `Atlas` or a `Match`.
    analyses: what the functions of `fshape.stats` returned for it; one or a list.
    """
    from fshape.report.page import write_page

    if not hasattr(result, "document"):
        raise InputError(f"A report is about an atlas or a registration, not a {type(result).__name__}.")
    listed = analyses if isinstance(analyses, Iterable) else [analyses]
    write_page(Path(path), result.document([analysis.findings() for analysis in listed]))
