"""The progress bar."""

import sys
import time

from fshape.progress import Progress, seconds_left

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
