"""Draws the experiments' figures, as small PNG files."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from PIL import Image
from scipy.spatial.transform import Rotation

from fshape._util.arrays import unit
from fshape.mesh.geometry import cell_means, cell_vectors

IMAGES = Path(__file__).parents[2] / "docs" / "images"


def draw(path, rows, limits=(0, 1), tilt=0.0):
    """Rows of shapes by title, all at one scale, seen from +z. A shape without a signal shows its triangles."""
    columns, turn = max(map(len, rows)), Rotation.from_euler("x", -tilt, degrees=True).as_matrix()
    figure = Figure((min(2.6 * columns, 9.6), min(2.6, 9.6 / columns) * len(rows)), layout="constrained")
    panels, scale = figure.subplots(len(rows), columns, squeeze=False), Normalize(*limits)
    everything = np.vstack([shape.points for row in rows for shape in row.values()]) @ turn.T
    for panel in panels.ravel():
        panel.set(xlim=_range(everything[:, 0]), ylim=_range(everything[:, 1]), aspect="equal")
        panel.set_axis_off()
    for row, places in zip(rows, panels, strict=True):
        for (title, shape), panel in zip(row.items(), places, strict=False):
            panel.set_title(title, fontsize=9)
            panel.add_collection(_triangles(shape, shape.points @ turn.T, scale))
    if any(shape.signal is not None for row in rows for shape in row.values()):
        figure.colorbar(ScalarMappable(scale, "viridis"), ax=panels, shrink=0.7, label="signal")
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB").quantize(255).save(path, optimize=True)


def _range(values):
    margin = 0.02 * np.ptp(values)
    return values.min() - margin, values.max() + margin


def _triangles(shape, points, scale):
    cells = shape.cells[np.argsort(cell_means(points, shape.cells)[:, 2])]
    light = 0.45 + 0.55 * np.abs(unit(cell_vectors(points, cells))[:, 2:])
    if shape.signal is None:
        return PolyCollection(points[cells, :2], facecolors=light * [0.7, 0.85, 1], edgecolors="k", linewidths=0.25)
    colours = light * colormaps["viridis"](scale(cell_means(shape.signal, cells)))[:, :3]
    return PolyCollection(points[cells, :2], facecolors=colours, edgecolors=colours, linewidths=0.3)
