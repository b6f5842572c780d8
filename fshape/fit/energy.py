"""The one energy: a template term plus one term a subject,

    ½ p·K p  +  ½ residual_weight |ζ|²  +  ½ data_weight ‖μ - ν‖²,

where μ is the template, carried by the geodesic of the momenta p, with the signal f + ζ. A registration is the case of
one subject and a template that cannot change.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fshape.arrays import Indices, Points, Values
from fshape.fit.template import TemplateModel
from fshape.kernels.interface import Pooling
from fshape.mesh.geometry import vertex_areas
from fshape.model.flow import Flow, State
from fshape.model.signal_metric import vertex_areas_pullback
from fshape.model.varifold import Target
from fshape.optimize.blocks import Blocks
from fshape.parallel import parallel_map


class Template(NamedTuple):
    """The template as a subject's term sees it, or a gradient with respect to that."""

    points: Points
    signal: Values
    areas: Values


class Term(NamedTuple):
    value: float
    d_template: Template
    d_momenta: Points
    d_residual: Values


@dataclass(frozen=True)
class SubjectModel:
    """What all subjects share during a stage."""

    flow: Flow
    controls: Indices  # the template's vertices that carry momenta
    pooling: Pooling
    residual_weight: float
    data_weight: float


def subject_term(model: SubjectModel, template: Template, momenta: Points, residual: Values, target: Target) -> Term:
    shot = model.flow.shoot(State(template.points, template.points[model.controls], momenta))
    distance, d_end, d_signal = target.distance(
        model.flow.backend, model.pooling, shot.end.points, template.signal + residual
    )
    d_points, d_controls, d_momenta = shot.pullback(model.data_weight / 2 * d_end, 1.0)
    d_points[model.controls] += d_controls
    d_signal = model.data_weight / 2 * d_signal
    d_areas = model.residual_weight / 2 * residual**2
    return Term(
        shot.energy + float(np.sum(d_areas * template.areas)) + model.data_weight / 2 * distance,
        Template(d_points, d_signal, d_areas),
        d_momenta,
        d_signal + model.residual_weight * template.areas * residual,
    )


@dataclass(frozen=True)
class Energy:
    """A function of the blocks `template`, `signal`, `momenta` and `residuals`; the last two have a row a subject."""

    template: TemplateModel
    model: SubjectModel
    targets: list[Target]

    def __call__(self, variables: Blocks) -> tuple[float, Blocks]:
        points, cost, pullback = self.template.build(variables["template"])
        cells = self.model.pooling.cells
        template = Template(points, variables["signal"], vertex_areas(points, cells))
        subjects = zip(variables["momenta"], variables["residuals"], self.targets, strict=True)
        terms = parallel_map(lambda subject: subject_term(self.model, template, *subject), subjects)
        d_points, d_signal, d_areas = (sum(parts) for parts in zip(*(term.d_template for term in terms), strict=True))
        return cost + sum(term.value for term in terms), {
            "template": pullback(d_points + vertex_areas_pullback(points, cells, d_areas)),
            "signal": d_signal,
            "momenta": np.array([term.d_momenta for term in terms]),
            "residuals": np.array([term.d_residual for term in terms]),
        }
