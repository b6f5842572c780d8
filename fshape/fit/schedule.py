"""Minimises the energy stage by stage, from wide varifold kernels to narrow ones."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fshape.arrays import Indices, Points, Values, norm
from fshape.fit.energy import Energy, SubjectModel
from fshape.fit.plan import Plan, Stage
from fshape.fit.precondition import AboutTheMean, MomentumScaling, Scaling, Shrunk, SignalScaling, Spectrum
from fshape.fit.template import FixedTemplate, FreeTemplate, Hypertemplate, TemplateModel
from fshape.kernels.interface import Backend
from fshape.mesh.closest import Locator
from fshape.mesh.geometry import Mesh
from fshape.mesh.refine import refined
from fshape.mesh.sampling import farthest_points
from fshape.mesh.topology import neighbours
from fshape.model.flow import Flow, State
from fshape.model.varifold import Target, pooled
from fshape.optimize.blocks import Blocks, Layout
from fshape.optimize.lbfgs import Descent, minimise
from fshape.parallel import parallel_map

STEP_ERROR = 0.05  # of the finest deformation width; beyond it the time steps are doubled
MOST_STEPS = 24
SMOOTH = 0.5
SIGNAL_GAIN = 1.0


@dataclass(frozen=True)
class StageRecord:
    energies: list[float]
    stop_reason: str
    time_steps: int


class Fit:
    """A template and its subjects' variables on their way to the minimum. Everything is in the fit's units."""

    def __init__(
        self, backend: Backend, plan: Plan, start: Mesh, targets: list[Mesh], *, is_atlas: bool, has_signal: bool
    ) -> None:
        self.plan, self.is_atlas, self.has_signal = plan, is_atlas, has_signal
        self.start = refined(start, plan.longest_edge)
        self.targets = parallel_map(lambda target: refined(target, plan.longest_edge), targets)
        self._neighbours = parallel_map(neighbours, [mesh.cells for mesh in (self.start, *self.targets)])
        self.flow = Flow(backend, plan.deformation, plan.settings.time_steps)
        self.template_flow = replace(self.flow, kernel=plan.template_deformation)
        self.controls = self._pick_controls(plan.control_spacing)
        self.template_controls = self._pick_controls(plan.template_spacing) if is_atlas else np.arange(0)
        self.variables: Blocks = {
            "template": np.zeros((len(self.template_controls), 3)),
            "signal": self.start.signal,
            "momenta": np.zeros((len(targets), len(self.controls), 3)),
            "residuals": np.zeros((len(targets), len(self.start.points))),
        }
        self.records: list[StageRecord] = []
        self._spectrum = Spectrum.of(plan.deformation, self.start.points[self.controls])
        self._template_spectrum = self._spectrum
        if is_atlas and plan.template_deformation != plan.deformation:
            self._template_spectrum = Spectrum.of(plan.template_deformation, self.start.points[self.template_controls])

    def run(self, report: Callable[[int, int, Callable[[], Blocks]], None]) -> None:
        """`report` gets the stage, the iteration and a way to see the variables."""
        for stage in self.plan.stages[len(self.records) :]:
            self._begin_stage()
            self._descend(stage, report)

    def template(self, variables: Blocks) -> Mesh:
        return Mesh(self._template_model().build(variables["template"]).points, self.start.cells, variables["signal"])

    def deformed(self, template: Points, momenta: Points) -> Points:
        return self.flow.shoot(State(template, template[self.controls], momenta)).end.points

    def energy(self, stage: Stage) -> Energy:
        """Both weights are divided by the size of what they weigh, so neither depends on area or kernel width."""
        template, backend = self.template(self.variables), self.flow.backend

        def target(index: int) -> Target:
            mesh = self.targets[index]
            return Target.of(backend, stage.kernel, mesh, pooled(mesh, self._neighbours[index + 1], stage.kernel))

        targets = parallel_map(target, range(len(self.targets)))
        area = np.mean([target.diracs.masses.sum() for target in targets])
        squared_norm = np.mean([target.squared_norm for target in targets])
        pooling = pooled(template, self._neighbours[0], stage.kernel)
        weights = float(self.plan.residual_weight / area), float(stage.data_weight / squared_norm)
        return Energy(self._template_model(), SubjectModel(self.flow, self.controls, pooling, *weights), targets)

    def _pick_controls(self, spacing: float) -> Indices:
        if self.plan.settings.momenta == "vertices":
            return np.arange(len(self.start.points))
        return farthest_points(self.start.points, spacing)

    def _template_model(self) -> TemplateModel:
        if not self.is_atlas:
            return FixedTemplate(self.start.points)
        if self.plan.settings.method == "free":
            return FreeTemplate(self.start.points, self.template_flow, self.template_controls)
        return Hypertemplate(self.start.points, self.template_flow, self.template_controls, self.plan.template_weight)

    def _begin_stage(self) -> None:
        template = self.template(self.variables).points
        self.flow = _with_enough_steps(self.flow, template[self.controls], list(self.variables["momenta"]))
        if not self.is_atlas:
            return
        if self.plan.settings.method == "free":
            self.start = self.start._replace(points=template)
            self.variables["template"] = np.zeros_like(self.variables["template"])
        else:
            controls = self.start.points[self.template_controls]
            self.template_flow = _with_enough_steps(self.template_flow, controls, [self.variables["template"]])
        if self.has_signal:
            self.variables["signal"] = self._mean_signal(template)

    def _mean_signal(self, template: Points) -> Values:
        """Far from the data the signal's kernel has no gradient, and finer than its width it sees nothing."""

        def measured(index: int) -> Values:
            points, cells, signal = self.targets[index]
            deformed = self.deformed(template, self.variables["momenta"][index])
            return Locator(points, cells).closest(deformed).interpolate(signal)

        return np.mean(parallel_map(measured, range(len(self.targets))), axis=0)

    def _scalings(self, stage: Stage) -> dict[str, Scaling]:
        """One for each block that may change."""
        kernel, count = stage.kernel, len(self.targets)
        data_stiffness = 2 * stage.data_weight / kernel.geometry_width**2
        scalings: dict[str, Scaling] = {"momenta": MomentumScaling(self._spectrum, data_stiffness)}
        if self.has_signal:
            curvature = self.plan.residual_weight + 2 * stage.data_weight / kernel.signal_width**2
            points, cells, _ = self.template(self.variables)
            scalings["residuals"] = SignalScaling(
                points, cells, SMOOTH * kernel.geometry_width, curvature / SIGNAL_GAIN**2
            )
        if not self.is_atlas:
            return scalings
        shared: dict[str, Scaling] = {"template": MomentumScaling(self._template_spectrum, data_stiffness, count)}
        if self.has_signal:
            shared["signal"] = Shrunk(scalings["residuals"], count**-0.5)
        return shared | {name: AboutTheMean(scaling) for name, scaling in scalings.items()}

    def _descend(self, stage: Stage, report: Callable[[int, int, Callable[[], Blocks]], None]) -> None:
        energy, scalings, origin = self.energy(stage), self._scalings(stage), self.variables
        layout = Layout({name: origin[name].shape for name in scalings})

        def variables(position: Values) -> Blocks:
            free = layout.split(position)
            return origin | {name: origin[name] + scaling.apply(free[name]) for name, scaling in scalings.items()}

        def objective(position: Values) -> tuple[float, Values]:
            value, gradient = energy(variables(position))
            return value, layout.join({name: scaling.transpose(gradient[name]) for name, scaling in scalings.items()})

        def after_iteration() -> None:
            report(len(self.records), len(descent.values) - 1, lambda: variables(descent.position))

        descent, settings = Descent.at(objective, np.zeros(layout.size)), self.plan.settings
        reason = minimise(objective, descent, settings.iterations, settings.tolerance, after_iteration)
        self.variables = variables(descent.position)
        self.records.append(StageRecord(descent.values, reason, self.flow.steps))


def _with_enough_steps(flow: Flow, controls: Points, momenta: list[Points]) -> Flow:
    """Doubles the time steps until doubling them again would hardly move the controls."""

    def ends(flow: Flow) -> Points:
        return np.array(parallel_map(lambda p: flow.shoot(State(controls[:0], controls, p)).end.controls, momenta))

    while flow.steps < MOST_STEPS:
        finer = replace(flow, steps=2 * flow.steps)
        if norm(ends(flow) - ends(finer)).max() < STEP_ERROR * min(flow.kernel.widths):
            break
        flow = finer
    return flow
