"""Pictures and plots as Matplotlib figures of a stated size. All lengths on the page are in mm."""

import textwrap
from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from fshape._util.atomic import replacing
from fshape.figures.paint import paint
from fshape.figures.picture import Chart, Forest, Frame, Picture
from fshape.figures.raster import rasterise
from fshape.figures.scales import PALETTES, Scale, round_step
from fshape.figures.views import View, titles

INCH = 25.4
SMALL, NORMAL = 6, 7.5  # points; journals ask for 5 to 8
LINE = 3.6  # the height of a line of text
GREY = "#55606e"
MOST_HEIGHT = 200  # of the views together, which leaves room on a journal's page
FINEST = 1400  # pixels along a view; a mesh has no finer detail
_UNDATED: dict[str, Any] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


class Page:
    """A figure on which things are placed from its upper left corner."""

    def __init__(self, width: float, height: float, dpi: float) -> None:
        size = np.round(np.array([width, height]) / INCH * dpi) / dpi + 1e-9  # whole pixels
        self.figure, self._size, self.dpi = Figure(tuple(size), dpi, facecolor="white"), size * INCH, dpi

    def axes(self, left: float, top: float, width: float, height: float) -> Axes:
        box = np.array([left, self._size[1] - top - height, width, height]) / np.tile(self._size, 2)
        axes = _styled(self.figure.add_axes(tuple(box)))
        axes.tick_params(pad=1.5)
        return axes

    def text(self, x: float, y: float, text: str, size: float = NORMAL, **style: Any) -> None:
        style = {"ha": "center", "va": "center"} | style
        self.figure.text(x / self._size[0], 1 - y / self._size[1], fontsize=size, **literal(text, "s"), **style)

    def line(self, left: float, right: float, y: float, **style: Any) -> None:
        self.figure.add_artist(Line2D(np.array([left, right]) / self._size[0], [1 - y / self._size[1]] * 2, **style))

    def view(self, view: View, picture: Picture, frame: Frame, x: float, y: float, zoom: float) -> None:
        """Centred there, with `zoom` mm of paper to a unit of the shape."""
        from scipy import ndimage

        pixel = max(INCH / self.dpi / zoom, view.extent.max() / FINEST)
        raster = rasterise(view.solid, view.axes, pixel)
        image = ndimage.gaussian_filter(paint(raster, picture, Scale.of(picture)), (0.6, 0.6, 0), radius=1)
        height, width = np.array(raster.size) * pixel * zoom
        axes = self.axes(x - width / 2, y - height / 2, width, height)
        axes.imshow(image, aspect="auto", interpolation="none")
        axes.set_axis_off()
        across, down = width / 2 + LINE / 3, height / 2 + LINE / 3
        places = {"right": (across, 0, 270), "left": (-across, 0, 90), "top": (0, -down, 0), "bottom": (0, down, 0)}
        for edge, name in view.edges(frame).items():
            self.text(
                x + places[edge][0],
                y + places[edge][1],
                name,
                SMALL,
                rotation=places[edge][2] * (len(name) > 2),
                color=GREY,
            )

    def legend(self, picture: Picture, x: float, top: float, width: float) -> None:
        """A colour bar, or the labels' names, centred at `x`."""
        scale = Scale.of(picture)
        if picture.values is None or scale.low == scale.high == 0:
            return
        if scale.is_discrete:
            names = scale.names(picture)
            keys = [Patch(color=colour) for _, colour in zip(names, cycle(PALETTES[scale.kind]))]
            place = {"loc": "upper center", "bbox_to_anchor": (x / self._size[0], 1 - (top - 1) / self._size[1])}
            key(self.figure, keys, names, ncols=keys_in_a_row(names, width), **place)
            return
        is_p, passed = scale.kind == "p", scale.is_passed(picture.values)
        low, high = (-np.log10([scale.low, scale.high])) if is_p else (scale.low, scale.high)
        colours = ScalarMappable(Normalize(low, high), ListedColormap(scale.table[:-1] / 255))
        ends, width = ("neither", "min", "max", "both")[passed[0] + 2 * passed[1]], min(0.8 * width, 55)
        bar = self.figure.colorbar(
            colours, self.axes(x - width / 2, top, width, 2.2), orientation="horizontal", extend=ends
        )
        bar.ax.spines["outline"].set_linewidth(0.4)
        if is_p:
            levels = [p for p in (0.05, 0.01, 0.001, 1e-4) if scale.high <= p <= scale.low]
            bar.set_ticks((-np.log10(levels)).tolist(), labels=[f"{p:g}" for p in levels])
        else:
            bar.locator = MaxNLocator(6, steps=[1, 2, 5, 10])
        self.text(x + width / 2 + 1.5, top + 1.1, picture.unit, SMALL + 0.5, ha="left")

    def scale_bar(self, left: float, y: float, most: float, zoom: float) -> None:
        length = round_step(0.4 * most / zoom)
        self.line(left, left + length * zoom, y, color="black", linewidth=1.2, solid_capstyle="butt")
        self.text(left + length * zoom / 2, y + 2.6, f"{length:g} mm", SMALL + 0.5)


def _styled(axes: Axes) -> Axes:
    axes.tick_params(labelsize=SMALL + 0.5, length=2, width=0.5)
    axes.spines[:].set_linewidth(0.5)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def literal(text: str, keyword: str) -> dict[str, Any]:
    """Users' text is no formula, and SVG cannot hold control characters."""
    return {keyword: "".join(c if c.isprintable() or c == "\n" else " " for c in text), "parse_math": False}


def key(owner: Any, handles: Sequence[Any], names: Sequence[str], **style: Any) -> None:
    """The names are set afterwards, since Matplotlib would drop one that starts with an underscore."""
    style = {"frameon": False, "fontsize": SMALL + 0.5, "handlelength": 1.2, "columnspacing": 1} | style
    for text, name in zip(owner.legend(handles, ["-"] * len(names), **style).get_texts(), names, strict=True):
        text.set(**literal(name, "text"))


def keys_in_a_row(names: Sequence[str], width: float) -> int:
    return max(1, int(width / (6 + 1.3 * max(map(len, names), default=0))))


def wrapped(text: str, width: float, size: float = NORMAL) -> list[str]:
    return textwrap.wrap(text, max(10, int(width / (0.19 * size))))


def map_figure(views: Sequence[View], picture: Picture, frame: Frame, width: float, dpi: float) -> Figure:
    """All views have one magnification. Several structures stand side by side, each with its views below another."""
    parts = list(dict.fromkeys(view.structure for view in views))
    if len(parts) > 1:
        columns = [[view for view in views if view.structure == part] for part in parts]
    else:
        count = len(views) if width / len(views) > 40 else -(-len(views) // 2)
        columns = [list(views[k::count]) for k in range(count)]
    cells = [(row, k, view) for k, column in enumerate(columns) for row, view in enumerate(column)]
    extents = np.zeros((max(map(len, columns)), len(columns), 2))
    for row, k, view in cells:
        extents[row, k] = view.extent
    extents = np.maximum(extents, 0.05 * (extents.max() or 1.0))
    widths, heights = extents[..., 0].max(axis=0), extents[..., 1].max(axis=1)
    beside, above = 2.4 * LINE, (2 + any(view.title(frame) for view in views)) * LINE
    room = np.maximum([width - beside * len(widths), MOST_HEIGHT - above * len(heights)], 10)
    zoom = float(min(room / (widths.sum(), heights.sum())))
    widths, heights = zoom * widths + (width - zoom * widths.sum()) / len(widths), zoom * heights + above
    caption, scale, bottom = wrapped(picture.caption, width - 4), Scale.of(picture), heights.sum() + 2
    names = scale.names(picture) if scale.is_discrete else ()
    legend = LINE * max(2, -(-len(names) // keys_in_a_row(names, 0.6 * width)) + 0.5)
    headings = dict(zip(map(id, views), titles(views, frame), strict=True))
    page = Page(width, bottom + legend + LINE * len(caption) + 1, dpi)
    for row, k, view in cells:
        x, top = widths[:k].sum() + widths[k] / 2, heights[:row].sum()
        page.text(x, top + 0.65 * LINE, headings[id(view)], weight="bold")
        page.view(view, picture, frame, x, top + (heights[row] + above) / 2 - LINE, zoom)
    page.scale_bar(LINE, bottom + 1.1, min(0.15 * width, 25), zoom)
    page.legend(picture, 0.53 * width, bottom, 0.6 * width)
    page.text(width / 2, bottom + legend, "\n".join(caption), va="top")
    return page.figure


def plot_figure(plot: Chart | Forest, width: float, dpi: float) -> Figure:
    is_chart = isinstance(plot, Chart)
    height = 0.75 * width if isinstance(plot, Chart) else 16 + 5 * len(plot.rows)
    figure = (page := Page(width, height, dpi)).figure
    figure.set_layout_engine("constrained")
    axes = _styled(figure.add_subplot())
    axes.set_xlabel(
        **literal("\n".join(wrapped(plot.x_label, (0.85 if is_chart else 0.65) * width)), "xlabel"), size=NORMAL
    )
    if isinstance(plot, Forest):
        _draw_forest(axes, plot)
        return page.figure
    style: dict[str, Any] = {"marker": "o", "ms": 3.5, "ls": "", "alpha": 0.85} if plot.is_scatter else {"lw": 1.2}
    colours = zip(plot.lines.values(), cycle(PALETTES["labels"]))
    lines = [axes.plot(*np.array(line, float), color=colour, **style)[0] for line, colour in colours]
    if plot.x_ticks:
        axes.set_xticks(*zip(*plot.x_ticks, strict=True))
        axes.set_xlim(plot.x_ticks[0][0], plot.x_ticks[-1][0])
    axes.set_ylabel(**literal("\n".join(wrapped(plot.y_label, 0.8 * height)), "ylabel"), size=NORMAL)
    if len(lines) > 1:
        key(figure, lines, list(plot.lines), loc="outside upper center", ncols=keys_in_a_row(list(plot.lines), width))
    return figure


def _draw_forest(axes: Axes, plot: Forest) -> None:
    """A filled mark is significant after correction."""
    axes.axvline(0, color=GREY, linewidth=0.5)
    for row, (effect, lower, upper, is_significant) in enumerate(plot.rows.values()):
        axes.plot([lower, upper], [row, row], color="black", linewidth=0.9)
        axes.plot(effect, row, "s", color="black", ms=4, mew=0.8, mfc="black" if is_significant else "white")
    axes.set_yticks(range(len(plot.rows)), [literal(name, "s")["s"] for name in plot.rows], parse_math=False)
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))  # rates have long numbers
    axes.set_ylim(len(plot.rows) - 0.4, -0.6)


def save(figure: Figure, path: Path) -> None:
    """With real text, and the same bytes each time."""
    kind = path.suffix.lower().lstrip(".")
    options: dict[str, Any] = {"metadata": _UNDATED[kind]} if kind in _UNDATED else {}
    options |= {"pil_kwargs": {"compression": "tiff_lzw"}} if kind.startswith("tif") else {}
    style: Any = {"svg.fonttype": "none", "svg.hashsalt": "fshape", "pdf.fonttype": 42, "savefig.bbox": None}
    with matplotlib.rc_context(style), replacing(path) as file:
        figure.savefig(file, format=kind, dpi=figure.dpi, **options)
