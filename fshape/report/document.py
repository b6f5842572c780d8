"""What a report says, as plain values. Results describe themselves in these terms, and `page` draws them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

from fshape._util.arrays import Array
from fshape.shape import Fshape

LEVELS = ("within normal", "below 5%", "below 1%")  # what 1, 2 and 3 mean on the scale "levels"


class Table(NamedTuple):
    file: str  # empty for one that stands in the report alone
    title: str  # empty for one that is too long for the report
    columns: Sequence[str]
    rows: Sequence[Sequence[object]]


class Chart(NamedTuple):
    title: str
    x_label: str
    y_label: str
    lines: dict[str, tuple[list[float], list[float]]]  # x and y, by name
    x_ticks: Sequence[tuple[float, str]] = ()  # places and their names; by default round numbers
    is_scatter: bool = False  # points in place of lines


class Figure(NamedTuple):
    """Values on a shape's vertices, or with None the bare shape."""

    values: Array | None
    caption: str
    scale: str = "plain"  # "signed" (centred on zero), "p", "plain", "labels" or "levels"
    limits: tuple[float, float] | None = None  # by default those of the values
    unit: str = ""  # for the legend
    shape: Fshape | None = None  # in place of its gallery's, and seen from the same sides


class Gallery(NamedTuple):
    """Charts, and figures that all lie on one shape."""

    shape: Fshape | None
    items: Sequence[Figure | Chart]
    is_small: bool = False
    compass: Mapping[str, str] | None = None  # the axes of "temporal" and "superior"; it holds for the whole page


class Headline(NamedTuple):
    """A finding in one sentence, with its pictures. Wherever it stands in a document, it opens the page."""

    text: str
    gallery: Gallery


class Note(NamedTuple):
    """Small print."""

    text: str


class Orientation(NamedTuple):
    """A paragraph that goes on to say how the pictures of this shape are seen."""

    text: str
    shape: Fshape


Part: TypeAlias = str | Note | Orientation | Gallery | Headline | Chart | Table


class Section(NamedTuple):
    heading: str
    parts: Sequence[Part]


class Document(NamedTuple):
    title: str
    warnings: Sequence[str]
    sections: Sequence[Section]
    methods: Sequence[str]  # paragraphs
    settings: Sequence[Sequence[str]] = ()  # names and values
