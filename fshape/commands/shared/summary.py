"""What a command prints when it ends."""

import time
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from fshape.progress import Observer

if TYPE_CHECKING:
    from fshape.io.subjects import SurfacePlan
    from fshape.results.record import Run
    from fshape.results.subject import SubjectFit


def write_surfaces(plan: "SurfacePlan", arguments: Namespace, progress: Observer) -> None:
    from fshape.io.subjects import COHORT_TABLE

    for name, summary in plan.write(arguments.output, arguments.overwrite, arguments.legacy_vtk, progress).items():
        print(f"{name}: {summary}")
    print(f"Written to {arguments.output}, and listed in its {COHORT_TABLE}. Its review.html shows them all.")


def print_summary(result: "Run", fits: "dict[str, SubjectFit]", folder: Path, started: float) -> None:
    from fshape.results.methods import guides_used

    worst = max(fits, key=lambda name: fits[name].quality["relative_distance"])
    job = (
        f"Atlas of {len(fits)} {'scans' if getattr(result, 'organs', None) else 'subjects'}"
        if len(fits) > 1
        else "Registered"
    )
    iterations = sum(len(stage["energy"]) - 1 for stage in result.history)
    steering = guides_used(result) if result.settings.guide else filter(None, [result.inputs[0]["signal"]])
    print(f"{job} in {time.monotonic() - started:.1f} s on {result.settings.backend}, ", end="")
    print("by shape" + ("".join(f" and '{name}'" for name in steering) or " alone") + ".")
    print(f"After {iterations} iterations it {result.stop_reason}.")
    distance = f"{fits[worst].quality['mean_distance']:.3g}"
    print(f"Mean distance: {distance} mm" + f" in {worst}, the largest for its size" * (len(fits) > 1) + ".")
    for note in result.notes:
        print(note)
    if doubted := [f"{name} ({fit.verdict})" for name, fit in fits.items() if fit.concerns]:
        print(f"In doubt, as the warnings say: {', '.join(doubted)}.")
    print(f"Written to {folder}")
