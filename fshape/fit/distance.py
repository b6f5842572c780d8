"""The functional varifold distance between two shapes, as they lie."""

import numpy as np

from fshape.fit.job import computing
from fshape.fit.plan import make_plan
from fshape.kernels.interface import VarifoldKernel
from fshape.mesh.geometry import Mesh
from fshape.model.varifold import Target, one_dirac_a_cell
from fshape.prepare.cohort import check_alike, in_common_units
from fshape.progress import ignore
from fshape.settings import Settings
from fshape.shape import Fshape

MOST_EXACT_CELLS = 20_000  # up to here, float64 costs only seconds


def distance(
    a: Fshape,
    b: Fshape,
    *,
    geometry_width: float | None = None,
    signal_width: float | None = None,
    normal_width: float | None = None,
    backend: str = "auto",
) -> float:
    """The squared distance ‖μ - ν‖², with one Dirac a cell and nothing aligned, in length⁴ (curves: length²).

    A width left out is derived from the two shapes, so give all three to compare distances between pairs.
    `auto` computes in float64 up to 20,000 cells in all; beyond that, the error is about 1e-6 of ‖μ‖².
    """
    shapes = {"the first shape": a, "the second shape": b}
    check_alike(shapes)
    if backend == "auto" and len(a.cells) + len(b.cells) <= MOST_EXACT_CELLS:
        backend = "numpy"
    given = Settings(
        geometry_width=geometry_width, signal_width=signal_width, normal_width=normal_width, backend=backend
    )
    with computing(given, ignore) as (settings, sums):
        members, units = in_common_units(shapes, "none")
        widths = make_plan(settings, units, [member.mesh for member in members]).settings
        assert widths.geometry_width and widths.signal_width and widths.normal_width
        kernel = VarifoldKernel(widths.geometry_width / units.length, widths.signal_width, widths.normal_width)
        first, second = (
            Mesh(
                members[0].placement.inverse()(shape.points),
                shape.cells,
                np.zeros(len(shape.points)) if shape.signal is None else shape.signal - units.signal_mean,
            )
            for shape in (a, b)
        )
        target = Target.of(sums, kernel, second, one_dirac_a_cell(second))
        value = target.distance(sums, one_dirac_a_cell(first), first.points, first.signal)[0]
    return max(0.0, value) * units.length ** (2 * (a.cells.shape[1] - 1))
