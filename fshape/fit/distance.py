"""The functional varifold distance between two shapes, as they lie."""

from dataclasses import replace
from typing import Any

import numpy as np

from fshape.errors import InputError
from fshape.fit.api import computing
from fshape.fit.parameters import FOR_PAIR, default_widths, per_channel
from fshape.kernels.interface import Diracs, DirectionKernel, VarifoldKernel
from fshape.mesh.patches import Patches
from fshape.model.varifold import TargetVarifolds, as_diracs
from fshape.prepare.compatible import check_kinds, check_signals, summarised
from fshape.prepare.observations import Observation
from fshape.prepare.units import Units
from fshape.progress import ignore
from fshape.settings import Settings
from fshape.shape import Fshape, part_of

MOST_EXACT_CELLS = 20_000  # up to here, float64 costs only seconds


def distance(
    a: Fshape,
    b: Fshape,
    *,
    geometry_width: float | None = None,
    signal_width: float | tuple[float, ...] | None = None,
    normal_width: float | None = None,
    data_term: str = "gaussian",
    backend: str = "auto",
) -> float:
    """The squared distance ‖μ - ν‖², with one Dirac a cell and nothing aligned, in length⁴ (curves: length²).

    It is the paper's g, from the products (66). Small means alike in place, direction and signal.

    a, b: two surfaces or two curves. With structures, it is the sum over those, each against its own kind.
    geometry_width, signal_width, normal_width, data_term, backend: as in `Settings`.

    A width left out is derived from the two shapes, so give all three to compare distances between pairs.
    `auto` computes in float64 up to 20,000 cells in all; beyond that, the error is about 1e-6 of ‖μ‖².

    Returns the squared distance, which is 0 for two copies of one shape.
    """
    shapes = {"the first shape": a, "the second shape": b}
    summaries = summarised(shapes)
    check_kinds(summaries)
    check_signals(summaries)
    if set(a.structures) != set(b.structures):
        names = " and ".join(", ".join(shape.structures) or "none" for shape in (a, b))
        raise InputError(f"The two shapes have different structures ({names}). Give both the same.")
    if a.structures:
        given: dict[str, Any] = {"signal_width": signal_width, "normal_width": normal_width, "data_term": data_term}
        given |= {"geometry_width": geometry_width, "backend": backend}
        return sum(distance(part_of(a, name), part_of(b, name), **given) for name in a.structures)
    if backend == "auto" and len(a.cells) + len(b.cells) <= MOST_EXACT_CELLS:
        backend = "numpy"
    widths = Settings(geometry_width=geometry_width, signal_width=signal_width, normal_width=normal_width)
    with computing(Settings(data_term=data_term, backend=backend), ignore) as (_, sums):
        observations = [Observation.from_shape(name, shape) for name, shape in shapes.items()]
        units = Units.from_dimensions([observation.dimensions for observation in observations])
        length, levels, angle = default_widths(widths, units, [item.summary for item in observations], FOR_PAIR)
        levels = tuple(per_channel(levels, units).tolist())
        kernel = VarifoldKernel(length / units.length, levels, DirectionKernel.named(data_term, angle))

        def diracs(observation: Observation) -> Diracs:
            mesh = replace(observation, smoothed=None).mesh(kernel.direction.is_oriented)
            if np.isnan(mesh.signal).any():
                raise InputError(
                    f"{observation.label}: its signal has NaN values, for which this distance is not defined. "
                    "Fill them, or compare the shapes alone (--no-signal)."
                )
            points = (mesh.points - observations[0].dimensions.centroid) / units.length
            mesh = mesh._replace(points=points, signal=mesh.signal - units.signal_mean)
            return as_diracs([Patches.from_mesh(mesh, np.zeros((0, 2), np.int64)).in_spatial_order()])

        first, second = map(diracs, observations)
        value = float(TargetVarifolds.from_diracs(sums, kernel, second).distances(sums, first)[0][0])
    return max(0.0, value) * units.length ** (2 * (a.cells.shape[1] - 1))
