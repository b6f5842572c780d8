"""Corrects a scan that lies the wrong way round, by a few points placed on it and on the template in turn."""

from collections.abc import Callable
from contextlib import suppress
from string import ascii_uppercase
from typing import Any

from fshape import Atlas, InputError, read_landmarks
from fshape.cli.frontend import PosedScan, write_landmarks
from fshape_slicer.application import tr as _
from fshape_slicer.scene import nodes, points, views
from fshape_slicer.study import OpenStudy

FEWEST = 3  # pairs, which fix a pose
FOLDER = "corrections"


class PointPairs:
    """Placing starts at once. Call `close` in the end."""

    def __init__(self, name: str, scan: PosedScan, changed: Callable[[], None]) -> None:
        self.name, self._scan, self._changed = name, scan, changed
        self.lists = [points.new_markup(points.POINT_LIST, text) for text in (_("On the scan"), _("On the template"))]
        for index, node in enumerate(self.lists):
            node.SetControlPointLabelFormat("%d")
            views.show_only_in(node, index)
            node.AddObserver(node.PointPositionDefinedEvent, self._on_point)
        views.link(False)  # the same anatomy may face another way in each
        self.go_on()

    @property
    def counts(self) -> list[int]:
        return [node.GetNumberOfDefinedControlPoints() if node.GetScene() else 0 for node in self.lists]

    def instruction(self) -> str:
        on_scan, on_template = self.counts
        if on_scan > on_template:
            return str(_("Now click the same place on the template, in the right view."))
        if on_template < FEWEST:
            text = _("Click a place that you can recognise on the scan, in the left view. This is pair {number}.")
            return str(text.format(number=on_scan + 1))
        return str(_("{count} pairs are placed. Place more, far apart, or use these.").format(count=on_template))

    def go_on(self) -> None:
        on_scan, on_template = self.counts
        points.place_into(self.lists[on_scan > on_template])

    def check(self) -> None:
        on_scan, on_template = self.counts
        if not FEWEST <= on_scan == on_template <= len(ascii_uppercase):
            raise InputError(_("Three or more whole pairs are needed."))

    def save(self, study: OpenStudy, atlas: Atlas, best_first: list[str]) -> None:
        """The template moves with each refit, so its points are kept on a well matched scan, the `reference`."""
        self.check()
        on_scan, on_template = map(points.placed, self.lists)
        labels = [f"{self.name} {letter}" for letter in ascii_uppercase[: len(on_scan)]]
        reference = _reference(study, [name for name in best_first if name != self.name])
        earlier = study.get("corrections", reference, "landmarks") or study.scans[reference]["landmarks"]
        kept = read_landmarks(study.folder / earlier) if earlier else {}
        kept = {label: point for label, point in kept.items() if label.rpartition(" ")[0] != self.name}
        (study.folder / FOLDER).mkdir(exist_ok=True)
        for name, before, places in (
            (self.name, {}, self._scan.as_scanned(on_scan)),
            (reference, kept, atlas.subjects[reference].warp(on_template)),
        ):
            write_landmarks(before | dict(zip(labels, places, strict=True)), study.folder / FOLDER / f"{name}.mrk.json")
            study.set(("corrections", name, "landmarks"), f"{FOLDER}/{name}.mrk.json")
            study.set(("corrections", name, "reference"), name == reference or None)
        study.times = [0.0]  # the files may have changed where the keys have not

    def close(self) -> None:
        points.place_into(None)
        for node in self.lists:
            nodes.remove(node)
        views.link(True)

    def _on_point(self, *_event: Any) -> None:
        self._changed()


def _reference(study: OpenStudy, best_first: list[str]) -> str:
    """The one that serves other corrections already, or else the best that needed none."""
    candidates = [name for name in best_first if name in study.scans and not study.get("exclude", name)]
    serving = [name for name in candidates if study.get("corrections", name, "reference")]
    with suppress(StopIteration):
        return next(iter(serving + [name for name in candidates if not study.get("corrections", name, "landmarks")]))
    raise InputError(_("No well matched scan is left to go by. Take another correction back."))
