"""Targets of accuracy that lie so near today's figures that rounding could decide a test of them.

python -m Testing.benchmarks.targets

It needs FSHAPE_TEST_DATA. The tests hold each figure to a bound with room to spare.
"""

import logging
import os
from pathlib import Path

import numpy as np

from fshape import Settings, estimate_atlas
from fshape.synthetic import synthetic_eyes
from Testing.accuracy import accuracy, aligned_only, shapes_of, with_failures
from Testing.fit.test_real_data import agreement
from Testing.fit.test_robust import template_change
from Testing.fit.test_specimens import errors_of
from Testing.specimens import optic_discs


def figures(data):
    """Each with its name and its target."""
    yield "landmark error on skulls, mm", np.mean(errors_of(data, "skulls")), "<", 0.23
    discs = estimate_atlas(optic_discs(data))
    before = agreement(aligned_only(estimate_atlas, optic_discs(data), settings=Settings(), template=discs.template))
    yield "correlation between the optic discs", agreement(discs), ">", 0.4
    yield "its gain over alignment alone", agreement(discs) - before, ">", 0.1
    eyes = synthetic_eyes(10, 1500, seed=11, raw=True)
    yield "thinning kept in 10 off-centre eyes", accuracy(estimate_atlas(shapes_of(eyes)), eyes).effect_kept, ">", 0.95
    healthy = shapes_of(synthetic_eyes(8, 1500, seed=21, thinning=0))
    clean = estimate_atlas(healthy)
    spoilt = estimate_atlas(with_failures(healthy, seed=0), template=clean.template)
    yield "template's change by failed bands", template_change(spoilt, clean), "<", 0.12


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for name, figure, sign, target in figures(Path(os.environ["FSHAPE_TEST_DATA"])):
        is_met = figure < target if sign == "<" else figure > target
        print(f"{name:40}{figure:7.3f}   target {sign} {target:<5} {'met' if is_met else 'NOT MET'}", flush=True)
