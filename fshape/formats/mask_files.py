"""Masks in a file each: a folder of them as one segmentation, as TotalSegmentator writes it."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from fshape._util.arrays import Array
from fshape._util.ids import INNER_FOLDER, default_id
from fshape.errors import InputError
from fshape.formats.source import folder_contents, naming, suffix_of
from fshape.formats.volumes import VOLUME_SUFFIXES, Segment, Volume, read_label_map

SAME_PLACE = 0.05  # of a voxel, at the corners of two grids


def read_labels(path: Path) -> Volume:
    """A segmentation in one file, or in a folder whose masks are read when they are asked for."""
    if not os.path.isdir(path):
        return read_label_map(path)
    if not (files := masks_in(path)):
        raise InputError("it holds no masks. Give a folder with a NIfTI, NRRD or MetaImage file for each structure.")
    smallest = min(files, key=lambda file: file.stat().st_size)  # a mask, rather than the scan
    with naming(smallest.name):
        grid = read_label_map(smallest)

    def voxels(segment: Segment) -> Array:
        with naming(files[segment.layer].name):
            return mask_on_grid(files[segment.layer], grid, smallest.name)

    segments = [Segment(default_id(file), layer, 0) for layer, file in enumerate(files)]
    return replace(grid, layers=grid.layers[:0], segments=segments, unpack=voxels)


def volumes_in(folder: Path) -> list[Path]:
    return [path for path in folder_contents(folder) if suffix_of(path) in VOLUME_SUFFIXES]


def masks_in(folder: Path) -> list[Path]:
    return volumes_in(folder / INNER_FOLDER if os.path.isdir(folder / INNER_FOLDER) else folder)


def names_a_file(wanted: str) -> bool:
    return suffix_of(Path(wanted)) in VOLUME_SUFFIXES


def mask_on_grid(path: Path, grid: Volume, grid_name: str) -> Array:
    """Its voxels must be those of the grid, though its axes may come in another order and direction."""
    own = read_label_map(path)
    voxels = _only_label(own)
    to_grid = np.linalg.solve(grid.index_to_world, own.index_to_world)
    steps = np.rint(to_grid[:3, :3])
    order, last = np.abs(steps).argmax(axis=1), np.array(voxels.shape) - 1
    is_reversed = steps[np.arange(3), order] < 0
    expected = np.zeros((3, 4))
    expected[np.arange(3), order], expected[:, 3] = 1 - 2 * is_reversed, is_reversed * last[order]
    if (
        sorted(order) != [0, 1, 2]
        or tuple(last[order] + 1) != grid.layers.shape[1:]
        or (np.abs(to_grid[:3] - expected) @ [*last, 1]).max() > SAME_PLACE
    ):
        raise InputError(
            f"its voxels are not those of {grid_name}. "
            "Load both in Slicer, and export them with the same reference volume."
        )
    return np.flip(voxels.transpose(order), tuple(np.flatnonzero(is_reversed)))


def _only_label(volume: Volume) -> Array:
    if len(volume.segments) == 1:
        return volume.voxels_of(volume.segments[0])
    voxels = volume.layers != 0
    values = volume.layers[voxels]
    if volume.segments or (values != values[:1]).any() or (values[:1] % 1 != 0).any():
        raise InputError("it holds several labels or an image, and so is no mask. Give a file with one label.")
    return np.asarray(voxels[0])
