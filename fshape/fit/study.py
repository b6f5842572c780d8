"""The first step of every fit: cleans the shapes, derives the parameters, and brings all into one frame."""

from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fshape._util.arrays import Points, Values
from fshape._util.workers import Handle, Workers, value_of
from fshape.errors import InputError
from fshape.fit.coarse_mesh import CoarseMesh
from fshape.fit.parameters import FOR_ATLAS, FOR_PAIR, Parameters, derive_parameters, is_resized
from fshape.mesh.similarity import Similarity
from fshape.prepare.compatible import summarised
from fshape.prepare.frame import CommonFrame, Side, comparable_parts
from fshape.prepare.inputs import HeldShape
from fshape.prepare.landmarks import matched_landmarks
from fshape.prepare.observations import AlignedObservation, Observation, ObservationSummary, PlacedObservation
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
    def inputs(self) -> dict[str, HeldShape]:
        """Its shape by its name, if it has one."""
        return (
            {}
            if self.shape is None
            else {self.name: HeldShape(summarised({self.name: self.shape})[self.name], self.shape)}
        )

    @property
    def settings(self) -> Settings | None:
        """Those of the finished atlas, but for what depends on the computer or on the new subjects."""
        if self.atlas is None:
            return None
        return replace(self.atlas.settings, backend="auto", threads=None, partial=self.atlas.settings.partial or None)


class Subject(NamedTuple):
    summary: ObservationSummary
    placement: Similarity
    handle: Handle  # to its `AlignedObservation`
    is_member: bool  # whether it has a part in an estimated template


@dataclass(frozen=True)
class Study:
    """What all subjects share: the template's start, the frame and the parameters, in the fit's units."""

    template: Template
    start: Observation
    placement: Similarity  # from the fit's frame to the template's coordinates
    coarse: CoarseMesh
    told_to_mirror: set[str]
    stated_sides: set[str | None]
    signal_unit: str
    landmark_labels: list[str]
    frame: CommonFrame
    parameters: Parameters
    derive: Callable[[float], Parameters]  # the parameters for shapes that are this far apart

    @property
    def units(self) -> Units:
        return self.frame.units

    def parameters_for(self, gap: float) -> Parameters:
        """With a first stage wide enough to draw the start over that gap."""
        found = self.derive(gap)
        if self.template.atlas is None:
            return found
        learnt = zip(found.stages, self.template.atlas.history, strict=True)
        return replace(found, stages=[replace(stage, pull=entry.get("signal_pull", 1.0)) for stage, entry in learnt])


def prepare_study(
    template: Template,
    subjects: Mapping[str, HeldShape],
    given: Settings,
    workers: Workers,
    outsiders: Set[str],
    by_shape_alone: Set[str],
) -> tuple[Study, list[Subject]]:
    """The `outsiders` come last. They are placed in the study, and have no part in its units, frame or start."""
    members = {name: shape for name, shape in subjects.items() if name not in outsiders}
    shapes = ({} if template.is_estimated else template.inputs) | members | dict(subjects)
    all_sides, count = sides_of(template, shapes, given.mirror), len(shapes) - len(subjects) + len(members)
    labels, landmarks = matched_landmarks(shapes, workers)
    calls = [
        (name, shapes[name].handle, given.partial, own, name not in by_shape_alone)
        for name, own in zip(shapes, landmarks, strict=True)
    ]
    everyone = workers.keep(observed, calls)
    summaries: list[ObservationSummary] = workers.fetch(getattr, [(item, "summary") for item in everyone])
    check_sizes(summaries, given)
    observations, summaries, sides = everyone[:count], summaries[:count], all_sides[:count]
    units = template.atlas.units if template.atlas else Units.from_dimensions([item.dimensions for item in summaries])
    frame = CommonFrame(units, given.align, is_resized(given), template.is_placed)
    if template.is_estimated:
        centroids = [item.dimensions.centroid for item in summaries]
        placed, host = frame.in_mean_pose(observations, centroids, sides, workers)
    else:
        placed, host = frame.around_host(value_of(observations[0], workers), observations[1:], sides[1:], workers), 0
    whole_host, may_cut = placed[host], given.partial is not False
    placed, shared = comparable_parts(placed, host, may_cut, workers)
    found: list[tuple[ObservationSummary, Similarity]] = workers.fetch(_as_placed, [(item,) for item in placed])

    flags = {item.is_partial for item in (*summaries, *(item for item, _ in found))}
    is_mirrored = any(placement.is_mirror for _, placement in found)
    given = replace(given, partial=flags.pop() if len(flags) == 1 else None, mirror=is_mirrored)
    derive = partial(derive_parameters, given, units, summaries, FOR_PAIR if template.is_source else FOR_ATLAS)
    parameters = derive()
    resolution = parameters.stages[-1].resolution
    if template.is_estimated:
        is_partial, typical = any(item.is_partial for item, _ in found), value_of(whole_host, workers)
        start = _hypertemplate(template, typical, shared, is_partial, frame, parameters)
        centre = np.mean([placement.offset for _, placement in found if not placement.is_mirror], axis=0)
        placement = Similarity(units.length * np.eye(3), centre)
        for item in frame.laid_on(typical, everyone[count:], all_sides[count:], workers) if outsiders else ():
            placed.append(comparable_parts([whole_host, item], 0, may_cut, workers)[0][1])
        found += workers.fetch(_as_placed, [(item,) for item in placed[count:]])
    else:
        start, placed, found = value_of(placed[0], workers), placed[1:], found[1:]
        placement = start.placement
    aligned = workers.keep(AlignedObservation.from_placed, [(item, units, resolution) for item in placed])
    mesh = start.observation.mesh_in(start.placement, units, resolution.is_oriented)
    coarse = CoarseMesh.from_mesh(mesh, parameters, start.observation.is_partial, start.landmarks)
    told = {name for name, side in zip(shapes, all_sides, strict=True) if side.is_mirrored}
    stated, unit = {item.summary.side for item in subjects.values()}, next(iter(subjects.values())).summary.signal_unit
    study = Study(template, start.observation, placement, coarse, told, stated, unit, labels, frame, parameters, derive)
    pairs = zip(found, aligned, strict=True)
    return study, [Subject(*item, handle, item[0].name not in outsiders) for item, handle in pairs]


def _as_placed(item: PlacedObservation) -> tuple[ObservationSummary, Similarity]:
    return item.observation.summary, item.placement


def sides_of(template: Template, shapes: Mapping[str, HeldShape], mirror: bool | None) -> list[Side]:
    """A stated side decides. Where none is stated, the fit may."""
    stated = [shape.summary.side for shape in shapes.values()]
    if template.is_source and mirror is not None:
        return [Side(False, False), Side(mirror, False)]
    if not template.is_estimated:
        return [Side({stated[0], side} == {"left", "right"}, None in (stated[0], side)) for side in stated]
    has_both = mirror is not False and {"left", "right"} <= set(stated)
    for name, side in zip(shapes, stated, strict=True):
        if has_both and side is None:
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
    start = observed(template.name, bare, is_partial, np.full(typical.landmarks.shape, np.nan))
    check_sizes([start.summary, typical.observation.summary], parameters.settings)
    (placed,) = replace(frame, is_placed=False).laid_on(typical, [start], [Side(False, False)])
    return replace(placed, observation=start.without([], caps=is_partial))


def observed(
    name: str, shape: Fshape, partial: bool | None, landmarks: Points, is_signal_used: bool = True
) -> Observation:
    item = Observation.from_shape(name, shape, partial)
    body = shape.points.take(item.cleaned.without(item.small_pieces).original, axis=0)
    if item.dimensions.size * NEEDLE < max(map(np.ptp, body.T)):
        raise InputError(f"{item.label} is a needle, far longer than its area allows. Look for a stray vertex.")
    return replace(item, landmarks=landmarks, is_signal_used=is_signal_used)


def check_sizes(observations: list[ObservationSummary], settings: Settings) -> None:
    small, large = (pick(observations, key=lambda observation: observation.dimensions.size) for pick in (min, max))
    ratio = large.dimensions.size / small.dimensions.size
    if ratio > SIZE_RATIO and (settings.align != "similarity" or small.is_partial or large.is_partial):
        raise InputError(
            f"{large.label} is {ratio:.0f} times the size of {small.label}, so they are probably in different units. "
            "Convert one, or remove size with --align similarity."
        )
