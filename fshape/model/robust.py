"""Which parts of a subject's signal may steer its match, and how firmly. None of this is in the paper.

A difference from the template can be a feature that lies elsewhere, which should steer, or a loss or an artefact, which
must not. So only what no broad gain and no broad shift explains can be an outlier:

    z = |f - template - gains - shifts| / scatter,        scatter² = a² + b² level² + c² slope².

A value is marked where a subject's z is above one threshold, or where that of a third of the cohort is above another.
The mark is widened by a margin, since the slopes at the edge of a defect displace a match more than its centre does.
Signals are (subjects, nodes, channels), in the fit's units, with NaN where a subject has none.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from fshape._util.arrays import Array, Cells, Points, label_rows, times
from fshape._util.parallel import parallel_map
from fshape.mesh.closest import slope_operator
from fshape.mesh.geometry import Mesh, vertex_areas
from fshape.mesh.sampling import smoothing_operator
from fshape.model.gain import gain_basis, regions_at, signal_floor

OWN_THRESHOLD, SHARED_THRESHOLD = 5.0, 4.5  # the z at which a mark is ½
MARGIN_THRESHOLD = 2.0  # the same, within the margin of a mark
FEWEST_TO_SHARE, SHARED = 4, 0.3  # subjects, and the share of them whose deviation is the cohort's own
SMOOTHING_WIDTH, MARGIN_WIDTH, GAIN_WIDTH = 0.08, 0.16, 0.7  # in units of the shape's size
MARGIN_GAIN, MARGIN_OFFSET = 4.0, 0.1
SHIFT = 0.3  # the shift that is as likely as a gain of 1
RIDGE = 0.01
LEAST_SCATTER = 0.04
LEVELS = (40, 70, 90)  # percentiles that divide the nodes into groups
MOST_SUBJECTS = 200  # that the scatter is taken from
MOST_PULL, LEAST_LENGTH, USUAL_RATIO = 8.0, 0.2, 4.0


class Assessment(NamedTuple):
    centre: Array  # (nodes, channels): the template's signal, or the subjects' mean without their outliers
    suspicion: Array  # from 0 to 1: how far each value is kept from steering
    outlying: Array  # the same, without what the rest of the cohort adds
    trust: Array  # 1 - suspicion, and 0 where there is no value
    scatter: float  # the usual residual
    difference: float  # the same, before gains and shifts explain any of it


class Surroundings:
    """Operators on the nodes, which stay about the same throughout a fit."""

    def __init__(self, nodes: Points, cells: Cells) -> None:
        self.mesh, self.areas = Mesh(nodes, cells, np.zeros(0)), vertex_areas(nodes, cells)[:, None]
        self.smoothing, self.margin = (
            smoothing_operator(nodes, SMOOTHING_WIDTH),
            smoothing_operator(nodes, MARGIN_WIDTH),
        )
        self.regions, self.slope = regions_at(nodes, GAIN_WIDTH), slope_operator(nodes, SMOOTHING_WIDTH)


def assess(observed: Array, template: Array, around: Surroundings, tolerance: float, is_robust: bool) -> Assessment:
    """z and the marks above. `template` is NaN where it is to be estimated.

    `tolerance` is how far off the match may still be: a value that the template has that near is no outlier.
    """
    nodes, is_known, values = around.mesh.points, ~np.isnan(observed), np.nan_to_num(observed)
    residuals, _, z = _deviations(observed, template, around, tolerance)
    shared = np.sqrt(around.smoothing @ np.percentile(z, 100 - 100 * SHARED, axis=0, method="lower") ** 2)[None] * (
        len(z) >= FEWEST_TO_SHARE
    )
    outlying = is_robust * _outlying(z, around)
    suspicion = np.maximum(outlying, is_robust * _suspicion(_widened(_marked(shared / SHARED_THRESHOLD), around)))
    centre = np.where(np.isnan(template), _mean(nodes, values, is_known * (1.001 - outlying)), template)
    smoothed = times(
        around.smoothing, np.nan_to_num(residuals) * (1 - outlying)
    )  # finer noise averages out in the data term
    weights = is_known * (1.001 - suspicion) * around.areas
    weights /= weights.sum(axis=(0, 1)) + 1e-300
    sizes = (float(np.sqrt(np.sum(weights * item**2, axis=(0, 1))).max()) for item in (smoothed, values - centre))
    return Assessment(centre, suspicion, outlying, is_known * (1 - suspicion), *sizes)


def own_outliers(observed: Array, around: Surroundings) -> Array:
    """From 0 to 1: where a subject's signal lies far from the cohort's.

    Where the cohort has two kinds of value, the higher is taken for normal, since disease and failure mostly thin.
    Above that, a value may deviate by the difference between the two kinds.
    """
    if len(observed) < FEWEST_TO_SHARE:
        return _outlying(_deviations(observed, np.full(observed.shape[1:], np.nan), around, 0.0)[2], around)
    residuals, scatter, _ = _deviations(observed, _quantile(observed, 1 - SHARED), around, 0.0)
    low, high = (_quantile(residuals, share) for share in (SHARED, 1 - SHARED))
    excess = np.maximum(-residuals, residuals - high - (high - low))
    return _outlying(np.nan_to_num(excess.clip(0) / scatter), around)


def _deviations(observed: Array, template: Array, around: Surroundings, tolerance: float) -> tuple[Array, Array, Array]:
    """The residuals that no broad gain or shift explains, their scatter, and z."""
    nodes, is_known, values = around.mesh.points, ~np.isnan(observed), np.nan_to_num(observed)
    centre, typical = np.where(np.isnan(template), _filled(nodes, _quantile(observed, 0.5)), template), 1.0 * is_known
    below, above = _range_within(nodes, centre, tolerance)
    for _ in range(4):
        lift = centre - signal_floor(around.mesh._replace(signal=centre))
        slopes = (around.slope @ centre).reshape(3, *centre.shape)
        shifts = (SHIFT * around.regions[:, :, None] * part[:, None] for part in slopes)
        basis = np.concatenate([gain_basis(around.regions, lift), *shifts], axis=1)
        residuals = observed - centre - _explained(values - centre, typical * around.areas, basis)
        scatter = _scatter(residuals, lift, np.linalg.norm(slopes, axis=0))
        z = np.nan_to_num(np.maximum(0, np.maximum(below - residuals, residuals - above)) / scatter)
        typical = is_known / (1 + (z / 3) ** 2) ** 2
        centre = np.where(np.isnan(template), _mean(nodes, values, typical), template)
    return residuals, scatter, z


def _outlying(z: Array, around: Surroundings) -> Array:
    """A subject's margin is marked only where its own signal still deviates, so a sharp artefact has a thin one."""
    own = np.sqrt(times(around.smoothing, np.minimum(z, 2 * OWN_THRESHOLD) ** 2))
    marks = _marked(own / OWN_THRESHOLD)
    return _suspicion(np.maximum(marks, _widened(marks, around) * _marked(own / MARGIN_THRESHOLD)))


def signal_pull(found: Assessment, squared_length: float, least: float, signal_width: float) -> float:
    """length² / scatter², over its usual value: the factor on the signal's weights.

    It is the ratio of two variances, as in a Gaussian model: the weight is high where the signal repeats well from
    subject to subject, and where the deformations are large.
    """
    limit = (signal_width / (3 * found.difference + 1e-9)) ** 2  # a kernel narrower than that would cancel mass
    ratio = max(squared_length, LEAST_LENGTH**2) / (found.scatter**2 + LEAST_SCATTER**2)
    return round(float(np.clip(ratio / USUAL_RATIO, least, min(MOST_PULL, max(1, limit)))), 2)


def _marked(z: Array) -> Array:
    """From 0 below z = 0.7 to 1 above 1.3."""
    return np.clip((z - 0.7) / 0.6, 0, 1)


def _widened(marks: Array, around: Surroundings) -> Array:
    return np.maximum(marks, MARGIN_GAIN * times(around.margin, marks) - MARGIN_OFFSET).clip(0, 1)


def _suspicion(marks: Array) -> Array:
    return 1 - (1 - marks) ** 2


def _mean(nodes: Points, values: Array, weights: Array) -> Array:
    """Σ w f / Σ w over the subjects, continued into the places that nobody covers."""
    totals = weights.sum(axis=0)
    return _filled(nodes, np.sum(weights * values, axis=0) / np.where(totals > 0, totals, np.nan))


def _range_within(nodes: Points, signal: Array, radius: float) -> tuple[Array, Array]:
    """How far the signal falls and rises within that distance of each node."""
    pairs, below, above = cKDTree(nodes).query_pairs(radius, output_type="ndarray"), 0 * signal, 0 * signal
    here, there = np.concatenate([pairs, pairs[:, ::-1]]).T
    np.minimum.at(below, here, signal[there] - signal[here])
    np.maximum.at(above, here, signal[there] - signal[here])
    return below, above


def _explained(differences: Array, weights: Array, basis: Array) -> Array:
    """What the basis explains of each subject's differences, by weighted ridge regression."""
    explained = np.zeros(differences.shape)
    for channel in range(differences.shape[2]):
        columns, shares = (
            basis[..., channel],
            weights[..., channel] / weights[..., channel].sum(axis=1, keepdims=True).clip(1e-300),
        )
        products = _weighted_products(columns, shares) + RIDGE * np.eye(columns.shape[1])
        gains = np.linalg.solve(products, ((shares * differences[..., channel]) @ columns)[..., None])[..., 0]
        explained[..., channel] = gains @ columns.T
    return explained


def _weighted_products(columns: Array, shares: Array) -> Array:
    columns = np.ascontiguousarray(columns)
    return np.array(parallel_map(lambda own: (columns.T * own) @ columns, shares))


def _scatter(residuals: Array, lift: Array, slopes: Array) -> Array:
    """A robust deviation at each node: √(a² + b² lift² + c² |∇f|²), fitted to groups of nodes that are alike in both.

    A node's own deviation would not do: where half of a cohort has the same defect, that is the deviation.
    """
    scatter = np.zeros(lift.shape)
    for channel in range(lift.shape[1]):
        traits = np.column_stack([np.ones(len(lift)), lift[:, channel] ** 2, slopes[:, channel] ** 2])
        ranks = [np.searchsorted(np.percentile(trait, LEVELS), trait) for trait in traits.T[1:]]
        groups = label_rows(np.column_stack(ranks))[0]
        members = [groups == group for group in range(groups.max() + 1)]
        sizes = (np.abs(residuals[:MOST_SUBJECTS, own, channel]) for own in members)
        variances = np.array([_quantile(item.ravel(), 0.35) / 0.454 for item in sizes]) ** 2  # as for normal noise
        weights = np.nan_to_num(np.bincount(groups) ** 0.25 / (variances + LEAST_SCATTER**2))
        means = np.array([traits[own].mean(axis=0) for own in members])
        scatter[:, channel] = np.sqrt(
            traits @ _positive_fit(weights[:, None] * means, weights * np.nan_to_num(variances))
        )
    return np.hypot(scatter, LEAST_SCATTER)


def _positive_fit(columns: Array, values: Array) -> Array:
    """Least squares with no coefficient below 0. Trying each subset takes less time than importing SciPy's."""
    sizes = np.linalg.norm(columns, axis=0) + 1e-300
    subsets = product((0, 1), repeat=columns.shape[1])
    fits = [(np.linalg.lstsq(columns / sizes * kept, values, rcond=None)[0] * kept).clip(0) / sizes for kept in subsets]
    return min(fits, key=lambda fit: np.sum((columns @ fit - values) ** 2))


def _quantile(values: Array, share: float) -> Array:
    """Along the first axis, of those that are known; NaN if none is."""
    place = share * np.maximum(np.count_nonzero(~np.isnan(values), axis=0, keepdims=True) - 1, 0)
    ranks = np.concatenate([np.floor(place), np.ceil(place)]).astype(int)
    return np.take_along_axis(np.sort(values, axis=0), ranks, 0).mean(axis=0)


def _filled(nodes: Points, signal: Array) -> Array:
    for values in signal.T:
        seen = ~np.isnan(values)
        values[~seen] = values[seen][cKDTree(nodes[seen]).query(nodes[~seen])[1]] if seen.any() else 0
    return signal
