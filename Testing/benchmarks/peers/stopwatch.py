"""What the peers' runners share. It runs in their environments, so it needs NumPy alone."""

import json
import sys
import time
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from types import SimpleNamespace

import numpy as np


class Stop(Exception):
    pass


class Stopwatch:
    """Keeps each shape that a fit tries, with the time. The time that this takes does not count."""

    def __init__(self, cap=np.inf, most=np.inf):
        self.cap, self.most = cap, most
        self.seconds, self.shapes = [], []
        self.origin = time.perf_counter()

    def elapsed(self):
        return time.perf_counter() - self.origin

    def note(self, get_points):
        now = self.elapsed()
        self.seconds.append(now)
        self.shapes.append(np.array(get_points()))
        self.origin += self.elapsed() - now
        if now > self.cap or len(self.seconds) >= self.most:
            raise Stop


def run(fit, packages):
    """`fit(folder, settings, stopwatch)` runs on a tiny pair, so that KeOps compiles all it needs, and then timed."""
    folder = Path(sys.argv[1])
    settings = SimpleNamespace(**json.loads((folder / "settings.json").read_bytes()))
    with suppress(Stop):
        fit(folder / "warm-up", settings, Stopwatch(most=4))
    stopwatch, is_capped = Stopwatch(settings.cap), False
    try:
        fit(folder / "pair", settings, stopwatch)
    except Stop:
        is_capped = True
    np.savez(
        folder / "trace.npz",
        total=stopwatch.elapsed(),
        seconds=stopwatch.seconds,
        shapes=stopwatch.shapes,
        is_capped=is_capped,
        versions=", ".join(f"{name} {version(name)}" for name in (*packages, "torch", "pykeops", "numpy")),
    )
