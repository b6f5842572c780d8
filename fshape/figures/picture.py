"""What a picture shows, as plain values."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

from fshape._util.arrays import Array
from fshape.shape import Fshape

LEVELS = ("within normal", "below 5%", "below 1%")  # what 1, 2 and 3 mean on the scale "levels"
DIRECTIONS = ("x+", "x-", "y+", "y-", "z+", "z-")
Frame: TypeAlias = Mapping[str, str]  # the anatomical names of those directions that are known


class Picture(NamedTuple):
    """Values on a shape's vertices, or with None the bare shape."""

    values: Array | None
    caption: str
    scale: str = "plain"  # "signed" (centred on zero), "p", "plain", "labels" or "levels"
    limits: tuple[float, float] | None = None  # by default round numbers that hold nearly all values
    unit: str = ""  # for the legend
    shape: Fshape | None = None  # in place of that of its gallery, and seen from the same sides
    significant: Array | None = None  # these vertices are outlined, and the rest is faded
    names: Sequence[str] = ()  # of the labels, from 1


class Chart(NamedTuple):
    title: str
    x_label: str
    y_label: str
    lines: dict[str, tuple[list[float], list[float]]]  # x and y, by name
    x_ticks: Sequence[tuple[float, str]] = ()  # places and their names; by default round numbers
    is_scatter: bool = False  # points in place of lines


class Forest(NamedTuple):
    x_label: str
    rows: dict[str, tuple[float, float, float, bool]]  # by name: the effect, its interval, whether it is significant


def opposite(direction: str) -> str:
    return direction.translate(str.maketrans("+-", "-+"))


def eye_frame(temporal: str, superior: str) -> Frame:
    """From two directions such as "x-" or "-x"."""
    temporal, superior = ("".join(sorted(text, reverse=True)) for text in (temporal, superior))
    return {temporal: "temporal", opposite(temporal): "nasal", superior: "superior", opposite(superior): "inferior"}


def body_frame(side: str | None, is_mixed: bool) -> Frame:
    """Of LPS coordinates. Left and right mean nothing on a template that is made of both and has no stated side."""
    across = {"left": ("lateral", "medial"), "right": ("medial", "lateral")}.get(side or "", ("left", "right"))
    names = dict(zip(DIRECTIONS, (*across, "posterior", "anterior", "superior", "inferior"), strict=True))
    return {way: name for way, name in names.items() if side or not is_mixed or way[0] != "x"}
