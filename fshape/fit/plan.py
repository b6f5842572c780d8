"""Derives the settings that were left out, and states all of them in the fit's units.

In those units a shape's size and the signal's standard deviation are 1, so the defaults below are plain numbers.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fshape.kernels.interface import DeformationKernel, VarifoldKernel
from fshape.mesh.geometry import Mesh, typical_edge
from fshape.prepare.cohort import Units, snapped
from fshape.settings import Settings, as_widths

DEFORMATION_WIDTHS = (1.2, 0.6, 0.3)
CONTROL_SPACING = 0.6  # of the finest deformation width
COARSEST_GEOMETRY_WIDTH = 0.5
GEOMETRY_WIDTH = 0.1
SIGNAL_WIDTH = 2.0
COARSEST_SIGNAL_FACTOR = 2.0
NORMAL_WIDTH = 1.0
DATA_WEIGHT = 20.0
COARSEST_WEIGHT_FACTOR = 1.0
RESIDUAL_WEIGHT = 0.4
TEMPLATE_WEIGHT = 0.05
SURFACE_VERTICES = (1000, 10_000)
CURVE_VERTICES = (100, 10_000)


@dataclass(frozen=True)
class Stage:
    kernel: VarifoldKernel
    data_weight: float


@dataclass(frozen=True)
class Plan:
    settings: Settings  # complete, in the user's units
    stages: list[Stage]
    deformation: DeformationKernel
    control_spacing: float
    template_deformation: DeformationKernel
    template_spacing: float
    residual_weight: float
    template_weight: float
    template_vertices: int

    @property
    def longest_edge(self) -> float:
        """A longer cell is badly described by one Dirac at the finest stage."""
        return 1.5 * self.stages[-1].kernel.geometry_width


def make_plan(given: Settings, units: Units, meshes: list[Mesh]) -> Plan:
    chosen: dict[str, Any] = {}

    def choose(name: str, default: Any) -> Any:
        value = getattr(given, name)
        chosen[name] = default if value is None else value
        return chosen[name]

    def length(value: float) -> float:
        return float(snapped(np.float64(value / units.length)))

    def kernel(width: float | tuple[float, ...]) -> DeformationKernel:
        widest = max(as_widths(width))  # rounding the others apart from it would spoil exact halves
        return DeformationKernel(tuple(length(widest) * round(item / widest, 9) for item in as_widths(width)))

    # A mesh holds no detail below its edges.
    edge = float(np.median([typical_edge(mesh.points, mesh.cells) for mesh in meshes]))
    finest = length(choose("geometry_width", float(np.clip(0.7 * edge, GEOMETRY_WIDTH, 0.25)) * units.length))
    signal_width = choose("signal_width", SIGNAL_WIDTH * units.signal_spread) / units.signal_spread
    normal_width, data_weight = choose("normal_width", NORMAL_WIDTH), choose("data_weight", DATA_WEIGHT)
    stages = [
        Stage(
            VarifoldKernel(
                finest * max(1.0, COARSEST_GEOMETRY_WIDTH / finest) ** coarseness,
                float(snapped(np.float64(signal_width))) * COARSEST_SIGNAL_FACTOR**coarseness,
                normal_width,
            ),
            data_weight * COARSEST_WEIGHT_FACTOR**coarseness,
        )
        for coarseness in np.linspace(0, 1, given.stages)[::-1].tolist()
    ]

    widths = choose("deformation_width", tuple(width * units.length for width in DEFORMATION_WIDTHS))
    deformation, template_deformation = kernel(widths), kernel(choose("template_width", widths))
    spacing = length(choose("control_spacing", CONTROL_SPACING * min(as_widths(widths))))
    limits = CURVE_VERTICES if meshes[0].cells.shape[1] == 2 else SURFACE_VERTICES
    vertices = int(np.clip(np.median([len(mesh.points) for mesh in meshes]), *limits))
    return Plan(
        stages=stages,
        deformation=deformation,
        control_spacing=spacing,
        template_deformation=template_deformation,
        template_spacing=spacing * min(template_deformation.widths) / min(deformation.widths),
        residual_weight=choose("residual_weight", RESIDUAL_WEIGHT),
        template_weight=choose("template_weight", TEMPLATE_WEIGHT),
        template_vertices=choose("template_vertices", vertices),
        settings=replace(given, **chosen),
    )
