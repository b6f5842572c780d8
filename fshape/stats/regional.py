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
from fshape.report.markup import number
from fshape.results.findings import Findings, Map, fingerprint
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
from fshape.stats.data.layer import LAYER, PATCHES, is_bare
from fshape.stats.data.missing import Missing
from fshape.stats.data.orientation import with_compass
from fshape.stats.data.regions import labelled, outlined
from fshape.stats.data.sample import Data, Sample, sample_of, usual_measure
from fshape.stats.linear.contrast import Estimate, Inference
from fshape.stats.linear.model import fit_model, inference_of
from fshape.stats.linear.result import LinearModel, effect_quantity, group_profiles
from fshape.stats.printed import ALPHA, decimals_for, printed_table

LEAST_COVERAGE = 0.5  # of a region; the mean of less would not stand for it
WHOLE, ALL_SECTORS, ALL_PATCHES = "whole map", "all sectors", "whole layer"
MOST_BARE = 0.25  # of a region; beyond that, its mean is plainly not that of the layer
MOST_ROUNDS = 200


@dataclass(frozen=True, eq=False)
class RegionalMeans(Analysis):
    """`means` and `coverage`, the share of a region that has data, have a row for each of `ids` and a column a region.

    `region` has each vertex's index into `names`, or -1. `test`, if one was asked for, has a value a region.
    `whole` is the same for one region that covers the whole map, or all sectors or patches. It is tested by itself.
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
        found = self._own_findings(self)
        if self.whole is None:
            return found
        tables = []
        for table, more in zip(found.tables, self.whole._own_findings(self).tables, strict=True):
            if table.columns[0] == "id":  # a column a region
                at = 1 + len(self.names)
                rows = [[*row[:at], other[1], *row[at:]] for row, other in zip(table.rows, more.rows, strict=True)]
                tables.append(
                    table._replace(columns=[*table.columns[:at], *self.whole.names, *table.columns[at:]], rows=rows)
                )
            else:
                rows = [["", *row[1:]] if table.file == "regions.csv" else list(row) for row in more.rows]
                tables.append(table._replace(rows=[*table.rows, *rows]))
        return replace(found, tables=tables)

    def _own_findings(self, rounded_as: "RegionalMeans") -> Findings:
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
        summary = [f"{len(self.ids)} scans, {regions}: {self._layout}. Means are in {sample.units}."]
        areas = vertex_areas(template.points, template.cells) * is_bare(sample.values)
        shares = np.bincount(self.region + 1, areas, len(self.names) + 1)[1:] / self.areas
        bare = ", ".join(
            f"{share:.0%} of {name}" for name, share in zip(self.names, shares, strict=True) if share > MOST_BARE
        )
        if bare:
            summary.append(f"Bare surface counts as 0, and makes up {bare}. For the layer alone, use --labels {LAYER}.")
        if empty := int(np.isnan(self.means).sum()):
            summary.append(f"{empty} means are empty, since less than half of the region has data; see coverage.csv.")
        arrays = {"region": (self.region + 1).astype(np.int32), "mean": np.append(cohort, np.nan)[self.region]}
        found = Findings(
            "regions",
            f"Regional means of {sample.what}",
            summary,
            f"For each scan, {sample.what} was averaged over {self._layout}, weighted by the template's "
            f"{size_word(template)}{', with bare surface as 0' * bool(bare)}. A mean was given where at least half "
            "of the region had data; its gaps were filled from an additive model of subject and vertex.",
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
        if self.test is None or self._model is None or rounded_as.test is None:
            return found
        found = self._with_test(found, self.test, self._model)
        printed = printed_table(self.names, self.means, sample, self._model, self.test, decimals_for(rounded_as.test))
        return replace(found, tables=[printed, *found.tables])

    def _profiles(self) -> list[Chart]:
        if self._model is None or self._model.crossed:
            return []
        return group_profiles(self._sample, self._model, self._compass)

    def _with_test(self, found: Findings, test: LinearModel, model: Model) -> Findings:
        sample, clauses, arrays, maps = self._sample, [], {}, []
        for contrast in test.main:
            for where in filter(np.any, (contrast.significant & (sign * contrast.t > 0) for sign in (-1, 1))):
                order = sorted(np.flatnonzero(where), key=lambda k: -abs(contrast.effect[k]))
                sizes = [
                    f"{self.names[k]} ({'+' * int(contrast.effect[k] > 0)}{number(contrast.effect[k])})".replace(
                        "(-", "(−"
                    )
                    for k in order
                ]
                sizes[0] = f"{sizes[0][:-1]} {unit})" if (unit := effect_quantity(sample, model).unit) else sizes[0]
                clauses.append(f"{test.claim(contrast, where)}: {', '.join(sizes)}")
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
                test.describe(),
                left_out_sentence(sample.left_out),
                *found.summary,
                *sample.caveats,
            ],
            methods=f"{found.methods} {test.methods('region', 'regions')}",
            meshes={"regions.vtp": on_template(mesh, mesh.arrays | arrays)},
            maps=maps + found.maps,
            tables=[self._test_table(test, model), *found.tables],
            details=found.details | model.record(),
        )

    def _test_table(self, test: LinearModel, model: Model) -> Table:
        names, sample = ("effect", "se", "lower", "upper", "t", "freedom", "p", "p_fwer"), self._sample
        counted = ~np.isnan(self.means) & test.is_compared[:, None]
        estimates: dict[str, Estimate] = {item.direction: item for item in test.contrasts.values()}
        estimates |= {f"slope in {group}": slope for group, slope in test.slopes.items()}
        rows = [
            [region, words, int(counted[:, k].sum()), len(set(model.persons[counted[:, k]]))]
            + [float(getattr(item, name)[k]) if hasattr(item, name) else None for name in names]
            + [sample.what, test.units]
            for words, item in estimates.items()
            for k, region in enumerate(self.names)
        ]
        return Table("tests.csv", "", ("region", "contrast", "subjects", "persons", *names, "measure", "units"), rows)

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
        closed curves on the template. "structure" gives each structure, and "layer" each patch of a layer that covers
        only a part of them, as cartilage does.
    names: of the labels, by value; or a file with them: a colour table, a GIfTI label file, or columns value and name.
    test, adjust, person, organ, reference, categorical, permutations, seed, progress: as in `linear_model`.

    Returns `RegionalMeans`, with a row a subject and a column a region.
    """
    inference = inference_of("bootstrap", permutations, seed, "max", ALPHA)
    sample, model = sample_of(data, measure or usual_measure(data), channel, covariates, mesh, units, missing), None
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
    whole = ALL_SECTORS if isinstance(regions, Sectors) else ALL_PATCHES if layout == PATCHES else WHOLE
    everywhere = np.zeros(len(region), np.int64) if whole == WHOLE else np.where(region < 0, -1, 0)
    with warnings.catch_warnings(), suppress(InputError):  # the regions have said it; the whole may not vary
        warnings.simplefilter("ignore", FshapeWarning)
        return replace(found, whole=_means(sample, model, inference, ignore, everywhere, [whole], layout, None))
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
    if names in (
        [WHOLE],
        [ALL_SECTORS],
        [ALL_PATCHES],
    ):  # without what no scan has a value on, such as a structure that has no signal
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
