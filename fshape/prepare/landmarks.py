"""Which landmark of one shape is which of another, and whether they lie on their shapes at all."""

import re
import warnings
from collections.abc import Mapping
from itertools import combinations, compress

import numpy as np

from fshape._util.arrays import Array, norm
from fshape._util.text import name_key
from fshape._util.workers import HERE, Workers
from fshape.errors import FshapeWarning, InputError
from fshape.formats.landmarks import AUTOMATIC_LABEL
from fshape.mesh.closest import Locator
from fshape.prepare.compatible import describe
from fshape.prepare.inputs import HeldShape
from fshape.shape import Fshape, landmark_label

Lists = dict[str, dict[str, Array]]  # each shape's points by label
ON_SURFACE = 0.02  # of the shape's radius
MISPLACED = 9.0  # times the median error of a distance
SWAPPED = 2.0  # the factor by which an exchange must lower the errors of two landmarks
LEAST_SCATTER = 0.015  # of the median distance between two landmarks
MOST_SUSPECTS = 8  # among which a swapped pair is sought
FEWEST_OTHERS = 3  # landmarks, by which one is judged
_CODE = re.compile(r"0|-1|-?9{2,}|-9")
_NAME_THEM = "Give each landmark the same name in every list, such as 'apex'."


def matched_landmarks(shapes: Mapping[str, HeldShape], workers: Workers = HERE) -> tuple[list[str], Array]:
    """The labels, and the points as (shapes, labels, 3) with NaN for those that a shape lacks."""
    titles = {name: describe(name, shape) for name, (shape, _) in shapes.items()}
    marked = [
        (shape.landmarks, handle, f"The landmarks of {titles[name]}")
        for name, (shape, handle) in shapes.items()
        if shape.landmarks
    ]
    workers.fetch(check_on_shape, marked)
    groups: dict[str, Lists] = {}
    for name, (shape, _) in shapes.items():
        for label, point in shape.landmarks.items():
            owner = next((part for part in shape.structures if label.startswith(landmark_label(part, ""))), "")
            groups.setdefault(owner, {}).setdefault(name, {})[label] = point

    columns: dict[str, Array] = {}
    rows = {name: row for row, name in enumerate(shapes)}
    for lists in groups.values():
        for name, points in _with_common_labels(lists, titles).items():
            for label, point in points.items():
                columns.setdefault(label, np.full((len(shapes), 3), np.nan))[rows[name]] = point
    labels = [label for label, column in columns.items() if not np.isnan(column).all()]
    found = np.reshape([columns[label] for label in labels], (len(labels), len(shapes), 3)).swapaxes(0, 1)
    _check_shared(~np.isnan(found[..., 0]), list(titles.values()))
    return labels, found


def check_on_shape(landmarks: Mapping[str, Array], shape: Fshape, what: str, most: float = 0.25) -> None:
    """A few may lie off the surface, such as a joint's centre. Most lie within that many radii, none far outside."""
    codes = coded_labels(landmarks, shape)
    points = np.reshape([point for label, point in landmarks.items() if label not in codes], (-1, 3))
    points = points[~np.isnan(points).any(axis=1)]
    if not len(points):
        return
    radius = float(np.sqrt(shape.points.var(axis=0).sum()))
    locator = Locator(shape.points, shape.cells)
    distances, if_turned = (locator.closest(points * signs).distances for signs in ([1, 1, 1], [-1, -1, 1]))
    outside = np.maximum(shape.points.min(axis=0) - points, points - shape.points.max(axis=0)).max()
    typical = float(np.median(distances))
    is_turned = typical > 0.02 * radius and np.median(if_turned) < min(typical / 5, 0.1 * radius)
    if is_turned or typical > most * radius or outside > 0.5 * radius:
        remedy = (
            "With the signs of x and y changed they lie on it, so RAS was read as LPS, or LPS as RAS. "
            "State the coordinate system in the file, or save the points and the model again from one Slicer scene."
            if is_turned
            else "Check that they belong to this shape, in its units and pose, and that a missing one is left empty."
        )
        raise InputError(
            f"{what} lie up to {distances.max():.3g} from the {shape.kind}, whose radius is {radius:.3g}. {remedy}"
        )


def coded_labels(landmarks: Mapping[str, Array], shape: Fshape) -> list[str]:
    """Those that stand for "missing", such as -1, -1, -1, which RAS turns into 1, 1, -1, and lie off the shape."""
    alike = {
        label: point
        for label, point in landmarks.items()
        if point[0] == point[1] and abs(point[0]) == abs(point[2]) and _CODE.fullmatch(f"{point[2] + 0.0:.9g}")
    }
    if not alike:
        return []
    distances = Locator(shape.points, shape.cells).closest(np.array(list(alike.values()))).distances
    return list(compress(alike, distances > ON_SURFACE * np.sqrt(shape.points.var(axis=0).sum())))


def misplaced(points: Array) -> Array:
    """Of (shapes, labels, 3), those whose distances to the other landmarks are far from those of the other shapes.

    Distances depend on neither pose nor side. Of two shapes, either may be wrong, so both points are named.
    """
    found = np.zeros(points.shape[:2], bool)
    distances = np.ma.masked_invalid(norm(points[:, :, None] - points[:, None]))
    distances[:, np.eye(points.shape[1], dtype=bool) | (distances.count(axis=0) < 2)] = np.ma.masked
    if not distances.count() or not distances.any():
        return found
    for _ in range(2):  # each shape's own size is taken out
        usual = np.ma.median(distances, axis=0)
        distances = distances / np.ma.median((distances / usual).reshape(len(points), -1), axis=1)[:, None, None]
    usual, count = np.ma.median(distances, axis=0), distances.count(axis=0)
    errors = np.ma.abs(distances - usual)
    typical = max(np.ma.median(errors[errors > 0]) if (errors > 0).any() else 0, LEAST_SCATTER * np.ma.median(usual))
    scatter = np.ma.maximum(np.ma.where(count > 3, np.ma.median(errors, axis=0), 0), typical)
    reach = 1 + (count == 2)  # the median of two lies halfway to the other
    for row, own in enumerate(distances):
        found[row, _outlying_landmarks(own, own + reach * (usual - own), reach * scatter)] = True
    return found


def _outlying_landmarks(distances: Array, usual: Array, scatter: Array) -> list[int]:
    """A pair whose exchange explains its errors, or else the worst landmark, and so on until the rest agree."""
    distances, found = np.ma.array(distances, copy=True), list[int]()

    def scores(order: Array) -> Array:
        """Each landmark's RMS error, if they were listed in this order."""
        return np.sqrt(np.ma.filled(np.ma.mean(((distances[order][:, order] - usual) / scatter) ** 2, axis=1), 0))

    def gain_by_swap(pair: tuple[int, ...]) -> float:
        order, both = np.arange(len(distances)), list(pair)
        order[both] = both[::-1]
        return float(now[both].min() / max(scores(order)[both].mean(), 1))

    while np.ma.count(distances, axis=0).max() >= FEWEST_OTHERS:
        now = scores(np.arange(len(distances)))
        suspects = np.argsort(-now, kind="stable")[:MOST_SUSPECTS].tolist()
        pair = max(combinations(suspects, 2), key=gain_by_swap)
        if not (worst := list(pair) if gain_by_swap(pair) > SWAPPED else suspects[:1] * int(now.max() > MISPLACED)):
            break
        distances[worst] = distances[:, worst] = np.ma.masked
        found += worst
    return found


def _with_common_labels(lists: Lists, titles: Mapping[str, str]) -> Lists:
    named = {name: points for name, points in lists.items() if not all(map(AUTOMATIC_LABEL.fullmatch, points))}
    spellings: dict[str, str] = {}
    for name, points in named.items():
        respelled = {spellings.setdefault(name_key(label), label): point for label, point in points.items()}
        named[name] = respelled if len(respelled) == len(points) else points  # 'a' and 'A' in one list are two
    shares_names = len(spellings) < sum(map(len, named.values()))
    if len(named) == len(lists) and (shares_names or len(lists) == 1):
        return named

    lists = lists | named
    leader = next(iter(named or lists))
    labels = list(lists[leader])
    for name, points in lists.items():
        pair = f"{titles[name]} and {titles[leader]}"
        if len(points) != len(labels):
            raise InputError(
                f"The landmarks of {pair} have no names in common, so they are matched by order, but there are "
                f"{len(points)} and {len(labels)}. {_NAME_THEM} Or keep a missing one in its list, unplaced."
            )
        is_reordered = list(points) != labels and set(points) == set(labels)
        if is_reordered or (shares_names and name in named and list(points) != labels):
            raise InputError(
                f"The landmarks of {pair} are matched by order, since labels such as F-1 are no names, "
                f"but their labels speak for another order. {_NAME_THEM}"
            )
    if len(named) > 1 and not shares_names and not all(label[-1:].isdigit() for label in spellings):
        message = f"The landmarks of {titles[leader]} share no name with the others, so all are matched by order."
        warnings.warn(message, FshapeWarning, stacklevel=2)
    return {name: dict(zip(labels, points.values(), strict=True)) for name, points in lists.items()}


def _check_shared(is_placed: Array, titles: list[str]) -> None:
    has_some = is_placed.any(axis=1)
    is_alone = has_some & ~(is_placed & (is_placed.sum(axis=0) > 1)).any(axis=1)
    if has_some.sum() > 1 and is_alone.any():
        raise InputError(f"No other shape has any of the landmarks of {titles[is_alone.argmax()]}. {_NAME_THEM}")
