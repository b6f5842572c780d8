"""Maps with their colour scales, and line charts."""

import base64
from collections.abc import Iterator, Mapping, Sequence
from itertools import cycle
from typing import NamedTuple

import numpy as np

from fshape._util.arrays import Array, Values
from fshape.report.document import LEVELS, Chart
from fshape.report.markup import Markup, number, tag
from fshape.report.raster import View

NO_VALUE = (205, 205, 205)
MOST_LABELS = 16  # in a legend
P_RANGE = (0.05, 0.0005)
_PALETTES = {
    "plain": ("#440154", "#3b528b", "#21918c", "#5ec962", "#fde725"),
    "signed": ("#1d4f9c", "#7fb0d8", "#f4f2ee", "#ee9a78", "#a8182b"),
    "p": ("#ffe28a", "#f58b3c", "#a8182b"),
    "labels": ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442", "#5b4b8a"),
    "levels": ("#5cb874", "#f7dc3c", "#d0202e"),  # as on OCT printouts
}


class Scale(NamedTuple):
    kind: str
    low: float
    high: float

    @classmethod
    def from_values(cls, kind: str, values: Array) -> "Scale":
        known = values[np.isfinite(values)]
        if kind == "p":
            return cls(kind, *P_RANGE)
        low, high = (float(known.min()), float(known.max())) if known.size else (0.0, 0.0)
        return cls(kind, -max(-low, high), max(-low, high)) if kind == "signed" else cls(kind, low, high)

    def colours(self, values: Values) -> Array:
        palette = np.array([list(bytes.fromhex(colour[1:])) for colour in _PALETTES[self.kind]], float)
        if self.kind in ("labels", "levels"):
            return np.where(
                (values > 0)[:, None], palette[(np.nan_to_num(values).astype(int) - 1) % len(palette)], NO_VALUE
            )
        if self.kind == "p":
            share = np.log(np.where(values <= self.low, np.maximum(values, self.high), np.nan) / self.low)
            share /= np.log(self.high / self.low)
        else:
            share = (values - self.low) / (self.high - self.low) if self.high > self.low else 0 * values + 0.5
        stops, steps = np.linspace(0, 1, len(palette)), np.linspace(0, 1, 255)
        table = np.vstack([np.column_stack([np.interp(steps, stops, channel) for channel in palette.T]), NO_VALUE])
        return table[np.nan_to_num(np.round(254 * np.clip(share, 0, 1)), nan=255).astype(int)]

    def legend(self, unit: str = "") -> Markup:
        if self.kind in ("labels", "levels"):
            names = LEVELS if self.kind == "levels" else range(1, int(min(self.high, MOST_LABELS)) + 1)
            pairs = zip(names, cycle(_PALETTES[self.kind]))
            keys = (tag("span", tag("b", "■ ", style=f"color:{colour}"), name) for name, colour in pairs)
            return tag("div", *keys, class_="key")
        if self.low == self.high == 0:
            return Markup()
        bar = tag("span", class_="bar", style=f"background:linear-gradient(90deg,{','.join(_PALETTES[self.kind])})")
        return tag(
            "div",
            tag("span", ("grey above " if self.kind == "p" else "") + number(self.low)),
            bar,
            tag("span", f"{number(self.high)} {unit}".strip()),
            class_="legend",
        )


def map_figure(
    views: Sequence[View],
    values: Array | None,
    caption: str,
    scale: Scale | str = "plain",
    unit: str = "",
    compass: Mapping[str, str] | None = None,
) -> Markup:
    """Without values, the bare shape. A `compass` names the picture's sides."""
    if values is not None and isinstance(scale, str):
        scale = Scale.from_values(scale, values)
    images = []
    for view in views:
        colours = np.array([NO_VALUE])
        if values is not None and isinstance(scale, Scale):
            colours = scale.colours(view.sample(values.astype(float), smooth=scale.kind in ("plain", "signed")))
        source = "data:image/png;base64," + base64.b64encode(view.png(colours)).decode()
        image = tag("img", src=source, alt=f"{caption}; {view.caption}", title=view.caption)
        if view.structure:
            image = tag("div", image, tag("b", view.structure), tag("span", view.caption), class_="structure")
        images.append(tag("div", image, *_side_names(view, compass), class_="compass") if compass else image)
    legend = scale.legend(unit) if isinstance(scale, Scale) else ""
    width = f"of{len(views)}" if len(views) < 3 else "wide"
    return tag("figure", tag("div", *images, class_="views"), legend, tag("figcaption", caption), class_=width)


def _side_names(view: View, compass: Mapping[str, str]) -> Iterator[Markup]:
    for name, opposite in (("temporal", "nasal"), ("superior", "inferior")):
        axis, sign = compass[name][0], compass[name][1]
        for along, sides in zip(view.axes[:, "xyz".index(axis)], (("right", "left"), ("top", "bottom")), strict=True):
            if along:
                names = (name, opposite) if (along > 0) == (sign == "+") else (opposite, name)
                yield from (tag("span", text, class_=side) for text, side in zip(names, sides, strict=True))


def chart_figure(chart: Chart) -> Markup:
    left, right, top, bottom = 62, 470, 12, 240
    x_ticks, y_ticks = (_ticks([value for line in chart.lines.values() for value in line[k]]) for k in range(2))
    x_names = [f"{tick:g}" for tick in x_ticks]
    if chart.x_ticks:
        x_ticks, x_names = np.array([place for place, _ in chart.x_ticks]), [name for _, name in chart.x_ticks]

    def across(x: Sequence[float] | Values) -> Values:
        return np.interp(x, x_ticks[[0, -1]], (left, right)).round(1)

    def up(y: Sequence[float] | Values) -> Values:
        return np.interp(y, y_ticks[[0, -1]], (bottom, top)).round(1)

    parts, names = [], []
    for tick, y in zip(y_ticks, up(y_ticks), strict=True):
        parts += [tag("line", x1=left, x2=right, y1=y, y2=y), tag("text", f"{tick:g}", x=left - 6, y=y + 4, class_="y")]
    parts += [tag("text", name, x=x, y=bottom + 18) for name, x in zip(x_names, across(x_ticks), strict=True)]
    parts.append(tag("text", chart.x_label, x=(left + right) / 2, y=bottom + 38))
    parts.append(tag("text", chart.y_label, transform=f"translate(12 {(top + bottom) / 2}) rotate(-90)"))
    for index, (name, (xs, ys)) in enumerate(chart.lines.items()):
        colour = _PALETTES["labels"][index % len(_PALETTES["labels"])]
        points = " ".join(f"{x},{y}" for x, y in zip(across(xs), up(ys), strict=True))
        if chart.is_scatter:
            parts += [
                tag("circle", cx=x, cy=y, r=4, fill=colour, opacity=0.8)
                for x, y in zip(across(xs), up(ys), strict=True)
            ]
        else:
            parts.append(tag("polyline", points=f"{points} {points.split()[-1]}", stroke=colour))  # one point draws too
        names.append(tag("span", tag("b", "● " if chart.is_scatter else "━ ", style=f"color:{colour}"), name))
    drawing = tag("svg", *parts, viewBox="0 0 490 285", role="img", aria_label=chart.title)
    return tag("figure", drawing, tag("div", *names, class_="key"), tag("figcaption", chart.title), class_="chart")


def _ticks(values: Sequence[float]) -> Values:
    """Round numbers that enclose the values and zero."""
    low, high = min(0.0, *values), max(0.0, *values)
    rough = (high - low) / 5 or 1.0
    power = 10 ** np.floor(np.log10(rough))
    step = power * next(factor for factor in (1, 2, 5, 10) if factor * power >= rough * (1 - 1e-9))
    first = np.floor(low / step)
    return step * np.arange(first, max(np.ceil(high / step - 1e-9), first + 1) + 1)
