"""How far the defaults lie from the preset without approximations: python -m Testing.paper.preset"""

import time
from dataclasses import replace

from fshape import Settings, register
from fshape.synthetic import synthetic_eyes
from Testing.paper.shapes import rms

FAST, PAPER = Settings(threads=1), Settings(preset="paper", threads=1)
EXACT = replace(FAST, momenta="vertices", pooling=False, cutoff=False, time_steps=10)


def compare(geometry_width):
    source, target = (eye.shape for eye in synthetic_eyes(2, 400, thinning=0).values())
    choices = {
        "unregistered": replace(FAST, iterations=0),
        "defaults": FAST,
        "defaults without approximations": EXACT,
        "paper": PAPER,
    }
    fast = register(source, target, replace(FAST, geometry_width=geometry_width))
    print(
        f"Geometry width {fast.settings.geometry_width:.2f} mm; the thickness has an SD of {target.signal.std():.3f} mm"
    )
    for name, settings in choices.items():
        started = time.process_time()
        match = register(source, target, replace(settings, geometry_width=geometry_width))
        print(
            f"{name}: {time.process_time() - started:.1f} CPU s; from the defaults, vertices "
            f"{rms(match.deformed.points - fast.deformed.points):.3f} and measured thickness "
            f"{rms(match.measured - fast.measured):.4f}; from the true match "
            f"{rms(match.deformed.arrays['anatomy'] - source.arrays['anatomy']):.3f}; "
            f"from the surface {match.quality['mean_distance']:.4f}; {match.stop_reason}",
            flush=True,
        )


if __name__ == "__main__":
    compare(None)
    compare(0.5)  # wider than the mesh's edges, so that one Dirac a cell is accurate
