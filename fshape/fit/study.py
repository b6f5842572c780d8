"""The first step of every fit: cleans the shapes, derives the parameters, and brings all into one frame."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fshape._util.parallel import parallel_map
from fshape.errors import InputError
from fshape.fit.coarse_mesh import CoarseMesh
from fshape.fit.parameters import FOR_ATLAS, FOR_PAIR, Parameters, derive_parameters
from fshape.mesh.geometry import Mesh
from fshape.mesh.similarity import MIRROR, Similarity
from fshape.prepare.observations import AlignedObservation, CommonFrame, Observation, left_among_right
from fshape.prepare.start import starting_template
from fshape.prepare.units import Units
from fshape.settings import Settings
from fshape.shape import Fshape

SIZE_RATIO = 30  # no two subjects of one study differ more in size
SMOOTHING = 0.5  # of the finest deformation width, for a start that is made


@dataclass(frozen=True)
class Template:
    """What is laid on the subjects: a registration's source, the start of an atlas, or a finished atlas's template."""

    name: str
    shape: Fshape | None  # None where a start is to be made
    is_estimated: bool = False
    units: Units | None = None  # of the finished atlas

    @property
    def is_source(self) -> bool:
        return not self.is_estimated and self.units is None


@dataclass(frozen=True)
class Study:
    """The subjects and the template's start, aligned, in the fit's units."""

    template: Template
    start: Observation
    placement: Similarity  # from the fit's frame to the template's coordinates
    coarse: CoarseMesh
    subjects: list[AlignedObservation]
    units: Units
    parameters: Parameters
    derive: Callable[[float], Parameters]  # the parameters for shapes that are this far apart

    def parameters_for(self, subjects: Sequence[AlignedObservation]) -> Parameters:
        """With a first stage wide enough to draw the start to each of these."""
        return self.derive(max(parallel_map(lambda subject: subject.varifold.gap_to(self.coarse.fine), subjects)))


def prepare_study(template: Template, subjects: Mapping[str, Fshape], given: Settings) -> Study:
    shapes = dict(subjects)
    if not template.is_estimated:
        assert template.shape is not None
        shapes = {template.name: template.shape} | shapes
    mirrored = _mirrored(template, shapes, given.mirror)
    observations = parallel_map(
        lambda item: Observation.from_shape(*item[0], given.partial, item[1]),
        zip(shapes.items(), mirrored, strict=True),
    )
    check_sizes(observations, given)
    units = template.units or Units.from_dimensions([item.dimensions for item in observations])
    flags = {item.is_partial for item in observations}
    given = replace(given, partial=flags.pop() if len(flags) == 1 else None, mirror=any(mirrored))
    derive = partial(derive_parameters, given, units, observations, FOR_PAIR if template.is_source else FOR_ATLAS)
    parameters = derive()
    origin = np.mean(
        [item.dimensions.centroid @ (MIRROR if item.is_mirrored else np.eye(3)) for item in observations], 0
    )
    frame = CommonFrame(units, parameters.stages[-1].resolution, given.align, origin)

    if template.is_estimated:
        aligned, typical = frame.in_mean_pose(observations)
        start, mesh = _hypertemplate(
            template, typical, any(item.is_partial for item in observations), frame, parameters
        )
        centre = np.mean([item.placement.offset for item in aligned if not item.observation.is_mirrored], axis=0)
        placement = Similarity(units.length * np.eye(3), centre)
    else:
        host, *others = parallel_map(frame.centred, observations)
        aligned = parallel_map(lambda subject: frame.laid_on(subject, host), others)
        start, placement, mesh = host.observation, host.placement, frame.mesh(host.observation, host.placement)
    coarse = CoarseMesh.from_mesh(mesh, parameters, start.is_partial)
    return Study(template, start, placement, coarse, aligned, units, parameters, derive)


def _mirrored(template: Template, shapes: Mapping[str, Fshape], mirror: bool | None) -> list[bool]:
    if template.is_estimated:
        return left_among_right(shapes, mirror)
    (_, host), *subjects = shapes.items()
    if template.is_source and mirror is not None:
        return [False, mirror]
    for name, shape in subjects:
        if mirror and shape.side is None:
            raise InputError(f"The atlas holds both sides, but the side of {name} is not given. State left or right.")
    return [{host.side, shape.side} == {"left", "right"} for shape in shapes.values()]


def _hypertemplate(
    template: Template, typical: AlignedObservation, is_partial: bool, frame: CommonFrame, parameters: Parameters
) -> tuple[Observation, Mesh]:
    """The shape x₀ from which the template is deformed (section 7.1), and its mesh in the fit's frame."""
    if template.shape is None:
        source = frame.mesh(typical.observation, typical.placement)
        made = starting_template(source, parameters.template_vertices, SMOOTHING * min(parameters.deformation.widths))
        start = Observation.from_shape(template.name, Fshape(*made), is_partial)
        return start, frame.mesh(start, Similarity())
    bare = Fshape(template.shape.points, template.shape.cells)
    bare.origin = template.shape.origin
    start = Observation.from_shape(template.name, bare, is_partial)
    check_sizes([start, typical.observation], parameters.settings)
    return start, frame.mesh(start, frame.laid_on(frame.centred(start), typical).placement)


def check_sizes(observations: list[Observation], settings: Settings) -> None:
    small, large = (pick(observations, key=lambda observation: observation.dimensions.size) for pick in (min, max))
    ratio = large.dimensions.size / small.dimensions.size
    if ratio > SIZE_RATIO and (settings.align != "similarity" or small.is_partial or large.is_partial):
        raise InputError(
            f"{large.label} is {ratio:.0f} times the size of {small.label}, so they are probably in different units. "
            "Convert one, or remove size with --align similarity."
        )
