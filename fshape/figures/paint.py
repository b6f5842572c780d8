"""Colours for a raster's pixels."""

import colorsys
from collections.abc import Iterable

import numpy as np

from fshape._util.arrays import Array, Points
from fshape.figures.picture import Picture
from fshape.figures.raster import Raster
from fshape.figures.scales import Scale

BARE, INSIDE, INK = (226, 221, 210), (95, 95, 100), (20, 20, 20)
FADED = 0.55  # how far what is not significant turns pale
PALE = np.array([244.0, 242.0, 238.0])
SQUARES = 12  # of the checker pattern, along the longer side


def paint(raster: Raster, picture: Picture, scale: Scale) -> Array:
    """An image of bytes, on white."""
    if picture.values is None:
        return shaded(raster, np.array([BARE]))
    values = raster.sample(picture.values.astype(float), smooth=not (scale.is_discrete or scale.kind == "p"))
    colours = scale.colours(values)
    if picture.significant is None:
        return shaded(raster, colours)
    is_within = (raster.sample(picture.significant.astype(float), True) >= 0.5) & ~raster.is_inside
    colours += (FADED * ~(is_within | np.isnan(values)))[:, None] * (PALE - colours)
    return _outlined(shaded(raster, colours), raster.spread(is_within, False), raster.spread(raster.light > 0, False))


def checkered(raster: Raster, places: Array) -> Array:
    """A pattern that is regular in these two coordinates of each vertex. Its hue tells the parts of the shape apart."""
    seen = places[np.unique(raster.corners)] if len(raster.corners) else places
    places = (places - (seen.min(axis=0) + seen.max(axis=0)) / 2) / (np.ptp(seen, axis=0).max() or 1.0)
    x, y = (raster.sample(np.ascontiguousarray(column), True) for column in places.T)
    column, row = np.floor(SQUARES * x), np.floor(SQUARES * y)
    angle = np.arctan2(row + 0.5, column + 0.5)[:, None] + np.array([0, 2, 4]) * np.pi / 3
    return shaded(raster, np.where(((column + row) % 2 == 0)[:, None], 140 + 75 * np.cos(angle), PALE))


def shaded(raster: Raster, colours: Array) -> Array:
    lit = np.minimum(colours * raster.light[:, None], 255).astype(np.uint8)
    lit[raster.is_inside] = INSIDE
    return raster.spread(lit, 255)


def mark(image: Array, raster: Raster, points: Iterable[Points]) -> None:
    """A dot for each point that the shape does not hide, in a colour that follows its place in the list."""
    front, radius = raster.spread(raster.depths, -np.inf), max(raster.size) / 70 + 1
    rows, columns = np.indices(raster.size)
    for index, point in enumerate(points):
        x, y, depth = np.append(point, 1) @ raster.to_pixels
        gaps = np.hypot(columns - x, raster.size[0] - 1 - rows - y)
        if depth > front[gaps < 2].min(initial=np.inf) - 2 * radius:
            image[gaps < radius + 1] = INK
            image[gaps < radius] = 255 * np.array(colorsys.hsv_to_rgb(index * 0.382 % 1, 0.85, 1))


def _outlined(image: Array, is_within: Array, is_shape: Array) -> Array:
    """The line lies outside, so that a small region keeps its colour."""
    from scipy import ndimage

    if not is_within.any():
        return image
    width = max(image.shape) / 450
    near = ndimage.gaussian_filter(is_within.astype(np.float32), max(width, 0.8))
    ink = np.clip((near - 0.02) * 14, 0, 1) * (~is_within & is_shape)
    return np.asarray(image + ink[..., None] * (np.array(INK, np.float32) - image)).astype(np.uint8)
