"""One page about one eye or joint against normal ones, laid out as the printouts of OCT devices are."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Wedge

from fshape._util.arrays import Values
from fshape._util.version import VERSION
from fshape.figures.paper import GREY, NORMAL, SMALL, Page, literal, wrapped
from fshape.figures.picture import Frame, Picture
from fshape.figures.scales import PALETTES
from fshape.figures.views import View

WIDTH, HEIGHT, EDGE = 210, 279, 14  # mm; it fits both A4 and Letter
COLOURS = ("#e2e2e2", "#a5d9b4", "#f9e873", "#ee8088")  # by level, pale enough for text on them
MOST_REGIONS = 9


class Region(NamedTuple):
    name: str
    value: float
    expected: float
    limit: float  # below which 5% of normal ones lie
    level: int
    angles: tuple[float, float] | None = None  # of a sector, in degrees from temporal through superior


class Profile(NamedTuple):
    title: str
    angles: Values
    values: Values
    limits: Sequence[Values]  # 1%, 5%, the expected value, and the upper end of the interval


class Trend(NamedTuple):
    x_label: str
    times: Values
    values: Values
    line: Values
    words: str


class Printout(NamedTuple):
    title: str
    facts: Sequence[str]
    warnings: Sequence[str]
    quantity: str  # with its unit
    views: Sequence[View]
    frame: Frame
    maps: Sequence[Picture]
    regions: Sequence[Region]
    profile: Profile | None
    trend: Trend | None


def printout_figure(sheet: Printout) -> Figure:
    page, inner = Page(WIDTH, HEIGHT, 200), WIDTH - 2 * EDGE
    page.text(EDGE, 13, sheet.title[:52], 13, ha="left", weight="bold")
    page.text(WIDTH - EDGE, 13, "For research, not for diagnosis", 8, ha="right", color=PALETTES["levels"][2])
    page.line(EDGE, WIDTH - EDGE, 18, color="black", linewidth=0.8)
    page.text(EDGE, 20, "\n".join(wrapped(" ".join(sheet.facts), inner)[:4]), ha="left", va="top", linespacing=1.4)
    for row, line in enumerate(wrapped(" ".join(sheet.warnings), inner, SMALL)[:3]):
        page.text(EDGE, 35 + 2.8 * row, line, SMALL, ha="left", color=PALETTES["levels"][2])
    top = _maps(page, sheet, 46) + 6
    rest = (HEIGHT - 12 - top) / (1 + bool(sheet.profile and sheet.trend))
    _regions(page, sheet, top, min(rest, 72))
    plots = [plot for plot in (sheet.profile, sheet.trend) if plot]
    for row, plot in enumerate(plots):
        left = EDGE + (12 if row else 100)
        axes = page.axes(left, top + row * rest + 5, WIDTH - EDGE - left, min(rest, 72) - 20)
        axes.set_ylabel(**literal(sheet.quantity, "ylabel"), size=NORMAL)
        if isinstance(plot, Profile):
            _profile(axes, plot)
        else:
            _trend(axes, plot)
    page.line(EDGE, WIDTH - EDGE, HEIGHT - 12, color=GREY, linewidth=0.4)
    note = (
        "Green: within normal. Yellow: below 5% of normal ones. Red: below 1%. Grey: no value. In brackets: expected."
    )
    page.text(EDGE, HEIGHT - 9, f"{note} Fshape {VERSION}.", SMALL, ha="left", color=GREY)
    return page.figure


def _maps(page: Page, sheet: Printout, top: float) -> float:
    """A column for each map, and a row for each view. Returns where they end."""
    width, extents = (WIDTH - 2 * EDGE) / len(sheet.maps), np.array([view.extent for view in sheet.views]) + 1e-9
    zoom = min((width - 10) / extents[:, 0].max(), (135 - 9 * len(extents)) / extents[:, 1].sum())
    ends = top + 4 + np.cumsum(heights := zoom * extents[:, 1] + 9)
    for column, picture in enumerate(sheet.maps):
        x = EDGE + (column + 0.5) * width
        page.text(x, top, picture.caption[:38], 8, weight="bold")
        for view, end, height in zip(sheet.views, ends, heights, strict=True):
            page.view(view, picture, sheet.frame, x, end - height / 2, zoom)
            if not column:
                page.text(EDGE - 3, end - height / 2, view.title(sheet.frame), SMALL, rotation=90)
        page.legend(picture, x, ends[-1], width + 12 * (picture.scale == "levels") - 6)
    return float(ends[-1] + 8)


def _regions(page: Page, sheet: Printout, top: float, height: float) -> None:
    regions, step = sheet.regions[-MOST_REGIONS:], min(5.5, (height - 6) / (len(sheet.regions[-MOST_REGIONS:]) + 1))
    left = EDGE
    if sectors := [item for item in regions if item.angles]:
        _wheel(page, sheet, sectors, regions[-1], top)
        regions, top = regions[-1:], top + 50
    for x, text in ((42, "mean"), (58, "expected"), (74, "5% limit")):
        page.text(left + x, top + 2, text, SMALL + 0.5, color=GREY)
    for row, item in enumerate(regions, 1):
        y = top + 2 + step * row
        page.text(left, y, item.name[:24], ha="left")
        page.text(left + 42, y, _number(item.value), bbox={"fc": COLOURS[item.level], "ec": "none", "pad": 1.8})
        page.text(left + 58, y, _number(item.expected))
        page.text(left + 74, y, _number(item.limit))


def _wheel(page: Page, sheet: Printout, sectors: Sequence[Region], whole: Region, top: float) -> None:
    """Temporal lies where it does in the maps. The expected value stands in brackets."""
    axes = page.axes(EDGE + 17, top - 1, 48, 48)
    axes.set(xlim=(-1.2, 1.2) if sheet.views[0].edges(sheet.frame).get("right") == "temporal" else (1.2, -1.2))
    axes.set(ylim=(-1.2, 1.2))
    axes.set_axis_off()
    for item in sectors:
        assert item.angles
        axes.add_patch(Wedge((0, 0), 1, *item.angles, width=0.66, fc=COLOURS[item.level], ec="white", lw=1))
        way = np.exp(1j * np.radians(np.mean(item.angles)))
        letters = "".join(word[0].upper() for word in ("sup", "inf", "temp", "nas") if word in item.name)
        axes.text(1.13 * way.real, 1.13 * way.imag, letters, size=SMALL, ha="center", va="center", color=GREY)
        for dy, text, size in ((0.06, _number(item.value), 8), (-0.1, f"({_number(item.expected)})", 5)):
            axes.text(0.68 * way.real, 0.68 * way.imag + dy, text, size=size, ha="center", va="center")
    axes.add_patch(Wedge((0, 0), 0.31, 0, 360, fc=COLOURS[whole.level], ec="none"))
    axes.text(0, 0, _number(whole.value), size=8, weight="bold", ha="center", va="center")


def _profile(axes: Axes, profile: Profile) -> None:
    lowest, low, expected, high = profile.limits
    floor = min(0.0, np.nanmin([lowest, profile.values]))
    for level, ends in ((3, (floor, lowest)), (2, (lowest, low)), (1, (low, high))):
        axes.fill_between(profile.angles, *ends, color=COLOURS[level], linewidth=0)
    axes.plot(profile.angles, expected, color=PALETTES["levels"][0], linewidth=0.8)
    axes.plot(profile.angles, profile.values, color="black", linewidth=1.2)
    axes.set_xticks(range(0, 361, 90), list("TSNIT"))
    axes.set(xlim=(0, 360), ylim=(floor, None))
    axes.set_title(profile.title, size=NORMAL, weight="bold")


def _trend(axes: Axes, trend: Trend) -> None:
    axes.plot(trend.times, trend.line, color=GREY, linewidth=0.9)
    axes.plot(trend.times, trend.values, "o", color="black", markersize=4)
    # At least a tenth of the level each way, so that a stable organ looks stable.
    middle = trend.values.mean()
    reach = max(0.1 * abs(middle), 0.8 * np.ptp(trend.values)) or 1.0
    axes.set_ylim(middle - reach, middle + reach)
    axes.set_xlabel(**literal(trend.x_label, "xlabel"), size=NORMAL)
    axes.set_title(**literal(trend.words, "label"), size=NORMAL, weight="bold")


def _number(value: float) -> str:
    return "–" if np.isnan(value) else f"{value:.0f}" if abs(value) >= 20 else f"{value:.3g}"
