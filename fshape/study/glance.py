"""One scan of a study as a picture, before any fit, with what its file offers to choose from."""

from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import find_objects, gaussian_filter

from fshape._util.arrays import Array
from fshape.figures.picture import Frame, body_frame, eye_frame, opposite
from fshape.formats.mask_files import read_labels
from fshape.formats.source import naming
from fshape.io.entries import Entry
from fshape.io.subjects import signal_of_row, subject_shape
from fshape.labels.masks import segment_names, select
from fshape.mesh.contour import zero_level
from fshape.oct.scan_files import read_scan_file
from fshape.shape import Fshape
from fshape.study.design import Design

MOST_SEGMENTS, MOST_DRAWN = 500, 24
MOST_GRIDS = 40  # to offer one by one from a stack
MOST_VOXELS = 4_000_000  # of a larger volume, every second voxel is drawn


class Glance(NamedTuple):
    """`regions` names the labels of the shape's signal from 1, where that is a segmentation's segments."""

    shape: Fshape | None
    regions: list[str]
    sides: Frame


def choices_in(design: Design, name: str) -> dict[str, Any]:
    """What the keys of the study's [extract], [surface] or [atlas] can name in that scan's files."""
    rows = design.listed[name]
    if design.maker == "extract":
        with naming(rows[0].file):
            segments = segment_names(read_labels(rows[0].file))[:MOST_SEGMENTS]
        return {"segments": segments}
    if design.maker == "surface":
        return _in_scan(rows[0])
    names = [array for row in rows for file in [row.open()] for array in file.candidates or file.arrays]
    return {"arrays": list(dict.fromkeys(names))}


def glance(design: Design, name: str) -> Glance:
    """An OCT scan or a mesh as the fit will read it. A segmentation shows all its segments, to help choose some."""
    rows = design.listed[name]
    if design.maker == "extract":
        with naming(rows[0].file):
            return _segments(rows[0])
    if design.plan:
        shapes = [design.plan.make(row) for row in rows]
    else:
        given, files = design.atlas.given, [row.open() for row in rows]
        signal = False if given.get("no_signal") else given.get("signal", [None])[0]
        shapes = [
            file.shape(signal_of_row(row, file, signal), given.get("missing", ()))
            for row, file in zip(rows, files, strict=True)
        ]
    shape = subject_shape(rows, shapes, by_structure=False)
    return Glance(shape, [], _sides_of_eye(design, design.side_of(name) or shape.side))


def _sides_of_eye(design: Design, side: str | None) -> Frame:
    """As the study states them for a right eye. Temporal and nasal need the scan's side."""
    temporal, superior = (design.atlas.given.get(name, "unknown") for name in ("temporal", "superior"))
    if "unknown" in (temporal, superior):
        return {}
    found = eye_frame(opposite(temporal) if side == "left" else temporal, superior)
    return {way: name for way, name in found.items() if side or name in ("superior", "inferior")}


def _in_scan(row: Entry) -> dict[str, Any]:
    """`grids` has the name, index and size of each grid; a stack runs along its shortest axis."""
    file, grids = read_scan_file(row.file), []
    for name, values in file.arrays.items():
        size = list(values.shape)
        if values.ndim == 2 and (min(size) > 1 or file.is_circle):
            grids.append([name, "[:,:]", size])
        elif values.ndim == 3:
            axis = size.index(min(size))
            for place in ("*", *map(str, range(min(size.pop(axis), MOST_GRIDS)))):
                grids.append([name, f"[{','.join(place if k == axis else ':' for k in range(3))}]", size])
    spacings = [name for name, values in file.arrays.items() if values.size in (2, 3)]
    return {"grids": grids, "spacing": file.spacing, "spacings": spacings, "are_boundaries": file.are_boundaries}


def _segments(row: Entry) -> Glance:
    volume = read_labels(row.file)
    steps = np.linalg.norm(volume.index_to_world[:3, :3], axis=0)
    strides = np.where((steps < 1.5 * steps.min()) & (np.prod(volume.layers.shape[1:]) > MOST_VOXELS), 2, 1)
    points, cells, labels, names = list[Array](), list[Array](), list[Array](), list[str]()
    for name in segment_names(volume)[:MOST_DRAWN]:
        own = [item for item in volume.segments if item.name == name]
        voxels = volume.voxels_of(own[0]) if own else select(volume, name).voxels
        voxels = voxels[:: strides[0], :: strides[1], :: strides[2]]
        for box in find_objects(voxels.astype(np.uint8)):
            corners, faces = zero_level(gaussian_filter(np.pad(voxels[box], 2).astype(np.float32), 0.7) - 0.4)
            indices = (corners + [part.start - 2 for part in box]) * strides
            cells.append(faces + sum(map(len, points)))
            points.append(indices @ volume.index_to_world[:3, :3].T + volume.index_to_world[:3, 3])
            names.append(name)
            labels.append(np.full(len(corners), len(names)))
    if not sum(map(len, cells)):
        return Glance(None, [], {})
    shape = Fshape(np.concatenate(points), np.concatenate(cells), np.concatenate(labels), signal_name="segment")
    return Glance(shape, names, {} if "no orientation" in volume.doubts else body_frame(None, is_mixed=False))
