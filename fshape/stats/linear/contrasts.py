"""What `linear_model` returns, and how it is put into words, maps and tables."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from fshape._util.arrays import Array, Indices, Values
from fshape.mesh.topology import components
from fshape.report.document import Table
from fshape.results.findings import Findings, Map, fingerprint
from fshape.shape import Fshape
from fshape.stats.analysis import Analysis, left_out_sentence, on_template
from fshape.stats.data.design import Model
from fshape.stats.data.domain import Domain, size_word
from fshape.stats.data.sample import Sample

CORRECTIONS = {  # the array, and its name in a sentence
    "max": ("p_fwer", "family-wise error by the maximum statistic"),
    "tfce": ("p_tfce", "family-wise error by threshold-free cluster enhancement"),
    "fdr": ("q_fdr", "false discovery rate"),
}


class Region(NamedTuple):
    """Connected significant vertices with effects of one sign. `area` is a length on a curve; `peak` is a position."""

    vertices: Indices
    area: float
    mean_effect: float
    peak_vertex: int
    peak: tuple[float, float, float]
    peak_effect: float
    peak_t: float
    p: float  # the smallest corrected one


@dataclass(frozen=True, eq=False)
class Contrast:
    """One comparison. Each array has a value a vertex, and NaN where nothing could be tested."""

    name: str
    direction: str  # such as "glaucoma minus normal"
    compared: str  # "between persons", "within persons" or both
    effect: Values = field(repr=False)
    t: Values = field(repr=False)
    p: Values = field(repr=False)
    p_fwer: Values = field(repr=False)
    q_fdr: Values = field(repr=False)
    p_tfce: Values | None = field(repr=False)
    significant: Array = field(default_factory=lambda: np.zeros(0, bool), repr=False)
    regions: list[Region] = field(default_factory=list, repr=False)


class Inference(NamedTuple):
    permutations: int
    seed: int
    correction: str
    alpha: float


def significant_regions(
    contrast: Contrast, correction: str, alpha: float, template: Fshape | None, domain: Domain | None
) -> Contrast:
    """The contrast with its significant vertices and, on a mesh, its regions, the largest first."""
    p, t, effect = getattr(contrast, CORRECTIONS[correction][0]), contrast.t, contrast.effect
    is_significant, regions = p <= alpha, []
    if template is not None and domain is not None:
        sides = np.where(is_significant, np.sign(t), 0)[domain.edges]
        labels = components(domain.edges[sides[:, 0] * sides[:, 1] > 0], len(t))
        for label in np.unique(labels[is_significant & (domain.areas > 0)]):
            inside = np.flatnonzero(labels == label)
            areas, peak = domain.areas[inside], int(inside[np.argmax(np.abs(t[inside]))])
            area, mean = float(areas.sum()), float(np.average(effect[inside], weights=areas))
            at_peak = tuple(template.points[peak].tolist()), float(effect[peak]), float(t[peak])
            regions.append(Region(inside, area, mean, peak, *at_peak, float(p[inside].min())))
    return replace(contrast, significant=is_significant, regions=sorted(regions, key=lambda region: -region.area))


@dataclass(frozen=True, eq=False)
class LinearModel(Analysis):
    """`contrasts` has one a group but the reference, or one for a slope. `count` is the subjects at each vertex."""

    contrasts: dict[str, Contrast]
    count: Indices = field(repr=False)
    _sample: Sample = field(repr=False)
    _model: Model = field(repr=False)
    _inference: Inference = field(repr=False)

    @property
    def contrast(self) -> Contrast:
        """The contrast, where there is only one."""
        if len(self.contrasts) > 1:
            raise AttributeError(f"There are several contrasts. Choose from .contrasts: {', '.join(self.contrasts)}.")
        return next(iter(self.contrasts.values()))

    @property
    def left_out(self) -> dict[str, str]:
        """Why, by id."""
        return self._sample.left_out

    def findings(self) -> Findings:
        sample, (arrays, maps) = self._sample, self._arrays()
        directions = "; ".join(contrast.direction for contrast in self.contrasts.values())
        subjects = [[name, "yes", ""] for name in sample.rows] + [
            [name, "no", why] for name, why in self.left_out.items()
        ]
        tables = [Table("subjects.csv", "", ("id", "included", "reason"), subjects)]
        if sample.template is None:
            rows = list(zip(range(len(self.count)), *(values.tolist() for values in arrays.values()), strict=True))
            tables.append(Table("vertices.csv", "", ("vertex", *arrays), rows))
        else:
            tables.insert(0, self._region_table(sample.template))
        details = (
            self._model.record()
            | {
                "measure": sample.what,
                "units": sample.units,
                "contrasts": [
                    {
                        "name": item.name,
                        "direction": item.direction,
                        "suffix": self._suffix(item),
                        "compared": item.compared,
                    }
                    for item in self.contrasts.values()
                ],
            }
            | self._inference._asdict()
        )
        return Findings(
            "stats",
            f"Test of {self._model.tested.name} on {sample.what}: {directions}",
            self._sentences(),
            self._methods(),
            self.left_out,
            sample.warnings,
            fingerprint(sample.template),
            {} if sample.template is None else {"stats.vtp": on_template(sample.template, arrays)},
            [] if sample.template is None else maps,
            tables,
            details,
        )

    def _suffix(self, contrast: Contrast) -> str:
        return f"_{contrast.name}" if len(self.contrasts) > 1 else ""

    def _arrays(self) -> tuple[dict[str, Array], list[Map]]:
        arrays: dict[str, Array] = {}
        maps, chosen = [], CORRECTIONS[self._inference.correction][0]
        for contrast in self.contrasts.values():
            suffix, region = self._suffix(contrast), np.zeros(len(self.count), np.int32)
            for number, item in enumerate(contrast.regions, 1):
                region[item.vertices] = number
            own = {name: getattr(contrast, name) for name in ("effect", "t", "p", "p_fwer", "p_tfce", "q_fdr")}
            own["significant_effect"] = np.where(contrast.significant, contrast.effect, np.nan)
            own["region"] = None if self._sample.template is None else region
            arrays |= {name + suffix: values for name, values in own.items() if values is not None}
            labels = {
                "effect": (f"Effect, in {self._sample.units}", "signed"),
                "significant_effect": (f"Effect where {chosen} ≤ {self._inference.alpha:g}", "signed"),
                "t": ("t", "signed"),
                **{array: (f"{array}, {words}", "p") for array, words in CORRECTIONS.values()},
            }
            maps += [
                Map("stats.vtp", name + suffix, f"{label}: {contrast.direction}", scale)
                for name, (label, scale) in labels.items()
                if own[name] is not None
            ]
        if self.count.min() < self.count.max():
            maps.append(Map("stats.vtp", "count", "Subjects with data", "plain"))
        return arrays | {"count": self.count.astype(np.int32)}, maps

    def _region_table(self, template: Fshape) -> Table:
        inference, sample = self._inference, self._sample
        adjusted = ", ".join(item.name for item in self._model.adjusted)
        columns = ["contrast", "region", size_word(template), "vertices", "mean_effect", "peak_effect", "peak_t"]
        columns += [
            CORRECTIONS[inference.correction][0],
            "peak_vertex",
            "peak_x",
            "peak_y",
            "peak_z",
            "fewest_subjects",
        ]
        columns += ["test", "adjusted_for", "measure", "units"]
        rows = [
            [
                *(contrast.direction, number, item.area, len(item.vertices), item.mean_effect, item.peak_effect),
                *(item.peak_t, item.p, item.peak_vertex, *item.peak, int(self.count[item.vertices].min())),
                *(self._model.tested.name, adjusted, sample.what, sample.units),
            ]
            for contrast in self.contrasts.values()
            for number, item in enumerate(contrast.regions, 1)
        ]
        return Table("regions.csv", "Significant regions; a peak is where |t| is largest", columns, rows)

    def _sentences(self) -> list[str]:
        inference, sample = self._inference, self._sample
        sentences = [
            f"{self._model.describe(sample.rows)} Effects are in {sample.units}.",
            left_out_sentence(self.left_out),
        ]
        if incomplete := int(np.count_nonzero(self.count < len(sample.rows))):
            sentences.append(f"Some subjects lack {incomplete} vertices; the array 'count' has how many remain.")
        for contrast in self.contrasts.values():
            done, where = int(np.isfinite(contrast.t).sum()), f", {contrast.compared}" if self._model.person else ""
            lower, higher = (int((contrast.significant & (sign * contrast.t > 0)).sum()) for sign in (-1, 1))
            sentences.append(
                f"For {contrast.direction}{where}, {lower} of {done} tested vertices are significantly negative and "
                f"{higher} positive ({CORRECTIONS[inference.correction][1]}, at {inference.alpha:g})."
            )
            if untested := len(self.count) - done:
                sentences.append(f"{untested} vertices were not tested: too few have data there, or it does not vary.")
        return sentences + sample.caveats

    def _methods(self) -> str:
        inference, first = self._inference, next(iter(self.contrasts.values()))
        text = (
            f"At each vertex, {self._sample.what} was modelled linearly by {self._model.tested.describe()}"
            f", adjusted for {self._model.adjusted_for}, in the subjects with data there. "
            f"Two-sided p values came from {inference.permutations} permutations (seed {inference.seed}) of the tested "
            "regressor after adjustment for the others (the Smith method; Winkler et al., NeuroImage 92, 2014). "
        )
        if self._model.person:
            text += (
                f"Subjects with the same '{self._model.person}' were modelled with a shared random intercept, "
                f"and compared {first.compared}; persons' means were permuted, and the differences within a person "
                "changed sign together. "
            )
        text += (
            f"Significance was judged at {inference.alpha:g}, controlling the {CORRECTIONS[inference.correction][1]}"
        )
        details = {"tfce": " (by area, E = 1, H = 2)", "fdr": " (Benjamini and Hochberg)"}.get(inference.correction, "")
        return f"{text}{details} over all vertices and contrasts."
