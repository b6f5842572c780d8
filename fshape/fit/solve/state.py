"""A fit on its way to the minimum, in the fit's units, and the energy that it has at each stage."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from fshape._util.arrays import Array, Indices, Points, norm
from fshape._util.workers import Handle, Workers, itself
from fshape.fit.coarse_mesh import CoarseMesh, pick_controls
from fshape.fit.energy.build import subject_model
from fshape.fit.energy.guides import GuideAssessment, with_guides
from fshape.fit.energy.subject import SUBJECT_BLOCKS, SubjectModel, subject_energy
from fshape.fit.energy.targets import landing_places, observed_signal, stage_batch
from fshape.fit.energy.template import FixedTemplate, FreeTemplate, GeodesicTemplate, TemplateModel
from fshape.fit.parameters import Parameters, Stage
from fshape.kernels.interface import Backend
from fshape.mesh.geometry import Mesh, vertex_areas
from fshape.mesh.patches import Patches
from fshape.mesh.similarity import Similarity
from fshape.model.gain import gain_count
from fshape.model.geodesic import Flow
from fshape.model.landmarks import mean_landmarks
from fshape.model.robust import Assessment, Surroundings, assess, signal_pull
from fshape.optimize.blocks import Blocks
from fshape.prepare.varifolds import DiscreteVarifold

STEP_ERROR = 0.15  # of the finest deformation width; beyond it the time steps are doubled


@dataclass(frozen=True)
class Energy:
    """The paper's J for one stage: the template's term plus each subject's (Algorithms 1 to 4).

    It is a function of the blocks `template` and `signal`, and of those with a row a subject.
    """

    state: "FitState"
    stage: Stage
    nodes: Mesh  # the template as it was when the stage began, on which metrics are frozen
    model: SubjectModel
    shared: Handle[SubjectModel]
    batches: list[Handle[Any]]  # each batch's data
    guides: GuideAssessment | None

    def __call__(self, variables: Blocks) -> tuple[float, Blocks]:
        state = self.state
        nodes, cost, pullback = state.template_model().build(state.variables["nodes"], variables["template"])
        calls = [
            (self.shared, batch, nodes, variables["signal"], own)
            for batch, own in zip(self.batches, state.by_batch(variables), strict=True)
        ]
        values, parts = zip(*state.workers.fetch(subject_energy, calls), strict=True)
        gradient = {name: np.concatenate([part[name] for part in parts]) for name in SUBJECT_BLOCKS}
        d_nodes, d_signal = (np.sum([part[name] for part in parts], axis=0) for name in ("nodes", "signal"))
        return cost + sum(values), gradient | {"template": pullback(d_nodes), "signal": d_signal}


class FitState:
    """`variables` holds the unknowns, the template's start on the nodes and on its own mesh, and the time steps."""

    def __init__(
        self,
        backend: Backend,
        workers: Workers,
        parameters: Parameters,
        coarse: CoarseMesh,
        varifolds: list[Handle[DiscreteVarifold]],
        is_atlas: bool,
    ) -> None:
        self.backend, self.workers, self.is_atlas = backend, workers, is_atlas
        self.parameters, self._coarse = parameters, coarse
        count, nodes, channels = len(varifolds), len(coarse.nodes), coarse.fine.signal.shape[1]
        reference = None
        if parameters.stages[-1].resolution.is_oriented:
            (reference,) = workers.keep(itself, [(Patches.from_mesh(coarse.fine, coarse.fine_neighbours),)])
        self._rows = _batches(count, backend)
        self._varifolds = workers.keep(_facing_alike, [(varifolds[rows], reference) for rows in self._rows])
        are_sheets, landmarks = zip(*workers.fetch(_traits, [(batch,) for batch in self._varifolds]), strict=True)
        # A sheet fits about as well in any pose within its plane, so it stays as it was aligned.
        self._is_flat = all(are_sheets)
        self._surroundings = Surroundings(coarse.nodes, coarse.cells) if parameters.has_signal else None
        self._landmarks = np.concatenate(landmarks)
        self._has_landmarks = bool(np.isfinite(self._landmarks + (0 if is_atlas else coarse.landmarks)).any())
        self._template_controls = pick_controls(coarse.nodes, parameters, parameters.template_spacing)
        self.template_signal = coarse.fine.signal  # on its own mesh, as it was when the stage began
        self.variables: Blocks = {
            "nodes": coarse.nodes,
            "points": coarse.fine.points,
            "steps": np.array([parameters.time_steps] * 2),  # of the subjects' geodesics, and of the template's
            "poses": np.tile(np.eye(4)[:3], (count, 1, 1)),  # by which each subject has moved since it was aligned
            "template": np.zeros((0, 3)),
            "signal": np.zeros((nodes, channels)),
            "momenta": np.zeros((count, 0, 3)),  # like the template's, they gain controls from stage to stage
            "signal_velocity": np.zeros((count, nodes, channels)),
            "gains": np.zeros((count, gain_count(coarse.regions), channels)),
        }

    @property
    def coarse(self) -> CoarseMesh:
        return self._coarse.thinned(self.variables["momenta"].shape[1])

    @property
    def template_controls(self) -> Indices:
        return self._template_controls[: len(self.variables["template"])]

    @property
    def flow(self) -> Flow:
        return Flow(self.backend, self.parameters.deformation, int(self.variables["steps"][0]))

    @property
    def template_flow(self) -> Flow:
        return Flow(self.backend, self.parameters.template_deformation, int(self.variables["steps"][1]))

    def template_model(self) -> TemplateModel:
        if not self.is_atlas:
            return FixedTemplate()
        controls = self.variables["nodes"][self.template_controls]
        if self.parameters.settings.method == "free":
            is_damped = self.parameters.settings.optimizer != "descent"
            return FreeTemplate(self.template_flow, controls, float(is_damped))
        return GeodesicTemplate(self.template_flow, controls, self.parameters.template_weight)

    def template(self, which: str, variables: Blocks | None = None) -> Points:
        """Its "nodes", or the "points" of its own mesh."""
        momenta = (variables or self.variables)["template"]  # a preview may date from a stage with fewer controls
        momenta = _padded(momenta, len(self.template_controls))
        return self.template_model().build(self.variables[which], momenta).points

    def template_mesh(self) -> Mesh:
        """On its own mesh, with its signal."""
        signal = self.template_signal + self.coarse.to_fine @ self.variables["signal"]
        return Mesh(self.template("points"), self.coarse.fine.cells, signal)

    def by_batch(self, variables: Blocks) -> list[Blocks]:
        return [{name: variables[name][rows] for name in SUBJECT_BLOCKS} for rows in self._rows]

    def begin_stage(self, stage: Stage) -> None:
        """Adds controls, and time steps where the deformations have outgrown them. A free template restarts here."""
        self._add_controls(1.0 if self._has_landmarks else stage.thinning)  # landmarks need local freedom early
        variables, nodes = self.variables, self.template("nodes")
        self.take_out_poses(nodes)
        enough = partial(_enough_steps, most=self.parameters.most_time_steps)
        steps = [enough(self.flow, nodes[self.coarse.controls], variables["momenta"]), self.template_flow.steps]
        if self.is_atlas and self.parameters.settings.method == "free":
            variables |= {
                "nodes": nodes,
                "points": self.template("points"),
                "template": np.zeros_like(variables["template"]),
            }
        elif self.is_atlas:
            steps[1] = enough(
                self.template_flow, variables["nodes"][self.template_controls], variables["template"][None]
            )
        variables |= {"steps": np.array(steps), "signal": np.zeros_like(variables["signal"])}

    def _add_controls(self, thinning: float) -> None:
        """They bear no momentum yet, so the deformations stay as they are."""
        parameters, variables = self.parameters, self.variables
        for name, spacing, controls in (
            ("momenta", parameters.control_spacing, self._coarse.controls),
            ("template", parameters.template_spacing, self._template_controls),
        ):
            count = (
                len(controls)
                if thinning == 1
                else len(pick_controls(self._coarse.nodes, parameters, thinning * spacing))
            )
            variables[name] = _padded(variables[name], min(count, len(controls)))

    def pose(self, row: int) -> Similarity:
        return Similarity(self.variables["poses"][row, :, :3], self.variables["poses"][row, :, 3])

    def take_out_poses(self, nodes: Points) -> None:
        """Moves each subject back by the similarity in its deformation, so that no pose is penalised as shape."""
        coarse, settings, variables = self.coarse, self.parameters.settings, self.variables
        if not variables["momenta"].any() or settings.align == "none" or self._is_flat:
            return
        ends, covered, is_resizable = self._landing_places(nodes)
        ends = ends - (ends.mean(axis=0) - nodes) * self.is_atlas  # a motion that all share is left for the template
        areas, poses, pushes = vertex_areas(nodes, coarse.cells), [], []
        for row, (end, weights) in enumerate(zip(ends, areas * (covered + 1e-6), strict=True)):
            resizes = self.parameters.is_resized and is_resizable[row]
            back = Similarity.between(nodes, end, weights, settings.align != "translation", resizes).inverse()
            pose = back.after(self.pose(row))
            poses.append(np.column_stack([pose.linear, pose.offset]))
            pushes.append((back(end) - end)[coarse.controls])
        variables |= {
            "poses": np.array(poses),
            "momenta": variables["momenta"] + coarse.spectrum.momenta_for(np.array(pushes)),
        }

    def _each_batch(self, *shared: Any) -> list[tuple[Any, ...]]:
        """Arguments for a function of a batch's varifolds, their poses, these values and their blocks."""
        return [
            (varifolds, [self.pose(row) for row in range(rows.start, rows.stop)], *shared, own)
            for varifolds, rows, own in zip(self._varifolds, self._rows, self.by_batch(self.variables), strict=True)
        ]

    def energy(self, stage: Stage) -> Energy:
        """Judges the subjects' signals where they now lie, and builds this stage's J with the weights that follow."""
        coarse, nodes, given = self.coarse, self.template("nodes"), self.coarse.fine.signal
        is_finest = stage.kernel.geometry_width <= self.parameters.stages[-1].kernel.geometry_width
        self.assessment = found = self._assess(nodes, stage)
        self.template_signal = np.where(self.is_atlas | np.isnan(given), coarse.to_fine @ found.centre, given)
        stage = stage.steered(stage.pull or self._pull(nodes, stage))
        fine = Mesh(self.template("points"), coarse.fine.cells, self.template_signal)
        mesh = Mesh(nodes, coarse.cells, coarse.to_nodes(fine.signal))
        model = subject_model(self.flow, self.parameters, stage, coarse, mesh, fine, self.template_landmarks())
        (shared,) = self.workers.keep(itself, [(model,)])
        edge = fine.points[coarse.fine_edge], coarse.to_fine[coarse.fine_edge.ravel()]
        calls = [
            (*call, found.trust[rows])
            for call, rows in zip(self._each_batch(shared, stage, is_finest, edge), self._rows, strict=True)
        ]
        batches, guides = self.workers.keep(stage_batch, calls), None
        if stage.guide_width:
            calls = self._each_batch(shared, stage.guide_width)
            batches, guides = with_guides(batches, calls, model, coarse.guide, stage, self.workers)
        return Energy(self, stage, mesh, model, shared, batches, guides)

    def template_landmarks(self) -> Points:
        """Those that guide: a fixed template's own, or the mean of the subjects' when they are carried back to it."""
        if not self._has_landmarks:
            return np.zeros((0, 3))
        if not self.is_atlas:
            return self.coarse.landmarks
        nodes, targets = self.template("nodes"), [self.pose(row)(own) for row, own in enumerate(self._landmarks)]
        return mean_landmarks(np.array(targets), self._landing_places(nodes)[0], nodes, self.coarse.cells)

    def _landing_places(self, nodes: Points) -> list[Array]:
        calls = self._each_batch(self.flow, nodes, self.coarse.controls)
        return [np.concatenate(part) for part in zip(*self.workers.fetch(landing_places, calls), strict=True)]

    def _assess(self, nodes: Points, stage: Stage) -> Assessment:
        """The template's signal starts at the subjects' mean. Far from the data its kernel would have no gradient."""
        coarse, given = self.coarse, self.coarse.to_nodes(self.coarse.fine.signal)
        if self._surroundings is None:
            none = np.zeros(self.variables["signal_velocity"].shape)
            return Assessment(given, none, none, 1 - none, 0.0, 0.0)
        observed = np.concatenate(
            self.workers.fetch(observed_signal, self._each_batch(self.flow, nodes, coarse.controls))
        )
        template = np.where(self.is_atlas, np.nan, given)
        return assess(observed, template, self._surroundings, stage.tolerance, bool(self.parameters.settings.robust))

    def _pull(self, nodes: Points, stage: Stage) -> float:
        momenta = self.variables["momenta"]
        energies = self.flow.energy(np.repeat(nodes[None, self.coarse.controls], len(momenta), axis=0), momenta)[0]
        return signal_pull(
            self.assessment, 2 * float(np.median(energies)), self.parameters.least_pull, min(stage.kernel.signal_widths)
        )


def _facing_alike(varifolds: list[DiscreteVarifold], reference: Patches | None) -> list[DiscreteVarifold]:
    return varifolds if reference is None else [varifold.facing_as(reference) for varifold in varifolds]


def _traits(varifolds: list[DiscreteVarifold]) -> tuple[bool, Array]:
    """Whether all are sheets, and their landmarks."""
    return all(item.is_sheet for item in varifolds), np.array([item.landmarks for item in varifolds])


def _padded(momenta: Array, controls: int) -> Array:
    return np.concatenate([momenta, np.zeros((*momenta.shape[:-2], controls - momenta.shape[-2], 3))], axis=-2)


def _batches(count: int, backend: Backend) -> list[slice]:
    """They depend on the cohort alone, so sums are added in one order on any number of threads or workers."""
    number = -(-count // 64) if backend.name == "keops" else min(count, 12 * -(-count // 72))
    bounds = np.linspace(0, count, number + 1).round().astype(int).tolist()
    return [slice(start, stop) for start, stop in pairwise(bounds)]


def _enough_steps(flow: Flow, controls: Points, momenta: Array, most: int) -> int:
    """Doubles the time steps until doubling them again would hardly move the controls."""
    starts = np.repeat(controls[None], len(momenta), axis=0)

    def ends(steps: int) -> Array:
        return replace(flow, steps=steps).shoot(starts[:, :1], starts, momenta, starts).path.states[-1][1]

    steps = flow.steps
    while momenta.any() and steps < most:
        if norm(ends(steps) - ends(2 * steps)).max() < STEP_ERROR * min(flow.kernel.widths):
            break
        steps *= 2
    return steps
