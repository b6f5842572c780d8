"""The boundaries in Heidelberg's exports: `.vol`, XML and `.e2e`.

The pictures are never read. eyepy's volumes need them all, and every B-scan segmented, so only its names for the
boundaries and its index of an `.e2e` file are used.
"""

import struct
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from fshape._util.arrays import Array
from fshape.errors import InputError
from fshape.formats.scanner import numbers
from fshape.formats.source import damaged, library_faults, optional
from fshape.oct.scan_content import ScanFile

_CIRCLE, _RADIAL = 2, 5  # among the scan patterns
_NO_DEPTH = 1e38  # the largest float marks an A-scan without that boundary
# An .e2e file has the character code of L or R, which eyepy gives as a name or a number, by Python's version.
_EYES = dict.fromkeys(("OS", "L", "76"), "left") | dict.fromkeys(("OD", "R", "82"), "right")


class _BScan(NamedTuple):
    start: complex  # on the fundus: x to the right, and y upward as the imaginary part
    end: complex  # of a circle, its centre
    depths: Mapping[str, Array]


def read_vol(path: Path) -> ScanFile:
    names, size = _boundary_names(), path.stat().st_size
    with path.open("rb") as file:
        header = file.read(104).ljust(104, b"\xff")
        if not header.startswith((b"HSF-OCT", b"ep-v")):  # the second is what eyepy writes
            raise InputError("it does not begin as Heidelberg's .vol files do. Give the raw export of a Spectralis.")
        width, count, height, across, between, deep, *localizer = struct.unpack_from("<3I3d2I", header, 12)
        eye, pattern, preamble = struct.unpack_from("<4s8xiI", header, 84)
        first, step = 2048 + localizer[0] * localizer[1], max(preamble, 256) + 4 * width * height
        if (claimed := first + count * step) > size:
            raise damaged(f"its header claims {claimed:,} bytes, and it has {size:,}")
        bscans = []
        for index in range(count):
            file.seek(first + index * step)
            own, *ends, layers = struct.unpack("<12xI4dI204x", file.read(256))
            if own != preamble or 256 + 4 * width * layers > own or not width:
                raise damaged(f"the header of B-scan {index + 1} does not agree with that of the file")
            rows = np.frombuffer(file.read(4 * width * layers), "<f4").reshape(layers, width)
            depths = {name: rows[number] for number, name in names.items() if number < layers}
            bscans.append(_BScan(_place(*ends[:2]), _place(*ends[2:]), depths))
    return _assembled(bscans, pattern, eye.rstrip(b"\0 ").decode("latin-1"), (between, across, deep))


def read_xml(root: Element) -> ScanFile:
    scans = {series: series.findall(".//ImageType[Type='OCT']/..") for series in root.iter("Series")}
    series = _only([series for series, images in scans.items() if images])
    context, bscans = "OphthalmicAcquisitionContext/", []

    def stated(image: Element, *paths: str) -> list[float]:
        text = " ".join(image.findtext(context + path, "nan") for path in paths)
        return list(numbers(text.encode(), float, "a B-scan's description", len(paths)))

    is_circle = scans[series][0].find(context + "Center") is not None
    for image in scans[series]:
        ends = ("Start", "Center" if is_circle else "End")
        start, end = (_place(*stated(image, f"{tag}/Coord/X", f"{tag}/Coord/Y")) for tag in ends)
        depths = {
            line.findtext("Name", ""): numbers(line.findtext("Array", "").encode(), float, "a boundary")
            for line in image.iter("SegLine")
        }
        bscans.append(_BScan(start, end, depths))
    between = abs(bscans[-1].start - bscans[0].start) / max(len(bscans) - 1, 1)
    spacing = (between, *stated(scans[series][0], "ScaleX", "ScaleY"))
    return _assembled(bscans, _CIRCLE if is_circle else 0, series.findtext("Laterality", "").strip(), spacing)


def read_e2e(path: Path) -> ScanFile:
    """Its places are in degrees, so it gives no spacing."""
    names, kinds = _boundary_names(), optional("eyepy.io.he.e2e_format", "eyepy").TypesEnum

    def bscan(item: Any) -> _BScan:
        meta, layers = item.get_meta(), item.get_layers() if kinds.layer_annotation in item.folders else {}
        end = (meta["center_x"], meta["center_y"]) if meta["scan_pattern"] == _CIRCLE else meta["end_pos"]
        depths = {name: np.ravel(layers[number]) for number, name in names.items() if number in layers}
        return _BScan(_place(*meta["start_pos"]), _place(*end), depths)

    with library_faults(".e2e"), optional("eyepy.io.he", "eyepy").HeE2eReader(path) as reader:
        # Photographs are series of slices too, without a B-scan's description.
        scans = {
            series: [item for _, item in sorted(series.slices.items()) if kinds.bscanmeta in item.folders]
            for series in reader.series
        }
        volumes = [series for series, items in scans.items() if len(items) > 1]
        series = _only(volumes or [series for series, items in scans.items() if items])
        eye = series.laterality().rsplit(".")[-1] if kinds.laterality in series.folders else ""
        bscans, pattern = list(map(bscan, scans[series])), scans[series][0].get_meta()["scan_pattern"]
    return _assembled(bscans, pattern, eye, None)


def _boundary_names() -> dict[int, str]:
    optional("eyepy")
    return {number: name for name, number in optional("eyepy.io.he.vol_reader", "eyepy").SEG_MAPPING.items()}


def _place(x: float, y: float) -> complex:
    return complex(x, -y)


def _only(scans: Sequence[Any]) -> Any:
    if len(scans) != 1:
        raise InputError(f"it holds {len(scans) or 'no'} OCT scans. Export each scan to a file of its own.")
    return scans[0]


def _assembled(bscans: Sequence[_BScan], pattern: int, eye: str, spacing: tuple[float, ...] | None) -> ScanFile:
    side, is_circle = _EYES.get(eye), pattern == _CIRCLE and len(bscans) == 1
    flip, turn = _circle_pose(bscans[0], side) if is_circle else _raster_pose(bscans, pattern)
    arrays = _grids(bscans)
    if is_circle and spacing:
        width = next(iter(arrays.values())).shape[1]
        step = 2 * np.pi * abs(bscans[0].start - bscans[0].end) / width or spacing[1]
        spacing = (step, step, spacing[2])
    spacing = spacing if spacing and all(step > 0 for step in spacing) else None
    return ScanFile(arrays, spacing, side, flip, turn, are_boundaries=True, is_circle=is_circle)


def _circle_pose(bscan: _BScan, side: str | None) -> tuple[bool, float]:
    """The device starts on the temporal side and goes by way of the superior one: clockwise in a right eye."""
    is_clockwise = side == "right" if side else (bscan.start - bscan.end).real < 0
    return is_clockwise, 180.0 * is_clockwise


def _raster_pose(bscans: Sequence[_BScan], pattern: int) -> tuple[bool, float]:
    starts, ends = np.array([(bscan.start, bscan.end) for bscan in bscans], complex).reshape(-1, 2).T
    remedy = "Fshape reads volume scans and single circles: export one of those."
    if pattern == _RADIAL or len(bscans) < 2:
        raise InputError(f"it is {'a radial scan' if pattern == _RADIAL else 'a single line scan'}. {remedy}")
    along, steps = ends[0] - starts[0], np.diff(starts)
    if not np.allclose(ends - starts, along, 0.05) or not np.allclose(steps, steps.mean(), 0.2):
        raise InputError(f"its B-scans are no raster of evenly spaced parallel lines. {remedy}")
    return bool((steps.mean() / along).imag > 0), float(np.degrees(np.angle(along)))


def _grids(bscans: Sequence[_BScan]) -> dict[str, Array]:
    """A B-scan that lacks a boundary is a row of NaN in it."""
    widths = {len(row) for bscan in bscans for row in bscan.depths.values()} - {0}
    if len(widths) > 1:
        raise damaged("its boundaries differ in length")
    grids: dict[str, Array] = {}
    for index, bscan in enumerate(bscans):
        for name, row in bscan.depths.items():
            if (is_found := (row > 0) & (row < _NO_DEPTH)).any():
                if name not in grids:
                    grids[name] = np.full((len(bscans), len(row)), np.nan)
                grids[name][index] = np.where(is_found, row, np.nan)
    if not grids:
        raise InputError("it holds no segmentation. Segment the scan in Heidelberg's software, and export it again.")
    return grids
