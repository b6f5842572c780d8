"""Brings shapes into the one frame in which they are fitted."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from fshape.arrays import Values
from fshape.errors import InputError
from fshape.mesh.geometry import Mesh
from fshape.mesh.topology import is_orientable, wound_alike
from fshape.parallel import parallel_map
from fshape.prepare.align import Sketch, align, align_cohort
from fshape.prepare.clean import Cleaned, clean
from fshape.prepare.compatible import describe
from fshape.prepare.outline import Grain, Outline
from fshape.prepare.placement import MIRROR, Placement
from fshape.prepare.start import most_typical
from fshape.prepare.units import Survey, Units, snapped
from fshape.shape import Fshape


@dataclass(frozen=True)
class Entrant:
    """A shape on its way into a fit."""

    name: str
    cleaned: Cleaned
    survey: Survey
    is_mirrored: bool = False
    is_partial: bool = False

    @classmethod
    def of(cls, name: str, shape: Fshape, partial: bool | None = None, is_mirrored: bool = False) -> "Entrant":
        cleaned = clean(shape, describe(name, shape))
        return cls(name, cleaned, Survey.of(cleaned.mesh), is_mirrored, shape.partial if partial is None else partial)

    @property
    def label(self) -> str:
        return describe(self.name, self.cleaned.shape)

    def mesh(self, is_oriented: bool) -> Mesh:
        mesh = self.cleaned.mesh
        if not is_oriented:
            return mesh
        if not is_orientable(mesh.cells):
            raise InputError(
                f"{self.label} cannot be wound consistently: like a Möbius strip, it has "
                "only one side. Mend it, or use the data term 'gaussian' or 'binet'."
            )
        as_given = np.where(self.cleaned.was_reversed[:, None], mesh.cells[:, ::-1], mesh.cells)
        return mesh._replace(cells=wound_alike(as_given))


@dataclass(frozen=True)
class Member:
    entrant: Entrant
    placement: Placement  # from the common frame to the shape's own coordinates
    outline: Outline


@dataclass(frozen=True)
class Frame:
    """How entrants become members."""

    units: Units
    grain: Grain
    align: str
    origin: Values  # when nothing is aligned

    def mesh(self, entrant: Entrant, placement: Placement) -> Mesh:
        points, cells, signal = entrant.mesh(self.grain.is_oriented)
        has_signal = entrant.cleaned.shape.signal is not None
        signal = self.units.standardised(signal) if has_signal else np.zeros((len(points), len(self.units.signal_mean)))
        return Mesh(snapped(placement.inverse()(points)), cells, signal)

    def centred(self, entrant: Entrant) -> Member:
        is_resized = self.align == "similarity" and not entrant.is_partial
        linear = (MIRROR if entrant.is_mirrored else np.eye(3)) * (
            entrant.survey.size if is_resized else self.units.length
        )
        # With nothing aligned, the mirror is the plane x = 0.
        origin = self.origin @ MIRROR if entrant.is_mirrored else self.origin
        placement = Placement(linear, origin if self.align == "none" else entrant.survey.centroid)
        return Member(entrant, placement, Outline.of(self.mesh(entrant, placement), self.grain, entrant.is_partial))

    def laid_on(self, member: Member, host: Member) -> Member:
        if self.align == "none":
            return member
        return _moved(member, align(Sketch.of(member.outline), Sketch.of(host.outline), self.align))

    def in_mean_pose(self, entrants: list[Entrant]) -> tuple[list[Member], Member]:
        """All members, and the most typical one."""
        members = parallel_map(self.centred, entrants)
        typical = most_typical([member.outline for member in members])
        if self.align != "none":
            poses = align_cohort(parallel_map(lambda member: Sketch.of(member.outline), members), typical, self.align)
            members = [_moved(member, pose) for member, pose in zip(members, poses, strict=True)]
        return members, members[typical]


def left_among_right(shapes: Mapping[str, Fshape], mirror: bool | None) -> list[bool]:
    """Which subjects of a cohort are mirrored."""
    sides = {shape.side for shape in shapes.values()}
    if mirror is False or not {"left", "right"} <= sides:
        if mirror and sides == {None}:
            raise InputError("No subject has a side, so none can be mirrored. Add a 'side' column to the cohort table.")
        return [False] * len(shapes)
    for name, shape in shapes.items():
        if shape.side is None:
            raise InputError(f"The cohort has both sides, but the side of {name} is not given. State left or right.")
    return [shape.side == "left" for shape in shapes.values()]


def _moved(member: Member, pose: Placement) -> Member:
    return replace(member, placement=member.placement.after(pose.inverse()), outline=member.outline.moved(pose))
