"""How firmly each subject's guide steers in a stage, and toward what.

Both follow from the match as it is before the stage, and a subject is compared with the others alone. With ρ the
correlation that is left after what chance could give, the weight is the stage's `guide_weight` times

    ρ² / (1 - ρ²),

the ratio of shared to unshared variance. So noise has no weight, and gains none, since nothing is fitted to it.
"""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from fshape._util.arrays import Array, dot
from fshape._util.workers import Handle, Workers, handle_to
from fshape.fit.energy.subject import Batch, SubjectModel
from fshape.fit.parameters import Stage
from fshape.mesh.patches import Patches
from fshape.mesh.similarity import Similarity
from fshape.model.guide import GuideTargets, GuideValues, SmoothGuide, standardised, weighted_mean
from fshape.model.varifold import as_diracs
from fshape.optimize.blocks import Blocks
from fshape.prepare.varifolds import DiscreteVarifold

CHANCE = 2.0  # standard errors of a correlation between unrelated maps
FEWEST_FEATURES = 4.0  # the independent values that even one broad slope counts as
LEAST_TRUST = 0.3  # a guide with a lower ρ hardly moves a match
FINEST_SHIFT = 0.01  # of the shape's size; no guide is trusted to tell apart places that are nearer
SUPPORTED = (0.6, 0.85)  # between these a place fades in; nearer to an edge or gap, the smoothing is one-sided


class Agreement(NamedTuple):
    """With the other subjects' guides, or the template's. Each array has the axes (subjects, channels)."""

    correlation: Array
    trust: Array  # ρ
    weight: Array
    shift: Array  # the displacement that explains how the differences grow with the guide's slope

    def quality(self, row: int) -> dict[str, float]:
        """Of the subject's best channel."""
        best = row, int(self.trust[row].argmax())
        return {"guide_agreement": float(self.correlation[best]), "guide_trust": float(self.trust[best])}


class GuideAssessment(NamedTuple):
    agreement: Agreement
    mean: Array  # (patches, channels); NaN where no subject has one
    stiffness: Array  # (nodes, 3, 3): roughly how a subject's term curves as each is displaced


class _Reading(NamedTuple):
    """A batch's guides where the template's patches lie now."""

    guide: SmoothGuide
    directions: Array
    found: GuideValues


class _Sums(NamedTuple):
    """Over subjects, at each patch."""

    values: Array
    seen: Array

    @property
    def mean(self) -> Array:
        return self.values / np.maximum(self.seen, 1e-9)


def with_guides(
    batches: list[Handle[Batch]],
    calls: list[tuple[Any, ...]],
    model: SubjectModel,
    fixed: Patches | None,
    stage: Stage,
    workers: Workers,
) -> tuple[list[Handle[Batch]], GuideAssessment]:
    """`calls` are the arguments of `_read` for each batch. Without a `fixed` template's guide, ḡ is their mean."""
    readings, varifold = workers.keep(_read, calls), model.template_varifold
    patches, areas = varifold.patches, varifold.patches.masses[:, None]

    def summed(scale: _Sums | None) -> _Sums:
        parts = workers.stream(_summed, [(item, areas, scale) for item in readings])
        return reduce(lambda total, own: _Sums(*map(np.add, total, own)), parts)

    if fixed is None:
        # Scans that cover different parts were standardised differently, so each is brought to a first mean's scale.
        sums = summed(scale := summed(None))
    else:
        guide = SmoothGuide(as_diracs([fixed]), stage.guide_width, varifold.dimension)
        own = guide.at(model.flow.backend, patches.centres[None], patches.directions[None])
        sums, scale = _Sums(own.values * _seen(own), _seen(own)), None
    shared = [handle_to(item, workers) for item in (areas, sums, scale)]
    found: list[Handle[Any]] = workers.keep(
        _guided, [(*pair, *shared, stage) for pair in zip(batches, readings, strict=True)]
    )
    agreements, stiffnesses = (workers.fetch(_part, [(item, part) for item in found]) for part in (1, 2))
    agreement = Agreement(*map(np.concatenate, zip(*agreements, strict=True)))
    stiffness = varifold.spreading @ (np.sum(stiffnesses, axis=0) / len(agreement.weight)).reshape(-1, 9)
    mean = np.where(sums.seen > 0.5, sums.mean, np.nan)[0]
    guided = workers.keep(_part, [(item, 0) for item in found])
    return guided, GuideAssessment(agreement, mean, stiffness.reshape(-1, 3, 3))


def _part(parts: tuple[Any, ...], index: int) -> Any:
    return parts[index]


def _read(
    varifolds: list[DiscreteVarifold], poses: list[Similarity], model: SubjectModel, width: float, own: Blocks
) -> _Reading:
    template = model.template_varifold
    moved, _ = template.diracs(model.shoot(template.nodes, own).points, np.zeros(0))
    guides = [item.moved(pose).guide for item, pose in zip(varifolds, poses, strict=True)]
    guide = SmoothGuide(as_diracs([item for item in guides if item is not None]), width, template.dimension)
    return _Reading(guide, moved.directions, guide.at(model.flow.backend, moved.centres, moved.directions))


def _seen(found: GuideValues) -> Array:
    return np.clip((found.support - SUPPORTED[0]) / (SUPPORTED[1] - SUPPORTED[0]), 0, 1)


def _shares(areas: Array) -> Array:
    return areas / np.maximum(areas.sum(axis=1, keepdims=True), 1e-300)


def _own_sums(found: GuideValues, areas: Array, scale: _Sums | None) -> _Sums:
    """Each subject's part, with the mean and spread that `scale` has where the subject was seen."""
    values, seen = found.values, _seen(found)
    if scale is not None:
        shares = _shares(areas * seen)
        values = standardised(values, shares)[0] * standardised(scale.mean, shares)[1]
        values = values + weighted_mean(scale.mean, shares)
    return _Sums(values * seen, seen)


def _summed(reading: _Reading, areas: Array, scale: _Sums | None) -> _Sums:
    return _Sums(*(part.sum(axis=0, keepdims=True) for part in _own_sums(reading.found, areas, scale)))


def _guided(
    batch: Batch, reading: _Reading, areas: Array, sums: _Sums, scale: _Sums | None, stage: Stage
) -> tuple[Batch, Agreement, Array]:
    """Also gives the stiffness at each patch. Without a `scale`, the subjects have no part in the `sums`."""
    guide, directions, found = reading
    others = sums if scale is None else _Sums(*map(np.subtract, sums, _own_sums(found, areas, scale)))
    common = areas * _seen(found) * np.clip(others.seen, 0, 1)
    shares = _shares(common)
    (scores, spread), usual = standardised(found.values, shares), standardised(others.mean, shares)[0]
    slopes, correlation = found.slopes / spread[..., None], weighted_mean(scores * usual, shares)
    steepness = weighted_mean(dot(slopes, slopes), shares)
    # The independent values in a Gaussian field of that steepness, after Bartlett; no more than there are patches.
    features = common.sum(axis=1, keepdims=True) * (steepness / (np.pi * guide.dimension)) ** (guide.dimension / 2)
    error = np.sqrt(1 / np.maximum(features, FEWEST_FEATURES) + weighted_mean(shares, shares))
    trust = np.tanh(np.maximum(np.arctanh(correlation) - CHANCE * error, 0))
    floor = steepness * FINEST_SHIFT**2 + 1e-9
    # Channels that show the same thing share one weight.
    copies = np.sum(np.einsum("bnc,bnd->bcd", *[scores * np.sqrt(shares)] * 2) ** 2, axis=2)[:, None]
    unshared = np.minimum(1 - trust**2, stage.guide_noise)
    weights = stage.guide_weight * trust**2 / (unshared + floor) / np.maximum(copies, 1)
    scales = np.sqrt(2 * (1 - correlation) + floor)
    figures = correlation, trust, weights, _shift((scores - usual) ** 2, dot(slopes, slopes), shares)
    # Cauchy's loss curves about half as much as the square does, at residuals of the usual size.
    stiffness = np.einsum("bnc,bnci,bncj->nij", weights * shares, slopes, slopes) / 2
    targets = GuideTargets(guide, directions, shares, standardised(sums.mean, shares)[0], weights, scales)
    return batch._replace(guide=targets), Agreement(*(item[:, 0] for item in figures)), stiffness


def _shift(squares: Array, steepness: Array, shares: Array) -> Array:
    """u in the regression r² = σ² + u² |∇g|². Noise adds to r² everywhere, and a misplaced match where g is steep.

    Residuals beyond three times their usual size are clipped.
    """
    scores, spread = standardised(steepness, shares)
    squares = np.minimum(squares, 9 * weighted_mean(squares, shares))
    return np.sqrt(np.maximum(weighted_mean(scores * squares, shares) / spread, 0))
