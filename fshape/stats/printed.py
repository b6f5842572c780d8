"""The test of regional means as the table of a paper."""

from collections.abc import Sequence

import numpy as np

from fshape._util.arrays import Array, Values
from fshape.report.document import Table
from fshape.stats.analysis import capitalised
from fshape.stats.data.design import Model
from fshape.stats.data.sample import Sample
from fshape.stats.linear.contrast import Estimate
from fshape.stats.linear.result import LinearModel

ALPHA = 0.05


def decimals_for(test: LinearModel) -> int:
    """Two digits of the typical standard error."""
    return max(0, 1 - int(np.floor(np.log10(np.nanmedian(test.main[0].se)))))


def printed_table(
    names: Sequence[str], means: Array, sample: Sample, model: Model, test: LinearModel, decimals: int
) -> Table:
    """`means` has a row a scan, and a column for each of `names`."""

    def printed(form: str, *columns: Values) -> list[str]:
        cells = [[_printed_number(value, decimals) for value in row] for row in zip(*columns, strict=True)]
        return ["" if "nan" in row else form.format(*row) for row in cells]

    def interval(item: Estimate) -> list[str]:
        return printed("{} ({} to {})", item.effect, item.lower, item.upper)

    def mean_and_spread(members: Array) -> list[str]:
        own = np.ma.masked_invalid(means[members])
        return printed("{} ({})", own.mean(axis=0).filled(np.nan), own.std(axis=0, ddof=1).filled(np.nan))

    def counts(members: Array) -> list[str]:
        persons = [model.persons[members & test.is_compared & ~np.isnan(own)] for own in means.T]
        has_repeats = model.persons.max() + 1 < len(model.persons)
        return [f"{len(own)} scans of {len(set(own))} persons" if has_repeats else str(len(own)) for own in persons]

    groups = {level: model.tested.codes(sample.rows) == code for code, level in enumerate(model.tested.levels)}
    columns = {f"{group}: slope (95% CI)": interval(slope) for group, slope in test.slopes.items()}
    for level, members in () if model.crossed else groups.items():
        cells = mean_and_spread(members)
        columns[f"{level}: mean (SD), n"] = [
            cell and f"{cell}, {n}" for cell, n in zip(cells, counts(members), strict=True)
        ]
    for item in test.contrasts.values():
        which = f": {item.name}" * bool(item.suffix)
        columns[f"{item.direction} (95% CI)"] = interval(item)
        columns |= {f"p{which}": _printed_p(item.p), f"corrected p{which}": _printed_p(item.p_fwer)}
    if test.joint:
        columns["corrected p: all groups"] = _printed_p(test.joint.p_fwer)
    if model.crossed or not groups:
        everyone = {"n": np.ones(len(means), bool)}
        sets = {f"{level}: n": members for level, members in groups.items()} or everyone
        columns |= {name: counts(members) for name, members in sets.items()}
    if test.organ_slopes:
        order = np.argsort(model.factors[-1].regressors(sample.rows)[:, 0], kind="stable")
        is_first = np.isin(np.arange(len(means)), order[np.unique(model.organs[order], return_index=True)[1]])
        for level, members in ({f"{level}: ": own for level, own in groups.items()} or {"": is_first}).items():
            columns[f"{level}mean (SD) at the first visit"] = mean_and_spread(members & is_first & test.is_compared)
    columns["unit of the effect"] = [test.units] * len(names)
    columns["adjusted for"] = [model.adjusted_for] * len(names)
    name, units = capitalised(sample.quantity.name), test.units
    title = f"{name} by region, in {units}; adjusted for {model.adjusted_for}"
    return Table("table.csv", title, ["region", *columns], list(zip(names, *columns.values(), strict=True)))


def _printed_number(value: float, decimals: int) -> str:
    """With more decimals where it would round to 0, since an interval's end must show its side."""
    needed = -int(np.floor(np.log10(abs(value)))) if 0 < abs(value) <= 0.5 * 10.0**-decimals else decimals
    return f"{value:.{min(needed, decimals + 4)}f}".replace("-", "−")


def _printed_p(p: Values) -> list[str]:
    """With a fourth decimal where three would not show its side of 0.05."""
    return [
        "" if np.isnan(value) else "<0.001" if value < 0.001 else f"{value:.{3 + (round(value, 3) == ALPHA)}f}"
        for value in p.tolist()
    ]
