"""Each subject's mean over regions of the template."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from fshape._util.arrays import Array, Indices, Values
from fshape.errors import InputError
from fshape.mesh.geometry import vertex_areas
from fshape.oct.sectors import Sectors
from fshape.report.document import Table
from fshape.results.findings import Findings, Map, fingerprint
from fshape.results.runs import Atlas
from fshape.shape import Fshape
from fshape.stats.analysis import Analysis, issued, on_template, subject_table
from fshape.stats.data.covariates import Covariates
from fshape.stats.data.domain import size_word
from fshape.stats.data.sample import Data, Sample, measured_on, sample_of

LEAST_COVERAGE = 0.5  # of a region; the mean of less would not stand for it
MOST_REGIONS = 2000


@dataclass(frozen=True, eq=False)
class RegionalMeans(Analysis):
    """`means` and `coverage`, the share of a region that has data, have a row for each of `ids` and a column a region.

    `region` has each vertex's index into `names`, or -1.
    """

    ids: list[str] = field(repr=False)
    names: list[str]
    means: Array = field(repr=False)
    coverage: Array = field(repr=False)
    areas: Values = field(repr=False)
    region: Indices = field(repr=False)
    _sample: Sample = field(repr=False)
    _layout: str = field(repr=False)

    def findings(self) -> Findings:
        sample, template = self._sample, self._sample.template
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
        summary = [f"{len(self.ids)} subjects, {len(self.names)} regions: {self._layout}. Means are in {sample.units}."]
        if empty := int(np.isnan(self.means).sum()):
            summary.append(f"{empty} means are empty, since less than half of the region has data; see coverage.csv.")
        arrays = {"region": (self.region + 1).astype(np.int32), "mean": np.append(cohort, np.nan)[self.region]}
        return Findings(
            "regions",
            f"Regional means of {sample.what}",
            summary,
            f"For each subject, {sample.what} was averaged over {self._layout}, weighted by the template's "
            f"{size_word(template)}. A mean was given where at least half of the region had data.",
            {},
            sample.warnings,
            fingerprint(template),
            {"regions.vtp": on_template(template, arrays)},
            [
                Map("regions.vtp", "region", "The regions", "labels"),
                Map("regions.vtp", "mean", f"The cohort's mean, in {sample.units}", "plain"),
            ],
            tables,
            {"measure": sample.what, "units": sample.units, "regions": self.names},
        )

    def _by_name(self, values: Array) -> dict[str, list[object]]:
        return dict(zip(self.names, values.T.tolist(), strict=True))


def regional_means(
    data: Data,
    regions: str | ArrayLike | Sectors,
    *,
    covariates: Covariates | None = None,
    measure: str | None = None,
    channel: int | None = None,
    units: str | None = None,
    mesh: Fshape | None = None,
) -> RegionalMeans:
    """Averages each subject's values over regions, weighted by the template's area.

    data, covariates, measure, channel, units, mesh: as in `linear_model`.
    regions: `Sectors`; a whole number for each vertex; or the name of such labels, on the template or else on the
        subjects, in which case each vertex takes the label that most of them have there.

    Returns `RegionalMeans`, with a row a subject and a column a region.
    """
    sample = sample_of(data, measure, channel, covariates, mesh, units)
    template = sample.template
    if template is None:
        raise InputError("Regional means are weighted by area. Give the mesh that the values lie on.")
    region, names, layout = regions.on(template) if isinstance(regions, Sectors) else _labelled(regions, data, template)
    weights = (region[:, None] == np.arange(len(names))) * vertex_areas(template.points, template.cells)[:, None]
    areas, covered = weights.sum(axis=0), ~np.isnan(sample.values) @ weights
    if isinstance(regions, Sectors) and not areas.all():
        raise InputError(
            f"The sector '{names[np.argmin(areas)]}' is empty, among {layout}. Check the radii and centre."
        )
    coverage = np.minimum(covered / np.where(areas > 0, areas, np.inf), 1.0)
    means = np.nan_to_num(sample.values) @ weights / np.where(coverage >= LEAST_COVERAGE, covered, np.nan)
    sample = replace(sample, warnings=issued(sample.warnings))
    return RegionalMeans(list(sample.rows), names, means, coverage, areas, region, sample, layout)


def _labelled(regions: str | ArrayLike, data: Data, template: Fshape) -> tuple[Indices, list[str], str]:
    if not isinstance(regions, str):
        votes, layout = np.asarray(regions)[None], "the given labels"
    elif regions in template.arrays:
        votes, layout = template.arrays[regions][None], f"the template's labels '{regions}'"
    else:
        carried = [fit.deformed.arrays for fit in data.subjects.values()] if isinstance(data, Atlas) else []
        if not isinstance(data, Atlas) or not any(regions in arrays for arrays in carried):
            known = dict.fromkeys(name for arrays in [template.arrays, *carried] for name in arrays)
            raise InputError(
                f"Neither the template nor the subjects have labels '{regions}'. "
                f"Their arrays are: {', '.join(known) or 'none'}."
            )
        votes, layout = measured_on(data, regions)[0], f"the labels '{regions}' that most subjects have at each vertex"
    if votes.shape[1:] != (len(template.points),) or votes.dtype.kind not in "biuf":
        raise InputError(f"Cannot use {layout}: give one whole number for each of {len(template.points)} vertices.")
    labels = np.unique(votes[np.isfinite(votes)]).astype(float)
    if (labels != np.round(labels)).any() or not 0 < len(labels) <= MOST_REGIONS:
        raise InputError(
            f"Cannot use {layout}: labels are whole numbers, of up to {MOST_REGIONS} kinds. Choose others."
        )
    tally = np.array([np.count_nonzero(votes == label, axis=0) for label in labels])
    return np.where(tally.any(axis=0), tally.argmax(axis=0), -1), [f"label_{label:.0f}" for label in labels], layout
