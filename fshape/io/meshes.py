"""Reads and writes shapes."""

import hashlib
import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

import numpy as np

from fshape._util.arrays import Array, Cells, Indices, Points
from fshape.errors import FshapeWarning, InputError
from fshape.formats import legacy_vtk, neuro, numeric, plain, ply, xml_vtk
from fshape.formats.cells import simplices
from fshape.formats.content import DIRECTIONS, PARTIAL, SIDE, SPACE, Content, DataArray, unused_name
from fshape.formats.signal_files import read_signal_file
from fshape.formats.source import check_counts, damaged, naming, read_bytes, suffix_of, unzipped
from fshape.formats.tables.spreadsheets import TABLE_SUFFIXES
from fshape.mesh.geometry import cell_areas, spread_to_vertices
from fshape.shape import Fshape, Origin, as_points

SignalChoice: TypeAlias = str | Sequence[str] | bool | None
SignalFiles: TypeAlias = str | Path | Sequence[str | Path] | None

_PARSERS: dict[str, Callable[[bytes], Content]] = {
    ".vtp": xml_vtk.parse_vtp,
    ".obj": plain.parse_obj,
    ".off": plain.parse_off,
    ".stl": plain.parse_stl,
    ".byu": plain.parse_byu,
    ".g": plain.parse_byu,
    ".gii": neuro.parse_gifti,
    ".mat": numeric.parse_fshapestk,
}
_SIGNATURES: dict[bytes, Callable[[bytes], Content]] = {
    legacy_vtk.SIGNATURE: legacy_vtk.parse_legacy_vtk,
    b"ply\n": ply.parse_ply,
    b"ply\r": ply.parse_ply,
    neuro.FREESURFER_SURFACE: neuro.parse_freesurfer,
}
SUFFIXES = (".vtk", ".ply", *_PARSERS)
_RAS_TO_LPS = np.array([-1.0, -1.0, 1.0])
_LARGEST_COORDINATE = 1e30


def read(path: str | Path, signal: SignalChoice = None, *, signal_file: SignalFiles = None) -> Fshape:
    """Reads a surface or curve, in LPS coordinates.

    path: a mesh file. Its format is told by its content, or else by its name.
    signal: the array to use, a list of arrays for several channels, or False for none. Left out, the file's only
        scalar array is used; if it has several, the error lists them.
    signal_file: a file with the values, as GIfTI and FreeSurfer have. Of several files the first gives the signal,
        and the others further arrays, such as labels.

    Returns an `Fshape`, which keeps the file's other arrays too.
    """
    file = open_mesh(path, signal_file)
    for doubt in file.doubts:
        warnings.warn(doubt, FshapeWarning, stacklevel=2)
    return file.shape(signal)


@dataclass(frozen=True)
class MeshFile:
    """A file that has been read, before a signal is chosen."""

    origin: Origin
    points: Points
    cells: Cells
    arrays: dict[str, Array]  # on the vertices
    candidates: list[str]  # the arrays that could be meant if no signal is named
    active: list[str]  # those that the file marks as its scalars
    tags: dict[str, str]
    doubts: list[str]

    def shape(self, signal: SignalChoice) -> Fshape:
        with naming(self.origin.path):
            names = self._chosen(signal)
            shape = Fshape(
                self.points,
                self.cells,
                np.column_stack([self.arrays[name] for name in names]) if names else None,
                arrays={name: values for name, values in self.arrays.items() if name not in names},
                signal_name="+".join(names) or "signal",
                partial=self.tags.get(PARTIAL) == "true",
                side=self.tags.get(SIDE),
            )
        shape.origin = self.origin
        return shape

    def _chosen(self, signal: SignalChoice) -> list[str]:
        if signal is False:
            return []
        if signal is None or signal is True:
            if len(self.candidates) > 1:
                raise InputError(
                    f"it has several arrays: {_listed(self.candidates)}. "
                    "Choose one with --signal NAME, or none with --no-signal."
                )
            if signal and not self.candidates:
                raise InputError("it has no scalar array. Give a signal file, or fit without a signal (--no-signal).")
            return self.candidates
        names = [signal] if isinstance(signal, str) else list(signal)
        for name in names:
            if name not in self.arrays:
                remedy = f"Choose from {_listed(self.arrays)}" if self.arrays else "It has none: give a signal file"
                raise InputError(f"it has no array {name!r}. {remedy}, or use --no-signal.")
            if names.count(name) > 1:
                raise InputError(f"the signal {name!r} is named twice. Name each channel once.")
        return names


def open_mesh(path: str | Path, signal_file: SignalFiles = None) -> MeshFile:
    path = Path(path)
    # Damaged binary numbers may be signalling NaNs or overflow; what matters of that is refused below.
    with naming(path), np.errstate(all="ignore"):
        stored = read_bytes(path)
        content = _parse(unzipped(stored).removeprefix(b"\xef\xbb\xbf"), suffix_of(path))
        points = _checked_points(content.points)
        cells, parents = simplices(content.blocks, points)
        cell_count = sum(len(block.sizes) for block in content.blocks)
        on_vertices = _VertexArrays(points, cells, parents, cell_count)
        is_ras = content.tags.get(SPACE, "").strip().upper() == "RAS"
        candidates = on_vertices.add([_in_lps(array) if is_ras else array for array in content.arrays])
    files = [signal_file] if isinstance(signal_file, str | os.PathLike) else list(signal_file or ())
    for index, file in enumerate(files):
        with naming(file), np.errstate(all="ignore"):
            added = on_vertices.add_from_file(read_signal_file(Path(file)), path)
        candidates = candidates if index else added
    doubt = f"{path} ends without a line end. If it was cut off, its last number is wrong or arrays are missing."
    origin = Origin(str(path), hashlib.sha256(stored).hexdigest())
    points = points * _RAS_TO_LPS if is_ras else points
    active = [array.name for array in content.arrays if array.role == "scalars"]
    return MeshFile(
        origin, points, cells, on_vertices.arrays, candidates, active, content.tags, [doubt] * content.may_be_cut
    )


def is_mesh_file(path: Path) -> bool:
    """By its name; FreeSurfer's surfaces, whose names say nothing, by their first bytes."""
    if suffix_of(path) in (*SUFFIXES, *TABLE_SUFFIXES):
        return suffix_of(path) in SUFFIXES
    with naming(path), path.open("rb") as file:
        return file.read(3) == neuro.FREESURFER_SURFACE


def _parse(content: bytes, suffix: str) -> Content:
    for signature, parser in _SIGNATURES.items():
        if content.lstrip()[: len(signature)].lower() == signature.lower() and suffix != ".stl":
            return parser(content.lstrip())
    if b"<VTKFile" in content[:500]:
        return xml_vtk.parse_vtp(content)
    if content.startswith(b"version https://git-lfs"):
        raise InputError("it is a Git LFS pointer, not the mesh itself. Fetch it with 'git lfs pull'.")
    if suffix in _PARSERS:
        return _PARSERS[suffix](content)
    if suffix in SUFFIXES:
        raise damaged(f"it does not begin as a {suffix} file does")
    if content.startswith(neuro.FREESURFER_VALUES) or suffix in (".mgh", ".mgz"):
        raise InputError(neuro.ONLY_VALUES)
    if suffix in (".npy", ".npz", ".xml", ".vol", ".e2e"):
        raise InputError("it is no mesh. If it holds OCT layers or a thickness map, make one with 'fshape surface'.")
    if suffix in TABLE_SUFFIXES:
        raise InputError("it is a table, not a mesh. Give a cohort table alone, and a grid to 'fshape surface'.")
    if suffix in (".nii", ".nrrd", ".nhdr", ".mha", ".mhd", ".dcm"):
        raise InputError("it is an image, not a mesh. Make a model from it first, in Slicer for example.")
    raise InputError(f"it is in no mesh format that Fshape reads. Give {', '.join(SUFFIXES)} or a FreeSurfer surface.")


def _checked_points(stored: Array) -> Points:
    check_counts(vertices=len(stored))
    if not len(stored):
        raise InputError("it holds no points. Export a surface or a curve.")
    points = as_points(stored)
    if abs(points).max() > _LARGEST_COORDINATE:
        raise damaged(f"it has a coordinate of {abs(points).max():.3g}")
    return points


def _in_lps(array: DataArray) -> DataArray:
    turns = array.role in DIRECTIONS and array.values.shape[1:] == (3,)
    return replace(array, values=array.values * _RAS_TO_LPS) if turns else array


def _listed(names: Sequence[str] | dict[str, Array]) -> str:
    return ", ".join(map(repr, names))


class _VertexArrays:
    """Gathers a mesh's arrays under distinct names, moving those on cells to the vertices."""

    def __init__(self, points: Points, cells: Cells, parents: Indices, cell_count: int) -> None:
        self.points, self.cells, self.parents, self.cell_count = points, cells, parents, cell_count
        self.arrays: dict[str, Array] = {}

    def add(self, arrays: list[DataArray]) -> list[str]:
        """Returns the names of those that could be the signal."""
        scalars: list[str] = []
        channels: list[str] = []
        for array in sorted(arrays, key=lambda array: array.on_cells):
            name, values = unused_name(array.name or "signal", self.arrays), array.values
            count, what = (self.cell_count, "cells") if array.on_cells else (len(self.points), "points")
            if values.ndim not in (1, 2) or len(values) != count or not values.size:
                raise damaged(f"the array {name!r} has shape {values.shape}, and there are {count:,} {what}")
            values = values.reshape(count, -1)
            self.arrays[name] = self._from_cells(values[self.parents]) if array.on_cells else values
            is_filler = array.on_cells and bool(scalars) and (values == values[0]).all()
            if array.role not in ("", "scalars") or name.startswith("vtk") or is_filler:
                continue
            if values.shape[1] == 1:
                scalars.append(name)
            elif array.role == "scalars" and values.dtype.kind == "f":
                channels.append(name)
        return scalars or channels

    def add_from_file(self, arrays: list[DataArray], mesh: Path) -> list[str]:
        counts = (len(self.points), self.cell_count)
        fitting = [array for array in arrays if array.values.ndim in (1, 2) and len(array.values) in counts]
        if not fitting:
            raise InputError(
                f"its values have shape {arrays[0].values.shape}, but {mesh} has {counts[0]:,} vertices "
                f"and {counts[1]:,} cells. Give the file that belongs to this mesh."
            )
        for array in fitting:
            if len(places := np.argwhere(np.isinf(array.values))):
                raise InputError(f"its value number {places[0, 0] + 1:,} is infinite. Write NaN where there is none.")
            if array.name in self.arrays:  # the file was named for its values, so they get the name
                name = unused_name(array.name, self.arrays)
                self.arrays[name] = self.arrays.pop(array.name)
        known = set(self.arrays)
        self.add([replace(array, on_cells=len(array.values) != counts[0]) for array in fitting])
        return [name for name in self.arrays if name not in known]

    def _from_cells(self, values: Array) -> Array:
        """The mean by area of what the cells around each vertex observed; for labels, that of the largest cell."""
        areas, count = cell_areas(self.points, self.cells), len(self.points)
        if values.dtype.kind != "f":
            order = np.argsort(areas, kind="stable")
            largest = np.zeros(count, np.int64)
            np.maximum.at(largest, self.cells[order], np.arange(len(order))[:, None])
            return values[order[largest]]
        weights = np.maximum(areas, 1e-300)[:, None] * ~np.isnan(values)
        totals = spread_to_vertices(self.cells, np.where(weights > 0, values, 0) * weights, count)
        return totals / spread_to_vertices(self.cells, weights, count)
