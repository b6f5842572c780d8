"""What a report says, as plain values. Results describe themselves in these terms, and `page` draws them."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from fshape._util.arrays import Array
from fshape.shape import Fshape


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


class Figure(NamedTuple):
    """Values on a shape's vertices, or with None the bare shape."""

    values: Array | None
    caption: str
    scale: str = "plain"  # "signed" (centred on zero), "p", "plain" or "labels"
    limits: tuple[float, float] | None = None  # by default those of the values


class Gallery(NamedTuple):
    """Charts, and figures that all lie on one shape."""

    shape: Fshape | None
    items: Sequence[Figure | Chart]
    is_small: bool = False


class Note(NamedTuple):
    """Small print."""

    text: str


class Orientation(NamedTuple):
    """A paragraph that goes on to say how the pictures of this shape are seen."""

    text: str
    shape: Fshape


Part: TypeAlias = str | Note | Orientation | Gallery | Chart | Table


class Section(NamedTuple):
    heading: str
    parts: Sequence[Part]


class Document(NamedTuple):
    title: str
    warnings: Sequence[str]
    sections: Sequence[Section]
    methods: Sequence[str]  # paragraphs
    settings: Sequence[Sequence[str]] = ()  # names and values
