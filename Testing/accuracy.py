"""How right an atlas of synthetic eyes or bones is, judged by their known true correspondence."""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fshape import Fshape, FshapeWarning, estimate_atlas
from fshape._util.arrays import norm
from fshape.mesh.closest import Locator
from fshape.mesh.geometry import vertex_areas
from fshape.mesh.similarity import Similarity
from fshape.shape import as_points
from fshape.synthetic import Eye, defect
from fshape.synthetic.eyes import _thickness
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
    depths = kind(places) if callable(kind) else defect(places, kind)
    core = depths >= CORE * (depths.max() if callable(kind) else 1)
    name = "measured" if atlas.template.signal is not None else "thickness"
    found = _carried(atlas, name)[:, core]
    true = np.ma.masked_invalid([_thickness_at(eye.shape, places[core]) for eye in eyes.values()])
    found.mask = true.mask = np.ma.getmaskarray(found) | np.ma.getmaskarray(true)
    is_thinned = np.array([eye.is_thinned for eye in eyes.values()])

    def loss(values):
        return np.ma.average(values[~is_thinned].mean(0) - values[is_thinned].mean(0), weights=_areas(atlas)[core])

    return float(loss(found) / loss(true))


def focal_loss(anatomy):
    """The share that an early defect takes: half, 0.7 mm across, on the flank of the inferior bundle."""
    return 0.5 * np.exp(-((norm(anatomy - [-1.15, -1.15]) / 0.42) ** 2))


def bundle_loss(anatomy):
    """The share that is lost with 45% of the inferior bundle."""
    return 1 - _thickness(anatomy, np.array([1, 0.55, 1])) / _thickness(anatomy, np.ones(3))


def twins(eyes, loss):
    """Each eye as it is, and then with that share of its thickness lost."""
    found = {}
    for name, eye in eyes.items():
        lost = eye.shape.signal * loss(eye.shape.arrays["anatomy"])
        found |= {name: eye, f"{name}_thin": Eye(changed(eye.shape, signal=eye.shape.signal - lost), lost, True)}
    return found


def drag(atlas, loss=None):
    """In an atlas of `twins`: how far apart their matches land, RMS over the template or over the core of that loss."""
    anatomy, weights = _carried(atlas, "anatomy"), _areas(atlas)
    if loss is not None:
        depths = loss(mean_anatomy(atlas))
        weights = weights * (depths > CORE * depths.max())
    return float(
        np.sqrt(np.ma.average(((anatomy[1::2] - anatomy[::2]) ** 2).sum(axis=2).mean(axis=0), weights=weights))
    )


def with_failures(shapes, seed):
    """Every second eye gets a band 0.4 mm wide that reads near 0, and a patch 1 mm across that reads double."""
    rng, found = np.random.default_rng(seed), dict(shapes)
    for name in list(shapes)[1::2]:
        plane = shapes[name].points[:, :2]
        signal = shapes[name].signal * np.where(norm(plane - rng.uniform(-2, 2, 2)) < 0.5, 2, 1)
        found[name] = changed(
            shapes[name], signal=np.where(np.abs(plane[:, 1] - rng.uniform(-2.3, 2.3)) < 0.2, 0.003, signal)
        )
    return found


def similarity_spread(shapes):
    """The spread that is left by the best similarity, which is fitted to the true correspondence."""
    first, found = next(iter(shapes.values())), []
    common = Fshape(first.arrays["anatomy"], first.cells)
    areas = vertex_areas(common.points, common.cells)
    for shape in shapes.values():
        truth = Locator(shape.arrays["anatomy"], shape.cells).closest(common.points).interpolate(shape.points)
        best = Similarity.between(common.points, truth, areas, True, True)
        found.append(
            Locator(shape.points, shape.cells).closest(best(common.points)).interpolate(shape.arrays["anatomy"])
        )
    return float(np.sqrt(np.average(np.var(found, axis=0, ddof=1).sum(axis=1), weights=areas)))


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
