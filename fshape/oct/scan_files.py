"""Files that hold OCT layers: plain arrays, the Iowa Reference Algorithms' XML, and Heidelberg's exports."""

import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from fshape._util.arrays import Array
from fshape.errors import InputError
from fshape.formats.grids import ARRAY_SUFFIXES, named_arrays
from fshape.formats.scanner import numbers
from fshape.formats.source import (
    as_count,
    check_file,
    damaged,
    library_faults,
    naming,
    optional,
    parse_xml,
    read_bytes,
    shown,
    suffix_of,
    unzipped,
)

SCAN_SUFFIXES = (*ARRAY_SUFFIXES, ".xml", ".vol", ".e2e")
MILLIMETRES = {"mm": 1.0, "um": 0.001}
_EYES = {"OS": "left", "OD": "right"}
_MOST_XML_BYTES = 2**28


@dataclass(frozen=True)
class ScanFile:
    """Arrays by name, and what the file says of them."""

    arrays: dict[str, Array]
    spacing: tuple[float, ...] | None = None  # in mm: between B-scans, between A-scans, in depth
    side: str | None = None
    flip: bool = False
    turn: float = 0.0


def read_scan_file(path: Path) -> ScanFile:
    suffix = suffix_of(path)
    with naming(path), np.errstate(all="ignore"):
        if suffix in ARRAY_SUFFIXES:
            return ScanFile(named_arrays(unzipped(read_bytes(path)), suffix))
        if suffix == ".xml":
            root = parse_xml(unzipped(read_bytes(path, _MOST_XML_BYTES)))
            return _heidelberg(path, "xml") if root.tag == "HEDX" else _iowa(root)
        check_file(path)
        if suffix in (".vol", ".e2e"):
            return _heidelberg(path, suffix[1:])
        raise InputError(f"it is in no format of OCT layers that Fshape reads. Give {', '.join(SCAN_SUFFIXES)}.")


def _iowa(root: Element) -> ScanFile:
    first = root.find("surface/bscan/*")
    if first is None or first.tag not in ("y", "z"):
        raise InputError("it is neither Iowa's surface XML nor a Heidelberg export. Give the *_Surfaces_*.xml file.")
    depth, across = first.tag, "y" if first.tag == "z" else "z"  # the versions differ in which axis is the depth
    if (unit := root.findtext("unit", "voxel").strip()) != "voxel":
        raise InputError(f"its boundaries are in {shown(unit)}. Export them in voxels.")
    size = root.find("surface_size") if root.find("surface_size") is not None else root.find("*/size")
    if size is None:
        raise damaged("it does not state its size")
    rows, columns = as_count(size.findtext(across)), as_count(size.findtext("x"))
    undefined = [
        [as_count(item.findtext(tag)) for tag in (across, "x")]
        for item in root.iterfind("undefined_region/*")
        if len(item)
    ]
    if any(row >= rows or column >= columns for row, column in undefined):
        raise damaged("its undefined region lies outside the scan")
    arrays = {}
    for surface in root.iterfind("surface"):
        name, bscans = surface.findtext("name", "").strip(), surface.findall("bscan")
        if len(bscans) != rows or any(len(bscan) != columns for bscan in bscans) or name in arrays:
            raise damaged(f"the surface {shown(name)} is not one grid of {rows} by {columns}")
        text = " ".join(item.text or "NA" for bscan in bscans for item in bscan).replace("NA", "0")
        grid = numbers(text.encode(), float, f"the surface {shown(name)}", rows * columns).reshape(rows, columns)
        grid[tuple(np.array(undefined, int).reshape(-1, 2).T)] = 0
        arrays[name] = np.where(grid > 0, grid, np.nan)  # 0 is the format's own mark of failure
    spacing, voxel = None, root.find("scan_characteristics/voxel_size")
    if voxel is not None and (unit := voxel.findtext("unit", "").strip()) in MILLIMETRES:
        text = " ".join(voxel.findtext(tag, "") for tag in (across, "x", depth)).replace("NA", "0")
        steps = numbers(text.encode(), float, "the voxel size", 3) * MILLIMETRES[unit]
        spacing = tuple(steps.tolist()) if (steps > 0).all() else None
    return ScanFile(arrays, spacing, _EYES.get(root.findtext("scan_characteristics/laterality", "").strip()))


def _heidelberg(path: Path, kind: str) -> ScanFile:
    optional("eyepy")
    readers = optional("eyepy.io.he", "eyepy")
    if kind == "vol":
        _check_vol_size(path)
    with library_faults("as a Heidelberg volume scan"):
        if kind == "e2e":
            with readers.HeE2eReader(path) as reader:
                if len(volumes := [series for series in reader.series if series.n_bscans > 1]) != 1:
                    raise InputError(f"it holds {len(volumes)} volume scans. Export each to a file of its own.")
                return _from_eyepy(volumes[0].get_volume())
        return _from_eyepy((readers.HeVolReader if kind == "vol" else readers.HeXmlReader)(path).volume)


def _check_vol_size(path: Path) -> None:
    """eyepy asks for as much memory as a header claims."""
    with path.open("rb") as file:
        header = file.read(104).ljust(104, b"\xff")
        width, bscans, height, _, _, _, *localizer = struct.unpack_from("<3I3d2I", header, 12)
        (preamble,) = struct.unpack_from("<I", header, 100)
        start, step = 2048 + localizer[0] * localizer[1], max(preamble, 256) + 4 * width * height
        if (claimed := start + bscans * step) > path.stat().st_size:
            raise damaged(f"its header claims {claimed:,} bytes, and it has {path.stat().st_size:,}")
        for index in range(bscans):
            file.seek(start + index * step)
            own, layers = struct.unpack("<12xI32xI", file.read(52))
            if own != preamble or 256 + 4 * width * layers > own:
                raise damaged(f"the header of B-scan {index + 1} does not agree with that of the file")


def _from_eyepy(volume: Any) -> ScanFile:
    layers = {name: np.array(layer.data, float) for name, layer in volume.layers.items()}
    starts, ends = (
        np.array([item[key] for item in volume.meta["bscan_meta"]]) @ (1, -1j) for key in ("start_pos", "end_pos")
    )
    along, steps = ends[0] - starts[0], np.diff(starts)
    if not len(steps) or not np.allclose(ends - starts, along, 0.05) or not np.allclose(steps, steps.mean(), 0.2):
        raise InputError("its B-scans are no raster of evenly spaced parallel lines. Export a volume scan.")
    has_scale = volume.meta["scale_unit"] == "mm"  # eyepy finds none in .e2e files
    return ScanFile(
        {name: grid for name, grid in layers.items() if (grid > 0).any()},
        (volume.scale_z, volume.scale_x, volume.scale_y) if has_scale else None,
        _EYES.get(str(volume.laterality)[-2:]),
        flip=bool((steps.mean() / along).imag > 0),
        turn=float(np.degrees(np.angle(along))),
    )
