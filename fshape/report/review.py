"""A page with a row of pictures for every scan, all seen alike and on one scale."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fshape._util.arrays import Array, Values
from fshape._util.parallel import parallel_map
from fshape.figures.encode import jpeg_address
from fshape.figures.paint import checkered, mark, paint
from fshape.figures.picture import Frame, Picture
from fshape.figures.raster import Raster, rasterise
from fshape.figures.scales import Scale
from fshape.figures.views import View, same_views
from fshape.report.figures import legend
from fshape.report.markup import Markup, tag
from fshape.report.shell import write_html
from fshape.shape import Fshape

REVIEW = "review.html"
WIDTH = 380  # pixels, of a picture with its views
ROOM = 1.2  # around the largest scan, for what sticks out of one


class Scan(NamedTuple):
    """Its shapes lie where the views expect them. Each shows its landmarks."""

    facts: str
    doubts: Sequence[str]
    own: Fshape | None  # its signal is the distance to the match, if there is one
    match: Fshape | None  # with the template's vertices, and the measured signal


@dataclass(frozen=True)
class Review:
    words: Sequence[str]
    template: Fshape
    views: Sequence[View]
    frame: Frame
    extents: Array  # of the largest scan, in each view
    signal: Picture | None  # without values
    distance: Picture | None  # likewise; None before a fit

    def write(self, path: Path, names: Sequence[str], scan_of: Callable[[str], Scan], version: str = "") -> None:
        """A scan is read only while it is drawn, so that hundreds fit in memory."""
        rows = parallel_map(lambda name: self._row(name, scan_of(name)), names)
        columns = [Picture(None, "The scan's own surface" if self.template.kind == "surface" else "The scan's curve")]
        columns += [Picture(None, "The match"), self.distance] if self.distance else []
        heads = [
            tag("div", tag("b", item.caption), legend(item) if item.limits else "")
            for item in (*columns, *filter(None, [self.signal]))
        ]
        views = "; ".join(filter(None, (view.title(self.frame) for view in self.views)))
        edges = self.views[0].edges(self.frame)
        seen = f"Views: {views}." if views else f"Right is {edges['right']}, and up is {edges['top']}."
        body = [
            *(tag("p", text) for text in (*self.words, seen)),
            tag("div", *heads, class_="row heads"),
            *rows,
            tag("h2", "Scans to leave out"),
            tag("p", "Tick them above, and copy these lines into the study file."),
            tag("textarea", id="lines", readonly="", rows=8),
        ]
        write_html(path, f"Review of {len(names)} scans", body, "review", version)

    def _row(self, name: str, scan: Scan) -> Markup:
        own, match = (self._rasters(shape) if shape else [] for shape in (scan.own, scan.match))
        with_signal, rasters = (scan.match, match) if scan.match else (scan.own, own)
        assert with_signal
        pictures = [self._marked(own, self._painted(own, Picture(None, "")), with_signal)]
        if scan.match and self.distance:
            places = (self.template.points @ view.axes[:2].T for view in self.views)
            pictures.append(self._marked(match, list(map(checkered, match, places)), scan.match))
            distances = scan.own.signal if scan.own else scan.match.arrays["distance"]
            pictures.append(self._painted(own or match, self.distance._replace(values=distances)))
        if self.signal:
            pictures.append(self._painted(rasters, self.signal._replace(values=first_channel(with_signal.signal))))
        images = [
            tag("img", src=jpeg_address(self._tiled(own)), alt=name, loading="lazy")
            if own
            else tag("div", "Its file was moved or changed, or it had none.", class_="note")
            for own in pictures
        ]
        choice = tag(
            "label",
            tag("input", type="checkbox", value=name),
            tag("b", name),
            tag("input", type="text", placeholder="why it is left out", aria_label=f"Why {name} is left out"),
            tag("span", scan.facts, class_="note"),
        )
        doubts = (tag("p", text, class_="warnings") for text in scan.doubts)
        return tag("article", choice, *doubts, tag("div", *images, class_="row"))

    def _rasters(self, shape: Fshape) -> list[Raster]:
        found, across = [], min(2, len(self.views))
        for view, usual in zip(same_views(shape, self.views), self.views, strict=True):
            alike = self.extents[[other.structure == view.structure for other in self.views]].max(axis=0)
            side = (alike.max() or 1.0) * (1.05 if usual.solid.is_sheet else ROOM)
            size = np.array([side, np.maximum(alike[1] / alike.max(initial=1e-300), 0.3) * side])
            middle = (usual if self.distance else view).solid.bounds(view.axes).mean(axis=0)
            pixel = side / (WIDTH * (0.75 if across == 1 else 0.5))
            found.append(rasterise(view.solid, view.axes, pixel, middle + np.outer([-0.5, 0.5], size)))
        return found

    def _painted(self, rasters: Sequence[Raster], picture: Picture) -> list[Array]:
        return [paint(raster, picture, Scale.of(picture)) for raster in rasters]

    def _marked(self, rasters: Sequence[Raster], images: list[Array], shape: Fshape) -> list[Array]:
        for view, raster, image in zip(self.views, rasters, images, strict=False):
            prefix = f"{view.structure}: " * any(": " in label for label in shape.landmarks) * bool(view.structure)
            mark(image, raster, [point for label, point in shape.landmarks.items() if label.startswith(prefix)])
        return images

    def _tiled(self, images: Sequence[Array]) -> Array:
        """A row for each structure."""
        parts = dict.fromkeys(view.structure for view in self.views)
        rows = [
            np.hstack([image for image, view in zip(images, self.views, strict=True) if view.structure == part])
            for part in parts
        ]
        width = max(row.shape[1] for row in rows)
        return np.vstack(
            [np.pad(row, ((0, 0), (0, width - row.shape[1]), (0, 0)), constant_values=255) for row in rows]
        )


def first_channel(values: Values | None) -> Values | None:
    return None if values is None else values.reshape(len(values), -1)[:, 0]


def extents_in(views: Sequence[View], shape: Fshape) -> Array:
    """Of a shape with the views' structures. Zero for one that it lacks."""
    found = np.zeros((len(views), 2))
    for row, view in enumerate(views):
        if not view.structure or view.structure in shape.structures:
            own = shape.arrays["structure"] == shape.structures.index(view.structure) if view.structure else slice(None)
            found[row] = np.ptp(shape.points[own] @ view.axes[:2].T, axis=0) if len(shape.points[own]) else 0
    return found
