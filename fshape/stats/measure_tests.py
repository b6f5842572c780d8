"""The table of the scans' measures, their tests with that of the whole shape, and the groups' mean shapes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fshape._util.arrays import Array, Values, nan_mean
from fshape._util.ids import safe_ids
from fshape.errors import InputError
from fshape.progress import Observer
from fshape.report.document import Table
from fshape.results.findings import Findings, Map
from fshape.results.runs import Atlas
from fshape.shape import Fshape
from fshape.stats.analysis import capitalised, left_out_sentence, on_template, subject_table
from fshape.stats.data.design import Model
from fshape.stats.data.domain import displacement_map
from fshape.stats.data.procrustes import Configuration, in_millimetres
from fshape.stats.data.sample import SIGNAL_IN_SHAPE, Quantity, Sample
from fshape.stats.data.sizes import MEASURES
from fshape.stats.linear.contrast import Inference
from fshape.stats.linear.model import fit_model
from fshape.stats.linear.result import LinearModel
from fshape.stats.linear.whole import WholeTest, whole_test

ALPHA = 0.05
SIZE = "size"  # the column that is added for allometry: the logarithm of centroid size


class MeasureTests:
    """The measures as a table and, once it has `run`, their tests."""

    def __init__(
        self, atlas: Atlas, values: dict[str, dict[str, Values]], shapes: list[Configuration], unit: str
    ) -> None:
        self._atlas, self._values, self._shapes = atlas, values, shapes
        area = "mm²" if atlas.template.kind == "surface" else "mm"
        self._units = dict(zip(MEASURES, ("mm³", area, "mm", unit, "mm³", "share"), strict=True))
        self.whole: WholeTest | None = None
        self.rows: list[dict[str, Any]] = []
        self.means: dict[str, Fshape] = {}

    def table(self, sample: Sample) -> Table:
        names = [name for name in MEASURES if name in MEASURES[:3] or any(name in own for own in self._values.values())]
        none, tables = np.full(len(sample.rows), np.nan), []
        for structure, own in self._values.items():
            columns: dict[str, Sequence[object]] = {"structure": [structure] * len(none)} if structure else {}
            columns |= {name: own.get(name, none).tolist() for name in names}
            tables.append(subject_table("", "", sample.rows, columns))
        title = "Each scan's measures: " + ", ".join(f"{name} in {self._units[name]}" for name in names[:5])
        rows = [row for of_scan in zip(*(item.rows for item in tables), strict=True) for row in of_scan]
        return Table("measures.csv", title, tables[0].columns, rows)

    def run(self, found: Findings, sample: Sample, model: Model, inference: Inference, progress: Observer) -> Findings:
        kept = np.isin(list(self._atlas.subjects), list(sample.rows))
        # A size that is among the regressors would only be compared with itself.
        has_size = any(item.name in (SIZE, "centroid_size") for item in (*model.factors, *model.adjusted))
        skipped = "centroid_size" if has_size else ""
        keys = [(part, name) for part, own in self._values.items() for name in own if name != skipped]
        sizes = np.column_stack([self._values[part][name] for part, name in keys])[kept]
        plain = replace(sample, template=None, quantity=Quantity("measure", "the measure", ""))
        each = fit_model(replace(plain, values=sizes), model, inference, progress)
        for item in [None, *(self._shapes if len(self._shapes) > 1 else ())]:
            values = in_millimetres([item] if item else self._shapes)[kept]
            if whole := whole_test(replace(plain, values=values), model, inference):
                self.whole = self.whole if item else whole
                self._add(
                    "shape", item.name if item else "", whole.direction, whole.p, None, whole.effect, None, None, "mm"
                )
        claims = self._add_each(each, keys)
        if self.whole is None:
            raise InputError(f"The shapes do not vary beyond what {model.test} explains, so there is nothing to test.")
        verb = "depends" if self.whole.p <= ALPHA else "was not found to depend"
        headline = f"The whole shape {verb} on {model.test} (p = {self.whole.p:.2g}). "
        headline += " ".join(claims) or "No measure was found to depend on it."
        meshes, maps = self._mean_shapes(sample, model, kept)
        columns, rows = list(self.rows[0]), [[*row.values()] for row in self.rows]
        caveats = [SIGNAL_IN_SHAPE] * (self._atlas.template.signal is not None)
        caveats += [text for text in each.caveats if "between persons" not in text]  # that question is not reported
        return replace(
            found,
            title=f"Test of {model.test} on the whole shape and on each measure",
            headline=headline,
            summary=[
                headline,
                each.describe(),
                left_out_sentence(sample.left_out),
                *found.summary,
                *dict.fromkeys(caveats),
            ],
            methods=f"{found.methods} The whole shape was tested by the sum of the squared effects over its "
            "coordinates, divided by the sum of their sandwich variances, against wild bootstrap resamples. "
            + each.methods("measure", "measures").replace("At each", "For each", 1),
            left_out=sample.left_out,
            warnings=each.warnings,
            meshes=meshes,
            maps=maps,
            tables=[Table("tests.csv", "Tests; p_fwer allows for all measures", columns, rows), *found.tables],
            details=model.record(),
        )

    def _add(self, *cells: object) -> None:
        columns = ("measure", "structure", "contrast", "p", "p_fwer", "effect", "lower", "upper", "units")
        self.rows.append(dict(zip(columns, cells, strict=True)))

    def _add_each(self, test: LinearModel, keys: list[tuple[str, str]]) -> list[str]:
        """Returns a sentence for each finding, with the measures that share it."""
        found: dict[str, list[str]] = {}
        for contrast in test.main:
            for k, (part, name) in enumerate(keys):
                figures = (float(getattr(contrast, key)[k]) for key in ("p", "p_fwer", "effect", "lower", "upper"))
                self._add(name, part, contrast.direction, *figures, self._units[name])
                if contrast.significant[k]:
                    words = name.replace("_", " ").replace("signal", self._atlas.signal_name) + f" of {part}" * bool(
                        part
                    )
                    found.setdefault(test.claim(contrast, np.arange(len(keys)) == k, "what"), []).append(words)
        return [f"{capitalised(claim)}: {', '.join(names)}." for claim, names in found.items()]

    def _mean_shapes(self, sample: Sample, model: Model, kept: Array) -> tuple[dict[str, Fshape], list[Map]]:
        """Each group's, unadjusted, at the cohort's usual size and in the template's place. Each person counts once."""
        template, fits, levels = self._atlas.template, list(self._atlas.subjects.values()), model.tested.levels
        shapes = np.full((len(fits), *template.points.shape), np.nan)
        for item in self._shapes:
            rows = template.arrays["structure"] == template.structures.index(item.name) if item.name else slice(None)
            for row, motion in enumerate(item.motions):
                shapes[row, rows] = item.usual_size * motion(fits[row].deformed.points[rows]) if motion else np.nan
            shapes[:, rows] += template.points[rows].mean(axis=0) - nan_mean(shapes[:, rows]).mean(axis=0)
        for code, level in enumerate(levels):
            members = model.tested.codes(sample.rows) == code
            own, persons = shapes[kept][members], model.persons[members]
            points = nan_mean(np.array([nan_mean(own[persons == person]) for person in np.unique(persons)]))
            self.means[level] = mean = on_template(
                template, {"scans": np.count_nonzero(~np.isnan(own[..., 0]), axis=0)}
            )
            mean.points = np.where(np.isnan(points), template.points, points)
        meshes = {f"mean_{name}.vtp": mean for name, mean in zip(safe_ids(levels), self.means.values(), strict=True)}
        arrays, maps = {}, []
        for level in levels[1:]:
            name = f"{level} minus {levels[0]}"
            arrays[name], words, scale = displacement_map(
                template, self.means[level].points - self.means[levels[0]].points
            )
            maps.append(
                Map("shapes.vtp", name, f"Mean shapes at one size, {name}: {words}", scale, "mm", "means", opens=True)
            )
        return meshes | ({"shapes.vtp": on_template(template, arrays)} if arrays else {}), maps
