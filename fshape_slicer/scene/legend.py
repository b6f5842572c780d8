"""A model's legend: below the map, with one line as its title and round numbers."""

import math
from typing import TypeAlias

import slicer

from fshape_slicer.scene import views
from fshape_slicer.scene.nodes import Node

Range: TypeAlias = tuple[float, float]
FONT_SIZE, THICKNESS, ROW, COLUMN = 16, 48, 19, 130  # pixels; the last two are of a column of labels
HEIGHT = THICKNESS + 12  # with its margin
MOST_STEPS = 6
_ROUND = (1, 2, 2.5, 5)


def legend_of(model: Node) -> Node:
    return slicer.modules.colors.logic().GetColorLegendDisplayNode(model)


def set_legend(model: Node, title: str, limits: Range | None, labels: int = 0) -> None:
    """Of a scale between those limits; or else of so many labels, whose names stand in a column at the left."""
    legend = legend_of(model) or slicer.modules.colors.logic().AddDefaultColorLegendDisplayNode(model)
    with slicer.util.NodeModify(legend):
        for text in (legend.GetTitleTextProperty(), legend.GetLabelTextProperty()):
            text.SetFontFamilyToArial()
            text.SetFontSize(FONT_SIZE)
            text.SetColor(*views.ink())
            text.SetShadow(False)
        legend.SetTitleText(f"{title}\n ")  # without a second line, the title touches the numbers
        legend.GetTitleTextProperty().SetLineSpacing(0.35)
        legend.SetUseColorNamesForLabels(not limits)
        legend.SetOrientation(legend.Horizontal if limits else legend.Vertical)
        legend.SetPosition(*(0.5, 0.02) if limits else (0.01, 0.02))
        count, layout = _ticks(limits) if limits else (labels, "%s")
        legend.SetNumberOfLabels(count)
        legend.SetLabelFormat(layout)
        fit_legend(model)
        legend.Modified()


def fit_legend(model: Node) -> None:
    """Slicer makes the text as large as the legend has room for, and takes its size as a share of the view."""
    if legend := legend_of(model):
        width, height = views.size()
        if legend.GetOrientation() == legend.Horizontal:
            legend.SetSize(min(THICKNESS / height, 0.15), min(max(0.5, 400 / width), 0.9))
        else:
            legend.SetSize(min(COLUMN / width, 0.25), min(ROW * (legend.GetNumberOfLabels() + 1.5) / height, 0.9))


def rounded(low: float, high: float) -> Range:
    """The narrowest range around these that a few round steps span."""
    power = 10.0 ** math.floor(math.log10((high - low) / MOST_STEPS))
    spans = [
        (math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9), step)
        for step in (factor * power * tens for tens in (1, 10) for factor in _ROUND)
    ]
    first, last, step = min(
        (span for span in spans if span[1] - span[0] <= MOST_STEPS), key=lambda span: (span[1] - span[0]) * span[2]
    )
    return float(f"{first * step:.12g}"), float(f"{last * step:.12g}")


def _ticks(limits: Range) -> tuple[int, str]:
    """How many, and their format. A range that no round step spans has its ends alone."""
    low, high = limits
    for steps in range(MOST_STEPS, 1, -1):
        step = float(f"{(high - low) / steps:.9g}")
        digits, _e, exponent = f"{step:.6e}".partition("e")
        if float(digits) in _ROUND and abs(low / step - round(low / step)) < 1e-6:
            decimals = max(0, (float(digits) == 2.5) - int(exponent))
            return steps + 1, f"%.{decimals}f" if decimals <= 4 and step < 1e5 else "%.3g"
    return 2, "%.6g"
