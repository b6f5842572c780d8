"""Synthetic data sets in which the tested variable has no effect, for the quick tests and the full benchmark."""

import warnings
from functools import cache

import numpy as np
from scipy.ndimage import gaussian_filter

from fshape import Fshape, FshapeWarning
from fshape.stats import deviation_maps, linear_model
from fshape.stats.data.design import model_of
from fshape.stats.data.sample import sample_of
from fshape.stats.linear.model import inference_of
from fshape.stats.linear.whole import whole_test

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


def skewed_and_unbalanced(rng):
    return np.exp(fields(rng, 60)), {"x": np.arange(60) < 12}


def small_group(rng):
    return fields(rng, 32), {"x": np.arange(32) < 8}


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
    x = np.arange(32) < 8
    return fields(rng, 32) * (1 + x[:, None]), {"x": x}


def spread_differs_in_one_place(rng):
    """As where a disease strikes: the small group has three times the spread on a fifth of the map."""
    x = np.arange(40) < 10
    return fields(rng, 40) * (1 + 2 * np.outer(x, np.arange(SIDE * SIDE) < 20)), {"x": x}


def small_group_and_scanner(rng):
    """12 against 36, with twice the spread, and mostly on the other scanner."""
    x, scanner = np.arange(48) < 12, np.isin(np.arange(48), [*range(9), *range(12, 21)])
    return fields(rng, 48) * (1 + x[:, None]) + 2 * scanner[:, None], {"x": x, "site": scanner}


def spread_grows_with_severity(rng):
    x = rng.exponential(size=40)
    return fields(rng, 40) * (1 + x / np.quantile(x, 0.9))[:, None], {"x": x}


def sites_differ_in_noise(rng):
    """The noisy site has as many of each group, the quiet one mostly controls."""
    site, x = np.arange(48) < 16, np.isin(np.arange(48), [*range(8), *range(16, 22)])
    return fields(rng, 48) * (1 + 1.5 * site[:, None]) + site[:, None], {"x": x, "site": site}


def five_visits_against_two_eyes(rng):
    """Visits of one eye are more alike than the two eyes of a person."""
    person = np.repeat(np.arange(30), [5] * 10 + [2] * 20)
    eye = np.concatenate([person[:50], 10 + np.arange(40)])
    values = 0.6 * fields(rng, 30)[person] + 0.75 * fields(rng, 50)[eye] + 0.25 * fields(rng, 90)
    return values, {"x": person < 10, "person": person}


def age_at_visit(rng):
    """Older entrants are thinner, and nobody changes."""
    person, entry = np.repeat(np.arange(24), 4), rng.uniform(45, 80, 24)
    values = scans(rng, person) - 0.1 * entry[person, None]
    return values, {"x": entry[person] + np.tile(np.arange(4), 24), "person": person}


def groups_over_time(rng):
    """Both groups lose alike, and the older faster. The small one is older, and its eyes differ more in their rates."""
    owner = np.repeat(np.arange(30), rng.integers(1, 3, 30))
    counts = rng.integers(3, 6, len(owner))
    eye, years = np.repeat(np.arange(len(owner)), counts), np.concatenate([np.arange(count) for count in counts])
    person = owner[eye]
    x, entry = person < 10, 60 + 5 * (np.arange(30) < 10) + rng.normal(0, 8, 30)
    own = 0.2 * (1 + x[:, None]) * (fields(rng, 30)[person] + fields(rng, len(owner))[eye])
    values = (
        2 * scans(rng, owner)[eye] + 0.5 * fields(rng, len(eye)) + years[:, None] * (own - 0.02 * entry[person, None])
    )
    columns = {"x": x, "person": person, "eye": eye, "years": years, "age": entry[person] + years}
    return with_gaps(rng, values, 1.5), columns


def both_eyes_unnamed(rng):
    values, columns = two_eyes_between(rng)
    return values, {"x": columns["x"], "id": [f"P{k // 2:02}_{'OS' if k % 2 else 'OD'}" for k in range(40)]}


def thin_tissue_fails(rng):
    """The thinnest fifth is lost in one group, and the thinnest fiftieth in the other."""
    x, values = np.arange(48) < 24, fields(rng, 48)
    return np.where(values < np.where(x, -0.84, -2.05)[:, None], np.nan, values), {"x": x}


def skewed_differences(rng):
    person, x = np.repeat(np.arange(20), 2), np.tile([0, 1], 20)
    values = fields(rng, 20)[person] + x[:, None] * (np.exp(0.5 * fields(rng, 40)) - np.exp(0.125))
    return values, {"x": x, "person": person}


ALIKE = [  # all persons vary alike, so that permutation holds too
    *(plain, skewed, three_groups, confounded, missing),
    *(two_eyes_between, two_eyes_within, two_eyes_mixed, one_eye_against_two, visits, everything, skewed_mixed),
    *(skewed_and_unbalanced, small_group),
]
UNLIKE = [
    *(unequal_spread, small_group_varies_more, small_group_and_scanner, spread_grows_with_severity),
    *(sites_differ_in_noise, five_visits_against_two_eyes, age_at_visit, groups_over_time, spread_differs_in_one_place),
]
BEYOND_ANY_TEST = {both_eyes_unnamed: "one person", thin_tissue_fails: "is missing", skewed_differences: "skewed"}
DESIGNS = [*ALIKE, *UNLIKE, *BEYOND_ANY_TEST]


def analyse(values, columns, **options):
    roles = {
        "adjust": [name for name in ("age", "side", "site") if name in columns],
        "person": "person" if "person" in columns else None,
        "organ": "eye" if "eye" in columns else None,
    }
    return linear_model(values, "x:years" if "years" in columns else "x", covariates=columns, **roles | options)


def studies(design, count, permutations, effect=0.0, **options):
    """Each data set's result and warnings. The `effect` of a unit of the tested term lies on the first ten vertices."""
    for seed in range(count):
        values, columns = design(np.random.default_rng([DESIGNS.index(design), seed]))
        if effect:
            x = columns["x"] != "a" if design is three_groups else columns["x"]
            values[:, :SIDE] += effect * (x * columns.get("years", 1))[:, None]
        with warnings.catch_warnings(record=True) as issued:
            warnings.simplefilter("always", FshapeWarning)
            result = analyse(values, columns, permutations=permutations, seed=seed, **options)
        yield result, " ".join(str(item.message) for item in issued)


def has_finding(result, name="p_fwer"):
    return any(np.nanmin(getattr(contrast, name)) <= 0.05 for contrast in result.main)


def false_alarms(design, count, permutations, name="p_fwer", **options):
    """In how many of `count` data sets any vertex has such a p value of 0.05 or less, warned of or not."""
    return sum(has_finding(result, name) for result, _ in studies(design, count, permutations, **options))


def coverage(result):
    """The share of the intervals that hold the true effect, which is zero."""
    ends = np.array([[item.lower, item.upper] for item in result.main])
    return np.mean((ends[:, 0] * ends[:, 1] <= 0)[~np.isnan(ends[:, 0])])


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


def whole_map_p(rng, references, persons, eyes=1):
    """Of twenty new normal subjects for each reference group. They are log-normal, and thick or thin as a whole."""
    person, found = np.concatenate([np.repeat(np.arange(persons), eyes), persons + np.arange(20)]), []
    for _ in range(references):
        values, known = (
            np.exp(0.3 * (scans(rng, person) + rng.normal(size=(persons + 20, 1))[person])),
            person < persons,
        )
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*are skewed")
            result = deviation_maps(values[known], values[~known], covariates={"who": person[known]}, person="who")
        found += [p.p_below for p in result.whole_map.values()]
    return np.array(found)


def smallest_p(first, second, count, spread=1.0):
    """Of so many studies of two small groups: each one's least corrected p, and all its uncorrected ones."""
    x, found = np.arange(first + second) < first, []
    for seed in range(count):
        values = fields(np.random.default_rng([first, second, seed]), len(x))[:, ::3] * np.where(x, spread, 1)[:, None]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FshapeWarning)
            found.append(linear_model(values, "x", covariates={"x": x}, permutations=1999, seed=seed).contrast)
    return np.array([item.p_fwer.min() for item in found]), np.array([item.p for item in found])


def whole_map_power(rng, references, persons, loss):
    """The share of new subjects with p ≤ 0.05 that keep 1 − `loss` of each value. Persons vary by 20%, places by 5%."""
    found = []
    for _ in range(references):
        values = np.exp(0.05 * fields(rng, persons + 20) + 0.2 * rng.normal(size=(persons + 20, 1)))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*are skewed")
            found += deviation_maps(values[:persons], values[persons:] * (1 - loss)).whole_map.values()
    return np.mean([p.p_below <= 0.05 + 1e-9 for p in found])


LOSSES = {"none": 0.0, "30% on 2% of the map": 0.3 * (np.arange(SIDE * SIDE) < 2), "40% on all of it": 0.4}


def whole_p(design, count, permutations, effect=0.0):
    """The p of the test of all values together, as for a whole shape, in so many data sets."""
    found = []
    for seed in range(count):
        values, columns = design(np.random.default_rng([DESIGNS.index(design), seed]))
        if effect:
            values[:, :SIDE] += effect * columns["x"][:, None]
        adjust, test = (
            [name for name in ("age", "side", "site") if name in columns],
            "x:years" if "years" in columns else "x",
        )
        person, organ = (name if name in columns else None for name in ("person", "eye"))
        sample, model = model_of(sample_of(values, covariates=columns), test, adjust, person, None, (), organ=organ)
        found.append(whole_test(sample, model, inference_of("bootstrap", permutations, seed, "max", 0.05)).p)
    return np.array(found)
