"""The progress bar and the closing summary."""

import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING

from fshape.progress import Progress, seconds_left

if TYPE_CHECKING:
    from fshape.results.record import Run
    from fshape.results.subject import SubjectFit

BAR_LENGTH = 24


class ProgressBar:
    """Draws on a terminal, and stays out of logs and pipes."""

    def __init__(self) -> None:
        self._started, self._drawn = time.monotonic(), 0

    def __call__(self, progress: Progress) -> None:
        if progress.is_notice:
            self.clear()
            print(f"{progress.message}.", file=sys.stderr)
            return
        if progress.fraction >= 1 or not sys.stderr.isatty():
            self.clear()
            return
        left = seconds_left(progress.fraction, time.monotonic() - self._started)
        bar = "#" * round(BAR_LENGTH * progress.fraction)
        line = f"[{bar:.<{BAR_LENGTH}}] {progress.fraction:4.0%} {progress.message}"
        self._draw(line if left is None else f"{line}, about {left:.0f} s left")

    def clear(self) -> None:
        if self._drawn:
            self._draw("")

    def _draw(self, line: str) -> None:
        print(f"\r{line:<{self._drawn}}\r", end="", file=sys.stderr, flush=True)
        self._drawn = len(line)


def print_summary(result: "Run", fits: "dict[str, SubjectFit]", folder: Path, started: float) -> None:
    worst = max(fits, key=lambda name: fits[name].quality["relative_distance"])
    job = f"Atlas of {len(fits)} subjects" if len(fits) > 1 else "Registered"
    iterations = sum(len(stage["energy"]) - 1 for stage in result.history)
    signal = result.inputs[0]["signal"]
    print(f"{job} in {time.monotonic() - started:.1f} s on {result.settings.backend}, ", end="")
    print("by shape alone." if signal is None else f"by shape and '{signal}'.")
    print(f"After {iterations} iterations it {result.stop_reason}.")
    distance = f"{fits[worst].quality['mean_distance']:.3g}"
    print(f"Mean distance: {distance} mm" + f" in {worst}, the largest for its size" * (len(fits) > 1) + ".")
    for note in result.notes:
        print(note)
    if doubted := [f"{name} ({fit.verdict})" for name, fit in fits.items() if fit.concerns]:
        print(f"In doubt, as the warnings say: {', '.join(doubted)}.")
    print(f"Written to {folder}")
