"""One self-contained HTML page about a fit and its analyses. It needs no display, no OpenGL and no network."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fshape.fit.results import Run
    from fshape.stats.findings import Analysis

__all__ = ["write"]


def write(path: str | Path, result: "Run", analyses: "Analysis | Iterable[Analysis]" = ()) -> None:
    """Writes the report of an atlas or a registration, with what the functions of `fshape.stats` returned for it."""
    from fshape.report.page import write_report

    listed = analyses if isinstance(analyses, Iterable) else [analyses]
    write_report(Path(path), result, [analysis._findings() for analysis in listed])
