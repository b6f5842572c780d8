"""Targets of accuracy that lie so near today's figures that rounding could decide a test of them.

python -m Testing.benchmarks.targets

It needs FSHAPE_TEST_DATA. The tests hold each figure to a bound with room to spare.
"""

import logging
import os
from pathlib import Path

from fshape import Settings, estimate_atlas
from fshape.synthetic import synthetic_eyes
from Testing.accuracy import aligned_only, shapes_of, with_failures
from Testing.fit.test_real_data import agreement
from Testing.fit.test_robust import template_change
from Testing.specimens import optic_discs


def figures(data):
    """Each with its name and its target."""
    discs = estimate_atlas(optic_discs(data))
    before = agreement(aligned_only(estimate_atlas, optic_discs(data), settings=Settings(), template=discs.template))
    yield "correlation between the optic discs", agreement(discs), ">", 0.4
    yield "its gain over alignment alone", agreement(discs) - before, ">", 0.1
    healthy = shapes_of(synthetic_eyes(8, 1500, seed=21, thinning=0))
    clean = estimate_atlas(healthy)
    spoilt = estimate_atlas(with_failures(healthy, seed=0), template=clean.template)
    yield "template's change by failed bands", template_change(spoilt, clean), "<", 0.12


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for name, figure, sign, target in figures(Path(os.environ["FSHAPE_TEST_DATA"])):
        is_met = figure < target if sign == "<" else figure > target
        print(f"{name:40}{figure:7.3f}   target {sign} {target:<5} {'met' if is_met else 'NOT MET'}", flush=True)
