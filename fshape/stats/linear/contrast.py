"""One comparison at every vertex: its estimate, its p values, and its significant regions."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from fshape._util.arrays import Array, Indices, Values
from fshape.mesh.topology import components
from fshape.shape import Fshape
from fshape.stats.data.domain import Domain

CORRECTIONS = {  # the array, and its name in a sentence
    "max": ("p_fwer", "family-wise error by the maximum statistic"),
    "tfce": ("p_tfce", "family-wise error by threshold-free cluster enhancement"),
    "fdr": ("q_fdr", "false discovery rate"),
}


class Inference(NamedTuple):
    method: str
    permutations: int
    seed: int
    correction: str
    alpha: float
    every: int | None = None  # how many rearrangements there are, if all were taken in place of random ones

    def resamples(self, kind: str) -> str:
        return f"all {self.every} {kind}" if self.every else f"{self.permutations} {kind} (seed {self.seed})"

    @property
    def array(self) -> str:
        return CORRECTIONS[self.correction][0]

    @property
    def words(self) -> str:
        return CORRECTIONS[self.correction][1]


class Region(NamedTuple):
    """Connected significant vertices with effects of one sign. `area` is a length on a curve; `peak` is a position."""

    vertices: Indices
    area: float
    mean_effect: float
    peak_vertex: int
    peak: tuple[float, float, float]
    peak_effect: float
    peak_t: float
    p: float  # the smallest corrected one


@dataclass(frozen=True, eq=False)
class Estimate:
    """An effect at each vertex, its standard error, and its 95% interval, which is for each vertex by itself."""

    effect: Values = field(repr=False)
    se: Values = field(repr=False)
    lower: Values = field(repr=False)
    upper: Values = field(repr=False)


@dataclass(frozen=True, eq=False)
class Contrast(Estimate):
    """One comparison. Each array has a value a vertex, and NaN where nothing could be tested.

    `effect` is the difference or the slope that `direction` names, `se` its standard error, and `lower` and `upper` its
    95% interval. `p` is for a vertex by itself; `p_fwer`, `p_tfce` and `q_fdr` allow for testing all. `significant`
    follows the chosen correction, and `regions` has its connected patches, the largest first.
    """

    name: str
    suffix: str  # of its arrays in the files
    direction: str  # such as "glaucoma minus normal"
    compared: str  # "between persons", "within persons" or both; or likewise of organs
    t: Values = field(repr=False)
    freedom: Values = field(repr=False)
    p: Values = field(repr=False)
    p_fwer: Values = field(repr=False)
    q_fdr: Values = field(repr=False)
    p_tfce: Values | None = field(repr=False)
    significant: Array = field(default_factory=lambda: np.zeros(0, bool), repr=False)
    regions: list[Region] = field(default_factory=list, repr=False)


class JointTest(NamedTuple):
    """Whether any of more than two groups differ, at each vertex. It does not depend on the reference."""

    F: Values
    p: Values
    p_fwer: Values
    q_fdr: Values
    p_tfce: Values | None
    significant: Array


def significant_regions(
    contrast: Contrast, inference: Inference, template: Fshape | None, domain: Domain | None
) -> Contrast:
    """The contrast with its significant vertices and, on a mesh, its regions, the largest first."""
    p, t, effect = getattr(contrast, inference.array), contrast.t, contrast.effect
    is_significant, regions = p <= inference.alpha, []
    if template is not None and domain is not None:
        sides = np.where(is_significant, np.sign(t), 0)[domain.edges]
        labels = components(domain.edges[sides[:, 0] * sides[:, 1] > 0], len(t))
        for label in np.unique(labels[is_significant & (domain.areas > 0)]):
            inside = np.flatnonzero(labels == label)
            areas, peak = domain.areas[inside], int(inside[np.argmax(np.abs(t[inside]))])
            area, mean = float(areas.sum()), float(np.average(effect[inside], weights=areas))
            at_peak = tuple(template.points[peak].tolist()), float(effect[peak]), float(t[peak])
            regions.append(Region(inside, area, mean, peak, *at_peak, float(p[inside].min())))
    return replace(contrast, significant=is_significant, regions=sorted(regions, key=lambda region: -region.area))
