"""A page for each eye or joint that was compared with a reference group."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np
from scipy import special

from fshape._util.arrays import Array, Values
from fshape._util.ids import safe_ids
from fshape.errors import InputError
from fshape.figures.paper import save
from fshape.figures.picture import Frame, Picture, eye_frame
from fshape.figures.printout import Printout, Profile, Region, Trend, printout_figure
from fshape.figures.scales import limits_for
from fshape.figures.views import best_views
from fshape.io.folder import OutputFolder
from fshape.oct.sectors import SCHEMES, Compass, Sectors
from fshape.results.pictures import frame_of
from fshape.results.runs import Atlas
from fshape.stats.analysis import capitalised, known_mean
from fshape.stats.data.covariates import Rows
from fshape.stats.reference import Deviation, Norm, Reference, WholeMap
from fshape.stats.regional import ALL_SECTORS, LEAST_COVERAGE, WHOLE, filled_means

SCHEME = "garway-heath"
TIMES = ("years", "year", "months", "days", "time", "age", "visit")  # columns, by preference


class Sheets:
    """`fits` has the scans' matches, and says which of them are visits of one organ."""

    def __init__(self, reference: Reference, compass: Compass | None, fits: Atlas) -> None:
        self._reference, self._compass, self._fits = reference, compass, fits
        template, values = fits.template, reference.sample.values
        self._frame: Frame = eye_frame(**compass.directions) if compass else frame_of(fits, template, fits.subjects)
        self._views = best_views(template, self._frame, 1 if template.structures else 2)
        self._regions = {name: template.arrays["structure"] == k for k, name in enumerate(template.structures)}
        self._angles: dict[str, tuple[float, float]] = {}
        with suppress(InputError):  # an eye's map need have no disc
            if compass:
                sector, names, _ = Sectors(scheme=SCHEME, **compass.directions).on(template)  # type: ignore[arg-type]
                self._regions, starts = {name: sector == k for k, name in enumerate(names)}, [*SCHEMES[SCHEME].values()]
                self._angles = dict(zip(names, zip(starts, [*starts[1:], starts[0] + 360], strict=True), strict=True))
        self._whole = ALL_SECTORS if self._angles else WHOLE
        self._regions[self._whole] = np.asarray(
            np.any([*self._regions.values()] or [np.ones(values.shape[1], bool)], axis=0)
        )
        self._regions = {name: rows & reference.norm.is_known for name, rows in self._regions.items()}
        design = reference.model.nuisance(reference.sample.rows)
        self._norm = Norm(self._means(values), design, reference.model.persons, reference.alpha, reference.norm.power)
        self._limits = limits_for("plain", values)

    def write(
        self, folder: OutputFolder, maps: Mapping[str, Deviation], whole: Mapping[str, WholeMap], rows: Rows
    ) -> None:
        organs: dict[str, list[str]] = {}
        for name in maps:
            organs.setdefault(self._fits.organs.get(name) or name, []).append(name)
        regressors = dict(zip(rows, self._reference.regressors(rows), strict=True))
        for (organ, names), file in zip(organs.items(), safe_ids(list(organs)), strict=True):
            column, times = _times([rows[name] for name in names])
            last = names[int(times.argmax()) if column else -1]
            values = np.array([maps[name].expected + maps[name].deviation for name in names])
            trend = self._trend(column, times, values) if column else None
            sheet = self._sheet(organ, last, maps[last], whole[last], regressors[last], trend)
            save(printout_figure(sheet), folder.new(f"sheets/{file}.pdf"))

    def _sheet(
        self, organ: str, name: str, own: Deviation, whole: WholeMap, regressors: Values, trend: Trend | None
    ) -> Printout:
        reference, fit, side = self._reference, self._fits.subjects[name], self._fits.template.side
        quantity, values, is_mirror = (
            reference.sample.quantity,
            own.expected + own.deviation,
            fit.deformation.placement.is_mirror,
        )
        side = side and ("left" if (side == "left") != is_mirror else "right")
        is_judged = not np.isnan(whole.p_below) and reference.least_p <= reference.alpha + 1e-9
        facts = [
            f"Scan {name}{f', {side} side' * bool(side)}{', the latest visit' * bool(trend)}, drawn on the template.",
            f"Reference: {reference.describe()}. Adjusted for {reference.model.adjusted_for}.",
            f"The map as a whole is as low in a normal one with p = {whole.p_below:.2g}." * is_judged,
            "Each place and each region is judged by itself, so some of a normal map is yellow or red.",
        ]
        maps = [
            Picture(values, capitalised(quantity.name), "plain", self._limits, quantity.unit),
            Picture(own.z, "Deviation from the expected", "signed", (-4.0, 4.0), "z"),
            Picture(own.level, "Against the normal limits", "levels"),
        ]
        means = self._means(np.vstack([reference.sample.values, values]))[-1]
        judged = self._norm.compare(means, regressors)
        figures = zip(self._regions, means, judged.expected, judged.limit_5, judged.level, strict=True)
        regions = [Region(*row, self._angles.get(row[0])) for row in figures if self._regions[row[0]].any()]
        views = [view.mirrored() if is_mirror else view for view in self._views]
        swap = {"left": "right", "right": "left"} if is_mirror else {}
        frame = {way: swap.get(word, word) for way, word in self._frame.items()}
        label = capitalised(quantity.label)
        return Printout(organ, facts, fit.concerns, label, views, frame, maps, regions, self._profile(own), trend)

    def _means(self, values: Array) -> Array:
        """As `regional_means` has them."""
        found = np.full((len(values), len(self._regions)), np.nan)
        for column, rows in enumerate(self._regions.values()):
            if (areas := self._reference.areas[rows]).any():
                is_covered = np.isfinite(values[:, rows]) @ areas >= LEAST_COVERAGE * areas.sum()
                found[is_covered, column] = filled_means(values[:, rows], areas)[is_covered]
        return found

    def _profile(self, own: Deviation) -> Profile | None:
        if self._compass is None or (circle := self._compass.circle()) is None:
            return None
        maps = np.array([own.expected + own.deviation, own.limit_1, own.limit_5, own.expected, own.upper])
        known = np.isfinite(maps) @ circle.weights.T
        values, *limits = np.nan_to_num(maps) @ circle.weights.T / np.where(known > 0.5, known, np.nan)
        title = f"Profile, {circle.radius:.3g} mm from the disc's centre"
        return Profile(title, circle.angles, values, limits) if np.isfinite(values).any() else None

    def _trend(self, column: str, times: Values, values: Array) -> Trend | None:
        """Of the mean over what all visits show, by least squares."""
        shared = self._regions[self._whole] & np.isfinite(values).all(axis=0)
        if not self._reference.areas[shared].any():
            return None
        means, offsets = known_mean(values[:, shared], self._reference.areas[shared]), times - times.mean()
        rate = offsets @ means / (offsets @ offsets)
        line, freedom = means.mean() + rate * offsets, len(times) - 2
        words = f"Trend: {rate:+.3g} {self._reference.sample.quantity.unit} per unit of {column}"
        words = words.replace("per unit of years", "a year")
        if freedom:
            reach = special.stdtrit(freedom, 0.975) * np.sqrt(
                np.sum((means - line) ** 2) / freedom / (offsets @ offsets)
            )
            words += f" (95% CI {rate - reach:+.3g} to {rate + reach:+.3g})"
        return Trend(capitalised(column), times, means, line, words + " (two visits give no interval)" * (not freedom))


def _times(visits: Sequence[Mapping[str, str]]) -> tuple[str, Values]:
    """The column that says when each visit was, if there is one."""
    for word in TIMES:
        for column in (name for name in visits[0] if word in name.casefold().replace("_", " ").split()):
            with suppress(ValueError, KeyError):
                if np.ptp(times := np.array([float(row[column]) for row in visits])) > 0:
                    return column, times
    return "", np.zeros(len(visits))
