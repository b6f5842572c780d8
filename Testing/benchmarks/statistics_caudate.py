"""Against statsmodels and nilearn on 138 real caudates: python -m Testing.benchmarks.statistics_caudate [PART...]

The parts are `agreement` and `level`.
"""

import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import statsmodels.api as sm
from nilearn.mass_univariate import permuted_ols
from threadpoolctl import threadpool_limits

import fshape
from fshape.stats import linear_model
from Testing.stats.caudate import load_caudates
from Testing.stats.simulation import analyse, coverage, has_finding

PERMUTATIONS = 10_000
CHANCE = 1.36 * np.sqrt(2 / PERMUTATIONS)  # the 5% limit of the gap between two samples (Kolmogorov and Smirnov)


def timed(function, *arguments, **options):
    """The least CPU time of three runs."""
    seconds = []
    for _ in range(3):
        started = time.process_time()
        result = function(*arguments, **options)
        seconds.append(time.process_time() - started)
    return result, min(seconds)


def level(folder, count=1000):
    """Random groups of real subjects. The first group's deviations from the cohort's mean are doubled."""
    values = load_caudates(folder)[0][:, ::4]
    values = values - values.mean(axis=0)
    for small, large in [(12, 36), (30, 90)]:
        x, rows = np.arange(small + large) < small, []
        for seed in range(count):
            drawn = values[np.random.default_rng(seed).choice(len(values), len(x))] * (1 + x[:, None])
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", fshape.FshapeWarning)
                ours, theirs = (
                    analyse(drawn, {"x": x}, permutations=99, seed=seed, method=name)
                    for name in ("bootstrap", "permutation")
                )
            rows.append((has_finding(ours), coverage(ours), has_finding(theirs)))
        print(
            f"{small} against {large}: a finding, coverage; with permutation:",
            *(f"{share:.1%}" for share in np.mean(rows, axis=0)),
            flush=True,
        )


def agreement(folder):
    values, table, kept, columns = load_caudates(folder)
    mesh = fshape.read(folder / "left-caudate_thickness.vtk", False)
    for test, adjust in [("group", []), ("group", ["age", "sex"]), ("age", ["group", "sex"])]:
        rows = kept if adjust else np.ones(len(values), bool)
        tested, others = (
            columns[test][rows, None],
            np.column_stack([np.ones(len(values)), *map(columns.get, adjust)])[rows],
        )
        robust = linear_model(values, test, covariates=table, adjust=adjust, permutations=99).contrast
        options = {"covariates": table, "adjust": adjust, "permutations": PERMUTATIONS, "method": "permutation"}
        ours, our_time = timed(linear_model, values, test, **options)
        _, with_tfce = timed(linear_model, values, test, mesh=mesh, **options)
        theirs, their_time = timed(
            permuted_ols, tested, values[rows], others[:, 1:] if adjust else None, n_perm=PERMUTATIONS, random_state=0
        )
        fits = [sm.OLS(column, np.column_stack([tested, others])).fit() for column in values[rows].T]
        effect, t = np.array([(fit.params[0], fit.tvalues[0]) for fit in fits]).T
        p, found = 10 ** -theirs["logp_max_t"][0], ours.contrast
        print(f"{test}, adjusted for {adjust}, {rows.sum()} subjects")
        print(f"  effect off by {np.abs(found.effect - effect).max():.1e}, t by {np.abs(found.t - t).max():.1e}")
        print(f"  the default's se off HC2 by {np.abs(robust.se - [fit.HC2_se[0] for fit in fits]).max():.1e}")
        print(f"  p_fwer off by {np.abs(found.p_fwer - p).max():.4f}; chance allows {CHANCE:.4f}")
        print(f"  smallest p_fwer {found.p_fwer.min():.4f} against {p.min():.4f}")
        print(f"  CPU seconds: {our_time:.2f}, with TFCE {with_tfce:.2f}; nilearn {their_time:.2f}")


if __name__ == "__main__":
    with threadpool_limits(1):
        for part in (agreement, level):
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part(Path(os.environ["FSHAPE_TEST_DATA"]) / "caudate")
