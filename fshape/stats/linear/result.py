"""What `linear_model` returns, and how it is put into words, maps and tables."""

from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from fshape._util.arrays import Array, Indices, Values
from fshape.concerns import part_name
from fshape.figures.picture import Chart
from fshape.mesh.geometry import vertex_areas
from fshape.oct.sectors import Compass
from fshape.report.document import Table
from fshape.results.findings import Findings, Map, fingerprint
from fshape.shape import Fshape
from fshape.stats.analysis import (
    Analysis,
    capitalised,
    known_mean,
    left_out_sentence,
    on_template,
    profile_charts,
    structure_with_most,
)
from fshape.stats.data.design import Model
from fshape.stats.data.domain import size_word
from fshape.stats.data.persons import head_count
from fshape.stats.data.sample import Quantity, Sample
from fshape.stats.linear.contrast import Contrast, Estimate, Inference, JointTest
from fshape.stats.linear.correction import PValues

SELECTED = (
    "A region's mean and peak effects overstate the truth, a weak one by half or more, since the region was picked for "
    "being large. For a size to publish, test regions that were chosen beforehand (fshape regions --test)."
)


def effect_quantity(sample: Sample, model: Model) -> Quantity:
    return reduce(Quantity.per, (item.name for item in model.factors if not item.levels), sample.quantity)


def group_profiles(sample: Sample, model: Model, compass: Compass | None) -> list[Chart]:
    """Each group's mean around the disc, in which each person counts once."""
    lines, quantity = {}, sample.quantity
    for code, level in enumerate(model.tested.levels if compass else ()):
        members = model.tested.codes(sample.rows) == code
        persons = model.persons[members]
        lines[level] = known_mean(sample.values[members].T, 1 / np.bincount(persons)[persons])
    return profile_charts(compass, f"Each group's mean {quantity.name}, unadjusted", capitalised(quantity.label), lines)


@dataclass(frozen=True, eq=False)
class LinearModel(Analysis):
    """`contrasts` has one a group but the reference, or one for a slope. `count` is the subjects at each vertex.

    Where a number changes within persons, its slope is that change, and a further contrast `<column>_between` compares
    the persons; `organ_slopes` then has each organ's own change per unit. `slopes` has each group's, where groups are
    crossed with a number. `joint` tests more than two groups at once. `is_compared` says of each scan whether it
    bears on the effect; an organ's only visit does not bear on a change.
    """

    contrasts: dict[str, Contrast]
    joint: JointTest | None = field(repr=False)
    slopes: dict[str, Estimate] = field(repr=False)
    organ_slopes: dict[str, Values] = field(repr=False)
    count: Indices = field(repr=False)
    _sample: Sample = field(repr=False)
    _model: Model = field(repr=False)
    _inference: Inference = field(repr=False)
    _compass: Compass | None = field(repr=False)
    is_compared: Array = field(repr=False)

    @property
    def contrast(self) -> Contrast:
        """The contrast, where there is only one; of a number's two slopes, that within persons."""
        if len(self.main) > 1:
            raise AttributeError(f"There are several contrasts. Choose from .contrasts: {', '.join(self.contrasts)}.")
        return self.main[0]

    @property
    def left_out(self) -> dict[str, str]:
        """Why, by id."""
        return self._sample.left_out

    @property
    def warnings(self) -> list[str]:
        return self._sample.warnings

    @property
    def caveats(self) -> list[str]:
        return self._sample.caveats

    @property
    def main(self) -> list[Contrast]:
        """The contrasts that answer the question: all but a slope between persons beside one within them."""
        contrasts = list(self.contrasts.values())
        return contrasts if contrasts[0].suffix else contrasts[:1]

    @property
    def units(self) -> str:
        """Of the effects, such as "µm a year" for a slope."""
        return self._effect.units

    @property
    def _effect(self) -> Quantity:
        return effect_quantity(self._sample, self._model)

    def findings(self) -> Findings:
        sample, template, (arrays, maps) = self._sample, self._sample.template, self._arrays()
        subjects = [[name, "yes", ""] for name in sample.rows]
        subjects += [[name, "no", why] for name, why in self.left_out.items()]
        tables, meshes = [Table("subjects.csv", "", ("id", "included", "reason"), subjects)], {}
        if self.organ_slopes:
            tables.append(self._organ_table())
        if template is None:
            rows = list(zip(range(len(self.count)), *(values.tolist() for values in arrays.values()), strict=True))
            tables.append(Table("vertices.csv", "", ("vertex", *arrays), rows))
        else:
            tables.insert(0, self._region_table(template))
            meshes["stats.vtp"] = on_template(template, arrays)
            if self.organ_slopes:
                meshes["organs.vtp"] = on_template(template, self.organ_slopes)
                maps += [self._slope_map("organs.vtp", name, name) for name in self.organ_slopes]
        headline = self._headline()
        names = ("name", "direction", "suffix", "compared")
        listed = [{name: getattr(item, name) for name in names} for item in self.contrasts.values()]
        return Findings(
            "stats",
            f"Test of {self._model.test} on {sample.what}: {'; '.join(item.direction for item in self.main)}",
            [headline, *self._sentences()],
            self.methods("vertex", "vertices"),
            self.left_out,
            sample.warnings,
            fingerprint(template),
            meshes,
            maps if meshes else [],
            tables,
            self._model.record()
            | {"measure": sample.what, "units": self.units, "contrasts": listed}
            | self._inference._asdict(),
            self._profiles(),
            headline,
            self._compass.directions if self._compass else {},
        )

    def describe(self) -> str:
        """Who was analysed."""
        alone = [name for name, is_used in zip(self._sample.rows, self.is_compared, strict=True) if not is_used]
        rest = head_count(self._model.persons[self.is_compared])
        who = f"{', '.join(alone)} {'has' if len(alone) == 1 else 'have'}" if len(alone) < 6 else f"{len(alone)} have"
        return self._model.describe(self._sample.rows) + (
            f" The change rests on {rest}, since {who} no other visit." * bool(alone)
        )

    def claim(self, contrast: Contrast, where: Array, name: str = "") -> str:
        """What the contrast shows at these vertices, which are of one sign, as a clause about `name`."""
        model, name, is_lower = self._model, name or self._sample.quantity.name, contrast.effect[where].mean() < 0
        number, reference = model.factors[-1].name, next(iter(model.tested.levels), "")
        if contrast.name in self.slopes:
            falls = np.nansum(self.slopes[contrast.name].effect[where]) < 0
            pace = f"{'falls' if falls else 'rises'} {'faster' if falls == is_lower else 'more slowly'}"
            return f"{name} {pace} with {number} in {contrast.name} than in {reference}"
        if model.crossed:
            return f"the effect on {name} ({contrast.direction}) is {'negative' if is_lower else 'positive'}"
        if reference:
            return f"{name} is {'lower' if is_lower else 'higher'} in {contrast.name} than in {reference}"
        if contrast.compared.startswith("within"):
            return f"{name} {'falls' if is_lower else 'rises'} with {number} {contrast.compared}"
        return f"{name} is {'lower' if is_lower else 'higher'} in persons with a higher {number}"

    def no_finding(self) -> str:
        model, name = self._model, self._sample.quantity.name
        subject = f"the effect of {model.crossed.name} on {name}" if model.crossed else name
        within = f" {self.main[0].compared}" * self.main[0].compared.startswith("within")
        return (
            f"{capitalised(subject)} was not found to depend on {model.tested.name}{within}; "
            "the intervals show how large an effect could have been missed."
        )

    def methods(self, place: str, places: str) -> str:
        """The paragraph for a paper, for values at such a place as a vertex."""
        inference, model, first = self._inference, self._model, self.main[0]
        terms = " and ".join(item.describe() for item in model.factors)
        terms += " and their interaction, which was tested" * bool(model.crossed)
        adjusted = f"adjusted for {model.adjusted_for}" if model.adjusted else "with no covariates"
        text = [
            f"At each {place}, a linear model explained {self._sample.what} by {terms}, {adjusted}, in those of the "
            f"{head_count(model.persons[self.is_compared])} with data there."
        ]
        if self.organ_slopes:
            times = model.factors[-1].regressors(self._sample.rows)[:, 0]
            spans = [float(np.ptp(times[model.organs == organ])) for organ in np.unique(model.organs[self.is_compared])]
            span = " to ".join(dict.fromkeys(f"{end:.3g}" for end in (min(spans), max(spans))))
            text.append(f"From the first visit to the last, {model.factors[-1].name} rose by {span}.")
        if has_repeats := model.persons.max() + 1 < len(model.persons):
            text.append(
                f"Scans were compared {first.compared}, with a {'random' if 'between' in first.compared else 'fixed'} "
                f"intercept for each, and persons were the independent units."
                + " Each eye or joint counted as a person."
                * (not model.person)
            )
        if inference.method == "bootstrap":
            text.append(
                "Standard errors were sandwich estimates by person (CR2), which allow for unequal variances, and 95% "
                "intervals used Satterthwaite's degrees of freedom (Bell and McCaffrey, Survey Methodology 28, 2002). "
                f"Two-sided p values came from {inference.resamples('wild bootstrap resamples')} of the null model's "
                "residuals, with a sign for each person (Guillaume and Nichols, OHBM 2015). The statistic was a "
                "moderated t, whose variance was one third the sandwich estimate and two thirds the pooled one, scaled "
                f"by their mean ratio over all {places}."
            )
        else:
            text.append(
                "Standard errors and 95% intervals assumed equal variances. Two-sided p values came from "
                f"{inference.resamples('permutations')} of the tested regressor after "
                "adjustment for the others (the Smith method; Winkler et al., NeuroImage 92, 2014)."
                + " Persons' means were permuted, and the differences within a person changed sign together."
                * bool(has_repeats)
            )
        details = {"tfce": " (by area, E = 1, H = 2)", "fdr": " (Benjamini and Hochberg)"}.get(inference.correction, "")
        text.append(
            f"Significance was judged at {inference.alpha:g}, controlling the {inference.words}{details} over all "
            f"{places} and contrasts."
        )
        if len(self.main) < len(self.contrasts):
            text.append("The slope between persons was estimated from their means, and corrected by itself.")
        if self.joint:
            text.append("A joint test, corrected by itself, took the mean t² of each group against the mean of all.")
        return " ".join(text)

    def _headline(self) -> str:
        template, clauses = self._sample.template, []
        areas = np.ones(len(self.count)) if template is None else vertex_areas(template.points, template.cells)
        for contrast in self.main:
            for where in (contrast.significant & (sign * contrast.t > 0) for sign in (-1, 1)):
                if share := areas[where].sum() / areas[~np.isnan(contrast.t)].sum():
                    extent = f"{share:.0%}" if share >= 0.01 else "less than 1%"
                    whole = "vertices" if template is None else size_word(template)
                    side = self._compass.side_of(areas * where) if self._compass else ""
                    clause = f"{self.claim(contrast, where)} over {extent} of the tested {whole}"
                    most = structure_with_most(template, areas * where)
                    place = f"{side} to the disc" if side else f"on {part_name(most)}" if most else ""
                    is_all = most and not side and structure_with_most(template, areas * where, 0.999)
                    clauses.append((share, clause + f", {'all' if is_all else 'most'} of it {place}" * bool(place)))
        if not clauses:
            return self.no_finding()
        return capitalised("; ".join(clause for _, clause in sorted(clauses, reverse=True))) + "."

    def _sentences(self) -> list[str]:
        inference, sample = self._inference, self._sample
        sentences = [
            f"{self.describe()} Effects are in {self.units}.",
            left_out_sentence(self.left_out),
        ]
        if incomplete := int(np.count_nonzero(self.count < len(sample.rows))):
            sentences.append(f"At {incomplete} vertices some scans have no data; the map 'count' has how many do.")
        for contrast in self.contrasts.values():
            is_main = contrast in self.main
            done, where = (
                int(np.isfinite(contrast.t).sum()),
                f", {contrast.compared}" * (bool(self._model.person) and is_main),
            )
            lower, higher = (int((contrast.significant & (sign * contrast.t > 0)).sum()) for sign in (-1, 1))
            sentences.append(
                f"For {contrast.direction}{where}, {lower} of {done} tested vertices are significantly negative and "
                f"{higher} positive ({inference.words}, at {inference.alpha:g})."
                + " That is a second question, and says nothing of change in any one person."
                * (not is_main)
            )
            if untested := len(self.count) - done:
                sentences.append(f"{untested} vertices were not tested: too few have data there, or it does not vary.")
        if self.joint:
            sentences.append(f"In a joint test of all groups, {self.joint.significant.sum()} vertices are significant.")
        return sentences + [SELECTED] * any(item.regions for item in self.contrasts.values()) + sample.caveats

    def _arrays(self) -> tuple[dict[str, Array], list[Map]]:
        """All arrays, and maps of those that a reader should see: of the corrections, the chosen one alone."""
        arrays: dict[str, Array] = {}
        inference, sample, maps = self._inference, self._sample, []
        of, chosen = f"on {sample.quantity.name}, in {self.units}", f"{inference.array}, {inference.words}"
        shown = [item for item in self.main if item.significant.any()] or self.main[:1]
        for contrast in self.contrasts.values():
            region = np.zeros(len(self.count), np.int32)
            for number, item in enumerate(contrast.regions, 1):
                region[item.vertices] = number
            own = {name: getattr(contrast, name) for name in ("effect", "se", "lower", "upper", "t", *PValues._fields)}
            own["significant_effect"] = np.where(contrast.significant, contrast.effect, np.nan)
            own["region"] = None if sample.template is None else region
            arrays |= {name + contrast.suffix: values for name, values in own.items() if values is not None}
            labels = {
                "effect": f"Effect {of}",
                "significant_effect": f"Effect {of}, where {inference.array} ≤ {inference.alpha:g}",
                "lower": f"Lower end of the 95% interval of the effect {of}",
                "upper": f"Upper end of the 95% interval of the effect {of}",
            }
            opening = "significant_effect" if contrast.significant.any() else "effect"
            for name, label in labels.items():
                item_map = Map("stats.vtp", name + contrast.suffix, f"{label}: {contrast.direction}", "signed")
                is_opening = contrast in shown and name == opening
                maps.append(item_map._replace(unit=self._effect.unit, family=contrast.direction, opens=is_opening))
            maps.append(Map("stats.vtp", f"t{contrast.suffix}", f"t: {contrast.direction}", "signed"))
            maps.append(Map("stats.vtp", inference.array + contrast.suffix, f"{chosen}: {contrast.direction}", "p"))
        if self.joint:
            joint = {name: getattr(self.joint, name) for name in ("F", *PValues._fields)}
            arrays |= {f"{name}_joint": values for name, values in joint.items() if values is not None}
            maps.append(Map("stats.vtp", f"{inference.array}_joint", f"{chosen}: all groups jointly", "p"))
        for group, slope in self.slopes.items():
            arrays[f"slope_{group}"] = slope.effect
            arrays |= {f"slope_{name}_{group}": getattr(slope, name) for name in ("se", "lower", "upper")}
            maps.append(self._slope_map("stats.vtp", f"slope_{group}", group))
        if self.count.min() < self.count.max():
            maps.append(Map("stats.vtp", "count", "Subjects with data", "plain"))
        return arrays | {"count": self.count.astype(np.int32)}, maps

    def _slope_map(self, file: str, array: str, whose: str) -> Map:
        label = f"{self._slope_words()}: {whose}"
        return Map(file, array, label, "signed", self._effect.unit, family=f"slopes in {file}")

    def _slope_words(self) -> str:
        return f"Change of {self._effect.name} with {self._model.factors[-1].name}, in {self.units}"

    def _profiles(self) -> list[Chart]:
        if self._model.tested.levels and not self.slopes:
            return group_profiles(self._sample, self._model, self._compass)
        slopes = self.slopes or {item.direction: item for item in self.main}
        lines = {name: slope.effect for name, slope in slopes.items()}
        return profile_charts(self._compass, self._slope_words(), f"Change of {self._effect.label}", lines)

    def _organ_table(self) -> Table:
        sample, model, template = self._sample, self._model, self._sample.template
        areas = np.ones(len(self.count)) if template is None else vertex_areas(template.points, template.cells)
        number, groups = model.factors[-1], [model.tested.name] * bool(model.crossed)
        parts = {"mean_slope": areas}
        if template is not None:
            names = enumerate(template.structures)
            parts |= {f"mean_slope_{name}": areas * (template.arrays["structure"] == k) for k, name in names}
        times, covariates, rows = number.regressors(sample.rows)[:, 0], list(sample.rows.values()), []
        for organ, name in enumerate(model.organ_names):
            if name in self.organ_slopes:
                scans, slope = np.flatnonzero(model.organs == organ), self.organ_slopes[name]
                own = [
                    name,
                    *(covariates[scans[0]][column] for column in groups),
                    len(scans),
                    float(np.ptp(times[scans])),
                ]
                covered = float(np.average(np.isfinite(slope), weights=areas))
                means = [float(known_mean(slope, weights)) for weights in parts.values()]
                rows.append([*own, *means, covered, sample.what, self.units])
        columns = ["organ", *groups, "visits", f"span_of_{number.name}", *parts, "coverage", "measure", "units"]
        return Table("organs.csv", f"Each organ's mean change per unit of {number.name}", columns, rows)

    def _region_table(self, template: Fshape) -> Table:
        sample, adjusted = self._sample, ", ".join(item.name for item in self._model.adjusted)
        of_vertex = [np.array(template.structures)[template.arrays["structure"]]] if template.structures else []
        columns = [
            "contrast",
            "region",
            *["structure"] * len(of_vertex),
            size_word(template),
            "vertices",
            "mean_effect",
            "peak_effect",
            "peak_t",
        ]
        columns += [self._inference.array, "peak_vertex", "peak_x", "peak_y", "peak_z", "fewest_subjects"]
        columns += ["test", "adjusted_for", "measure", "units"]
        rows = [
            [
                *(contrast.direction, number, *(str(names[item.peak_vertex]) for names in of_vertex)),
                *(item.area, len(item.vertices), item.mean_effect, item.peak_effect),
                *(item.peak_t, item.p, item.peak_vertex, *item.peak, int(self.count[item.vertices].min())),
                *(self._model.test, adjusted, sample.what, self.units),
            ]
            for contrast in self.contrasts.values()
            for number, item in enumerate(contrast.regions, 1)
        ]
        title = "Significant regions. A peak is where |t| is largest; the effects of picked regions overstate the truth"
        return Table("regions.csv", title, columns, rows)
