"""A template laid on one subject."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from numpy.typing import ArrayLike

from fshape._util.arrays import Points, Values
from fshape.concerns import Concern, messages
from fshape.errors import InputError
from fshape.results.deformation import Deformation, JointDeformation
from fshape.shape import Fshape, as_points

MOST_MIRRORED_NAMED = 6


@dataclass(frozen=True, eq=False)
class SubjectFit:
    """The template, or the source of a registration, laid on one subject.

    `deformed` has the template's vertices, in the subject's own coordinates. `quality` has the `mean_distance` and
    `max_distance` between it and the subject, both ways; the number of `folded_cells`; the `overlap`, which is the
    share of the template that the subject covers; and the `geodesic_length`, whose square is the sum of the squares
    of `shape_length` and `signal_length`. `verdict` is "ok", or names what casts doubt on the match; `concerns` then
    has the warnings about it, and `doubts` the same as data: each with its `kind`, `structure`, `figure` and `unit`.
    """

    deformed: Fshape
    quality: dict[str, float]
    _template: Fshape = field(repr=False)
    deformation: Deformation | JointDeformation = field(repr=False)
    concerns: list[str] = field(repr=False)
    verdict: str
    doubts: list[Concern] = field(default_factory=list, repr=False, kw_only=True)
    # Of the subject's own mesh, by structure, where it is whole. `fshape.stats.measures` reads them.
    sizes: dict[str, dict[str, float]] = field(default_factory=dict, repr=False, kw_only=True)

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


def judged_fit(
    deformed: Fshape,
    quality: dict[str, float],
    template: Fshape,
    deformation: Deformation | JointDeformation,
    doubts: list[Concern],
    sizes: dict[str, dict[str, float]],
) -> SubjectFit:
    verdict = ", ".join(dict.fromkeys(item.kind for item in doubts)) or "ok"
    return SubjectFit(deformed, quality, template, deformation, messages(doubts), verdict, doubts=doubts, sizes=sizes)


def warnings_about(fits: Iterable[SubjectFit]) -> list[str]:
    """Fits that share a cause share a message. Those that earlier releases stored have their text alone."""
    fits = list(fits)
    stored = [text for fit in fits if not fit.doubts for text in fit.concerns]
    return messages(item for fit in fits for item in fit.doubts) + stored


def mirror_notes(fits: Mapping[str, SubjectFit]) -> list[str]:
    """What every use of these matches says, if any is mirrored. Many are a study of both sides, and are counted."""
    names = [name for name, fit in fits.items() if fit.deformation.placement.is_mirror]
    names = [f"{len(names)} of the {len(fits)} scans"] if len(names) > MOST_MIRRORED_NAMED else names
    return messages(Concern("mirrored", name) for name in names)


def severity(fit: SubjectFit) -> list[float]:
    """Larger for a worse fit, whatever the subject's size."""
    return [len(fit.concerns), fit.quality.get("relative_distance", fit.quality["mean_distance"])]


def worst_first(fits: Mapping[str, SubjectFit]) -> list[str]:
    return sorted(fits, key=lambda name: severity(fits[name]), reverse=True)
