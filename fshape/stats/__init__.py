"""From an atlas to findings: where groups differ, how subjects vary, and how one of them deviates.

Each function returns an object with the numbers, a `summary` in words, and `save(folder)`.
"""

from fshape.oct.sectors import Sectors
from fshape.stats.annotations import annotate, scans_to_annotate
from fshape.stats.classification import classify
from fshape.stats.deviation import deviation_maps, project
from fshape.stats.linear.model import linear_model
from fshape.stats.measure import measures
from fshape.stats.modes import principal_modes
from fshape.stats.regional import regional_means

__all__ = [
    "Sectors",
    "annotate",
    "classify",
    "deviation_maps",
    "linear_model",
    "measures",
    "principal_modes",
    "project",
    "regional_means",
    "scans_to_annotate",
]
