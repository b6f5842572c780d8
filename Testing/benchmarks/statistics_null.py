"""Error rates where there is nothing to find: python -m Testing.benchmarks.statistics_null [PART...]

The parts are `tests`, `whole`, `levels`, `permutation`, `power`, `tfce`, `deviations` and `auc`.
"""

import sys

import numpy as np
from scipy import stats

from fshape.stats import classify, deviation_maps
from Testing.stats import simulation
from Testing.stats.simulation import (
    ALIKE,
    DESIGNS,
    LOSSES,
    UNLIKE,
    coverage,
    false_alarms,
    fields,
    flagged_share,
    grid,
    has_finding,
    scans,
    smallest_p,
    studies,
    whole_map_p,
    whole_map_power,
)

DATA_SETS, RESAMPLES = 1000, 99
WITH_TFCE = ("plain", "missing", "two_eyes_within", "small_group_varies_more")
EFFECTS = {
    "visits": 0.3,
    "two_eyes_within": 0.9,
    "two_eyes_mixed": 0.8,
    "confounded": 1.7,
    "missing": 2.0,
    "everything": 1.0,
}


def tests():
    low, high = np.array(stats.binom.interval(0.95, DATA_SETS, 0.05)) / DATA_SETS
    print(f"Of {DATA_SETS} data sets (5% is {low:.1%} to {high:.1%}): a finding; one unwarned; by FDR; coverage; joint")
    for design in DESIGNS:
        rows = [
            (
                has_finding(result),
                has_finding(result) and not warned,
                has_finding(result, "q_fdr"),
                coverage(result),
                np.nanmin(result.joint.p_fwer) <= 0.05 if result.joint else np.nan,
            )
            for result, warned in studies(design, DATA_SETS, RESAMPLES)
        ]
        print(f"{design.__name__:30}", *(f"{share:6.1%}" for share in np.mean(rows, axis=0) if share >= 0), flush=True)


def whole():
    print(f"Of {DATA_SETS} data sets, those in which the test of the whole shape has p ≤ 0.05")
    for design in (*ALIKE, *UNLIKE):
        print(
            f"{design.__name__:30}{np.mean(simulation.whole_p(design, DATA_SETS, RESAMPLES) <= 0.05):6.1%}", flush=True
        )


def levels():
    print(f"Of {DATA_SETS} small studies, p ≤ 0.05, 0.01 and 0.001: corrected, anywhere; uncorrected, at a vertex")
    for first, second, spread in [*((size, size, 1) for size in (3, 4, 5, 6, 8, 12)), (3, 9, 1), (4, 12, 2)]:
        found = smallest_p(first, second, DATA_SETS, spread)
        shares = (f"{np.mean(p <= level + 1e-12):7.2%}" for p in found for level in (0.05, 0.01, 0.001))
        print(f"{first:2} against {second:2}, {spread} times the spread", *shares, flush=True)


def permutation(count=DATA_SETS // 4):
    print(f"With permutation, of {count} data sets: a finding; one unwarned")
    for design in UNLIKE:
        found = studies(design, count, RESAMPLES, method="permutation")
        rows = [(has_finding(result), has_finding(result) and not warned) for result, warned in found]
        print(f"{design.__name__:30}", *(f"{share:6.1%}" for share in np.mean(rows, axis=0)), flush=True)


def power(count=DATA_SETS // 5):
    print(f"Of {count} data sets with an effect on a tenth of the map, those that find it: bootstrap; permutation")
    for design in ALIKE:
        effect = EFFECTS.get(design.__name__, 2.2 if "skewed" in design.__name__ else 1.2)
        shares = [
            np.mean([any(item.significant[: simulation.SIDE].any() for item in result.main) for result, _ in found])
            for found in (
                studies(design, count, RESAMPLES, effect, method=name) for name in ("bootstrap", "permutation")
            )
        ]
        print(f"{design.__name__:30}", *(f"{share:6.1%}" for share in shares), flush=True)


def tfce(count=DATA_SETS // 2):
    print(f"Of {count} data sets, those with any p_tfce ≤ 0.05")
    for name in WITH_TFCE:
        alarms = false_alarms(getattr(simulation, name), count, RESAMPLES, "p_tfce", mesh=grid())
        print(f"{name:30}{alarms / count:6.1%}", flush=True)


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
    rng = np.random.default_rng(0)
    pairs = ((np.exp(fields(rng, 30) / 2), np.exp(fields(rng, 10) / 2)) for _ in range(DATA_SETS))
    maps = [item for pair in pairs for item in deviation_maps(*pair).subjects.values()]
    shares = np.mean([[item.flag == -1, item.flag == 1, item.level > 1, item.level > 2] for item in maps], axis=(0, 2))
    print("Log-normal values: below, above, under the 5% and the 1% limit:", *(f"{share:.2%}" for share in shares))
    for persons, eyes in [(19, 1), (39, 1), (39, 2)]:
        p = whole_map_p(rng, DATA_SETS // 5, persons, eyes)
        print(f"{persons} persons, {eyes} eyes each: whole maps with p ≤ 0.05: {np.mean(p <= 0.05 + 1e-9):.1%}")
    for persons in (19, 39):
        shares = (f"{name}: {whole_map_power(rng, 100, persons, loss):.0%}" for name, loss in LOSSES.items())
        print(f"{persons} persons, whole maps with p ≤ 0.05 by their loss:", "; ".join(shares))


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
    for part in (tests, whole, levels, permutation, power, tfce, deviations, auc):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
