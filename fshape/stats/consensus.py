"""What several scans' annotations agree on, once their matches have taken them to the template."""

from collections.abc import Mapping
from copy import copy
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from fshape._util.arrays import Array, Points, dot, nan_mean, norm
from fshape._util.text import name_key
from fshape.concerns import Concern, messages
from fshape.errors import InputError
from fshape.formats.landmarks import AUTOMATIC_LABEL, Landmarks
from fshape.mesh.closest import Locator
from fshape.mesh.geometry import vertex_areas
from fshape.mesh.topology import adjacency, edges
from fshape.prepare.inputs import HeldShape
from fshape.prepare.landmarks import check_on_shape, coded_labels, matched_landmarks
from fshape.results.runs import Atlas
from fshape.results.subject import SubjectFit
from fshape.shape import STRUCTURE, Fshape

POINTS, CURVE, CLOSED_CURVE = "Fiducial", "Curve", "ClosedCurve"  # as Slicer calls them
CURVE_POINTS = 50
FEWEST_TO_JUDGE = 3  # scans; of two that disagree, either may be wrong
FAR_OUT = 6.0  # times the median distance of a point from the other scans'
SWAPPED = 2.0  # the factor by which an exchange must bring each of two points nearer to the other scans'


class CarriedPoints(NamedTuple):
    by_scan: dict[str, Landmarks]
    on_template: Landmarks
    errors: dict[str, float]
    warnings: list[str]


def carried_points(atlas: Atlas, lists: Mapping[str, Landmarks], kind: str) -> CarriedPoints:
    if not lists:
        return CarriedPoints({}, {}, {}, [])
    fits = [atlas.subjects[name] for name in lists]
    labels, placed = _matched(atlas, lists) if kind == POINTS else _resampled(atlas, lists, kind == CLOSED_CURVE)
    taken = np.array([_on_template(fit, atlas.template, own) for fit, own in zip(fits, placed, strict=True)])
    concerns = []
    for row, name in enumerate(lists):
        order = _unswapped(taken, row) if kind == POINTS else _in_step(taken[0], taken[row], kind == CLOSED_CURVE)
        taken[row], placed[row] = taken[row, order], placed[row, order]
        pairs = [(labels[k], labels[other]) for k, other in enumerate(order) if k < other and kind == POINTS]
        concerns += [Concern("swapped", name, other=f"{first!r} and {second!r}") for first, second in pairs]
    is_far = _are_far(taken)
    taken[is_far] = np.nan
    if kind == POINTS:
        concerns += [Concern("landmark", list(lists)[row], other=repr(labels[k])) for row, k in np.argwhere(is_far)]
        placed[is_far] = np.nan
    misses = np.full(placed.shape[:2], np.nan)
    for row, fit in enumerate(fits if len(fits) > 1 else ()):
        found = _warped(fit, nan_mean(np.delete(taken, row, axis=0)))
        misses[row] = (
            norm(found - placed[row]) if kind == POINTS else _to_curve(found, placed[row], kind == CLOSED_CURVE)
        )
    mean, own = nan_mean(taken), dict(zip(lists, placed, strict=True))
    by_scan = {}
    for name, fit in atlas.subjects.items():
        found = _warped(fit, mean)
        by_scan[name] = dict(
            zip(labels, np.where(np.isnan(own[name]), found, own[name]) if name in own else found, strict=True)
        )
    on_template, errors = (dict(zip(labels, item, strict=True)) for item in (mean, nan_mean(misses).tolist()))
    return CarriedPoints(by_scan, on_template, errors, messages(concerns))


def _matched(atlas: Atlas, lists: Mapping[str, Landmarks]) -> tuple[list[str], Array]:
    named = {
        name: set(map(name_key, own)) for name, own in lists.items() if not all(map(AUTOMATIC_LABEL.fullmatch, own))
    }
    for name, keys in named.items():
        if len(named) > 1 and not any(keys & other for scan, other in named.items() if scan != name):
            raise InputError(
                f"The landmarks of {name} share no label with the others. Give each point one name in all lists."
            )
    shapes = {}
    for name, own in lists.items():
        shape = copy(atlas.subjects[name].deformed)
        shape.origin, shape.structures = None, ()
        shape.landmarks = own | {label: np.full(3, np.nan) for label in coded_labels(own, shape)}
        shapes[name] = HeldShape.from_shape(shape)
    return matched_landmarks(shapes)


def _resampled(atlas: Atlas, lists: Mapping[str, Landmarks], is_closed: bool) -> tuple[list[str], Array]:
    for name, own in lists.items():
        check_on_shape(own, atlas.subjects[name].deformed, f"The points of the curve of {name}")
    curves = [evenly_along(np.array(list(own.values())), is_closed, CURVE_POINTS) for own in lists.values()]
    return [f"C-{k + 1}" for k in range(CURVE_POINTS)], np.array(curves)


def evenly_along(controls: Points, is_closed: bool, count: int) -> Points:
    """Points at equal distances on a spline through these, which is about what Slicer draws."""
    controls = controls[~np.isnan(controls).any(axis=1)]
    controls = np.vstack([controls, controls[:1]]) if is_closed else controls
    controls = controls[np.append(True, norm(np.diff(controls, axis=0)) > 0)]
    if len(controls) < 2 + 2 * is_closed:
        raise InputError("A curve has too few points. Place at least two, or three on a closed one.")
    knots = np.append(0, np.cumsum(norm(np.diff(controls, axis=0))))
    spline, fine = (
        CubicSpline(knots, controls, bc_type="periodic" if is_closed else "natural"),
        np.linspace(0, knots[-1], 20 * count),
    )
    lengths = np.append(0, np.cumsum(norm(np.diff(spline(fine), axis=0))))
    return np.asarray(spline(np.interp(np.linspace(0, lengths[-1], count, endpoint=not is_closed), lengths, fine)))


def _on_template(fit: SubjectFit, template: Fshape, points: Points) -> Points:
    """The inverse of the match: from the closest place on the surface, by fixed-point steps."""
    is_placed, deformed, found = ~np.isnan(points).any(axis=1), fit.deformed, np.full(points.shape, np.nan)
    there = Locator(deformed.points, deformed.cells).closest(goal := points[is_placed])
    parts = template.arrays[STRUCTURE][there.nearest_vertex()] if template.structures else np.zeros(len(goal))
    back = np.array([np.linalg.inv(part.placement.linear) for part in fit.deformation.parts])[parts.astype(int)]
    places = there.interpolate(template.points)
    for _ in range(4 * bool(len(goal))):
        places = places + 0.7 * dot(back, (goal - fit.warp(places))[:, None])
    found[is_placed] = places
    return found


def _warped(fit: SubjectFit, points: Points) -> Points:
    return np.where(np.isnan(points), np.nan, fit.warp(np.nan_to_num(points)))


def _others(taken: Array, row: int) -> Points:
    """The median of the other scans' points, where there are enough to judge by."""
    others = np.ma.masked_invalid(np.delete(taken, row, axis=0))
    return np.where(others.count(axis=0) >= FEWEST_TO_JUDGE - 1, np.ma.median(others, axis=0).filled(np.nan), np.nan)


def _unswapped(taken: Array, row: int) -> list[int]:
    """The order of this scan's points, with pairs exchanged that each lie where the other scans have the other."""
    order = list(range(taken.shape[1]))
    if len(taken) >= FEWEST_TO_JUDGE:
        gaps = norm(taken[row][:, None] - _others(taken, row))
        for a, b in combinations(order, 2):
            if (
                gaps[a, a] > SWAPPED * gaps[a, b]
                and gaps[b, b] > SWAPPED * gaps[b, a]
                and (order[a], order[b]) == (a, b)
            ):
                order[a], order[b] = b, a
    return order


def _are_far(taken: Array) -> Array:
    """Only where most of the scans remain for that point."""
    if len(taken) < FEWEST_TO_JUDGE:
        return np.zeros(taken.shape[:2], bool)
    gaps = np.ma.masked_invalid([norm(own - _others(taken, row)) for row, own in enumerate(taken)])
    least = 0.01 * np.nanstd(nan_mean(taken), axis=0).max()
    usual = np.ma.maximum(np.ma.median(gaps, axis=0) / 2, np.ma.maximum(np.ma.median(gaps), least))
    return np.asarray((gaps > FAR_OUT * usual).filled(False))


def _in_step(first: Points, other: Points, is_closed: bool) -> list[int]:
    """The order in which a curve's points run as the first's do: either way, and from anywhere on a closed one."""
    rows = np.arange(len(first))
    orders = [np.roll(way, shift) for way in (rows, rows[::-1]) for shift in (rows if is_closed else [0])]
    return list(min(orders, key=lambda order: norm(other[order] - first).sum()).tolist())


def _to_curve(points: Points, curve: Points, is_closed: bool) -> Array:
    rows = np.arange(len(curve))
    segments = np.column_stack([rows, np.roll(rows, -1)])[: len(rows) - (not is_closed)]
    return np.where(np.isnan(points[:, 0]), np.nan, Locator(curve, segments).closest(np.nan_to_num(points)).distances)


def carried_labels(atlas: Atlas, regions: Mapping[str, tuple[Fshape, Array]]) -> tuple[Array, dict[int, float]]:
    """The label that most scans have at each vertex, or 0, and each label's Dice with a scan that was left out."""
    template, taken = atlas.template, []
    for name, (shape, labels) in regions.items():
        deformed = atlas.subjects[name].deformed
        is_seen, there = (
            ~np.isnan(deformed.arrays["distance"]),
            Locator(shape.points, shape.cells).closest(deformed.points),
        )
        if np.median(there.distances[is_seen]) > 0.02 * norm(np.ptp(deformed.points, axis=0)):
            raise InputError(
                f"The labelled mesh of {name} does not lie on that scan. Label the very mesh that was matched."
            )
        taken.append(np.where(is_seen, labels[there.nearest_vertex()], np.nan))
    each = [set(np.unique(own[~np.isnan(own)]).tolist()) - {0} for own in taken]
    for name, own in zip(regions, each, strict=True):
        if not own or (len(each) > 1 and sum(bool(own & other) for other in each) < 2):
            raise InputError(
                f"The regions of {name} share no label with the others. Give each region one number in all."
            )
    values, near = (
        np.array([0, *sorted(set().union(*each))]),
        adjacency(edges(template.cells).ends, len(template.points)),
    )
    votes, areas = np.array(taken)[:, :, None] == values, vertex_areas(template.points, template.cells)

    def majority(counts: Array) -> Array:
        """Neighbours decide a tie."""
        return values[(counts + near @ counts / (near @ counts).max(initial=1) / 2).argmax(axis=1)]

    overlaps = np.full((len(taken), len(values)), np.nan)
    for row, own in enumerate(votes if len(votes) > 1 else ()):
        others = (majority(votes.sum(axis=0) - own)[:, None] == values) & own.any(axis=1)[:, None]
        sums = areas @ own + areas @ others
        overlaps[row] = 2 * areas @ (own & others) / np.where(sums > 0, sums, np.nan)
    return majority(votes.sum(axis=0)).astype(np.int32), dict(
        zip(map(int, values[1:]), nan_mean(overlaps)[1:].tolist(), strict=True)
    )
