"""Maps with their legends, and charts, as parts of a page."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np

from fshape._util.arrays import Values
from fshape.figures.encode import png_address
from fshape.figures.paint import paint
from fshape.figures.picture import Chart, Frame, Picture
from fshape.figures.raster import Raster
from fshape.figures.scales import PALETTES, Scale, round_step
from fshape.figures.views import View, titles
from fshape.report.markup import Markup, number, tag


def legend(picture: Picture) -> Markup:
    scale = Scale.of(picture)
    if scale.is_discrete:
        pairs = zip(scale.names(picture), cycle(PALETTES[scale.kind]))
        keys = (tag("span", tag("b", "■ ", style=f"color:{colour}"), name) for name, colour in pairs)
        return tag("div", *keys, class_="key")
    if scale.low == scale.high == 0:
        return Markup()
    bar = tag("span", class_="bar", style=f"background:linear-gradient(90deg,{','.join(PALETTES[scale.kind])})")
    below, above = (
        ("grey above ", "") if scale.kind == "p" else map(str.__mul__, ("≤ ", "≥ "), scale.is_passed(picture.values))
    )
    ends = below + number(scale.low), f"{above}{number(scale.high)} {picture.unit}".strip()
    return tag("div", tag("span", ends[0]), bar, tag("span", ends[1]), class_="legend")


def map_figure(seen: Sequence[tuple[View, Raster]], picture: Picture, frame: Frame) -> Markup:
    images, scale = [], Scale.of(picture)
    for (view, raster), title in zip(seen, titles([view for view, _ in seen], frame), strict=True):
        edges = view.edges(frame)
        image = tag("img", src=png_address(paint(raster, picture, scale)), alt=f"{picture.caption}; {title}")
        image = tag(
            "div",
            image,
            *(tag("span", name, class_=edge + " axis" * (len(name) < 3)) for edge, name in edges.items()),
            class_="compass",
        )
        images.append(tag("div", tag("b", title), image, class_="named") if seen[1:] else image)
    width = f"of{len(seen)}" if len(seen) < 3 else "wide"
    parts = tag("div", *images, class_="views"), legend(picture), tag("figcaption", picture.caption)
    return tag("figure", *parts, class_=width)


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
        colour = PALETTES["labels"][index % len(PALETTES["labels"])]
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
    step = round_step((high - low) / 5 or 1.0)
    first = np.floor(low / step)
    return step * np.arange(first, max(np.ceil(high / step - 1e-9), first + 1) + 1)
