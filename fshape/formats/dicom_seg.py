"""DICOM segmentations, read by highdicom. Every other kind of DICOM file is refused with the way through Slicer."""

import io
import math
import re

import numpy as np

from fshape._util.arrays import Array
from fshape.errors import InputError
from fshape.formats.source import check_size, library_faults, optional

_CLASS = re.compile(rb"1\.2\.840\.10008\.5\.1\.4\.1\.1\.([\d.]+)")  # of what the file stores, near its start
_SEGMENTATIONS, _CONTOURS = (b"66.4", b"66.7"), b"481.3"
_KIND = "DICOM SEG"


def is_dicom(content: bytes) -> bool:
    return content[128:132] == b"DICM" or _CLASS.search(content, 0, 1024) is not None


class DicomSegmentation:
    """A segment is unpacked when it is asked for, since a file may hold a hundred. Axes are slice, row and column."""

    def __init__(self, content: bytes) -> None:
        kind = found[1] if (found := _CLASS.search(content, 0, 1024)) else b""
        if kind == _CONTOURS:
            raise InputError(
                "it holds radiotherapy contours (RTSTRUCT), and no voxels. Load it with its scan in Slicer, "
                "with the extension SlicerRT, and save the segmentation as .seg.nrrd."
            )
        if kind not in _SEGMENTATIONS:
            raise InputError(
                "it is a DICOM file, but no segmentation (SEG). Load its series in Slicer, and save that as .nrrd."
            )
        highdicom = optional("highdicom")
        with library_faults(_KIND):
            self._file = file = highdicom.seg.segread(io.BytesIO(content))
            if (geometry := file.get_volume_geometry()) is None:
                raise InputError(
                    "its slices are tilted or unevenly spaced. Load it with its scan in Slicer, "
                    "with the extension QuantitativeReporting, and save it as .seg.nrrd."
                )
            self.size: tuple[int, ...] = tuple(geometry.spatial_shape)
            check_size(math.prod(self.size))
            self.index_to_world: Array = np.array(geometry.affine)
            self.names = {
                int(number): str(file.get_segment_description(number).get("SegmentLabel") or number)
                for number in file.segment_numbers
            }
            self.outline = np.zeros(self.size[1:], bool)  # of all segments, seen along the slices
            for number in range(1, int(file.NumberOfFrames) + 1):
                self.outline |= file.get_stored_frame(number) != 0

    def voxels(self, number: int) -> Array:
        """Of a segment of fractions or probabilities, those over one half."""
        with library_faults(_KIND):
            found = self._file.get_volume(segment_numbers=[number]).array[..., 0]
        voxels = np.asarray(found > 0.5 if found.dtype.kind == "f" else found != 0)
        filled = np.flatnonzero(voxels.any(axis=(1, 2)))
        if len(filled) > 2 and (np.diff(filled) > 1).all():
            raise InputError(
                f"the segment {self.names[number]!r} has an empty slice between any two of its own. "
                "Fill between its slices in Slicer, or mend the spacing that the file states."
            )
        return voxels
