"""Each scan's measures: from its own mesh where all scans are whole, and else from the part that all share."""

from typing import NamedTuple

import numpy as np

from fshape._util.arrays import Array, Values, nan_mean
from fshape.concerns import part_name
from fshape.mesh.geometry import Mesh, vertex_areas
from fshape.mesh.topology import without_unused
from fshape.prepare.clean import clean
from fshape.results.runs import Atlas
from fshape.results.sizes import MILLIMETRES, sizes_of
from fshape.stats.data.layer import is_covered
from fshape.stats.data.procrustes import Part

MEASURES = ("volume", "area", "centroid_size", "mean_signal", "layer_volume", "denuded_share")


class Sizes(NamedTuple):
    values: dict[str, Values]  # by measure, a value a scan
    notes: list[str]


def scan_sizes(atlas: Atlas, part: Part, measured: Array | None, unit: str, is_layer: bool) -> Sizes:
    """`measured` is (scans, vertices), with NaN where a scan has no value."""
    cleaned, fits, notes = clean(atlas.template, "the template"), list(atlas.subjects.values()), []
    stored = [fit.sizes.get(part.name, {}) for fit in fits]
    is_own = all(own for own, has in zip(stored, part.has_it, strict=True) if has)
    is_partial = (atlas.outcome.is_partial or atlas.template.partial) and part.name not in atlas.template.whole
    is_cut = not is_own and (is_partial or (part.is_own > part.is_shared).any())
    cells = cleaned.original[cleaned.cells]
    used, cells = without_unused(cells[part.is_shared[cells].all(axis=1)])
    signals = None if measured is None or np.isnan(measured[:, used]).all() else measured[:, used]
    filled = None if signals is None else _filled(signals)
    rows: list[dict[str, float]] = []
    for row, fit in enumerate(fits):
        signal = np.zeros((len(used), 1)) if filled is None else filled[row][:, None]
        mesh = Mesh(fit.deformed.points[used], cells, signal)
        own = sizes_of(mesh, bool(is_cut), filled is not None, unit) if part.has_it[row] and len(cells) else {}
        if is_own and own:
            # The stored layer is in the files' unit, and the stored mean that of the atlas's signal.
            is_same = MILLIMETRES.get(unit) == MILLIMETRES.get(atlas.signal_unit) and filled is not None
            own = {name: value for name, value in own.items() if name != "volume"}
            own |= {name: value for name, value in stored[row].items() if name in ("area", "volume") or is_same}
        if signals is not None and own and (signals == 0).any():
            areas = vertex_areas(mesh.points, cells) * is_covered(signals) * ~np.isnan(signals[row])
            own["denuded_share"] = float(areas @ (signals[row] <= 0) / areas.sum()) if areas.any() else np.nan
        rows.append(own)
    names = [name for name in MEASURES if any(name in row for row in rows) and (is_layer or name not in MEASURES[-2:])]
    what = part_name(part.name)
    if is_cut:
        areas = vertex_areas(atlas.template.points, atlas.template.cells)
        notes.append(
            f"Scans show only a part of {what}, so its measures cover what all of them share: "
            f"{areas[part.is_shared].sum() / areas[part.is_own].sum():.0%} of the template's"
            + (", closed flat where it ends." if "volume" in names else ".")
        )
    elif not is_own:
        notes.append(
            f"This atlas kept no sizes of the scans' own meshes, so {what} is measured on the matched template, "
            "which is smoother. Estimate the atlas again for their own."
        )
    if "volume" not in names and atlas.template.kind == "surface":
        notes.append(f"There is no volume of {what}, since its surface is not closed.")
    return Sizes({name: np.array([row.get(name, np.nan) for row in rows]) for name in names}, notes)


def _filled(signals: Array) -> Array:
    """A gap gets the cohort's pattern at that scan's own level."""
    pattern = nan_mean(signals)
    pattern = np.where(np.isnan(pattern), np.nanmean(pattern), pattern)
    return np.where(np.isnan(signals), pattern + nan_mean((signals - pattern).T)[:, None], signals)
