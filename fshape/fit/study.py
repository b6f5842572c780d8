"""The first step of every fit: cleans the shapes, derives the parameters, and brings all into one frame."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fshape._util.arrays import Values
from fshape._util.parallel import parallel_map
from fshape.errors import InputError
from fshape.fit.coarse_mesh import CoarseMesh
from fshape.fit.parameters import FOR_ATLAS, FOR_PAIR, Parameters, derive_parameters, is_resized
from fshape.mesh.similarity import Similarity
from fshape.prepare.frame import CommonFrame, Side, comparable_parts
from fshape.prepare.landmarks import matched_landmarks
from fshape.prepare.observations import AlignedObservation, Observation, PlacedObservation
from fshape.prepare.start import starting_template
from fshape.prepare.units import Units
from fshape.results.record import Run
from fshape.settings import Settings
from fshape.shape import Fshape

SIZE_RATIO = 30  # no two subjects of one study differ more in size
NEEDLE = 100  # in sizes; a thread a thousand times as long as it is wide spans 40
SMOOTHING = 0.5  # of the finest deformation width, for a start that is made


@dataclass(frozen=True)
class Template:
    """What is laid on the subjects: a registration's source, the start of an atlas, or a finished atlas's template."""

    name: str
    shape: Fshape | None  # None where a start is to be made
    is_estimated: bool = False
    is_placed: bool = False  # whether the subjects are known to lie about as it does
    atlas: Run | None = None  # the run that finished it
    common: Values | None = None  # the share of its subjects that were scanned at each vertex
    peers: Sequence[Mapping[str, float]] = ()  # their quality

    @property
    def is_source(self) -> bool:
        return not self.is_estimated and self.atlas is None

    @property
    def settings(self) -> Settings | None:
        """Those of the finished atlas, but for what depends on the computer or on the new subjects."""
        if self.atlas is None:
            return None
        return replace(self.atlas.settings, backend="auto", threads=None, partial=self.atlas.settings.partial or None)


@dataclass(frozen=True)
class Study:
    """The subjects and the template's start, aligned, in the fit's units."""

    template: Template
    start: Observation
    placement: Similarity  # from the fit's frame to the template's coordinates
    coarse: CoarseMesh
    subjects: list[AlignedObservation]
    told_to_mirror: set[str]
    landmark_labels: list[str]
    frame: CommonFrame
    parameters: Parameters
    derive: Callable[[float], Parameters]  # the parameters for shapes that are this far apart

    @property
    def units(self) -> Units:
        return self.frame.units

    def parameters_for(self, subjects: Sequence[AlignedObservation]) -> Parameters:
        """With a first stage wide enough to draw the start to each of these."""
        found = self.derive(max(parallel_map(lambda subject: subject.varifold.gap_to(self.coarse.fine), subjects)))
        if self.template.atlas is None:
            return found
        learnt = zip(found.stages, self.template.atlas.history, strict=True)
        return replace(found, stages=[replace(stage, pull=entry.get("signal_pull", 1.0)) for stage, entry in learnt])


def prepare_study(template: Template, subjects: Mapping[str, Fshape], given: Settings) -> Study:
    shapes = dict(subjects)
    if not template.is_estimated:
        assert template.shape is not None
        shapes = {template.name: template.shape} | shapes
    sides = sides_of(template, shapes, given.mirror)
    labels, landmarks = matched_landmarks(shapes)
    observations = parallel_map(lambda item: Observation.from_shape(*item, given.partial), shapes.items())
    observations = [replace(item, landmarks=own) for item, own in zip(observations, landmarks, strict=True)]
    check_sizes(observations, given)
    units = (
        template.atlas.units if template.atlas else Units.from_dimensions([item.dimensions for item in observations])
    )
    frame = CommonFrame(units, given.align, is_resized(given), template.is_placed)
    if template.is_estimated:
        placed, host = frame.in_mean_pose(observations, sides)
    else:
        placed, host = frame.around_host(observations[0], observations[1:], sides[1:]), 0
    whole_host = placed[host]
    placed, shared = comparable_parts(placed, host, may_cut=given.partial is not False)

    flags = {item.is_partial for item in (*observations, *(item.observation for item in placed))}
    is_mirrored = any(item.placement.is_mirror for item in placed)
    given = replace(given, partial=flags.pop() if len(flags) == 1 else None, mirror=is_mirrored)
    summaries = [item.summary for item in observations]
    derive = partial(derive_parameters, given, units, summaries, FOR_PAIR if template.is_source else FOR_ATLAS)
    parameters = derive()
    resolution = parameters.stages[-1].resolution
    if template.is_estimated:
        is_partial = any(item.observation.is_partial for item in placed)
        start = _hypertemplate(template, whole_host, shared, is_partial, frame, parameters)
        centre = np.mean([item.placement.offset for item in placed if not item.placement.is_mirror], axis=0)
        placement = Similarity(units.length * np.eye(3), centre)
    else:
        start, *placed = placed
        placement = start.placement
    aligned = parallel_map(lambda item: AlignedObservation.from_placed(item, units, resolution), placed)
    mesh = start.observation.mesh_in(start.placement, units, resolution.is_oriented)
    coarse = CoarseMesh.from_mesh(mesh, parameters, start.observation.is_partial, start.landmarks)
    told = {name for name, side in zip(shapes, sides, strict=True) if side.is_mirrored}
    return Study(template, start.observation, placement, coarse, aligned, told, labels, frame, parameters, derive)


def sides_of(template: Template, shapes: Mapping[str, Fshape], mirror: bool | None) -> list[Side]:
    """A stated side decides. Where none is stated, the fit may."""
    stated = [shape.side for shape in shapes.values()]
    if template.is_source and mirror is not None:
        return [Side(False, False), Side(mirror, False)]
    if not template.is_estimated:
        return [Side({stated[0], side} == {"left", "right"}, None in (stated[0], side)) for side in stated]
    has_both = mirror is not False and {"left", "right"} <= set(stated)
    for name, shape in shapes.items():
        if has_both and shape.side is None:
            raise InputError(f"The cohort has both sides, but the side of {name} is not given. State left or right.")
    return [Side(has_both and side == "left", mirror is not False and side is None) for side in stated]


def _hypertemplate(
    template: Template,
    typical: PlacedObservation,
    shared: Observation,
    is_partial: bool,
    frame: CommonFrame,
    parameters: Parameters,
) -> PlacedObservation:
    """The shape x₀ from which the template is deformed (section 7.1). `shared` is what all have of the typical one."""
    if template.shape is None:
        source = shared.mesh_in(typical.placement, frame.units)
        made = starting_template(source, parameters.template_vertices, SMOOTHING * min(parameters.deformation.widths))
        return PlacedObservation(Observation.from_shape(template.name, Fshape(*made), is_partial), Similarity())
    bare = Fshape(template.shape.points, template.shape.cells)
    bare.origin = template.shape.origin
    start = Observation.from_shape(template.name, bare, is_partial)
    start = replace(start, landmarks=np.full(typical.landmarks.shape, np.nan))
    check_sizes([start, typical.observation], parameters.settings)
    (placed,) = replace(frame, is_placed=False).laid_on(typical, [start], [Side(False, False)])
    return replace(placed, observation=start.without([], caps=is_partial))


def check_sizes(observations: list[Observation], settings: Settings) -> None:
    for item in observations:
        if item.dimensions.size * NEEDLE < np.ptp(item.cleaned.without(item.small_pieces).mesh.points, axis=0).max():
            raise InputError(f"{item.label} is a needle, far longer than its area allows. Look for a stray vertex.")
    small, large = (pick(observations, key=lambda observation: observation.dimensions.size) for pick in (min, max))
    ratio = large.dimensions.size / small.dimensions.size
    if ratio > SIZE_RATIO and (settings.align != "similarity" or small.is_partial or large.is_partial):
        raise InputError(
            f"{large.label} is {ratio:.0f} times the size of {small.label}, so they are probably in different units. "
            "Convert one, or remove size with --align similarity."
        )
