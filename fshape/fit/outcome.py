"""Turns a fit's variables into deformed shapes, in the user's units and coordinates."""

from dataclasses import dataclass, replace

import numpy as np

from fshape.arrays import Array, Points
from fshape.fit.deformation import Deformation
from fshape.fit.energy import SUBJECT_BLOCKS, SubjectModel
from fshape.fit.measure import Gauge
from fshape.fit.results import SubjectFit
from fshape.fit.state import Fit
from fshape.mesh.geometry import Mesh
from fshape.model.flow import Shot, control_path
from fshape.model.metamorphosis import Metamorphosis
from fshape.model.trends import gain_cost, signal_floor, trends
from fshape.parallel import parallel_map
from fshape.prepare.cohort import Member
from fshape.prepare.placement import Placement
from fshape.prepare.units import Units
from fshape.shape import Fshape


@dataclass(frozen=True)
class Laid:
    """One subject's outcome, but for what depends on the template's signal."""

    deformation: Deformation
    points: Points
    arrays: dict[str, Array]
    quality: dict[str, float]
    residuals: Array  # on the nodes, after each time step
    gains: Array


@dataclass(frozen=True)
class Outcome:
    fit: Fit
    model: SubjectModel
    units: Units
    placement: Placement  # from the fit's frame to the template's coordinates
    gauge: Gauge

    def lay_on(self, members: list[Member]) -> list[Laid]:
        nodes = self.fit.template("nodes")
        return parallel_map(lambda item: self._lay_on(nodes, *item), enumerate(members))

    def subject_fits(self, laid: list[Laid], template: Fshape) -> list[SubjectFit]:
        if template.signal is None:
            shapes = [Fshape(item.points, template.cells, arrays=item.arrays) for item in laid]
            return [
                SubjectFit(shape, i.quality, template, i.deformation) for shape, i in zip(shapes, laid, strict=True)
            ]
        signal, cleaned, carrier = template.signal, self.gauge.cleaned, self.fit.carrier
        channels, to_vertices = signal.reshape(len(signal), -1), carrier.to_fine[cleaned.stand_in]
        floor = signal_floor(Mesh(template.points[cleaned.original], cleaned.cells, channels[cleaned.original]))
        spread = np.array(self.units.signal_spread)
        broad = trends(to_vertices @ carrier.regions, np.nan_to_num(channels - floor) / spread)

        def one(item: Laid) -> SubjectFit:
            gained = np.einsum("ntc,tc->nc", broad, item.gains)
            times = np.linspace(0, 1, len(item.residuals) + 1)[1:]
            *earlier, last = (
                (spread * (to_vertices @ residual + time * gained)).reshape(signal.shape)
                for time, residual in zip(times, item.residuals, strict=True)
            )
            deformation = item.deformation
            if deformation.path is not None:
                residuals = np.array(earlier, np.float32).reshape(-1, *signal.shape)
                deformation = replace(deformation, residuals=residuals)
            deformed = Fshape(item.points, template.cells, signal + last, arrays={"residual": last} | item.arrays)
            return SubjectFit(deformed, item.quality, template, deformation)

        return parallel_map(one, laid)

    def _lay_on(self, nodes: Points, index: int, member: Member) -> Laid:
        own = {name: self.fit.state[name][index : index + 1] for name in SUBJECT_BLOCKS}
        shot, is_metamorphosis = self.model.shoot(nodes, own), isinstance(self.model.dynamics, Metamorphosis)
        controls, momenta = (part[0] for part in control_path(shot.path))
        path = np.stack([self.placement(controls), momenta @ self.placement.linear.T])
        deformation = Deformation(
            self.model.flow.kernel.scaled(self.placement.scale),
            self.model.flow.steps,
            path[0, 0].copy(),
            path[1, 0].copy(),
            member.placement.after(self.placement.inverse()),
            path if is_metamorphosis else None,
        )
        flowed = deformation.flow(self.gauge.points, backend=self.fit.backend)
        points = deformation.placement(flowed)
        arrays, quality = self.gauge.measure(flowed, points, member)
        arrays["displacement"] = (flowed - self.gauge.points) @ deformation.placement.linear.T
        residuals = np.array([state[4][0] for state in shot.path.states[2::2]]) if is_metamorphosis else shot.residual
        return Laid(deformation, points, arrays, quality | self._lengths(shot, own), residuals, own["gains"][0])

    def _lengths(self, shot: Shot, own: dict[str, Array]) -> dict[str, float]:
        """The geodesic's squared length is 2 H. The signal's part is ∫ q·h dt, with a constant momentum q."""
        momentum = self.model.metric.lowered(own["speeds"])
        gains = 2 * self.model.gain_weight * gain_cost(own["gains"])[0]
        total = 2 * self.model.flow.energy(*shot.path.states[0][1:3])[0][0] + np.sum(momentum * own["speeds"]) + gains
        signal = np.sum(momentum * shot.residual) + gains
        parts = {"geodesic_length": total, "shape_length": total - signal, "signal_length": signal}
        return {name: float(np.sqrt(max(squared, 0))) for name, squared in parts.items()}
