"""The usual statistical shape model: principal components of Procrustes coordinates, and how good a model they make.

    compactness(k)     the share of the variance in the first k modes
    generalisation(k)  how far a scan that the model never saw lies from its reconstruction by k modes
    specificity(k)     how far a random shape of k modes lies from the nearest scan

The last two are root mean squares over the points, in mm at the usual size (Davies et al. 2002; Styner et al. 2003).
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from fshape._util.arrays import Array, Indices, Points, Values
from fshape.results.runs import Atlas
from fshape.stats.data.procrustes import Configuration, of_template_points, parts_of, turned_onto, unit_motion

FEWEST_FOR_CURVES = 5  # organs; fewer leave under three modes once one is held out
MOST_MODES, MOST_FOLDS, DRAWS = 30, 50, 500


@dataclass(frozen=True)
class ShapeModel:
    configurations: list[Configuration]
    centred: Array  # (scans, numbers), in mm, scaled so that a length is a root mean square over the points

    @classmethod
    def from_atlas(cls, atlas: Atlas) -> "ShapeModel":
        found = of_template_points(atlas)
        return cls(found, _centred(found, [item.coordinates for item in found]))

    def rows_of(self, atlas: Atlas) -> Array:
        """As `centred`, for other scans on the same template."""
        having, shapes = {part.name: part.has_it for part in parts_of(atlas)}, []
        for item in self.configurations:
            index = atlas.template.structures.index(item.name) if item.name else 0
            own = np.full((len(atlas.subjects), *item.mean.shape), np.nan)
            for row, fit in enumerate(atlas.subjects.values()):
                if item.name in having and having[item.name][row]:
                    points = fit.deformed.points[item.vertices]
                    start = unit_motion(fit.deformation.parts[index].alignment.inverse(), points)
                    own[row] = turned_onto(start, points, item.mean)(points)
            shapes.append(own)
        return _centred(self.configurations, shapes)

    def blend(self, atlas: Atlas, weights: Values) -> Points:
        """The template's vertices for that blend of the scans, at the usual size and in the template's place."""
        template, points = atlas.template, atlas.template.points.copy()
        for item in self.configurations:
            rows = template.arrays["structure"] == template.structures.index(item.name) if item.name else slice(None)
            pairs = zip(item.motions, atlas.subjects.values(), strict=True)
            own = {row: motion(fit.deformed.points[rows]) for row, (motion, fit) in enumerate(pairs) if motion}
            mean = np.mean(list(own.values()), axis=0)
            moved = mean + sum(weights[row] * (shape - mean) for row, shape in own.items())
            points[rows] = item.usual_size * (moved - mean.mean(axis=0)) + points[rows].mean(axis=0)
        return points

    def curves(self, organs: Indices) -> dict[str, Values]:
        """By the number of modes, from 1. All scans of an organ are held out together, or it would explain itself."""
        left, sizes, _ = np.linalg.svd(self.centred, full_matrices=False)
        scores, folds = left * sizes, organs % MOST_FOLDS
        count = min(MOST_MODES, int(organs.max()) - 1, len(sizes))
        errors = np.zeros((len(scores), count))
        for fold in np.unique(folds):
            known = scores[folds != fold]
            rest = scores[folds == fold] - known.mean(axis=0)
            modes = np.linalg.svd(known - known.mean(axis=0), full_matrices=False)[2][:count]
            errors[folds == fold] = np.sqrt(
                np.abs(np.sum(rest**2, axis=1)[:, None] - np.cumsum((rest @ modes.T) ** 2, axis=1))
            )
        draws = np.random.default_rng(0).normal(size=(DRAWS, len(sizes))) * sizes / np.sqrt(len(scores) - 1)
        nearest = [cdist(draws * (np.arange(len(sizes)) <= k), scores).min(axis=1).mean() for k in range(count)]
        compactness = np.cumsum(sizes**2)[:count] / np.sum(sizes**2)
        return {"compactness": compactness, "generalisation": errors.mean(axis=0), "specificity": np.array(nearest)}


def _centred(configurations: list[Configuration], shapes: list[Array]) -> Array:
    """A structure that a scan lacks counts as the mean."""
    pairs, count = zip(configurations, shapes, strict=True), sum(len(item.labels) for item in configurations)
    parts = [np.nan_to_num(own - item.mean).reshape(len(own), -1) * item.usual_size for item, own in pairs]
    return np.hstack(parts) / np.sqrt(count)
