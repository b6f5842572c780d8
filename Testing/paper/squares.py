"""Mass cancellation on two squares: python -m Testing.paper.squares"""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np

from fshape import Fshape, FshapeWarning, Settings, register
from fshape._util.arrays import norm, unit
from fshape.kernels.choice import choose_backend
from fshape.kernels.interface import Diracs, DirectionKernel, VarifoldKernel
from fshape.mesh.geometry import cell_means, cell_vectors, spread_to_vertices, vertex_areas
from fshape.mesh.topology import edges
from fshape.model.varifold import TargetVarifolds
from fshape.optimize import adaptive
from fshape.optimize.descent import Descent, minimise
from Testing.paper.pictures import IMAGES, draw
from Testing.paper.shapes import rms, square

KERNEL = VarifoldKernel(0.1, (1.0,), DirectionKernel.named("gaussian", 1.0), True)
DATA_WEIGHT = 4 / (np.pi * KERNEL.geometry_width**2)  # a constant signal is then stable from a penalty of 16 upward
DEFAULTS = Settings(threads=1)


def squares(side=80):
    return square(2, side, signal=0), square(1, side // 4, signal=1)


def plain_descent(source, target, penalty, iterations):
    """The paper's problem in the signal alone, ½ penalty |f|² + ‖μ - ν‖², by its own optimiser."""
    backend, areas = choose_backend("auto"), vertex_areas(source.points, source.cells)
    goal, fixed = TargetVarifolds.from_diracs(backend, KERNEL, _diracs(target)), _diracs(source)

    def energy(signal):
        moved = fixed._replace(signal=cell_means(signal, source.cells)[None, :, None])
        (distance,), gradient = goal.distances(backend, moved)
        pull = spread_to_vertices(source.cells, gradient.signal[0], len(signal))[:, 0]
        return (
            penalty / 2 * areas @ signal**2 + DATA_WEIGHT * distance,
            penalty * areas * signal + 2 * DATA_WEIGHT * pull,
        )

    descent = Descent.at(energy, source.signal.copy())
    minimise(partial(adaptive.iterate, energy, [slice(None)]), descent, iterations, 0, lambda: None)
    return Fshape(source.points, source.cells, descent.position)


def held_still(settings, source, target):
    """The same fit with deformation made a million times dearer, so that only the signal changes."""
    weights = register(source, target, replace(settings, iterations=0)).settings
    names = ("data_weight", "residual_weight", "gain_weight")
    return replace(settings, **{name: 1e-6 * getattr(weights, name) for name in names})


def roughness(shape):
    """The root mean square step of the signal along an edge, away from the small square."""
    ends = edges(shape.cells).ends
    ends = ends[np.abs(shape.points[ends]).max(axis=2).min(axis=1) > 0.7]
    return rms(shape.signal[ends[:, 0]] - shape.signal[ends[:, 1]])


def central_signal(shape):
    return shape.signal[np.abs(shape.points).max(axis=1) < 0.4].mean()


def on_source(match):
    return Fshape(match.source.points, match.source.cells, match.deformed.signal)


def _diracs(shape):
    vectors = cell_vectors(shape.points, shape.cells)
    parts = cell_means(shape.points, shape.cells), unit(vectors), cell_means(shape.signal, shape.cells)[:, None]
    return Diracs(*(part[None] for part in (*parts, norm(vectors))))


def main():
    source, target = squares()
    plain = {f"plain descent, weight {weight}": plain_descent(source, target, weight, 200) for weight in (0, 4, 20)}
    choices = {
        "defaults": DEFAULTS,
        "defaults, partial overlap": replace(DEFAULTS, partial=True),
        "defaults, shape held still": held_still(DEFAULTS, source, target),
    }
    ours = {name: on_source(register(source, target, settings)) for name, settings in choices.items()}
    for name, shape in (plain | ours).items():
        extent = f"from {shape.signal.min():.2f} to {shape.signal.max():.2f}"
        print(f"{name}: centre {central_signal(shape):.2f}, roughness {roughness(shape):.3f}, {extent}")
    draw(IMAGES / "paper_squares.png", [plain, ours], limits=(-1.5, 1.5))


if __name__ == "__main__":
    warnings.simplefilter("ignore", FshapeWarning)
    main()
