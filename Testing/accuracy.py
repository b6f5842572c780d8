"""How right an atlas of synthetic eyes is, judged by their known true correspondence."""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fshape import FshapeWarning, estimate_atlas
from fshape.mesh.closest import Locator
from fshape.mesh.geometry import vertex_areas
from fshape.shape import as_points
from fshape.synthetic import defect
from Testing.shapes import changed

CORE = 0.5  # of the deepest loss


class Accuracy(NamedTuple):
    spread: float  # in mm
    spread_ratio: float  # to the spread after alignment alone
    effect_kept: float
    distance: float  # in mm, of the subject that is fitted worst

    def __str__(self):
        return (
            f"spread {1000 * self.spread:.0f} µm ({self.spread_ratio:.3f} of unregistered), "
            f"effect kept {self.effect_kept:.3f}, worst surface distance {1000 * self.distance:.1f} µm"
        )


def shapes_of(eyes):
    return {name: eye.shape for name, eye in eyes.items()}


def bare(eye):
    """The eye with its thickness as a carried array, as `--no-signal` reads it."""
    return changed(eye, signal=None, arrays=eye.arrays | {"thickness": eye.signal})


def aligned_only(job, *shapes, settings, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FshapeWarning)
        return job(*shapes, replace(settings, iterations=0, stages=1), **keywords)


def accuracy(atlas, eyes, kind="sector"):
    shapes = {
        name: shape if atlas.template.signal is not None else bare(shape) for name, shape in shapes_of(eyes).items()
    }
    unregistered = aligned_only(estimate_atlas, shapes, settings=atlas.settings, template=atlas.template)
    distance = max(fit.quality["mean_distance"] for fit in atlas.subjects.values())
    return Accuracy(spread(atlas), spread(atlas) / spread(unregistered), effect_kept(atlas, eyes, kind), distance)


def spread(atlas):
    """The RMS scatter of the true positions on which a vertex lands, wherever most subjects have data."""
    anatomy = _carried(atlas, "anatomy")
    counts = anatomy[..., 0].count(axis=0)
    weights = _areas(atlas) * (counts > max(1, len(anatomy) / 2))
    return float(np.sqrt(np.average(anatomy.var(axis=0, ddof=1).sum(axis=1).filled(0), weights=weights)))


def effect_kept(atlas, eyes, kind="sector"):
    """The groups' difference over the thinning's core, as a share of that under the true correspondence."""
    places = mean_anatomy(atlas)
    core = defect(places, kind) >= CORE
    name = "measured" if atlas.template.signal is not None else "thickness"
    found = _carried(atlas, name)[:, core]
    true = np.ma.masked_invalid([_thickness_at(eye.shape, places[core]) for eye in eyes.values()])
    found.mask = true.mask = np.ma.getmaskarray(found) | np.ma.getmaskarray(true)
    is_thinned = np.array([eye.is_thinned for eye in eyes.values()])

    def loss(values):
        return np.ma.average(values[~is_thinned].mean(0) - values[is_thinned].mean(0), weights=_areas(atlas)[core])

    return float(loss(found) / loss(true))


def mean_anatomy(atlas):
    """Where the template's vertices truly lie; far from any defect where no subject has data."""
    return _carried(atlas, "anatomy").mean(axis=0).filled(10)


def _thickness_at(eye, places):
    found = Locator(as_points(eye.arrays["anatomy"]), eye.cells).closest(as_points(places))
    return found.interpolate(eye.signal)


def _carried(atlas, name):
    return np.ma.masked_invalid([fit.deformed.arrays[name] for fit in atlas.subjects.values()])


def _areas(atlas):
    return vertex_areas(atlas.template.points, atlas.template.cells)
