"""The steps that a registration and an atlas share, from the user's shapes to a minimum."""

import hashlib
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

import fshape
from fshape.errors import FshapeWarning, InputError
from fshape.fit.checkpoint import Checkpoint, StageRecord
from fshape.fit.measure import concerns
from fshape.fit.plan import Guidance, Plan, make_plan
from fshape.fit.results import SubjectFit
from fshape.fit.schedule import Report
from fshape.kernels.choice import choose_backend
from fshape.kernels.interface import Backend
from fshape.mesh.geometry import Mesh
from fshape.optimize.blocks import Blocks
from fshape.parallel import available_cores, parallel_map, use_threads
from fshape.prepare.cohort import Entrant, Frame, Member
from fshape.prepare.placement import MIRROR
from fshape.prepare.units import Units
from fshape.progress import Observer, Progress
from fshape.settings import Settings
from fshape.shape import Fshape

PREPARING, FITTING = 0.1, 0.75  # shares of the time
SIZE_RATIO = 30  # no two subjects of one study differ more in size


@contextmanager
def computing(settings: Settings | None, progress: Observer) -> Iterator[tuple[Settings, Backend]]:
    """The settings with backend and threads resolved, for a block in which the threads run."""
    if not isinstance(settings, Settings | None):
        raise InputError(f"The settings are a {type(settings).__name__}. Give fshape.Settings(...).")
    settings = settings or Settings()
    progress(Progress(0.0, "Preparing"))
    backend, threads = choose_backend(settings.backend, progress), settings.threads or available_cores()
    with use_threads(threads):
        yield replace(settings, backend=backend.name, threads=threads), backend


@dataclass(frozen=True)
class Job:
    entrants: list[Entrant]
    plan: Plan
    frame: Frame
    given: Settings
    guidance: Guidance

    @classmethod
    def of(
        cls,
        shapes: Mapping[str, Fshape],
        mirrored: list[bool],
        given: Settings,
        guidance: Guidance,
        units: Units | None = None,
    ) -> "Job":
        entrants = parallel_map(
            lambda item: Entrant.of(*item[0], given.partial, item[1]), zip(shapes.items(), mirrored, strict=True)
        )
        check_sizes(entrants, given)
        units = units or Units.of([entrant.survey for entrant in entrants])
        flags = {entrant.is_partial for entrant in entrants}
        given = replace(given, partial=flags.pop() if len(flags) == 1 else None, mirror=any(mirrored))
        plan = make_plan(given, units, entrants, guidance)
        origin = np.mean([e.survey.centroid @ MIRROR if e.is_mirrored else e.survey.centroid for e in entrants], axis=0)
        return cls(entrants, plan, Frame(units, plan.stages[-1].grain, given.align, origin), given, guidance)

    def reaching(self, start: Mesh, members: list[Member]) -> "Job":
        """The job with a first stage wide enough to draw the start to each member."""
        gap = max(parallel_map(lambda member: member.outline.gap_to(start), members))
        return replace(self, plan=make_plan(self.given, self.frame.units, self.entrants, self.guidance, gap))

    def checkpoint(self, path: str | Path | None, inputs: Mapping[str, Fshape]) -> Checkpoint:
        if path is None:
            return Checkpoint(None, {})
        settings = {
            f"the setting {name}": value for name, value in asdict(self.plan.settings).items() if name != "threads"
        }
        shapes = dict(
            zip((f"the input {name}" for name in inputs), parallel_map(_digest, inputs.values()), strict=True)
        )
        others = {"the list of inputs": list(inputs), "Fshape's version": fshape.__version__}
        return Checkpoint(Path(path), shapes | others | settings)

    def reporter(self, progress: Observer, preview: Callable[[Blocks], Fshape]) -> Report:
        stages = len(self.plan.stages)

        def report(stage: int, iteration: int, variables: Callable[[], Blocks]) -> None:
            iterations = self.plan.stages[stage].iterations
            # Most stages converge well before their limit, so the bar slows down toward it.
            fraction = PREPARING + FITTING * (stage + 1 - (1 - iteration / iterations) ** 2) / stages
            progress(Progress(fraction, f"Stage {stage + 1} of {stages}", lambda: preview(variables())))

        return report

    def record(self, records: list[StageRecord], inputs: Mapping[str, Fshape], noted: list[str]) -> dict[str, Any]:
        """The fields of a `Run`. Its warnings are also issued."""
        for message in noted:
            warnings.warn(message, FshapeWarning, stacklevel=3)
        units = self.frame.units
        history = [
            {
                "geometry_width": stage.kernel.geometry_width * units.length,
                "signal_width": np.multiply(stage.kernel.signal_widths, units.signal_spread).squeeze().tolist(),
                "data_weight": stage.data_weight,
                "time_steps": record.time_steps,
                "energy": record.energies,
                "stop_reason": record.stop_reason,
            }
            for stage, record in zip(self.plan.stages, records, strict=True)
        ]
        files = [
            {"id": name, "signal": None if shape.signal is None else shape.signal_name}
            | (asdict(shape.origin) if shape.origin else {})
            for name, shape in inputs.items()
        ]
        return {"settings": self.plan.settings, "history": history, "warnings": noted, "inputs": files, "_units": units}


def all_concerns(fits: Mapping[str, SubjectFit], members: list[Member]) -> list[str]:
    pairs = zip(fits.items(), members, strict=True)
    return [message for (name, fit), member in pairs for message in concerns(name, fit.quality, member.placement.scale)]


def check_sizes(entrants: list[Entrant], settings: Settings) -> None:
    small, large = (pick(entrants, key=lambda entrant: entrant.survey.size) for pick in (min, max))
    ratio = large.survey.size / small.survey.size
    if ratio > SIZE_RATIO and (settings.align != "similarity" or small.is_partial or large.is_partial):
        raise InputError(
            f"{large.label} is {ratio:.0f} times the size of {small.label}, so they are probably in different units. "
            "Convert one, or remove size with --align similarity."
        )


def _digest(shape: Fshape) -> str:
    digest = hashlib.sha256(repr((shape.partial, shape.side)).encode())
    for array in (shape.points, shape.cells, np.zeros(0) if shape.signal is None else shape.signal):
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()
