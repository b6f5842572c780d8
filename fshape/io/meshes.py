"""Reads and writes shapes."""

import hashlib
import json
import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeAlias

import numpy as np

from fshape._util.arrays import Array, Cells, Points
from fshape._util.codes import is_among, listed, missing_codes
from fshape.errors import FshapeWarning, InputError
from fshape.formats import legacy_vtk, neuro, numeric, plain, ply, xml_vtk
from fshape.formats.cells import simplices
from fshape.formats.content import (
    ANATOMICAL,
    DIRECTIONS,
    EN_FACE,
    PARTIAL,
    SIDE,
    SPACE,
    STRUCTURE,
    STRUCTURES,
    WHOLE,
    Content,
    DataArray,
    unused_name,
)
from fshape.formats.signal_files import read_signal_file
from fshape.formats.source import check_counts, damaged, library_faults, naming, read_bytes, suffix_of, unzipped
from fshape.formats.tables.spreadsheets import TABLE_SUFFIXES
from fshape.formats.units import stated_unit, without_unit
from fshape.formats.volumes import VOLUME_SUFFIXES
from fshape.mesh.geometry import cell_areas, spread_to_vertices
from fshape.shape import Fshape, Origin, as_points


@dataclass(frozen=True)
class Besides:
    """No signal was named, and these guides are not meant as one. Like None, it is false."""

    guides: Sequence[str]

    def __bool__(self) -> bool:
        return False


SignalChoice: TypeAlias = str | Sequence[str] | bool | Besides | None
SignalFiles: TypeAlias = str | Path | Sequence[str | Path] | None

_PARSERS: dict[str, Callable[[bytes], Content]] = {
    ".vtp": xml_vtk.parse_vtp,
    ".vtu": xml_vtk.parse_vtp,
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
MOST_LOST = 0.01  # the share of a file's points that may be NaN


def read(
    path: str | Path, signal: SignalChoice = None, *, signal_file: SignalFiles = None, missing: Sequence[float] = ()
) -> Fshape:
    """Reads a surface or curve, in LPS coordinates.

    path: a mesh file. Its format is told by its content, or else by its name.
    signal: the array to use, a list of arrays for several channels, or False for none. Left out, the file's only
        scalar array is used; if it has several, the error lists them.
    signal_file: a file with the values, as GIfTI and FreeSurfer have. Of several files the first gives the signal,
        and the others further arrays, such as labels.
    missing: the codes, such as 999, that stand for "not observed" in the signal. They become NaN. Any other value
        that looks like such a code gets a warning.

    Returns an `Fshape`, which keeps the file's other arrays too.
    """
    file = open_mesh(path, signal_file)
    shape = file.shape(signal, missing)
    for doubt in file.doubts + file.undeclared_codes(signal, missing):
        warnings.warn(doubt, FshapeWarning, stacklevel=2)
    return shape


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
    _gathered: "_VertexArrays" = field(repr=False)

    def shape(self, signal: SignalChoice, missing: Sequence[float] = ()) -> Fshape:
        with naming(self.origin.path):
            names = self._chosen(signal)
            units = {stated_unit(name, self.tags) for name in names}
            shape = Fshape(
                self.points,
                self.cells,
                np.column_stack([self._gathered.on_vertices(name, missing) for name in names]) if names else None,
                arrays={name: values for name, values in self.arrays.items() if name not in names},
                signal_name="+".join(names) or "signal",
                signal_unit=units.pop() if len(units) == 1 else "",
                partial=self.tags.get(PARTIAL) == "true",
                side=self.tags.get(SIDE),
                structures=self._structures() if STRUCTURE not in names else (),
            )
        whole = self.tags.get(WHOLE, "").split("_")
        shape.whole = tuple(name for index, name in enumerate(shape.structures) if str(index) in whole)
        shape.is_anatomical = self.tags.get(ANATOMICAL) == "true"
        shape.origin = replace(self.origin, is_anatomical=shape.is_anatomical)
        return shape

    def undeclared_codes(self, signal: SignalChoice, missing: Sequence[float]) -> list[str]:
        """A message if the signal, as it is stored, seems to hold a code for "missing" besides those."""
        channels = [column for name in self._chosen(signal) for column in self._gathered.stored(name, missing).T]
        codes = listed(sorted({code for channel in channels for code in missing_codes(channel)}))
        message = (
            f"{self.origin.path}: the signal holds {codes}, far from all its other values. If that stands for "
            f'"not observed", say so (--missing {codes}). If it is true, say that only NaN does (--missing nan).'
        )
        return [message] if codes else []

    def _structures(self) -> list[str]:
        if STRUCTURES not in self.tags or STRUCTURE not in self.arrays:
            return []
        with library_faults("as a list of structures"):
            names = [str(name) for name in json.loads(self.tags[STRUCTURES])]
        if not np.isin(self.arrays[STRUCTURE], range(len(names))).all():
            raise damaged(f"the array {STRUCTURE!r} does not count its {len(names)} structures")
        return names

    def array_for(self, name: str) -> str:
        """A name may leave out the unit: "thickness" finds "thickness (mm)", unless that is in doubt."""
        fitting = [own for own in self.arrays if without_unit(own) == name]
        return fitting[0] if len(fitting) == 1 else name

    def _chosen(self, signal: SignalChoice) -> list[str]:
        if signal is False:
            return []
        if signal is None or signal is True or isinstance(signal, Besides):
            guides = set(map(self.array_for, signal.guides if isinstance(signal, Besides) else ()))
            if len(candidates := [name for name in self.candidates if name not in guides]) > 1:
                raise InputError(
                    f"it has several arrays: {_listed(candidates)}. "
                    "Choose one with --signal NAME, or none with --no-signal."
                )
            if signal and not candidates:
                raise InputError("it has no scalar array. Give a signal file, or fit without a signal (--no-signal).")
            return candidates
        names = [self.array_for(name) for name in ([signal] if isinstance(signal, str) else signal)]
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
        on_vertices = _VertexArrays(content)
        is_ras = content.tags.get(SPACE, "").strip().upper() == "RAS"
        candidates = on_vertices.add([_in_lps(array) if is_ras else array for array in content.arrays])
        candidates = [name for name in candidates if name not in (EN_FACE, STRUCTURE * (STRUCTURES in content.tags))]
    files = [signal_file] if isinstance(signal_file, str | os.PathLike) else list(signal_file or ())
    for index, file in enumerate(files):
        with naming(file), np.errstate(all="ignore"):
            added = on_vertices.add_from_file(read_signal_file(Path(file)), path)
        candidates = candidates if index else added
    doubts = []
    if content.may_be_cut:
        doubts.append(
            f"{path} ends without a line end. If it was cut off, its last number is wrong or arrays are missing."
        )
    if lost := np.count_nonzero(~on_vertices.is_kept):
        doubts.append(
            f"{path}: {lost:,} of its {len(on_vertices.is_kept):,} points are NaN or infinite. They were dropped "
            "with their cells, so the points after them are numbered anew."
        )
    origin = Origin(str(path), hashlib.sha256(stored).hexdigest())
    points = on_vertices.points * _RAS_TO_LPS if is_ras else on_vertices.points
    active = [array.name for array in content.arrays if array.role == "scalars"]
    arrays = {name: on_vertices.on_vertices(name) for name in on_vertices.arrays}
    return MeshFile(origin, points, on_vertices.cells, arrays, candidates, active, content.tags, doubts, on_vertices)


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
    if suffix in VOLUME_SUFFIXES:
        raise InputError("it is an image, not a mesh. If it is a segmentation, make one with 'fshape extract'.")
    if suffix in (".json", ".fcsv", ".tps", ".pts"):
        raise InputError("it is no mesh. Give a list of points with --landmarks, or in a table's column 'landmarks'.")
    if suffix == ".nhdr":
        raise InputError("it is an image, not a mesh. Make a model from it first, in Slicer for example.")
    raise InputError(f"it is in no mesh format that Fshape reads. Give {', '.join(SUFFIXES)} or a FreeSurfer surface.")


def _checked_points(stored: Array) -> tuple[Points, Array]:
    """The points, and which of them are numbers. Surface reconstruction leaves a few that are not."""
    check_counts(vertices=len(stored))
    if not len(stored):
        raise InputError("it holds no points. Export a surface or a curve.")
    is_kept = np.asarray(np.isfinite(stored).all(axis=1))
    if (lost := np.count_nonzero(~is_kept)) > MOST_LOST * len(stored):
        raise InputError(f"{lost:,} of its {len(stored):,} points are NaN or infinite. Mend it, or export it again.")
    points = as_points(np.where(is_kept[:, None], stored, 0))
    if abs(points).max() > _LARGEST_COORDINATE:
        raise damaged(f"it has a coordinate of {abs(points).max():.3g}")
    points[~is_kept] = np.nan
    return points, is_kept


def _in_lps(array: DataArray) -> DataArray:
    turns = array.role in DIRECTIONS and array.values.shape[1:] == (3,)
    return replace(array, values=array.values * _RAS_TO_LPS) if turns else array


def _listed(names: Sequence[str] | dict[str, Array]) -> str:
    return ", ".join(map(repr, names))


def _are_labels(values: Array) -> bool:
    """Many programs store labels as floats: a few whole numbers, each on many cells."""
    if values.dtype.kind != "f":
        return True
    levels = np.unique(values[~np.isnan(values)])
    is_whole = (levels % 1 == 0) & (abs(levels) < 2**53)
    return values.shape[1] == 1 and bool(is_whole.all()) and 2 * len(levels) <= len(values)


class _VertexArrays:
    """A mesh's usable points and cells, and its arrays under distinct names, as they are stored."""

    def __init__(self, content: Content) -> None:
        points, self.is_kept = _checked_points(content.points)
        cells, parents = simplices(content.blocks, points)
        if not self.is_kept.all():
            is_whole = self.is_kept[cells].all(axis=1)
            points, cells = points[self.is_kept], (np.cumsum(self.is_kept) - 1)[cells[is_whole]]
            parents = parents[is_whole]
        self.points, self.cells, self.parents = points, cells, parents
        self.cell_count = sum(len(block.sizes) for block in content.blocks)
        self.arrays: dict[str, DataArray] = {}
        if len(cells) == 0:
            raise InputError("each of its cells has a point that is NaN or infinite. Mend it, or export it again.")

    def stored(self, name: str, missing: Sequence[float] = ()) -> Array:
        values = self.arrays[name].values
        return np.where(is_among(values, missing), np.nan, values) if np.size(missing) else values

    def on_vertices(self, name: str, missing: Sequence[float] = ()) -> Array:
        """The codes go first, since a mean over cells would blend them with true values."""
        values = self.stored(name, missing)
        return self._from_cells(values[self.parents]) if self.arrays[name].on_cells else values[self.is_kept]

    def add(self, arrays: list[DataArray]) -> list[str]:
        """Returns the names of those that could be the signal."""
        scalars: list[str] = []
        channels: list[str] = []
        for array in sorted(arrays, key=lambda array: array.on_cells):
            name, values = unused_name(array.name or "signal", self.arrays), array.values
            count, what = (self.cell_count, "cells") if array.on_cells else (len(self.is_kept), "points")
            if values.ndim not in (1, 2) or len(values) != count or not values.size:
                raise damaged(f"the array {name!r} has shape {values.shape}, and there are {count:,} {what}")
            values = values.reshape(count, -1)
            self.arrays[name] = replace(array, values=values)
            is_filler = array.on_cells and bool(scalars) and (values == values[0]).all()
            if array.role not in ("", "scalars") or name.startswith("vtk") or is_filler:
                continue
            if values.shape[1] == 1:
                scalars.append(name)
            elif array.role == "scalars" and values.dtype.kind == "f":
                channels.append(name)
        return scalars or channels

    def add_from_file(self, arrays: list[DataArray], mesh: Path) -> list[str]:
        counts = (len(self.is_kept), self.cell_count)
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
        if _are_labels(values):
            order = np.argsort(areas, kind="stable")
            largest = np.zeros(count, np.int64)
            np.maximum.at(largest, self.cells[order], np.arange(len(order))[:, None])
            is_whole = values.dtype.kind == "f" and not np.isnan(values).any()
            return values[order[largest]].astype(np.int64 if is_whole else values.dtype)
        weights = np.maximum(areas, 1e-300)[:, None] * ~np.isnan(values)
        totals = spread_to_vertices(self.cells, np.where(weights > 0, values, 0) * weights, count)
        with np.errstate(invalid="ignore"):  # NaN where no cell around observed anything
            return totals / spread_to_vertices(self.cells, weights, count)
