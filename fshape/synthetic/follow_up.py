"""Synthetic follow-ups: the same eyes at several visits, with a planted loss per year. All in millimetres.

An eye is drawn once, finely. Each visit scans it anew: through another window, on another grid, in another pose and
with other noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial.transform import Rotation

from fshape._util.arrays import Values, norm
from fshape.mesh.topology import boundary
from fshape.shape import Fshape
from fshape.synthetic.eyes import defect, synthetic_eye, window_with_hole

LOSS_PER_YEAR = 0.04  # the share of the first thickness, at the centre of the defect
RATE_SPREAD = 0.25  # of an eye's rate about its group's, as a share of it
NOISE = 0.002
TURN, SHIFT = np.radians(2), 0.1  # standard deviations of a visit's pose


@dataclass(frozen=True)
class Visit:
    """One scan. `shape` is as an `Eye`'s; `covariates` has its `person`, `eye`, `group` and `years`, as text."""

    shape: Fshape
    covariates: dict[str, str]
    loss_per_year: Values  # the thickness that each vertex loses


def synthetic_follow_ups(
    persons: int,
    years: Sequence[float] = (0, 1, 2, 3),
    vertices: int = 2500,
    seed: int = 0,
    loss: float = LOSS_PER_YEAR,
    kind: str = "sector",
    both_eyes: bool = False,
) -> dict[str, Visit]:
    """Generates a cohort that is followed over time, in which every second person ("glaucoma") loses thickness.

    persons, years, vertices: how many persons, when each is scanned, and about how many vertices a scan has.
    seed: the same seed gives the same anatomies, windows, poses and noise, whatever the `loss` and its `kind`.
    loss, kind: the mean share of thickness that is lost each year at the defect's centre, and its form, as in `defect`.
    both_eyes: adds each person's left eye, mirrored.

    Returns a `Visit` for each id, such as "p001_OD_v1".
    """
    visits = {}
    for number, rng in enumerate(np.random.default_rng(seed).spawn(persons)):
        person, is_losing = f"p{number + 1:03}", number % 2
        for side, own in zip(("OD", "OS")[: 1 + both_eyes], rng.spawn(2), strict=False):
            eye = synthetic_eye(own, 4 * vertices, 0, kind).shape
            rate = is_losing * loss * (1 + RATE_SPREAD * own.normal())
            row = {"person": person, "eye": f"{person}_{side}", "group": "glaucoma" if is_losing else "normal"}
            for visit, time in enumerate(years, 1):
                shape, lost = _scan(eye, own, vertices, rate, kind, time, side)
                visits[f"{person}_{side}_v{visit}"] = Visit(shape, row | {"years": f"{time:g}"}, lost)
    return visits


def _scan(
    eye: Fshape, rng: np.random.Generator, vertices: int, rate: float, kind: str, years: float, side: str
) -> tuple[Fshape, Values]:
    """The eye after so many years, and what each vertex loses in one."""
    assert eye.signal is not None
    edge = eye.points[np.unique(boundary(eye.cells)), :2]
    hole = edge[np.abs(edge).max(axis=1) < 0.9 * np.abs(edge).max()]
    disc = hole.mean(axis=0)

    def rim(angle: Values) -> Values:
        return np.interp(angle, np.arctan2(*(hole - disc).T[::-1]), norm(hole - disc), period=2 * np.pi)

    plane, cells = window_with_hole(rng.uniform(-0.2, 0.2, 2), rng.uniform(5.2, 5.6), disc, rim, vertices)
    known = np.column_stack([eye.points[:, 2], eye.signal, eye.arrays["anatomy"]])
    found = LinearNDInterpolator(eye.points[:, :2], known)(plane)
    height, first, anatomy = found[:, 0], found[:, 1], found[:, 2:]
    lost = rate * defect(anatomy, kind) * first
    points = Rotation.from_rotvec(rng.normal(0, TURN, 3)).apply(np.column_stack([plane, height]))
    shape = Fshape(
        (points + rng.normal(0, SHIFT, 3)) * [-1 if side == "OS" else 1, 1, 1],
        cells,
        first - years * lost + rng.normal(0, NOISE, len(plane)),
        arrays={"anatomy": anatomy},
        signal_name="thickness",
        signal_unit="mm",
        partial=True,
        side=side,
    )
    return shape, lost
