"""Values for a mesh that lie in a file of their own."""

import re
from dataclasses import replace
from pathlib import Path

from fshape.errors import InputError
from fshape.formats.content import DataArray
from fshape.formats.grids import ARRAY_SUFFIXES, named_arrays
from fshape.formats.neuro import FREESURFER_VALUES, freesurfer_values, gifti_values, mgh_values
from fshape.formats.source import read_bytes, suffix_of, unzipped

_FORMAT = re.compile(r"(\.(shape|func|label))?\.(gii|mgh|mgz|npy|npz|mat|csv|tsv|txt|xlsx)(\.gz)?$", re.IGNORECASE)


def read_signal_file(path: Path) -> list[DataArray]:
    """A file's only array is named after it: `lh.thickness` and `L.thickness.shape.gii` both give `thickness`."""
    content, suffix = unzipped(read_bytes(path)), suffix_of(path)
    if suffix == ".gii":
        arrays = gifti_values(content)
    elif suffix in (".mgh", ".mgz"):
        arrays = [DataArray("", mgh_values(content))]
    elif content.startswith(FREESURFER_VALUES):
        arrays = [DataArray("", freesurfer_values(content))]
    elif suffix in ARRAY_SUFFIXES:
        arrays = [DataArray(name, values) for name, values in named_arrays(content, suffix, by_column=True).items()]
    else:
        raise InputError(f"it is no signal file. Give GIfTI, FreeSurfer values, .mgh or {', '.join(ARRAY_SUFFIXES)}.")
    if not arrays:
        raise InputError("it holds no values. Give a file with one for each vertex.")
    arrays = [replace(array, values=array.values.squeeze(), role="scalars") for array in arrays]
    if len(arrays) == 1 and (suffix == ".gii" or not arrays[0].name):
        return [replace(arrays[0], name=_FORMAT.sub("", path.name).rsplit(".")[-1])]
    return arrays
