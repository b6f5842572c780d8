"""What `register` and `estimate_atlas` return."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from fshape.arrays import Points, Values
from fshape.errors import InputError
from fshape.fit.deformation import Deformation
from fshape.prepare.units import Units
from fshape.settings import Settings
from fshape.shape import Fshape, as_points


@dataclass(frozen=True, eq=False)
class SubjectFit:
    """The template, or the source of a registration, laid on one subject.

    `deformed` has the template's vertices, in the subject's own coordinates. `quality` has the `mean_distance` and
    `max_distance` between it and the subject, both ways; the number of `folded_cells`; the `overlap`, which is the
    share of the template that the subject covers; and the `geodesic_length`, whose square is the sum of the squares
    of `shape_length` and `signal_length`.
    """

    deformed: Fshape
    quality: dict[str, float]
    _template: Fshape = field(repr=False)
    _deformation: Deformation = field(repr=False)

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
        return self._deformation.warp(as_points(points))

    def geodesic(self, time: float) -> Fshape:
        """Shape and signal on the way from the template (0) to `deformed` (1), with that share of the alignment."""
        if not 0 <= time <= 1:
            raise InputError(f"The time along a geodesic cannot be {time}. Use a number from 0 to 1.")
        template, signal = self._template, None
        if template.signal is not None and self.residual is not None:
            signal = template.signal + self._deformation.residual_at(time, self.residual)
        return Fshape(self._deformation.warp(template.points, time), template.cells, signal)


@dataclass(frozen=True, eq=False)
class Run:
    """How a result came about.

    `settings` are complete, with all that was derived. `history` has an entry a stage, with its widths, its `energy`
    after each iteration and its `stop_reason`. `inputs` names the files, with their checksums.
    """

    settings: Settings
    history: list[dict[str, Any]] = field(repr=False)
    warnings: list[str]
    inputs: list[dict[str, Any]] = field(repr=False)
    _units: Units = field(repr=False)

    @property
    def stop_reason(self) -> str:
        return str(self.history[-1]["stop_reason"])

    def save(self, folder: str | Path, *, overwrite: bool = False) -> None:
        """Writes a result folder. With `overwrite`, an earlier result in it is replaced and other files stay."""
        from fshape.io.results import save

        save(self, folder, overwrite=overwrite)


@dataclass(frozen=True, eq=False)
class Match(Run, SubjectFit):
    """A source registered onto a target."""

    @property
    def source(self) -> Fshape:
        return self._template


@dataclass(frozen=True, eq=False)
class Atlas(Run):
    """A cohort's template and its fit to each subject. `covariates` has each subject's other columns, as text."""

    template: Fshape
    subjects: dict[str, SubjectFit] = field(repr=False)
    covariates: dict[str, dict[str, str]] = field(repr=False)
