"""What a report says, as plain values. Results describe themselves in these terms, and `page` draws them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

from fshape.figures.picture import Chart, Frame, Picture
from fshape.shape import Fshape


class Table(NamedTuple):
    file: str  # empty for one that stands in the report alone
    title: str  # empty for one that is too long for the report
    columns: Sequence[str]
    rows: Sequence[Sequence[object]]


class Gallery(NamedTuple):
    """Charts, and pictures that all lie on one shape."""

    shape: Fshape | None
    items: Sequence[Picture | Chart]
    is_small: bool = False
    compass: Mapping[str, str] | None = None  # the axes of "temporal" and "superior"; it holds for the whole page


class Headline(NamedTuple):
    """A finding in one sentence, with its pictures. Wherever it stands in a document, it opens the page."""

    text: str
    gallery: Gallery


class Note(NamedTuple):
    """Small print."""

    text: str


Part: TypeAlias = str | Note | Gallery | Headline | Chart | Table


class Section(NamedTuple):
    heading: str
    parts: Sequence[Part]


class Document(NamedTuple):
    title: str
    warnings: Sequence[str]
    sections: Sequence[Section]
    methods: Sequence[str]  # paragraphs
    settings: Sequence[Sequence[str]] = ()  # names and values
    frame: Frame | None = None  # of the template; by default an analysis's compass
