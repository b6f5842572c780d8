"""The usual sectors around the optic disc, as labels on a template."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fshape._util.arrays import Array, Indices, Points, norm
from fshape.errors import InputError
from fshape.mesh.geometry import moments
from fshape.mesh.topology import boundary, pieces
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


@dataclass(frozen=True, kw_only=True)
class Sectors:
    """Sectors around the optic disc. No file says which way an eye lies, so the directions must be given.

    temporal, superior: axes of the template's coordinates (LPS), such as "x-" and "y+".
    scheme: "quadrants", "garway-heath" (six) or "clock" (twelve).
    radii: the ring to use, measured from the centre. By default it reaches as far as a whole circle fits.
    centre: of the disc. By default that of the template's hole, or of a circle scan.
    """

    temporal: str
    superior: str
    scheme: str = "quadrants"
    radii: Sequence[float] | None = None
    centre: Sequence[float] | None = None

    def on(self, template: Fshape) -> tuple[Indices, list[str], str]:
        """Each vertex's sector, or -1; the sectors' names; and how they were laid out, in words."""
        if self.scheme not in SCHEMES:
            raise InputError(f"There are no sectors '{self.scheme}'. Use one of: {', '.join(SCHEMES)}.")
        axes = np.array([_axis("temporal", self.temporal), _axis("superior", self.superior)])
        if axes[0] @ axes[1]:
            raise InputError("Temporal and superior lie along the same axis. Give two different ones.")
        spreads = np.diag(moments(template.points, template.cells)[1])
        if (np.abs(axes) @ spreads).min() < (1 - np.abs(axes).sum(axis=0)) @ spreads:
            flat = " and ".join(axis for axis in "xyz" if axis != "xyz"[np.argmin(spreads)])
            raise InputError(f"The template spreads along {flat}. Give those axes as temporal and superior.")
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

    def _centre(self, template: Fshape, loops: list[Points]) -> Array:
        if self.centre is not None:
            if len(self.centre) != 3 or not np.isfinite(self.centre).all():
                raise InputError(f"The centre cannot be {self.centre}. Give three coordinates.")
            return np.array(self.centre, float)
        if template.kind == "curve" and (np.bincount(template.cells.ravel()) != 1).all():
            return moments(template.points, template.cells)[0]
        if len(loops) < 2 or (len(loops) > 2 and _extent(loops[2]) > _extent(loops[1]) / 2):
            raise InputError("The template has no single hole that could be the optic disc. Give its --centre.")
        return np.average(loops[1].mean(axis=1), axis=0, weights=norm(loops[1][:, 0] - loops[1][:, 1]))

    def _radii(self, widest: float) -> tuple[float, float]:
        if self.radii is None:
            return 0.0, widest
        if len(self.radii) != 2 or not 0 <= self.radii[0] < self.radii[1]:
            raise InputError(f"The radii cannot be {self.radii}. Give the inner one and then the outer one.")
        return self.radii[0], self.radii[1]


def _axis(name: str, text: str) -> Array:
    if not re.fullmatch("[xyz][+-]|[+-][xyz]", str(text)):
        raise InputError(
            f"Sectors need the {name} direction, which no file tells. Give --{name} as x+, x-, y+, y-, z+ or z-; "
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
