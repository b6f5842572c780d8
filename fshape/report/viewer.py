"""A page on which a template can be turned, with its maps and modes.

It draws in plain JavaScript: hospital computers and remote desktops often have no WebGL.
"""

import base64
import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fshape._util.arrays import Array, Points, Values
from fshape.figures.paint import BARE, FADED, INSIDE
from fshape.figures.picture import DIRECTIONS, LEVELS, Frame, Picture
from fshape.figures.raster import LAMP
from fshape.figures.scales import Scale
from fshape.figures.views import best_views, spelt
from fshape.report.figures import legend
from fshape.report.markup import Markup, tag
from fshape.report.shell import write_html
from fshape.shape import Fshape

VIEWER = "viewer.html"
MOST_BYTES = 14e6  # so that it can be sent by mail
MISSING = 65535


class Layer(NamedTuple):
    """A map. A mode also has what one standard deviation adds to the points and to the values."""

    group: str
    picture: Picture
    motion: Points | None = None
    change: Values | None = None


def write_viewer(
    path: Path, title: str, shape: Fshape, frame: Frame, layers: Iterable[Layer], notes: Sequence[str]
) -> None:
    """The `layers` that come last are left out if the file would grow too large."""
    views = best_views(shape, frame, 1)
    cell_type = "<u2" if len(shape.points) < 2**16 else "<u4"
    parts = [
        {
            "cells": _text(view.solid.cells, cell_type),
            "axes": view.axes.tolist(),
            "hasInside": bool(view.solid.has_inside),
        }
        for view in views
    ]
    data: dict[str, Any] = {"points": _text(shape.points - shape.points.mean(axis=0), "<f4"), "parts": parts}
    data |= {"corners": shape.cells.shape[1], "bare": BARE, "inside": INSIDE, "faded": FADED, "lamp": LAMP.tolist()}
    data |= {"ways": [frame.get(way, spelt(way)) for way in DIRECTIONS], "layers": []}
    data["axes"] = (
        best_views(Fshape(shape.points, shape.cells), frame, 1)[0].axes.tolist() if views[1:] else parts[0]["axes"]
    )
    size, groups, legends, omitted = len(json.dumps(data)), dict[str, list[Markup]](), list[Markup](), 0
    for layer in layers:
        entry, key = _entry(layer), legend(layer.picture)
        if (size := size + len(json.dumps(entry)) + len(key) + 200) > MOST_BYTES and legends:
            omitted += 1
            continue
        groups.setdefault(layer.group, []).append(tag("option", layer.picture.caption, value=len(legends)))
        data["layers"].append(entry)
        legends.append(tag("div", tag("figcaption", layer.picture.caption), key, hidden=""))
    names = [tag("option", view.structure, value=index) for index, view in enumerate(views)]
    controls = [
        tag("select", *(tag("optgroup", *own, label=name) for name, own in groups.items()), id="map", aria_label="Map"),
        tag(
            "select",
            tag("option", "All structures", value=""),
            *names,
            id="part",
            **({} if names[1:] else {"hidden": ""}),
        ),
        tag(
            "span",
            tag("button", "Play", id="play"),
            tag("input", type="range", id="sd", min=-2, max=2, step=0.05, value=0),
            tag("span", id="at"),
            id="player",
        ),
    ]
    words = [
        "Drag to turn, scroll to zoom, and double-click to go back. Point at a place to read its value.",
        *notes,
    ]
    words += [f"{omitted} more maps did not fit into this file."] * bool(omitted)
    body = [
        tag("div", *controls, class_="controls"),
        tag("div", tag("canvas", id="view"), tag("output", id="value"), class_="stage"),
        tag("div", *legends, id="legends"),
        tag("p", " ".join(words), class_="note"),
        tag("script", Markup(json.dumps(data).replace("<", "\\u003c")), type="application/json", id="data"),
    ]
    write_html(path, title, body, "viewer")


def _entry(layer: Layer) -> dict[str, Any]:
    picture, scale = layer.picture, Scale.of(layer.picture)
    found: dict[str, Any] = {"unit": picture.unit, "kind": scale.kind, "limits": [scale.low, scale.high]}
    if picture.values is not None:
        values = picture.values.astype(float)
        found["values"] = _packed(
            np.log10(np.maximum(values, 1e-300)) if scale.kind == "p" else values, scale.is_discrete
        )
        found["table"] = _text(
            scale.colours(np.append(np.arange(255.0), np.nan)) if scale.is_discrete else scale.table, "u1"
        )
        found["names"] = LEVELS if scale.kind == "levels" else list(picture.names)
    more = {"significant": picture.significant, "motion": layer.motion, "change": layer.change}
    return found | {name: _packed(values.astype(float), False) for name, values in more.items() if values is not None}


def _packed(values: Array, is_whole: bool) -> dict[str, Any]:
    """In 65,534 steps over their range, which is finer than the three digits that are shown."""
    is_known = np.isfinite(values)
    low, high = (float(values[is_known].min()), float(values[is_known].max())) if is_known.any() else (0.0, 0.0)
    is_whole = (is_whole or not (values[is_known] % 1).any()) and high - low < MISSING
    step = 1.0 if is_whole else (high - low) / (MISSING - 1) or 1.0
    return {
        "low": low,
        "step": step,
        "codes": _text(np.where(is_known, np.round((values - low) / step), MISSING), "<u2"),
    }


def _text(values: Array, kind: str) -> str:
    return base64.b64encode(np.ascontiguousarray(values).astype(kind).tobytes()).decode()
