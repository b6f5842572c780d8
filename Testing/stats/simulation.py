"""Synthetic data sets in which the tested variable has no effect, for the quick tests and the full benchmark."""

import warnings
from functools import cache

import numpy as np
from scipy.ndimage import gaussian_filter

from fshape import Fshape
from fshape.stats import deviation_maps, linear_model

SIDE = 10


@cache
def grid(side=SIDE):
    x, y = np.divmod(np.arange(side * side), side)
    corner = np.flatnonzero((x < side - 1) & (y < side - 1))[:, None]
    return Fshape(
        np.column_stack([x, y]), np.vstack([corner + np.array([0, side, 1]), corner + np.array([1, side, side + 1])])
    )


def fields(rng, count, width=1.0):
    """Smooth maps on the grid, with unit variance."""
    impulse = np.pad([[1.0]], (0, SIDE - 1))
    smooth = gaussian_filter(rng.normal(size=(count, SIDE, SIDE)), (0, width, width), mode="wrap")
    return smooth.reshape(count, -1) / np.linalg.norm(gaussian_filter(impulse, width, mode="wrap"))


def scans(rng, person):
    """Scans of one person correlate by 0.3 on one side of the grid and by 0.95 on the other, in broader patches."""
    shared = np.linspace(0.3, 0.95, SIDE * SIDE)
    return np.sqrt(shared) * fields(rng, person.max() + 1, 1.5)[person] + np.sqrt(1 - shared) * fields(
        rng, len(person), 0.6
    )


def with_gaps(rng, values, threshold):
    return np.where(fields(rng, len(values), 1.5) > threshold, np.nan, values)


def plain(rng):
    return fields(rng, 24), {"x": np.arange(24) < 12}


def skewed(rng):
    return np.exp(fields(rng, 30)), {"x": np.arange(30) < 6}


def three_groups(rng):
    return fields(rng, 24), {"x": np.repeat(["a", "b", "c"], [10, 8, 6])}


def confounded(rng):
    x = np.arange(24) < 12
    age = 60 + 12 * x + rng.normal(0, 6, 24)
    return fields(rng, 24) + 0.2 * age[:, None], {"x": x, "age": age}


def missing(rng):
    """One group lacks 31% of its vertices, the other 7%."""
    values, columns = confounded(rng)
    return with_gaps(rng, values, np.where(columns["x"], 0.5, 1.5)[:, None]), columns


def two_eyes_between(rng):
    person = np.repeat(np.arange(20), 2)
    return scans(rng, person), {"x": person < 10, "person": person}


def two_eyes_within(rng):
    """The affected eye is more often the left one, and the side matters."""
    person, side = np.repeat(np.arange(16), 2), np.tile([0, 1], 16)
    return scans(rng, person) + side[:, None], {"x": side == (person < 11), "person": person, "side": side}


def two_eyes_mixed(rng):
    """Persons have none, one or both eyes affected, and some have only one eye scanned."""
    person = np.repeat(np.arange(28), [2] * 22 + [1] * 6)
    x = np.concatenate([[0, 0] * 8, [1, 1] * 6, [0, 1] * 8, [0, 1] * 3])
    return scans(rng, person), {"x": x, "person": person}


def one_eye_against_two(rng):
    """Each patient gives one eye and each control both."""
    person = np.repeat(np.arange(26), [1] * 8 + [2] * 18)
    return scans(rng, person), {"x": person < 8, "person": person}


def visits(rng):
    """Two to six visits each; every person has a slope of their own, and only the mean slope is zero."""
    counts = rng.integers(2, 7, 16)
    person, time = np.repeat(np.arange(16), counts), np.concatenate([np.arange(count) for count in counts])
    return scans(rng, person) + 0.3 * time[:, None] * fields(rng, 16)[person], {"x": time, "person": person}


def everything(rng):
    values, columns = two_eyes_mixed(rng)
    person = columns["person"]
    age = (60 + 10 * np.bincount(person, columns["x"]) / np.bincount(person) + rng.normal(0, 6, 28))[person]
    return with_gaps(rng, values + 0.2 * age[:, None], 1.0), columns | {"age": age}


def skewed_mixed(rng):
    """Few eyes are affected."""
    person = np.repeat(np.arange(30), 2)
    return np.exp(scans(rng, person)), {"x": np.concatenate([[0, 0] * 20, [1, 1] * 3, [0, 1] * 7]), "person": person}


def unequal_spread(rng):
    """One group varies twice as much as the other."""
    x = np.arange(24) < 12
    return fields(rng, 24) * (1 + x[:, None]), {"x": x}


def small_group_varies_more(rng):
    """Permutation is not valid here; a warning has to say so."""
    x = np.arange(32) < 8
    return fields(rng, 32) * (1 + x[:, None]), {"x": x}


DESIGNS = [
    *(plain, skewed, three_groups, confounded, missing),
    *(two_eyes_between, two_eyes_within, two_eyes_mixed, one_eye_against_two, visits, everything, skewed_mixed),
]
BEYOND_THE_MODEL = [unequal_spread, small_group_varies_more]


def analyse(values, columns, **options):
    roles = {
        "adjust": [name for name in ("age", "side") if name in columns],
        "person": "person" if "person" in columns else None,
    }
    return linear_model(values, "x", covariates=columns, **roles | options)


def false_alarms(design, count, permutations, **options):
    """For each kind of corrected p value, in how many of `count` data sets any vertex has one of 0.05 or less."""
    alarms = dict.fromkeys(["p_fwer"] + ["p_tfce"] * ("mesh" in options), 0)
    for seed in range(count):
        data = design(np.random.default_rng([(DESIGNS + BEYOND_THE_MODEL).index(design), seed]))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*vary unequally")  # a false alarm counts with a warning too
            contrasts = analyse(*data, permutations=permutations, seed=seed, **options).contrasts.values()
        for name in alarms:
            alarms[name] += any(np.nanmin(getattr(contrast, name)) <= 0.05 for contrast in contrasts)
    return alarms


def flagged_share(rng, persons, eyes=1, gaps=False):
    """Of the vertices of ten new subjects, against a reference group of so many persons, with an effect of age."""
    person = np.concatenate([np.repeat(np.arange(persons), eyes), persons + np.arange(10)])
    age = rng.uniform(40, 80, persons + 10)
    age[:2] = 40, 80
    values, known = scans(rng, person) + 0.1 * age[person, None], person < persons
    found = deviation_maps(
        with_gaps(rng, values[known], 1.0) if gaps else values[known],
        values[~known],
        covariates={"age": age[person][known], "person": person[known]},
        new_covariates={"age": age[persons:]},
        adjust="age",
        person="person",
    )
    return np.nanmean(np.abs([item.flag for item in found.subjects.values()]))
