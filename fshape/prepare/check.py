"""Surveys shapes, and says which differ from their cohort. It is quick enough to run before every fit."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fshape._util.arrays import Array, Cells, Indices, Points, label_rows, norm
from fshape._util.parallel import parallel_map
from fshape.concerns import Concern
from fshape.errors import InputError
from fshape.mesh.geometry import cell_areas, cell_vectors, is_sheet, moments
from fshape.mesh.similarity import MIRROR, Similarity
from fshape.mesh.topology import components, edges
from fshape.prepare.align import align
from fshape.prepare.observations import Observation
from fshape.prepare.samples import AlignmentSamples, PosePrior
from fshape.prepare.scales import other_scales
from fshape.prepare.start import most_typical, traits_of
from fshape.shape import Fshape

STRAY = 0.01  # a piece smaller than this share of the largest does not count in comparisons
PINHOLE = 0.5  # nor does a hole whose rim is shorter than this many radii of the shape


class Form(NamedTuple):
    """The topology that matters to a fit. A handle does not: the match passes over it, or its verdict says so."""

    pieces: int
    boundaries: int | None  # loops of a surface, ends of a curve; None where they are a scan's cuts through a solid


@dataclass(frozen=True)
class Survey:
    kind: str
    form: Form
    radius: float
    samples: AlignmentSamples | None  # of its right-sided image, where sides are to be compared
    signal_size: float | None  # its root mean square


def survey(shape: Fshape, with_side: bool = False) -> Survey:
    areas = cell_areas(shape.points, shape.cells)
    if not areas.sum() > 0:
        measure = "area" if shape.kind == "surface" else "length"
        raise InputError(f"the {shape.kind} has no {measure}. Check that its coordinates were saved.")
    if shape.signal is not None and np.isnan(shape.signal).all(axis=0).any():
        raise InputError("the signal is NaN everywhere. Leave the file out, or fit without a signal (--no-signal).")
    cells, (links, rim, _) = _sewn(shape.points, shape.cells)
    radius = float(np.sqrt(np.trace(moments(shape.points, shape.cells)[1])))
    labels = components(links, len(shape.points))
    sizes = np.bincount(labels[cells[:, 0]], areas, len(shape.points))
    is_large = sizes > STRAY * sizes.max()
    if shape.kind == "curve":
        form = Form(int(np.count_nonzero(sizes)), len(rim))
    else:
        loops = components(rim, len(shape.points))[rim[:, 0]]
        lengths = np.bincount(loops, norm(shape.points[rim[:, 0]] - shape.points[rim[:, 1]]))
        is_wide = (lengths[loops] > PINHOLE * radius) & is_large[labels[rim[:, 0]]]
        is_cut_solid = shape.partial and not is_sheet(cell_vectors(shape.points, shape.cells))
        form = Form(int(is_large.sum()), None if is_cut_solid else len(np.unique(loops[is_wide])))
    signal_size = None if shape.signal is None else _root_mean_square(shape.signal)
    return Survey(shape.kind, form, radius, _samples(shape) if with_side else None, signal_size)


def differences(surveys: Mapping[str, Survey], structure: str, with_scales: bool) -> list[Concern]:
    """The ways in which some of these shapes, all of one kind, differ from the rest."""
    radii = {name: item.radius for name, item in surveys.items()}
    signals = {name: item.signal_size for name, item in surveys.items() if item.signal_size is not None}
    found = [*other_scales(radii, "size"), *other_scales(signals, "signal size")] if with_scales else []
    found += _other_topology(surveys)
    if mirrored := _likely_mirrored({name: item.samples for name, item in surveys.items() if item.samples}):
        other = _rest(surveys, next(name for name in surveys if name not in mirrored))
        found += [Concern("mirror image", name, other=other) for name in mirrored]
    return [replace(item, structure=structure) for item in found]


def _samples(shape: Fshape) -> AlignmentSamples:
    start = PosePrior(Similarity(MIRROR) if shape.side == "left" else Similarity(), may_mirror=True)
    return AlignmentSamples.from_parts([Observation.from_shape("", shape)], start)


def _likely_mirrored(samples: Mapping[str, AlignmentSamples]) -> list[str]:
    """The smaller group, by the search that a fit makes."""
    cohort = list(samples.values())
    if len(cohort) < 2:
        return []
    if len({item.signal.shape[1] for item in cohort}) > 1:
        cohort = [replace(item, signal=item.signal[:, :1]) for item in cohort]
    host = cohort[most_typical(list(map(traits_of, cohort))) if len(cohort) > 2 else 0]
    mirrored = parallel_map(lambda item: item is not host and align(item, host).pose.is_mirror, cohort)
    fewer = 2 * sum(mirrored) <= len(cohort)
    return [name for name, is_mirror in zip(samples, mirrored, strict=True) if is_mirror == fewer]


def _other_topology(surveys: Mapping[str, Survey]) -> Iterator[Concern]:
    are_curves = any(item.kind == "curve" for item in surveys.values())
    if are_curves and min(item.form.pieces for item in surveys.values()) > 10:  # bundles, whose fibres nobody counts
        return
    named: set[str] = set()  # a further piece brings a further boundary
    for trait, kind in enumerate(("pieces", "ends" if are_curves else "boundaries")):
        values = {name: value for name, item in surveys.items() if (value := item.form[trait]) is not None}
        for usual, _ in Counter(values.values()).most_common(1):
            other = f"{usual} in {_rest(surveys, next(name for name in values if values[name] == usual))}"
            odd = [name for name in values if values[name] != usual and name not in named]
            named.update(odd)
            yield from (Concern(kind, name, "", values[name], other=other) for name in odd)


def _rest(cohort: Mapping[str, object], example: str) -> str:
    return example if len(cohort) == 2 else "the cohort"


def _root_mean_square(signal: Array) -> float:
    observed = abs(signal[~np.isnan(signal)])
    largest = float(observed.max()) or 1.0
    return largest * float(np.sqrt(np.mean((observed / largest) ** 2)))


def count_parts(cells: Cells, count: int) -> tuple[int, int, int]:
    """Of a cleaned mesh with that many vertices: all its pieces, its boundaries or ends, and its non-manifold edges."""
    links, rim, uses = _edges(cells)
    pieces = int(components(links, count).max()) + 1
    if cells.shape[1] == 2:
        return pieces, len(rim), 0
    return pieces, len(np.unique(components(rim, count)[rim])), int((uses > 2).sum())


class _Edges(NamedTuple):
    links: Cells
    rim: Array  # the edges that one triangle has, or the ends of a curve
    uses: Indices  # how many cells have each edge, or each vertex of a curve


def _sewn(points: Points, cells: Cells) -> tuple[Cells, _Edges]:
    """The cells with their seams closed.

    Only points on the boundary are compared, which takes a fraction of the time of a whole cleaning.
    """
    found = _edges(cells)
    on_rim = np.unique(found.rim)
    labels, firsts = label_rows(points[on_rim])
    if len(firsts) == len(on_rim):
        return cells, found
    merged = np.arange(len(points))
    merged[on_rim] = on_rim[firsts[labels]]
    return merged[cells], _edges(merged[cells])


def _edges(cells: Cells) -> _Edges:
    if cells.shape[1] == 2:
        uses = np.bincount(cells.ravel())
        return _Edges(cells, np.flatnonzero(uses == 1), uses)
    links, _, uses = edges(cells)
    return _Edges(links, links[uses == 1], uses)
