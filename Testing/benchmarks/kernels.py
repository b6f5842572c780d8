"""Pairs a second of each sum on Numba and on KeOps, at the sizes of the paper's study, and the KeOps calls of a fit."""

import timeit
from functools import partial
from unittest.mock import patch

import numpy as np

from fshape import Settings, estimate_atlas
from fshape._util.parallel import available_cores, use_threads
from fshape.kernels.choice import choose_backend
from fshape.kernels.interface import DeformationKernel, DirectionKernel, VarifoldKernel
from fshape.mesh.geometry import Mesh
from fshape.mesh.patches import Patches
from fshape.mesh.topology import neighbours
from fshape.model.varifold import as_diracs
from fshape.synthetic import synthetic_eyes
from Testing.accuracy import aligned_only, shapes_of


def sums():
    """For each sum: its arguments and its number of pairs. No pair is skipped."""
    eyes = list(shapes_of(synthetic_eyes(2, 5000)).values())
    first, second = (
        as_diracs([Patches.from_mesh(Mesh(eye.points, eye.cells, eye.signal[:, None]), neighbours(eye.cells))])
        for eye in eyes
    )
    flow = DeformationKernel((3.4, 1.7, 0.85, 0.425), (1, 1 / 4, 1 / 16, 1 / 64))
    varifold = VarifoldKernel(1.0, (0.1,), DirectionKernel.named("gaussian", 1.0), cutoff=False)
    x = eyes[0].points[None]
    p, a, b = np.random.default_rng(0).normal(size=(3, *x.shape))
    square = x.shape[1] ** 2
    return {
        "velocity": ((flow, x, x, p), square),
        "velocity_pullback": ((flow, x, x, p, a), square),
        "hamilton": ((flow, x, p), square),
        "hamilton_pullback": ((flow, x, p, a, b), square),
        "varifold": ((varifold, first, second), first.masses.size * second.masses.size),
    }


def race():
    backends = [choose_backend(name) for name in ("numba", "keops")]
    print(f"Billions of pairs a second on {available_cores()} cores\n{'':20}{'Numba':>8}{'KeOps':>8}{'ratio':>8}")
    with use_threads(available_cores()):
        for name, (arguments, pairs) in sums().items():
            calls = [partial(getattr(backend, name), *arguments) for backend in backends]
            ours, theirs = (pairs / min(timeit.repeat(call, number=1, repeat=3)) / 1e9 for call in calls)
            print(f"{name:20}{ours:8.2f}{theirs:8.3f}{ours / theirs:8.0f}")


def count_calls():
    from fshape.fit.solve.state import Energy
    from fshape.kernels import keops_backend

    evaluate, counts = Energy.__call__, []
    with patch.object(keops_backend, "_reduce", wraps=keops_backend._reduce) as reduce:

        def counted(energy, variables):
            before, outcome = reduce.call_count, evaluate(energy, variables)
            counts.append(reduce.call_count - before)
            return outcome

        for subjects in (4, 51):
            counts.clear()
            with patch.object(Energy, "__call__", counted):
                settings = Settings(backend="keops", template_vertices=500)
                aligned_only(estimate_atlas, shapes_of(synthetic_eyes(subjects, 500)), settings=settings)
            print(f"{subjects} eyes: {counts[0]} KeOps calls for the energy and its gradient")


if __name__ == "__main__":
    race()
    count_calls()
