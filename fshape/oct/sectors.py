"""Which way an eye lies, and the usual sectors and circle around its optic disc, on a template."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fshape._util.arrays import Array, Indices, Points, Values, norm
from fshape.errors import InputError
from fshape.mesh.geometry import moments, vertex_areas
from fshape.mesh.topology import boundary, pieces
from fshape.oct.etdrs import NAMES, RADII, fields, fovea
from fshape.prepare.clean import clean
from fshape.shape import Fshape

SCHEMES = {  # where each sector starts, in degrees from temporal through superior
    "quadrants": {"temporal": -45, "superior": 45, "nasal": 135, "inferior": 225},
    "garway-heath": {
        "temporal": -50,
        "superotemporal": 40,
        "superonasal": 80,
        "nasal": 120,
        "inferonasal": 230,
        "inferotemporal": 270,
    },
    "clock": {f"hour_{(8 + step) % 12 + 1}": 30 * step - 15 for step in range(12)},  # as on a right eye
}
ETDRS = "etdrs"
SCAN_RADIUS = 1.73  # mm, of the circle on OCT printouts
DISC_RADII = (0.4, 1.4)  # mm; a hole of another size shows that the template is in another unit


@dataclass(frozen=True, kw_only=True)
class Sectors:
    """Sectors around the optic disc. No file says which way an eye lies, so the directions must be known.

    temporal, superior: axes of the template's coordinates (LPS), such as "x-" and "y+". Left out, they follow from
        the atlas's settings of these names, which hold for a right eye, and from the template's side.
    scheme: "quadrants", "garway-heath" (six) or "clock" (twelve); or "etdrs", the nine fields around the fovea.
    radii: the ring to use, measured from the centre. By default it reaches as far as a whole circle fits.
    centre: of the disc. By default that of the template's hole, or of a circle scan. For "etdrs" it is the
        fovea, by default the pit in the template's thickness.
    """

    temporal: str | None = None
    superior: str | None = None
    scheme: str = "quadrants"
    radii: Sequence[float] | None = None
    centre: Sequence[float] | None = None

    def on(self, template: Fshape) -> tuple[Indices, list[str], str]:
        """Each vertex's sector, or -1; the sectors' names; and how they were laid out, in words."""
        if self.scheme not in (*SCHEMES, ETDRS):
            raise InputError(f"There are no sectors '{self.scheme}'. Use one of: {', '.join(SCHEMES)}, {ETDRS}.")
        axes = _axes(template, self.temporal, self.superior)
        if self.scheme == ETDRS:
            return self._etdrs(template, axes)
        loops = _loops(template)
        centre = self._centre(template, loops)
        plane = (template.points - centre) @ axes.T
        inner, outer = self._radii(norm((loops[0] - centre) @ axes.T).min() if loops else np.inf)
        starts, radius = np.array(list(SCHEMES[self.scheme].values())), norm(plane)
        turned = (np.degrees(np.arctan2(plane[:, 1], plane[:, 0])) - starts[0]) % 360
        sector = np.searchsorted(starts - starts[0], turned, side="right") - 1
        ring = f", from {inner:.3g} to {outer:.3g} away from it" if np.isfinite(outer) else ""
        words = (
            f"{self.scheme} sectors around ({', '.join(f'{value:.3g}' for value in centre)}){ring}, "
            f"with temporal toward {self.temporal} and superior toward {self.superior} (LPS)"
        )
        return np.where((radius >= inner) & (radius <= outer), sector, -1), list(SCHEMES[self.scheme]), words

    def _etdrs(self, template: Fshape, axes: Array) -> tuple[Indices, list[str], str]:
        if self.radii is not None:
            raise InputError("The ETDRS grid has circles of 1, 3 and 6 mm. Leave out the radii.")
        centre = fovea(template, axes) if self.centre is None else self._centre(template, [])
        found, flat = fields(plane := (template.points - centre) @ axes.T), np.zeros(len(template.points))
        share = vertex_areas(np.column_stack([plane, flat]), template.cells) @ (found >= 0) / (np.pi * RADII[-1] ** 2)
        words = (
            f"the ETDRS grid around the fovea, {'found' if self.centre is None else 'given'} at "
            f"({', '.join(f'{value:.3g}' for value in centre)}), with temporal toward {self.temporal} and superior "
            f"toward {self.superior} (LPS){f'; the template covers only {share:.0%} of it' * bool(share < 0.95)}"
        )
        return found, list(NAMES), words

    def _centre(self, template: Fshape, loops: list[Points]) -> Array:
        if self.centre is not None:
            if len(self.centre) != 3 or not np.isfinite(self.centre).all():
                raise InputError(f"The centre cannot be {self.centre}. Give three coordinates.")
            return np.array(self.centre, float)
        if (centre := _disc_centre(template, loops)) is None:
            raise InputError("The template has no single hole that could be the optic disc. Give its --centre.")
        return centre

    def _radii(self, widest: float) -> tuple[float, float]:
        if self.radii is None:
            return 0.0, widest
        if len(self.radii) != 2 or not 0 <= self.radii[0] < self.radii[1]:
            raise InputError(f"The radii cannot be {self.radii}. Give the inner one and then the outer one.")
        return self.radii[0], self.radii[1]


class Circle(NamedTuple):
    radius: float
    angles: Values  # in degrees from temporal through superior
    weights: Array  # (angles, vertices); each row adds up to 1


@dataclass(frozen=True, eq=False)
class Compass:
    """Which way an eye's template lies. `plane` has its vertices toward temporal and superior, from the disc if any."""

    template: Fshape
    directions: dict[str, str]  # the axes of "temporal" and "superior", such as "x-"
    plane: Array | None
    ring: tuple[float, float]  # the radii between which a whole circle fits

    @classmethod
    def from_directions(
        cls, template: Fshape | None, temporal: str | None, superior: str | None, centre: Sequence[float] | None = None
    ) -> "Compass | None":
        """None if no direction is given. By default the `centre` is that of the template's hole."""
        if not (temporal or superior):
            return None
        if template is None:
            raise InputError("Temporal and superior are directions on a mesh. Give the mesh that the values lie on.")
        axes, loops = _axes(template, temporal, superior), _loops(template)
        words = {"temporal": temporal, "superior": superior}
        directions = {name: "".join(sorted(str(text), reverse=True)) for name, text in words.items()}
        middle = _disc_centre(template, loops) if centre is None else np.array(centre, float)
        if middle is None:
            return cls(template, directions, None, (0.0, 0.0))
        plane, rims = (template.points - middle) @ axes.T, [norm((loop - middle) @ axes.T) for loop in loops[:2]]
        if not rims:
            return cls(template, directions, plane, (float(np.median(norm(plane))),) * 2)
        return cls(template, directions, plane, (float(rims[1].max()) if rims[1:] else 0.0, float(rims[0].min())))

    def side_of(self, weights: Values) -> str:
        """The quadrant that has more than half of these weights on the vertices, or nothing."""
        if self.plane is None:
            return ""
        quadrants = np.round(np.arctan2(self.plane[:, 1], self.plane[:, 0]) / (np.pi / 2)).astype(int) % 4
        sums = np.bincount(quadrants, weights, 4)
        return list(SCHEMES["quadrants"])[sums.argmax()] if sums.max() > sums.sum() / 2 else ""

    def circle(self) -> Circle | None:
        """That of OCT printouts where it fits, else midway between disc and edge. It is as wide as a cell."""
        inner, outer = self.ring
        if self.plane is None or inner > outer:
            return None
        is_usual = DISC_RADII[0] < inner < DISC_RADII[1] and outer > SCAN_RADIUS
        radius, angles = SCAN_RADIUS if is_usual else (inner + outer) / 2, np.linspace(0, 360, 73)
        points = radius * np.column_stack([np.cos(np.radians(angles)), np.sin(np.radians(angles))])
        areas = vertex_areas(self.template.points, self.template.cells)
        cell = areas.mean() ** (0.5 if self.template.kind == "surface" else 1)
        squares = np.square(points[:, None] - self.plane).sum(axis=2) / max(cell, radius * np.radians(3)) ** 2
        weights = areas * np.exp(2 * (squares[:, areas > 0].min(axis=1, keepdims=True) - squares).clip(max=0))
        return Circle(radius, angles, weights / weights.sum(axis=1, keepdims=True))


def _axes(template: Fshape, temporal: str | None, superior: str | None) -> Array:
    axes = np.array([_axis("temporal", temporal), _axis("superior", superior)])
    if axes[0] @ axes[1]:
        raise InputError("Temporal and superior lie along the same axis. Give two different ones.")
    spreads = np.diag(moments(template.points, template.cells)[1])
    if (np.abs(axes) @ spreads).min() < (1 - np.abs(axes).sum(axis=0)) @ spreads:
        flat = " and ".join(axis for axis in "xyz" if axis != "xyz"[np.argmin(spreads)])
        raise InputError(f"The template spreads along {flat}. Give those axes as temporal and superior.")
    return axes


def _disc_centre(template: Fshape, loops: list[Points]) -> Array | None:
    """That of a circle scan, or of the template's one clear hole."""
    if template.kind == "curve" and (np.bincount(template.cells.ravel()) != 1).all():
        return moments(template.points, template.cells)[0]
    if len(loops) < 2 or (len(loops) > 2 and _extent(loops[2]) > _extent(loops[1]) / 2):
        return None
    return np.average(loops[1].mean(axis=1), axis=0, weights=norm(loops[1][:, 0] - loops[1][:, 1]))


def _axis(name: str, text: str | None) -> Array:
    if text is None or not re.fullmatch("[xyz][+-]|[+-][xyz]", str(text)):
        raise InputError(
            f"The {name} direction is needed, and no file tells it. Give --{name} as x+, x-, y+, y-, z+ or z-; "
            "the report's picture of the template names its axes."
        )
    return np.eye(3)["xyz".index(text.strip("+-"))] * (-1 if "-" in text else 1)


def _loops(template: Fshape) -> list[Points]:
    """The edges of each boundary, as (edges, 2, 3), the widest first."""
    points, cells, _ = clean(template, "the template").mesh
    rim = boundary(cells) if template.kind == "surface" else cells[:0]
    if not len(rim):
        return []
    labels = pieces(rim)
    return sorted((points[rim[labels == label]] for label in range(labels.max() + 1)), key=_extent, reverse=True)


def _extent(loop: Points) -> float:
    return float(norm(np.ptp(loop, axis=(0, 1))))
