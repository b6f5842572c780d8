"""Images and segmentations in NRRD, NIfTI, MetaImage and DICOM SEG files, with their place in LPS millimetres."""

import bz2
import io
import math
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fshape._util.arrays import Array
from fshape.errors import InputError
from fshape.formats.dicom_seg import DicomSegmentation, is_dicom
from fshape.formats.metaimage import METAIMAGE_SUFFIXES, is_metaimage, read_metaimage, voxel_file
from fshape.formats.source import (
    check_size,
    damaged,
    library_faults,
    optional,
    parse_xml,
    read_bytes,
    shown,
    suffix_of,
    unzipped,
)

VOLUME_SUFFIXES = (".nrrd", ".nii", *METAIMAGE_SUFFIXES, ".dcm")
_FROM_RAS = np.diag([-1.0, -1, 1, 1])
_SPACES = {"left-posterior-superior": (1, 1), "right-anterior-superior": (-1, -1), "left-anterior-superior": (1, -1)}
_SPACES |= {"".join(word[0] for word in name.split("-")): signs for name, signs in _SPACES.items()}
_NIFTI_UNITS = {"meter": 1e3, "micron": 1e-3}  # in mm
_UNITS = dict.fromkeys(("um", "µm", "μm", "micron", "microns", "micrometer", "micrometers"), "µm")
_UNITS |= {"nm": "nm", "cm": "cm", "m": "m", "meter": "m", "meters": "m"}
ROUNDING, MOST_ROUNDING = 1e-3, 0.1  # how far off a whole number a label may be: always, and with coarse scaling


class Segment(NamedTuple):
    name: str
    layer: int
    value: int  # 0 if it is known by its name alone


@dataclass(frozen=True)
class Volume:
    layers: Array  # [layer, i, j, k]; only a segmentation has several, for segments that overlap
    index_to_world: Array  # 4 × 4
    segments: list[Segment] = field(default_factory=list)  # as Slicer names them
    index_to_scan: Array | None = None  # 4 × 4, to where its scan spans 0 to 1, if the file tells that scan's extent
    doubts: list[str] = field(default_factory=list)  # kinds of concern
    unit: str = "mm"  # of its lengths, which Slicer shows as mm whatever the file says
    step: float = 0.0  # between the values that a scaled file can store
    names: dict[int, str] = field(default_factory=dict)  # of values that it may hold, from a NIfTI header
    unpack: Callable[[Segment], Array] | None = None  # gives a segment's voxels; there are then no layers
    outline: Array | None = None  # [j, k], of all segments, if the file leaves out the slices i that are empty

    def voxels_of(self, segment: Segment) -> Array:
        return self.unpack(segment) if self.unpack else np.asarray(self.layers[segment.layer] == segment.value)


def read_label_map(path: Path) -> Volume:
    """A segmentation. Scaling or a conversion may have left its values a rounding error off whole numbers."""
    volume = read_volume(path)
    if volume.layers.dtype.kind == "f":
        whole = np.rint(volume.layers)
        tolerance = np.clip(0.51 * volume.step, ROUNDING, MOST_ROUNDING)
        if tolerance < np.abs(whole).max() < 2**31 and np.abs(volume.layers - whole).max() <= tolerance:
            volume = replace(volume, layers=whole.astype(np.int32))
    if volume.names and volume.layers.dtype.kind != "f":
        values = [int(value) for value in np.unique(volume.layers.ravel("K")) if value]
        volume = replace(volume, segments=[Segment(volume.names.get(value, str(value)), 0, value) for value in values])
    return volume


def read_volume(path: Path) -> Volume:
    content = unzipped(read_bytes(path))
    if content.startswith(b"NRRD"):
        volume = _nrrd(content)
    elif content[344:348] == b"n+1\0" or content[4:8] == b"n+2\0":
        volume = _nifti(content)
    elif is_metaimage(content):
        values, matrix, is_oriented = read_metaimage(content, path)
        volume = Volume(values[None], matrix, doubts=["no orientation"] * (not is_oriented))
    elif is_dicom(content):
        volume = _dicom(DicomSegmentation(content))
    else:
        raise InputError(
            "it is no NRRD, NIfTI, MetaImage or DICOM SEG volume. Save it from Slicer as .seg.nrrd or .nrrd."
        )
    layers, matrix = volume.layers, volume.index_to_world
    if layers.ndim != 4 or min(layers.shape[1:]) < 2 or layers.dtype.kind not in "biuf":
        raise InputError("it is no volume with a number in each voxel. Give a 3D image of several slices.")
    if len(layers) > 1 and not volume.segments:
        raise InputError(f"it holds {len(layers)} volumes. Save the one that is meant, or a .seg.nrrd from Slicer.")
    if not np.isfinite(matrix).all() or np.linalg.matrix_rank(matrix[:3, :3]) < 3:
        raise damaged("its voxels have no size")
    if not volume.unpack and any(not 0 <= segment.layer < len(layers) for segment in volume.segments):
        raise damaged("a segment lies in a layer that it does not have")
    return volume


def second_files(path: Path) -> list[Path]:
    """Those that hold the voxels of a header. Its faults show when it is read."""
    with suppress(InputError, OSError, ValueError):
        if suffix_of(path) in METAIMAGE_SUFFIXES and (other := voxel_file(read_bytes(path), path)):
            return [other]
    return []


def write_segmentation(path: Path, labels: Array, index_to_world: Array, names: Mapping[int, str]) -> None:
    """As Slicer's `.seg.nrrd`, with one layer."""
    header = {"space": "left-posterior-superior", "kinds": ["domain"] * 3}
    header |= {"space directions": index_to_world[:3, :3].T.tolist(), "space origin": index_to_world[:3, 3].tolist()}
    extent = " ".join(f"0 {size - 1}" for size in labels.shape)
    for number, (value, name) in enumerate(names.items()):
        fields = {"ID": f"Segment_{value}", "Name": name, "LabelValue": str(value), "Layer": "0", "Extent": extent}
        header |= {f"Segment{number}_{key}": text for key, text in fields.items()}
    optional("nrrd", "pynrrd").write(str(path), labels, header, compression_level=3)


def _dicom(file: DicomSegmentation) -> Volume:
    return Volume(
        np.zeros((0, *file.size), bool),
        file.index_to_world,
        [Segment(name, 0, number) for number, name in file.names.items()],
        unpack=lambda segment: file.voxels(segment.value),
        outline=file.outline,
    )


def _nrrd(content: bytes) -> Volume:
    nrrd, end = optional("nrrd", "pynrrd"), re.search(rb"\r?\n\r?\n", content)
    with library_faults("NRRD"):
        # Given bytes, the library drops every letter of a name that is not ASCII.
        header = nrrd.read_header(content[: end.start() if end else None].decode(errors="replace").split("\n"))
        if header.keys() & {"data file", "datafile"}:
            raise InputError("its voxels lie in another file. Save it as one .nrrd file.")
        if not end:
            raise damaged("it ends in its header")
        check_size(math.prod(map(int, header["sizes"])))
        voxels = content[end.end() :]
        if header["encoding"] in ("gzip", "gz", "bzip2", "bz2"):  # the library would unpack any amount
            voxels = unzipped(voxels) if header["encoding"].startswith("g") else _from_bzip2(voxels)
            header["encoding"] = "raw"
        values = nrrd.read_data(header, io.BytesIO(voxels))
        if "space directions" not in header and "spacings" not in header:
            raise InputError("it does not state the size of its voxels. Set that in Slicer, and save it again.")
        given = header["space directions"] if "space directions" in header else np.diag(header["spacings"])
        steps = [np.full(3, np.nan) if step is None else np.asarray(step, float) for step in given]
        others = [axis for axis, step in enumerate(steps) if np.isnan(step).any()]
        spatial = [step for axis, step in enumerate(steps) if axis not in others]
        if np.shape(spatial) != (3, 3) or len(others) > 1:
            raise InputError("it is no 3D image. Give a volume of several slices.")
        space, units = header.get("space", "LPS"), header.get("space units") or [""] * 3
        if space.lower() not in _SPACES:
            raise InputError(f"its space {shown(space)} names no sides of the body. Save it again from Slicer.")
        matrix = np.eye(4)
        matrix[:3] = np.column_stack([*spatial, header.get("space origin", np.zeros(3))])
        matrix = np.diag([*_SPACES[space.lower()], 1, 1]) @ matrix
        unit = next((_UNITS[text.lower()] for text in units if text.lower() in _UNITS), "mm")
        layers = np.moveaxis(values, others[0], 0) if others else values[None]
        return Volume(layers, matrix, _segments(header), _index_to_scan(header, matrix), unit=unit)


def _from_bzip2(packed: bytes) -> bytes:
    with bz2.open(io.BytesIO(packed)) as file:
        blocks: list[bytes] = []
        while block := file.read(2**22):
            blocks.append(block)
            check_size(len(blocks) * 2**22)
    return b"".join(blocks)


def _segments(header: Mapping[str, Any]) -> list[Segment]:
    """Before Slicer 4.11, each segment had a layer of its own and no stated value."""
    numbers = sorted(int(found[1]) for key in header if (found := re.fullmatch(r"Segment(\d+)_Name", key)))
    return [
        Segment(
            header[f"Segment{number}_Name"],
            int(header.get(f"Segment{number}_Layer", number if header["dimension"] == 4 else 0)),
            int(header.get(f"Segment{number}_LabelValue", 1)),
        )
        for number in numbers
    ]


def _index_to_scan(header: Mapping[str, Any], index_to_world: Array) -> Array | None:
    """Slicer may crop a segmentation to its segments, and keeps the geometry of the scan that it was drawn on."""
    stated = re.search(r"Reference image geometry\|([^|]+)\|", header.get("Segmentation_ConversionParameters", ""))
    if not stated:
        return None
    numbers = np.array(stated[1].strip(";").split(";"), float)
    low, high = numbers[16:22:2] - 0.5, numbers[17:22:2] + 0.5
    box = np.diag([*(high - low), 1])
    box[:3, 3] = low
    return np.asarray(np.linalg.solve(_FROM_RAS @ numbers[:16].reshape(4, 4) @ box, index_to_world))


def _nifti(content: bytes) -> Volume:
    nibabel = optional("nibabel")
    with library_faults("NIfTI"):
        image = (nibabel.Nifti1Image if content[344:348] == b"n+1\0" else nibabel.Nifti2Image).from_bytes(content)
        if math.prod(map(int, image.shape)) * image.get_data_dtype().itemsize > len(content):
            raise damaged("its header claims more voxels than it holds")
        values, header, doubts = np.asarray(image.dataobj), image.header, []
        stated = [matrix for matrix, code in (header.get_sform(True), header.get_qform(True)) if code]
        stated = stated if header["sform_code"] == 1 else stated[::-1]  # as Slicer chooses
        if not stated:
            doubts.append("no orientation")
        elif not np.allclose(stated[0], stated[-1], atol=0.01 * min(header.get_zooms()[:3])):
            doubts.append("two places")
        matrix = _FROM_RAS @ stated[0] if stated else np.diag([*header["pixdim"][1:4], 1.0])
        matrix[:3] *= _NIFTI_UNITS.get(header.get_xyzt_units()[0], 1)
        layers = np.moveaxis(values.reshape(*values.shape[:3], -1), -1, 0)
        step = abs(image.dataobj.slope) if image.get_data_dtype().kind in "iu" else 0.0
        return Volume(layers, matrix, doubts=doubts, step=step, names=_label_table(header.extensions))


def _label_table(extensions: Iterable[Any]) -> dict[int, str]:
    """As TotalSegmentator and Connectome Workbench write it."""
    for content in (extension.get_content() for extension in extensions):
        if isinstance(content, bytes) and b"<LabelTable" in content:
            with suppress(InputError, ValueError):  # the values can still be given as numbers
                labels = parse_xml(content.strip(b"\0 \r\n\t")).iter("Label")
                return {int(label.get("Key", "")): name for label in labels if (name := (label.text or "").strip())}
    return {}
