"""The steps that a registration and an atlas share, between the user's units and the fit's."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from fshape.arrays import Points
from fshape.errors import FshapeWarning, InputError
from fshape.fit.deformation import Deformation
from fshape.fit.measure import concerns, lay_on_subject
from fshape.fit.results import SubjectFit
from fshape.fit.schedule import Fit
from fshape.kernels.choice import choose_backend
from fshape.kernels.interface import Backend
from fshape.mesh.topology import neighbours
from fshape.optimize.blocks import Blocks
from fshape.parallel import available_cores, parallel_map, use_threads
from fshape.prepare.clean import Cleaned
from fshape.prepare.cohort import Member, Units
from fshape.prepare.placement import Placement
from fshape.progress import Observer, Progress
from fshape.settings import Settings
from fshape.shape import Fshape

PREPARING, FITTING = 0.05, 0.9  # shares of the time


@contextmanager
def computing(settings: Settings | None, progress: Observer) -> Iterator[tuple[Settings, Backend]]:
    """The settings with backend and threads resolved, for a block in which the threads run."""
    if not isinstance(settings, Settings | None):
        raise InputError(f"The settings are a {type(settings).__name__}. Give fshape.Settings(...).")
    settings = settings or Settings()
    progress(Progress(0.0, "Preparing"))
    backend, threads = choose_backend(settings.backend), settings.threads or available_cores()
    with use_threads(threads):
        yield replace(settings, backend=backend.name, threads=threads), backend


@dataclass(frozen=True)
class Job:
    fit: Fit
    units: Units
    frame: Placement  # from the fit's frame to the template's coordinates
    subjects: dict[str, Member]

    def run(self, progress: Observer, preview: Callable[[Blocks], Fshape]) -> None:
        stages, iterations = len(self.fit.plan.stages), self.fit.plan.settings.iterations

        def report(stage: int, iteration: int, variables: Callable[[], Blocks]) -> None:
            fraction = PREPARING + FITTING * (stage + iteration / iterations) / stages
            progress(Progress(fraction, f"Stage {stage + 1} of {stages}", lambda: preview(variables())))

        self.fit.run(report)
        progress(Progress(PREPARING + FITTING, "Measuring"))

    def deformation(self, template: Points, momenta: Points, subject: Member) -> Deformation:
        widths = tuple(self.frame.scale * width for width in self.fit.flow.kernel.widths)
        controls, placement = self.frame(template[self.fit.controls]), subject.placement.after(self.frame.inverse())
        return Deformation(widths, self.fit.flow.steps, controls, momenta @ self.frame.linear.T, placement)

    def subject_fits(self, template: Fshape, cleaned: Cleaned) -> dict[str, SubjectFit]:
        variables, pairs = self.fit.variables, neighbours(cleaned.mesh.cells)
        points = self.fit.template(variables).points

        def one(item: tuple[int, Member]) -> SubjectFit:
            index, subject = item
            residual = self.units.signal_spread * variables["residuals"][index][cleaned.stand_in]
            deformation = self.deformation(points, variables["momenta"][index], subject)
            return lay_on_subject(self.fit.flow.backend, template, cleaned, pairs, deformation, residual, subject)

        return dict(zip(self.subjects, parallel_map(one, enumerate(self.subjects.values())), strict=True))

    def record(self, fits: Mapping[str, SubjectFit], inputs: Mapping[str, Fshape], noted: list[str]) -> dict[str, Any]:
        """The fields of a `Run`. Its warnings are also issued."""
        for name, fit in fits.items():
            noted = noted + concerns(name, fit.quality, self.subjects[name].placement.scale)
        for message in noted:
            warnings.warn(message, FshapeWarning, stacklevel=3)
        history = [
            {
                "geometry_width": stage.kernel.geometry_width * self.units.length,
                "signal_width": stage.kernel.signal_width * self.units.signal_spread,
                "data_weight": stage.data_weight,
                "time_steps": record.time_steps,
                "energy": np.array(record.energies).tolist(),
                "stop_reason": record.stop_reason,
            }
            for stage, record in zip(self.fit.plan.stages, self.fit.records, strict=True)
        ]
        files = [
            {"id": name, "signal": None if shape.signal is None else shape.signal_name}
            | (asdict(shape.origin) if shape.origin else {})
            for name, shape in inputs.items()
        ]
        return {"settings": self.fit.plan.settings, "history": history, "warnings": noted, "inputs": files}
