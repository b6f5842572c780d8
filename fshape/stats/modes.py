"""Principal modes of variation, in the model's metric:

    |(p, ζ)|² = p·K p + residual_weight |ζ|²,

for the momenta p and the whole residual ζ, its regional gain included. Modes of shape are geodesics from the template,
so none of them tears or folds it. The usual principal components of Procrustes coordinates stand beside them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fshape._util.arrays import Array, Points, Values
from fshape.errors import InputError
from fshape.figures.picture import Chart
from fshape.mesh.similarity import Similarity
from fshape.report.document import Table
from fshape.results.deformation import Deformation
from fshape.results.findings import Findings, Map, fingerprint
from fshape.results.runs import Atlas
from fshape.results.subject import mirror_notes, warnings_about
from fshape.shape import Fshape
from fshape.stats.analysis import Analysis, by_channel, check_count, issued, on_template, subject_table
from fshape.stats.data.covariates import (
    Covariates,
    Rows,
    check_columns,
    column_names,
    spelt,
    stranger_warnings,
    updated,
)
from fshape.stats.data.domain import displacement_map
from fshape.stats.data.sample import check_atlas
from fshape.stats.inner_products import by_structure, shape_products, signal_products
from fshape.stats.shape_model import FEWEST_FOR_CURVES, ShapeModel

STEPS = np.linspace(-2, 2, 9).tolist()  # of a sequence, in standard deviations
NEGLIGIBLE = 1e-10  # of the largest variance
_TITLES = {"shape": "shape", "signal": "signal", "both": "shape and signal", "procrustes": "Procrustes coordinates"}
_GROUPS = ("group", "species", "diagnosis")


@dataclass(frozen=True, eq=False)
class ModeSet:
    """`explained` is each mode's share of the variance. `scores` is (subjects, modes), in standard deviations."""

    kind: str
    explained: Values
    scores: Array = field(repr=False)
    shape_share: Values = field(repr=False)  # of each mode's variance
    _atlas: Atlas = field(repr=False)
    _variances: Values = field(repr=False)
    _model: ShapeModel | None = field(repr=False)  # for modes of Procrustes coordinates

    def _scores_for(self, products: Array, known: Array) -> Array:
        """Of other scans, from their inner products with the subjects, and those `known` among the subjects."""
        centred = products - known.mean(axis=0)
        centred = centred - centred.mean(axis=1, keepdims=True)
        return centred @ self.scores / ((len(self.scores) - 1) * self._variances)

    def at(self, mode: int, deviations: float) -> Fshape:
        """The cohort's mean, moved that many standard deviations along a mode. The first mode is 1."""
        if mode not in range(1, len(self.explained) + 1):
            raise InputError(f"There is no mode {mode}. Choose one from 1 to {len(self.explained)}.")
        fits, template = list(self._atlas.subjects.values()), self._atlas.template
        mean = np.full(len(fits), 1 / len(fits))
        moved = mean + deviations * self.scores[:, mode - 1] / (len(fits) - 1)  # a mode is a blend of the subjects
        points, signal = template.points.copy(), template.signal
        if self._model:
            return Fshape(self._model.blend(self._atlas, moved), template.cells)
        for is_own, deformations in by_structure(self._atlas):
            points[is_own] = _blended(deformations, mean if self.kind == "signal" else moved, points[is_own])
        if signal is not None:
            signal = signal + np.tensordot(mean if self.kind == "shape" else moved, _residuals(self._atlas), 1)
        return Fshape(points, template.cells, signal, signal_name=template.signal_name)


@dataclass(frozen=True, eq=False)
class Modes(Analysis):
    """Modes of `shape`, `signal` and `both`; None for what does not vary. Scores have a row for each of `ids`.

    Those are in the model's metric. `procrustes` has the usual modes, of Procrustes coordinates, and `quality` their
    compactness, generalisation and specificity by the number of modes. `new_scores` has those of the `new` scans, by
    kind of mode.
    """

    ids: list[str] = field(repr=False)
    shape: ModeSet | None
    signal: ModeSet | None
    both: ModeSet | None
    _atlas: Atlas = field(repr=False)
    _count: int = field(repr=False)
    _rows: Rows = field(repr=False)
    _warnings: list[str] = field(repr=False)
    procrustes: ModeSet | None = None
    quality: dict[str, Values] = field(default_factory=dict, repr=False)
    new_scores: dict[str, Array] = field(default_factory=dict, repr=False)
    _new_rows: Rows = field(default_factory=dict, repr=False)
    _group: str | None = field(default=None, repr=False)

    @property
    def summary(self) -> str:
        return "\n".join(["Principal modes", *self._sentences()])

    @property
    def _sets(self) -> list[ModeSet]:
        return [item for item in (self.shape, self.signal, self.both, self.procrustes) if item is not None]

    def findings(self) -> Findings:
        template, sequences, scores = self._atlas.template, [], {}
        meshes: dict[str, Fshape] = {}
        arrays: dict[str, Array] = {}
        maps: list[tuple[int, Map]] = []
        shapes: dict[Map, Fshape] = {}
        for modes in self._sets:
            for mode, share in enumerate(modes.explained[: self._count], 1):
                name, label = f"{modes.kind}_{mode}", f"Mode {mode} of {_TITLES[modes.kind]} ({share:.0%})"
                frames = {f"{name}/{index}.vtp": modes.at(mode, step) for index, step in enumerate(STEPS)}
                meshes |= frames
                sequences.append({"name": name, "label": label, "files": list(frames), "steps": STEPS})
                scores[name] = modes.scores[:, mode - 1].tolist()
                if modes.kind in ("shape", "procrustes") and template.kind == "surface":
                    shapes |= self._extremes(label, name, list(frames.values()))
                low, high = (list(frames.values())[STEPS.index(step)] for step in (-1, 1))
                for array, (values, words, scale) in self._changes(modes.kind, name, low, high).items():
                    arrays[array] = values
                    unit = "" if array.endswith("displacement") else self._atlas.signal_unit
                    maps.append((mode, Map("modes.vtp", array, f"{label}: {words}, for one SD", scale, unit)))
        variances = [
            [modes.kind, mode, *row]
            for modes in self._sets
            for mode, row in enumerate(
                np.column_stack([modes.explained, modes.explained.cumsum(), modes.shape_share]).tolist(), 1
            )
        ]
        columns = ("of", "mode", "explained", "cumulative", "shape_share")
        lines = {
            _TITLES[modes.kind]: (
                list(map(float, range(len(modes.explained) + 1))),
                [0.0, *modes.explained.cumsum().tolist()],
            )
            for modes in self._sets
        }
        return Findings(
            "modes",
            "Principal modes",
            self._sentences(),
            "Principal components were taken of the subjects' initial momenta and signal residuals, about their mean, "
            "in the model's metric. Modes of shape were shown by geodesic shooting from the template. The usual "
            "principal components were taken of the template's points, after generalised Procrustes analysis with the "
            "sides mirrored, and judged by compactness, generalisation (leaving out one organ at a time) and "
            "specificity.",
            {},
            self._warnings,
            fingerprint(template),
            {
                "modes.vtp": on_template(template, arrays),
                **meshes,
                **{item.file: mesh for item, mesh in shapes.items()},
            },
            [item for _, item in sorted(maps, key=lambda pair: pair[0])],
            [
                Table("variance.csv", "", columns, variances),
                subject_table("scores.csv", "", self._rows, scores),
                *self._more_tables(),
            ],
            {"sequences": sequences},
            [
                Chart(
                    "Variance explained by the first modes together (compactness)",
                    "Modes",
                    "Share of the variance",
                    lines,
                ),
                *self._more_charts(),
            ],
            shapes=list(shapes),
        )

    def _extremes(self, label: str, name: str, frames: list[Fshape]) -> dict[Map, Fshape]:
        """The first and the last frame, each with its difference from the middle one."""
        found, template = {}, self._atlas.template
        for frame, end, words in ((frames[0], "low", "−2 SD"), (frames[-1], "high", "+2 SD")):
            change, _, scale = displacement_map(template, frame.points - frames[len(frames) // 2].points)
            caption = f"{label} at {words}, with its distance from the mean"
            item = Map(f"extremes/{name}_{end}.vtp", "change", caption, scale, "mm", name)
            found[item] = on_template(template, {"change": change})
            found[item].points = frame.points
        return found

    def _more_tables(self) -> list[Table]:
        rows = [[count, *row] for count, row in enumerate(np.transpose([*self.quality.values()]).tolist(), 1)]
        tables = [Table("quality.csv", "", ("modes", *self.quality), rows)] * bool(rows)
        columns = {
            f"{kind}_{mode}": column.tolist()
            for kind, scores in self.new_scores.items()
            for mode, column in enumerate(scores.T[: self._count], 1)
        }
        return tables + [
            subject_table("new_scores.csv", "The new scans' scores, in SD", self._new_rows, columns)
        ] * bool(columns)

    def _more_charts(self) -> list[Chart]:
        charts, groups = [], np.array([row.get(self._group or "", "") or "all" for row in self._rows.values()])
        for modes in (item for item in self._sets if item.kind != "both" and len(item.explained) > 1):
            sets = {str(level): modes.scores[groups == level] for level in dict.fromkeys(groups)}
            sets |= {"new scans": self.new_scores[modes.kind]} if self.new_scores else {}
            axes = (f"Mode {k + 1} ({modes.explained[k]:.0%}), in SD" for k in range(2))
            points = {level: (scores[:, 0].tolist(), scores[:, 1].tolist()) for level, scores in sets.items()}
            charts.append(
                Chart(f"Scores on the modes of {_TITLES[modes.kind]}", next(axes), next(axes), points, is_scatter=True)
            )
        for name, meaning in (
            ("generalisation", "an unseen scan to its reconstruction"),
            ("specificity", "a random shape to the nearest scan"),
        ):
            if name in self.quality:
                line = [float(k + 1) for k in range(len(self.quality[name]))], self.quality[name].tolist()
                charts.append(
                    Chart(
                        f"{name.capitalize()}: the distance from {meaning}",
                        "Modes",
                        "mm",
                        {_TITLES["procrustes"]: line},
                    )
                )
        return charts

    def _changes(self, kind: str, name: str, low: Fshape, high: Fshape) -> dict[str, tuple[Values, str, str]]:
        changes, unit = {}, f", in {self._atlas.signal_unit}" * bool(self._atlas.signal_unit)
        if kind != "signal":
            changes[f"{name}_displacement"] = displacement_map(self._atlas.template, (high.points - low.points) / 2)
        if kind != "shape" and high.signal is not None and low.signal is not None:
            channels = by_channel(f"{name}_signal", (high.signal - low.signal) / 2)
            for number, (array, values) in enumerate(channels.items(), 1):
                which = f"channel {number} of " if len(channels) > 1 else ""
                changes[array] = values, f"change of {which}{self._atlas.signal_name}{unit}", "signed"
        return changes

    def _sentences(self) -> list[str]:
        sentences = [f"{len(self.ids)} subjects. Scores are in standard deviations (SD); a mode's sign is arbitrary."]
        for modes in self._sets:
            shares = ", ".join(f"{share:.0%}" for share in modes.explained[: self._count])
            metric = "the usual PCA, without size" if modes.kind == "procrustes" else "in the model's metric"
            sentences.append(f"The first modes of {_TITLES[modes.kind]} ({metric}) explain {shares} of the variance.")
        if self.procrustes and not self.quality:
            sentences.append(
                f"Curves of generalisation and specificity take at least {FEWEST_FOR_CURVES} organs, so there are none."
            )
        if self.both is not None:
            sentences.append(f"Shape makes up {self.both.explained @ self.both.shape_share:.0%} of the joint variance.")
        return sentences + mirror_notes(self._atlas.subjects)


def principal_modes(
    atlas: Atlas,
    count: int = 3,
    *,
    covariates: Covariates | None = None,
    group: str | None = None,
    new: Atlas | None = None,
) -> Modes:
    """Finds the main ways in which the subjects of an atlas vary, in shape, in signal and in both.

    With p a subject's momenta and ζ its residual, less their means, the modes are the principal components under the
    model's own products: p·K p for shape, ζ·D ζ for the signal, and their weighted sum for both.

    atlas: of three subjects or more.
    count: how many modes of each kind are saved, as sequences from -2 to 2 standard deviations. All are found.
    covariates: as in `linear_model`; they stand beside the scores in the saved table.
    group: the column by which the scores are coloured. By default one called group, species or diagnosis.
    new: other scans on the same template, such as the `fits` of `project`. They are scored, and change no mode.

    Returns `Modes`, with each mode's share of the variance and each subject's score.
    """
    check_atlas(atlas)
    check_count("count", count, 1)
    if len(atlas.subjects) < 3:
        raise InputError(f"Too few subjects: modes need at least 3, but there are {len(atlas.subjects)}. Add subjects.")
    rows, strangers = updated({name: atlas.covariates[name] for name in atlas.subjects}, covariates)
    columns, known = column_names(rows), len(atlas.subjects)
    group = spelt(group, columns) if group else next((name for name in columns if name.casefold() in _GROUPS), None)
    check_columns(rows, [group] if group else [])
    if new is not None and (not isinstance(new, Atlas) or fingerprint(new.template) != fingerprint(atlas.template)):
        raise InputError("The new scans are not matched to this atlas's template. Match them with 'fshape project'.")
    fits = [*atlas.subjects.values(), *(new.subjects.values() if new else ())]
    everyone, model = (
        replace(atlas, subjects=dict(zip(map(str, range(len(fits))), fits, strict=True))),
        ShapeModel.from_atlas(atlas),
    )
    of_shape = shape_products(everyone)
    of_signal = 0 * of_shape if atlas.template.signal is None else signal_products(everyone, _residuals(everyone))
    points = np.vstack([model.centred, model.rows_of(new)]) if new else model.centred
    products = {"shape": (of_shape, 0 * of_signal), "signal": (0 * of_shape, of_signal), "both": (of_shape, of_signal)}
    products["procrustes"] = points @ points.T, 0 * of_shape
    own = np.s_[:known, :known]
    sets = {kind: _modes(kind, first[own], second[own], atlas, model) for kind, (first, second) in products.items()}
    if sets["shape"] is None and sets["signal"] is None:
        raise InputError("The subjects' fits are all alike, so there are no modes. Check that their files differ.")
    sets["both"] = sets["both"] if sets["shape"] and sets["signal"] else None
    sets["procrustes"] = sets["procrustes"] if sets["shape"] else None
    organs = np.unique([f"{name in atlas.organs}{atlas.organs.get(name, name)}" for name in rows], return_inverse=True)[
        1
    ]
    quality = model.curves(organs) if sets["procrustes"] and organs.max() + 1 >= FEWEST_FOR_CURVES else {}
    totals = {kind: np.add(*own) for kind, own in products.items()}
    scored = {
        kind: item._scores_for(totals[kind][known:, :known], totals[kind][:known, :known])
        for kind, item in sets.items()
        if item and new
    }
    noted = issued(stranger_warnings(strangers) + warnings_about(fits))
    shape, signal, both, procrustes = sets.values()
    return Modes(
        list(rows),
        shape,
        signal,
        both,
        atlas,
        int(count),
        rows,
        noted,
        procrustes,
        quality,
        scored,
        new.covariates if new else {},
        group,
    )


def _modes(kind: str, of_shape: Array, of_signal: Array, atlas: Atlas, model: ShapeModel) -> ModeSet | None:
    """From the subjects' inner products, of which there are far fewer than vertices."""
    count, products = len(of_shape), of_shape + of_signal
    centring = np.eye(count) - 1 / count
    squares, vectors = np.linalg.eigh(centring @ products @ centring)
    kept = np.flatnonzero(squares > NEGLIGIBLE * np.trace(products))[::-1]
    if not len(kept):
        return None
    squares, vectors = squares[kept], vectors[:, kept]
    vectors *= np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(len(kept))])
    shape_share = np.clip(np.einsum("im,im->m", vectors, of_shape @ vectors) / squares, 0, 1)
    scores, own = vectors * np.sqrt(count - 1), model if kind == "procrustes" else None
    return ModeSet(kind, squares / squares.sum(), scores, shape_share, atlas, squares / (count - 1), own)


def _residuals(atlas: Atlas) -> Array:
    return np.nan_to_num(np.array([fit.residual for fit in atlas.subjects.values()]))


def _blended(deformations: Sequence[Deformation], weights: Values, points: Points) -> Points:
    """The geodesic of the blended momenta, then the blend of what follows each subject's own: above all its size."""
    momenta = np.tensordot(weights, [item.momenta for item in deformations], 1)
    flowed = replace(deformations[0], momenta=momenta, path=None).flow(points)
    linear, offset = (
        np.tensordot(weights, [getattr(item.resizing, name) for item in deformations], 1)
        for name in ("linear", "offset")
    )
    return Similarity(linear, offset)(flowed)
