"""Files that hold OCT layers: plain arrays, the Iowa Reference Algorithms' XML, and Heidelberg's exports."""

from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from fshape.errors import InputError
from fshape.formats.grids import ARRAY_SUFFIXES, named_arrays
from fshape.formats.scanner import numbers
from fshape.formats.source import (
    as_count,
    check_file,
    damaged,
    naming,
    parse_xml,
    read_bytes,
    shown,
    suffix_of,
    unzipped,
)
from fshape.oct import heidelberg
from fshape.oct.scan_content import ScanFile
from fshape.shape import SIDES

SCAN_SUFFIXES = (*ARRAY_SUFFIXES, ".xml", ".vol", ".e2e")
MILLIMETRES = {"mm": 1.0, "um": 0.001}
_MOST_XML_BYTES = 2**28


def read_scan_file(path: Path) -> ScanFile:
    suffix = suffix_of(path)
    with naming(path), np.errstate(all="ignore"):
        if suffix in ARRAY_SUFFIXES:
            return ScanFile(named_arrays(unzipped(read_bytes(path)), suffix))
        if suffix == ".xml":
            root = parse_xml(unzipped(read_bytes(path, _MOST_XML_BYTES)))
            return heidelberg.read_xml(root) if root.tag == "HEDX" else _iowa(root)
        check_file(path)
        if suffix in (".vol", ".e2e"):
            return (heidelberg.read_vol if suffix == ".vol" else heidelberg.read_e2e)(path)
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
    side = SIDES.get(root.findtext("scan_characteristics/laterality", "").strip().casefold())
    return ScanFile(arrays, spacing, side, are_boundaries=True)
