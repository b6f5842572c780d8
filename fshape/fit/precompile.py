"""Compiles Numba's loops into their cache, in a process beside the one that will need them.

Numba compiles on one thread. This begins with the loops that a fit needs last, so the two share the work.
"""

import atexit
import os
import subprocess
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

from fshape._util.compiling import has_numba
from fshape._util.parallel import available_cores


def is_needed() -> bool:
    if not has_numba():
        return False
    from fshape.kernels.numba_backend import has_cache, needs_compiling

    return has_cache() and needs_compiling()


@cache
def start_precompiling(threads: int | None) -> None:
    """The other process ends with this one. If it fails, this one compiles all that it needs."""
    if (threads or available_cores()) > 1 and is_needed():
        paths = os.pathsep.join([str(Path(__file__).parents[2]), *filter(None, sys.path)])
        with suppress(OSError):
            process = subprocess.Popen(
                [sys.executable, "-m", __name__],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                cwd=sys.prefix,
                env=os.environ | {"PYTHONPATH": paths},
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )
            atexit.register(process.wait)
            atexit.register(process.kill)


def precompile() -> None:
    """All that a study needs, unless that is compiled already."""
    if not is_needed():
        return
    from fshape.kernels.interface import DeformationKernel, Diracs, DirectionKernel, VarifoldKernel
    from fshape.kernels.numba_backend import NumbaBackend

    backend, kernel, one = NumbaBackend(), DeformationKernel((1.0,), (1.0,)), np.ones((1, 1, 3))
    diracs = Diracs(one, one, one[..., :1], one[..., 0])
    backend.varifold(VarifoldKernel(1.0, (1.0,), DirectionKernel.named("gaussian", 1.0)), diracs, diracs)
    backend.hamilton(kernel, one, one)
    backend.velocity_pullback(kernel, one, one, one, one)
    backend.hamilton_pullback(kernel, one, one, one, one)

    from fshape.labels.blur import add_blurred
    from fshape.mesh.closest import Locator
    from fshape.mesh.geometry import moments
    from fshape.mesh.nearest import Nearest
    from fshape.mesh.sampling import farthest_points
    from fshape.mesh.topology import pieces
    from fshape.prepare.remesh import remeshed

    points, cells = np.eye(3), np.array([[0, 1, 2]])
    farthest_points(points, 0.1)
    Locator(points, cells).closest(points)
    remeshed(points, cells, 0.5, rounds=1)
    Nearest(points).to(points)
    moments(points, cells)
    pieces(cells)
    backend.velocity(kernel, one, one, one)
    add_blurred(np.zeros((1, 1, 1), np.float32), np.zeros(1, np.int64), np.ones(1), (1.0, 1.0, 1.0))


if __name__ == "__main__":
    precompile()
