"""From an atlas to findings: where groups differ, how subjects vary, and how one of them deviates."""

from fshape.stats.contrasts import Contrast, LinearModel, Region
from fshape.stats.linear import linear_model

__all__ = ["Contrast", "LinearModel", "Region", "linear_model"]
