"""Brings shapes into the one frame in which they are fitted."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from fshape._util.arrays import Values
from fshape._util.parallel import parallel_map
from fshape.errors import InputError
from fshape.mesh.geometry import Mesh
from fshape.mesh.similarity import MIRROR, Similarity
from fshape.mesh.topology import is_orientable, wound_alike
from fshape.prepare.align import AlignmentSamples, align, align_cohort
from fshape.prepare.clean import Cleaned, clean
from fshape.prepare.compatible import describe
from fshape.prepare.start import most_typical
from fshape.prepare.units import Dimensions, Units, snapped
from fshape.prepare.varifolds import DiscreteVarifold, Resolution
from fshape.shape import Fshape


@dataclass(frozen=True)
class Observation:
    """One of the paper's observations (xⁱ, fⁱ), cleaned, in its own coordinates."""

    name: str
    cleaned: Cleaned
    dimensions: Dimensions
    is_mirrored: bool = False
    is_partial: bool = False

    @classmethod
    def from_shape(
        cls, name: str, shape: Fshape, partial: bool | None = None, is_mirrored: bool = False
    ) -> "Observation":
        cleaned = clean(shape, describe(name, shape))
        return cls(
            name,
            cleaned,
            Dimensions.from_mesh(cleaned.mesh),
            is_mirrored,
            shape.partial if partial is None else partial,
        )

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
class AlignedObservation:
    """An observation as a varifold in the common frame."""

    observation: Observation
    placement: Similarity  # from the common frame to the shape's own coordinates
    varifold: DiscreteVarifold


@dataclass(frozen=True)
class CommonFrame:
    """The units and the pose in which all observations are compared."""

    units: Units
    resolution: Resolution
    align: str
    origin: Values  # when nothing is aligned

    def mesh(self, observation: Observation, placement: Similarity) -> Mesh:
        points, cells, signal = observation.mesh(self.resolution.is_oriented)
        has_signal = observation.cleaned.shape.signal is not None
        signal = self.units.standardised(signal) if has_signal else np.zeros((len(points), len(self.units.signal_mean)))
        return Mesh(snapped(placement.inverse()(points)), cells, signal)

    def centred(self, observation: Observation) -> AlignedObservation:
        is_resized = self.align == "similarity" and not observation.is_partial
        linear = (MIRROR if observation.is_mirrored else np.eye(3)) * (
            observation.dimensions.size if is_resized else self.units.length
        )
        # With nothing aligned, the mirror is the plane x = 0.
        origin = self.origin @ MIRROR if observation.is_mirrored else self.origin
        placement = Similarity(linear, origin if self.align == "none" else observation.dimensions.centroid)
        return AlignedObservation(
            observation,
            placement,
            DiscreteVarifold.from_mesh(self.mesh(observation, placement), self.resolution, observation.is_partial),
        )

    def laid_on(self, subject: AlignedObservation, host: AlignedObservation) -> AlignedObservation:
        if self.align == "none":
            return subject
        return _moved(
            subject,
            align(
                AlignmentSamples.from_varifold(subject.varifold),
                AlignmentSamples.from_varifold(host.varifold),
                self.align,
            ),
        )

    def in_mean_pose(self, observations: list[Observation]) -> tuple[list[AlignedObservation], AlignedObservation]:
        """All subjects, and the most typical one."""
        subjects = parallel_map(self.centred, observations)
        typical = most_typical([subject.varifold for subject in subjects])
        if self.align != "none":
            poses = align_cohort(
                parallel_map(lambda subject: AlignmentSamples.from_varifold(subject.varifold), subjects),
                typical,
                self.align,
            )
            subjects = [_moved(subject, pose) for subject, pose in zip(subjects, poses, strict=True)]
        return subjects, subjects[typical]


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


def _moved(subject: AlignedObservation, pose: Similarity) -> AlignedObservation:
    return replace(subject, placement=subject.placement.after(pose.inverse()), varifold=subject.varifold.moved(pose))
