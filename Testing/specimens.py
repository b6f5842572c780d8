"""Real specimens, some with landmarks that people placed."""

import csv
import json
import warnings
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from fshape import Fshape, FshapeWarning, ScanOptions, Settings, estimate_atlas, read, read_scan
from fshape.mesh.geometry import cell_areas
from fshape.stats import annotate
from Testing.shapes import changed, turned

GIVEN, UNSEEN = slice(0, None, 2), slice(1, None, 2)


class Specimen(NamedTuple):
    name: str
    kind: str
    shape: Fshape
    landmarks: np.ndarray
    side: str

    def with_half_given(self):
        return changed(self.shape, landmarks={f"L{k}": point for k, point in enumerate(self.landmarks[GIVEN])})

    def turned(self, rotation):
        return self._replace(shape=turned(self.shape, rotation), landmarks=rotation.apply(self.landmarks))


def specimens(data, kind):
    folder, found = data / "landmarked" / kind, []
    with (folder / "truth.csv").open() as table, warnings.catch_warnings():
        warnings.simplefilter("ignore", FshapeWarning)  # one skull has NaN points
        for row in csv.DictReader(table):
            (markup,) = json.loads((folder / row["landmarks"]).read_bytes())["markups"]
            points = np.array([point["position"] for point in markup["controlPoints"]])
            points *= [-1, -1, 1] if markup["coordinateSystem"] == "RAS" else 1
            found.append(Specimen(row["file"], kind, read(folder / row["file"], False), points, row["true_side"]))
    return found


def pairs_of(found):
    """Teeth by rows 1 and 2, 3 and 4, and so on. The few femurs and skulls each onto the next."""
    return list(pairwise(found))[:: 2 if found[0].kind == "teeth" else 1]


def landmark_error(carried, target, which=slice(None)):
    """The mean distance: on teeth over the root of the target's area, and else in mm."""
    size = np.sqrt(cell_areas(target.shape.points, target.shape.cells).sum()) if target.kind == "teeth" else 1
    return float(np.linalg.norm(carried - target.landmarks, axis=1)[which].mean() / size)


def optic_discs(data):
    options = {"thickness_unit": "um", "spacing": (6 / 224, 6 / 224), "disc": (-1, -2), "failed": [0]}
    file = data / "optic_disc/rnfl_thickness.npy"
    return [read_scan(file, ScanOptions(thickness=f"[{k}]", **options)) for k in range(4)]


def specimen_atlas(data, kind):
    found = specimens(data, kind)
    return found, estimate_atlas(
        {item.name.split(".")[0]: item.shape for item in found}, Settings(template_vertices=3000)
    )


def annotation_errors(found, atlas, trials, count=5):
    """On the other specimens: with one annotated, with `count`, with two points swapped in one, and as expected."""
    by_id, rng, rows = dict(zip(atlas.subjects, found, strict=True)), np.random.default_rng(0), []
    ways = list(combinations(by_id, count))

    def errors(given, judged):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FshapeWarning)
            result = annotate(atlas, {name: {f"L{k}": at for k, at in enumerate(own)} for name, own in given.items()})
        carried = {name: np.array([*result.points[name].values()]) for name in judged}
        in_mm = np.mean([np.linalg.norm(carried[name] - by_id[name].landmarks, axis=1).mean() for name in judged])
        return np.mean([landmark_error(carried[name], by_id[name]) for name in judged]), np.mean(
            [*result.errors.values()]
        ) / in_mm

    for way in rng.permutation(len(ways))[:trials]:
        given, judged = (
            {name: by_id[name].landmarks.copy() for name in ways[way]},
            [name for name in by_id if name not in ways[way]],
        )
        one = np.mean([errors({name: own}, judged)[0] for name, own in given.items()])
        several, expected = errors(given, judged)
        own, pair = given[ways[way][0]], rng.choice(len(found[0].landmarks), 2, replace=False)
        own[pair] = own[pair[::-1]]
        rows.append([one, several, errors(given, judged)[0], expected])
    return np.mean(rows, axis=0)
