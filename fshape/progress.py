"""What a running job tells its caller."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Progress:
    """`fraction` runs from 0 to 1. `preview()` computes the template, or the deformed source, as an Fshape."""

    fraction: float
    message: str
    preview: Callable[[], Any] | None = None
    is_notice: bool = False  # the message explains a wait, and belongs in a log too


Observer = Callable[[Progress], None]


def ignore(progress: Progress) -> None:
    """The observer of a job that nobody watches."""


def seconds_left(fraction: float, elapsed: float) -> float | None:
    """None while it is too early to tell."""
    return elapsed * (1 - fraction) / fraction if fraction > 0.1 else None
