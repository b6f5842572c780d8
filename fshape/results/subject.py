"""A template laid on one subject."""

from dataclasses import dataclass, field

from numpy.typing import ArrayLike

from fshape._util.arrays import Points, Values
from fshape.errors import InputError
from fshape.results.deformation import Deformation, JointDeformation
from fshape.shape import Fshape, as_points


@dataclass(frozen=True, eq=False)
class SubjectFit:
    """The template, or the source of a registration, laid on one subject.

    `deformed` has the template's vertices, in the subject's own coordinates. `quality` has the `mean_distance` and
    `max_distance` between it and the subject, both ways; the number of `folded_cells`; the `overlap`, which is the
    share of the template that the subject covers; and the `geodesic_length`, whose square is the sum of the squares
    of `shape_length` and `signal_length`. `verdict` is "ok", or names what casts doubt on the match; `concerns` then
    has the run's warnings about it.
    """

    deformed: Fshape
    quality: dict[str, float]
    _template: Fshape = field(repr=False)
    deformation: Deformation | JointDeformation = field(repr=False)
    concerns: list[str] = field(repr=False)
    verdict: str

    @property
    def residual(self) -> Values | None:
        """What the model adds to the template's signal to explain the subject's. None without a signal."""
        return self.deformed.arrays.get("residual")

    @property
    def measured(self) -> Values | None:
        """The subject's own signal at each vertex. None without a signal."""
        return self.deformed.arrays.get("measured")

    def warp(self, points: ArrayLike) -> Points:
        """Carries points from the template's coordinates to the subject's, as the template was carried."""
        return self.deformation.warp(as_points(points))

    def geodesic(self, time: float) -> Fshape:
        """Shape and signal on the way from the template (0) to `deformed` (1), with that share of the alignment."""
        if not 0 <= time <= 1:
            raise InputError(f"The time along a geodesic cannot be {time}. Use a number from 0 to 1.")
        template, signal = self._template, None
        if template.signal is not None and self.residual is not None:
            signal = template.signal + self.deformation.residual_at(time, self.residual)
        return Fshape(self.deformation.warp(template.points, time), template.cells, signal)
