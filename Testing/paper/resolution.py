"""One registration at three resolutions and in other units: python -m Testing.paper.resolution [PICTURE]

With a PICTURE to write, the target is the Stanford bunny in FSHAPE_TEST_DATA. Else it is a synthetic figure.
"""

import os
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np

from fshape import Fshape, FshapeWarning, Settings, read, register
from fshape.mesh.geometry import edge_for
from fshape.prepare.clean import clean
from fshape.prepare.start import evenly_meshed
from Testing.paper.pictures import IMAGES, draw
from Testing.paper.shapes import ellipsoid, gap, radius, rms, statue

COUNTS = (1200, 15_000, 80_000)
SETTINGS = Settings(align="none", threads=1)


def bunny(count):
    """Its signal rises smoothly from the feet to the ears."""
    scan = read(Path(os.environ["FSHAPE_TEST_DATA"]) / "formats" / "other" / "bunny.ply", signal=False)
    points, cells, _ = clean(scan, "the bunny").mesh
    points, cells = evenly_meshed(points, cells, edge_for(points, cells, count), rounds=4)
    return Fshape(points, cells, (points[:, 1] - scan.points[:, 1].min()) / np.ptp(scan.points[:, 1]))


def rescaled(shape, length, signal):
    return Fshape(length * shape.points, shape.cells, signal * shape.signal)


def change_with_units(match, target, length=1000.0, signal=0.01):
    """The largest change of a vertex, as a share of the radius, and of the signal."""
    other = register(rescaled(match.source, length, signal), rescaled(target, length, signal), SETTINGS).deformed
    moved = np.abs(other.points / length - match.deformed.points).max() / radius(target)
    return moved, np.abs(other.signal / signal - match.deformed.signal).max()


def main(target_of, picture):
    targets, matches = [target_of(count) for count in COUNTS], []
    size, probes = radius(targets[-1]), ellipsoid(1000, targets[-1])
    register(probes, probes, Settings(iterations=1))  # loads the compiled sums, which is not to be timed
    for count, target in list(zip(COUNTS, targets, strict=True))[::-1]:
        source, started = ellipsoid(count, targets[-1]), time.process_time()
        matches.append(match := register(source, target, SETTINGS))
        seconds, quality = time.process_time() - started, match.quality
        apart = rms(match.warp(probes.points) - matches[0].warp(probes.points))
        print(
            f"{len(target.points)} vertices: {seconds:.0f} CPU s, geodesic {quality['geodesic_length']:.2f}, "
            f"distance {quality['mean_distance'] / size:.2%} (at most {quality['max_distance'] / size:.1%}), "
            f"{quality['folded_cells']} folded, {apart / size:.1%} from the finest, "
            f"which moves by {rms(matches[0].warp(probes.points) - probes.points) / size:.0%}; "
            f"as surfaces {gap(match.deformed, matches[0].deformed).distance:.2%} apart; {match.warnings}",
            flush=True,
        )
    print(
        "In other units: vertices change by {:.0e}, the signal by {:.0e}".format(*change_with_units(match, targets[0]))
    )
    found = {f"{count:,} vertices": match.deformed for count, match in zip(COUNTS, matches[::-1], strict=True)}
    draw(picture, [{"source": matches[1].source, **found, "target": targets[1]}])


if __name__ == "__main__":
    warnings.simplefilter("ignore", FshapeWarning)
    if sys.argv[1:]:
        main(bunny, sys.argv[1])
    else:
        main(partial(statue, seed=0), IMAGES / "paper_resolution.png")
