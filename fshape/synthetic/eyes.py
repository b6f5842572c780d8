"""Synthetic eyes: the nerve fibre layer around the optic disc, with a known true correspondence. All in millimetres.

Each eye is one common anatomy seen through a smooth map of its own, which moves and resizes the disc and swings the
two arcuate bundles. On top of that it has its own curvature, tilt, overall thickness and noise.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import Delaunay

from fshape._util.arrays import Array, Cells, Values, norm
from fshape.mesh.geometry import cell_means
from fshape.shape import Fshape
from fshape.synthetic.fields import smooth_field

DISC_RADIUS = 0.8
DISC_OFFSET = np.array([0.5, 0.15])  # from the centre of the scan
BUNDLE_ANGLES = np.radians([105, -110])  # superior and inferior at the rim; the temporal side is at 180°
VESSELS, VESSEL_WIDTH = 13, 0.13  # wider than real ones, so that the default mesh shows them
THINNING = 0.35  # the share of thickness that is lost at the centre of the defect


@dataclass(frozen=True)
class Eye:
    """`shape` carries the `thickness`, and in `anatomy` each vertex's true position relative to the disc."""

    shape: Fshape
    loss: Values  # the thickness that the planted defect took from each vertex
    is_thinned: bool


def synthetic_eyes(
    count: int, vertices: int = 2500, seed: int = 0, thinning: float = THINNING, kind: str = "sector", raw: bool = False
) -> dict[str, Eye]:
    """Generates a cohort of eyes, of which every second has a planted thinning.

    count, vertices: how many eyes, and about how many vertices each has.
    seed: the same seed gives the same anatomies, whatever the other arguments.
    thinning, kind: the share of thickness that is lost at the defect's centre, and its form, as in `defect`.
    raw: the same eyes as a clinic would scan them: in windows 5 to 7 mm wide and up to 0.8 mm off centre, with a tenth
        of the signal missing in patches, and with every third one a left eye.

    Returns an `Eye` for each id.
    """
    generators = np.random.default_rng(seed).spawn(count)
    return {
        f"eye{i + 1:03}": synthetic_eye(rng, vertices, thinning * (i % 2), kind, raw, raw and i % 3 == 2)
        for i, rng in enumerate(generators)
    }


def defect(anatomy: Array, kind: str = "sector") -> Values:
    """Where the planted thinning lies.

    anatomy: (n, 2) true positions, as in an eye's array of that name.
    kind: the inferior "sector", a round "patch", or a "wedge" along one flank of the inferior bundle.

    Returns a value for each position, from 1 at the middle of the thinning to 0 away from it.
    """
    radius, angle = _polar(anatomy)
    if kind == "patch":
        return np.exp(-((norm(anatomy - [-0.9, -1.5]) / 0.7) ** 2))
    return _bump(angle + 2.1, 0.55) if kind == "sector" else _bump(angle - _bundle_angle(radius, 1) + 0.1, 0.3)


def vessels(anatomy: Array) -> Values:
    """The blood vessels, which follow the anatomy and which no thinning changes. They can serve as a `guide`.

    anatomy: (n, 2) true positions, as in an eye's array of that name.

    Returns a value for each position, from about 1 on a vessel to 0 between them.
    """
    (radius, angle), rng, found = _polar(anatomy), np.random.default_rng(0), np.zeros(len(anatomy))
    starts = np.linspace(-np.pi, np.pi, VESSELS, endpoint=False) + rng.normal(0, 0.15, VESSELS)
    for start, width in [(at, 2 * VESSEL_WIDTH) for at in BUNDLE_ANGLES] + [(at, VESSEL_WIDTH) for at in starts]:
        arch, wave, phase, fork = 0.1 * np.sin(start), rng.uniform(2, 4), rng.uniform(0, 7), rng.uniform(1.2, 2.4)
        trunk = start + arch * (radius - DISC_RADIUS) + 0.1 * np.sin(wave * radius + phase) / np.maximum(radius, 0.5)
        branch = trunk + rng.choice([-0.5, 0.5]) * np.tanh(np.maximum(radius - fork, 0))
        for course, darkness in ((trunk, 0.5 * width / VESSEL_WIDTH), (branch, 0.4)):
            distance = 2 * radius * np.sin((angle - course) / 2)
            found = np.maximum(found, darkness * np.exp(-((distance / width) ** 2)))
    return found


def synthetic_eye(
    rng: np.random.Generator, vertices: int, thinning: float, kind: str, raw: bool = False, is_left: bool = False
) -> Eye:
    """Generates one eye.

    rng: draws its anatomy.
    vertices, thinning, kind, raw: as in `synthetic_eyes`.
    is_left: mirrors it.

    Returns an `Eye`.
    """
    disc = DISC_OFFSET + rng.normal(0, 0.08, 2)
    size, ovalness = DISC_RADIUS * np.exp(rng.normal(0, 0.08)), rng.normal(0, 0.04, 2)
    swings, drift = rng.normal(0, np.radians(9), 2), [smooth_field(rng, 3.0) for _ in range(2)]
    gains, mottle, relief = np.exp(rng.normal(0, 0.08, 3)), smooth_field(rng, 0.8), smooth_field(rng, 1.5)
    curvature, tilt, bulge, depth = (
        rng.normal(0.04, 0.008),
        rng.normal(0, 0.03, 2),
        rng.normal(0.08, 0.02),
        rng.normal(),
    )

    def rim(angle: Values) -> Values:
        return size * (1 + ovalness[0] * np.cos(2 * angle) + ovalness[1] * np.sin(2 * angle))

    turn = rng.uniform(0, 2 * np.pi)
    window = 0.8 * np.sqrt(rng.random()) * np.array([np.cos(turn), np.sin(turn)]), rng.uniform(5, 7)
    centre, width = window if raw else (np.zeros(2), 6.0)
    plane, cells = window_with_hole(centre, width, disc, rim, vertices)
    radius, angle = _polar(plane - disc)
    from_rim = radius - rim(angle)
    swing = sum(amount * _bump(angle - at, 1.0) for amount, at in zip(swings, BUNDLE_ANGLES, strict=True))
    true_angle = angle - swing * np.exp(-((from_rim / 3) ** 2))
    true_radius = radius + (DISC_RADIUS - rim(angle)) * np.exp(-((from_rim / 2) ** 2))
    anatomy = true_radius[:, None] * np.column_stack([np.cos(true_angle), np.sin(true_angle)])
    anatomy += (1 - np.exp(-((from_rim / 1.5) ** 2)))[:, None] * (disc - DISC_OFFSET)  # the disc moves in the retina
    anatomy += 0.04 * np.tanh(from_rim)[:, None] * np.column_stack([field(plane) for field in drift])

    healthy = _thickness(anatomy, gains) * (1 + 0.04 * mottle(plane))
    loss = thinning * defect(anatomy, kind) * healthy
    height = curvature * norm(plane) ** 2 + plane @ tilt + bulge * np.exp(-((from_rim / 0.7) ** 2))
    points = np.column_stack([plane, height + 0.012 * relief(plane) + 0.2 * depth])
    thickness = healthy - loss + rng.normal(0, 0.002, len(plane))
    if raw:
        failure = smooth_field(rng, 0.7)(plane)
        thickness[failure > np.quantile(failure, 0.9)] = np.nan
    shape = Fshape(
        points * [-1 if is_left else 1, 1, 1],
        cells,
        thickness,
        arrays={"anatomy": anatomy},
        signal_name="thickness",
        signal_unit="mm",
        partial=raw,
        side=("left" if is_left else "right") if raw else None,
    )
    return Eye(shape, loss, thinning > 0)


def _thickness(anatomy: Array, gains: Values) -> Values:
    radius, angle = _polar(anatomy)
    bundles = sum(gains[k] * _bump(angle - _bundle_angle(radius, k), 0.42) for k in range(2))
    outward = radius - DISC_RADIUS
    return gains[2] * (0.03 + 0.07 * np.exp(-outward / 1.2) + 0.15 * bundles * np.exp(-outward / 2.2))


def _bundle_angle(radius: Values, which: int) -> Values:
    """Bundles arch toward the temporal side as they leave the disc."""
    return BUNDLE_ANGLES[which] + np.sign(BUNDLE_ANGLES[which]) * 0.2 * (radius - DISC_RADIUS)


def window_with_hole(
    centre: Values, width: float, disc: Values, rim: Callable[[Values], Values], vertices: int
) -> tuple[Array, Cells]:
    side = round(np.sqrt(vertices / (1 - np.pi * DISC_RADIUS**2 / width**2)))
    ticks, step = np.linspace(-width / 2, width / 2, side), width / (side - 1)
    grid = np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2) + centre
    radius, angle = _polar(grid - disc)
    around = np.linspace(-np.pi, np.pi, max(8, round(2 * np.pi * DISC_RADIUS / step)), endpoint=False)
    ring = disc + rim(around)[:, None] * np.column_stack([np.cos(around), np.sin(around)])
    plane = np.concatenate([ring, grid[radius > rim(angle) + step / 2]])
    cells = Delaunay(plane).simplices
    in_hole = (cells < len(ring)).all(axis=1) | (norm(cell_means(plane, cells) - disc) < rim(around).min() / 2)
    return plane, cells[~in_hole].astype(np.int64)


def _bump(angle: Values, width: float) -> Values:
    return np.exp(2 * (np.cos(angle) - 1) / width**2)


def _polar(plane: Array) -> tuple[Values, Values]:
    return norm(plane), np.arctan2(plane[:, 1], plane[:, 0])
