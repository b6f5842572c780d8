"""Each subject's mean over regions of the template, and tests of those means."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from fshape._util.arrays import Array, Indices, Values
from fshape.errors import FshapeWarning, InputError
from fshape.figures.picture import Chart
from fshape.mesh.geometry import vertex_areas
from fshape.oct.sectors import Compass, Sectors
from fshape.progress import Observer, ignore
from fshape.report.document import Table
from fshape.results.findings import Findings, Map, fingerprint
from fshape.results.runs import Atlas
from fshape.shape import Fshape
from fshape.stats.analysis import (
    Analysis,
    capitalised,
    issued,
    known_mean,
    left_out_sentence,
    on_template,
    subject_table,
)
from fshape.stats.data.covariates import Covariates
from fshape.stats.data.design import Model, model_of
from fshape.stats.data.domain import size_word
from fshape.stats.data.missing import Missing
from fshape.stats.data.orientation import with_compass
from fshape.stats.data.regions import labelled, outlined
from fshape.stats.data.sample import Data, Sample, sample_of
from fshape.stats.linear.contrast import Estimate, Inference
from fshape.stats.linear.model import fit_model, inference_of
from fshape.stats.linear.result import LinearModel, effect_quantity, group_profiles

LEAST_COVERAGE = 0.5  # of a region; the mean of less would not stand for it
WHOLE = "whole map"
MOST_ROUNDS, ALPHA = 200, 0.05


@dataclass(frozen=True, eq=False)
class RegionalMeans(Analysis):
    """`means` and `coverage`, the share of a region that has data, have a row for each of `ids` and a column a region.

    `region` has each vertex's index into `names`, or -1. `test`, if one was asked for, has a value a region.
    `whole` is the same for one region that covers the whole map, or all sectors. It is tested by itself.
    """

    ids: list[str] = field(repr=False)
    names: list[str]
    means: Array = field(repr=False)
    coverage: Array = field(repr=False)
    areas: Values = field(repr=False)
    region: Indices = field(repr=False)
    test: LinearModel | None = field(repr=False)
    _sample: Sample = field(repr=False)
    _model: Model | None = field(repr=False)
    _layout: str = field(repr=False)
    _compass: Compass | None = field(repr=False)
    whole: "RegionalMeans | None" = field(default=None, repr=False)

    def findings(self) -> Findings:
        found = self._own_findings()
        if self.whole is None:
            return found
        tables = []
        for table, more in zip(found.tables, self.whole._own_findings().tables, strict=True):
            if table.columns[0] == "id":  # a column a region
                at = 1 + len(self.names)
                rows = [[*row[:at], other[1], *row[at:]] for row, other in zip(table.rows, more.rows, strict=True)]
                tables.append(table._replace(columns=[*table.columns[:at], WHOLE, *table.columns[at:]], rows=rows))
            else:
                rows = [["", *row[1:]] if table.file == "regions.csv" else list(row) for row in more.rows]
                tables.append(table._replace(rows=[*table.rows, *rows]))
        return replace(found, tables=tables)

    def _own_findings(self) -> Findings:
        sample, template, quantity = self._sample, self._sample.template, self._sample.quantity
        assert template is not None
        known = [column[~np.isnan(column)] for column in self.means.T]
        cohort = [float(values.mean()) if len(values) else np.nan for values in known]
        spreads = [float(values.std(ddof=1)) if len(values) > 1 else np.nan for values in known]
        about = {"measure": [sample.what] * len(self.ids), "units": [sample.units] * len(self.ids)}
        overview = zip(
            range(1, len(known) + 1), self.names, self.areas.tolist(), map(len, known), cohort, spreads, strict=True
        )
        columns = ("region", "name", size_word(template), "subjects", "mean", "sd", "measure", "units")
        tables = [
            subject_table("means.csv", "Each subject's means", sample.rows, self._by_name(self.means) | about),
            Table("regions.csv", "The regions", columns, [[*row, sample.what, sample.units] for row in overview]),
            subject_table("coverage.csv", "", {name: {} for name in self.ids}, self._by_name(self.coverage)),
        ]
        regions = f"{len(self.names)} region{'s' * (len(self.names) > 1)}"
        summary = [f"{len(self.ids)} subjects, {regions}: {self._layout}. Means are in {sample.units}."]
        if empty := int(np.isnan(self.means).sum()):
            summary.append(f"{empty} means are empty, since less than half of the region has data; see coverage.csv.")
        arrays = {"region": (self.region + 1).astype(np.int32), "mean": np.append(cohort, np.nan)[self.region]}
        found = Findings(
            "regions",
            f"Regional means of {sample.what}",
            summary,
            f"For each subject, {sample.what} was averaged over {self._layout}, weighted by the template's "
            f"{size_word(template)}. A mean was given where at least half of the region had data; its gaps were "
            "filled from an additive model of subject and vertex.",
            sample.left_out,
            sample.warnings,
            fingerprint(template),
            {"regions.vtp": on_template(template, arrays)},
            [
                Map("regions.vtp", "region", "The regions", "labels"),
                Map(
                    "regions.vtp",
                    "mean",
                    f"The cohort's mean {quantity.name}, in {sample.units}",
                    "plain",
                    quantity.unit,
                ),
            ],
            tables,
            {"measure": sample.what, "units": sample.units, "regions": self.names},
            self._profiles(),
            compass=self._compass.directions if self._compass else {},
        )
        return found if self.test is None or self._model is None else self._with_test(found, self.test, self._model)

    def _profiles(self) -> list[Chart]:
        if self._model is None or self._model.crossed:
            return []
        return group_profiles(self._sample, self._model, self._compass)

    def _with_test(self, found: Findings, test: LinearModel, model: Model) -> Findings:
        sample, clauses, arrays, maps = self._sample, [], {}, []
        for contrast in test.main:
            for where in filter(np.any, (contrast.significant & (sign * contrast.t > 0) for sign in (-1, 1))):
                clauses.append(f"{test.claim(contrast, where)}: {', '.join(np.array(self.names)[where])}")
            arrays[name := f"effect{contrast.suffix}"] = np.append(contrast.effect, np.nan)[self.region]
            label = f"Each region's effect on {sample.quantity.name}, in {test.units}: {contrast.direction}"
            maps.append(
                Map("regions.vtp", name, label, "signed", effect_quantity(sample, model).unit, "effects", opens=True)
            )
        headline = capitalised("; ".join(clauses)) + "." if clauses else test.no_finding()
        mesh = found.meshes["regions.vtp"]
        return replace(
            found,
            title=f"Test of {model.test} on regional means of {sample.what}",
            headline=headline,
            summary=[
                headline,
                model.describe(sample.rows),
                left_out_sentence(sample.left_out),
                *found.summary,
                *sample.caveats,
            ],
            methods=f"{found.methods} {test.methods('region', 'regions')}",
            meshes={"regions.vtp": on_template(mesh, mesh.arrays | arrays)},
            maps=maps + found.maps,
            tables=[self._printed_table(test, model), self._test_table(test, model), *found.tables],
            details=found.details | model.record(),
        )

    def _test_table(self, test: LinearModel, model: Model) -> Table:
        names, sample = ("effect", "se", "lower", "upper", "t", "freedom", "p", "p_fwer"), self._sample
        estimates: dict[str, Estimate] = {item.direction: item for item in test.contrasts.values()}
        estimates |= {f"slope in {group}": slope for group, slope in test.slopes.items()}
        rows = [
            [region, words, int(test.count[k]), len(set(model.persons[~np.isnan(self.means[:, k])]))]
            + [float(getattr(item, name)[k]) if hasattr(item, name) else None for name in names]
            + [sample.what, test.units]
            for words, item in estimates.items()
            for k, region in enumerate(self.names)
        ]
        return Table("tests.csv", "", ("region", "contrast", "subjects", "persons", *names, "measure", "units"), rows)

    def _printed_table(self, test: LinearModel, model: Model) -> Table:
        """Rounded as a paper would print it: to two digits of the typical standard error."""
        decimals = max(0, 1 - int(np.floor(np.log10(np.nanmedian(test.main[0].se)))))

        def printed(form: str, *columns: Values) -> list[str]:
            cells = [[_printed_number(value, decimals) for value in row] for row in zip(*columns, strict=True)]
            return ["" if "nan" in row else form.format(*row) for row in cells]

        def interval(item: Estimate) -> list[str]:
            return printed("{} ({} to {})", item.effect, item.lower, item.upper)

        def counts(members: Array) -> list[str]:
            persons = [model.persons[members & ~np.isnan(means)] for means in self.means.T]
            has_repeats = model.persons.max() + 1 < len(model.persons)
            return [f"{len(own)} scans of {len(set(own))} persons" if has_repeats else str(len(own)) for own in persons]

        groups = {
            level: model.tested.codes(self._sample.rows) == code for code, level in enumerate(model.tested.levels)
        }
        columns = {f"{group}: slope (95% CI)": interval(slope) for group, slope in test.slopes.items()}
        for level, members in () if model.crossed else groups.items():
            means = np.ma.masked_invalid(self.means[members])
            cells = printed("{} ({})", means.mean(axis=0).filled(np.nan), means.std(axis=0, ddof=1).filled(np.nan))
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
            everyone = {"n": np.ones(len(self.ids), bool)}
            sets = {f"{level}: n": members for level, members in groups.items()} or everyone
            columns |= {name: counts(members) for name, members in sets.items()}
        name, units = capitalised(self._sample.quantity.name), test.units
        title = f"{name} by region, in {units}; adjusted for {model.adjusted_for}"
        return Table("table.csv", title, ["region", *columns], list(zip(self.names, *columns.values(), strict=True)))

    def _by_name(self, values: Array) -> dict[str, list[object]]:
        return dict(zip(self.names, values.T.tolist(), strict=True))


def regional_means(
    data: Data,
    regions: str | ArrayLike | Sectors | Mapping[str, ArrayLike],
    *,
    names: Mapping[int, str] | str | Path | None = None,
    test: str | None = None,
    adjust: str | Sequence[str] = (),
    person: str | None = None,
    organ: str | None = None,
    reference: object = None,
    categorical: str | Sequence[str] = (),
    covariates: Covariates | None = None,
    measure: str | None = None,
    channel: int | None = None,
    units: str | None = None,
    missing: Missing = (),
    mesh: Fshape | None = None,
    permutations: int = 5000,
    seed: int = 0,
    progress: Observer = ignore,
) -> RegionalMeans:
    """Averages each subject's values over regions, weighted by the template's area, and tests the means if asked.

    A mean is  Σ a y / Σ a  over a region's vertices, with their areas a. Small gaps in y are filled from the cohort's
    pattern first. The means are tested as `linear_model` tests vertices, and corrected over the regions.

    data, covariates, measure, channel, units, missing, mesh: as in `linear_model`.
    regions: `Sectors`; a whole number for each vertex; or the name of such labels, on the template or else on the
        subjects, in which case each vertex takes the label that most of them have there. Or by name, the points of
        closed curves on the template.
    names: of the labels, by value; or a file with them: a colour table, a GIfTI label file, or columns value and name.
    test, adjust, person, organ, reference, categorical, permutations, seed, progress: as in `linear_model`.

    Returns `RegionalMeans`, with a row a subject and a column a region.
    """
    inference = inference_of("bootstrap", permutations, seed, "max", ALPHA)
    has_no_signal = isinstance(data, Atlas) and data.template.signal is None
    measure = measure or ("normal_displacement" if has_no_signal else None)
    sample, model = sample_of(data, measure, channel, covariates, mesh, units, missing), None
    if test:
        sample, model = model_of(sample, test, adjust, person, reference, categorical, organ=organ)
    elif adjust or person or organ or categorical or reference is not None:
        raise InputError("Persons, a reference and covariates belong to a test. Give --test too, or leave them out.")
    template = sample.template
    if template is None:
        raise InputError("Regional means are weighted by area. Give the mesh that the values lie on.")
    compass = None
    if isinstance(regions, Sectors):
        sample, compass = with_compass(sample, regions.temporal, regions.superior, regions.centre)
        if compass and not regions.temporal:
            regions = replace(regions, temporal=compass.directions["temporal"], superior=compass.directions["superior"])
    if isinstance(regions, Sectors):
        region, called, layout = regions.on(template)
    elif isinstance(regions, Mapping):
        region, called, layout = outlined(regions, template)
    else:
        region, called, layout = labelled(regions, data, template, names)
    if empty := [name for index, name in enumerate(called) if index not in region]:
        raise InputError(f"The sector '{empty[0]}' is empty, among {layout}. Check the radii and centre.")
    found = _means(sample, model, inference, progress, region, called, layout, compass)
    everywhere = np.where(region < 0, -1, 0) if isinstance(regions, Sectors) else np.zeros(len(region), np.int64)
    with warnings.catch_warnings(), suppress(InputError):  # the regions have said it; the whole may not vary
        warnings.simplefilter("ignore", FshapeWarning)
        return replace(found, whole=_means(sample, model, inference, ignore, everywhere, [WHOLE], layout, None))
    return found


def _means(
    sample: Sample,
    model: Model | None,
    inference: Inference,
    progress: Observer,
    region: Indices,
    names: list[str],
    layout: str,
    compass: Compass | None,
) -> RegionalMeans:
    assert sample.template
    weights = (region[:, None] == np.arange(len(names))) * vertex_areas(sample.template.points, sample.template.cells)[
        :, None
    ]
    if names == [WHOLE]:  # without what no scan has a value on, such as a structure that has no signal
        weights *= ~np.isnan(sample.values).all(axis=0, keepdims=True).T
    areas, covered = weights.sum(axis=0), ~np.isnan(sample.values) @ weights
    coverage = np.minimum(covered / np.where(areas > 0, areas, np.inf), 1.0)
    filled = [filled_means(sample.values[:, region == k], weights[region == k, k]) for k in range(len(names))]
    means, tested = np.where(coverage >= LEAST_COVERAGE, np.transpose(filled), np.nan), None
    if model is None:
        sample = replace(sample, warnings=issued(sample.all_warnings))
    else:
        tested = fit_model(replace(sample, values=means, template=None), model, inference, progress, gaps=1 - coverage)
        sample = replace(sample, warnings=tested.warnings, caveats=tested.caveats)
    return RegionalMeans(
        list(sample.rows), names, means, coverage, areas, region, tested, sample, model, layout, compass
    )


def filled_means(values: Array, areas: Values) -> Values:
    """Each row's mean over all columns that anyone has, by least squares of value = subject's level + vertex's.

    The plain mean of what a scan covers would be too high if, say, the thin outer part lay beyond its window.
    """
    known, numbers = np.isfinite(values).astype(float), np.nan_to_num(values)
    counts, covered = known.sum(axis=0), np.maximum(known @ areas, 1e-300)
    levels, of_vertices = np.zeros(len(values)), numbers.sum(axis=0)
    for _ in range(MOST_ROUNDS):
        pattern = (of_vertices - levels @ known) / np.maximum(counts, 1)
        before, levels = levels, (numbers @ areas - known @ (pattern * areas)) / covered
        if np.abs(levels - before).max() <= 1e-9 * np.abs(levels).max():
            break
    return levels + known_mean(np.where(counts > 0, pattern, np.nan), areas)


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
