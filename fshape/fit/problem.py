"""Sets up the fit of one structure: derives the parameters, brings the scans into one frame, and makes the start."""

from collections.abc import Callable, Mapping, Set
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from fshape._util.workers import Handle, Workers, value_of
from fshape.fit.coarse_mesh import CoarseMesh
from fshape.fit.inputs import Template
from fshape.fit.parameters import FOR_ATLAS, FOR_PAIR, Parameters, derive_parameters, is_resized
from fshape.mesh.similarity import Similarity
from fshape.prepare.comparable import comparable_parts
from fshape.prepare.frame import Scan, in_common_frame
from fshape.prepare.observations import AlignedObservation, Observation, ObservationSummary, PlacedObservation
from fshape.prepare.start import starting_template
from fshape.prepare.units import Units
from fshape.settings import Settings
from fshape.shape import Fshape

SMOOTHING = 0.5  # of the finest deformation width, for a start that is made


class Subject(NamedTuple):
    summary: ObservationSummary
    placement: Similarity
    handle: Handle[AlignedObservation]
    is_member: bool  # whether it has a part in an estimated template


@dataclass(frozen=True)
class Problem:
    """What all subjects share: the template's start, the frame and the parameters, in the fit's units."""

    template: Template
    start: Observation
    placement: Similarity  # from the fit's frame to the template's coordinates
    coarse: CoarseMesh
    landmark_labels: list[str]
    units: Units
    parameters: Parameters
    derive: Callable[[float], Parameters]  # the parameters for shapes that are this far apart

    def parameters_for(self, gap: float) -> Parameters:
        """With a first stage wide enough to draw the start over that gap."""
        found = self.derive(gap)
        if self.template.atlas is None:
            return found
        learnt = zip(found.stages, self.template.atlas.history, strict=True)
        return replace(found, stages=[replace(stage, pull=entry.get("signal_pull", 1.0)) for stage, entry in learnt])


def prepare_problem(
    template: Template,
    scans: Mapping[str, Scan],
    labels: list[str],
    given: Settings,
    outsiders: Set[str],
    workers: Workers,
) -> tuple[Problem, list[Subject]]:
    """`scans` has the template's too, if it has a shape.

    The `outsiders` come last among the subjects. They have no part in the units, the frame or the start.
    """
    is_estimated, may_cut = template.is_estimated, given.partial is not False
    own = [scans[template.name]] if template.shape else []
    members = [scan for name, scan in scans.items() if name != template.name and name not in outsiders]
    others = [scan for name, scan in scans.items() if name in outsiders]
    counted = members if is_estimated else own + members
    summaries = workers.fetch(getattr, [(scan.observation, "summary") for scan in counted])
    units = template.atlas.units if template.atlas else Units.from_dimensions([item.dimensions for item in summaries])
    steering = units.of_shape if given.guide else units
    having = [item.has_guide for item in summaries]
    is_guided = having[0] if template.atlas else sum(having) > 1
    guidance = FOR_PAIR if template.is_source else FOR_ATLAS
    derive = partial(derive_parameters, given, steering, summaries, guidance, is_guided)
    parameters = derive()

    rows, averaged = (members + others + own, len(members)) if is_estimated else (counted, 0)
    everyone, host, placement = in_common_frame(rows, averaged, given.align, units.length, is_resized(given), workers)
    given_start = value_of(everyone.pop(), workers) if is_estimated and own else None
    # Those that the template does not come from are each compared with it alone, so that none affects another.
    together = 1 if template.atlas else len(counted)
    placed, shared = comparable_parts(everyone[:together], host, may_cut, workers)
    placed += [comparable_parts([everyone[host], item], 0, may_cut, workers)[0][1] for item in everyone[together:]]
    found = workers.fetch(_as_placed, [(item,) for item in placed])
    if is_estimated:
        is_partial = any(summary.is_partial for summary, _ in found[:together])
        start = _hypertemplate(template.name, given_start, shared, is_partial, steering, parameters)
    else:
        start, placed, found = value_of(placed[0], workers), placed[1:], found[1:]
    resolution = parameters.stages[-1].resolution
    aligned = workers.keep(AlignedObservation.from_placed, [(item, steering, resolution) for item in placed])
    mesh = start.observation.mesh_in(start.placement, steering, resolution.is_oriented)
    coarse = CoarseMesh.from_mesh(mesh, parameters, start.observation.is_partial, start.landmarks)
    coarse = replace(coarse, guide=start.observation.guide_in(start.placement))
    problem = Problem(template, start.observation, placement, coarse, labels, units, parameters, derive)
    pairs = zip(found, aligned, strict=True)
    return problem, [Subject(*item, handle, item[0].name not in outsiders) for item, handle in pairs]


def _as_placed(item: PlacedObservation) -> tuple[ObservationSummary, Similarity]:
    return item.observation.summary, item.placement


def _hypertemplate(
    name: str,
    given: PlacedObservation | None,
    shared: PlacedObservation,
    is_partial: bool,
    units: Units,
    parameters: Parameters,
) -> PlacedObservation:
    """The shape x₀ from which the template is deformed (section 7.1). `shared` is what all have of the typical one."""
    if given:
        return replace(given, observation=replace(given.observation.without([], is_partial), is_partial=is_partial))
    source = shared.observation.mesh_in(shared.placement, units)
    made = starting_template(source, parameters.template_vertices, SMOOTHING * min(parameters.deformation.widths))
    start = Observation.from_shape(name, Fshape(*made), is_partial)
    return PlacedObservation(replace(start, landmarks=shared.landmarks * float("nan")), Similarity())
