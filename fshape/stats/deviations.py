"""What `project` and `deviation_maps` return, and how it is put into words, maps and tables."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from fshape.arrays import Array
from fshape.fit.results import Atlas
from fshape.mesh.geometry import vertex_areas
from fshape.shape import Fshape
from fshape.stats.covariates import Rows
from fshape.stats.findings import Analysis, Findings, Map, fingerprint, left_out_sentence, on_template, subject_table
from fshape.stats.norm import Deviation
from fshape.stats.reference import Reference

RESEARCH_ONLY = "For research, not for diagnosis."


@dataclass(frozen=True, eq=False)
class Deviations(Analysis):
    """`subjects` has each new subject's maps, by id. `fits` is an atlas of them, with the stored template."""

    subjects: dict[str, Deviation] = field(repr=False)
    fits: Atlas | None = field(repr=False)
    _reference: Reference = field(repr=False)
    _rows: Rows = field(repr=False)
    _warnings: list[str] = field(repr=False)

    def _findings(self) -> Findings:
        reference, sample = self._reference, self._reference.sample
        level, meshes, maps = f"{100 * (1 - reference.alpha):g}%", {}, []
        for name, deviation in self.subjects.items() if sample.template else ():
            arrays: dict[str, Array] = dict(vars(deviation))
            arrays["flagged_z"] = np.where(np.abs(deviation.flag) > 0, deviation.z, np.nan)
            assert sample.template is not None
            meshes[f"deviations/{name}.vtp"] = on_template(sample.template, arrays)
            maps.append(Map(f"deviations/{name}.vtp", "z", f"{name}: z, subject minus expected", "signed"))
            maps.append(Map(f"deviations/{name}.vtp", "flagged_z", f"{name}: z outside the {level} interval", "signed"))
            if self.fits is not None:
                laid = self.fits.subjects[name].deformed
                carried = {f"subject_{key}" if key in arrays else key: values for key, values in laid.arrays.items()}
                meshes[f"subjects/{name}.vtp"] = Fshape(laid.points, laid.cells, laid.signal, arrays=carried | arrays)
        columns = self._shares()
        summary = [
            RESEARCH_ONLY,
            f"Reference: {reference.describe()}. Adjusted for {reference.model.adjusted_for}.",
            left_out_sentence(sample.left_out),
            f"Deviations are subject minus expected, in {sample.units}. Each vertex is judged by itself, so on average "
            f"{100 * reference.alpha:g}% of a normal subject lies outside the {level} interval, often in patches.",
        ]
        return Findings(
            "project",
            f"Deviation maps of {sample.what}",
            summary,
            f"{'New subjects were registered to the unchanged template. ' if self.fits else ''}At each vertex, "
            f"{sample.what} was compared with a {level} prediction interval (Student's t) from a linear model of "
            f"{reference.describe()}, adjusted for {reference.model.adjusted_for}, without correction for the "
            f"number of vertices. {RESEARCH_ONLY}",
            sample.left_out,
            self._warnings,
            fingerprint(sample.template),
            meshes,
            maps,
            [subject_table("subjects.csv", "Shares of each subject outside the interval", self._rows, columns)],
            reference.model.record()
            | {"reference": list(sample.rows), "alpha": reference.alpha, "units": sample.units},
        )

    def _shares(self) -> dict[str, Sequence[object]]:
        sample, flags = self._reference.sample, np.array([item.flag for item in self.subjects.values()])
        areas = (
            vertex_areas(sample.template.points, sample.template.cells) if sample.template else np.ones(len(flags.T))
        )
        judged = np.isfinite(flags) @ areas
        below, above = ((flags == sign) @ areas / np.where(judged > 0, judged, np.nan) for sign in (-1, 1))
        columns = {
            "share_below": below.tolist(),
            "share_above": above.tolist(),
            "share_judged": (judged / areas.sum()).tolist(),
        }
        for fit in self.fits.subjects.values() if self.fits else ():
            for measure, value in fit.quality.items():
                columns.setdefault(measure, []).append(value)
        return {**columns, "measure": [sample.what] * len(flags)}
