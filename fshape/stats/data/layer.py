"""Where a layer lies that covers only a part of its surface, as cartilage does."""

import numpy as np

from fshape._util.arrays import Array, Indices, nan_mean
from fshape.errors import InputError
from fshape.mesh.geometry import vertex_areas
from fshape.mesh.topology import components, edges
from fshape.results.pictures import frame_of
from fshape.results.runs import Atlas
from fshape.shape import STRUCTURE
from fshape.stats.data.sample import measured_on

LAYER = "layer"  # in place of the name of an array of labels
PATCHES = "each connected patch on which at least a third of the scans have the layer"
COVERED = 1 / 3  # of the scans must have the layer at a place for it to belong there; disease can bare it in the rest
LEAST_PATCH = 0.1  # of a structure's layer; a smaller patch is a fringe that only some scans have


def is_covered(thickness: Array) -> Array:
    """For each vertex, from a row a scan."""
    return np.asarray(nan_mean(np.sign(thickness)) >= COVERED)


def is_bare(values: Array) -> Array:
    """For each vertex, whether it has data but no layer. Values of both signs are no thickness."""
    return ~is_covered(values) & (values == 0).any(axis=0) & ~(values < 0).any()


def patches_of_layer(atlas: Atlas) -> tuple[Indices, list[str], str]:
    """Each vertex's patch, or -1; the patches' names; and what they are, in words."""
    template = atlas.template
    thickness = None if template.signal is None else measured_on(atlas, "measured")[0]
    if thickness is None or thickness.ndim > 2 or not is_covered(thickness).any():
        raise InputError("The scans have no layer with a thickness. Extract them with --thickness-of.")
    covered, links = is_covered(thickness), edges(template.cells).ends
    patches = components(links[covered[links].all(axis=1)], len(covered))
    areas, frame = vertex_areas(template.points, template.cells) * covered, frame_of(atlas, template, atlas.subjects)
    region, names = np.full(len(covered), -1), list[str]()
    for index, structure in enumerate(template.structures or [LAYER]):
        sizes = np.bincount(patches, areas * (template.arrays[STRUCTURE] == index if template.structures else 1))
        own = [patches == k for k in np.argsort(-sizes, kind="stable") if sizes[k] > LEAST_PATCH * sizes.sum()]
        called = [f"{structure} {number + 1}" for number in range(len(own))] if own[1:] else [structure]
        if len(own) == 2:
            step = np.subtract(*(np.average(template.points, axis=0, weights=areas * patch) for patch in own))
            axis = int(np.abs(step).argmax())
            ways = ["xyz"[axis] + sign for sign in ("+-" if step[axis] > 0 else "-+")]
            called = [f"{frame[way]} {structure}" for way in ways] if ways[0] in frame else called
        for name, patch in zip(called, own, strict=False):
            region[patch] = len(names)
            names.append(name)
    return region, names, PATCHES
