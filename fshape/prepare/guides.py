"""The arrays that steer a match in place of the signal, in units in which all scans agree."""

from collections.abc import Mapping, Sequence

import numpy as np

from fshape._util.arrays import Array
from fshape.formats.source import refuse
from fshape.mesh.geometry import Mesh
from fshape.mesh.patches import Patches
from fshape.mesh.refine import refined
from fshape.mesh.topology import neighbours
from fshape.prepare.clean import Cleaned
from fshape.prepare.compatible import describe
from fshape.prepare.inputs import ShapeSummary, guide_named, scalar_maps
from fshape.prepare.units import Dimensions, snapped

POOL_SIZE = 0.025  # of the shape's size; just below the finest width over which a guide is smoothed
EXTREME = 0.005  # the share of values at either end that is clipped, so that a spike does not set the scale


def check_guides(shapes: Mapping[str, ShapeSummary], names: Sequence[str]) -> None:
    def fault(key: str, shape: ShapeSummary, name: str) -> str:
        remedy = f"Choose from {', '.join(map(repr, shape.maps))}" if shape.maps else "Give it one"
        return f"{describe(key, shape)}: it has no array {name!r} of one value a vertex to match by. {remedy}."

    refuse([fault(*item, name) for item in shapes.items() for name in names if not guide_named(name, item[1].maps)])


def standard_guide(cleaned: Cleaned, names: Sequence[str]) -> Array:
    """For each vertex of the shape, with a mean of 0 and a variance of 1. NaN in gaps, and where it does not vary."""
    maps, columns = scalar_maps(cleaned.shape), []
    for name in names:
        values = np.asarray(maps.get(guide_named(name, maps), np.full(len(cleaned.shape.points), np.nan)), float)
        values = np.where(np.isfinite(values), values, np.nan)
        if not np.isnan(values).all():
            low, high = np.nanquantile(values, [EXTREME, 1 - EXTREME])
            values = values.clip(low, high) if low < high else values
        columns.append(values)
    guide = np.column_stack(columns)
    found = Dimensions.from_mesh(cleaned.mesh._replace(signal=guide[cleaned.original]))
    spread = np.sqrt(found.signal_variance)
    spread = np.where(spread > 1e-9 * np.abs(found.signal_mean), spread, np.nan)
    return snapped((guide - found.signal_mean) / spread).astype(np.float32)


def guide_patches(mesh: Mesh) -> Patches:
    mesh = refined(mesh, (2.5 if mesh.cells.shape[1] == 3 else 1) * POOL_SIZE)
    found = Patches.from_mesh(mesh, neighbours(mesh.cells)).pooled(POOL_SIZE)
    return found._replace(neighbours=found.neighbours[:0].copy())
