"""Carries points from a source or a template to each subject."""

import logging
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from fshape.concerns import Concern, messages
from fshape.errors import InputError
from fshape.formats.landmarks import Landmarks, read_landmarks, write_landmarks
from fshape.formats.tables.rows import write_table
from fshape.io.folder import OutputFolder
from fshape.prepare.landmarks import check_on_shape, coded_labels
from fshape.results.runs import Atlas, Match
from fshape.results.subject import mirror_notes
from fshape.shape import as_landmarks

TABLE = "landmarks.csv"


def carry(result: Match | Atlas, points: str | Path | Mapping[str, ArrayLike] | None = None) -> dict[str, Landmarks]:
    """Finds on each subject the points that were placed on the template, or on the source of a registration.

    A point x goes to A(φ₁(x)), where φ₁ is that subject's flow and A its alignment.

    result: what `register`, `estimate_atlas` or `load` returned.
    points: a file as for `read_landmarks`, or points by label in LPS. Left out, the template's own landmarks.

    Returns the points by label, in each subject's own coordinates: by its id, or under "deformed" for a registration.
    """
    carried, notes = carried_with_notes(result, points)
    for note in notes:
        logging.getLogger("fshape").warning(note)
    return carried


def carried_with_notes(
    result: Match | Atlas, points: str | Path | Mapping[str, ArrayLike] | None
) -> tuple[dict[str, Landmarks], list[str]]:
    """The notes name points that were not carried, and subjects on which left and right are exchanged."""
    if not isinstance(result, Match | Atlas):
        raise InputError(f"A {type(result).__name__} carries no points. Give a result, such as fshape.load(folder).")
    shape, name = (result.template, "template") if isinstance(result, Atlas) else (result.source, "source")
    if isinstance(points, str | Path):
        landmarks, what = read_landmarks(points), f"{points}: its points"
    else:
        landmarks, what = as_landmarks(shape.landmarks if points is None else points), "The points"
    # The origin may be meant, as the centre of a joint.
    landmarks |= {label: np.full(3, np.nan) for label in coded_labels(landmarks, shape) if landmarks[label].any()}
    placed = {label: point for label, point in landmarks.items() if not np.isnan(point).any()}
    if not placed:
        raise InputError(f"There are no points to carry. Place some on the {name}, and give their list.")
    check_on_shape(placed, shape, f"{what}, which must be placed on the {name},", most=np.inf)
    fits = result.subjects if isinstance(result, Atlas) else {"deformed": result}
    unplaced = ", ".join(repr(label) for label in landmarks if label not in placed)
    notes = messages([Concern("unplaced", f"The {name}", other=unplaced)] if unplaced else []) + mirror_notes(
        fits if isinstance(result, Atlas) else {"The target": result}
    )
    carried = {
        subject: landmarks | dict(zip(placed, fit.warp(list(placed.values())), strict=True))
        for subject, fit in fits.items()
    }
    return carried, notes


def write_carried(carried: Mapping[str, Landmarks], folder: OutputFolder) -> None:
    rows: list[list[object]] = []
    for name, landmarks in carried.items():
        write_landmarks(landmarks, folder.new(f"{name}.mrk.json"))
        rows += [[name, label, *("" if np.isnan(x) else x for x in point), "LPS"] for label, point in landmarks.items()]
    write_table(folder.new(TABLE), ("id", "label", "x", "y", "z", "space"), rows)
