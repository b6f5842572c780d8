"""Carries points from a source or a template to each subject."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from fshape.errors import InputError
from fshape.formats.landmarks import Landmarks, read_landmarks, write_landmarks
from fshape.formats.tables.rows import write_table
from fshape.io.folder import OutputFolder
from fshape.prepare.landmarks import check_on_shape
from fshape.results.runs import Atlas, Match
from fshape.shape import as_landmarks

TABLE = "landmarks.csv"


def carry(result: Match | Atlas, points: str | Path | Mapping[str, ArrayLike] | None = None) -> dict[str, Landmarks]:
    """Finds on each subject the points that were placed on the template, or on the source of a registration.

    result: what `register`, `estimate_atlas` or `load` returned.
    points: a file as for `read_landmarks`, or points by label in LPS. Left out, the template's own landmarks.

    Returns the points by label, in each subject's own coordinates: by its id, or under "deformed" for a registration.
    """
    if not isinstance(result, Match | Atlas):
        raise InputError(f"A {type(result).__name__} carries no points. Give a result, such as fshape.load(folder).")
    shape, name = (result.template, "template") if isinstance(result, Atlas) else (result.source, "source")
    if isinstance(points, str | Path):
        landmarks, what = read_landmarks(points), f"{points}: its points"
    else:
        landmarks, what = as_landmarks(shape.landmarks if points is None else points), "The points"
    placed = {label: point for label, point in landmarks.items() if not np.isnan(point).any()}
    if not placed:
        raise InputError(f"There are no points to carry. Place some on the {name}, and give their list.")
    check_on_shape(placed, shape, f"{what}, which must be placed on the {name},", most=np.inf)
    fits = result.subjects if isinstance(result, Atlas) else {"deformed": result}
    return {
        subject: landmarks | dict(zip(placed, fit.warp(list(placed.values())), strict=True))
        for subject, fit in fits.items()
    }


def write_carried(carried: Mapping[str, Landmarks], folder: OutputFolder) -> None:
    rows: list[list[object]] = []
    for name, landmarks in carried.items():
        write_landmarks(landmarks, folder.new(f"{name}.mrk.json"))
        rows += [[name, label, *("" if np.isnan(x) else x for x in point), "LPS"] for label, point in landmarks.items()]
    write_table(folder.new(TABLE), ("id", "label", "x", "y", "z", "space"), rows)
