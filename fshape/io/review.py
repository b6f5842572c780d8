"""The review of new surfaces, before any fit."""

from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from fshape._util.arrays import Array
from fshape.figures.picture import Picture, body_frame
from fshape.figures.scales import limits_for
from fshape.figures.views import View, whole_views
from fshape.io.meshes import open_mesh
from fshape.mesh.geometry import cell_areas
from fshape.report.review import Review, Scan, extents_in, first_channel
from fshape.shape import Fshape

SAMPLES = 2000  # of a scan's values, for the colour scale


class SurfaceReview:
    """Notes a little of each surface as it is made, and reads it again to draw it."""

    def __init__(self) -> None:
        self._first: Fshape | None = None
        self._views: list[View] = []
        self._is_anatomical = True
        self._extents: list[Array] = []
        self._values: list[Array] = []
        self._own: dict[str, tuple[str, dict[str, Array]]] = {}  # the name of its signal, and its landmarks
        self._figures: dict[str, list[float]] = {}

    def add(self, name: str, shape: Fshape) -> None:
        if self._first is None:
            self._first, self._views = shape, whole_views(shape, body_frame(None, False) if shape.is_anatomical else {})
        self._own[name] = shape.signal_name * (shape.signal is not None), shape.landmarks
        self._is_anatomical &= shape.is_anatomical
        self._extents.append(extents_in(self._views, shape))
        values = first_channel(shape.signal)
        known = np.zeros(0) if values is None else values[np.isfinite(values)]
        self._values.append(known[:: len(known) // SAMPLES + 1])
        area = cell_areas(shape.points, shape.cells).sum()
        self._figures[name] = [
            area,
            len(known) / len(shape.points),
            *((known.mean(), known.max()) if len(known) else (0, 0)),
        ]

    def write(self, path: Path, summaries: Mapping[str, str], file_of: Callable[[str], Path]) -> None:
        def scan_of(name: str) -> Scan:
            signal, landmarks = self._own[name]
            shape = open_mesh(file_of(name)).shape(signal or False)
            shape.landmarks = landmarks
            return Scan(summaries[name], [], shape, None)

        first = self._first
        assert first
        offsets = np.abs((figures := np.array([*self._figures.values()])) - np.median(figures, axis=0))
        oddness = dict(zip(self._figures, (offsets / (offsets.mean(axis=0) + 1e-300)).max(axis=1), strict=True))
        signal = Picture(None, first.signal_name, "plain", limits_for("plain", self._values), first.signal_unit)
        Review(
            ["The most unusual come first, by their area and signal. Each lies as it was scanned, on its own side."],
            first,
            self._views,
            body_frame(None, False) if self._is_anatomical else {},
            np.max(self._extents, axis=0),
            None if first.signal is None else signal,
            None,
        ).write(path, sorted(oddness, key=lambda name: -oddness[name]), scan_of)
