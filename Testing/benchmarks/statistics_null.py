"""Error rates where there is nothing to find: python -m Testing.benchmarks.statistics_null [PART...]

The parts are `tests`, `deviations`, `auc`, `tfce` and `unwarned`.
"""

import sys
import warnings

import numpy as np
from scipy import stats

from fshape.stats import classify
from Testing.stats.simulation import (
    BEYOND_THE_MODEL,
    DESIGNS,
    analyse,
    false_alarms,
    fields,
    flagged_share,
    grid,
    scans,
    small_group_varies_more,
)

DATA_SETS, PERMUTATIONS = 1000, 99
WITH_TFCE = ("plain", "confounded", "missing", "two_eyes_between", "two_eyes_within")


def tests():
    _alarm_rates("p_fwer", DESIGNS + BEYOND_THE_MODEL, DATA_SETS)


def tfce():
    _alarm_rates("p_tfce", [design for design in DESIGNS if design.__name__ in WITH_TFCE], DATA_SETS // 2, mesh=grid())


def unwarned():
    alarms = 0
    for seed in range(DATA_SETS):
        with warnings.catch_warnings(record=True) as issued:
            warnings.simplefilter("always")
            found = analyse(*small_group_varies_more(np.random.default_rng(seed)), permutations=PERMUTATIONS).contrast
        alarms += found.significant.any() and not issued
    print(f"Where the small group varies more, a false finding with no warning: {alarms / DATA_SETS:.1%}")


def _alarm_rates(name, designs, count, **options):
    low, high = np.array(stats.binom.interval(0.95, count, 0.05)) / count
    print(f"Data sets with any {name} ≤ 0.05, of {count}; the binomial interval is {low:.1%} to {high:.1%}")
    for design in designs:
        print(
            f"{design.__name__:24}{false_alarms(design, count, PERMUTATIONS, **options)[name] / count:.1%}", flush=True
        )


def deviations():
    print(f"Vertices of new normal subjects outside the 95% interval, over {DATA_SETS} reference groups")
    for persons, eyes, gaps in [
        (5, 1, False),
        (10, 1, False),
        (30, 1, False),
        (10, 1, True),
        (10, 2, False),
        (10, 2, True),
    ]:
        shares = [flagged_share(np.random.default_rng(seed), persons, eyes, gaps) for seed in range(DATA_SETS)]
        print(f"{persons} persons, {eyes} eyes each, gaps {gaps}: {np.mean(shares):.2%} ± {stats.sem(shares):.2%}")


def auc(count=100):
    print(f"AUC over {count} shuffles of the persons' labels")
    for name, person in [("40 subjects", np.arange(40)), ("20 persons with two eyes", np.repeat(np.arange(20), 2))]:
        found = []
        for seed in range(count):
            rng = np.random.default_rng(seed)
            group = np.arange(person.max() + 1) % 2
            values = scans(rng, person) + group[person, None] * fields(rng, 1)
            columns = {"x": rng.permutation(group)[person], "person": person}
            found.append(classify(values, "x", covariates=columns, person="person", seed=seed).classifiers["signal"])
        areas, covered = (
            [item.auc for item in found],
            [item.auc_interval[0] <= 0.5 <= item.auc_interval[1] for item in found],
        )
        print(f"{name}: {np.mean(areas):.3f}, SD {np.std(areas):.3f}; intervals with 0.5: {np.mean(covered):.1%}")


if __name__ == "__main__":
    for part in (tests, deviations, auc, tfce, unwarned):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
