"""An en-face image or map of a scan, such as one that shows the vessels, brought to the scan's own grid."""

import io

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from fshape._util.arrays import Array
from fshape.errors import InputError
from fshape.formats.source import library_faults
from fshape.oct.layers_grid import sampled

PICTURE_SUFFIXES = (".png", ".tif", ".tiff", ".bmp", ".jpg", ".jpeg")
PROPORTION_ERROR = 0.05


def brightness(content: bytes) -> Array:
    """Of a picture file, with its top row first."""
    from PIL import Image

    with library_faults("as a picture"), Image.open(io.BytesIO(content)) as picture:
        if getattr(picture, "n_frames", 1) > 1:
            raise InputError("it holds several pictures. Save the en-face image alone.")
        return np.asarray(picture.convert("F"), float)


def on_grid(image: ArrayLike, shape: tuple[int, ...], steps: Array) -> Array:
    """An image of another size must show the same field, in the proportions of that field or of the grid."""
    given = np.asanyarray(image)
    if given.ndim != 2 or given.dtype.kind not in "biuf" or not given.size:
        raise InputError(f"the en-face image has shape {given.shape} and type {given.dtype}. Give one grid of numbers.")
    values = np.ma.filled(given.astype(float), np.nan)
    values[~np.isfinite(values)] = np.nan
    if values.shape == shape:
        return values
    factors = np.divide(values.shape, shape)
    if np.abs(np.log(factors[0] / factors[1] / np.array([1, steps[0] / steps[1]]))).min() > PROPORTION_ERROR:
        raise InputError(
            f"the en-face image is {values.shape[0]} by {values.shape[1]}, and the scan {shape[0]} by {shape[1]}. "
            "Give an image of exactly the scanned field, lying as the scan's grid does."
        )
    places = (np.indices(shape).reshape(2, -1).T + 0.5) * factors - 0.5
    return sampled(ndimage.gaussian_filter(values, np.maximum(factors - 1, 0) / 2), places).reshape(shape)
