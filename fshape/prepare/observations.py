"""A subject on its way into a fit: cleaned, then placed in the common frame as a varifold."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fshape._util.arrays import Array, Indices, Points, norm
from fshape.concerns import part_name
from fshape.errors import InputError
from fshape.mesh.geometry import Mesh, cell_vectors, is_sheet
from fshape.mesh.patches import Patches
from fshape.mesh.similarity import Similarity
from fshape.mesh.topology import boundary, is_orientable, wound_alike
from fshape.prepare.clean import Cleaned, clean
from fshape.prepare.compatible import describe
from fshape.prepare.flaws import Cap, flat_caps, small_pieces
from fshape.prepare.guides import guide_patches, standard_guide
from fshape.prepare.stairs import find_stairs
from fshape.prepare.units import Dimensions, Units, snapped
from fshape.prepare.varifolds import DiscreteVarifold, Resolution
from fshape.shape import Fshape, part_of, structure_at

NEEDLE = 100  # in sizes; a thread a thousand times as long as it is wide spans 40


@dataclass(frozen=True)
class ObservationSummary:
    """What decisions about a whole cohort need of an observation. Its size does not depend on the mesh."""

    name: str
    label: str
    kind: str
    has_signal: bool
    signal_unit: str
    dimensions: Dimensions
    is_partial: bool
    voxel: float
    notes: tuple[str, ...]
    has_guide: bool


@dataclass(frozen=True)
class Observation:
    """One of the paper's observations (xⁱ, fⁱ), cleaned, in its own coordinates."""

    name: str
    cleaned: Cleaned
    dimensions: Dimensions  # without the small pieces
    is_partial: bool
    small_pieces: list[Indices]  # cells, as the caps' are, of the mesh as it was first cleaned
    caps: list[Cap]
    smoothed: Points | None  # in the place of voxel stairs, for each vertex of the shape
    voxel: float  # the longest side of those stairs' voxels, or 0
    landmarks: Points = field(default_factory=lambda: np.zeros((0, 3)))  # in the study's order; NaN if missing
    notes: tuple[str, ...] = ()  # the kinds of what was done to it that its user should know
    is_signal_used: bool = True  # for the match; it is measured either way
    guide: Array | None = None  # standardised, for each vertex of the shape; it steers in place of the signal

    @classmethod
    def from_shape(cls, name: str, shape: Fshape, partial: bool | None = None) -> "Observation":
        cleaned = clean(shape, describe(name, shape))
        mesh = cleaned.mesh
        stairs, small = find_stairs(mesh), small_pieces(mesh)
        smoothed, voxel = (stairs.smoothed[cleaned.stand_in], stairs.voxel) if stairs else (None, 0.0)
        dimensions = Dimensions.from_mesh(_smoothed_mesh(cleaned.without(small), smoothed))
        caps, is_partial = flat_caps(mesh, dimensions.size, voxel), shape.partial if partial is None else partial
        return cls(
            name, cleaned, dimensions, is_partial, small, caps, smoothed, voxel, notes=("stairs",) * bool(stairs)
        )

    @property
    def label(self) -> str:
        return describe(self.name, self.cleaned.shape)

    @property
    def has_guide(self) -> bool:
        return self.guide is not None and not np.isnan(self.guide).all()

    @property
    def summary(self) -> ObservationSummary:
        shape = self.cleaned.shape
        facts = shape.kind, shape.signal is not None, shape.signal_unit, self.dimensions, self.is_partial, self.voxel
        return ObservationSummary(self.name, self.label, *facts, self.notes, self.has_guide)

    @property
    def roughness(self) -> float:
        """How far its stairs lie from the surface that is matched."""
        if self.smoothed is None:
            return 0.0
        return float(norm(self.smoothed - self.cleaned.shape.points)[self.cleaned.original].mean())

    def without_signal(self) -> "Observation":
        return replace(self, is_signal_used=False)

    def as_window(self) -> "Observation":
        """A guided sheet is taken for a partial scan. Matching its edge would hold it against what the guide shows."""
        points, cells, _ = self.cleaned.mesh
        is_window = (
            self.has_guide
            and cells.shape[1] == 3
            and is_sheet(cell_vectors(points, cells))
            and len(boundary(cells)) > 0
        )
        return replace(self, is_partial=self.is_partial or is_window)

    def without_guide(self, partial: bool | None) -> "Observation":
        """Its shape alone then steers. `partial` is as in `from_shape`."""
        guide = None if self.guide is None else np.full_like(self.guide, np.nan)
        return replace(self, guide=guide, is_partial=self.cleaned.shape.partial if partial is None else partial)

    def without(self, parts: Sequence[Indices], caps: bool) -> "Observation":
        """Without these of its small pieces and, if asked, open where it had caps."""
        opened = [cap.cells for cap in self.caps] * caps
        return replace(
            self, cleaned=self.cleaned.without([*parts, *opened]), is_partial=self.is_partial or bool(opened)
        )

    def mesh(self, is_oriented: bool = False) -> Mesh:
        """With the values that steer."""
        mesh = _smoothed_mesh(self.cleaned, self.smoothed)
        if self.guide is not None:
            mesh = mesh._replace(signal=self.guide[self.cleaned.original].astype(float))
        elif not self.is_signal_used:
            mesh = mesh._replace(signal=np.full(mesh.signal.shape, np.nan))
        if not is_oriented:
            return mesh
        if not is_orientable(mesh.cells):
            raise InputError(
                f"{self.label} cannot be wound consistently: like a Möbius strip, it has "
                "only one side. Mend it, or use the data term 'gaussian' or 'binet'."
            )
        as_given = np.where(self.cleaned.was_reversed[:, None], mesh.cells[:, ::-1], mesh.cells)
        return mesh._replace(cells=wound_alike(as_given))

    def mesh_in(self, placement: Similarity, units: Units, is_oriented: bool = False) -> Mesh:
        """For the varifold: in the fit's units, and in the frame that `placement` maps to its own coordinates."""
        points, cells, signal = self.mesh(is_oriented)
        has_signal = self.cleaned.shape.signal is not None and self.guide is None
        signal = units.standardised(signal) if has_signal else np.zeros((len(points), len(units.signal_mean)))
        return Mesh(snapped(placement.inverse()(points)), cells, signal)

    def guide_in(self, placement: Similarity) -> Patches | None:
        """For the guide's term, in the same frame."""
        if self.guide is None:
            return None
        mesh = self.mesh()
        return guide_patches(mesh._replace(points=snapped(placement.inverse()(mesh.points))))


@dataclass(frozen=True)
class PlacedObservation:
    """An observation and where it lies in the common frame."""

    observation: Observation
    placement: Similarity  # from the common frame to its own coordinates
    doubt: str = ""  # about that, as `align` has it

    @property
    def landmarks(self) -> Points:
        return snapped(self.placement.inverse()(self.observation.landmarks))


@dataclass(frozen=True)
class AlignedObservation:
    """An observation as a varifold in the common frame."""

    observation: Observation
    placement: Similarity
    doubt: str
    varifold: DiscreteVarifold

    @classmethod
    def from_placed(cls, placed: PlacedObservation, units: Units, resolution: Resolution) -> "AlignedObservation":
        observation = placed.observation
        mesh = observation.mesh_in(placed.placement, units, resolution.is_oriented)
        varifold = DiscreteVarifold.from_mesh(mesh, resolution, observation.is_partial, placed.landmarks)
        varifold = replace(varifold, guide=observation.guide_in(placed.placement))
        return cls(observation, placed.placement, placed.doubt, varifold)


def observed(
    name: str,
    shape: Fshape,
    structure: str,
    partial: bool | None,
    labels: list[str],
    landmarks: Points,
    guides: Sequence[str],
) -> Observation:
    """That structure of the shape, with those of the landmarks that belong to it."""
    item = Observation.from_shape(name, part := part_of(shape, structure), partial)
    if part.signal is not None and np.isnan(part.signal).all(axis=0).any():
        raise InputError(
            f"{item.label}: a channel of {part_name(structure)} is NaN everywhere. Leave it out, or the channel."
        )
    body = part.points.take(item.cleaned.without(item.small_pieces).original, axis=0)
    if item.dimensions.size * NEEDLE < max(map(np.ptp, body.T)):
        raise InputError(f"{item.label} is a needle, far longer than its area allows. Look for a stray vertex.")
    is_own = [not structure or structure_at(shape, *pair) == structure for pair in zip(labels, landmarks, strict=True)]
    guide = standard_guide(item.cleaned, guides) if guides else None
    return replace(item, landmarks=np.where(np.array(is_own, bool)[:, None], landmarks, np.nan), guide=guide)


def _smoothed_mesh(cleaned: Cleaned, smoothed: Points | None) -> Mesh:
    return cleaned.mesh if smoothed is None else cleaned.mesh._replace(points=smoothed[cleaned.original])
