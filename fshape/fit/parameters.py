"""Derives the settings that were left out, and states all of them in the fit's units.

In those units a shape's size and the signal's standard deviation are 1, so the defaults below are plain numbers.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fshape._util.arrays import Values
from fshape.errors import InputError
from fshape.kernels.interface import DeformationKernel, DirectionKernel, VarifoldKernel
from fshape.prepare.observations import ObservationSummary
from fshape.prepare.units import Units, snapped
from fshape.prepare.varifolds import Resolution
from fshape.settings import Settings, as_widths

DEFORMATION_WIDTHS = (1.4, 0.7, 0.35, 0.175)
CONTROL_SPACING = 0.7  # of the finest deformation width
NODE_SPACING = 0.45
GEOMETRY_WIDTH = 0.1
EDGE_SHARE = 0.64  # the least geometry width, in edges; a narrower kernel would fit a coarse mesh's facets
COARSEST_GEOMETRY_WIDTH = 0.4
REACH = 2.0  # of the gap between the shapes; a narrower first kernel shrinks a shape rather than move it
DATA_WEIGHT = 600.0
COARSEST_WEIGHT = 0.15  # of the data weight
HARMLESS_VOXEL = 0.02
RESIDUAL_WEIGHT = 12.0
ROUGHNESS_LENGTH = 0.1
PENALTY_LENGTH = 0.7  # of the geometry width
TEMPLATE_WEIGHT = 0.2
TEMPLATE_VERTICES = {"surface": (1000, 10_000), "curve": (100, 10_000)}
FIRST_TOLERANCE = 0.25
MOST_STEPS = 24
WIDTH_RANGE = (1e-3, 1e3)
CENTRING_PACE, FINISHING_PACE = 0.1, 0.2  # the damping of the common mode is halved in the last stage
GUIDE_WIDTH = 0.3  # of the geometry width
GUIDE_WEIGHT = 2.0
# In an early stage, the scan whose guide agrees least has farthest to go, and must not be pulled least.
EARLY_GUIDE_NOISE = 0.1
# The guide's weight, and the factor on the shape's, under a kernel whose finest width has the most weight. The error
# of pooled Diracs resists fine sliding, and under the full weight such a kernel would fit that error.
SUPPLE_GUIDE = 8.0, 0.2
SUPPLE_WIDTH = 0.7  # of the usual deformation widths, under that kernel
GUIDED_TOLERANCE = 0.15  # of the tolerance; much of a guide's term cannot fall, and hides the fall of the rest
EARLY_ITERATIONS = 0.4  # of the last stage's; the earlier ones need only come near


class Guidance(NamedTuple):
    """How firmly the signal steers, and how coarsely the fit may begin."""

    signal_width: float
    gain_weight: float
    least_pull: float
    early_spacing: float  # of the controls in the first stage, against the last
    sliding: float  # the resistance to sliding along a shape that the optimiser assumes, against that to leaving it


FOR_ATLAS = Guidance(8.0, 0.004, 0.8, 2.0, 0.003)  # gently, so that a group's loss is not deformed away
# A pair has no cohort from which to estimate outliers, and nearly free gains would fit an artefact. Two shapes also lie
# farther from each other than from a mean, and with fewer controls a large deformation slides. Longer steps along the
# shape would fit the error of the pooled Diracs, which a cohort averages out.
FOR_PAIR = Guidance(6.3, 1.0, 0.1, 1.5, 0.01)

PRESETS: dict[str, dict[str, Any]] = {
    "fast": {
        "momenta": "controls",
        "pooling": True,
        "cutoff": True,
        "optimizer": "lbfgs",
        "smooth_signal": True,
        "regional_gain": True,
        "robust": True,
        "broad_first": True,
        "time_steps": 1,
        "iterations": 60,
        "tolerance": 3e-3,
    },
    "paper": {
        "momenta": "vertices",
        "pooling": False,
        "cutoff": False,
        "optimizer": "descent",
        "smooth_signal": False,
        "regional_gain": False,
        "robust": False,
        "broad_first": False,
        "time_steps": 10,
        "iterations": 100,
        "tolerance": 1e-4,
    },
}


@dataclass(frozen=True)
class Stage:
    kernel: VarifoldKernel
    data_weight: float
    is_pooled: bool
    detail: float  # the width for which the Diracs are pooled
    iterations: int
    thinning: float  # the factor on the spacing of the controls
    common_pace: float  # how fast the subjects may all change alike
    penalty_length: float
    residual_weight: float
    gain_weight: float
    tolerance: float  # how far off the match may still be when the stage begins
    pull: float | None  # the factor on the signal's weights; None where it is to be learnt
    guide_width: float  # over which a guide is smoothed; 0 without one
    guide_weight: float  # of a guide whose variance is half shared
    guide_noise: float  # the largest share of a guide's variance that counts as a scan's own

    def steered(self, pull: float) -> "Stage":
        """With a signal that pulls that many times as hard."""
        kernel = replace(self.kernel, signal_widths=tuple(width / pull**0.5 for width in self.kernel.signal_widths))
        return replace(
            self,
            pull=pull,
            kernel=kernel,
            residual_weight=pull * self.residual_weight,
            gain_weight=pull * self.gain_weight,
        )

    @property
    def resolution(self) -> Resolution:
        kernel = self.kernel
        return Resolution(self.detail, kernel.signal_widths, kernel.direction.is_oriented, self.is_pooled)


@dataclass(frozen=True)
class Parameters:
    settings: Settings  # complete, in the user's units
    has_signal: bool
    is_resized: bool
    stages: list[Stage]
    deformation: DeformationKernel
    control_spacing: float
    node_spacing: float
    template_deformation: DeformationKernel
    template_spacing: float
    least_pull: float
    sliding: float
    roughness_length: float
    template_weight: float
    template_vertices: int
    time_steps: int
    most_time_steps: int  # at which doubling them ends
    tolerance: float


def derive_parameters(
    given: Settings,
    units: Units,
    observations: list[ObservationSummary],
    guidance: Guidance,
    is_guided: bool,
    gap: float = 0.0,
) -> Parameters:
    """`gap` is how far apart the aligned shapes are. Only the stages before the last depend on it."""
    chosen: dict[str, Any] = {}

    def choose(name: str, default: Any) -> Any:
        value = getattr(given, name)
        chosen[name] = default if value is None else value
        return chosen[name]

    def length(name: str, default: float) -> float:
        return _relative(name, choose(name, default), units.length)

    def kernel(name: str, default: float | tuple[float, ...]) -> DeformationKernel:
        widths = np.array(as_widths(choose(name, default)))
        _relative(name, widths.min(), units.length)
        ratios = np.round(widths / widths.max(), 9)  # rounding each width apart would lose exact halves
        weights = ratios**2 if chosen["broad_first"] else np.ones(len(ratios))
        weights = (1 / ratios) / np.sum(1 / ratios) if is_supple else weights
        widest = _relative(name, widths.max(), units.length)
        return DeformationKernel(tuple((widest * ratios).tolist()), tuple(weights.tolist()))

    for name, default in PRESETS[given.preset].items():
        choose(name, default)
    is_supple = is_guided and not chosen["broad_first"]
    guide_weight, shape_share = SUPPLE_GUIDE if is_supple else (GUIDE_WEIGHT, 1.0)
    shape = observations[0]
    geometry, signal, normal = default_widths(given, units, observations, guidance)
    finest, direction = (
        length("geometry_width", geometry),
        DirectionKernel.named(given.data_term, choose("normal_width", normal)),
    )
    signal_widths = np.maximum(snapped(per_channel(choose("signal_width", signal), units) / units.signal_spread), 1e-6)
    data_weight = choose("data_weight", DATA_WEIGHT * _voxel_discount(observations))
    weights = choose("residual_weight", RESIDUAL_WEIGHT), choose("gain_weight", guidance.gain_weight)
    has_signal = shape.has_signal and not given.guide
    is_untuned = given.signal_width is None and given.residual_weight is None
    # The pull follows the scatter that is left after the gains, and without them it would grow without bound.
    pull = None if choose("adaptive_weights", is_untuned and chosen["regional_gain"]) and has_signal else 1.0
    doublings = math.ceil(math.log2(max(1.0, REACH * gap / COARSEST_GEOMETRY_WIDTH)))
    coarsest, stages = COARSEST_GEOMETRY_WIDTH * 2**doublings, choose("stages", 3 + doublings)
    # Very few Diracs would distort a shape, and a curve has few to begin with.
    least_detail = finest if shape.kind == "curve" else max(finest, COARSEST_GEOMETRY_WIDTH)

    def stage(coarseness: float) -> Stage:
        # The signal's width follows the weight, so that the signal pulls equally hard in every stage.
        share, width = COARSEST_WEIGHT**coarseness, finest * max(1.0, coarsest / finest) ** coarseness
        levels = tuple((signal_widths * share**0.5).tolist())
        iterations = math.ceil(chosen["iterations"] * (EARLY_ITERATIONS if coarseness else 1))
        varifold = VarifoldKernel(width, levels, direction, chosen["cutoff"])
        penalty_length = PENALTY_LENGTH * width if chosen["smooth_signal"] else 0.0
        return Stage(
            varifold,
            data_weight * share * shape_share,
            chosen["pooling"],
            min(width, least_detail),
            iterations,
            guidance.early_spacing**coarseness,
            CENTRING_PACE if coarseness or stages == 1 else FINISHING_PACE,
            penalty_length,
            *weights,
            FIRST_TOLERANCE * max(0.0, 2 * coarseness - 1),
            pull,
            GUIDE_WIDTH * width * is_guided,
            guide_weight,
            EARLY_GUIDE_NOISE if coarseness and not is_supple else 1.0,
        )

    deformation = kernel(
        "deformation_width",
        tuple(width * units.length * (SUPPLE_WIDTH if is_supple else 1) for width in DEFORMATION_WIDTHS),
    )
    template_deformation = kernel("template_width", chosen["deformation_width"])
    spacing = length("control_spacing", CONTROL_SPACING * min(as_widths(chosen["deformation_width"])))
    vertices = int(
        np.clip(
            np.median([observation.dimensions.vertices for observation in observations]), *TEMPLATE_VERTICES[shape.kind]
        )
    )
    detail = min(*deformation.widths, *template_deformation.widths, 2 * finest)
    schedule = [stage(coarseness) for coarseness in np.linspace(0, 1, stages)[::-1].tolist()]
    if is_guided:
        # A broader first stage catches thin features that lie apart. A guide's weight and mean are set as a stage
        # begins, so the last is run again with those that it gave.
        schedule = [replace(schedule[0], guide_width=2 * schedule[0].guide_width), *schedule, stage(0.0)]
    return Parameters(
        is_resized=is_resized(given),
        has_signal=has_signal,
        stages=schedule,
        deformation=deformation,
        control_spacing=spacing,
        node_spacing=min(NODE_SPACING * detail, spacing) / (2 if shape.kind == "curve" else 1),
        template_deformation=template_deformation,
        template_spacing=spacing * min(template_deformation.widths) / min(deformation.widths),
        least_pull=guidance.least_pull,
        sliding=guidance.sliding,
        roughness_length=ROUGHNESS_LENGTH if given.signal_metric == "h1" else 0.0,
        template_weight=choose("template_weight", TEMPLATE_WEIGHT),
        template_vertices=choose("template_vertices", vertices),
        time_steps=chosen["time_steps"],
        most_time_steps=MOST_STEPS,
        tolerance=chosen["tolerance"] * (GUIDED_TOLERANCE if is_guided else 1),
        settings=replace(given, **chosen),
    )


def is_resized(settings: Settings) -> bool:
    """Whether subjects are brought to one size for the fit. The paper deforms size like any other difference."""
    return settings.align == "similarity" or (settings.align == "rigid" and settings.preset != "paper")


def _relative(name: str, value: float, size: float) -> float:
    if not WIDTH_RANGE[0] <= value / size <= WIDTH_RANGE[1]:
        raise InputError(
            f"The setting {name} is {value:g}, but the shapes are about {size:.3g} in radius. "
            "Give it in the shapes' own units, or leave it out."
        )
    return float(snapped(np.array(value / size)))


def default_widths(
    given: Settings, units: Units, observations: list[ObservationSummary], guidance: Guidance
) -> tuple[float, float | tuple[float, ...], float]:
    """The varifold's widths for geometry, signal and normals, in the user's units."""
    edge = float(np.median([observation.dimensions.edge for observation in observations])) / units.length
    geometry = float(np.clip(EDGE_SHARE * edge, GEOMETRY_WIDTH, 0.25)) * units.length
    level = guidance.signal_width * _voxel_discount(observations) ** 0.5  # which leaves the signal's pull as it is
    signal = tuple(level * spread for spread in units.signal_spread)
    return (
        given.geometry_width or geometry,
        given.signal_width or (signal if len(signal) > 1 else signal[0]),
        given.normal_width or 1.0,
    )


def _voxel_discount(observations: list[ObservationSummary]) -> float:
    """The factor on the data weight for meshes from coarse voxels, to whose steps a close fit would slide."""
    voxels = np.array([item.voxel / item.dimensions.size for item in observations])
    return float(snapped(1 / (1 + np.mean(voxels**2) / HARMLESS_VOXEL**2)))


def per_channel(signal_width: float | tuple[float, ...], units: Units) -> Values:
    widths, channels = as_widths(signal_width), len(units.signal_spread)
    if len(widths) not in (1, channels):
        raise InputError(
            f"The setting signal_width has {len(widths)} values for {channels} channels. Give one for each."
        )
    return np.full(channels, widths, float)
