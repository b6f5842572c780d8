"""Which landmark of one shape is which of another, and whether they lie on their shapes at all."""

import warnings
from collections.abc import Mapping

import numpy as np

from fshape._util.arrays import Array
from fshape._util.workers import HERE, Workers
from fshape.errors import FshapeWarning, InputError
from fshape.formats.landmarks import AUTOMATIC_LABEL
from fshape.mesh.closest import Locator
from fshape.prepare.compatible import describe
from fshape.prepare.inputs import HeldShape
from fshape.shape import Fshape, landmark_label

Lists = dict[str, dict[str, Array]]  # each shape's points by label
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
    points = np.reshape(list(landmarks.values()), (-1, 3))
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


def _with_common_labels(lists: Lists, titles: Mapping[str, str]) -> Lists:
    named = {name: points for name, points in lists.items() if not all(map(AUTOMATIC_LABEL.fullmatch, points))}
    spellings: dict[str, str] = {}
    for name, points in named.items():
        respelled = {spellings.setdefault(label.strip().casefold(), label): point for label, point in points.items()}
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
