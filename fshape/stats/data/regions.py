"""Regions on the template: from labels, or from closed curves that were drawn on it."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import cKDTree

from fshape._util.arrays import Array, Indices, Points, dot, norm
from fshape.errors import InputError
from fshape.formats.label_names import read_label_names
from fshape.mesh.geometry import vertex_areas
from fshape.mesh.topology import components, edges
from fshape.prepare.landmarks import check_on_shape
from fshape.results.runs import Atlas
from fshape.shape import STRUCTURE, Fshape, as_points
from fshape.stats.consensus import evenly_along
from fshape.stats.data.layer import LAYER, patches_of_layer
from fshape.stats.data.sample import Data, measured_on

MOST_REGIONS = 2000
OUTLINE_POINTS = 400


def labelled(
    regions: str | ArrayLike, data: Data, template: Fshape, names: Mapping[int, str] | str | Path | None
) -> tuple[Indices, list[str], str]:
    """Each vertex's region, or -1; the regions' names; and what they are, in words.

    Labels that share a name make one region. With `names`, the label 0 is background unless it has one.
    """
    if not isinstance(regions, str):
        votes, layout = np.asarray(regions)[None], "the given labels"
    elif regions in template.arrays:
        votes, layout = template.arrays[regions][None], f"the template's labels '{regions}'"
        layout = "each structure's whole surface" if regions == STRUCTURE and template.structures else layout
    else:
        carried = [fit.deformed.arrays for fit in data.subjects.values()] if isinstance(data, Atlas) else []
        if not isinstance(data, Atlas) or not any(regions in arrays for arrays in carried):
            if regions == LAYER and isinstance(data, Atlas):
                return patches_of_layer(data)
            known = dict.fromkeys(name for arrays in [template.arrays, *carried] for name in arrays)
            raise InputError(
                f"Neither the template nor the subjects have labels '{regions}'. "
                f"Their arrays are: {', '.join(known) or 'none'}. For each patch of a layer such as cartilage, give "
                f"'{LAYER}'."
            )
        votes, layout = measured_on(data, regions)[0], f"the labels '{regions}' that most subjects have at each vertex"
    if votes.shape[1:] != (len(template.points),) or votes.dtype.kind not in "biuf":
        raise InputError(f"Cannot use {layout}: give one whole number for each of {len(template.points)} vertices.")
    labels = np.unique(votes[np.isfinite(votes)]).astype(float)
    if (labels != np.round(labels)).any() or not 0 < len(labels) <= MOST_REGIONS:
        raise InputError(
            f"Cannot use {layout}: labels are whole numbers, of up to {MOST_REGIONS} kinds. Choose others."
        )
    tally = np.array([np.count_nonzero(votes == label, axis=0) for label in labels])
    winners = np.where(tally.any(axis=0), labels[tally.argmax(axis=0)], np.nan)
    present = (
        np.unique(winners[np.isfinite(winners) & (vertex_areas(template.points, template.cells) > 0)])
        .astype(int)
        .tolist()
    )
    given = read_label_names(Path(names)) if isinstance(names, str | Path) else dict(names or {})
    if given and not given.keys() & {*present} - {0}:
        raise InputError(
            f"None of {layout} ({', '.join(map(str, present[:8]))}) has a name in that table. Give their own table."
        )
    if isinstance(regions, str) and regions == STRUCTURE and not given:
        given = dict(enumerate(template.structures))
    if given.get(0, "").casefold() in ("background", "unknown", "???", "none", "clear label"):
        del given[0]
    called = {label: given.get(label, f"label_{label}") for label in present if label or not names or 0 in given}
    found, region = list(dict.fromkeys(called.values())), np.full(len(winners), -1)
    for label, name in called.items():
        region[winners == label] = found.index(name)
    return region, found, layout


def outlined(outlines: Mapping[str, ArrayLike], template: Fshape) -> tuple[Indices, list[str], str]:
    """As `labelled`. Where two overlap, the later one counts."""
    region = np.full(len(template.points), -1)
    for index, (name, controls) in enumerate(outlines.items()):
        points = as_points(controls)
        check_on_shape(dict(enumerate(points)), template, f"The points of the outline {name!r}")  # type: ignore[arg-type]
        if not (inside := _inside(evenly_along(points, True, OUTLINE_POINTS), template)).any():
            raise InputError(
                f"The outline {name!r} encloses no vertex of the template. Draw a closed curve on it, or a wider one."
            )
        region[inside] = index
    if hidden := [name for index, name in enumerate(outlines) if index not in region]:
        raise InputError(f"The outline {hidden[0]!r} lies wholly within a later one. Give it after that.")
    return region, list(outlines), "the regions that were drawn on the template"


def _inside(outline: Points, template: Fshape) -> Array:
    """The smaller side of the outline, which is followed along the mesh's edges."""
    points, links, count = template.points, edges(template.cells).ends, len(template.points)
    graph = sparse.csr_matrix(
        (norm(points[links[:, 0]] - points[links[:, 1]]) + 1e-12, tuple(links.T)), shape=(count, count)
    )
    stops = cKDTree(points).query(outline)[1]
    stops = stops[stops != np.roll(stops, 1)]
    on_path = np.zeros(count, bool)
    for before, goal in zip(dijkstra(graph, False, stops, True)[1], np.roll(stops, -1), strict=True):
        while goal >= 0:
            on_path[goal], goal = True, before[goal]
    is_cut = on_path[links]
    labels = components(links[~is_cut.any(axis=1)], count)
    sides = np.unique(labels[links[is_cut.any(axis=1)][~is_cut[is_cut.any(axis=1)]]])
    if len(sides) < 2:
        return np.zeros(count, bool)
    sizes = np.bincount(labels, vertex_areas(points, template.cells))
    inside = np.isin(labels, sides[sides != sides[sizes[sides].argmax()]])
    # A vertex on the path counts if it lies on the inner side of the outline itself.
    path = np.flatnonzero(on_path)
    inner, outer = (points[side][cKDTree(points[side]).query(points[path])[1]] for side in (inside, ~inside & ~on_path))
    inside[path] = dot(points[path] - outline[cKDTree(outline).query(points[path])[1]], inner - outer) > 0
    return inside
