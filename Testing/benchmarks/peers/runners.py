"""Runs Fshape in this process and each peer in its own, and turns what they tried into distances over time."""

import json
import os
import subprocess
import tempfile
import warnings
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np

import fshape
from Testing.benchmarks.peers import pairs
from Testing.benchmarks.peers.stopwatch import Stopwatch

PEERS = {"deformetrica": "Deformetrica", "skshapes": "scikit-shapes", "keops": "LDDMM on KeOps"}
# Whether it has the signal, and `partial`. By default it leaves out a bone's cut end, as the distance does.
OURS = {"Fshape": (True, None), "Fshape, with cut ends": (True, False), "Fshape, shape alone": (False, False)}
ROOT = Path(__file__).parents[3]


@dataclass(frozen=True)
class PeerSettings:
    """Lengths are in radii of the shape, and kernels are exp(-d²/σ²).

    Of deformation widths from 0.2 (Fshape's finest) to 0.5 and varifold widths from 0.1 to 0.35, these came closest
    in 20 and in 40 evaluations, on both pairs at 700 vertices. Five Euler steps are half of what is usual.
    """

    deformation_width: float = 0.2
    varifold_width: float = 0.2
    data_weight: float = 1e4
    control_spacing: float = 0.7  # of the deformation width
    steps: int = 5


@dataclass(frozen=True)
class Trace:
    name: str
    seconds: list[float]
    distances: list[float]  # µm
    total: float  # seconds of the whole call
    is_capped: bool
    versions: str

    @property
    def best(self):
        return min(self.distances)

    def seconds_to(self, distance):
        return next((at for at, own in zip(self.seconds, self.distances, strict=True) if own <= distance), None)


def run_fshape(pair, name, threads):
    """Of three runs after a warm-up, the one of median length."""
    with_signal, partial = OURS[name]
    shapes = [
        shape if with_signal else fshape.Fshape(shape.points, shape.cells) for shape in (pair.source, pair.target)
    ]
    settings = fshape.Settings(align="none", partial=partial, threads=threads)

    def timed():
        stopwatch = Stopwatch()

        def observe(progress):
            if progress.preview:
                stopwatch.note(lambda: progress.preview().points)

        match = fshape.register(*shapes, settings, progress=observe)
        stopwatch.note(lambda: match.deformed.points)
        return stopwatch

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fshape.FshapeWarning)
        fshape.register(*shapes, replace(settings, iterations=1))
    _, median, _ = sorted((timed() for _ in range(3)), key=lambda stopwatch: stopwatch.seconds[-1])
    distances = list(map(pair.distance, median.shapes))
    return Trace(name, median.seconds, distances, median.seconds[-1], False, f"fshape {fshape.__version__}")


def run_peer(peer, environments, pair, settings, cap, threads):
    environments = environments.absolute()
    with tempfile.TemporaryDirectory() as name:
        folder, spacing = Path(name), settings.control_spacing * settings.deformation_width
        pair.write(folder / "pair", spacing)
        pairs.eyes(100).write(folder / "warm-up", spacing)
        (folder / "settings.json").write_text(json.dumps(asdict(settings) | {"cap": cap}))
        variables = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS"), str(threads))
        variables |= {"KEOPS_CACHE_FOLDER": str(environments / "compiled"), "QT_QPA_PLATFORM": "offscreen"}
        command = [environments / peer / "bin/python", "-m", f"{__package__}.run_{peer}", folder]
        done = subprocess.run(command, cwd=ROOT, env=os.environ | variables, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"{PEERS[peer]} failed:\n{done.stdout[-2000:]}\n{done.stderr[-4000:]}")
        with np.load(folder / "trace.npz") as found:
            distances = list(map(pair.distance, found["shapes"]))
            facts = (found[key].item() for key in ("total", "is_capped", "versions"))
            return Trace(PEERS[peer], found["seconds"].tolist(), distances, *facts)
